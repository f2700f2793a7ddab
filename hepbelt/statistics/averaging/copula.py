"""The true backgrounds and efficiencies of all bins, which a Gaussian copula ties together.

Each is the quantile of its own density at a standard normal, its pull. Shared sources correlate
the pulls. See docs/algorithms.md, "Averaged toys".
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..inputs import Floats, Marks
from .bins import BACKGROUND, EFFICIENCY, Bins, Normals

_REACH = 9  # the greatest pull for which quantiles are tabulated
_STEPS = 48  # in that table, for each unit of the pull
# A gamma whose mean is over so many widths is Wilson and Hilferty's cube of a Gaussian, to 1e-6.
_NEARLY_GAUSSIAN = 100.0


class CountRange(NamedTuple):
    low: Floats
    high: Floats


def _quantiles(centre: Floats, width: Floats, is_gamma: Marks) -> Floats:
    """Return those of a Gaussian cut at 0 or of a gamma: a row for each, over the pulls."""
    from scipy import special

    z = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 1) / _STEPS
    tail, is_below = special.ndtr(-np.abs(z)), z < 0
    table = centre[:, None] + width[:, None] * z
    for i in np.flatnonzero((width > 0) & (is_gamma | (centre < 2 * _REACH * width))):
        ratio = centre[i] / width[i]
        if not is_gamma[i]:
            kept = tail * special.ndtr(ratio)
            levels = np.where(is_below, kept + special.ndtr(-ratio), kept)
            table[i] = centre[i] + width[i] * np.where(is_below, 1, -1) * special.ndtri(levels)
        elif ratio > _NEARLY_GAUSSIAN:
            spread = 1.0 / (3.0 * ratio)
            table[i] = centre[i] * (1.0 - spread * spread + spread * z) ** 3
        else:
            table[i, is_below] = special.gammaincinv(ratio**2, tail[is_below])
            table[i, ~is_below] = special.gammainccinv(ratio**2, tail[~is_below])
            table[i] *= width[i] / ratio
    return np.asarray(np.maximum(table, 0.0))


class Copula:
    """Arrays of pulls end in the axes kind and bin."""

    def __init__(self, bins: Bins) -> None:
        self.bins, ones = bins, np.ones(len(bins))
        self.has_efficiency_error = bool(bins.efficiency_error.any())
        self._tables = {BACKGROUND: _quantiles(bins.background, bins.error, bins.is_gamma)}
        if self.has_efficiency_error:
            self._tables[EFFICIENCY] = _quantiles(ones, bins.efficiency_error, ones < 0)
        self._starts = np.arange(len(bins)) * (2 * _REACH * _STEPS + 1)

    def _true(self, kind: int, pulls: Floats) -> Floats:
        position = np.maximum((pulls[..., kind, :] + _REACH) * _STEPS, 0.0)
        cell = np.minimum(position, 2 * _REACH * _STEPS - 1).astype(np.intp)
        position -= cell
        cell += self._starts
        below, above = self._tables[kind].take(cell), self._tables[kind].take(cell + 1)
        return np.asarray(below + position * (above - below))

    def true_values(self, pulls: Floats) -> tuple[Floats, Any]:
        """Return the backgrounds, which are never quite 0, and the efficiencies."""
        efficiency = self._true(EFFICIENCY, pulls) if self.has_efficiency_error else 1.0
        return self._true(BACKGROUND, pulls) + TRACE, efficiency

    def means(self, mu: float, pulls: Floats) -> Floats:
        """Return the mean count of each bin."""
        background, efficiency = self.true_values(pulls)
        return np.asarray(background + mu * self.bins.signal * efficiency)

    def means_at(self, mu: float, pull: float) -> Floats:
        """Return the means if all true values have this one pull."""
        return self.means(mu, np.full((2, len(self.bins)), pull))

    def slopes(self, mu: float, pulls: Floats) -> Floats:
        """Return the derivatives of the means by the pulls."""
        steps = np.eye(2)[..., None] / _STEPS
        return (self.means(mu, pulls + steps) - self.means(mu, pulls - steps)) * (0.5 * _STEPS)

    def normals(self, rng: np.random.Generator, toys: int) -> Normals:
        independent, kinds = np.zeros((toys, 2, len(self.bins))), len(self._tables)
        independent[:, :kinds] = rng.standard_normal((toys, kinds, len(self.bins)))
        return Normals(rng.standard_normal((toys, self.bins.loadings.shape[2])), independent)

    def counts(self, rng: np.random.Generator, mu: float, toys: int) -> Floats:
        pulls = self.bins.pulls(self.normals(rng, toys))
        return rng.poisson(self.means(mu, pulls)).astype(np.float64)

    def count_range(self, low: float, high: float, sigmas: float) -> CountRange:
        """Return the counts within so many standard deviations, from one strength to another."""
        least, most = self.means_at(low, -sigmas), self.means_at(high, sigmas)
        # Poisson's upper tail is longer than a Gaussian's, though less so for a tiny mean.
        skew = sigmas**2 / 3.0 / np.maximum(-0.5 * np.log(most), 1.0)
        return CountRange(
            np.maximum(np.floor(least - sigmas * np.sqrt(least)), 0.0),
            np.ceil(most + sigmas * np.sqrt(most) + skew),
        )
