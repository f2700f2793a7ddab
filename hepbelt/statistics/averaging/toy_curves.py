"""Gives averaged toys their likelihood curves, from tables of the curves of single bins."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..construction.curves import Curves, means_under, summarise
from ..construction.grid import Samples
from ..construction.ordering import Outcomes
from ..construction.p_value import GROUPS, IMPOSSIBLE
from ..construction.plan import Plan, Window
from ..construction.stopping import USUAL_PRECISION
from ..construction.toy_belt import Toys
from ..inputs import Floats
from . import bin_curves
from .bins import EFFICIENCY, Bins
from .copula import Copula, CountRange
from .frequent import is_among, log_weights_of
from .nodes import FOR_TOYS, choose_nodes
from .proposal import Proposal

_TABLE_SIGMAS = 6.5  # The tables cover the counts within so many standard deviations.
_TABLE_TOLERANCE = 2e-3  # to which the tables are right
# An error on a bin's signal is costly to average over. The curves leave it out if it adds less
# than this part to the variance of the count at every strength. The toys are still drawn with it.
_NEGLIGIBLE_VARIANCE = 0.003


class Source(NamedTuple):
    """Of one strength's toys: their curves are kept within `window`, and `frequent` ones summed."""

    proposal: Proposal
    window: Window
    frequent: Floats | None = None


def _without_small_signal_errors(bins: Bins, mu: float) -> Bins:
    matters = np.square(bins.errors(mu)[EFFICIENCY]) > _NEGLIGIBLE_VARIANCE * bins.variance(mu)
    return dataclasses.replace(bins, efficiency_error=bins.efficiency_error * matters)


class ToyMaker:
    """Draws a block of toys and looks up their curves. It can be sent to another process."""

    def __init__(self, copula: Copula, plan: Plan, precision: float, workers: int) -> None:
        self._copula, self._for_means = copula, plan.for_means
        bins = _without_small_signal_errors(copula.bins, plan.top)
        finer = min(precision / USUAL_PRECISION, 1.0)
        self.grid = choose_nodes(copula, bins, plan, FOR_TOYS.times(finer)).grid
        low, high = copula.count_range(0.0, plan.top, _TABLE_SIGMAS)
        if bins.observed is not None:
            room = _TABLE_SIGMAS * (np.sqrt(bins.observed) + (bins.observed > high))
            low = np.minimum(low, (bins.observed - room).clip(0).round())
            high = np.maximum(high, (bins.observed + room).round())
        models = [bins]
        if plan.for_means and bins.efficiency_error.any():
            models.append(bins.without_efficiency_error())
        tabulations = (
            bin_curves.Tabulation(m, self.grid, finer * _TABLE_TOLERANCE, workers, by_depth=True)
            for m in models
        )
        self._tables = [tabulation.tables(CountRange(low, high)) for tabulation in tabulations]

    def outcomes(self, counts: Floats, window: Window | None = None) -> Outcomes:
        """Return the outcomes in the rows of `counts`. Their curves are kept within the window."""
        samples = [self._summed(tables, counts) for tables in self._tables]
        references = means_under(self.grid, samples[-1]) if self._for_means else None
        summary = summarise(self.grid, samples[0], references)
        kept = slice(None)
        if window is not None:
            first, last = self.grid.locate(np.array(window))[0]
            kept = slice(first, last + 2)
        grid = self.grid.with_nodes(self.grid.nodes[kept])
        return Outcomes(Curves(grid, Samples(*(a[kept].copy() for a in samples[0]))), summary)

    def _summed(self, tables: Sequence[bin_curves.Table], counts: Floats) -> Samples:
        rows = np.zeros((len(counts), 2 * len(self.grid.nodes)))
        for table, of_bin in zip(tables, counts.T, strict=True):
            rows += table.at(of_bin)
        return bin_curves.as_samples(self.grid, rows)

    def __call__(self, rng: np.random.Generator, toys: int, source: Source) -> Toys:
        """Each frequent outcome stands once in every group, in place of the toys that equal it."""
        proposal, window, frequent = source
        counts, log_weights = proposal.draw(self._copula, rng, toys)
        if frequent is None:
            return Toys(self.outcomes(counts, window), log_weights)
        log_weights[is_among(counts, frequent)] = IMPOSSIBLE
        summed = log_weights_of(frequent, self._copula, proposal.mu, rng, toys)
        counts = np.vstack([counts, frequent.repeat(GROUPS, axis=0)])
        return Toys(self.outcomes(counts, window), np.r_[log_weights, summed.ravel()])
