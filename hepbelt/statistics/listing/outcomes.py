"""Lists every outcome that has any probability to speak of. See docs/algorithms.md, "Listing"."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...progress import tracked
from ..averaging import bin_curves
from ..averaging.bin_curves import Table, Tabulation
from ..averaging.bins import Bins
from ..averaging.copula import Copula, CountRange
from ..averaging.nodes import FOR_LISTING, TooWide, choose_nodes
from ..construction.curves import Curves, Summary, means_under, summarise
from ..construction.ordering import Outcomes
from ..construction.plan import Plan
from ..inputs import Floats

MOST_OUTCOMES = 1_200_000  # which take several seconds
_CONTROL = 5e5  # events; such a bin multiplies the others' outcomes by many thousands
_MOST_CELLS = 20_000_000  # of counts times nodes, in the tables of the bins
_LOST = 1e-5  # the probability that may be left out where the observed limits can lie, over 1 - cl
# The same further up, where most of the outcomes are and only the bands need them.
_LOST_ABOVE = 1e-3
_EXACT_REACH = 1.0  # widths beyond the Gaussian limit, up to which the observed one can lie
_CHECK_STEP = 1.3  # widths between the strengths at which the lost probability is checked
# The first attempt keeps outcomes down to this far below the logarithm of what may be lost.
_FIRST_DEPTH = 6.5
# If too much is lost, the next goes further down by this multiple of the logarithm of the excess.
_OVERSHOOT = 1.3
_ATTEMPTS = 4
# Without a signal, outcomes are kept down to this far below the observed one in log-probability.
_BELOW_OBSERVED = 14.0
# For an excess, outcomes below this add nothing to a p-value that anyone quotes.
_DEEPEST_EXCESS = -60.0
_SIGMAS = 8.0  # A bin's counts are considered within so many standard deviations.
_EXCESS_SIGMAS = 11.0  # the same for an excess
_CHUNK = 20_000  # outcomes that are worked on at a time
_PAIRS = 1_000_000  # pairs of outcomes, likewise
_LEVELS = 100  # into which the log-probabilities are binned, to count outcomes without listing them
_TWO_PI_E = 17.0  # a Gaussian's entropy is half the logarithm of this times its variance


class Listed(NamedTuple):
    """The observed outcome comes first, and then all outcomes, the observed one again among them.

    The list is complete up to the strength `exact_to`. The curves plunge near the `edges`.
    """

    outcomes: Outcomes
    exact_to: float
    edges: Floats


def list_outcomes(copula: Copula, plan: Plan, workers: int) -> Listed | None:
    """Return None if errors are shared, or the outcomes are too many."""
    bins = copula.bins
    if bins.loadings.size or not _may_be_few(bins, plan):
        return None
    try:
        nodes = choose_nodes(copula, copula.bins, plan, FOR_LISTING)
    except TooWide:
        return None
    tabulation = Tabulation(bins, nodes.grid, 0.5 * nodes.tolerance, workers)
    observed = np.round(bins.background) if bins.observed is None else bins.observed
    exact_to = plan.walk(plan.best, plan.z + _EXACT_REACH + plan.margin)
    strengths = np.union1d(plan.strengths(_CHECK_STEP), exact_to)
    allowed = np.where(strengths <= exact_to, _LOST, _LOST_ABOVE) * plan.alpha
    floors = np.log(allowed) - _FIRST_DEPTH
    # The p-value, and CLs in a deficit, need the outcomes that are as unlikely as the observed one.
    unlikely = (
        bin_curves.of_outcomes(bins, observed[None], np.zeros(1)).values.item() - _BELOW_OBSERVED
    )
    floors[0] = min(floors[0], max(unlikely, _DEEPEST_EXCESS) if plan.best > 0.0 else unlikely)

    ranges = _count_ranges(copula, plan, floors[0])
    if sum((high - low).sum() for low, high in ranges) * len(nodes.grid.nodes) > 3 * _MOST_CELLS:
        return None
    counts = [
        np.unique(np.concatenate([[n], *(np.arange(low[i], high[i] + 1) for low, high in ranges)]))
        for i, n in enumerate(observed)
    ]
    tables = tabulation.tables(_extent(counts))
    logs = [
        _at_strengths(tabulation, *pair, strengths) for pair in zip(tables, counts, strict=True)
    ]
    if (index := _likely_outcomes(logs, floors, allowed)) is None:
        return None
    by_bin = [np.r_[observed[i], counts[i][row]] for i, row in enumerate(index)]
    outcomes = _with_curves(tabulation, tables, by_bin, plan.for_means)
    return None if outcomes is None else Listed(outcomes, exact_to, nodes.edges)


def _may_be_few(bins: Bins, plan: Plan) -> bool:
    """From the entropy of the counts. With the factor for the tails it is still a low estimate."""
    if len(bins) > 1 and bins.background.max() > _CONTROL:
        return False
    variance = bins.variance(plan.top)
    of_geometric = variance * np.log1p(1.0 / variance) + variance
    entropy = np.minimum(0.5 * np.log1p(_TWO_PI_E * variance), of_geometric)
    return bool(entropy.sum() + np.log(3.0 * min(len(bins), 3)) < np.log(MOST_OUTCOMES))


def _count_ranges(copula: Copula, plan: Plan, floor: float) -> list[CountRange]:
    """Return one for each window, and one for the outcomes above the floor without a signal."""
    low, high = copula.count_range(0.0, 0.0, np.sqrt(-2.0 * floor))
    null = CountRange(low, np.minimum(high, copula.count_range(0.0, 0.0, _EXCESS_SIGMAS).high))
    return [*(copula.count_range(*window, _SIGMAS) for window in plan.windows), null]


def _extent(counts: Sequence[Floats]) -> CountRange:
    return CountRange(np.array([c[0] for c in counts]), np.array([c[-1] for c in counts]))


def _at_strengths(
    tabulation: Tabulation, table: Table, counts: Floats, strengths: Floats
) -> Floats:
    """Return the log-probability of one bin's counts (columns) at each strength."""
    grid, columns = tabulation.grid, []
    for part in np.array_split(counts, 1 + len(counts) // _CHUNK):
        curves = Curves(grid, bin_curves.as_samples(grid, table.at(part)))
        columns.append([curves.at(mu) for mu in strengths])
    return np.hstack(columns)


def _likely_outcomes(logs: Sequence[Floats], floors: Floats, allowed: Floats) -> list[Any] | None:
    """Return, for each bin, the columns of `logs` in outcomes that leave out what is allowed."""
    # The curves' own error shows in the whole too, so compare with the sum over all counts.
    whole = np.prod([np.exp(of_bin).sum(axis=1) for of_bin in logs], axis=0)
    for attempt in range(1, _ATTEMPTS + 1):
        if (kept := _above(logs, floors)) is None:
            return None
        if np.all((lost := whole - kept.probabilities) < allowed) or attempt == _ATTEMPTS:
            return kept.columns
        floors = floors - _OVERSHOOT * np.log(np.maximum(2.0 * lost / allowed, 1.0))
    return None


class _Kept(NamedTuple):
    """For each bin, its column in each outcome. With their total probability at each strength."""

    columns: list[Any]
    probabilities: Floats


def _above(logs: Sequence[Floats], floors: Floats) -> _Kept | None:
    """Return the outcomes that are above the floor at some strength, by adding bin after bin."""
    if (
        max(_count_above([of_bin[k] for of_bin in logs], floors[k]) for k in (0, -1))
        > MOST_OUTCOMES
    ):
        return None
    tops = np.array([of_bin.max(axis=1) for of_bin in logs])
    partial, index = np.zeros((len(floors), 1)), list[Any]()
    for i, of_bin in enumerate(logs):
        needed = (floors - tops[i + 1 :].sum(axis=0))[:, None]
        usable = np.flatnonzero((of_bin + partial.max(axis=1)[:, None] >= needed).any(axis=0))
        counts, earlier = [], []
        for part in np.array_split(usable, 1 + len(usable) * partial.shape[1] // _PAIRS):
            is_kept = np.zeros((len(part), partial.shape[1]), dtype=bool)
            for k in range(len(floors)):
                is_kept |= partial[k] >= (needed[k] - of_bin[k, part])[:, None]
            rows, columns = np.nonzero(is_kept)
            counts.append(part[rows])
            earlier.append(columns)
            if sum(map(len, counts)) > MOST_OUTCOMES:
                return None
        new, old = np.concatenate(counts), np.concatenate(earlier)
        partial, index = partial[:, old] + of_bin[:, new], [*(row[old] for row in index), new]
    return _Kept(index, np.exp(partial).sum(axis=1))


def outcomes_above(logs: Sequence[Floats], floor: float) -> list[Any] | None:
    """Return, for each bin, its place in `logs` in every outcome whose sum is above the floor."""
    kept = _above([of_bin[None] for of_bin in logs], np.array([floor]))
    return None if kept is None else kept.columns


def _count_above(logs: Sequence[Floats], floor: float) -> float:
    """Return about how many sums of one entry from each bin are above the floor."""
    room = sum(of_bin.max() for of_bin in logs) - floor
    if room <= 0.0:
        return 0.0
    ways = np.ones(1)
    for of_bin in logs:
        depths = of_bin.max() - of_bin[of_bin > of_bin.max() - room]
        levels = np.round(depths * (_LEVELS / room)).astype(np.intp)
        ways = np.convolve(ways, np.bincount(levels))[:_LEVELS]
    return float(ways.sum())


def _with_curves(
    tabulation: Tabulation, tables: Sequence[Table], by_bin: Sequence[Floats], for_means: bool
) -> Outcomes | None:
    """Return the outcomes that have these counts in each bin. Their curves are sums on demand."""
    grid, bins = tabulation.grid, tabulation.bins
    used, places = zip(*(np.unique(counts, return_inverse=True) for counts in by_bin), strict=True)
    starts = np.cumsum([0, *map(len, used)])
    if starts[-1] * len(grid.nodes) > _MOST_CELLS:
        return None
    index = np.array(places) + starts[:-1, None]

    def curves_from(of_bins: Sequence[Table]) -> Curves:
        rows = np.vstack([table.at(counts) for table, counts in zip(of_bins, used, strict=True)])
        return Curves(grid, bin_curves.as_samples(grid, rows), index)

    curves = nominal = curves_from(tables)
    if for_means and bins.efficiency_error.any():
        plain = dataclasses.replace(tabulation, bins=bins.without_efficiency_error())
        nominal = curves_from(plain.tables(_extent(used)))
    summaries = []
    for start in tracked("fitting outcomes", range(0, index.shape[1], _CHUNK), "block"):
        part = slice(start, start + _CHUNK)
        samples = curves.part(part)
        of_nominal = samples if nominal is curves else nominal.part(part)
        references = means_under(grid, of_nominal) if for_means else None
        summaries.append(summarise(grid, samples, references))
    return Outcomes(curves, Summary(*map(np.concatenate, zip(*summaries, strict=True))))
