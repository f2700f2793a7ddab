"""The components of the mixture that `CopulaSampler` draws from."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..inputs import Floats
from .copula import Copula
from .plan import Plan


class Component(NamedTuple):
    """The normals are drawn around `centre`. The means are those at `mu` and at the normals less
    `offset`, times `factor`. `drift` and `offset_drift` are the derivatives by mu."""

    mu: float
    centre: tuple[Floats, Floats]
    offset: Floats
    factor: Any = None
    drift: tuple[Floats, Floats] | None = None
    offset_drift: Floats | None = None


class Mixture:
    def __init__(self, copula: Copula, plan: Plan) -> None:
        self._copula, self._bins, self._plan = copula, copula.bins, plan
        self.sigmas_to_observed = functools.cache(self._sigmas_to_observed)

    def along(self, nodes: Floats) -> list[Component]:
        bins, components = self._bins, list[Component]()
        for mu in nodes:
            drift = bins.response(mu, bins.best_weights(mu))
            centre = 0.0 * drift[0], 0.0 * drift[1]
            if components and (last := components[-1]).drift:
                half = 0.5 * (mu - last.mu)
                a, b = (last.centre[k] + half * (drift[k] + last.drift[k]) for k in (0, 1))
                centre = a, b
            offsets = bins.offsets(*centre), None, drift, bins.offsets(*drift)
            components.append(Component(mu, centre, *offsets))
        return components

    def tilts(self) -> list[tuple[Component, float]]:
        """No signal, and the backgrounds pushed to a deficit or to the data, with their shares."""
        towards = self.towards_observed(0.0, 2.0)
        shares = [0.3 if own.factor.min() < 1.0 else 0.12 for own in towards]
        return [(self.tilted(0.0, -1.3), 0.12), *zip(towards, shares, strict=True)]

    def _direction(self, mu: float) -> tuple[Floats, float]:
        """The weights of a sum of the counts that shows a signal, and its standard deviation."""
        bins, plan = self._bins, self._plan
        weights = np.log1p(max(plan.best, plan.width(0.0)) * bins.signal / bins.variance(mu))
        return weights, float(np.sqrt((weights * bins.covariance_times(mu, weights)).sum()))

    def tilted(self, mu: float, sigmas: float, direction: Any = None) -> Component:
        weights, spread = direction or self._direction(mu)
        bins, tilt = self._bins, sigmas / spread * weights
        factor, centre = np.exp(np.clip(tilt, -30.0, 20.0)), bins.response(mu, tilt)
        # Deep in a deficit, a wide background moves less with its normal than it does in the bulk.
        if sigmas < -2.5 and bins.is_wide.any():
            centre = bins.response(mu, 0.0 * tilt)
            for step in range(30):
                slope = self._copula.true(0, bins.offsets(*centre)[0])[1]
                ratio = np.divide(slope, bins.error, out=np.ones(len(bins)), where=bins.is_wide)
                aim = bins.response(mu, (factor - 1.0) * ratio)
                gap = aim[0] - centre[0], aim[1] - centre[1]
                length = math.hypot(*(np.sqrt(np.square(own).sum()) for own in gap))
                part = min(0.5, 2.0 * 0.85**step / (length + 1e-300))
                centre = centre[0] + part * gap[0], centre[1] + part * gap[1]
        return Component(mu, centre, np.zeros((2, len(bins))), factor)

    def towards_observed(self, mu: float, least: float) -> list[Component]:
        """The tilt that makes the observed outcome typical, if it is of over `least` sigmas."""
        sigmas = self.sigmas_to_observed(mu)
        return [self.tilted(mu, sigmas)] if abs(sigmas) > least else []

    def _sigmas_to_observed(self, mu: float) -> float:
        bins, direction = self._bins, self._direction(mu)
        if bins.observed is None:
            return 0.0
        weights = direction[0]
        seen, low, high = (weights * bins.observed).sum() + 0.3 * weights.max(), -400.0, 400.0
        for _ in range(24):
            own = self.tilted(mu, middle := 0.5 * (low + high), direction)
            means = self._copula.means(mu, bins.offsets(*own.centre)) * own.factor
            low, high = (middle, high) if (weights * means).sum() < seen else (low, middle)
        return low
