"""The bins of a search as the averaged treatment sees them, and their Gaussian approximation."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..inputs import Floats


@dataclasses.dataclass(frozen=True)
class Bins:
    """`loadings[0]` and `loadings[1]` are for the backgrounds and the efficiencies.

    Each has a row for a bin and a column for a shared source: its signed part of the bin's error.
    What the squares of a row leave of 1 is the bin's own.
    """

    observed: Floats | None
    background: Floats
    error: Floats
    is_gamma: Any
    signal: Floats
    efficiency_error: Floats
    loadings: Floats

    def __len__(self) -> int:
        return len(self.signal)

    def take(self, chosen: Any) -> Bins:
        arrays = self.background, self.error, self.is_gamma, self.signal, self.efficiency_error
        observed = None if self.observed is None else self.observed[chosen]
        b, s, gamma, signal, e = (array[chosen] for array in arrays)
        return Bins(observed, b, s, gamma, signal, e, self.loadings[:, chosen])

    def reduced(self) -> Bins:
        """The same construction on fewer bins and sources, in an order of their own.

        A bin without signal changes no rank. Bins without errors and with one ratio of signal to
        background act as their sum. A source that moves one number only is that number's own error.
        """
        bins = self.take(self.signal > 0.0)
        ratio = _rounded(bins.background / bins.signal * bins.signal.max())
        seen = np.zeros(len(bins)) if bins.observed is None else bins.observed
        plain = (bins.error == 0.0) & (bins.efficiency_error == 0.0)
        order = np.lexsort((seen, bins.efficiency_error, bins.error, bins.background, ratio, plain))
        bins, ratio, plain = bins.take(order), ratio[order], plain[order]
        starts = np.flatnonzero(np.r_[True, ~(plain[1:] & plain[:-1] & (np.diff(ratio) == 0))])
        b, signal, seen = (
            np.add.reduceat(a, starts) for a in (bins.background, bins.signal, seen[order])
        )
        bins = bins.take(starts)
        loadings = bins.loadings * (np.array([bins.error, bins.efficiency_error]) > 0)[..., None]
        return dataclasses.replace(
            bins,
            observed=None if bins.observed is None else seen,
            background=np.where(bins.error > 0.0, b, np.maximum(b, TRACE)),
            signal=signal / signal.sum(),
            loadings=loadings[:, :, np.count_nonzero(loadings, axis=(0, 1)) > 1],
        )

    @functools.cached_property
    def own(self) -> Floats:
        """The part of each error that no other bin shares."""
        return np.asarray(np.sqrt(np.maximum(1.0 - np.square(self.loadings).sum(axis=2), 0.0)))

    @functools.cached_property
    def is_wide(self) -> Any:
        """Where the background's error is well above Poisson's."""
        return self.error > 1.5 * np.sqrt(self.background + 1.0)

    def spreads(self, mu: float) -> Floats:
        """The errors on the background and on the signal, in events."""
        return np.array([self.error, mu * self.signal * self.efficiency_error])

    def poisson_variance(self, mu: float) -> Floats:
        """Its floor keeps a bin with next to nothing in it from taking all the weight."""
        mean = np.maximum(self.background, 0.5 * self.error * ~self.is_gamma) + mu * self.signal
        return np.asarray(mean + 0.1 * self.signal / self.signal.sum() + 1e-9)

    def variance(self, mu: float) -> Floats:
        return np.asarray(self.poisson_variance(mu) + np.square(self.spreads(mu)).sum(axis=0))

    def response(self, mu: float, weights: Floats) -> tuple[Floats, Floats]:
        """How a weighted sum of the counts moves with each source, and with each own error."""
        moved = self.spreads(mu) * weights
        return np.einsum("kb,kbs", moved, self.loadings), moved * self.own

    def offsets(self, shared: Floats, own: Floats) -> Floats:
        """The standard normals of the backgrounds and efficiencies, from those of the sources."""
        return np.asarray(np.einsum("kbs,...s->...kb", self.loadings, shared) + self.own * own)

    def covariance_times(self, mu: float, weights: Floats) -> Floats:
        errors = self.spreads(mu) * self.offsets(*self.response(mu, weights))
        return np.asarray(self.poisson_variance(mu) * weights + errors.sum(axis=0))

    def width(self, mu: float) -> float:
        """Of the best fit, whose ranks know nothing of shared errors."""
        weights = self.signal / self.variance(mu)
        spread = np.sqrt((weights * self.covariance_times(mu, weights)).sum())
        return float(spread / (weights * self.signal).sum())

    def best_weights(self, mu: float) -> Floats:
        """The covariance's inverse times the signal, by conjugate gradients."""
        scale = 1.0 / self.variance(mu)
        weights, residual = np.zeros(len(self)), self.signal.copy()
        direction = scale * residual
        first = size = (residual * direction).sum()
        for _ in range(500):
            image = self.covariance_times(mu, direction)
            step = size / (direction * image).sum()
            weights, residual = weights + step * direction, residual - step * image
            size, before = (residual * scale * residual).sum(), size
            if size < 1e-12 * first:
                break
            direction = scale * residual + size / before * direction
        return weights

    def best_width(self, mu: float) -> float:
        """Of the best estimate there can be, which uses the data to constrain shared errors."""
        return float((self.best_weights(mu) * self.signal).sum() ** -0.5)


def _rounded(values: Floats) -> Floats:
    """To 40 bits, so that ratios which differ only by rounding are equal."""
    mantissa, exponent = np.frexp(values * 1.0123456789)  # so that round numbers are on no edge
    return np.asarray(np.ldexp(np.round(mantissa * 2.0**40), exponent))
