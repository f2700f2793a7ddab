"""Leaves out, or refuses, the rows of a table that would count its events twice."""

from __future__ import annotations

import shlex
from collections.abc import Sequence

import numpy as np

from ...messages import listing, warn
from .cells import split_value
from .grids import Row
from .numbers import Numbers
from .processes import with_roundings
from .totals import BEYOND_CHANCE, Summands, is_called_total, parts_of_named_total, unnamed_total

_MOST_NAMED = 100  # rows that are called totals; more are just how the channels are named


def without_totals(rows: Sequence[Row], numbers: Numbers, main: str) -> list[Row]:
    """Return the rows that are no sum of others. `main` is the column that shows it."""
    by_point: dict[str, list[Row]] = {}
    for row in rows:
        by_point.setdefault(numbers.label("point", row), []).append(row)
    totals: dict[str, Row] = {}
    for some in by_point.values() if numbers.places(main) else ():
        found = _named_totals(some, numbers, main)
        totals |= {row.where: row for row in found}
        _check_others([row for row in some if row.where not in totals], numbers, main)
    if totals:
        names = dict.fromkeys(_name(row, numbers) for row in totals.values())
        warn(
            f"{numbers.path}, {next(iter(totals))}: leaving out {listing(names)}, the sum of other "
            "rows; rename it if it is a channel"
        )
    return [row for row in rows if row.where not in totals]


def _name(row: Row, numbers: Numbers) -> str:
    return " ".join(filter(None, (numbers.label(column, row) for column in ("channel", "bin"))))


def _yields(rows: Sequence[Row], numbers: Numbers, column: str) -> Summands:
    cells = [[split_value(row.cells[place])[0] for row in rows] for place in numbers.places(column)]
    values, roundings = np.sum([with_roundings(some, numbers.format) for some in cells], axis=0)
    return Summands(values, roundings, column in ("observed", "sideband"))


def _named_totals(rows: Sequence[Row], numbers: Numbers, main: str) -> list[Row]:
    """A total may sum all rows, its neighbours, or the rows of other channels in its own bin."""
    is_total = np.array([is_called_total(_name(row, numbers)) for row in rows])
    if not 0 < is_total.sum() <= _MOST_NAMED:
        return []
    yields, bins = _yields(rows, numbers, main), np.array([numbers.label("bin", r) for r in rows])
    return [
        rows[k]
        for k in np.flatnonzero(is_total).tolist()
        if any(
            parts_of_named_total(k, yields, ~is_total & some) for some in (True, bins == bins[k])
        )
    ]


def _check_others(rows: Sequence[Row], numbers: Numbers, main: str) -> None:
    if len(rows) < 3 or unnamed_total([first := _yields(rows, numbers, main)]) is None:
        return
    further = [c for c in ("observed", "signal") if c != main and numbers.places(c)]
    if (found := unnamed_total([first, *(_yields(rows, numbers, c) for c in further)])) is None:
        return
    row, chance = rows[found[0]], found[1]
    name, channel = _name(row, numbers), numbers.label("channel", row)
    others = dict.fromkeys(numbers.label("channel", r) for r in rows if r is not row)
    if channel in others and chance >= BEYOND_CHANCE:
        return  # in a falling spectrum the first bin often equals the rest
    flag = " ".join(
        ["--channels", *map(shlex.quote, list(others)[:6]), *["..."] * (len(others) > 6)]
    )
    problem = (
        f"{numbers.path}, {row.where}: {name!r} is the sum of the other rows. If it is their "
        f"total, a combination counts every event twice; name the channels to read, as in {flag}"
    )
    if chance < BEYOND_CHANCE:
        raise ValueError(problem)
    warn(problem)
