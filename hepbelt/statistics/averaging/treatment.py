"""Limits with averaged errors: from a list of all outcomes if they are few, and else from toys.

The curve of an outcome is the product of those of its bins, each averaged over its own errors.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ..construction.grid import Samples
from ..construction.plan import Domain, Favoured, Plan
from ..construction.solution import Solution
from ..construction.stopping import sample
from ..drawing import Drawing
from ..inputs import Floats
from ..listing.limits import listed_solution
from ..listing.outcomes import list_outcomes
from . import bin_curves
from .bins import Bins
from .copula import Copula
from .toys import AveragedSampler

# The best fit is bracketed among these parts of a strength at which the likelihood falls.
_PARTS = np.r_[0.0, np.geomspace(1e-6, 1.0, 13)]
_BEST_FIT_TOLERANCE = 1e-10


class Averaged:
    """A `Treatment`."""

    domain = Domain()
    favoured: Sequence[Favoured] = ()

    def __init__(self, bins: Bins) -> None:
        self.bins = bins.reduced()
        self._width = functools.cache(self.bins.width)
        self.best = 0.0 if self.bins.observed is None else self._best_fit(self.bins.observed)

    def width(self, mu: float) -> float:
        """Half an event is added in quadrature, since counts come in whole events."""
        return float(np.hypot(self._width(mu), 0.5))

    def has_levelled_off(self, mu: float) -> bool:
        """An efficiency is never exactly 0, so the likelihood keeps falling."""
        return False

    def _best_fit(self, observed: Floats) -> float:
        from scipy.optimize import brentq

        def curve(strengths: Floats) -> Samples:
            return bin_curves.of_outcomes(self.bins, observed[None], strengths)

        def slope(mu: float) -> float:
            return float(curve(np.array([mu])).slopes.item())

        last = 2.0 * (observed.sum() + 1.0)
        while slope(last) > 0.0:
            last *= 4.0
        strengths = last * _PARTS
        values, slopes = (column[:, 0] for column in curve(strengths))
        highest = int(values.argmax())
        k = highest if slopes[highest] > 0.0 else highest - 1
        if k < 0 or not slopes[k] > 0.0 >= slopes[k + 1]:
            return float(strengths[highest])
        return float(brentq(slope, *strengths[k : k + 2], rtol=_BEST_FIT_TOLERANCE))

    def solve(self, plan: Plan, precision: float, drawing: Drawing) -> Solution:
        copula, exact = Copula(self.bins), dataclasses.replace(plan, is_exact=True)
        if (listed := list_outcomes(copula, exact, drawing.workers)) is not None:
            return listed_solution(listed, exact, blinded=self.bins.observed is None)
        return sample(AveragedSampler(copula, plan, precision, drawing), precision).solution
