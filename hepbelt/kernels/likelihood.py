"""The negative log-likelihood of a binned model, its gradient, and the Jacobian of its counts.

The data are the counts of the bins and then one auxiliary measurement for each parameter. Each term
is 0 where the model meets its datum exactly.
"""

import math
from typing import Any, NamedTuple

from .arithmetic import log, log1p
from .marks import jit
from .tape import Tape, backwards, forwards

UNCONSTRAINED, GAUSSIAN, POISSON = range(3)
# Stands in for a mean of 0, so that every count has a probability above 0.
TRACE = 1e-20
# Without events nothing else would keep a mean from falling below 0.
_STIFFNESS = 200.0


class Constraints(NamedTuple):
    """Of each parameter. A Gaussian has the widths `below` and `above` its datum, and a Poisson
    has the mean `below` times the parameter."""

    kinds: Any
    below: Any
    above: Any
    low: Any
    high: Any


class Scratch(NamedTuple):
    """For the tape. The adjoints of the operations are 0 between calls."""

    values: Any
    adjoints: Any
    partials: Any


@jit
def _poisson(count: float, mean: float) -> tuple[float, float]:
    mean += TRACE
    if count == 0.0:
        below = min(mean, 0.0)
        return mean + _STIFFNESS * below * below, 1.0 + 2.0 * _STIFFNESS * below
    if not mean > 0.0:
        return math.inf, 0.0
    excess = mean - count
    ratio = log1p(excess / count) if excess > -0.5 * count else log(mean / count)
    return excess - count * ratio, excess / mean


@jit
def objective(
    tape: Tape, constraints: Constraints, scratch: Scratch, data: Any, point: Any, gradient: Any
) -> float:
    """It is infinite where the data are impossible."""
    values, adjoints, bins = scratch.values, scratch.adjoints, len(tape.outputs)
    total = 0.0
    for k in range(len(point)):
        values[k] = x = point[k]
        term = slope = 0.0
        if constraints.kinds[k] == GAUSSIAN:
            pull = x - data[bins + k]
            width = constraints.below[k] if pull < 0.0 else constraints.above[k]
            slope = pull / (width * width)
            term = 0.5 * pull * slope
        elif constraints.kinds[k] == POISSON:
            term, slope = _poisson(data[bins + k], constraints.below[k] * x)
            slope *= constraints.below[k]
        total += term
        adjoints[k] = slope
    forwards(tape, values, scratch.partials)
    for b in range(bins):
        term, slope = _poisson(data[b], values[tape.outputs[b]])
        total += term
        adjoints[tape.outputs[b]] += slope
    backwards(tape, adjoints, scratch.partials, 0, len(tape.operations))
    for k in range(len(point)):
        gradient[k] = adjoints[k]
    return total if total < math.inf else math.inf


@jit
def jacobian(tape: Tape, scratch: Scratch, places: Any, shared: Any, own: Any) -> None:
    """At the last point evaluated. `places[k]` is the column of parameter k in `shared`, or is
    negative for a parameter of one bin, whose derivative goes to `own[k]`."""
    adjoints = scratch.adjoints
    for k in range(len(places)):
        adjoints[k] = own[k] = 0.0
    for b in range(len(tape.outputs)):
        adjoints[tape.outputs[b]] = 1.0
        backwards(
            tape, adjoints, scratch.partials, tape.firsts[b], tape.outputs[b] - len(places) + 1
        )
        for k in range(len(places)):
            if places[k] >= 0:
                shared[b, places[k]] = adjoints[k]
            else:
                own[k] += adjoints[k]
            adjoints[k] = 0.0
