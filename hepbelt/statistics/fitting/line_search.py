"""Finds how far each of many fits should go along its direction.

A step must gain enough, and must end where the way down has flattened (Wolfe's conditions). The
second condition makes a fit step into a wall or across a kink, and so learn of it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..inputs import Floats, Indices, Marks
from ..models.likelihood import Likelihood

# A step must gain this part of what the gradient promises, as in the textbooks,
_SUFFICIENT_GAIN = 1e-4
_REMAINING_SLOPE = 0.9  # and leave at most this part of the slope.
_ROUNDING = 1e-14  # relative, of the negative log-likelihood
# The first trial moves no parameter by more than so many widths, as yields can grow exponentially.
_LONGEST_STEP = 3.0
_GROWTH = 4.0  # of a step that is too short, until one is too long
_MARGIN = 0.05  # A trial keeps this part of the bracket from its ends.
_BLIND_GUESS = 0.3  # the part at which it lies if there is no usable guess
_MOST_TRIALS = 25


class Position(NamedTuple):
    """Points as columns, with the negative log-likelihood and its gradient there."""

    point: Floats
    value: Floats
    gradient: Floats

    def take(self, columns: Indices) -> Position:
        return Position(*(array.take(columns, axis=-1) for array in self))

    def put(self, columns: Indices, other: Position) -> None:
        for array, new in zip(self, other, strict=True):
            array[..., columns] = new


def dot(first: Floats, second: Floats) -> Floats:
    """Return the scalar product of each pair of columns."""
    return np.asarray(np.einsum("kt,kt->t", first, second))


def position_at(model: Likelihood, points: Floats, data: Floats) -> Position:
    """Return the position at the nearest points within the bounds."""
    points = np.minimum(np.maximum(points, model.low[:, None]), model.high[:, None])
    evaluation = model.evaluate(points, data)
    return Position(points, evaluation.value, evaluation.gradient)


class _Trial(NamedTuple):
    """A step of some `length`, with the slope along the line where it starts and where it ends."""

    position: Position
    length: Floats
    first_slope: Floats
    slope: Floats
    gains: Marks
    is_good: Marks


def _try(
    model: Likelihood, start: Position, direction: Floats, length: Floats, data: Floats
) -> _Trial:
    end = position_at(model, start.point + length * direction, data)
    line = (end.point - start.point) / length  # which a bound may have bent
    first_slope, slope = dot(start.gradient, line), dot(end.gradient, line)
    # Next to a mean of 0 the gradient promises far too much, so a gain of 1 is always enough.
    needed = np.minimum(-_SUFFICIENT_GAIN * length * first_slope, 1.0)
    gains = (start.value - end.value >= needed - _ROUNDING * start.value) & (first_slope < 0.0)
    is_good = gains & (slope >= _REMAINING_SLOPE * first_slope)
    return _Trial(end, length, first_slope, slope, gains, is_good)


def step_along(
    model: Likelihood, start: Position, direction: Floats, data: Floats, tolerance: float
) -> Position:
    """Return where each fit gets to. One that finds nothing lower stays where it is."""
    pulls = (np.abs(direction) * model.inverse_widths[:, None]).max(axis=0)
    trial = _try(model, start, direction, 1.0 / np.maximum(pulls / _LONGEST_STEP, 1.0), data)
    end, fits = trial.position, np.flatnonzero(~trial.is_good)
    if not len(fits):
        return end
    # Rows of the length, the value and the slope, at a step that is too short and one too long.
    short = np.array([0.0 * start.value, start.value, dot(start.gradient, direction)])
    long = np.full(short.shape, np.inf)
    chosen, best = fits, start.take(fits)
    trial = _Trial._make([end.take(fits), *(array[fits] for array in trial[1:])])
    end.put(fits, best)
    for trials in range(_MOST_TRIALS):
        outcome = np.array([trial.length, trial.position.value, trial.slope])
        short[:, chosen[trial.gains]] = outcome[:, trial.gains]
        long[:, chosen[~trial.gains]] = outcome[:, ~trial.gains]
        end.put(chosen[trial.gains], trial.position.take(np.flatnonzero(trial.gains)))
        left_to_gain = (long[0] - short[0])[chosen] * np.abs(short[2, chosen])
        has_moved = trial.first_slope != 0.0
        chosen = chosen[~trial.is_good & has_moved & (left_to_gain > _MARGIN * tolerance)]
        if not len(chosen):
            break
        length = _next_length(short[:, chosen], long[:, chosen], is_cautious=trials % 2 == 1)
        trial = _try(model, start.take(chosen), direction[:, chosen], length, data[:, chosen])
    return end


def _next_length(short: Floats, long: Floats, *, is_cautious: bool) -> Floats:
    """Return the minimum of a straight line that turns into a parabola before the long step.

    That is exact both for a parabola and for the wall at a mean of 0. For other shapes it can be
    poor, so a cautious guess stays in the lower half of the bracket.
    """
    (low, low_value, low_slope), (high, high_value, high_slope) = short, long
    bracket, steepening = high - low, high_slope - low_slope
    above_line = high_value - low_value - bracket * low_slope
    curved_part = 2.0 * above_line / (steepening * bracket)
    part = np.where(
        (curved_part < 1.0) & (high_slope > 0.0),
        1.0 - curved_part * high_slope / steepening,
        -0.5 * bracket * low_slope / above_line,  # a parabola all the way, from the values
    )
    part = np.where(part > 0.0, part, _BLIND_GUESS)
    part = np.minimum(np.maximum(part, _MARGIN), 0.5 if is_cautious else 1.0 - _MARGIN)
    return np.asarray(np.where(high < np.inf, low + part * bracket, _GROWTH * low))
