"""The p-values of many points as sums over all outcomes. See docs/algorithms.md, "Regions"."""

from __future__ import annotations

import math

import numpy as np

from ..inputs import Floats, Indices
from ..listing.outcomes import outcomes_above
from .averaged import AveragedPoints
from .hypotheses import Ranking

_MOST_PAIRS = 25_000_000  # of points and outcomes; they take a second or two, and 600 MB
_SIGMAS = 7.0  # of the counts in each bin
_FLOOR = -24.0  # the least log-probability of an outcome
_MOST_OUTCOMES_TRIED = 1e8


class Listing:
    """The probabilities and statistics of all outcomes that matter, at the competing points."""

    def __init__(self, ranking: Ranking, outcomes: Floats) -> None:
        self._ranking, self._outcomes = ranking, outcomes
        logs = ranking.log_likelihoods(outcomes)
        self._statistics = ranking.statistics(outcomes, logs)
        self._probabilities = np.exp(logs, out=logs)

    def __len__(self) -> int:
        return int(self._outcomes.shape[1])

    @classmethod
    def of(cls, points: AveragedPoints, ranking: Ranking, rows: Indices) -> Listing | None:
        """Return None if errors are shared, or the outcomes of these hypotheses are too many."""
        low, high = points.count_range(rows, _SIGMAS)
        if points.shares_errors or np.log(high - low + 1.0).sum() > math.log(_MOST_OUTCOMES_TRIED):
            return None
        if (high - low).max() * len(points.signals) > _MOST_PAIRS:
            return None
        counts = [np.arange(first, last + 1.0) for first, last in zip(low, high, strict=True)]
        logs = [points.of_bin(b, some, rows).max(axis=0) for b, some in enumerate(counts)]
        places = outcomes_above(logs, _FLOOR)
        if places is None or len(places[0]) * len(ranking.rows) > _MOST_PAIRS:
            return None
        return cls(ranking, np.array([some[k] for some, k in zip(counts, places, strict=True)]))

    def p_values(self, statistics: Floats) -> Floats:
        in_tail = self._statistics <= (statistics + self._ranking.hypotheses.tie)[:, None]
        return np.asarray(np.minimum(np.einsum("kt,kt->k", self._probabilities, in_tail), 1.0))

    def median_statistics(self, row: int) -> Floats:
        """Return the median at each point, over the outcomes of one hypothesis."""
        (logs,) = self._ranking.hypotheses.estimate(self._outcomes)(np.array([row]))
        weights, medians = np.exp(logs[logs > _FLOOR]), []
        for statistics in self._statistics:
            likely = statistics[logs > _FLOOR]
            order = likely.argsort()
            medians.append(likely[order[weights[order].cumsum().searchsorted(0.5 * weights.sum())]])
        return np.array(medians)
