"""Giunti's treatment: the probability of an outcome is averaged over the errors."""

from __future__ import annotations

import contextlib
import functools

import numpy as np

from ..inputs import Floats
from . import bin_curves
from .bins import Bins
from .cliffs import TooWide, cliff_nodes
from .copula import Copula
from .copula_sampler import CopulaSampler
from .curves import Grid, Samples, refine
from .listing import list_outcomes, may_be_few
from .plan import Plan
from .pool import Pool, Sampler


class Averaged:
    """A treatment for `construct`. The curve of an outcome is the product of those of its bins."""

    def __init__(self, bins: Bins) -> None:
        self.bins, self.blinded = bins.reduced(), bins.observed is None
        self.width = functools.cache(lambda mu: float(np.hypot(self.bins.width(mu), 0.5)))
        self.best = 0.0 if self.bins.observed is None else self._fit(self.bins.observed)

    def _fit(self, observed: Floats) -> float:
        """The highest peak among a sweep of strengths, closed in on by its slope."""
        from scipy.optimize import brentq

        def curve(strengths: Floats) -> Samples:
            return bin_curves.of_outcomes(self.bins, observed[None], strengths)

        # Beyond the events seen, in all and in every bin, the curve only falls.
        last = 2.0 * (observed.sum() + 1.0)
        while curve(np.array([last])).slopes.item() > 0.0:
            last *= 4.0
        strengths = np.r_[0.0, last * np.geomspace(1e-6, 1.0, 13)]
        values, slopes = (column[:, 0] for column in curve(strengths))
        top = int(values.argmax())
        k = top if slopes[top] > 0.0 else top - 1
        if k < 0 or not slopes[k] > 0.0 >= slopes[k + 1]:
            return float(strengths[top])
        ends = strengths[k : k + 2]
        return float(brentq(lambda mu: curve(np.array([mu])).slopes.item(), *ends, rtol=1e-10))

    def outcomes(self, plan: Plan, workers: int) -> Pool | Sampler:
        copula = Copula(self.bins)
        if self.bins.loadings.size == 0 and may_be_few(self.bins, plan):
            with contextlib.suppress(TooWide):
                grid, tolerance = self._grid(copula, plan, exact=True)
                if pool := list_outcomes(self.bins, copula, plan, grid, tolerance, workers):
                    return pool
        return CopulaSampler(copula, plan, self._grid(copula, plan, exact=False)[0], workers)

    def _grid(self, copula: Copula, plan: Plan, *, exact: bool) -> tuple[Grid, float]:
        """With the tolerance on the curves. Over a wide error, theirs average out."""
        cliffs = cliff_nodes(copula, plan, exact)
        tolerance = 2e-3 if not exact else 1e-4 if len(cliffs) > 50 else 2e-6
        bins, rng = self.bins, np.random.default_rng(0)
        probes = [copula.counts(rng, mu, 2) for mu in plan.strengths(1.5)]
        probes.append(np.array([np.ceil(bins.background), np.floor(0.5 * bins.background)]))
        if bins.observed is not None:
            probes.append(bins.observed[None])
            if len(cliffs):  # in a deficit, the counts below it matter however rare they are
                probes.append(np.floor(np.outer([0.7, 0.3, 0.0], bins.observed)))
        outcomes = np.vstack(probes)
        for_means = plan.options.method == "alternative"
        kinds = [bins]
        if for_means and bins.efficiency_error.any():
            kinds.append(bin_curves.without_efficiency(bins))

        def curves(strengths: Floats) -> Samples:
            each = (bin_curves.of_outcomes(kind, outcomes, strengths) for kind in kinds)
            return Samples(*map(np.hstack, zip(*each, strict=True)))

        # The curve of a bin bends where its signal starts to count beside its background.
        b, s = bins.background, bins.error
        bends = np.where(bins.is_gamma, b * b / (b + s * s), b + 0.5 * s) / bins.signal
        grid = plan.first_grid(float(min(bends.min(), 1e3 * plan.top)))
        grid = Grid(np.union1d(grid.nodes, cliffs), grid.shift)
        return refine(grid, curves, tolerance, for_means=for_means), tolerance
