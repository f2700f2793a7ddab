"""The limits of a Unified or Alternative interval, from the means at which counts swap rank.

Take the upper limit for the count `n`; the lower limit is its mirror image (`side` = -1). A count
`m > n` overtakes `n` at one mean, its swap. Between the swaps of `m` and `m + 1`, the counts that
outrank `n` are `n + 1 ... m`, and `n` is accepted if the others hold more than alpha. That p-value
is a sawtooth. It drops by `P(m)` at each swap, is smooth and has no maximum in between, and its
values just before the swaps fall steadily with `m`. So the search is over `m`: find the last one
whose swap is reached with p > alpha. The limit is that swap, or the one root in the piece after it.
No island of accepted means can lie further out.

This takes the ranks to have one peak over the counts. Where they may have two, the limit is marked
for `rank_survey.py` to check.
"""

import math

from ..compiling.arithmetic import exp, expm1, log, sqrt, square
from ..compiling.marks import jit
from .codes import (
    ALTERNATIVE,
    CHECK_LOWER,
    CHECK_UPPER,
    MOST_ITERATIONS,
    NO_COUNT,
    NOT_CONVERGED,
    OUT_OF_REACH,
    REACH,
)
from .model import evaluate, log_reference, tail, variance
from .poisson import ABOVE, POINT
from .roots import TRUSTED_STEPS, closed, confine, solver, tolerance
from .state import State

_NEAR_ZERO = 1e-9  # a swap that seems to lie below this is looked for at 0 itself
# The first guess at a lower limit is at least this. Guesses change the time, and not the result.
_LEAST_GUESS = 0.1
_DEFICIT_RELIEF = 0.3  # by how much a deep deficit lowers z in a first guess
# Alternative ranks cannot dip below this error. `_may_have_two_peaks` says how wide these margins
# are.
_DIP_ERROR = 1.5
_DIP_VARIANCE = 0.25  # Nor can they below this s^2 / b,
_DIP_MEAN = 150.0  # or above this mean,
_DIP_RANK = -0.2  # or down to this log-rank.
_TRUSTED_COUNTS = 5  # guesses of the count that swaps last, before every other one bisects


@jit
def _swap(model: State, small: int, large: int, offset: float, mu: float) -> tuple[float, float]:
    """The mean where `log P(large) - log P(small) = offset`, or 0 if it is above that throughout.

    Also gives `log P(large)` there. Newton's method runs in `log(mu + b + s^2)`, in which the
    difference is a straight line for a known background.
    """
    low, high = 0.0, math.inf
    origin = model.mean + square(model.s)
    zero_tried = False
    for iteration in range(MOST_ITERATIONS):
        log_large, slope_large = evaluate(model, large, mu, POINT)
        log_small, slope_small = evaluate(model, small, mu, POINT)
        gap = log_large - log_small - offset
        if mu == 0.0:
            zero_tried = True
            if gap >= 0.0:
                return 0.0, log_large
        elif math.isnan(gap):
            break
        low, high = (low, mu) if gap > 0.0 else (mu, high)
        if closed(low, high):
            return mu, log_large
        if low > REACH:
            return math.inf, -math.inf
        span, slope = mu + origin, slope_large - slope_small
        step = span * expm1(-gap / (span * slope))
        if mu + step < _NEAR_ZERO and low == 0.0 and origin > 0.0 and not zero_tried:
            mu = 0.0
            continue
        if abs(step) < tolerance(mu) and 0.0 < slope < math.inf and mu + step > 0.0:
            return mu + step, log_large + step * slope_large
        if iteration > TRUSTED_STEPS and iteration % 2 == 0:
            step = math.nan
        mu = confine(mu + step, low, high, 4.0 * mu + 4.0)
    model.status |= NOT_CONVERGED
    return math.nan, math.nan


@jit
def _margin(model: State, piece: tuple[int, int, int], mu: float) -> float:
    """p - alpha, signed to fall with `mu`, while the counts between `n` and `m` outrank `n`."""
    n, m, side = piece
    return float(side * (tail(model, m, mu, side) + tail(model, n, mu, -side) - model.alpha))


_solve_piece = solver(_margin)


@jit
def _first_guess(model: State, n: int, side: int) -> tuple[float, float]:
    """The limit, and the distance to the count that swaps there, in a Gaussian approximation."""
    excess, z = n - model.mean, model.z
    if side < 0:
        mu = max(excess - z * sqrt(variance(model, max(excess, 0.0))), _LEAST_GUESS)
        return mu, 2.0 * z * sqrt(variance(model, mu)) - z * z / 3.0
    mu = max(excess, 0.0)
    width = sqrt(variance(model, mu) + 1.0)
    z -= _DEFICIT_RELIEF * min(max(-excess / width, 0.0), 1.0)
    for _ in range(2):
        mu = excess + sqrt(square(min(excess, 0.0)) + square(z * width))
        width = sqrt(variance(model, mu))
    return mu, mu - excess + z * width + z * z / 3.0


@jit
def _may_have_two_peaks(model: State, n: int, reference: float, mu: float) -> bool:
    """Whether a dip in the ranks at `mu` can reach down to the rank of `n`.

    Unified ranks have one peak. Alternative ranks dip only for `s > 2.9` and `s^2 > 0.57 b`. Under
    a log-concave density they dip only for `mu < 60`, and never below 1. These bounds come from a
    numerical survey, which the tests repeat, and are used with a wide margin. No count is too large
    to lie in a dip: the peak at 0 can outrank all counts up to about `s^2 / b`.
    """
    if (
        model.method != ALTERNATIVE
        or model.s < _DIP_ERROR
        or square(model.s) < _DIP_VARIANCE * model.b
    ):
        return False
    if not model.log_concave:
        return True
    return mu <= _DIP_MEAN and evaluate(model, n, mu, POINT)[0] - reference > _DIP_RANK


@jit
def ranked_end(model: State, n: int, side: int, reference: float) -> tuple[float, int]:
    """One limit for the count `n`, and how many counts outrank `n` just beyond its last swap.

    `reference` is `log_reference(model, n)`.
    """
    alpha = model.alpha
    # The bracket, in distances from n. Swaps at `inner` are reached accepted, at `outer` not.
    inner, inner_mu, inner_p = 0, 0.0, 1.0
    outer, outer_mu, outer_p = NO_COUNT, math.inf, 0.0
    if side < 0:
        outer, outer_mu, outer_p = n + 1, 0.0, tail(model, n, 0.0, ABOVE)
        if outer_p > alpha:
            return 0.0, 0
    mu, target = _first_guess(model, n, side)
    last_distance, last_log_p = 0, 0.0
    iteration = 0
    while outer - inner > 1:
        distance = min(max(int(min(target, 0.5 * NO_COUNT)), inner + 1), outer - 1)
        m = n + side * distance
        offset = side * (log_reference(model, m) - reference)
        mu, log_point = _swap(model, min(n, m), max(n, m), offset, mu if 0 < mu < REACH else 0.5)
        if model.status & NOT_CONVERGED:
            return math.nan, 0
        p = point = other = 0.0
        if mu < math.inf:
            point, other = exp(log_point), exp(log_point - offset)
            if side < 0:
                point, other = other, point
            if mu == 0.0:  # no tie, so `offset` does not relate the two
                point = exp(evaluate(model, m, mu, POINT)[0])
                other = 0.0
            p = tail(model, m, mu, side) + tail(model, n, mu, -side)
        if p > alpha:
            inner, inner_mu, inner_p = distance, mu, p - point
        else:
            outer, outer_mu, outer_p = distance, mu, p
        log_p = log(p / alpha)
        slope = -max(point, 0.5 * (point + other)) / p
        if iteration > 0:
            slope = (log_p - last_log_p) / (distance - last_distance)
        target = distance - log_p / slope
        iteration += 1
        if not inner - 1.0 < target < outer + 1.0 or (
            iteration > _TRUSTED_COUNTS and iteration % 2 == 0
        ):
            target = 0.5 * (inner + outer)
        target = min(target, 3.0 * distance + 3.0)
        last_distance, last_log_p = distance, log_p
    if outer_mu == math.inf:
        model.status |= OUT_OF_REACH
        return math.nan, 0
    limit = inner_mu
    if inner_p > alpha and side * (outer_mu - inner_mu) > 0.0:
        slope = side * (outer_p - inner_p) / (outer_mu - inner_mu)
        start = inner_mu - side * (inner_p - alpha) / slope
        low, high = min(inner_mu, outer_mu), max(inner_mu, outer_mu)
        limit = _solve_piece(model, (n, n + side * outer, side), start, slope, low, high)
    if _may_have_two_peaks(model, n, reference, limit):
        model.status |= CHECK_UPPER if side > 0 else CHECK_LOWER
    return limit, inner
