"""Runs a tape on many points at once, in plain Python or compiled, with identical results."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...kernels.compiling.lazy import Lazy
from ...kernels.likelihood.objective import Constraints, Evaluation, entry_point
from ...kernels.likelihood.tape import Slots, Tape
from ..inputs import Floats
from .graph import Graph
from .modifiers import Formula, slots_of

kernel = Lazy("likelihood", entry_point)

# Compiled code takes so many fits at a time. With fewer, starting each loop costs more than its
# vector instructions save. With more, the slots of a large model leave the processor's cache.
_COMPILED_LANES = 64
# The scratch space holds at most so many numbers of each kind.
_MOST_VALUES = 4_000_000
# What an argument of an operation takes in plain Python: once, and for each fit.
_SECONDS_PER_ARGUMENT, _SECONDS_PER_LANE = 4e-6, 4e-9
_NO_CONSTRAINTS = Constraints(np.empty(0, np.int64), np.empty(0), np.empty(0))


def _plain_seconds(tape: Tape, fits: int) -> float:
    """Return roughly how long one evaluation takes in plain Python."""
    steps = len(tape.arguments) + 4 * len(tape.operations)
    return steps * (_SECONDS_PER_ARGUMENT + _SECONDS_PER_LANE * fits)


def expect_evaluations(tape: Tape, evaluations: float, fits: int) -> None:
    """Compile now if the work ahead pays for it, so that estimates of the time leave that out."""
    kernel.expect(evaluations * _plain_seconds(tape, fits))
    if not kernel.is_compiled:
        outputs_at(tape, np.ones((tape.parameters, 1)))


def evaluate(
    tape: Tape, constraints: Constraints, points: Floats, data: Floats, *, jacobian: bool = False
) -> Evaluation:
    """Return the negative log-likelihood and its gradient, for each column of `points`."""
    parameters, fits = points.shape
    rows = parameters + len(tape.operations)
    width = min(fits, _COMPILED_LANES if kernel.is_compiled else fits, _MOST_VALUES // rows)
    width = max(width, 1)
    slots = Slots(
        np.empty((rows, width)), np.empty((rows, width)), np.zeros((parameters + 1, width))
    )
    out = Evaluation(
        means=np.empty((len(tape.outputs), fits)),
        value=np.zeros(fits),
        gradient=np.empty(points.shape),
        even_slopes=np.empty(points.shape),
        jacobian=np.empty((len(tape.outputs) if jacobian else 0, *points.shape)),
    )
    arrays = np.ascontiguousarray(points), np.ascontiguousarray(data)
    seconds = _plain_seconds(tape, width) * fits / width
    kernel.call(seconds, tape, constraints, slots, *arrays, out)
    return out


def outputs_at(tape: Tape, points: Floats) -> Floats:
    """Return the tape's outputs (rows) at each column of `points`."""
    means: Floats = evaluate(tape, _NO_CONSTRAINTS, points, np.empty((0, 0))).means
    return means


def value_of(formula: Formula, values: Mapping[str, float]) -> float:
    """Return a formula's value, for these values of its parameters."""
    if not isinstance(formula, tuple):
        return values[formula] if isinstance(formula, str) else float(formula)
    graph = Graph([], values)
    slots = slots_of(graph, formula)
    return float(outputs_at(graph.tape(slots), np.zeros((1, 1))).item())


def outputs_when_moved(tape: Tape, centre: Floats, moved: Floats, turns: np.ndarray) -> Floats:
    """Return the outputs (rows) in each of the `Graph.turns` (columns).

    The parameters whose turn it is have their `moved` values, and the others those of `centre`.
    """
    columns, count = [], int(turns.max()) + 1
    at_a_time = max(_MOST_VALUES // len(centre), 1)
    for first in range(0, count, at_a_time):
        is_moved = turns[:, None] == np.arange(first, min(first + at_a_time, count))
        columns.append(outputs_at(tape, np.where(is_moved, moved[:, None], centre[:, None])))
    return np.hstack(columns)
