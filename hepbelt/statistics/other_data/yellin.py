"""Yellin's upper limits, which need no background (Phys. Rev. D 66, 032005).

Each event is its *share*: the part of the signal that lies below it. The n-th *span* is the largest
share of the signal in an interval that holds no more than n events. Limits are in signal events.
See docs/algorithms.md, "An unknown background".
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..inputs import Floats

MOST_SIGNAL = 5000.0  # events at the optimum interval's limit; the work grows as their square
_TERMS = 80  # of the closed form; where it is solved, later ones are below rounding
_BLOCK = 1024  # toys at a time; with fewer NumPy waits between rows, and more leave the cache
# The toys are drawn at means that differ by mu over the first number, as a part of mu, but by no
# less and no more than the others. With few events the critical sizes jump, and with many they are
# all but straight.
_STEP_SCALE = 500.0
_FINEST_STEP = 0.004
_COARSEST_STEP = 0.2
_HALVINGS = 3  # of a step that holds a kink, which then moves a limit by about a thousandth
_TOYS_IN_TAIL = 800  # beyond the confidence level, at the least
_FEW_EVENTS = 64.0  # below this mean toys are cheap, and there are more of them,
_MOST_DOUBLINGS = 3  # up to so many times twice as many
_MOST_NUMBERS = 100_000_000  # events in all toys at one mean
_CURVE_LEVELS = np.array([4.0, 2.0, 0.5, 0.25])  # times alpha, at which the curve has points
_KEPT_TABLES = 2048


class Limit(NamedTuple):
    """The interval that has set it holds so many `events`. `curve` has means, and p-values."""

    value: float
    error: float
    events: int
    curve: Floats


def widest(shares: Floats, events: int) -> tuple[int, float]:
    """Return how many events lie below the largest interval with so many in it, and its span."""
    ends = np.r_[0.0, shares, 1.0]
    sizes = ends[events + 1 :] - ends[: len(ends) - events - 1]
    return int(sizes.argmax()), float(sizes.max())


def spans_of(ends: Floats) -> Floats:
    """Return those (rows) that can set a limit, for each column of sorted shares from 0 to 1.

    An interval cannot if it holds more events than another one allows for the whole signal.
    """
    spans, bound = [], np.full(ends.shape[1], np.inf)
    for n in range(len(ends) - 1):
        spans.append((ends[n + 1 :] - ends[: -n - 1]).max(axis=0))
        bound = np.minimum(bound, _far_above(n) / spans[-1])
        if n > min(bound.max(), MOST_SIGNAL):
            break
    return np.array(spans, np.float64)


def _far_above(events: float) -> float:
    """Return a number that a Poisson count or mean of so many reaches once in a billion times."""
    return events + 6.5 * math.sqrt(events) + 21.0


def gap_p_value(span: float, mean: float) -> float:
    """Return the probability that a signal alone leaves an empty interval as large as this."""
    from scipy.special import gammaln, xlogy

    k = np.arange(1.0, min(math.floor(1.0 / span), _TERMS) + 1.0)
    size, rest = span * mean, mean * (1.0 - k * span).clip(0.0)
    terms = np.exp(xlogy(k - 1.0, rest) - k * size - gammaln(k + 1.0)) * (rest + k)
    return math.fsum(terms * (-1.0) ** (k + 1.0))


def gap_limit(span: float, alpha: float) -> float:
    """The terms cancel only where many gaps are expected to be larger, and no limit lies there."""
    from scipy.optimize import brentq

    least = 0.99 * max(-math.log(alpha), -math.log(span)) / span
    most = (2.0 * least * span + _far_above(0.0)) / span
    return float(brentq(lambda mean: gap_p_value(span, mean) - alpha, least, most, rtol=1e-12))


def _levels(alpha: float) -> Floats:
    return np.hstack([alpha, (alpha * _CURVE_LEVELS).clip(None, 0.5)])


def maximum_gap(span: float, alpha: float) -> Limit:
    levels = np.geomspace(0.1 * alpha, 0.5, 30)
    curve = np.array([[gap_limit(span, level) for level in levels], levels])
    return Limit(gap_limit(span, alpha), 0.0, 0, curve)


@functools.cache
def _means() -> Floats:
    means = [0.5]
    while means[-1] < MOST_SIGNAL:
        step = min(max(means[-1] / _STEP_SCALE, _FINEST_STEP), _COARSEST_STEP)
        means.append(means[-1] * (1.0 + step))
    return np.array(means)


def _mean(k: int) -> float:
    if k >= len(means := _means()):
        raise ValueError(
            f"the optimum interval allows over {MOST_SIGNAL:,.0f} signal events, which is its "
            "limit; use method='maximum_gap', or narrow the window"
        )
    return float(means[k])


@functools.lru_cache
def _poisson_limits(alpha: float) -> Floats:
    """Return the plain upper limit for each count."""
    from scipy.special import gammainccinv

    return np.asarray(gammainccinv(np.arange(1.0, MOST_SIGNAL + 3.0), alpha))


def _toy_sizes(mean: float, rows: int, toys: int, seed: int) -> Floats:
    """Return the largest interval with n events (rows) of each toy, in signal events.

    All means share one stream of events. A toy with too few has the place of its next event there,
    beyond its end, so that the critical sizes pass smoothly through the mean.
    """
    rng = np.random.default_rng(seed)
    places = np.zeros((int(_far_above(mean)), toys), np.float32)
    for row in range(1, len(places)):
        places[row] = places[row - 1] + rng.standard_exponential(toys, np.float32)
        if places[row].min() >= mean:
            places = places[: row + 1]
            break
    sizes = np.empty((rows, toys), np.float32)
    for block in (slice(start, start + _BLOCK) for start in range(0, toys, _BLOCK)):
        ends = np.minimum(places[:, block], np.float32(mean))
        room = np.empty_like(ends)
        for n in range(rows):
            sizes[n, block] = np.subtract(ends[n + 1 :], ends[: -n - 1], room[n + 1 :]).max(axis=0)
    return np.asarray(np.maximum(sizes, places[1 : rows + 1], out=sizes))


def _toys_at(mean: float, alpha: float, effort: int) -> int:
    doublings = min(max(math.ceil(math.log2(_FEW_EVENTS / mean)), 0), _MOST_DOUBLINGS)
    wanted = effort * 2**doublings * round(_TOYS_IN_TAIL / alpha)
    return min(wanted, int(_MOST_NUMBERS / _far_above(mean)))


@functools.lru_cache(_KEPT_TABLES)
def _critical_sizes(mean: float, alpha: float, effort: int, seed: int) -> Floats:
    """Return the size that an interval of n events (columns) must exceed to exclude this mean.

    There is a row for each of the `_levels`, and then two for alpha, one error above and below.
    """
    toys, levels = _toys_at(mean, alpha, effort), _levels(alpha)
    sizes = _toy_sizes(mean, int(mean) + 1, toys, seed)
    kept = int(levels.max() * toys) + 1  # no smaller interval can be among the unlikeliest
    largest, ranks = np.empty((len(sizes), kept)), np.full(toys, toys)
    for n, of_toys in enumerate(sizes):
        top = of_toys.argpartition(-kept)[-kept:]
        top = top[of_toys[top].argsort()]
        largest[n], whole = of_toys[top][::-1], np.count_nonzero(of_toys >= np.float32(mean))
        # How many toys have one as large. Intervals that fill the whole window are tied.
        ranks[top] = np.minimum(ranks[top], np.maximum(np.arange(kept, 0, -1), whole))
    ranks.sort()
    # The error moves the level and not the rank, which would break those ties.
    scatter = 1.0 / math.sqrt(ranks[int(alpha * toys)])
    levels = np.r_[levels, alpha * (1.0 + scatter), alpha * (1.0 - scatter)]
    critical = ranks[(levels * toys).astype(np.intp)]
    return np.asarray(largest[:, critical.clip(1, kept) - 1].T)


class OptimumInterval:
    """Its toys depend on the mean alone, and so serve every signal and every list of events.

    There are `effort` times as many of them as at the least.
    """

    def __init__(self, alpha: float, seed: int, effort: int = 1) -> None:
        self._alpha, self._seed, self._effort = alpha, seed, effort

    def can_do_more(self, mean: float) -> bool:
        alpha, effort = self._alpha, self._effort
        return _toys_at(mean, alpha, 2 * effort) > _toys_at(mean, alpha, effort)

    def limit(self, spans: Floats) -> Limit:
        value, events = self.solve(spans)
        levels = _levels(self._alpha)
        others = [self.solve(spans, row)[0] for row in range(1, len(levels) + 2)]
        curve = np.array([[value, *others[:-2]], levels])
        return Limit(value, 0.5 * abs(others[-1] - others[-2]), events, curve)

    def solve(self, spans: Floats, row: int = 0) -> tuple[float, int]:
        """Return the least mean that an interval excludes, and the events in that interval."""
        level, means = np.r_[_levels(self._alpha), self._alpha, self._alpha][row], _means()
        # While two events are not unlikely, only an empty interval can be, and no toys are needed.
        start = float(_poisson_limits(level)[1])
        if spans[0] * start > -math.log(level) and (exact := gap_limit(spans[0], level)) <= start:
            return exact, 0
        # No interval excludes more among many than it would alone.
        alone = _poisson_limits(level)[: len(spans)] / spans
        first = k = int(means.searchsorted(max(start, alone.min()))) - 1
        while (margins := self._margins(spans, _mean(k + 1), row)).max() <= 0.0:
            least = (means[k + 1] - margins / spans[: len(margins)]).min()  # critical sizes grow
            k = max(k + 1, int(means.searchsorted(least)) - 1)
        while k > first and self._margins(spans, _mean(k), row).max() > 0.0:
            k -= 1
        mean, events = self._between(spans, _mean(k), _mean(k + 1), row)
        return max(mean, start), events

    def _between(self, spans: Floats, low: float, high: float, row: int) -> tuple[float, int]:
        """Return where the first margin reaches 0, and its events.

        A critical size has a kink where it falls below the mean, so that place is narrowed down.
        """
        for halvings in range(_HALVINGS + 1):
            below, above = self._margins(spans, low, row), self._margins(spans, high, row)
            below, above = below[: len(above)], above[: len(below)]
            with np.errstate(all="ignore"):
                parts = np.where(above > 0.0, (below / (below - above)).clip(0.0, 1.0), np.inf)
            parts[below > 0.0] = 0.0
            mean, events = low + (high - low) * min(parts.min(), 1.0), int(parts.argmin())
            has_kink = low <= _FEW_EVENTS and self._sizes(low, row)[events] >= np.float32(low)
            if not has_kink or halvings == _HALVINGS:
                break
            middle = 0.5 * (low + high)
            is_excluded = self._margins(spans, middle, row).max() > 0.0
            low, high = (low, middle) if is_excluded else (middle, high)
        return float(mean), events

    def _sizes(self, mean: float, row: int) -> Floats:
        return np.asarray(_critical_sizes(mean, self._alpha, self._effort, self._seed)[row])

    def _margins(self, spans: Floats, mean: float, row: int) -> Floats:
        """Return by how many signal events each interval exceeds its critical size."""
        critical = self._sizes(mean, row)
        return np.asarray(np.float32(mean) * spans[: len(critical)] - critical[: len(spans)])


def optimum_interval(shares: Floats, alpha: float, precision: float, seed: int) -> Limit:
    """Toys are added until its relative error is below `precision`, or they would be too many."""
    spans, effort = spans_of(np.r_[0.0, shares, 1.0][:, None])[:, 0], 1
    while True:
        method = OptimumInterval(alpha, seed, effort)
        limit = method.limit(spans)
        if limit.error <= precision * limit.value or not method.can_do_more(limit.value):
            return limit
        effort *= 4
