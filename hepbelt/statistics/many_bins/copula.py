"""Draws outcomes whose true backgrounds and efficiencies are tied by a Gaussian copula.

An outcome is drawn together with its standard normals, at one of a mixture of strengths, and is
then reweighted to any other. If the normals were held fixed meanwhile, large errors would leave
each outcome a narrow range of use. So they are moved along with the strength, in the direction that
best makes up for the signal. Any such shift is a change of variables, and leaves the weights exact.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from ...kernels.likelihood import TRACE
from ..inputs import Floats
from . import bin_curves
from .bins import Bins
from .curves import Grid, Samples, summarise, tamed
from .plan import ROW, Plan
from .pool import Block

_REACH, _STEPS = 9, 48  # the standard normals that are tabulated, and the steps in one
_MOST_STRENGTHS = 56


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


class _Component(NamedTuple):
    """The normals are drawn around `centre`. The means are those at `mu` and at the normals less
    `offset`, times `factor`. `drift` and `offset_drift` are the derivatives by mu."""

    mu: float
    centre: tuple[Floats, Floats]
    offset: Floats
    factor: Any = None
    drift: tuple[Floats, Floats] | None = None
    offset_drift: Floats | None = None


class CopulaSampler:
    tolerance = 1e-9

    def __init__(self, copula: Copula, plan: Plan, grid: Grid, workers: int) -> None:
        self._copula, self._bins, self.grid = copula, copula.bins, grid
        bins = copula.bins
        self.block_size = ROW * int(np.clip(640 // len(bins), 4, 32))
        narrow = functools.cache(lambda mu: float(np.hypot(bins.best_width(mu), 0.5)))
        strengths = plan.strengths(0.9, narrow, _MOST_STRENGTHS + 1)
        # Where the data could pin down a shared error, even close strengths share no outcomes. Each
        # then has outcomes of its own, and the p-values are interpolated instead.
        most = len(plan.strengths(0.9)) * (1.7 if len(bins) > 100 else 3.0)
        self.between = len(strengths) <= min(most, _MOST_STRENGTHS)
        if not self.between:
            strengths = plan.strengths(max(0.5, len(plan.strengths(1.0)) / 40))
            strengths = np.insert(strengths, 1, 0.4 * strengths[1])
        # Where a true background can be small, the logarithms bend sharply near 0.
        small = (copula.means(0.0, np.full((2, len(bins)), -3.0)) / bins.signal).min()
        nodes = strengths
        if self.between and small < strengths[1]:
            nodes = np.unique(np.r_[strengths, strengths[1] * np.array([0.02, 0.1, 0.4])])
        self.probability_grid = Grid(nodes, min(grid.shift, max(small, 0.3 * nodes[1])))
        tilts = self._tilts(plan)
        self._components = self._along(nodes) + [component for component, _ in tilts]
        self._shares = np.zeros(len(self._components))
        drawn = np.r_[nodes.searchsorted(strengths), len(nodes) + np.arange(len(tilts))]
        self._shares[drawn.astype(np.intp)] = plan.shares(
            strengths, [wish for _, wish in tilts], self.between
        )
        low, high = copula.count_range(0.0, plan.top, 7.0)
        self._seen = np.round(bins.background) if bins.observed is None else bins.observed
        room = 7.0 * np.sqrt(self._seen) + 7.0 * (self._seen > high)
        extent = np.minimum(low, (self._seen - room).clip(0)), np.maximum(high, self._seen + room)
        self._for_means = plan.options.method == "alternative"
        kinds = [bins, bin_curves.without_efficiency(bins)]
        self._tables = [
            bin_curves.tabulate(
                kind, extent[0].round(), extent[1].round(), grid.nodes, 1e-3, workers
            )
            for kind in kinds[: 1 + (self._for_means and copula.has_efficiency)]
        ]

    def _along(self, nodes: Floats) -> list[_Component]:
        bins, components = self._bins, list[_Component]()
        for mu in nodes:
            drift = bins.response(mu, bins.best_weights(mu))
            centre = 0.0 * drift[0], 0.0 * drift[1]
            if components and (last := components[-1]).drift:
                half = 0.5 * (mu - last.mu)
                a, b = (last.centre[k] + half * (drift[k] + last.drift[k]) for k in (0, 1))
                centre = a, b
            offsets = bins.offsets(*centre), None, drift, bins.offsets(*drift)
            components.append(_Component(mu, centre, *offsets))
        return components

    def _tilts(self, plan: Plan) -> list[tuple[_Component, float]]:
        """Backgrounds pushed to a deficit, or to the observed excess, with their shares."""
        bins = self._bins
        weights = np.log1p(max(plan.best, plan.width(0.0)) * bins.signal / bins.variance(0.0))
        spread = np.sqrt((weights * bins.covariance_times(0.0, weights)).sum())

        def tilted(sigmas: float) -> _Component:
            factor = np.exp(np.clip(sigmas / spread * weights, -30.0, 20.0))
            centre = bins.response(0.0, sigmas / spread * weights)
            return _Component(0.0, centre, np.zeros((2, len(bins))), factor)

        def score(sigmas: float) -> float:
            own = tilted(sigmas)
            means = self._copula.means(0.0, bins.offsets(*own.centre)) * own.factor
            return float((weights * means).sum())

        tilts = [(tilted(-1.3), 0.12)]
        if bins.observed is not None:
            seen, low, high = (weights * bins.observed).sum() + 0.3 * weights.max(), -400.0, 400.0
            for _ in range(24):
                middle = 0.5 * (low + high)
                low, high = (middle, high) if score(middle) < seen else (low, middle)
            if abs(low) > 2.0:
                tilts.append((tilted(low), 0.3 if low < 0 else 0.12))
        return tilts

    def observed(self) -> Block:
        flat = np.zeros((len(self.probability_grid.nodes), 1))
        return self._block(self._seen[None], Samples(flat, flat), np.array([np.inf]))

    def draw(self, rng: np.random.Generator) -> Block:
        copula, components = self._copula, self._components
        slots = np.tile(
            np.repeat(range(len(components)), self._shares.astype(int)), self.block_size // ROW
        )
        shared, own = copula.normals(rng, self.block_size)
        shared += np.array([c.centre[0] for c in components])[slots]
        own += np.array([c.centre[1] for c in components])[slots]
        z, means = self._bins.offsets(shared, own), np.empty((self.block_size, len(self._bins)))
        for index, component in enumerate(components):
            factor = 1.0 if component.factor is None else component.factor
            means[slots == index] = (
                copula.means(component.mu, z[slots == index] - component.offset) * factor
            )
        counts = rng.poisson(np.minimum(means, 1e15)).astype(np.float64)
        values, slopes = (
            np.full((len(components), len(z)), -1e30),
            np.zeros((len(components), len(z))),
        )
        origins = np.array([component.mu for component in components])[slots]
        for index, component in enumerate(components):
            rows = slice(None) if self.between else origins == component.mu
            drawn = counts[rows], z[rows], shared[rows], own[rows]
            values[index, rows], slopes[index, rows] = self._log_density(component, *drawn)
        used = self._shares > 0
        top = values[used].max(axis=0)
        mixed = (np.exp(values[used] - top) * self._shares[used, None]).sum(axis=0) / ROW
        nodes = len(self.probability_grid.nodes)
        probability = tamed(self.probability_grid, Samples(values[:nodes] - top, slopes[:nodes]))
        return self._block(counts, probability, np.log(mixed))

    def _log_density(
        self, component: _Component, counts: Floats, z: Floats, shared: Floats, own: Floats
    ) -> tuple[Floats, Floats]:
        """But for terms that are the same in all components, and its derivative by mu."""
        copula, signal, mu = self._copula, self._bins.signal, component.mu
        drift = component.offset_drift

        def product(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
            on_shared = np.einsum("...s,s", first[0], second[0])
            return np.asarray(on_shared + np.einsum("...kb,kb", first[1], second[1]))

        means, steepness = copula.true(0, z[:, 0] - component.offset[0])
        rates = signal - steepness * (0.0 if drift is None else drift[0])
        if copula.has_efficiency:
            efficiency, steepness = copula.true(1, z[:, 1] - component.offset[1])
            means += mu * signal * efficiency + TRACE
            rates += signal * (
                efficiency - 1.0 - mu * steepness * (0.0 if drift is None else drift[1])
            )
        else:
            means += mu * signal + TRACE
        if component.factor is not None:
            means *= component.factor
        centre = component.centre
        value = np.einsum("nb,nb->n", counts, np.log(means)) - np.einsum("nb->n", means)
        value += product((shared, own), centre) - 0.5 * product(centre, centre)
        if component.drift is None:
            return value, value
        slope = np.einsum("nb,nb->n", counts / means - 1.0, rates)
        slope += product((shared, own), component.drift)
        return value, slope - product(centre, component.drift)

    def _block(self, counts: Floats, probability: Samples, density: Floats) -> Block:
        def summed(tables: list[bin_curves.Table]) -> Samples:
            rows = np.zeros((len(counts), 2 * len(self.grid.nodes)))
            for table, own in zip(tables, counts.T, strict=True):
                rows += table.at(own)
            return bin_curves.as_samples(rows)

        curves = [summed(tables) for tables in self._tables]
        summary = summarise(self.grid, curves[0], curves[-1] if self._for_means else None)
        none = np.zeros(len(counts), dtype=bool)
        return Block(curves[0], summary, probability, density, none, none)
