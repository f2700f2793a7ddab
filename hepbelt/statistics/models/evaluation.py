"""Runs a tape on many points at once, in plain Python or compiled, with identical results."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...kernels.compiling.lazy import Lazy
from ...kernels.likelihood.objective import Constraints, Evaluation, entry_point
from ...kernels.likelihood.tape import Slots, Tape
from ..inputs import Floats, Marks

kernel = Lazy("likelihood", entry_point)

# Compiled code takes so many fits at a time. With fewer, starting each loop costs more than its
# vector instructions save. With more, the slots of a large model leave the processor's cache.
_COMPILED_LANES = 64
# The scratch space holds at most so many numbers of each kind.
_MOST_VALUES = 4_000_000
_SECONDS_PER_ARGUMENT = 4e-6  # that an argument of an operation takes in plain Python
_SECONDS_PER_LANE = 4e-9  # that it takes further for each fit
_NO_CONSTRAINTS = Constraints(np.empty(0, np.int64), *np.empty((4, 0)))
_NOTHING = np.empty((0, 0))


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
    tape: Tape,
    constraints: Constraints,
    points: Floats,
    data: Floats,
    *,
    jacobian: bool = False,
    directions: Floats = _NOTHING,
) -> Evaluation:
    """Return the negative log-likelihood and its gradient, for each column of `points`."""
    parameters, fits = points.shape
    rows = parameters + len(tape.operations)
    width = min(fits, _COMPILED_LANES if kernel.is_compiled else fits, _MOST_VALUES // rows)
    width = max(width, 1)
    slots = Slots(
        np.empty((rows, width)),
        np.empty((rows, width)),
        np.zeros((parameters + 1, width)),
        np.zeros(rows, bool),
    )
    out = Evaluation(
        means=np.empty((len(tape.outputs), fits)),
        value=np.zeros(fits),
        gradient=np.empty(points.shape),
        even_slopes=np.empty(points.shape),
        jacobian=np.empty((len(tape.outputs) if jacobian else 0, *points.shape)),
    )
    arrays = map(np.ascontiguousarray, (points, data, directions))
    seconds = _plain_seconds(tape, width) * fits / width
    kernel.call(seconds, tape, constraints, slots, *arrays, out)
    return out


def outputs_at(tape: Tape, points: Floats) -> Floats:
    """Return the tape's outputs (rows) at each column of `points`."""
    means: Floats = evaluate(tape, _NO_CONSTRAINTS, points, _NOTHING).means
    return means


def slopes_along(tape: Tape, points: Floats, directions: Floats) -> Floats:
    """Return the exact derivatives of the outputs (rows), along a direction at each point."""
    slopes: Floats = evaluate(tape, _NO_CONSTRAINTS, points, _NOTHING, directions=directions).means
    return slopes


def _by_turn(turns: np.ndarray) -> Iterator[Marks]:
    """Yield marks for the parameters (rows) whose turn it is, for some turns (columns) at once."""
    count, at_a_time = int(turns.max()) + 1, max(_MOST_VALUES // len(turns), 1)
    for first in range(0, count, at_a_time):
        yield turns[:, None] == np.arange(first, min(first + at_a_time, count))


def slopes_by_turn(tape: Tape, point: Floats, turns: np.ndarray) -> Floats:
    """Return the derivatives of the outputs (rows) in each of the `Graph.turns` (columns)."""
    columns = [
        slopes_along(tape, np.tile(point[:, None], moves.shape[1]), moves.astype(np.float64))
        for moves in _by_turn(turns)
    ]
    return np.hstack(columns)


def outputs_when_moved(tape: Tape, centre: Floats, moved: Floats, turns: np.ndarray) -> Floats:
    """Return the outputs (rows) in each of the `Graph.turns` (columns).

    The parameters whose turn it is have their `moved` values, and the others those of `centre`.
    """
    columns = [
        outputs_at(tape, np.where(is_moved, moved[:, None], centre[:, None]))
        for is_moved in _by_turn(turns)
    ]
    return np.hstack(columns)
