"""Runs many fits downhill at once, each into the nearest minimum within its bounds.

Where it is cheap, each step uses Gauss and Newton's curvature at the fit's own place. Otherwise,
and for a fit that struggles, the method is L-BFGS. Every array has a column for each fit.
See docs/algorithms.md, "The fitter".
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..inputs import Floats, Indices, Marks, Scalar
from ..models.likelihood import Likelihood
from .curvature import Curvature, SmallCurvature, slopes_by_bin, slopes_by_parameter
from .direction import Covariance, Step, bounded_step
from .information import Information
from .line_search import Position, dot, position_at, step_along

# How many earlier steps correct the curvature. More save few steps, and slow each down.
_MEMORY = 8
# A fit gets a curvature of its own as often as that costs no more than so many steps do.
_CURVATURE_BUDGET = 2
# If that is at every step, earlier steps only spoil it while the fit is far from its minimum. They
# help one that needs over so many steps, which is at a wall or a kink.
_PLAIN_STEPS = 12
# They also speed up the last digits, so a tolerance below this gets them sooner:
_ROUGH = 1e-3
_STEPS_TO_PARABOLA = 2  # after so many steps.
# A step that gains less than this part of its promise has come off a wall, and its change of the
# gradient says nothing of the curvature where it ends.
_TELLING_GAIN = 0.01
_NEXT_TO_BOUND = 0.1  # of a parameter's error with all others fixed
# The curvature may be misjudged, so a fit needs a second sign that it has converged. Either moving
# single parameters promises under so many tolerances,
_SINGLE_MOVES = 20.0
_IDLE_STEPS = 2  # or so many steps in a row have gained nothing.
_STUCK_STEPS = 5  # After so many such steps a fit is stuck.
_AT_A_KINK = 1e-5  # If the gradient then promises under this, it is at a kink.
# Fits struggle if they need more than the plain steps, or fail to gain what was promised. They then
# get a curvature of their own at every step, if the model has at most so many parameters, and if
# their slopes take at most so many numbers.
_FEW_PARAMETERS = 30
_MOST_SLOPES = 20_000_000
# A slope of -ln L, per natural unit, that cannot be left over at a minimum.
_STEEP = 5e-3


class Problem(NamedTuple):
    """What the fits have in common. Each ends within `tolerance` of its minimum.

    `held` marks, for each fit, the parameters that stay where they start. By default the
    strength and the given parameters do. Fits that are `rough` get no second try.
    """

    model: Likelihood
    information: Information
    tolerance: float
    held: Any = None
    most_steps: int = 300
    is_rough: bool = False

    def held_in(self, points: Floats) -> Marks:
        """Return the marks for the fits that start at these points."""
        usual = np.r_[True, self.model.is_given[1:]][:, None]
        return np.broadcast_to(usual if self.held is None else self.held, points.shape)

    def part(self, fits: Indices) -> Problem:
        is_shared = self.held is None or self.held.shape[1] == 1
        return self if is_shared else self._replace(held=self.held[:, fits])


class Minima(NamedTuple):
    """`value` is the negative log-likelihood, and `slope` its derivative by the strength.

    A fit `is_sound` if its gradient is finite, and rounding has not swallowed its step.
    """

    point: Floats
    value: Floats
    slope: Floats
    converged: Marks
    is_sound: Marks

    def take(self, fits: Indices | Marks) -> Minima:
        return Minima._make(array[..., fits] for array in self)

    def put(self, fits: Indices | Marks, others: Minima) -> None:
        for array, new in zip(self, others, strict=True):
            array[..., fits] = new


def minimise(problem: Problem, starts: Floats, data: Floats) -> Minima:
    """Return the minimum that each column of `starts` leads to, for that column of `data`."""
    fits = starts.shape[1]
    minima = Minima(np.empty(starts.shape), *np.empty((2, fits)), *np.empty((2, fits), bool))
    with np.errstate(all="ignore"):
        descent = _Descent(problem, starts, data)
        for steps in range(problem.most_steps + 1):
            descent.choose_direction(steps)
            converged = descent.has_converged()
            finished = converged | descent.is_stuck() | (steps == problem.most_steps)
            if finished.any():
                minima.put(descent.fits[finished], descent.minima(converged, finished))
                if finished.all():
                    break
                descent.keep(np.flatnonzero(~finished))
            descent.step()
    return minima


class _Descent:
    """The fits that are still running. `fits` are their numbers among all."""

    def __init__(self, problem: Problem, starts: Floats, data: Floats) -> None:
        self._problem, self._data = problem, data
        self.fits = np.arange(starts.shape[1])
        self._position = position_at(problem.model, starts, data)
        self._is_fitted = ~problem.held_in(starts)
        self._is_free = self._is_fitted  # fitted, and not pressed against a bound
        self._idle = np.zeros(len(self.fits), int)
        self._direction: Floats = np.zeros(starts.shape)
        self._promise: Floats = np.zeros(len(self.fits))
        self._struggles = False
        self._steps: list[Step] = []
        self._curvature: Curvature | SmallCurvature | None = None
        self._period = 1 + problem.model.curvature_cost // (_CURVATURE_BUDGET * problem.model.cost)
        self._plain_steps = _PLAIN_STEPS if problem.tolerance >= _ROUGH else _STEPS_TO_PARABOLA

    def keep(self, columns: Indices) -> None:
        def kept(array: NDArray[Scalar]) -> NDArray[Scalar]:
            return array.take(columns, axis=-1)

        self.fits, self._data, self._idle = kept(self.fits), kept(self._data), kept(self._idle)
        self._is_fitted, self._is_free = kept(self._is_fitted), kept(self._is_free)
        self._position, self._direction = self._position.take(columns), kept(self._direction)
        self._promise = kept(self._promise)
        self._steps = [Step(*map(kept, step)) for step in self._steps]
        if self._curvature is not None:
            self._curvature = self._curvature.take(columns)

    def minima(self, converged: Marks, chosen: Marks) -> Minima:
        """The slope is that after the next step, which cancels the error of a loose tolerance."""
        columns = np.flatnonzero(chosen)
        point, value, gradient = self._position.take(columns)
        if self._curvature is None:
            free_gradient = np.where(self._is_free[:, columns], gradient, 0.0)
            change = np.einsum("k,kt->t", self._problem.information.response, free_gradient)
        else:
            curvature = self._curvature.take(columns)
            change = curvature.change_of_slope(self._direction.take(columns, axis=1))
        value = np.where(np.isfinite(value), value, np.inf)
        is_sound = self._is_sound(columns)
        return Minima(point, value, gradient[0] + change, converged[columns] & is_sound, is_sound)

    def _is_sound(self, columns: Indices) -> Marks:
        point, value, gradient = self._position.take(columns)
        model = self._problem.model
        is_swallowed = point - gradient / self._problem.information.diagonal[:, None] == point
        is_swallowed &= self._is_free[:, columns] & (
            np.abs(gradient) * model.units[:, None] > _STEEP
        )
        return np.asarray(np.isfinite(value + self._promise[columns]) & ~is_swallowed.any(axis=0))

    def choose_direction(self, steps: int) -> None:
        """A parameter next to a bound, which it would cross if it moved alone, goes there."""
        model, (point, _, gradient) = self._problem.model, self._position
        information, slopes = self._problem.information, None
        is_small = len(point) <= _FEW_PARAMETERS and model.bins * point.size <= _MOST_SLOPES
        self._struggles |= steps >= _PLAIN_STEPS or bool((self._idle * self._promise > 1.0).any())
        by_parameter = self._period > 1 and self._struggles and is_small
        diagonal = information.diagonal[:, None]
        self._remembers = self._period > 1 or steps >= self._plain_steps
        if by_parameter or (steps + 1) % self._period == 0:
            slopes_at = slopes_by_parameter if by_parameter else slopes_by_bin
            slopes = slopes_at(model, information, point, self._data)
            diagonal = np.maximum(diagonal, slopes.diagonal)
        alone = point - gradient / diagonal
        bounded = np.minimum(np.maximum(alone, model.low[:, None]), model.high[:, None])
        single_moves = (bounded - point) * self._is_fitted
        is_pressed = (bounded != alone) & (np.square(single_moves) * diagonal < _NEXT_TO_BOUND**2)
        is_free = self._is_fitted & ~is_pressed
        self._forget((is_free != self._is_free).any(axis=0))
        self._is_free = is_free
        if slopes is not None:
            self._curvature = (slopes.in_parameters if by_parameter else slopes.in_bins)(is_free)
        covariance = Covariance(self._curvature or self._problem.information, self._steps, is_free)
        room = model.low[:, None] - point, model.high[:, None] - point
        self._direction = np.where(is_free, bounded_step(covariance, gradient, *room), single_moves)
        self._promise = -dot(gradient, self._direction)
        self._single_promise = -dot(gradient, single_moves)
        # A kink in other parameters can keep one at its bound, which it would leave on its own.
        if (is_idle := self._idle % 2 == 1).any():
            is_held_back = is_free & (self._direction == 0.0) & (single_moves != 0.0) & is_idle
            alone = single_moves * is_held_back
            self._direction = np.where(is_held_back.any(axis=0), alone, self._direction)

    def _forget(self, fits: Marks) -> None:
        if fits.any():
            for step in self._steps:
                step.weight[fits] = 0.0

    def has_converged(self) -> Marks:
        """In a parabola, the height above the minimum is half of what the gradient promises."""
        tolerance, promise = self._problem.tolerance, np.abs(self._promise)
        is_sure = (self._single_promise < _SINGLE_MOVES * tolerance) | (self._idle >= _IDLE_STEPS)
        is_at_kink = (self._idle >= _STUCK_STEPS) & (
            promise < _AT_A_KINK + _SINGLE_MOVES * tolerance
        )
        return ((promise < 2.0 * tolerance) & is_sure) | is_at_kink

    def is_stuck(self) -> Marks:
        return (self._idle >= _STUCK_STEPS) | ~np.isfinite(self._position.value + self._promise)

    def step(self) -> None:
        start, model, tolerance = self._position, self._problem.model, self._problem.tolerance
        end = step_along(model, start, self._direction, self._data, tolerance)
        if self._remembers:
            self._remember(start, end)
        self._idle = np.where(start.value - end.value < 0.5 * tolerance, self._idle + 1, 0)
        self._position = end

    def _remember(self, start: Position, end: Position) -> None:
        move = (end.point - start.point) * self._is_free
        change = (end.gradient - start.gradient) * self._is_free
        gain, curvature = start.value - end.value, dot(move, change)
        promised = -dot(start.gradient, move)
        is_telling = (curvature > 0.0) & (gain + self._problem.tolerance > _TELLING_GAIN * promised)
        step = Step(move, change, np.where(is_telling, 1.0 / curvature, 0.0))
        self._steps = [*self._steps[1 - _MEMORY :], step]
        self._forget(gain <= 0.0)
