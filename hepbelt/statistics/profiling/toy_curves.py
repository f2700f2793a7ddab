"""Fits toys along the strength, which gives each its profile likelihood curve.

See docs/algorithms.md, "Profiled toys".
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..construction.grid import Samples
from ..inputs import Floats
from ..likelihood.global_minimum import Fits, deepest, keep_deeper
from ..likelihood.minimiser import Problem
from ..likelihood.profile import Fit, Profile


class FittedCurves(NamedTuple):
    """With the number of fits that were tried again, and the toys for which one failed."""

    samples: Samples
    retried: int
    failed: Any


class CurveFitter:
    """Leads toys along the fits of the observed data, from one of the `strengths` to the next.

    A curve that has fallen `depths[k]` below its peak before the strength k is not fitted there,
    but goes on in a straight line.
    """

    def __init__(
        self, profile: Profile, strengths: Floats, tolerance: float, depths: Any = np.inf
    ) -> None:
        self._strengths, self._depths = strengths, depths + np.zeros(len(strengths))
        self._path = profile.points(strengths)
        self._problems = [
            Problem(profile.model, profile.information(point), tolerance) for point in self._path.T
        ]
        self._detours = [self._detours_of(profile.at(mu)) for mu in strengths]

    def _detours_of(self, fit: Fit) -> list[Floats]:
        """Return the ways to the data's other minima, but for those that `deepest` finds itself."""
        model, detours = self._problems[0].model, []
        for rival in fit.rivals:
            detour = rival.point - fit.point
            farthest = np.abs(detour * model.is_curved).argmax()
            if not rival.point[farthest] * fit.point[farthest] < 0.0:
                detours.append(detour)
        return detours

    @np.errstate(invalid="ignore")  # a fit that fails can be infinite
    def curves(self, data: Floats) -> FittedCurves:
        """Return a curve for each column of `data`."""
        toys, retried = data.shape[1], 0
        values, slopes = np.zeros((2, len(self._strengths), toys))
        failed = np.zeros(toys, bool)
        fitted, deviations = np.arange(toys), np.zeros((len(self._path), toys))
        for k in range(len(self._strengths)):
            if k > 0:
                step = self._strengths[k] - self._strengths[k - 1]
                values[k], slopes[k] = values[k - 1] + step * slopes[k - 1], slopes[k - 1]
                depth = values[:k].max(axis=0) - values[k - 1]
                fitted = np.flatnonzero((slopes[k] >= 0.0) | (depth < self._depths[k]))
            if len(fitted):
                fits = self._fit(k, deviations[:, fitted], data[:, fitted])
                values[k, fitted], slopes[k, fitted] = -fits.minima.value, -fits.minima.slope
                deviations[:, fitted] = fits.minima.point - self._path[:, k, None]
                failed[fitted] |= ~fits.minima.converged
                retried += int(fits.retried.sum())
        is_broken = ~np.isfinite(values + slopes).all(axis=0)
        values[:, is_broken] = slopes[:, is_broken] = 0.0
        return FittedCurves(Samples(values, slopes), retried, failed | is_broken)

    def _fit(self, k: int, deviations: Floats, data: Floats) -> Fits:
        """Each toy starts as far from the observed fit as it ended at the strength before."""
        problem = self._problems[k]
        fits = deepest(problem, self._path[:, k, None] + np.nan_to_num(deviations), data)
        for detour in self._detours[k]:
            others = deepest(problem, fits.minima.point + detour[:, None], data)
            keep_deeper(problem, fits.minima, np.arange(data.shape[1]), others.minima)
        return fits
