"""Finds rows and errors that only sum up others, and so must not count again."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...statistics.inputs import Floats, Marks
from .headings import words

_TOTAL = re.compile(
    r"\b(?:(?:sub)?totals?|totale|tot|sum|summe|somme|gesamt|all|overall|combined|comb|inclusive|incl"
    r"|stat (?:plus |and )?syst?)\b"
)
_STATISTICAL = re.compile(r"(?:mc )?stat\w*")
# The part by which a yield that is called a total may miss its sum, beyond rounding.
_NAMED_SLACK = 0.01
_ERROR_SLACK = 0.06  # the same for an error
_CLOSE_ERROR = 0.015  # An error of another name is the total if it is this close,
_TELLING_BINS = 3  # or within the slack in so many bins.
BEYOND_CHANCE = 1e-3  # the probability below which numbers have not added up by chance


def is_called_total(name: str) -> bool:
    return _TOTAL.search(words(name)) is not None


class Summands(NamedTuple):
    """One column: its numbers, and half a unit of their last decimals."""

    values: Floats
    roundings: Floats
    are_counts: bool = False


def parts_of_named_total(row: int, yields: Summands, is_part: Marks) -> list[int]:
    """Return the rows that a total sums: all others, or a run next to it. None may do."""

    def runs() -> Iterator[list[int]]:
        yield np.flatnonzero(is_part).tolist()
        for step in (-1, 1):
            end = row + step
            while 0 <= end < len(is_part) and is_part[end]:
                end += step
            if len(run := list(range(row + step, end, step))) > 1:
                yield run

    values, roundings = yields.values, yields.roundings
    for run in runs():
        allowed = _NAMED_SLACK * abs(values[row]) + roundings[[row, *run]].sum()
        if run and abs(values[run].sum() - values[row]) <= allowed:
            return run
    return []


def unnamed_total(columns: Sequence[Summands]) -> tuple[int, float] | None:
    """Return a row that sums all others in every column, and how likely that is by chance."""
    backgrounds = columns[0].values
    row, chance = int(backgrounds.argmax()), 1.0
    if np.count_nonzero(backgrounds) < 3:
        return None
    for values, roundings, are_counts in columns:
        total, allowed = abs(values[row]), np.hypot.reduce(roundings)
        if abs(values.sum() - 2.0 * values[row]) > allowed + 1e-9 * total:
            return None
        # A count follows its background, so it can only miss by its Poisson error.
        spread = np.sqrt(4.0 * np.pi * total) if are_counts else total
        window = 2.0 * allowed or 10.0 ** _trailing_zeros(values)
        chance *= min(window / spread, 1.0) if total else 1.0
    return row, chance


def _trailing_zeros(values: Floats) -> int:
    """Round numbers such as 100, 200 and 300 add up as easily as 1, 2 and 3."""
    return next((k for k in range(15) if (values % 10 ** (k + 1)).any()), 0)


class TotalError(NamedTuple):
    """`agrees` says in which rows it is its `parts` added in quadrature."""

    name: str
    parts: list[str]
    agrees: Marks
    is_sure: bool


def total_error(sources: Mapping[str, Floats]) -> TotalError | None:
    """Return the error that sums up all others, or all but the statistical ones.

    One that is called a total is returned even if it does not agree.
    """
    systematic = [name for name in sources if not _STATISTICAL.fullmatch(words(name))]
    mismatch = None
    for name in sorted(systematic, key=lambda name: not is_called_total(name)):
        total = sources[name]
        for among in (sources, systematic):
            if not (parts := [other for other in among if other != name]):
                continue
            summed = np.hypot.reduce([sources[part] for part in parts])
            agrees = np.isclose(summed, total, rtol=_ERROR_SLACK, atol=0.0)
            if is_called_total(name):
                if agrees.all():
                    return TotalError(name, parts, agrees, True)
                mismatch = mismatch or TotalError(name, parts, agrees, False)
                continue
            largest = np.max([sources[part] for part in parts], axis=0)
            if agrees.all() and (largest < (1.0 - _CLOSE_ERROR) * np.minimum(total, summed)).any():
                is_close = np.allclose(summed, total, rtol=_CLOSE_ERROR, atol=0.0)
                is_sure = is_close or len(np.unique(total)) >= _TELLING_BINS
                return TotalError(name, parts, agrees, is_sure)
    return mismatch
