"""Finds the columns of a table that add up to its total background."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ...statistics.inputs import Floats
from .cells import NumberFormat, split_value

# Beyond the rounding of the last digits, a sum may miss its total by this part of it. Papers round
# 1234 to 1200.
_SLACK = 0.03
_ROWS_COMPARED = 200
_MOST_COLUMNS = 100


def summed_columns(
    total: Sequence[str], columns: Sequence[Sequence[str]], delimiter: str
) -> Sequence[int]:
    """Return the places of the two or more neighbours that add up best to the total, if any do."""
    if not 2 <= len(columns) <= _MOST_COLUMNS:
        return []
    texts = [[split_value(c)[0] for c in cells[:_ROWS_COMPARED]] for cells in (total, *columns)]
    numbers = NumberFormat(itertools.chain(*texts), delimiter, None)
    values, roundings = np.array([with_roundings(cells, numbers) for cells in texts]).swapaxes(0, 1)
    misfits = {}
    for first, end in itertools.combinations(range(1, len(values) + 1), 2):
        allowed = roundings[0] + roundings[first:end].sum(axis=0) + _SLACK * np.abs(values[0])
        misses = np.abs(values[first:end].sum(axis=0) - values[0])
        if end - first > 1 and values[0].any() and np.all(misses <= allowed):
            misfits[range(first - 1, end - 1)] = round(float(misses.sum()), 9), first - end
    return min(misfits, key=misfits.__getitem__, default=[])


def with_roundings(cells: Sequence[str], numbers: NumberFormat) -> Floats:
    """Return the numbers, and half a unit of their last decimals. A dash or "< 0.1" counts as 0."""
    values, roundings = both = np.zeros((2, len(cells)))
    for row, cell in enumerate(cells):
        try:
            values[row] = numbers.parse(cell)
        except ValueError:
            continue
        decimals = re.search(r"[.,](\d+)$", cell)
        roundings[row] = 0.5 * 10.0 ** -len(decimals[1]) if decimals else 0.0
    return both
