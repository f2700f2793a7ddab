"""A safeguarded secant search on the means, for any function that falls through zero."""

import math
from collections.abc import Callable
from typing import Any

from .arithmetic import sqrt
from .codes import NOT_CONVERGED, OUT_OF_REACH, REACH
from .marks import jit
from .state import State

Solver = Callable[[State, Any, float, float, float, float], float]


@jit
def tolerance(mu: float) -> float:
    """The size of a last step. The error that remains after it is about its square."""
    return 1e-6 * min(mu + 1e-6, sqrt(mu + 1e-6))


@jit
def confine(proposal: float, low: float, high: float, reach: float) -> float:
    """The next point: `proposal` if it is inside the bracket, and no further than `reach`."""
    if high == math.inf:
        return proposal if low < proposal < reach else reach
    return proposal if low < proposal < high else 0.5 * (low + high)


@jit
def closed(low: float, high: float) -> bool:
    return high - low < 1e-13 + 1e-14 * low


@jit
def next_count(first: int, second: int, at_first: float, at_second: float, iteration: int) -> int:
    """A count strictly between two that bracket a sign change: by false position, or halfway."""
    span = second - first
    part = 0.5
    if iteration % 6 != 0 and 0.0 < abs(at_first - at_second) < math.inf:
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
        for iteration in range(400):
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
                if abs(step * (mu - last_mu)) < small * small and abs(mu - last_mu) < 1e3 * small:
                    return min(max(mu + step, low), high)
                step = math.copysign(max(abs(step), 0.1 * small), value)
            if iteration > 8 and iteration % 2 == 0:
                step = math.nan
            last_mu, last_value = mu, value
            mu = confine(mu + step, low, high, 4.0 * mu + 4.0)
        model.status |= NOT_CONVERGED
        return math.nan

    return solve
