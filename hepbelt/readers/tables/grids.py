"""From a table in any format to a heading and rows of cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...histograms.axes import Axis
from ...mathematics import GREEK
from ...messages import check_choice, inform, listing
from ..files.text import read_text
from .cells import is_numeric
from .formats.hepdata import Table, read_hepdata
from .formats.latex import read_tabulars
from .formats.workbooks import read_sheets
from .headings import NUMBERS
from .naming import Naming

WORKBOOKS = (".xlsx", ".xlsm")
_WIDE_SPACE = "  "
_SPACE = " "
_DELIMITERS = (",", ";", "\t", "|", _WIDE_SPACE, _SPACE)
_BACKGROUNDS = {"background", "expected", "sideband"}
_HEAD = 100  # the lines in which the heading is looked for
# A # starts these in ROOT's mathematics, so they are names and no comments.
_ROOT_SYMBOL = re.compile(rf"#(?i:{GREEK})|#[a-z]+(?:\[\w*\])?\{{|#(?:ell|geq|leq|sum)")


class Row(NamedTuple):
    where: str  # such as "line 3"
    cells: list[str]


class Grid(NamedTuple):
    heading: Row
    rows: list[Row]
    delimiter: str = ""
    decimal: str | None = None  # where the format settles it
    axis: Axis | None = None  # of the one channel, if the table gives bin edges


def read_grid(path: Path, naming: Naming, encoding: str | None, sheet: Any = None) -> Grid:
    grid = _read(path, naming, encoding, sheet)
    if not (grid.rows or naming.may_be_empty):
        raise ValueError(f"{path} has a header but no rows")
    return grid


def _read(path: Path, naming: Naming, encoding: str | None, sheet: Any) -> Grid:
    if path.suffix.lower() in WORKBOOKS:
        return _from_sheets(path, read_sheets(path), sheet, naming)
    remedy = ", or name its code page with encoding='cp1252' (--encoding) or the like"
    text = read_text(path, encoding, remedy=remedy)
    if tabulars := read_tabulars(path, text):
        return _from_sheets(path, tabulars, sheet, naming)
    if sheet is not None:
        raise ValueError(f"sheet applies to a workbook or to LaTeX, and {path} is neither")
    if table := read_hepdata(path, text):
        return _from_hepdata(path, table, naming)
    return _from_lines(path, text.split("\n"), naming)


def _from_lines(path: Path, lines: list[str], naming: Naming) -> Grid:
    def score(delimiter: str) -> tuple[int, int]:
        rows = [_split(line, delimiter) for line in lines[:_HEAD]]
        known, first, _ = _find_heading(rows, naming)
        if known == 0 or delimiter not in (_WIDE_SPACE, _SPACE):
            return known, _HEAD
        fitting = sum(len(row) == len(rows[first]) for row in rows[first:]) - 1
        return known - (fitting == 0), fitting

    delimiter = max(_DELIMITERS, key=score)
    _, first, transposed = _find_heading(
        [_split(line, delimiter) for line in lines[:_HEAD]], naming
    )
    if first < 0:
        raise naming.no_heading(path, lines[:_HEAD])
    if len(_split(lines[first], delimiter)) == 1:  # a comma is then a decimal one
        delimiter = "\t"
    return _arrange(path, list(_records(path, lines, first, delimiter)), transposed, delimiter)


def _split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, on its own."""
    if delimiter == _WIDE_SPACE:
        return re.split(r"\s{2,}|\t", _joined_errors(line).strip().removeprefix("# "))
    if delimiter == _SPACE:
        line = _joined_errors(line).replace("\t", " ").strip().removeprefix("# ")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _joined_errors(line: str) -> str:
    """Where spaces part the cells, '3.3 +- 2.0 (stat)' is still one."""
    line = re.sub(r"(?<=[\d%)])\s*(±|\+/?-)\s*(?=[\d.])", r"\1", line)
    return re.sub(r"(?<=[\d%])\s+(?=\([a-z. ]+\))", "", line)


def _known(cells: Sequence[str], naming: Naming) -> int:
    """How many different columns these cells name."""
    return len({naming.heading(cell).column for cell in cells[:200] if len(cell) < 200} - {None})


def _find_heading(rows: Sequence[Sequence[str]], naming: Naming) -> tuple[int, int, bool]:
    """How many columns it names, its line, and whether the names run down the first column."""

    def merit(index: int) -> tuple[int, bool, bool, int]:
        cells = rows[index]
        if any(map(is_numeric, cells[1:2])):
            return 0, False, False, 0
        below = next((row for row in rows[index + 1 :] if any(row) and not _is_rule(row)), [])
        known = _known(cells, naming) * (len(cells) >= naming.least_columns)
        return known, not "".join(cells).startswith("#"), any(map(is_numeric, below)), -index

    best = max(range(len(rows)), key=merit, default=-1)
    across = merit(best)[0] if rows else 0
    filled = [i for i, row in enumerate(rows) if any(map(is_numeric, row[1:]))]
    labels = {
        i: naming.heading(rows[i][0]).column for i in filled if not rows[i][0].startswith("#")
    }
    down = [rows[i][0] for i in labels]
    if _are_names_down(down, rows[best] if across else [], naming):
        top = min(labels)
        if labels[top] != "channel" and rows[top][0]:
            above = [i for i in range(top) if any(rows[i][1:]) and not _is_rule(rows[i])]
            top = above[-1] if above else -1
        if top >= 0:
            return len(set(labels.values()) - {None}) + 1, top, True
    return across, best if across else -1, False


def _are_names_down(down: Sequence[str], across: Sequence[str], naming: Naming) -> bool:
    """Whether the first column names the yields, and not the first row.

    A single letter counts for half, since a region may well be called B.
    """

    def weights(cells: Sequence[str]) -> dict[str | None, float]:
        longest_last = sorted(cells, key=len)
        found = {naming.heading(c).column: 0.5 if len(c) == 1 else 1.0 for c in longest_last}
        return {
            column: found[column] for column in found.keys() & {*NUMBERS, *_BACKGROUNDS, "total"}
        }

    column, row = weights(down), weights(across)
    if any(row.get(background) == 1.0 for background in _BACKGROUNDS):
        return False
    has_background = column.keys() & _BACKGROUNDS or {"total", "observed"} <= column.keys()
    return bool(has_background) and sum(column.values()) > sum(row.values())


def _is_rule(cells: Sequence[str]) -> bool:
    return re.fullmatch(r"[-=:+_ ]*[-=_]{3}[-=:+_ ]*", "".join(cells)) is not None


def _is_comment(path: Path, row: Row) -> bool:
    first = row.cells[0] if row.cells else ""
    if not first.startswith("#"):
        return False
    if not any(map(is_numeric, row.cells[1:])) or re.match(r"#(\s|#|:|$)", first):
        return True
    if _ROOT_SYMBOL.match(first):
        return False
    raise ValueError(
        f"{path}, {row.where}: {first!r} could be a name or a row that is commented out; "
        f"write '# {first[1:]}' for a comment, or put an apostrophe before the name"
    )


def _records(path: Path, lines: Sequence[str], first: int, delimiter: str) -> Iterator[Row]:
    """The heading and the rows after it, without comments. A quoted cell may span lines."""
    heading = _split(lines[first], delimiter)
    if delimiter in (_WIDE_SPACE, _SPACE) and lines[first].startswith(_WIDE_SPACE):
        widths = {len(_split(line, delimiter)) for line in lines[first + 1 : first + 4] if line}
        heading = ["", *heading] if len(heading) + 1 in widths else heading
    yield Row(f"line {first + 1}", heading)
    rest = enumerate(lines[first + 1 :], first + 2)
    for number, line in rest:
        row = Row(f"line {number}", _split(line, delimiter))
        if line.lstrip().startswith("# ") or _is_comment(path, row):
            continue
        while '"' in line and delimiter != _WIDE_SPACE and _is_open(line, delimiter):
            _, more = next(rest, (0, None))
            cells = _split((more or "").replace('"', ""), delimiter)
            if more is None or (len(cells) >= len(heading) and any(map(is_numeric, cells))):
                raise ValueError(f"{path}, line {number}: a quotation mark is not closed")
            line += f"\n{more}"
            row = Row(row.where, _split(line, delimiter))
        if line.strip() and not row.cells:
            raise ValueError(f"{path}, line {number} cannot be split into cells")
        yield row


def _is_open(line: str, delimiter: str) -> bool:
    """Whether the line ends inside a quoted cell, which would then take in the next one."""
    try:
        return len(list(csv.reader([line, "x"], delimiter=delimiter, skipinitialspace=True))) == 1
    except csv.Error:
        return False


def _arrange(path: Path, records: list[Row], transposed: bool, delimiter: str) -> Grid:
    heading, *rows = records
    folded = [cell.casefold() for cell in heading.cells]
    rows = [
        row
        for row in rows
        if any(row.cells)
        and not _is_rule(row.cells)
        and [c.casefold() for c in row.cells] != folded
    ]
    width = max(index for index, name in enumerate(heading.cells) if name) + 1
    for where, cells in rows:
        if len(cells) < width or any(cells[width:]) or len(cells) > len(heading.cells) + 1:
            advice = "; put a number with a decimal comma in quotes" if len(cells) > width else ""
            raise ValueError(
                f"{path}, {where}: the header has {width} cells and this row "
                f"{len(cells)}{advice if delimiter == ',' else ''}"
            )
    if not transposed:
        cut = [Row(where, cells[:width]) for where, cells in (heading, *rows)]
        return Grid(cut[0], cut[1:], delimiter)
    inform(f"{path}: reading each column as a channel")
    across = [[row.cells[index] for row in (heading, *rows)] for index in range(width)]
    columns = [Row(f"column {i} ({cells[0]})", cells) for i, cells in enumerate(across[1:], 2)]
    return Grid(Row("column 1", ["channel", *across[0][1:]]), columns, delimiter)


def _from_sheets(
    path: Path, sheets: dict[str, list[list[str]]], sheet: Any, naming: Naming
) -> Grid:
    """`sheets` are those of a workbook, or the tabulars of a LaTeX file."""
    if sheet is not None:
        check_choice("sheet", sheet := str(sheet), sheets)
        sheets = {sheet: sheets[sheet]}
    found = {name: _find_heading(rows[:_HEAD], naming) for name, rows in sheets.items()}
    tables = [name for name in found if found[name][0] > 1] or [n for n in found if found[n][0]]
    if not tables:
        lines = [", ".join(cells) for rows in sheets.values() for cells in rows[:_HEAD]]
        raise naming.no_heading(path, lines)
    if len(tables) > 1:
        raise ValueError(f"{path} has tables in {listing(tables)}; choose one with sheet (--sheet)")
    _, first, transposed = found[tables[0]]
    rows = [
        Row(f"row {i}", cells)
        for i, cells in enumerate(sheets[tables[0]], 1)
        if i > first and cells
    ]
    rows[1:] = [row for row in rows[1:] if not _is_comment(path, row)]
    return _arrange(path, rows, transposed, "")


def _from_hepdata(path: Path, table: Table, naming: Naming) -> Grid:
    """Each row is a channel, unless the rows are adjoining ranges, or else processes."""
    keys, axis = table.keys, None
    points = [key for key in keys if naming.heading(key.name).column == "point"]
    keys = [key for key in keys if key not in points]
    names = [", ".join(parts) for parts in zip(*(key.cells for key in keys), strict=True)]
    if len(keys) == 1 and (edges := keys[0].edges()) and not points:
        axis = Axis(edges, None, "x", keys[0].name)
        names = [re.sub(r"\s*\[.*\]$", "", keys[0].name) or "channel"] * len(names)
    elif keys and not points and len(set(keys[0].cells)) == len(names):
        names = keys[0].cells
    columns = [["channel", *(names or ["channel"] * table.size)]]
    columns += [[column.name, *column.cells] for column in (*points, *table.values)]
    heading, *cells = map(list, zip(*columns, strict=True))
    rows = [Row("the header", heading), *(Row(f"row {k}", row) for k, row in enumerate(cells, 1))]
    is_transposed = _find_heading([heading, *cells[:_HEAD]], naming)[2]
    return _arrange(path, rows, is_transposed, "")._replace(decimal=".", axis=axis)
