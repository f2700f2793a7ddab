"""The bins of a search as the averaged treatment sees them, and their Gaussian approximation."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..inputs import Floats, Indices, Marks

# The kinds of true value that a bin has, as indices.
BACKGROUND, EFFICIENCY = range(2)
# A floor on the Poisson variance keeps a bin with next to nothing in it from taking all the weight.
# It is so many events, shared among the bins as the signal is.
_LEAST_EVENTS = 0.1
_LEAST_VARIANCE = 1e-9  # the floor for a bin without a signal
_RESIDUAL = 1e-12  # Conjugate gradients stop at this part of the first residual's square,
_MOST_STEPS = 500  # or after so many steps.
_RATIO_BITS = 40  # Ratios are equal if they agree in so many bits.
_ODD_FACTOR = 1.0123456789  # keeps round numbers off the edges


class Normals(NamedTuple):
    """Standard normals: one for each shared source, and one for each kind and bin."""

    shared: Floats
    independent: Floats

    def dot(self, other: Normals) -> Floats:
        """Return the scalar product. These normals may have a leading axis of toys."""
        of_sources = np.einsum("...s,s", self.shared, other.shared)
        return np.asarray(of_sources + np.einsum("...kb,kb", self.independent, other.independent))


@dataclasses.dataclass(frozen=True)
class Bins:
    """`loadings[kind, bin, source]` is the signed part of a bin's error that a shared source has.

    What their squares leave of 1 is independent of all other bins.
    """

    observed: Floats | None
    background: Floats
    error: Floats
    is_gamma: Marks
    signal: Floats
    efficiency_error: Floats
    loadings: Floats

    def __len__(self) -> int:
        return len(self.signal)

    def take(self, chosen: Indices | Marks) -> Bins:
        arrays = self.background, self.error, self.signal, self.efficiency_error
        observed = None if self.observed is None else self.observed[chosen]
        b, s, signal, e = (array[chosen] for array in arrays)
        return Bins(observed, b, s, self.is_gamma[chosen], signal, e, self.loadings[:, chosen])

    def without_efficiency_error(self) -> Bins:
        return dataclasses.replace(self, efficiency_error=np.zeros(len(self)))

    def reduced(self) -> Bins:
        """Return fewer bins and sources that give the same limits, with one signal event in all.

        A bin without signal changes no rank. Bins without errors and with one ratio of signal to
        background act as their sum. A source that moves one number only is an independent error.
        The bins are sorted, so that the order in which they were given changes nothing.
        """
        bins = self.take(self.signal > 0.0)
        ratio = _rounded(bins.background / bins.signal * bins.signal.max())
        counts = np.zeros(len(bins)) if bins.observed is None else bins.observed
        is_known = (bins.error == 0.0) & (bins.efficiency_error == 0.0)
        keys = counts, bins.efficiency_error, bins.error, bins.background, ratio, is_known
        order = np.lexsort(keys)
        bins, ratio, is_known = bins.take(order), ratio[order], is_known[order]
        joins_previous = is_known[1:] & is_known[:-1] & (np.diff(ratio) == 0)
        starts = np.flatnonzero(np.r_[True, ~joins_previous])
        b, signal, counts = (
            np.add.reduceat(array, starts)
            for array in (bins.background, bins.signal, counts[order])
        )
        bins = bins.take(starts)
        loadings = bins.loadings * (np.array([bins.error, bins.efficiency_error]) > 0)[..., None]
        return dataclasses.replace(
            bins,
            observed=None if bins.observed is None else counts,
            background=np.where(bins.error > 0.0, b, np.maximum(b, TRACE)),
            signal=signal / signal.sum(),
            loadings=loadings[:, :, np.count_nonzero(loadings, axis=(0, 1)) > 1],
        )

    @functools.cached_property
    def independent_parts(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(1.0 - np.square(self.loadings).sum(axis=2), 0.0)))

    def pulls(self, normals: Normals) -> Floats:
        """Return the standard normals of the true backgrounds and efficiencies, by kind and bin."""
        of_sources = np.einsum("kbs,...s->...kb", self.loadings, normals.shared)
        return np.asarray(of_sources + self.independent_parts * normals.independent)

    def gradient(self, by_pull: Floats) -> Normals:
        """Return the derivatives of a quantity by the normals, from those by the `pulls`."""
        return Normals(
            np.einsum("kb,kbs", by_pull, self.loadings), by_pull * self.independent_parts
        )

    def errors(self, mu: float) -> Floats:
        """Return the errors on the background and on the signal, in events."""
        return np.array([self.error, mu * self.signal * self.efficiency_error])

    def poisson_variance(self, mu: float) -> Floats:
        """Cutting a Gaussian at 0 leaves it a mean of at least about half its width."""
        mean = np.maximum(self.background, 0.5 * self.error * ~self.is_gamma) + mu * self.signal
        return np.asarray(
            mean + _LEAST_EVENTS * self.signal / (self.signal.sum() or 1.0) + _LEAST_VARIANCE
        )

    def variance(self, mu: float) -> Floats:
        return np.asarray(self.poisson_variance(mu) + np.square(self.errors(mu)).sum(axis=0))

    def covariance_times(self, mu: float, weights: Floats) -> Floats:
        """Return the covariance matrix of the counts, times a vector."""
        of_errors = self.errors(mu) * self.pulls(self.gradient(self.errors(mu) * weights))
        return np.asarray(self.poisson_variance(mu) * weights + of_errors.sum(axis=0))

    def width(self, mu: float) -> float:
        """Return the error on the best fit, which weights the bins as if they shared no errors."""
        weights = self.signal / self.variance(mu)
        spread = np.sqrt((weights * self.covariance_times(mu, weights)).sum())
        return float(spread / (weights * self.signal).sum())

    def weighted(self, mu: float, vector: Floats) -> Floats:
        """Return the inverse of the counts' covariance times a vector, by conjugate gradients."""
        scale = 1.0 / self.variance(mu)
        weights, residual = np.zeros(len(self)), vector.copy()
        direction = scale * residual
        first = size = (residual * direction).sum()
        for _ in range(_MOST_STEPS):
            if size <= _RESIDUAL * first:
                break
            image = self.covariance_times(mu, direction)
            step = size / (direction * image).sum()
            weights, residual = weights + step * direction, residual - step * image
            size, before = (residual * scale * residual).sum(), size
            direction = scale * residual + size / before * direction
        return weights

    def profiled_width(self, mu: float) -> float:
        """Return the error on the best possible estimate, whose data constrain shared errors."""
        return float((self.weighted(mu, self.signal) * self.signal).sum() ** -0.5)


def _rounded(values: Floats) -> Floats:
    mantissa, exponent = np.frexp(values * _ODD_FACTOR)
    return np.asarray(np.ldexp(np.round(np.ldexp(mantissa, _RATIO_BITS)), exponent))
