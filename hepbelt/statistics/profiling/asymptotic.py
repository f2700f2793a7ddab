"""The formulas of Cowan, Cranmer, Gross and Vitells (arXiv:1007.1727) in place of toys.

At each strength the search counts as one Gaussian measurement of unit width, whose mean `a` cannot
be negative. The Asimov data of the background-only fit give `a`, and the observed likelihood ratio
gives the measurement `x`. See docs/algorithms.md, "Asymptotic limits".
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from ...kernels.one_bin.tasks import BAND_SIGMAS
from ..construction.solution import Solution
from ..fitting.profile import Profile
from ..inputs import Floats
from ..one_bin.background_only import DEFICIT
from ..options import Options
from .gaussian import expected_mean, measurement, normal_cdf, p_value
from .ladder import JUST_ABOVE_ZERO, Ladder, settle
from .treatment import Profiled

_LEAST_DROP = 1e-14  # of the Asimov log-likelihood, so that nothing is divided by 0
_CURVE_POINTS = 25
_CURVE_REACH = 1.25  # The curve reaches so many times as far as the greatest finite limit.


class Asymptotic:
    def __init__(self, treatment: Profiled, options: Options) -> None:
        self._treatment, self._options, self._alpha = treatment, options, 1.0 - options.cl
        self._observed, self._scale = treatment.observed, treatment.scale
        self._small = JUST_ABOVE_ZERO * self._scale
        self._peak = self._observed.interpolated(treatment.best).value
        data = treatment.model.asimov(self._observed.at(0.0).point[:, None])[:, 0]
        self.asimov = Profile(treatment.model, data, "the Asimov data", self._scale, self._observed)
        self._ladder = Ladder(self.asimov, self._scale)

    def _mean(self, mu: float) -> float:
        drop = self.asimov.at(0.0).value - self.asimov.interpolated(mu).value
        return math.sqrt(2.0 * max(drop, _LEAST_DROP))

    def _observed_p_value(self, mu: float) -> float:
        root = math.sqrt(2.0 * max(self._peak - self._observed.interpolated(mu).value, 0.0))
        root, a = math.copysign(root, self._treatment.best - mu), self._mean(mu)
        if self._treatment.has_floating_peak and self._treatment.best > 0.0:
            # In the Asimov data such a peak hides where it shows least. The data say where it is.
            a = max(a, self._significance - root)
        return p_value(self._options.method, measurement(root, a), a)

    @property
    def _significance(self) -> float:
        return math.sqrt(2.0 * max(self._peak - self._observed.at(0.0).value, 0.0))

    def _margin(self, mu: float) -> float:
        return self._observed_p_value(mu) - self._alpha

    def _last_accepted(self, margin: Callable[[float], float], start: float) -> float:
        """Return where the margin last falls to 0, or the range ends. NaN if it is never above."""
        from scipy.optimize import brentq

        top = self._ladder.top
        strengths = [start, *(mu for mu in self.asimov.strengths if start < mu <= top)]
        for k in reversed(range(len(strengths))):
            if margin(strengths[k]) > 0.0:
                if k == len(strengths) - 1:
                    return self._treatment.domain.high
                return float(brentq(margin, *strengths[k : k + 2]))
        return math.nan

    @functools.cached_property
    def upper(self) -> float:
        def is_accepted(mu: float) -> bool:
            self._observed.fit([mu])
            return (
                mu <= max(self._treatment.best, self._treatment.last_peak) or self._margin(mu) > 0.0
            )

        self._ladder.climb(is_accepted)
        self.asimov.fit(mu for mu, _ in self._treatment.favoured if mu <= self._ladder.top)
        start = max(self._treatment.best, self._small)
        profiles = [self._observed, self.asimov]
        return settle(lambda: [self._last_accepted(self._margin, start)], profiles, self._scale)[0]

    def _lower(self) -> float:
        from scipy.optimize import brentq

        best, small = self._treatment.best, self._small
        if self._options.one_sided or best <= small or self._margin(small) > 0.0:
            return 0.0
        profiles = [self._observed, self.asimov]
        return settle(lambda: [brentq(self._margin, small, best)], profiles, self._scale)[0]

    def bands(self, sigmas: tuple[float, ...] = BAND_SIGMAS) -> Floats:
        """Return the upper limits of measurements that lie so many widths above no signal."""
        means = [expected_mean(self._options.method, x, self._alpha) for x in sigmas]
        self._ladder.climb(lambda mu: any(self._mean(mu) < wanted for wanted in means))

        def limit(wanted: float) -> float:
            return self._last_accepted(lambda mu: wanted - self._mean(mu), 0.0)

        return np.array(settle(lambda: list(map(limit, means)), [self.asimov], self._scale))

    def _curve(self, limits: list[float]) -> Floats:
        farthest = max((limit for limit in limits if limit < math.inf), default=self._ladder.top)
        last = min(_CURVE_REACH * farthest, self._treatment.domain.high)
        strengths = np.linspace(self._small, last, _CURVE_POINTS).tolist()
        self.asimov.fit(strengths)
        means = list(map(self._mean, strengths))
        expected = [[p_value(self._options.method, x, a) for a in means] for x in BAND_SIGMAS]
        observed = [math.nan] * len(strengths)
        if not self._treatment.blinded:
            self._observed.fit(strengths)
            observed = list(map(self._observed_p_value, strengths))
        return np.array([strengths, observed, *expected])

    def solve(self) -> Solution:
        """With no excess the significance is 0, as these formulas have it."""
        upper = math.nan if self._treatment.blinded else self.upper
        bands = self.bands()
        curve = self._curve([upper, *bands])
        solution = Solution(bands, curve, retried_fits=self.asimov.retried)
        if self._treatment.blinded:
            return solution
        at_zero, z = self._observed.at(0.0).value, self._significance
        # For a small strength, the rise of the log-likelihood is x times a.
        x = (self._observed.at(self._small).value - at_zero) / self._mean(self._small)
        return dataclasses.replace(
            solution,
            lower=math.nan if math.isnan(upper) else self._lower(),
            upper=upper,
            best=self._treatment.best,
            lower_error=0.0,
            upper_error=0.0,
            p_value=normal_cdf(-z),
            significance=z,
            significance_error=0.0,
            is_deficit=normal_cdf(x) < DEFICIT,
        )
