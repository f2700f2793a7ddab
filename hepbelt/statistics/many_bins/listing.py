"""Lists every outcome that has any probability to speak of, for bins with independent errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...progress import tracked
from ..inputs import Floats
from . import bin_curves
from .bins import Bins
from .copula import Copula
from .curves import Curves, Grid, Samples, Summary, summarise
from .plan import Plan
from .pool import Pool

MOST_OUTCOMES = 1_200_000
_CONTROL = 5e5  # events; such a bin multiplies the others' outcomes by many thousands
_MOST_CELLS = 20_000_000  # of counts times nodes
# The probability that may be left out, over 1 - cl: where the ends can lie, and further up, where
# most of the outcomes are.
_LOST, _LOST_ABOVE = 1e-5, 1e-3
_DEEPEST_EXCESS = -60.0  # past this, only the outcomes around the observed one make its p-value
_CHUNK = 20_000


def may_be_few(bins: Bins, plan: Plan) -> bool:
    """From the entropy of the counts. With the factor for the tails it is still a low estimate."""
    if len(bins) > 1 and bins.background.max() > _CONTROL:
        return False
    variance = bins.variance(plan.top)
    entropy = np.minimum(
        0.5 * np.log1p(17.0 * variance), variance * np.log1p(1.0 / variance) + variance
    )
    return bool(entropy.sum() + np.log(3.0 * min(len(bins), 3)) < np.log(MOST_OUTCOMES))


def list_outcomes(
    bins: Bins, copula: Copula, plan: Plan, grid: Grid, tolerance: float, workers: int
) -> Pool | None:
    """None if there are too many."""
    seen = np.round(bins.background) if bins.observed is None else bins.observed
    observed = bin_curves.of_outcomes(bins, seen[None], grid.nodes)
    strengths = np.union1d(plan.strengths(1.3), plan.exact_to)
    allowed = np.where(strengths <= plan.exact_to, _LOST, _LOST_ABOVE) * (1.0 - plan.options.cl)
    floors = np.log(allowed) - 6.5
    # The p-value, and CLs in a deficit, need the outcomes that are as unlikely as the observed one.
    unlikely = observed.values[0, 0] - 14.0
    floors[0] = min(floors[0], max(unlikely, _DEEPEST_EXCESS) if plan.best > 0.0 else unlikely)
    ranges = [copula.count_range(low, high, 8.0) for low, high in plan.windows]
    deep = copula.count_range(0.0, 0.0, np.sqrt(-2.0 * floors[0]))
    ranges.append((deep[0], np.minimum(deep[1], copula.count_range(0.0, 0.0, 11.0)[1])))
    if sum((high - low).sum() for low, high in ranges) * len(grid.nodes) > 3 * _MOST_CELLS:
        return None
    counts = [
        np.unique(np.concatenate([[seen[i]], *(np.arange(a[i], b[i] + 1) for a, b in ranges)]))
        for i in range(len(bins))
    ]
    extent = np.array([own[0] for own in counts]), np.array([own[-1] for own in counts])
    tables = bin_curves.tabulate(bins, *extent, grid.nodes, 0.5 * tolerance, workers)
    logs = []
    for table, own in zip(tables, counts, strict=True):
        parts = (table.at(part) for part in np.array_split(own, 1 + len(own) // _CHUNK))
        each = (Curves(grid, bin_curves.as_samples(grid, rows)) for rows in parts)
        logs.append(np.hstack([[curves.at(mu) for mu in strengths] for curves in each]))
    for _ in range(4):
        found = _above(logs, floors)
        if found is None:
            return None
        index, held = found
        # The curves' own error shows in the whole too, so compare with the sum over all counts.
        whole = np.prod([np.exp(own).sum(axis=1) for own in logs], axis=0)
        if np.all((lost := whole - held) < allowed):
            break
        floors -= np.log(np.maximum(2.0 * lost / allowed, 1.0)) * 1.3
    outcomes = [np.r_[seen[i], counts[i][row]] for i, row in enumerate(index)]
    return _pool(bins, plan, grid, tables, outcomes, tolerance, workers)


def _above(logs: Sequence[Floats], floors: Floats) -> tuple[list[Any], Floats] | None:
    """The outcomes above the floor at some strength, by bin, and what they hold at each."""
    tops = np.array([own.max(axis=1) for own in logs])
    if max(_count_above([own[k] for own in logs], floors[k]) for k in (0, -1)) > MOST_OUTCOMES:
        return None
    partial, index = np.zeros((len(floors), 1)), list[Any]()
    for i, own in enumerate(logs):
        needed = (floors - tops[i + 1 :].sum(axis=0))[:, None]
        usable = np.flatnonzero((own + partial.max(axis=1)[:, None] >= needed).any(axis=0))
        pairs = []
        for part in np.array_split(usable, 1 + len(usable) * partial.shape[1] // 1_000_000):
            kept = np.zeros((len(part), partial.shape[1]), dtype=bool)
            for k in range(len(floors)):
                kept |= partial[k] >= (needed[k] - own[k, part])[:, None]
            new, old = np.nonzero(kept)
            pairs.append((part[new], old))
            if sum(len(pair[0]) for pair in pairs) > MOST_OUTCOMES:
                return None
        new, old = map(np.concatenate, zip(*pairs, strict=True))
        partial, index = partial[:, old] + own[:, new], [*(row[old] for row in index), new]
    return index, np.exp(partial).sum(axis=1)


def _count_above(logs: Sequence[Floats], floor: float) -> float:
    """About how many sums of one entry from each are above the floor."""
    room = sum(own.max() for own in logs) - floor
    if room <= 0.0:
        return 0.0
    ways = np.ones(1)
    for own in logs:
        steps = np.round((own.max() - own[own > own.max() - room]) * (100.0 / room))
        ways = np.convolve(ways, np.bincount(steps.astype(np.intp)))[:100]
    return float(ways.sum())


def _pool(
    bins: Bins,
    plan: Plan,
    grid: Grid,
    tables: Sequence[bin_curves.Table],
    outcomes: Sequence[Floats],
    tolerance: float,
    workers: int,
) -> Pool | None:
    used, places = zip(*(np.unique(own, return_inverse=True) for own in outcomes), strict=True)
    starts = np.cumsum([0, *map(len, used)])
    if starts[-1] * len(grid.nodes) > _MOST_CELLS:
        return None
    index = np.array(places) + starts[:-1, None]

    def joined(own: Sequence[bin_curves.Table]) -> Curves:
        rows = np.vstack([table.at(counts) for table, counts in zip(own, used, strict=True)])
        return Curves(grid, bin_curves.as_samples(grid, rows), index)

    curves = nominal = joined(tables)
    for_means = plan.options.method == "alternative"
    if for_means and bins.efficiency_error.any():
        low, high = (np.array([counts[end] for counts in used]) for end in (0, -1))
        plain = bin_curves.without_efficiency(bins)
        nominal = joined(
            bin_curves.tabulate(plain, low, high, grid.nodes, 0.5 * tolerance, workers)
        )
    summaries = []
    for start in tracked("fitting outcomes", range(0, index.shape[1], _CHUNK), "block"):
        part = slice(start, start + _CHUNK)
        samples = curves.part(part)
        others: Samples | None = samples if nominal is curves else nominal.part(part)
        summaries.append(summarise(grid, samples, others if for_means else None))
    density = np.zeros(index.shape[1])
    density[0] = np.inf
    summary = Summary(*map(np.concatenate, zip(*summaries, strict=True)))
    return Pool(curves, summary, 1e-9, density)
