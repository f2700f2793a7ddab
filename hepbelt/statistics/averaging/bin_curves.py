"""The curves `log P(n | mu s)` of single bins, from the engine for one bin."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..construction.curves import without_overshoot
from ..construction.grid import Grid, Samples
from ..inputs import Floats, Indices
from ..one_bin import batch
from ..options import Options
from .bins import Bins
from .copula import CountRange

_MOST_COUNTS = 80  # A bin with more possible counts has its curves interpolated between counts.
_FIRST_COUNTS = 17  # that such a bin starts with; it gets more where they are needed
# A log-probability this far below 0 may be off by twice the tolerance, and further down by more.
_LENIENT_LOG = 20.0
# For toys, the same holds for a curve this far below its own peak.
_LENIENT_DEPTH = 2.0
# Stands for no signal. At exactly 0 the slope misses that a cut efficiency averages over 1.
_LEAST_SIGNAL = 1e-26


def evaluate(
    bins: Bins, which: Indices, counts: Floats, strengths: Floats, workers: int = 1
) -> Samples:
    """Return a curve for each of the `counts`, in the bin that `which` names for it."""
    out = np.empty((len(strengths), len(counts), 2))
    for shape, is_gamma in (("gaussian", False), ("gamma", True)):
        columns = np.flatnonzero(bins.is_gamma[which] == is_gamma)
        chosen = which[columns]
        means = np.maximum(np.outer(strengths, bins.signal[chosen]), _LEAST_SIGNAL)
        of_bins = bins.background[chosen], bins.error[chosen], bins.efficiency_error[chosen]
        b, s, e, n = (np.tile(column, len(strengths)) for column in (*of_bins, counts[columns]))
        rows = batch.make_rows(b, s, e, n, means.ravel())
        options = Options(background_shape=shape)
        results = batch.run("probability", rows, 2, options, lambda _: "", workers=workers)
        out[:, columns] = results[:, :2].reshape(len(strengths), -1, 2)
    return Samples(out[..., 0], out[..., 1] * bins.signal[which])


def of_outcomes(bins: Bins, outcomes: Floats, strengths: Floats) -> Samples:
    """Return a curve for each row of `outcomes`, summed over the bins."""
    keys, back = np.unique(outcomes * len(bins) + np.arange(len(bins)), return_inverse=True)
    counts, which = np.divmod(keys, len(bins))
    samples = evaluate(bins, which.astype(np.intp), counts, strengths)
    return Samples(*(table[:, back.reshape(outcomes.shape)].sum(axis=2) for table in samples))


@dataclasses.dataclass(frozen=True)
class Table:
    """A bin's curves at rising `counts`: a row for each, with the values and then the slopes."""

    counts: Floats
    rows: Floats
    spline: Any = None

    def at(self, counts: Floats) -> Floats:
        if self.spline is not None:
            distinct, places = np.unique(counts, return_inverse=True)  # many toys share a count
            return np.asarray(self.spline(distinct.clip(self.counts[0], self.counts[-1]))[places])
        places = (counts - self.counts[0]).astype(np.intp)
        return np.asarray(self.rows.take(places, axis=0, mode="clip"))

    def splined(self) -> Table:
        from scipy.interpolate import CubicSpline

        return Table(self.counts, self.rows, CubicSpline(self.counts, self.rows))


def as_samples(grid: Grid, rows: Floats) -> Samples:
    """Return the curves in rows of a `Table`."""
    values, slopes = np.split(np.ascontiguousarray(rows.T), 2)
    return without_overshoot(grid, Samples(values, slopes))


@dataclasses.dataclass(frozen=True)
class Tabulation:
    """Makes tables at the nodes of a `grid`, which are right to `tolerance` between counts."""

    bins: Bins
    grid: Grid
    tolerance: float
    workers: int
    by_depth: bool = False

    def tables(self, extent: CountRange) -> list[Table]:
        """Return a table for each bin."""
        counts = [
            np.arange(low, high + 1.0)
            if high - low < _MOST_COUNTS
            else np.unique(np.square(np.linspace(low**0.5, high**0.5, _FIRST_COUNTS)).round())
            for low, high in zip(*extent, strict=True)
        ]
        tables = map(Table, counts, self._rows(counts, range(len(self.bins))))
        return [self._filled_in(table, index) for index, table in enumerate(tables)]

    def _rows(self, counts: Sequence[Floats], indices: Sequence[int]) -> list[Floats]:
        sizes = list(map(len, counts))
        which, flat = np.repeat(indices, sizes), np.concatenate(counts)
        samples = evaluate(self.bins, which, flat, self.grid.nodes, self.workers)
        return np.split(np.vstack(samples).T.copy(), np.cumsum(sizes)[:-1])

    def _filled_in(self, table: Table, index: int) -> Table:
        """Add counts half way between the table's, until its spline foresees their curves."""
        unchecked, nodes = np.flatnonzero(np.diff(table.counts) > 1), len(self.grid.nodes)
        while len(unchecked):
            middles = np.floor(0.5 * (table.counts[unchecked] + table.counts[unchecked + 1]))
            (rows,) = self._rows([middles], [index])
            miss = np.abs(table.splined().at(middles) - rows)[:, :nodes]
            values = rows[:, :nodes]
            depths = values.max(axis=1, keepdims=True) - values if self.by_depth else 0.0
            allowed = 1.0 + np.square(values / _LENIENT_LOG) + np.square(depths / _LENIENT_DEPTH)
            allowed *= self.tolerance
            table = Table(
                np.insert(table.counts, unchecked + 1, middles),
                np.insert(table.rows, unchecked + 1, rows, axis=0),
            )
            places = table.counts.searchsorted(middles[(miss > allowed).any(axis=1)])
            unchecked = np.union1d(places - 1, places)
            unchecked = unchecked[np.diff(table.counts)[unchecked] > 1]
        return table.splined() if np.diff(table.counts).max(initial=1) > 1 else table
