"""Finds where each of many falling functions crosses 0."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..inputs import Floats

_CLOSE = 1e-11  # a value that counts as 0
_MOST_STEPS = 200  # Every fourth step halves the bracket.
_BISECTING = 4


def falling_root(function: Callable[[Floats, Any], Floats], low: Floats, high: Floats) -> Floats:
    """Return the root in each bracket, by false position in its Illinois form.

    `function(x, rows)` gives the values for those rows. It must be above 0 at `low`, and not at
    `high`.
    """
    rows, roots = np.arange(len(low)), low.copy()
    at_low, at_high, last_side = function(low, rows), function(high, rows), np.zeros(len(low))
    for step in range(1, _MOST_STEPS):
        with np.errstate(all="ignore"):
            part = at_low / (at_low - at_high)
        is_useful = (part > 0.0) & (part < 1.0) & (step % _BISECTING != 0)
        roots[rows] = x = low + np.where(is_useful, part, 0.5) * (high - low)
        value = function(x, rows)
        side, goes_on = np.sign(value), (np.abs(value) > _CLOSE) & (low < x) & (x < high)
        kept = np.where(side == last_side, 0.5, 1.0)
        low, at_low = np.where(side > 0, [x, value], [low, kept * at_low])[:, goes_on]
        high, at_high = np.where(side > 0, [high, kept * at_high], [x, value])[:, goes_on]
        rows, last_side = rows[goes_on], side[goes_on]
        if not len(rows):
            break
    return roots
