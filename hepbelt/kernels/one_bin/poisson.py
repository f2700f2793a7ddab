"""Poisson probabilities and tails as logarithms, at a cost that does not grow with the count."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..compiling.arithmetic import erfc, exp, log, log1p, sqrt
from ..compiling.marks import jit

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
# Each series or expansion below is used where these terms make it right to double precision.
_DEVIANCE_SERIES_BELOW = 0.01
_DEVIANCE_TERMS = 9
_STIRLING_FROM = 20.0
_STIRLING = (1 / 12, 1 / 360, 1 / 1260, 1 / 1680, 1 / 1188)  # DLMF 5.11.1, without their signs
_GAMMA_SERIES = (-1 / 12, 1 / 288, 139 / 51840, -571 / 2488320)  # DLMF 5.11.3, for 1 / gamma
_FRACTION_FROM = 5.0
_FRACTION_TERMS = 20
_SHORT_FRACTION_FROM = 10.0
_SHORT_FRACTION_TERMS = 9
# Temme's expansion serves means within this part of the count. It needs fewer orders for a large
# count, and fewer powers for a small eta.
_TEMME_WITHIN = 0.3
_TEMME_ORDERS = 5
_TEMME_POWERS = 14
_THREE_ORDERS_FROM = 1e4
_TWO_ORDERS_FROM = 1e7
_SMALL_ETA = 0.03  # Below this eta, Temme's expansion needs fewer powers.
_SMALL_ETA_POWERS = 8
_TINY_ETA = 2e-3  # Below this eta, it needs fewer still.
_TINY_ETA_POWERS = 5
_LAST_DIGIT = 1e-17
_CERTAIN_CHI_SQUARE = 90.0  # beyond which the far tail is under 3e-20


def _temme_coefficients(orders: int, terms: int) -> NDArray[np.float64]:
    """Taylor coefficients of the uniform expansion of the incomplete gamma (DLMF 8.12.12)."""
    size = terms + 2 * orders
    alpha = [0.0, 1.0]
    for m in range(2, size + 2):
        folded = sum(j * alpha[j] * alpha[m - j + 1] for j in range(2, m))
        alpha.append((alpha[m - 1] - folded) / (m + 1))
    rows = [[-1 / 3] + [(n + 2) * alpha[n + 2] for n in range(1, size)]]
    for stirling in _GAMMA_SERIES[: orders - 1]:
        last = rows[-1]
        rows.append([stirling * rows[0][n] + (n + 2) * last[n + 2] for n in range(len(last) - 2)])
    return np.array([row[:terms] for row in rows])


_TEMME = _temme_coefficients(_TEMME_ORDERS, _TEMME_POWERS)


@jit
def deviance(delta: float, log_ratio: float) -> float:
    """`delta - log(1 + delta)` without cancellation. `log_ratio` is used below -1/2 only."""
    if abs(delta) < _DEVIANCE_SERIES_BELOW:
        total = 0.0
        for k in range(_DEVIANCE_TERMS, 1, -1):
            total = 1.0 / k - delta * total
        return delta * delta * total
    return delta - (log1p(delta) if delta > -0.5 else log_ratio)


@jit
def stirling_error(a: float) -> float:
    """`log(a!)` less Stirling's approximation to it."""
    # Python's lgamma is not the C library's, so a small `a` is raised by recurrence.
    raised, product = a, 1.0
    while raised < _STIRLING_FROM:
        raised += 1.0
        product *= raised
    r = 1.0 / (raised * raised)
    c = _STIRLING
    series = (c[0] - r * (c[1] - r * (c[2] - r * (c[3] - r * c[4])))) / raised
    if raised == a:
        return series
    return series + (raised + 0.5) * log(raised) - log(product) - (a + 0.5) * log(a) - (raised - a)


@jit
def erfcx(x: float) -> float:
    """`exp(x^2) erfc(x)` for `x >= 0`."""
    if x < _FRACTION_FROM:
        return exp(x * x) * erfc(x)
    fraction = x
    for k in range(_FRACTION_TERMS if x < _SHORT_FRACTION_FROM else _SHORT_FRACTION_TERMS, 0, -1):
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
    if m >= _SMALL and abs(delta) < _TEMME_WITHIN:
        sign = 1.0 if delta >= 0.0 else -1.0
        eta = sign * sqrt(2.0 * deviance(delta, 0.0))
        series = 0.0
        orders = _TEMME_ORDERS if a < _THREE_ORDERS_FROM else 3 if a < _TWO_ORDERS_FROM else 2
        powers = _TEMME_POWERS
        if abs(eta) <= _SMALL_ETA:
            powers = _SMALL_ETA_POWERS if abs(eta) > _TINY_ETA else _TINY_ETA_POWERS
        for order in range(orders - 1, -1, -1):
            coefficient = 0.0
            for power in range(powers - 1, -1, -1):
                coefficient = coefficient * eta + _TEMME[order, power]
            series = series / a + coefficient
        gaussian = sqrt(0.5 * math.pi * a) * erfcx(abs(eta) * sqrt(0.5 * a))
        return mean / a * exp(stirling_error(a)) * (gaussian + sign * series)
    # Two terms are added at a time, so that the next product need not wait for the last.
    term, total = 1.0, 0.0
    if delta >= 0.0:
        total, inverse = 1.0, 1.0 / mean
        while term > _LAST_DIGIT:
            first, second = (a - 1.0) * inverse, (a - 2.0) * inverse
            total += term * (first + first * second)
            term *= first * second
            a -= 2.0
    else:
        while term > _LAST_DIGIT * total:
            both = mean / (a * (a + 1.0))
            total += term * (both * (a + 1.0 + mean))
            term *= both * mean
            a += 2.0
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
    if not smaller_tail and gap * gap > _CERTAIN_CHI_SQUARE * max(mean, m + 1.0):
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
