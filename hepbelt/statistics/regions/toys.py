"""The p-values of many points from one importance sample. See docs/algorithms.md, "Regions"."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..construction.p_value import GROUPS, PValue, from_sums, stratified, sums_by_group
from ..drawing import Drawing
from ..inputs import Floats, Indices, Marks
from .hypotheses import Hypotheses, Ranking

_CHUNK_NUMBERS = 150_000  # points times toys that are ranked together; more leave the cache
_FITTED_CHUNK_NUMBERS = 1_000_000  # the same with fits, which are quicker in large batches
_BLOCK_TOYS, _FIRST_TOYS, _NULL_TOYS = 2048, 4096, 2048
# A round multiplies a point's toys by at most the first number. The second allows for the noise
# of its error. No more than so many toys are drawn, or toys times points.
_MOST_GROWTH, _SAFETY, _MOST_TOYS, _MOST_PAIRS = 4.0, 1.15, 4_000_000, 3e9
_LEAST_EFFECTIVE = 60.0  # toys, for a point's error to mean anything
_NOISE = 2.0  # errors within which a p-value may lie near alpha
_UNSEEN = 3.0  # toys that a tail may be worth although none fell into it, at 95 %
_FAR_SHARE = 0.25  # of the first toys, for a point that lies far out
# A rough statistic is trusted beyond so many times this quantile of its misses, on so many toys.
_MARGIN_FACTOR, _MARGIN_QUANTILE, _PILOT_TOYS, _PILOT_PAIRS = 1.3, 0.99, 256, 8
_TAIL_DEPTH = 8.0  # statistics below this are in no doubt, and do not count for the margin
_TINY = 1e-300  # keeps a point that no toy has reached from dividing by 0
_MEDIAN_TOYS = 16  # around a rough median, which are fitted to correct it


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
    """Of the toys' weights at each point: by group, in each tail and in all, and their squares."""

    tails: Floats
    total: Floats
    squares: Floats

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


def with_margin(ranking: Ranking, places: Indices) -> Ranking:
    """Return it with the margin that some toys, drawn at these places, show to be needed."""
    hypotheses, rng = ranking.hypotheses, np.random.default_rng(0)
    if not hypotheses.is_rough:
        return ranking
    data = hypotheses.draw(rng, ranking.rows[rng.choice(places, _PILOT_TOYS)]).data
    ranks = ranking._replace(margin=1.0).ranks(data)
    luck = rng.random(ranks.statistics.shape) * (ranks.statistics > -_TAIL_DEPTH)
    chosen = luck.argsort(axis=0)[-_PILOT_PAIRS:]
    rows, toys = chosen.ravel(), np.tile(np.arange(_PILOT_TOYS), len(chosen))
    rows, toys = rows[luck[rows, toys] > 0.0], toys[luck[rows, toys] > 0.0]
    misses = np.abs(ranking.exact(data, ranks, rows, toys) - ranks.statistics[rows, toys])
    return ranking._replace(
        margin=_MARGIN_FACTOR * float(np.quantile(np.r_[misses, 0.0], _MARGIN_QUANTILE))
    )


def median_statistics(ranking: Ranking, row: int, wanted: Marks, seed: int) -> Floats:
    """Return the median statistic at each `wanted` place, over the toys of one hypothesis."""
    hypotheses, places = ranking.hypotheses, np.flatnonzero(wanted)
    data = hypotheses.draw(np.random.default_rng([seed, row, 0]), np.full(_NULL_TOYS, row)).data
    offsets, denominators = np.empty((2, _NULL_TOYS))  # a statistic is a likelihood plus an offset
    for chunk in _chunks(ranking, _NULL_TOYS):
        logs = hypotheses.log_likelihoods(data[:, chunk], ranking.rows)
        best = logs.argmax(axis=0), np.arange(logs.shape[1])
        statistics, denominators[chunk] = ranking.ranks(data[:, chunk], logs)
        offsets[chunk] = statistics[best] - logs[best]
    medians = np.full(len(wanted), -np.inf)
    for some in np.array_split(places, 1 + len(places) * _NULL_TOYS // _FITTED_CHUNK_NUMBERS):
        if len(some):
            medians[some] = _medians(hypotheses, ranking.rows[some], data, offsets, denominators)
    return medians


def _medians(
    hypotheses: Hypotheses, rows: Indices, data: Floats, offsets: Floats, denominators: Floats
) -> Floats:
    statistics, middle = hypotheses.log_likelihoods(data, rows) + offsets, _NULL_TOYS // 2
    if not hypotheses.is_rough:
        return np.partition(statistics, middle, axis=1)[:, middle]
    half = _MEDIAN_TOYS // 2
    toys = statistics.argsort(axis=1)[:, middle - half : middle + half].ravel()
    exact = hypotheses.exact_log_likelihoods(data[:, toys], rows.repeat(_MEDIAN_TOYS))
    exact -= denominators[toys]
    return np.sort(exact.reshape(len(rows), -1), axis=1)[:, half]


class _Block:
    """Draws a block of toys and sums their weights. It can be sent to another process."""

    def __init__(self, ranking: Ranking, targets: Sequence[Targets], places: Indices) -> None:
        self._ranking, self._places = ranking, places
        self._levels = [
            np.where(some.wanted, some.statistics + ranking.hypotheses.tie, -np.inf)[places, None]
            for some in targets
        ]

    def __call__(self, rng: np.random.Generator, toys: int, shares: Floats) -> _Sums:
        components = stratified(rng, shares, toys)
        chunks = _chunks(self._ranking, toys)
        return functools.reduce(
            _Sums.plus, (self._chunk(rng, components[c], shares) for c in chunks)
        )

    def _chunk(self, rng: np.random.Generator, components: Indices, shares: Floats) -> _Sums:
        ranking, places = self._ranking, self._places
        hypotheses, rows = ranking.hypotheses, ranking.rows[places]
        toys = hypotheses.draw(rng, rows[components])
        likelihoods = hypotheses.log_likelihoods(toys.data, ranking.rows)
        ranks = ranking.ranks(toys.data, likelihoods, places)
        logs = hypotheses.log_probabilities(toys, rows)
        weights = likelihoods[places] if logs is None else logs
        weights -= weights.max(axis=0)
        np.exp(weights, out=weights)
        weights /= np.einsum("kt,k", weights, shares)
        statistics, tails = ranks.statistics, []
        squares = np.einsum("kt,kt->k", weights, weights)
        for levels in self._levels:
            in_tail = weights * (statistics <= levels)
            if hypotheses.is_rough:
                # A pair near the level is fitted with a probability that follows its weight, and
                # its correction is scaled up by as much. That leaves the sum without bias.
                typical = squares / np.maximum(weights.sum(axis=1), _TINY)
                chances = np.minimum(weights / np.maximum(typical, _TINY)[:, None], 1.0)
                k, t = np.nonzero(np.abs(statistics - levels) < ranking.margin + hypotheses.tie)
                is_chosen = rng.random(len(k)) < chances[k, t]
                k, t = k[is_chosen], t[is_chosen]
                is_in = ranking.exact(toys.data, ranks, places[k], t) <= levels[k, 0]
                in_tail[k, t] += (weights[k, t] * is_in - in_tail[k, t]) / chances[k, t]
            tails.append(sums_by_group(in_tail))
        return _Sums(np.array(tails), sums_by_group(weights), squares)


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
    while True:
        served = np.flatnonzero(wanted)
        shares = wanted[served] / wanted.sum()
        tasks = drawing.tasks(max(wanted.sum(), _BLOCK_TOYS), _BLOCK_TOYS, shares)
        sums = drawing.total(_Block(ranking, targets, places[served]), tasks, _Sums.plus)
        drawn[served] += shares * sum(task.toys for task in tasks)
        scale = (sums.effective / np.maximum(sums.total.sum(axis=1), _TINY))[:, None]
        tails[:, served] += scale * sums.tails
        total[served] += scale * sums.total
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
            return Estimates(p_values, math.floor(drawn.sum() + 0.5), bool(wanted.any()))
