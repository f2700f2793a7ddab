"""The exact p-value of any listed outcome at any strength. See docs/algorithms.md, "Listing"."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..construction.ordering import Ordering, Outcomes
from ..inputs import Floats, Indices, Marks

OBSERVED = 0  # the number of the observed outcome, which has no probability of its own in the list
_MOST_KEPT = 32  # rankings, that are kept for reuse
_KEPT_BYTES = 150e6  # Fresh memory for more would cost as much as computing them again.
_TINY = 1e-200  # smaller sums of probabilities are taken from their logarithms
_LEAST_LOG = -700.0  # of a probability that is no denormal number, with which arithmetic is slow
_ROUGH_KEYS = 32_000.0  # just within 16 bits


class Ranking(NamedTuple):
    """All outcomes at one strength."""

    statistics: Floats
    probabilities: Floats
    logs: Floats

    def log_probability(self, chosen: Marks) -> float:
        if (total := float((self.probabilities * chosen).sum())) > _TINY:
            return math.log(total)
        logs = self.logs[chosen]
        largest = logs.max(initial=-np.inf)
        return (
            float(largest + np.log(np.exp(logs - largest).sum())) if largest > -np.inf else -np.inf
        )


class SortedPValues(NamedTuple):
    """The outcomes in the order of their statistic, and their p-values in that order."""

    order: Indices
    p_values: Floats


class ListedBelt:
    def __init__(self, outcomes: Outcomes, ordering: Ordering) -> None:
        self.outcomes, self.ordering = outcomes, ordering
        size = len(Ranking._fields) * outcomes.summary.best.nbytes
        self.at = functools.lru_cache(min(_MOST_KEPT, math.ceil(_KEPT_BYTES / size)))(self._at)
        self.null = self.at(0.0)

    def _at(self, mu: float) -> Ranking:
        """With independent errors, the curve of an outcome is its log-probability."""
        logs = self.outcomes.curves.at(mu)
        statistics = self.ordering.statistic(self.outcomes, mu, logs)
        logs[OBSERVED] = -np.inf
        return Ranking(statistics, np.exp(np.maximum(logs, _LEAST_LOG)), logs)

    def tails(self, ranking: Ranking, outcome: int) -> list[Any]:
        """Return which outcomes fit at most as well as this. A central interval has two sets."""
        statistic, tolerance = ranking.statistics[outcome], self.ordering.tolerance
        below = ranking.statistics <= statistic + tolerance
        if self.ordering.method != "central":
            return [below]
        return [below, ranking.statistics >= statistic - tolerance]

    def p_value(self, mu: float, outcome: int) -> float:
        tails = self.tails(self.at(mu), outcome)
        return self._p_value(self.at(mu), tails, tails[0])

    def may_exceed(self, alpha: float, low: float, high: float, outcome: int) -> bool:
        """Return whether the p-value can be above `alpha` between two close strengths.

        No outcome is taken to swap its rank with this one twice in between.
        """
        rankings = self.at(low), self.at(high)
        first, second = (self.tails(ranking, outcome) for ranking in rankings)
        either = [a | b for a, b in zip(first, second, strict=True)]
        both = first[0] & second[0]
        return any(self._p_value(ranking, either, both) > alpha for ranking in rankings)

    def _p_value(self, ranking: Ranking, tails: Sequence[Any], at_zero: Marks) -> float:
        log = min(ranking.log_probability(tail) for tail in tails)
        if self.ordering.method != "cls":
            return len(tails) * math.exp(log)
        log_ratio = log - self.null.log_probability(at_zero)
        return 0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0))

    def all_p_values(self, mu: float) -> SortedPValues:
        ranking, tolerance = self.at(mu), self.ordering.tolerance
        order = _stable_order(ranking.statistics)
        ranked = ranking.statistics.take(order)
        last_tied = np.arange(len(order))
        tied = np.flatnonzero(ranked[1:] <= ranked[:-1] + tolerance)
        last_tied[tied] = ranked.searchsorted(ranked[tied] + tolerance, side="right") - 1
        probabilities = ranking.probabilities[order]
        p = probabilities.cumsum()[last_tied]
        if self.ordering.method == "cls":
            p /= self.null.probabilities[order].cumsum()[last_tied]
        elif self.ordering.method == "central":
            above = probabilities[::-1].cumsum()[::-1][ranked.searchsorted(ranked - tolerance)]
            p = 2.0 * np.minimum(p, above)
        return SortedPValues(order, p)


def _stable_order(values: Floats) -> Indices:
    """Return a stable argsort. A radix sort by 16 bits comes first, and leaves little to do."""
    scale = _ROUGH_KEYS / max(values.max(), -values.min(), 1.0)
    rough = (values * scale).astype(np.int16).argsort(kind="stable")
    return rough.take(values.take(rough).argsort(kind="stable"))
