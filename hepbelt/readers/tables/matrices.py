"""A matrix from a table: a square of numbers, or a row for each pair of bins."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...messages import listing
from ...statistics.inputs import Floats
from ..files.text import delimited_rows, read_text
from .cells import NumberFormat, is_dash, is_numeric, split_value
from .formats.hepdata import Table, read_hepdata
from .formats.latex import read_tabulars
from .formats.workbooks import read_sheets
from .grids import WORKBOOKS, Row

_KINDS = {"correlation": r"\bcorr", "covariance": r"\bcov"}
_MOST_BINS = 20_000


class Matrix(NamedTuple):
    values: Floats
    rows: Sequence[str]
    columns: Sequence[str]


def matrix_in(path: Path, kind: str) -> Matrix:
    """Return it with its labels, if it has any. `kind` is "correlation" or "covariance"."""
    rows, delimiter = _rows(path, kind)
    titles = []
    while rows and _is_label(rows[0].cells[0]) and not any(rows[0].cells[1:]):
        if len(rows) == 2 and not any(rows[1].cells[1:]):
            break  # the label of a single bin
        titles.append(rows.pop(0).cells[0])
    if not any(is_numeric(cell) for row in rows for cell in row.cells):
        raise ValueError(f"{path} has no numbers, so it is no matrix")
    are_pairs = _are_pairs([row.cells for row in rows])
    if are_pairs and _is_label(rows[0].cells[2]):
        value = _value_column(rows[0].cells)
        order = [*(k for k in range(3) if k != value), value]
        heading, *rows = (Row(where, [cells[k] for k in order]) for where, cells in rows)
        titles = [heading.cells[2]]
    cells = _Cells(path, kind, rows, delimiter, " ".join(titles), 2 if are_pairs else 1)
    matrix = _from_pairs(rows, cells) if are_pairs else _from_square(rows, cells)
    values = matrix.values
    if values.shape[0] == values.shape[1]:
        values = np.where(np.isnan(values), values.T, values)
    if kind == "correlation":
        np.fill_diagonal(values, np.nan_to_num(np.diagonal(values), nan=1.0))
    for row, column in np.argwhere(np.isnan(values))[:1]:
        if are_pairs:
            raise ValueError(
                f"{path} has no row for {listing(matrix.rows[k] for k in (row, column))}"
            )
        raise ValueError(f"{path} has empty cells, or rows of different lengths")
    return matrix._replace(values=values)


def _rows(path: Path, kind: str) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and their delimiter."""
    is_workbook = path.suffix.lower() in WORKBOOKS
    text = "" if is_workbook else read_text(path)
    sheets = read_sheets(path) if is_workbook else read_tabulars(path, text)
    sheets = {name: rows for name, rows in sheets.items() if any(rows)}
    if len(sheets) > 1:
        raise ValueError(f"{path} has the tables {listing(sheets)}; save the matrix on its own")
    if sheets:
        (cells,) = sheets.values()
    elif text.strip() and (table := read_hepdata(path, text)):
        cells = _from_hepdata(path, table, kind)
    else:
        delimiter, lines, cells = delimited_rows(path, text)
        return [Row(f"line {n}", row) for n, row in zip(lines, cells, strict=True)], delimiter
    return [Row(f"row {n}", row) for n, row in enumerate(cells, 1) if any(row)], ""


def _from_hepdata(path: Path, table: Table, kind: str) -> list[list[str]]:
    keys, values = table
    if len(keys) == 2 and len(values) > 1:
        values = [some for some in values if re.search(_KINDS[kind], some.name.lower())]
    if len(keys) not in (1, 2) or (len(keys) == 2 and len(values) != 1):
        raise ValueError(
            f"{path} is no {kind} matrix, which has two independent variables and one dependent "
            f"one; it has {listing(variable.name for variable in (*keys, *table.values))}"
        )
    heading = [variable.name for variable in (*keys, *values)]
    heading[0] = heading[0] if len(keys) == 2 else ""
    return [heading, *map(list, zip(*(v.cells for v in (*keys, *values)), strict=True))]


def _is_label(cell: str) -> bool:
    is_number = is_numeric(cell) and not split_value(cell)[0].strip("0123456789.,eE+-\u2212% ")
    return bool(cell) and not is_number and not is_dash(cell)


def _value_column(heading: Sequence[str]) -> int:
    """Of three columns it is the last one, unless only another is called after the matrix."""
    named = [k for k in range(3) if re.search("|".join(_KINDS.values()), heading[k].lower())]
    return named[0] if len(named) == 1 else 2


def _are_pairs(rows: Sequence[Sequence[str]]) -> bool:
    """Three columns are pairs, unless they make a square of 3 bins, or of 2 with its labels."""
    if any(len(row) < 3 or any(row[3:]) for row in rows):
        return False
    has_heading = _is_label(rows[0][2])
    body = rows[has_heading:]
    if len(body) == 1:
        return has_heading
    return len(body) > 3 or any(_is_label(row[1]) for row in body) or _is_triangle_of_two(body)


def _is_triangle_of_two(rows: Sequence[Sequence[str]]) -> bool:
    """The three pairs of two numbered bins. As a square they would not be symmetric."""
    labels = {cell for row in rows for cell in row[:2]}
    return (
        len(rows) == 3
        and len(labels) == 2
        and rows[0][2] != rows[2][0]
        and rows[0][0] == rows[0][1]
    )


class _Cells:
    """Reads the numbers of a matrix, which start at the column `first` at the latest."""

    def __init__(
        self, path: Path, kind: str, rows: Sequence[Row], delimiter: str, title: str, first: int
    ) -> None:
        self.path, self._kind = path, kind
        self._format = NumberFormat((c for row in rows for c in row.cells[first:]), delimiter, None)
        self._in_percent = re.search("%|percent", title.lower()) is not None
        named = [name for name, word in _KINDS.items() if re.search(word, title.lower())]
        if named and kind not in named:
            raise ValueError(
                f"{path} says that it holds the {named[0]}, but is given as the {kind}; "
                f"use --{named[0]}"
            )

    def number(self, cell: str, where: str) -> float:
        if not cell or is_dash(cell):
            return np.nan
        text = split_value(cell)[0]
        try:
            if text.endswith("%") and self._kind == "covariance":
                raise ValueError(f"{cell!r} is in percent, but a covariance is in events squared")
            number = self._format.parse(text.removesuffix("%").strip())
        except ValueError as error:
            raise ValueError(f"{self.path}, {where}: {error}") from None
        is_percent = text.endswith("%") or (self._in_percent and self._kind == "correlation")
        return number / 100.0 if is_percent else number


def _from_pairs(rows: Sequence[Row], cells: _Cells) -> Matrix:
    """Bins that are numbers or ranges are sorted. Others come in the order in which they appear."""
    first, second = (list(dict.fromkeys(row.cells[k] for row in rows)) for k in (0, 1))
    names = list(dict.fromkeys(first + second if len(first) >= len(second) else second + first))
    if len(names) > _MOST_BINS or len(names) ** 2 > 4 * len(rows) + 4:
        raise ValueError(
            f"{cells.path} names {len(names):,} bins, but has only {len(rows):,} pairs of them; "
            "give a row for each pair, with the same labels in both columns"
        )
    with contextlib.suppress(ValueError):
        names = sorted(names, key=lambda name: float(name.partition(" to ")[0]))
    places = {name: place for place, name in enumerate(names)}
    values = np.full((len(names), len(names)), np.nan)
    for where, (a, b, cell, *_) in rows:
        if not np.isnan(values[places[a], places[b]]):
            raise ValueError(f"{cells.path}, {where}: the pair {listing([a, b])} is there twice")
        values[places[a], places[b]] = cells.number(cell, where)
    return Matrix(values, names, names)


def _from_square(rows: list[Row], cells: _Cells) -> Matrix:
    """It may have a row and a column of labels, and one triangle may be left empty."""
    top = rows[0].cells
    has_corner = len(rows) > 1 and not top[0] and bool(rows[1].cells[0])  # as pandas leaves it
    has_corner |= len(rows) > 1 and _is_label(top[0]) and top[1:] == [r.cells[0] for r in rows[1:]]
    columns = rows.pop(0).cells if has_corner or any(map(_is_label, top[1:] or top)) else []
    has_names = has_corner or all(_is_label(row.cells[0]) for row in rows)
    names = [row.cells.pop(0) for row in rows] if has_names else []
    width = max((k + 1 for row in rows for k, cell in enumerate(row.cells) if cell), default=0)
    if not width:
        raise ValueError(f"{cells.path} has no numbers, so it is no matrix")
    values = np.full((len(rows), width), np.nan)
    for numbers, row in zip(values, rows, strict=True):
        filled = row.cells[:width]
        numbers[: len(filled)] = [cells.number(cell, row.where) for cell in filled]
    return Matrix(values, names, [name for name in columns if name][-width:])
