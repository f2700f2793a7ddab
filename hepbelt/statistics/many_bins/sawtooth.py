"""The p-value of one outcome between two close strengths, tooth by tooth.

The swaps of rank cut the way into pieces. They are placed by interpolation. In each piece the tail
is one set of outcomes, whose log-probability is taken as straight.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..inputs import Floats
from .pool import TINY, Belt, Slice, log_sum


def first_above(belt: Belt, alpha: float, start: float, stop: float, outcome: int) -> float | None:
    """Where the p-value first exceeds `alpha` on the way from `start` to `stop`, if it does."""
    ends = belt.at(start), belt.at(stop)
    before, after = (belt.tails(there, outcome) for there in ends)
    # Of a central interval's two tails, the smaller one decides.
    side = int(np.argmin([_log_mass(ends[0], own) for own in before])) if len(before) > 1 else 0
    swaps = np.flatnonzero(before[side] != after[side])
    tie = belt.pool.tolerance * (1 - 2 * side)
    first, second = (own.statistic[swaps] - (own.statistic[outcome] + tie) for own in ends)
    parts = first / (first - second)
    order = parts.argsort(kind="stable")
    swaps, cuts = swaps[order], np.concatenate([[0.0], parts[order], [1.0]])

    slices = [*ends, belt.null] if belt.method == "cls" else ends
    tails = _log_tails(slices, before[side] & after[side], swaps, before[side][swaps])
    with np.errstate(invalid="ignore"):  # an empty tail gives NaN, which exceeds nothing
        level = math.log(alpha / len(before)) + (tails[2] if belt.method == "cls" else 0.0)
        margin, rise = tails[0] - level, tails[1] - tails[0]
        opening, closing = margin + rise * cuts[:-1], margin + rise * cuts[1:]
    if not (above := (opening > 0.0) | (closing > 0.0)).any():
        return None
    k = above.argmax()
    part = cuts[k] if opening[k] > 0.0 else -margin[k] / rise[k]
    return float(start + (stop - start) * part)


def _log_tails(slices: Sequence[Slice], stay: Any, swaps: Any, leaves: Any) -> Floats:
    """A row for each slice, and a column for each piece.

    The tail holds the outcomes that `stay`, those that have come, and those that are yet to leave.
    """
    logs, add = np.array([there.log_weights[swaps] for there in slices]), np.logaddexp
    come, leave = np.full((2, len(slices), len(swaps) + 1), -np.inf)
    come[:, 0] = [_log_mass(there, stay) for there in slices]
    come[:, 1:], leave[:, :-1] = np.where(leaves, -np.inf, logs), np.where(leaves, logs, -np.inf)
    return np.asarray(add(add.accumulate(come, 1), add.accumulate(leave[:, ::-1], 1)[:, ::-1]))


def _log_mass(there: Slice, chosen: Any) -> float:
    mass = float((there.weights * chosen).sum())
    return math.log(mass) if mass > TINY else log_sum(there.log_weights[chosen])
