"""Each method's p-value for one Gaussian measurement `x` of unit width, of a mean `a` >= 0."""

from __future__ import annotations

import functools
import math

_LOWEST = -12.0  # widths, down to which measurements are followed
_FARTHEST = 40.0  # widths from the mean, beyond which their probability underflows
_LEAST_MEAN, _GREATEST_MEAN = 1e-6, 30.0  # between which an expected limit is looked for


def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


def _log_normal_cdf(x: float) -> float:
    from scipy.special import log_ndtr

    return float(log_ndtr(x))


def measurement(root: float, a: float) -> float:
    """Return the x at which the signed root of the likelihood ratio is `root`."""
    return root + a if root >= -a else (a * a - root * root) / (2.0 * a)


def p_value(method: str, x: float, a: float) -> float:
    if method == "upper":
        return normal_cdf(x - a)
    if method == "cls":
        return math.exp(_log_normal_cdf(x - a) - _log_normal_cdf(x))
    if method == "central":
        return 2.0 * normal_cdf(-abs(x - a))
    if method == "alternative":
        return _alternative_p_value(x, a)
    root = math.sqrt((x - a) ** 2 - min(x, 0.0) ** 2)
    return normal_cdf(-root) + normal_cdf(measurement(-root, a) - a)


def _alternative_p_value(x: float, a: float) -> float:
    """The tail lies beyond x, and beyond the measurement of equal rank on the other side."""
    from scipy.optimize import brentq

    def distance(y: float) -> float:
        """Return how far the mean of the posterior lies above the measurement y."""
        return math.exp(-0.5 * y * y - 0.5 * math.log(math.tau) - _log_normal_cdf(y))

    def rank(y: float) -> float:
        return distance(y) ** 2 - (y - a) ** 2

    def slope(y: float) -> float:
        return a - y - distance(y) ** 2 * (y + distance(y))

    lowest = min(x, _LOWEST)
    if slope(lowest) <= 0.0:  # the ranks fall throughout
        return normal_cdf(a - x)
    peak = brentq(slope, lowest, a + 1.0)
    far = min(lowest, a - _FARTHEST) if x > peak else a + _FARTHEST
    other = far if rank(far) >= rank(x) else peak
    if rank(far) < rank(x) < rank(peak):
        other = brentq(lambda y: rank(y) - rank(x), *sorted([peak, far]))
    return normal_cdf(min(x, other) - a) + normal_cdf(a - max(x, other))


@functools.lru_cache(maxsize=256)
def expected_mean(method: str, x: float, alpha: float) -> float:
    """Return the upper limit on `a` for the measurement x, or NaN if its interval is empty."""
    from scipy.optimize import brentq

    def margin(a: float) -> float:
        return p_value(method, x, a) - alpha

    start = max(x, _LEAST_MEAN)
    return float(brentq(margin, start, _GREATEST_MEAN)) if margin(start) > 0.0 else math.nan
