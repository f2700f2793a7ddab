"""The test statistic by which each method orders outcomes. See docs/algorithms.md, "Ordering"."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Floats
from .curves import Curves, Summary
from .grid import side_by_side
from .plan import Domain


@dataclasses.dataclass(frozen=True, eq=False)
class Outcomes:
    """Outcomes, listed or drawn, as far as their order goes: by their likelihood curves."""

    curves: Curves
    summary: Summary

    def __len__(self) -> int:
        return len(self.summary.best)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.curves.samples, *self.summary))


def joined(parts: Sequence[Outcomes]) -> Outcomes:
    if len(parts) == 1:
        return parts[0]
    samples = side_by_side([part.curves.samples for part in parts])
    fields = zip(*(part.summary for part in parts), strict=True)
    return Outcomes(Curves(parts[0].curves.grid, samples), Summary(*map(np.concatenate, fields)))


class Ordering(NamedTuple):
    """Statistics within `tolerance` are tied. `scale` is roughly the error on the strength."""

    method: str
    tolerance: float
    scale: float
    domain: Domain = Domain()

    @property
    def is_signed(self) -> bool:
        """Whether too few events and too many lie at opposite ends of the order."""
        return self.method not in ("unified", "alternative")

    def statistic(self, outcomes: Outcomes, mu: float, values: Floats | None = None) -> Floats:
        """Return a number for each outcome: the lower it is, the more it speaks against mu.

        `values` are the curves at mu, if the caller has them already.
        """
        if self.is_signed and mu == self.domain.null:
            return self.excess(outcomes)
        values = outcomes.curves.at(mu) if values is None else values
        return self.of_value(values, outcomes.summary, mu)

    def of_value(self, values: Floats, summary: Summary, mu: Floats | float) -> Floats:
        """Return the statistics of outcomes whose log-likelihoods at mu are these."""
        if self.is_signed:  # half the square of r, with its sign
            return np.copysign(summary.peak - values, summary.best - mu)
        return values - summary.reference

    def excess(self, outcomes: Outcomes) -> Floats:
        """Return ln(L(mu_best) / L(0)). Outcomes that fit 0 best go by their slope, below 0."""
        return self.excess_of_value(outcomes.curves.at(self.domain.null), outcomes.summary)

    def excess_of_value(self, values: Floats, summary: Summary) -> Floats:
        is_at_bound = (summary.best <= self.domain.null) & self.domain.is_one_sided
        slopes = np.minimum(summary.slope, 0.0) * self.scale
        return np.where(is_at_bound, slopes, summary.peak - values)
