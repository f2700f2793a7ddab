"""The curves `log P(n | mu s)` of single bins, from the engine for one bin."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import batch
from ..inputs import Floats
from ..options import Options
from .bins import Bins
from .curves import Grid, Samples, without_overshoot

# A bin with more possible counts than this has its curves interpolated between counts.
_MOST_COUNTS = 80


def evaluate(
    bins: Bins, which: Any, counts: Floats, strengths: Floats, workers: int = 1
) -> Samples:
    """A column for each pair of a bin and a count."""
    out = np.empty((len(strengths), len(counts), 2))
    for shape, wanted in (("gaussian", False), ("gamma", True)):
        columns = np.flatnonzero(bins.is_gamma[which] == wanted)
        own = which[columns]
        # At exactly 0 the engine's slope leaves out that a cut Gaussian's mean is above 1.
        means = np.maximum(np.outer(strengths, bins.signal[own]), 1e-26)
        numbers = bins.background[own], bins.error[own], bins.efficiency_error[own], counts[columns]
        b, s, e, n = (np.tile(column, len(strengths)) for column in numbers)
        rows = batch.make_rows(b, s, e, n, means.ravel())
        options = Options(background_shape=shape)
        found = batch.run("probability", rows, 2, options, lambda _: "", workers=workers)
        out[:, columns] = found[:, :2].reshape(len(strengths), -1, 2)
    return Samples(out[..., 0], out[..., 1] * bins.signal[which])


def of_outcomes(bins: Bins, outcomes: Floats, strengths: Floats) -> Samples:
    """A column for each row of `outcomes`."""
    keys, back = np.unique(outcomes * len(bins) + np.arange(len(bins)), return_inverse=True)
    counts, which = np.divmod(keys, len(bins))
    samples = evaluate(bins, which.astype(np.intp), counts, strengths)
    return Samples(*(table[:, back.reshape(outcomes.shape)].sum(axis=2) for table in samples))


def without_efficiency(bins: Bins) -> Bins:
    return dataclasses.replace(bins, efficiency_error=np.zeros(len(bins)))


@dataclasses.dataclass(frozen=True)
class Table:
    """A bin's curves at rising `counts`: a row for each, with the values and then the slopes."""

    counts: Floats
    rows: Floats
    spline: Any = None

    def at(self, counts: Floats) -> Floats:
        if self.spline is not None:
            return np.asarray(self.spline(counts.clip(self.counts[0], self.counts[-1])))
        places = (counts - self.counts[0]).astype(np.intp)
        return np.asarray(self.rows.take(places, axis=0, mode="clip"))


def tabulate(
    bins: Bins, low: Floats, high: Floats, strengths: Floats, tolerance: float, workers: int
) -> list[Table]:
    """For the counts from `low` to `high` in each bin."""

    def rows_at(counts: Sequence[Floats], chosen: Sequence[int]) -> list[Floats]:
        sizes = [len(own) for own in counts]
        found = evaluate(bins, np.repeat(chosen, sizes), np.concatenate(counts), strengths, workers)
        return np.split(np.vstack(found).T.copy(), np.cumsum(sizes)[:-1])

    counts = [
        np.arange(a, b + 1.0)
        if b - a < _MOST_COUNTS
        else np.unique(np.square(np.linspace(np.sqrt(a), np.sqrt(b), 17)).round())
        for a, b in zip(low, high, strict=True)
    ]
    tables = list(map(Table, counts, rows_at(counts, range(len(bins)))))
    for index, table in enumerate(tables):
        unchecked = np.flatnonzero(np.diff(table.counts) > 1)
        while len(unchecked):
            middles = np.floor(0.5 * (table.counts[unchecked] + table.counts[unchecked + 1]))
            (there,) = rows_at([middles], [index])
            values = there[:, : len(strengths)]
            miss = np.abs(_splined(table).at(middles)[:, : len(strengths)] - values)
            bad = middles[(miss > tolerance * (1.0 + np.square(0.05 * values))).any(axis=1)]
            pairs = (table.counts, middles), (table.rows, there)
            table = Table(*(np.insert(old, unchecked + 1, new, axis=0) for old, new in pairs))
            places = table.counts.searchsorted(bad)
            unchecked = np.union1d(places - 1, places)
            unchecked = unchecked[np.diff(table.counts)[unchecked] > 1]
        tables[index] = _splined(table) if np.diff(table.counts).max(initial=1) > 1 else table
    return tables


def _splined(table: Table) -> Table:
    from scipy.interpolate import CubicSpline

    return Table(table.counts, table.rows, CubicSpline(table.counts, table.rows))


def as_samples(grid: Grid, rows: Floats) -> Samples:
    """From the rows of a `Table`."""
    values, slopes = np.split(np.ascontiguousarray(rows.T), 2)
    return without_overshoot(grid, Samples(values, slopes))
