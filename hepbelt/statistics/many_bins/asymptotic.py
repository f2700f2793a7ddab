"""The formulas of Cowan, Cranmer, Gross and Vitells (arXiv:1007.1727) in place of outcomes.

At each strength the search counts as one Gaussian measurement of unit width, whose mean `a` cannot
be negative. The Asimov data of the background-only fit give `a`, and the observed likelihood ratio
gives the measurement `x`.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...kernels.tasks import BAND_SIGMAS
from ..background_only import DEFICIT
from ..likelihood.fitting import Profile
from ..options import Options
from .construction import Solution
from .profiled import Profiled


def _log_phi(x: float) -> float:
    from scipy.special import log_ndtr

    return float(log_ndtr(x))


def _phi(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, low, high, rtol=1e-7, xtol=1e-14))


def _measurement(root: float, a: float) -> float:
    """The x at which the signed root of the likelihood ratio is `root`."""
    return root + a if root >= -a else (a * a - root * root) / (2.0 * a)


def _alternative_p_value(x: float, a: float) -> float:
    def distance(x: float) -> float:
        """From x to the mean of its posterior."""
        return math.exp(-0.5 * x * x - 0.5 * math.log(2.0 * math.pi) - _log_phi(x))

    def rank(x: float) -> float:
        return distance(x) ** 2 - (x - a) ** 2

    def slope(x: float) -> float:
        return a - x - distance(x) ** 2 * (x + distance(x))

    floor = min(x, -12.0)
    if slope(floor) <= 0.0:  # the ranks fall throughout
        return _phi(a - x)
    peak = _root(slope, floor, a + 1.0)
    far = min(floor, a - 40.0) if x > peak else a + 40.0
    other = far if rank(far) >= rank(x) else peak
    if rank(far) < rank(x) < rank(peak):
        other = _root(lambda y: rank(y) - rank(x), *sorted([peak, far]))
    return _phi(min(x, other) - a) + _phi(a - max(x, other))


def p_value(method: str, x: float, a: float) -> float:
    if method == "upper":
        return _phi(x - a)
    if method == "cls":
        return math.exp(_log_phi(x - a) - _log_phi(x))
    if method == "central":
        return 2.0 * _phi(-abs(x - a))
    if method == "alternative":
        return _alternative_p_value(x, a)
    root = math.sqrt((x - a) ** 2 - min(x, 0.0) ** 2)
    return _phi(-root) + _phi(_measurement(-root, a) - a)


class Asymptotic:
    def __init__(self, treatment: Profiled, options: Options) -> None:
        self._treatment, self._options, self._alpha = treatment, options, 1.0 - options.cl
        self._observed, self._width = treatment.observed, treatment.width(0.0)
        data = treatment.model.asimov(self._observed.at(0.0).point)
        self._asimov = Profile(treatment.model, data, "the Asimov data")
        self._peak = self._observed.at(treatment.best).value

    def _mean(self, mu: float) -> float:
        return math.sqrt(2.0 * max(self._asimov.at(0.0).value - self._asimov.at(mu).value, 1e-14))

    def observed_p_value(self, mu: float) -> float:
        root = math.sqrt(2.0 * max(self._peak - self._observed.at(mu).value, 0.0))
        a = self._mean(mu)
        x = _measurement(math.copysign(root, self._treatment.best - mu), a)
        return p_value(self._options.method, x, a)

    def _crossing(self, margin: Callable[[float], float], start: float) -> float:
        """The first strength above `start` where the margin falls to 0. NaN if it is no higher."""
        low, step = start, self._treatment.width(start)
        if not margin(low) > 0.0:
            return math.nan
        while margin(low + step) > 0.0:
            low, step = low + step, 1.6 * step
            if low > 1e12:
                raise ValueError(
                    f"there is no upper limit ({self._options.describe()}): the nuisance "
                    "parameters can make up for any signal"
                )
        return _root(margin, low, low + step)

    def upper(self) -> float:
        start = max(self._treatment.best, 1e-3 * self._width)
        return self._crossing(lambda mu: self.observed_p_value(mu) - self._alpha, start)

    def _lower(self) -> float:
        best, small = self._treatment.best, 1e-3 * self._width
        if self._options.one_sided or best <= small or self.observed_p_value(small) > self._alpha:
            return 0.0
        return _root(lambda mu: self.observed_p_value(mu) - self._alpha, small, best)

    def _expected(self, sigmas: float) -> float:
        def margin(a: float) -> float:
            return p_value(self._options.method, sigmas, a) - self._alpha

        if not margin(start := max(sigmas, 1e-6)) > 0.0:
            return math.nan
        wanted = _root(margin, start, 30.0)
        return self._crossing(lambda mu: wanted - self._mean(mu), 0.0)

    def solve(self) -> Solution:
        """With no excess the significance is 0, as these formulas have it."""
        bands, blinded = np.array(list(map(self._expected, BAND_SIGMAS))), self._treatment.blinded
        upper = math.nan if blinded else self.upper()
        lower = math.nan if math.isnan(upper) else self._lower()
        strengths = np.linspace(1e-3 * self._width, 1.25 * np.nanmax([upper, bands[-1]]), 25)
        method, means = self._options.method, list(map(self._mean, strengths))
        observed = [math.nan if blinded else self.observed_p_value(mu) for mu in strengths]
        expected = [[p_value(method, sigmas, a) for a in means] for sigmas in BAND_SIGMAS]
        z = math.sqrt(2.0 * max(self._peak - self._observed.at(0.0).value, 0.0))
        best, z = (math.nan, math.nan) if blinded else (self._treatment.best, z)
        small = strengths[0]
        rise = self._observed.at(small).value - self._observed.at(0.0).value
        return Solution(
            *(lower, upper, best, bands, _phi(-z), z, np.vstack([strengths, observed, expected])),
            is_deficit=not blinded and _phi(rise / self._mean(small)) < DEFICIT,
            lower_error=0.0 * best,
            upper_error=0.0 * best,
            retried_fits=self._asimov.retried,
        )
