"""Poisson probabilities and tails as logarithms, at a cost that does not grow with the count."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .arithmetic import erfc, exp, log, log1p, sqrt
from .marks import jit

# What can be asked of the distribution of a count k, about a given count m.
POINT = 0  # P(k = m)
BELOW = -1  # P(k <= m)
ABOVE = 1  # P(k >= m)
SHORTFALL = -2  # mean of max(m + 1 - k, 0)
SURPLUS = 2  # mean of max(k - m - 1, 0)

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_SMALL = 128
_LOG_FACTORIAL: Sequence[float] = np.array(  # type: ignore[assignment]
    [math.lgamma(k + 1) for k in range(_SMALL)]
)


def _temme_coefficients(orders: int = 5, terms: int = 14) -> NDArray[np.float64]:
    """Taylor coefficients of the uniform expansion of the incomplete gamma (DLMF 8.12.12)."""
    size = terms + 2 * orders
    alpha = [0.0, 1.0]
    for m in range(2, size + 2):
        folded = sum(j * alpha[j] * alpha[m - j + 1] for j in range(2, m))
        alpha.append((alpha[m - 1] - folded) / (m + 1))
    rows = [[-1 / 3] + [(n + 2) * alpha[n + 2] for n in range(1, size)]]
    for stirling in (-1 / 12, 1 / 288, 139 / 51840, -571 / 2488320)[: orders - 1]:
        last = rows[-1]
        rows.append([stirling * rows[0][n] + (n + 2) * last[n + 2] for n in range(len(last) - 2)])
    return np.array([row[:terms] for row in rows])


_TEMME = _temme_coefficients()


@jit
def deviance(delta: float, log_ratio: float) -> float:
    """`delta - log(1 + delta)` without cancellation. `log_ratio` is used below -1/2 only."""
    if abs(delta) < 0.01:
        total = 0.0
        for k in range(9, 1, -1):
            total = 1.0 / k - delta * total
        return delta * delta * total
    return delta - (log1p(delta) if delta > -0.5 else log_ratio)


@jit
def stirling_error(a: float) -> float:
    """`log(a!)` less Stirling's approximation to it."""
    # Python's lgamma is not the C library's, so a small `a` is raised by recurrence.
    raised, product = a, 1.0
    while raised < 20.0:
        raised += 1.0
        product *= raised
    r = 1.0 / (raised * raised)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / raised
    if raised == a:
        return series
    return series + (raised + 0.5) * log(raised) - log(product) - (a + 0.5) * log(a) - (raised - a)


@jit
def erfcx(x: float) -> float:
    """`exp(x^2) erfc(x)` for `x >= 0`."""
    if x < 5.0:
        return exp(x * x) * erfc(x)
    fraction = x
    for k in range(20 if x < 10.0 else 9, 0, -1):
        fraction = x + 0.5 * k / fraction
    return 1.0 / (sqrt(math.pi) * fraction)


@jit
def log_poisson(m: int, mean: float) -> float:
    if m == 0:
        return -mean
    if m < _SMALL:
        return m * log(mean) - mean - _LOG_FACTORIAL[m]
    a = float(m)
    exponent = a * deviance((mean - a) / a, log(mean / a))
    return -exponent - 0.5 * log(a) - HALF_LOG_2PI - stirling_error(a)


@jit
def tail_ratio(m: int, mean: float) -> float:
    """The smaller tail over `P(m)`: `P(k <= m)` if `mean >= m + 1`, otherwise `P(k > m)`."""
    a = m + 1.0
    delta = (mean - a) / a
    if m >= _SMALL and abs(delta) < 0.3:
        sign = 1.0 if delta >= 0.0 else -1.0
        eta = sign * sqrt(2.0 * deviance(delta, 0.0))
        series = 0.0
        # Both series fall fast at a large count, where eta is small too.
        orders = _TEMME.shape[0] if a < 1e4 else 3 if a < 1e7 else 2
        powers = _TEMME.shape[1] if abs(eta) > 0.03 else 8 if abs(eta) > 2e-3 else 5
        for order in range(orders - 1, -1, -1):
            coefficient = 0.0
            for power in range(powers - 1, -1, -1):
                coefficient = coefficient * eta + _TEMME[order, power]
            series = series / a + coefficient
        gaussian = sqrt(0.5 * math.pi * a) * erfcx(abs(eta) * sqrt(0.5 * a))
        return mean / a * exp(stirling_error(a)) * (gaussian + sign * series)
    term = 1.0
    if delta >= 0.0:
        total, inverse = 1.0, 1.0 / mean
        while term > 1e-17:
            a -= 1.0
            term *= a * inverse
            total += term
    else:
        total = 0.0
        while term > 1e-17 * total:
            term *= mean / a
            total += term
            a += 1.0
    return total


@jit
def poisson(m: int, mean: float, what: int) -> tuple[float, float]:
    """The logarithm of the quantity `what`, and for `POINT` its derivative by the mean."""
    if what == POINT:
        return log_poisson(m, mean), (m / mean - 1.0 if m > 0 else -1.0)
    if what == ABOVE:
        m -= 1
    if m < 0:
        return (0.0 if what > 0 else -math.inf), 0.0
    gap = abs(mean - m - 1.0)
    smaller_tail = (what < 0) == (mean >= m + 1.0)
    if not smaller_tail and gap * gap > 90.0 * max(mean, m + 1.0):  # the other is under 3e-20
        return (log(gap) if abs(what) == SURPLUS else 0.0), 0.0
    log_point, ratio = log_poisson(m, mean), tail_ratio(m, mean)
    whole = 1.0
    if abs(what) == SURPLUS:
        # The two partial means differ by `gap`, as the two tails add up to 1.
        ratio, whole = mean - gap * ratio, gap
    if smaller_tail:
        return log_point + log(max(ratio, 0.0)), 0.0
    smaller = exp(log_point) * ratio
    return log(whole + smaller if abs(what) == SURPLUS else whole - smaller), 0.0
