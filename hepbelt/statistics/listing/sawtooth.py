"""The p-value of one outcome between two close strengths, tooth by tooth.

Where another outcome swaps its rank with this one, the p-value jumps. The swaps are placed by
interpolation, and cut the way into pieces. In each piece the tail is one set of outcomes, whose
log-probability is taken as straight. See docs/algorithms.md, "Listing".
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..inputs import Floats, Indices, Marks
from .belt import ListedBelt, Ranking


def first_above(
    belt: ListedBelt, alpha: float, start: float, stop: float, outcome: int
) -> float | None:
    """Return where the p-value first exceeds `alpha` from `start` towards `stop`, if at all."""
    rankings = [belt.at(start), belt.at(stop)]
    before, after = (belt.tails(ranking, outcome) for ranking in rankings)
    # Of a central interval's two tails, the smaller one decides.
    side = (
        int(np.argmin([rankings[0].log_probability(t) for t in before])) if len(before) > 1 else 0
    )
    swaps = np.flatnonzero(before[side] != after[side])
    tie = belt.ordering.tolerance * (1 - 2 * side)
    first, second = (r.statistics[swaps] - (r.statistics[outcome] + tie) for r in rankings)
    places = first / (first - second)
    order = places.argsort(kind="stable")
    swaps, cuts = swaps[order], np.concatenate([[0.0], places[order], [1.0]])

    is_cls = belt.ordering.method == "cls"
    staying, is_leaving = before[side] & after[side], before[side][swaps]
    tails = _log_tails([*rankings, belt.null] if is_cls else rankings, staying, swaps, is_leaving)
    with np.errstate(invalid="ignore"):  # an empty tail gives NaN, which exceeds nothing
        level = math.log(alpha / len(before)) + (tails[2] if is_cls else 0.0)
        margin, rise = tails[0] - level, tails[1] - tails[0]
        opening, closing = margin + rise * cuts[:-1], margin + rise * cuts[1:]
    if not (is_above := (opening > 0.0) | (closing > 0.0)).any():
        return None
    k = is_above.argmax()
    place = cuts[k] if opening[k] > 0.0 else -margin[k] / rise[k]
    return float(start + (stop - start) * place)


def _log_tails(
    rankings: Sequence[Ranking], staying: Marks, swaps: Indices, is_leaving: Marks
) -> Floats:
    """Return the log-probability of the tail, for each ranking (rows) and each piece.

    The tail holds the outcomes that stay, those that have entered, and those yet to leave.
    """
    logs, add = np.array([ranking.logs[swaps] for ranking in rankings]), np.logaddexp
    entered, left = np.full((2, len(rankings), len(swaps) + 1), -np.inf)
    entered[:, 0] = [ranking.log_probability(staying) for ranking in rankings]
    entered[:, 1:] = np.where(is_leaving, -np.inf, logs)
    left[:, :-1] = np.where(is_leaving, logs, -np.inf)
    return np.asarray(add(add.accumulate(entered, 1), add.accumulate(left[:, ::-1], 1)[:, ::-1]))
