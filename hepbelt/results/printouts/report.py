"""A result as a table for people, in text or HTML."""

from __future__ import annotations

import html
import math
import shutil
import sys
import textwrap
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...formatting import decimals, number, printable, text_table
from ...statistics.inputs import Indices
from ..flags import Flag
from ..quantity import PhysicalQuantity

EXPECTED = "'expected' is the median upper limit without a signal, with its 1 sigma band."
OPEN_LIMIT = "no signal strength is excluded, because nuisance parameters can hide any signal"
_MOST_ROWS = 2000


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Container[int]


class Report(NamedTuple):
    title: str
    tables: Sequence[Table]
    notes: Sequence[str]


class FlagMarks:
    """The column of flags, if any is set: in words, or in a `narrow` table as letters."""

    def __init__(self, column: Indices, narrow: bool) -> None:
        self._column, self._narrow = column, narrow
        self._all = Flag(int(np.bitwise_or.reduce(column)))
        self.letters = {flag: chr(ord("a") + i) for i, flag in enumerate(self._all)}
        self.header = ["" if narrow else "flags"] if self._all else []

    def cells(self, row: int) -> list[str]:
        flags = Flag(int(self._column[row]))
        text = "".join(self.letters[flag] for flag in flags) if self._narrow else flags.words
        return [text] if self._all else []

    def notes(self) -> list[str]:
        explained = zip(self.letters.values(), self._all.explanations(), strict=True)
        return [f"({letter}) {line}" if self._narrow else line for letter, line in explained]


def shown_rows(size: int) -> Sequence[int]:
    """All of them, or the first and the last of very many."""
    return [*range(25), *range(size - 25, size)] if size > _MOST_ROWS else range(size)


def with_gap(rows: list[list[str]], size: int, noun: str) -> tuple[list[list[str]], list[str]]:
    """The `shown_rows` with a mark where some are left out, and a note that says so."""
    if len(rows) == size:
        return rows, []
    note = f"{len(rows)} of {size} {noun} are shown; write a file to get them all"
    return [*rows[:25], ["..."] * len(rows[0]), *rows[25:]], [note]


def cell(field: str, value: float) -> str:
    formats = {"observed": ".0f", "significance": ".2f", "p_value": ".2g", "efficiency_error": "g"}
    formats |= {"sideband": ".0f", "transfer_factor": ".4g", "upper_error": ".2g"}
    formats |= {"lower_error": ".2g", "significance_error": ".1g"}
    if field == "significance" and value == -math.inf:
        return "no excess"
    if field in formats and not math.isnan(value):
        return format(value, formats[field])
    return number(value)


def with_errors(value: float, *errors: float) -> str:
    """Such as '24.1+-2.6' or '4.4+2.3-1.5', to two digits of the largest error."""
    largest = max((error for error in errors if error < math.inf), default=0.0)
    places = max(decimals(largest, 2), 0) if largest > 0 else math.inf
    if places > 5 or abs(value) >= 1e13:
        texts = [number(value, 3), *(number(error, 2) for error in errors)]
    else:
        texts = [f"{figure:.{places}f}" for figure in (value, *errors)]
    return ("{}+-{}" if len(errors) == 1 else "{}+{}-{}").format(*texts)


def banded(columns: Mapping[str, Any], row: int) -> str:
    """The expected limit. Where the lowest intervals of its band are empty, that reaches to 0."""
    low, median, high = (columns[f"expected{band}"][row] for band in ("_minus1", "", "_plus1"))
    if not math.isfinite(median):
        return number(median)
    high = math.inf if math.isnan(high) else high  # of a lower limit
    return with_errors(median, high - median, median - (0.0 if math.isnan(low) else low))


def as_sentences(phrases: Sequence[str]) -> list[str]:
    return [f"{phrase[0].upper()}{phrase[1:]}." for phrase in phrases]


def on_quantity(quantity: PhysicalQuantity) -> list[str]:
    return [] if quantity.is_strength or quantity.is_parameter else [f"Here {quantity.definition}."]


def on_open_limits(columns: Mapping[str, Any]) -> list[str]:
    """Return a note if a limit or a band has no end."""
    if not any(np.isinf(columns[field]).any() for field in ("upper", "expected_plus2")):
        return []
    return [f"inf: {OPEN_LIMIT}."]


def as_text(report: Callable[[bool], Report]) -> str:
    """On a terminal it fits the width. Piped, it keeps all its columns and its lines whole."""
    on_terminal = sys.stdout is not None and sys.stdout.isatty()
    width = shutil.get_terminal_size().columns if on_terminal else None
    title, tables, notes = report(False)
    texts = [_text(table) for table in tables]
    if width is not None and any(_width(text) > width for text in texts):
        title, tables, notes = report(True)
        texts = [piece for table in tables for piece in _fitted(table, width)]
    lines = [printable(line) for line in (title, *notes)]
    if width is not None:
        lines = [textwrap.fill(line, width, subsequent_indent="  ") for line in lines]
    return "\n\n".join(filter(None, [lines[0], *texts, "\n".join(lines[1:])]))


def _text(table: Table, gap: int | None = None) -> str:
    return text_table(table.header, table.rows, text_columns=table.text_columns, gap=gap)


def _width(text: str) -> int:
    return max(map(len, text.split("\n")))


def _fitted(table: Table, width: int) -> list[str]:
    """Columns that do not fit go into further tables, which repeat the leading names."""
    for gap in (2, 1):
        if _width(text := _text(table, gap)) <= width:
            return [text]
    count = len(table.header)
    names = list(range(next(i for i in range(count + 1) if i not in table.text_columns)))

    def piece(chosen: Sequence[int]) -> str:
        rows = [[row[i] for i in chosen] for row in table.rows]
        texts = [place for place, i in enumerate(chosen) if i in table.text_columns]
        return _text(Table([table.header[i] for i in chosen], rows, texts), 2)

    pieces, chosen = list[str](), names
    for index in range(len(names), count):
        if len(chosen) > len(names) and _width(piece([*chosen, index])) > width:
            pieces, chosen = [*pieces, piece(chosen)], names
        chosen = [*chosen, index]
    return [*pieces, piece(chosen)]


def as_html(report: Report) -> str:
    title, *notes = (f"<p>{html.escape(line)}</p>" for line in (report.title, *report.notes))
    tables = (
        text_table(table.header, table.rows, text_columns=table.text_columns, html=True)
        for table in report.tables
    )
    return "\n".join([title, *tables, *notes])
