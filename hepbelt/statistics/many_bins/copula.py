"""The true backgrounds and efficiencies of all bins, which a Gaussian copula ties together."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..inputs import Floats
from .bins import Bins

_REACH, _STEPS = 9, 48  # the standard normals that are tabulated, and the steps in one


def _quantiles(centre: Floats, width: Floats, is_gamma: Any) -> Floats:
    """Of a Gaussian cut at 0 or a gamma: a row for each, over the tabulated normals."""
    from scipy import special

    z = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 1) / _STEPS
    tail, lower = special.ndtr(-np.abs(z)), z < 0
    table = centre[:, None] + width[:, None] * z
    for i in np.flatnonzero((width > 0) & (is_gamma | (centre < 2 * _REACH * width))):
        ratio = centre[i] / width[i]
        if not is_gamma[i]:
            kept = tail * special.ndtr(ratio)
            levels = np.where(lower, kept + special.ndtr(-ratio), kept)
            table[i] = centre[i] + width[i] * np.where(lower, 1, -1) * special.ndtri(levels)
        elif ratio > 100.0:  # Wilson and Hilferty's cube
            table[i] = centre[i] * (1.0 - 1.0 / (9.0 * ratio**2) + z / (3.0 * ratio)) ** 3
        else:
            table[i, lower] = special.gammaincinv(ratio**2, tail[lower])
            table[i, ~lower] = special.gammainccinv(ratio**2, tail[~lower])
            table[i] *= width[i] / ratio
    return np.asarray(np.maximum(table, 0.0))


class Copula:
    """From standard normals to true backgrounds (kind 0) and efficiencies (kind 1)."""

    def __init__(self, bins: Bins) -> None:
        self.bins, ones = bins, np.ones(len(bins))
        self.has_efficiency = bool(bins.efficiency_error.any())
        self._tables = [
            _quantiles(bins.background, bins.error, bins.is_gamma),
            _quantiles(ones, bins.efficiency_error, ones < 0),
        ]
        self._steps = [np.diff(table, append=0.0) for table in self._tables]
        self._starts = np.arange(len(bins)) * self._tables[0].shape[1]

    def true(self, kind: int, z: Floats) -> tuple[Floats, Floats]:
        """The values at the normals `z`, whose last axis is the bins, and their derivatives."""
        position = np.maximum((z + _REACH) * _STEPS, 0.0)
        cell = np.minimum(position, 2 * _REACH * _STEPS - 1).astype(np.intp)
        position -= cell
        cell += self._starts
        step = self._steps[kind].take(cell)
        return self._tables[kind].take(cell) + position * step, step * _STEPS

    def means(self, mu: float, z: Floats) -> Floats:
        """`z` ends in the axes kind and bin."""
        efficiency = self.true(1, z[..., 1, :])[0] if self.has_efficiency else 1.0
        return self.true(0, z[..., 0, :])[0] + mu * self.bins.signal * efficiency + TRACE

    def useful_range(self, mu: float, deepest: float) -> float:
        """The range of strengths over which an outcome that is drawn at `mu` keeps its weight.

        The normals make up for the signal at one rate. Where a density is skewed or cut, they make
        up for too much on one side of it, and for too little on the other. That counts down
        to the normal `deepest`.
        """
        bins = self.bins
        drift = bins.offsets(*bins.response(mu, bins.best_weights(mu)))
        z = np.array([0.0, deepest, -2.0, -1.0, 1.0, 2.0])[:, None] + np.zeros(len(bins))
        (b, b_slope), (e, e_slope) = self.true(0, z), self.true(1, z)
        misses = np.square((b_slope - b_slope[0]) * drift[0])
        misses += np.square(bins.signal * (e - e[0] - mu * (e_slope - e_slope[0]) * drift[1]))
        information = (misses / (b + mu * bins.signal * e + 1.0)).mean(axis=0).sum()
        return float(np.hypot((bins.best_width(mu) ** -2 + information) ** -0.5, 0.5))

    def normals(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """Those of the shared sources and of the own errors."""
        own = np.zeros((size, 2, len(self.bins)))
        kinds = 1 + self.has_efficiency
        own[:, :kinds] = rng.standard_normal((size, kinds, len(self.bins)))
        return rng.standard_normal((size, self.bins.loadings.shape[2])), own

    def counts(self, rng: np.random.Generator, mu: float, size: int) -> Floats:
        z = self.bins.offsets(*self.normals(rng, size))
        return rng.poisson(self.means(mu, z)).astype(np.float64)

    def count_range(self, low: float, high: float, sigmas: float) -> tuple[Floats, Floats]:
        """Counts beyond which each bin has next to no probability, between two strengths."""
        z = np.full((2, len(self.bins)), sigmas)
        least, most = self.means(low, -z), self.means(high, z)
        spread = sigmas * np.sqrt(most) + sigmas**2 / 3.0 / np.maximum(-0.5 * np.log(most), 1.0)
        return np.maximum(np.floor(least - sigmas * np.sqrt(least)), 0.0), np.ceil(most + spread)
