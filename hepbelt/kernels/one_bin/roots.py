"""A safeguarded secant search on the means, for any function that falls through zero."""

import math
from collections.abc import Callable
from typing import Any

from ..compiling.arithmetic import sqrt
from ..compiling.marks import jit
from .codes import MOST_ITERATIONS, NOT_CONVERGED, OUT_OF_REACH, REACH
from .state import State

Solver = Callable[[State, Any, float, float, float, float], float]

_LAST_STEP = 1e-6  # relative, or of the root of a large mean
_ABSOLUTE, _RELATIVE = 1e-13, 1e-14  # a bracket this narrow is rounding
_BISECT_EVERY = 6  # steps of false position, which bounds the work at a jump
# A search that has not converged after so many steps bisects at every other one.
TRUSTED_STEPS = 8
# A secant is trusted for the last step if its points lie within so many tolerances.
_CLOSE_POINTS = 1e3
_LEAST_STEP = 0.1  # tolerances that the search steps at least otherwise, to get a better secant


@jit
def tolerance(mu: float) -> float:
    """The size of a last step. The error that remains after it is about its square."""
    return _LAST_STEP * min(mu + _LAST_STEP, sqrt(mu + _LAST_STEP))


@jit
def confine(proposal: float, low: float, high: float, reach: float) -> float:
    """The next point: `proposal` if it is inside the bracket, and no further than `reach`."""
    if high == math.inf:
        return proposal if low < proposal < reach else reach
    return proposal if low < proposal < high else 0.5 * (low + high)


@jit
def closed(low: float, high: float) -> bool:
    return high - low < _ABSOLUTE + _RELATIVE * low


@jit
def next_count(first: int, second: int, at_first: float, at_second: float, iteration: int) -> int:
    """A count strictly between two that bracket a sign change: by false position, or halfway."""
    span = second - first
    part = 0.5
    if iteration % _BISECT_EVERY != 0 and 0.0 < abs(at_first - at_second) < math.inf:
        part = at_first / (at_first - at_second)
    steps = min(max(int(part * abs(span) + 0.5), 1), abs(span) - 1)
    return first + (steps if span > 0 else -steps)


@jit
def shrink(new: float, old: float) -> float:
    """Anderson and Bjorck's factor for the value at the end that false position keeps."""
    return 1.0 - new / old if abs(new) < abs(old) < math.inf else 0.5


def solver(function: Callable[[State, Any, float], float]) -> Solver:
    """A kernel `(model, arguments, start, slope, low, high)` that finds the root of `function`.

    `slope` is a guess at the derivative. `high` may be infinite.
    """

    @jit
    def solve(
        model: State, arguments: Any, mu: float, slope: float, low: float, high: float
    ) -> float:
        last_mu, last_value = math.inf, 0.0
        for iteration in range(MOST_ITERATIONS):
            value = function(model, arguments, mu)
            if value == 0.0:
                return mu
            if math.isnan(value):
                break
            low, high = (mu, high) if value > 0.0 else (low, mu)
            if closed(low, high):
                return mu
            if low > REACH:
                model.status |= OUT_OF_REACH
                return math.nan
            if iteration > 0:
                slope = (value - last_value) / (mu - last_mu)
            step, small = -value / slope, tolerance(mu)
            if abs(step) < small and slope < 0.0:
                if (
                    abs(step * (mu - last_mu)) < small * small
                    and abs(mu - last_mu) < _CLOSE_POINTS * small
                ):
                    return min(max(mu + step, low), high)
                step = math.copysign(max(abs(step), _LEAST_STEP * small), value)
            if iteration > TRUSTED_STEPS and iteration % 2 == 0:
                step = math.nan
            last_mu, last_value = mu, value
            mu = confine(mu + step, low, high, 4.0 * mu + 4.0)
        model.status |= NOT_CONVERGED
        return math.nan

    return solve
