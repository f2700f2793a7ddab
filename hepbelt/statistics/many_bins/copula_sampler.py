"""Draws outcomes whose true backgrounds and efficiencies are tied by a Gaussian copula.

An outcome is drawn together with its standard normals, at one of a mixture of strengths, and is
then reweighted to any other. If the normals were held fixed meanwhile, large errors would leave
each outcome a narrow range of use. So they are moved along with the strength, in the direction that
best makes up for the signal. Any such shift is a change of variables, and leaves the weights exact.
"""

from __future__ import annotations

import copy
import functools

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..inputs import Floats
from . import bin_curves
from .copula import Copula
from .curves import Grid, Samples, summarise, tamed
from .focus import Focus
from .mixture import Component, Mixture
from .plan import ROW, Plan, apportioned
from .pool import Block, Sampler

_MOST_STRENGTHS = 56


class CopulaSampler:
    tolerance = 1e-9

    def __init__(self, copula: Copula, plan: Plan, grid: Grid, workers: int) -> None:
        self._copula, self._bins, self._plan, self.grid = copula, copula.bins, plan, grid
        bins, self._mixture = copula.bins, Mixture(copula, plan)
        self.block_size = ROW * int(np.clip(640 // len(bins), 4, 32))
        deepest = float(np.clip(self._mixture.sigmas_to_observed(0.0) - 1.0, -8.0, -3.0))
        narrow = functools.cache(lambda mu: copula.useful_range(mu, deepest))
        self._skewed = any(
            narrow(mu) < 0.8 * np.hypot(bins.best_width(mu), 0.5) for mu in (0.0, plan.width(0.0))
        )
        strengths = plan.strengths(0.9, narrow, _MOST_STRENGTHS + 1)
        # Where the data could pin down a shared error, or a wide one is skewed, close strengths
        # share no outcomes. Each then has outcomes of its own, and the p-values are interpolated.
        most = len(plan.strengths(0.9)) * (1.7 if len(bins) > 100 else 3.0)
        self.between = len(strengths) <= min(most, _MOST_STRENGTHS)
        if self.between:
            self._spread(strengths)
        else:
            self._focus(Focus())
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

    def _spread(self, strengths: Floats) -> None:
        """Draws at these strengths, for all that lie between them."""
        # Where a true background can be small, the logarithms bend sharply near 0.
        least = self._copula.means(0.0, np.full((2, len(self._bins)), -3.0))
        small, nodes = (least / self._bins.signal).min(), strengths
        if self._skewed:  # they bend further up too, where the normals make up for less or more
            first = strengths[1] * 0.5 ** np.arange(2, 10)
            nodes = np.unique(np.r_[strengths, first, 0.5 * (strengths[1:] + strengths[:-1])])
        elif small < strengths[1]:
            nodes = np.unique(np.r_[strengths, strengths[1] * np.array([0.02, 0.1, 0.4])])
        self.probability_grid = Grid(nodes, min(self.grid.shift, max(small, 0.3 * nodes[1])))
        components, tilts = self._mixture.along(nodes), self._mixture.tilts()
        self._components = components + [component for component, _ in tilts]
        self._shares = np.zeros(len(self._components))
        drawn = np.r_[nodes.searchsorted(strengths), len(nodes) + np.arange(len(tilts))]
        self._shares[drawn.astype(np.intp)] = self._plan.shares(strengths, [w for _, w in tilts])

    def _focus(self, focus: Focus) -> None:
        """Draws at each strength for that strength alone, and most of all in the focus."""
        plan = self._plan
        coarse = plan.strengths(max(0.25 if self._skewed else 0.5, len(plan.strengths(1.0)) / 20))
        every = np.unique([*coarse, 0.4 * coarse[1], *focus.bands])
        distinct = every[np.diff(every, append=np.inf) > 1e-6 * every]
        others = [mu for mu in distinct.tolist() if not focus.covers(mu)]
        wishes = dict.fromkeys(others, 1.0) | {0.0: 6.0, plan.top: 1.0}
        tilts = [(own, 40.0 * wish) for own, wish in self._mixture.tilts()]
        for zone, wish in zip(focus.zones, (24.0, 10.0), strict=False):
            for mu, part in zip(zone, (0.4, 1.0, 1.0, 0.4), strict=True):
                wishes[mu] = part * wish
                tilts += [(own, part * wish) for own in self._mixture.towards_observed(mu, 2.7)]
        for zone in focus.median:
            wishes |= zip(zone, (3.0, 7.0, 7.0, 3.0), strict=True)
        if plan.options.method == "cls":  # its low bands divide one small tail by another
            low = [mu for mu in others[1:] if mu < 2.0 * plan.width(0.0)]
            tilts += [(self._mixture.tilted(mu, -1.5 - mu / plan.width(mu)), 1.0) for mu in low]
        nodes, tilts = np.array(sorted(wishes)), tilts[: ROW - len(wishes)]
        self.probability_grid = Grid(nodes, self.grid.shift)
        self._components = [self._mixture.tilted(mu, 0.0) for mu in nodes]
        self._components += [own for own, _ in tilts]
        self._shares = apportioned(np.array([*map(wishes.get, nodes), *(w for _, w in tilts)]))

    def focused(self, focus: Focus) -> Sampler:
        other = copy.copy(self)
        other._focus(focus)
        return other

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
        probability = Samples(values[:nodes] - top, slopes[:nodes] * self.between)
        probability = tamed(self.probability_grid, probability)
        return self._block(counts, probability, np.log(mixed))

    def _log_density(
        self, component: Component, counts: Floats, z: Floats, shared: Floats, own: Floats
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
            return bin_curves.as_samples(self.grid, rows)

        curves = [summed(tables) for tables in self._tables]
        summary = summarise(self.grid, curves[0], curves[-1] if self._for_means else None)
        none = np.zeros(len(counts), dtype=bool)
        return Block(curves[0], summary, probability, density, none, none)
