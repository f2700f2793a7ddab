"""The p-values of many points from one importance sample. See docs/algorithms.md, "Regions"."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..construction.p_value import GROUPS, PValue, from_sums, stratified, sums_by_group
from ..drawing import Drawing
from ..inputs import Floats, Indices, Marks
from ..profiling.sources import Draw, evenly_drawn
from .hypotheses import Ranking
from .profiled import ProfiledPoints

_CHUNK_NUMBERS = 150_000  # points times toys that are ranked together; more leave the cache
_FITTED_CHUNK_NUMBERS = 1_000_000  # the same with fits, which are quicker in large batches
_BLOCK_TOYS = 2048
_FIRST_TOYS = 4096
_NULL_TOYS = 2048
_MOST_GROWTH = 4.0  # the most by which a round multiplies a point's toys
_SAFETY = 1.15  # allows for the noise of its error
_MOST_TOYS = 4_000_000
_MOST_PAIRS = 3e9  # toys times points
_LEAST_EFFECTIVE = 60.0  # toys, for a point's error to mean anything
_NOISE = 2.0  # errors within which a p-value may lie near alpha
_UNSEEN = 3.0  # toys that a tail may be worth although none fell into it, at 95 %
_FAR_SHARE = 0.25  # of the first toys, for a point that lies far out
_LEAST_CHANCE = 0.02  # that a rough rank is checked, however far it lies from the observed one
_TINY = 1e-300  # keeps a point that no toy has reached from dividing by 0
_MEDIAN_TOYS = 24  # around a rough median, which are fitted to correct it


class Targets(NamedTuple):
    """Of one set of p-values: the statistic at each competing point, where it is `wanted`.

    The p-values are known to lie below the `bounds`. The points that are `near` lie within reach of
    a boundary. The p-values may have `slack` times the error.
    """

    statistics: Floats
    bounds: Floats
    wanted: Marks
    near: Marks
    slack: float = 1.0


class PValues(NamedTuple):
    """Those of many points. Where one is only a bound, its error is as large as itself."""

    values: Floats
    errors: Floats


class Estimates(NamedTuple):
    p_values: list[PValues]
    toys: int
    is_imprecise: bool


class _Sums(NamedTuple):
    """Of the toys' weights at each point: by group, in each tail and in all, and their squares.

    `failed` sums those that had to keep a rough rank, because a fit failed.
    """

    tails: Floats
    total: Floats
    squares: Floats
    failed: Floats

    def plus(self, other: _Sums) -> _Sums:
        return _Sums(*(a + b for a, b in zip(self, other, strict=True)))

    @property
    def effective(self) -> Floats:
        """How many plain toys they are worth."""
        return np.asarray(np.square(self.total.sum(axis=1)) / np.maximum(self.squares, _TINY))


def _chunks(ranking: Ranking, toys: int) -> list[slice]:
    numbers = _FITTED_CHUNK_NUMBERS if ranking.hypotheses.is_rough else _CHUNK_NUMBERS
    size = GROUPS * max(numbers // len(ranking.rows) // GROUPS, 1)
    return [slice(first, min(first + size, toys)) for first in range(0, toys, size)]


def _draw(
    ranking: Ranking, rng: np.random.Generator, rows: Indices, shares: Floats, toys: int
) -> Iterator[Draw]:
    """Yield toys in chunks. Where each costs fits, it pays to spread them evenly."""
    hypotheses, chunks = ranking.hypotheses, _chunks(ranking, toys)
    if not isinstance(hypotheses, ProfiledPoints):
        components = stratified(rng, shares, toys)
        yield from (hypotheses.draw(rng, rows[components[chunk]]) for chunk in chunks)
        return
    sizes = hypotheses.signals[ranking.rows].sum(axis=1)
    ends = ranking.rows[[sizes.argmin(), sizes.argmax()]]
    drawn = evenly_drawn(hypotheses, rng, lambda n: rows[stratified(rng, shares, n)], toys, ends)
    yield from (drawn.take(np.arange(toys)[chunk]) for chunk in chunks)


def median_statistics(ranking: Ranking, row: int, wanted: Marks, seed: int) -> Floats:
    """Return the median statistic at each `wanted` place, over the toys of one hypothesis."""
    hypotheses, places = ranking.hypotheses, np.flatnonzero(wanted)
    rng = np.random.default_rng([seed, row, 0])
    chunks = [toys.data for toys in _draw(ranking, rng, np.array([row]), np.ones(1), _NULL_TOYS)]
    estimates = list(map(hypotheses.estimate, chunks))
    pairs = list(zip(chunks, estimates, strict=True))
    denominators = np.hstack(
        [ranking.denominators(data, logs(ranking.rows)) for data, logs in pairs]
    )
    medians, middle, half = np.full(len(wanted), -np.inf), _NULL_TOYS // 2, _MEDIAN_TOYS // 2
    near = np.zeros((len(wanted), _MEDIAN_TOYS), np.intp)
    rough = np.zeros(near.shape)
    size = _FITTED_CHUNK_NUMBERS // _NULL_TOYS
    for some in (places[first : first + size] for first in range(0, len(places), size)):
        statistics = np.hstack([logs(ranking.rows[some]) for logs in estimates]) - denominators
        near[some] = statistics.argsort(axis=1)[:, middle - half : middle + half]
        rough[some] = np.take_along_axis(statistics, near[some], axis=1)
        medians[some] = rough[some, half]
    if not hypotheses.is_rough:
        return medians
    exact, first = np.full(near.shape, np.nan), 0
    for data, logs in pairs:
        k, j = np.nonzero(wanted[:, None] & (first <= near) & (near < first + data.shape[1]))
        exact[k, j] = ranking.exact(data, logs(ranking.rows), k, near[k, j] - first)
        first += data.shape[1]
    # Toys that tie keep their tie, since the median of the exact statistics is one of them.
    return np.where(wanted, np.sort(np.where(np.isnan(exact), rough, exact))[:, half], -np.inf)


class _Block:
    """Draws a block of toys and sums their weights. It can be sent to another process."""

    def __init__(self, ranking: Ranking, targets: Sequence[Targets], places: Indices) -> None:
        self._ranking, self._places = ranking, places
        self._levels = [
            np.where(some.wanted, some.statistics + ranking.hypotheses.tie, -np.inf)[places, None]
            for some in targets
        ]

    def __call__(self, rng: np.random.Generator, toys: int, shares: Floats) -> _Sums:
        chunks = _draw(self._ranking, rng, self._ranking.rows[self._places], shares, toys)
        return functools.reduce(_Sums.plus, (self._sums(rng, chunk, shares) for chunk in chunks))

    def _sums(self, rng: np.random.Generator, toys: Draw, shares: Floats) -> _Sums:
        ranking, places = self._ranking, self._places
        likelihoods = ranking.log_likelihoods(toys.data)
        statistics = likelihoods[places] - ranking.denominators(toys.data, likelihoods)
        logs = ranking.hypotheses.log_probabilities(toys, ranking.rows[places])
        weights = likelihoods[places] if logs is None else logs
        weights -= weights.max(axis=0)
        np.exp(weights, out=weights)
        weights /= np.einsum("kt,k", weights, shares)
        tails = [weights * (statistics <= levels) for levels in self._levels]
        squares, failed = np.einsum("kt,kt->k", weights, weights), np.zeros(len(places))
        if ranking.hypotheses.is_rough:
            # A rank is checked by chance, and its correction scaled up. That leaves no bias.
            typical = np.maximum(squares / np.maximum(weights.sum(axis=1), _TINY), _TINY)
            chances = np.minimum(weights / typical[:, None], 1.0) * self._closeness(statistics)
            k, t = np.nonzero(rng.random(weights.shape[1]) < chances)
            exact = ranking.exact(toys.data, likelihoods, places[k], t)
            np.add.at(failed, k, np.isnan(exact) * weights[k, t] / chances[k, t])
            exact = np.where(np.isnan(exact), statistics[k, t], exact)
            for tail, levels in zip(tails, self._levels, strict=True):
                tail[k, t] += (weights[k, t] * (exact <= levels[k, 0]) - tail[k, t]) / chances[k, t]
        return _Sums(
            np.array(list(map(sums_by_group, tails))), sums_by_group(weights), squares, failed
        )

    def _closeness(self, statistics: Floats) -> Floats:
        """Return 1 for a rank within the margin of a level, and less the farther it lies."""
        gaps = np.min([np.abs(statistics - levels) for levels in self._levels], axis=0)
        return np.asarray(
            np.square(self._ranking.margin / gaps.clip(self._ranking.margin)).clip(_LEAST_CHANCE)
        )


def _with_bounds(p: PValue, effective: Floats, bounds: Floats) -> PValues:
    """Where the toys have not reached the tail, they give only a bound."""
    reached = p.value > 0.0
    bounds = np.minimum(bounds, _UNSEEN * np.fmax(p.error, 1.0 / effective))
    return PValues(np.where(reached, p.value, bounds), np.where(reached, p.error, bounds))


def _shortfalls(p: PValues, alphas: Sequence[float], precision: float) -> Floats:
    """Return by what factor each point's toys fall short, or 1."""
    noise = np.where(p.errors == p.values, 0.0, _NOISE * p.errors)
    low, high = p.values - _NOISE * p.errors, p.values + noise
    is_near = np.any([(low < 2.0 * alpha) & (high > 0.5 * alpha) for alpha in alphas], axis=0)
    ratios = np.square(p.errors / np.maximum(p.values, _TINY) / precision)
    return np.where(is_near & (ratios > 1.0), _SAFETY * ratios, 1.0)


def _check_failures(failed: Floats, p_values: Sequence[PValues], alphas: Sequence[float]) -> None:
    """A toy whose fit failed could belong on either side of the observed outcome."""
    for p, alpha in itertools.product(p_values, alphas):
        if (failed > np.maximum(np.abs(p.values - alpha), p.errors)).any():
            raise ValueError(
                "the fits of so many toys failed that they could move the region's boundary. Give "
                "free parameters a range, or merge bins whose yield can turn negative; "
                "asymptotic=True needs fewer fits"
            )


def sampled_p_values(
    ranking: Ranking,
    targets: Sequence[Targets],
    alphas: Sequence[float],
    precision: float,
    drawing: Drawing,
) -> Estimates:
    """Return p-values at the places that any of the targets wants.

    Each round draws at the points whose error is still too large. The rounds are averaged, at each
    point by what their toys are worth there.
    """
    places = np.flatnonzero(np.any([some.wanted for some in targets], axis=0))
    near = np.any([some.near[places] for some in targets], axis=0)
    wanted = np.where(near, 1.0, _FAR_SHARE)
    wanted *= _FIRST_TOYS / wanted.sum()
    tails, total = np.zeros((len(targets), len(places), GROUPS)), np.zeros((len(places), GROUPS))
    drawn, most = np.zeros(len(places)), min(_MOST_TOYS, _MOST_PAIRS / len(ranking.rows))
    failed = np.zeros(len(places))
    while True:
        served = np.flatnonzero(wanted)
        shares = wanted[served] / wanted.sum()
        tasks = drawing.tasks(max(wanted.sum(), _BLOCK_TOYS), _BLOCK_TOYS, shares)
        sums = drawing.total(_Block(ranking, targets, places[served]), tasks, _Sums.plus)
        drawn[served] += shares * sum(task.toys for task in tasks)
        scale = (sums.effective / np.maximum(sums.total.sum(axis=1), _TINY))[:, None]
        tails[:, served] += scale * sums.tails
        total[served] += scale * sums.total
        failed[served] += scale[:, 0] * sums.failed
        effective = np.maximum(total.sum(axis=1), 1.0)
        p_values = [
            _with_bounds(from_sums(tail).over(from_sums(total)), effective, some.bounds[places])
            for some, tail in zip(targets, tails, strict=True)
        ]
        shortfalls = np.max(
            [
                np.where(some.wanted[places], _shortfalls(p, alphas, some.slack * precision), 1.0)
                for some, p in zip(targets, p_values, strict=True)
            ],
            axis=0,
        )
        shortfalls = np.maximum(
            shortfalls, np.where(near & (effective < _LEAST_EFFECTIVE), _MOST_GROWTH, 1.0)
        )
        wanted = drawn * (np.minimum(shortfalls, _MOST_GROWTH) - 1.0)
        if not wanted.any() or drawn.sum() + wanted.sum() > most:
            _check_failures(failed / effective, p_values, alphas)
            return Estimates(p_values, math.floor(drawn.sum() + 0.5), bool(wanted.any()))
