"""The negative log-likelihood of a binned model, and its gradient.

The data are the counts of the bins and then one auxiliary measurement for each parameter. Each term
is 0 where the model meets its datum exactly. See docs/algorithms.md, "The likelihood".
"""

from typing import Any, NamedTuple

from ..compiling.marks import inlined, jit
from .lanes import lanes, log_if, where
from .tape import Slots, Tape, backwards, forwards, tangents

UNCONSTRAINED, GAUSSIAN, POISSON = range(3)
# Stands in for a mean of 0, so that every count has a probability above 0.
TRACE = 1e-20
# Asimov data in a far tail count as no events below this, where a mean over them could overflow.
_LEAST_COUNT = 1e-200
# The penalty on a negative mean, per event squared. A bin without events can then reach -0.0025.
# A stiffer penalty would slow the fits down, and a softer one would reward negative yields.
STIFFNESS = 200.0


class Constraints(NamedTuple):
    """Those of all parameters. A Gaussian has the widths `below` and `above` its datum, and a
    Poisson has the mean `below` times the parameter.

    The last two fields are for the bins. A bin's trace stands in for a mean of 0. Its hardness
    multiplies a negative mean before the penalty is taken.
    """

    kinds: Any
    below: Any
    above: Any
    traces: Any
    hardness: Any


class Evaluation(NamedTuple):
    """What comes out, with a column for each fit. `even_slopes` is explained in `Slots`.

    `jacobian[b, k]` is the derivative of bin b by parameter k. If it is empty, it is not wanted.
    """

    means: Any
    value: Any
    gradient: Any
    even_slopes: Any
    jacobian: Any


@inlined
def _poisson(count: Any, mean: Any, trace: float, hardness: float) -> tuple[Any, Any]:
    """Return -ln(Poisson(count | mean) / Poisson(count | count)) and its derivative by the mean."""
    negative = where(mean < 0.0, mean, 0.0)
    positive = mean - negative + trace
    has_count = count > _LEAST_COUNT
    ratio = positive / where(has_count, count, positive)
    value = where(has_count, count * (ratio - 1.0 - log_if(has_count, ratio)), positive)
    # Below 0 the term goes on smoothly if there are no events, and else leads straight back up.
    slope_at_zero = where(has_count, -STIFFNESS * hardness, 1.0)
    penalty = STIFFNESS * hardness * hardness * negative
    value = value + negative * (slope_at_zero + penalty)
    return value, where(mean < 0.0, slope_at_zero + 2.0 * penalty, 1.0 - count / positive)


@inlined
def _add_poisson(
    counts: Any, x: Any, scale: float, wall: Any, total: Any, adjoint: Any, count: int
) -> None:
    trace, hardness = wall
    for fit in lanes(count):
        value, slope = _poisson(counts[fit], scale * x[fit], trace, hardness)
        total[fit] += value
        adjoint[fit] += scale * slope


@jit
def _add_constraints(
    constraints: Constraints, slots: Slots, measured: Any, first: int, total: Any, count: int
) -> None:
    """Also starts the adjoints of the parameters."""
    for k in range(len(constraints.kinds)):
        x, adjoint, even = slots.values[k], slots.adjoints[k], slots.even_slopes[k]
        datum, below, above = measured[k][first:], constraints.below[k], constraints.above[k]
        for fit in lanes(count):
            adjoint[fit] = 0.0
            even[fit] = 0.0
        if constraints.kinds[k] == GAUSSIAN:
            weight_below, weight_above = 1.0 / (below * below), 1.0 / (above * above)
            for fit in lanes(count):
                pull = x[fit] - datum[fit]
                slope = pull * where(pull < 0.0, weight_below, weight_above)
                total[fit] += 0.5 * pull * slope
                adjoint[fit] = slope
        elif constraints.kinds[k] == POISSON:
            _add_poisson(datum, x, below, (TRACE, 1.0), total, adjoint, count)


@inlined
def _copy(source: Any, target: Any, count: int) -> None:
    for fit in lanes(count):
        target[fit] = source[fit]


@jit
def _differentiate_bin(tape: Tape, slots: Slots, b: int, count: int) -> None:
    """Leaves the derivatives of the bin's mean in the adjoints of the parameters."""
    for k in range(tape.parameters):
        adjoint = slots.adjoints[k]
        for fit in lanes(count):
            adjoint[fit] = 0.0
    adjoint = slots.adjoints[tape.outputs[b]]
    for fit in lanes(count):
        adjoint[fit] = 1.0
    slots.is_reached[tape.outputs[b]] = True
    backwards(tape, slots, tape.firsts[b], tape.outputs[b] - tape.parameters + 1, count)


def entry_point(
    tape: Tape,
    constraints: Constraints,
    slots: Slots,
    points: Any,
    data: Any,
    directions: Any,
    out: Evaluation,
) -> None:
    """Evaluates each column of `points` on that column of `data`.

    Without data it gives the means or, if there are `directions`, their derivatives along those.
    `out.value` must start at 0. The fits are taken as many at a time as `slots` has columns.
    """
    bins, fits, width = len(tape.outputs), points.shape[1], slots.values.shape[1]
    for first in range(0, fits, width):
        count = min(width, fits - first)
        for k in range(len(points)):
            _copy(points[k][first:], slots.values[k], count)
        forwards(tape, slots, count)
        results = slots.values
        if len(directions) > 0:
            for k in range(len(points)):
                _copy(directions[k][first:], slots.adjoints[k], count)
            tangents(tape, slots, count)
            results = slots.adjoints
        for b in range(bins):
            _copy(results[tape.outputs[b]], out.means[b][first:], count)
        if len(data) == 0:
            continue
        total = out.value[first:]
        _add_constraints(constraints, slots, data[bins:], first, total, count)
        for b in range(bins):
            slot = tape.outputs[b]
            slots.is_reached[slot] = True
            counts, wall = data[b][first:], (constraints.traces[b], constraints.hardness[b])
            _add_poisson(counts, slots.values[slot], 1.0, wall, total, slots.adjoints[slot], count)
        backwards(tape, slots, 0, len(tape.operations), count)
        for k in range(len(points)):
            _copy(slots.adjoints[k], out.gradient[k][first:], count)
            _copy(slots.even_slopes[k], out.even_slopes[k][first:], count)
        for b in range(len(out.jacobian)):
            _differentiate_bin(tape, slots, b, count)
            for k in range(len(points)):
                _copy(slots.adjoints[k], out.jacobian[b, k][first:], count)
