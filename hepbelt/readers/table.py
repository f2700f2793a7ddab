"""`read_table`: channels from a CSV file of counts."""

from __future__ import annotations

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..channels.assembly import select_channels
from ..channels.channel import Channel
from ..histograms.axes import Axis
from ..messages import check_choice, listing, nearest, warn
from ..results.limits import FIELDS
from ..statistics.inputs import Floats, check
from .cells import NumberFormat
from .root_files import location_of
from .text import read_text

_NUMBERS = ("observed", "background", "background_error", "signal", "efficiency_error")
_COLUMNS = ("channel", "bin", *_NUMBERS)
_DELIMITERS = ",;\t|"
_NUMERIC = re.compile(r"[-+]?[.,]?\d")
_TOTAL = re.compile(r"(grand )?(totals?|totale|sum|summe|somme|gesamt):?", re.IGNORECASE)
# What people call these columns instead.
_OTHER_NAMES = {
    "efficiency_error": "eff",
    "background_error": "err|unc|sigma|syst|stat|^d_?b$",
    "observed": "obs|data|count|events|seen|measured|^n$",
    "signal": "sig(?!ma)|^s$",
    "background": "bkg|bg|^b$",
}


class _Row(NamedTuple):
    line: int
    cells: dict[str, str]


def read_table(
    file: str | os.PathLike[str],
    *,
    channels: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[Channel]:
    """Channels from a table with one row per bin. Rows with the same channel are its bins.

    The columns are ``channel``, ``background`` and, if wanted, ``observed``, ``background_error``,
    ``signal``, ``efficiency_error`` and ``bin`` (a label), in any order and letter case. A channel
    with no observed counts is blinded. The delimiter, Unicode encodings, title rows and decimal
    commas are recognised.

    Parameters
    ----------
    channels
        The channels to keep, in this order.
    encoding, decimal
        A legacy code page such as ``"cp1252"``, and the decimal mark. An error asks for them when
        the file leaves them in doubt.
    """
    path = Path(location_of(file, "file"))
    if decimal is not None:
        check_choice("decimal", decimal, [".", ","])
    remedy = ", or name its code page with encoding='cp1252' (--encoding) or the like"
    delimiter, rows = _rows(path, read_text(path, encoding, remedy=remedy))
    cells = (row.cells.get(column, "") for row in rows for column in _NUMBERS)
    numbers = NumberFormat(cells, delimiter, decimal)
    grouped: dict[str, list[_Row]] = {}
    for row in rows:
        if not row.cells["channel"]:
            raise ValueError(f"{path}, line {row.line}: the channel is empty; name it in every row")
        grouped.setdefault(_label(row.cells["channel"]), []).append(row)
    if channels is None and _ends_in_total(rows, numbers):
        last = _label(rows[-1].cells["channel"])
        warn(
            f"{path}, line {rows[-1].line}: leaving out {last!r}, the sum of the rows above; "
            "rename it if it is a channel"
        )
        del grouped[last]
    names = select_channels(channels, list(grouped), str(path))
    return [_channel(path, name, grouped[name], numbers) for name in names]


def _label(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from reading a formula.

    Names that look the same become the same, so that their rows make one channel.
    """
    text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
    return re.sub(r"^'(?=[=+@-])", "", text)


def _ends_in_total(rows: list[_Row], numbers: NumberFormat) -> bool:
    """Whether the last row is a spreadsheet's total, by its name and its background."""
    *names, last = (row.cells["channel"] for row in rows)
    if last in names or not _TOTAL.fullmatch(last):
        return False
    try:
        *parts, total = (numbers.parse(row.cells["background"]) for row in rows)
    except ValueError:
        return False  # reported with its place when the column is read
    return bool(parts) and math.isclose(sum(parts), total, rel_tol=0.01)


def _column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.strip().lstrip("#").strip().casefold())


def _records(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The rows that are not blank, each with the number of its last line."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        stripped = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
        return [(line, cells) for line, cells in stripped if any(cells)]
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}") from None


def _find_header(path: Path, text: str) -> tuple[str, int, list[str]]:
    """The delimiter, and the line among the first 100 that names the most columns."""
    start = "\n".join(text.split("\n", 100)[:100])
    candidates = [
        (delimiter, line, [_column_name(cell) for cell in cells])
        for delimiter in _DELIMITERS
        for line, cells in _records(path, start, delimiter)
    ]
    best = max(candidates, key=lambda c: len(set(c[2]) & set(_COLUMNS)), default=None)
    if best is None or not set(best[2]) & set(_COLUMNS):
        raise ValueError(f"{path} has no header row that names columns such as {listing(_COLUMNS)}")
    return best


def _check_header(where: str, header: list[str]) -> None:
    absent = [column for column in _COLUMNS if column not in header]
    unknown = [name for name in header if name and name not in (*_COLUMNS, *FIELDS)]
    for name in unknown:
        # Reading on without a misspelt error or count would give a wrong limit.
        hint = nearest(name, absent, cutoff=0.7)
        for column, others in _OTHER_NAMES.items():
            if not hint and column in absent and re.search(others, name):
                hint = f"; did you mean {column!r}?"
        if hint:
            raise ValueError(f"{where}: unknown column {name!r}{hint}")
    for column in _COLUMNS:
        if header.count(column) > 1:
            raise ValueError(f"{where}: there are two columns {column!r}")
        if column in ("channel", "background") and column in absent:
            raise ValueError(f"{where}: there is no column {column!r}, only {listing(header)}")
    if unknown:
        warn(f"{where}: ignoring the columns {listing(unknown)}")


def _rows(path: Path, text: str) -> tuple[str, list[_Row]]:
    delimiter, header_line, header = _find_header(path, text)
    _check_header(f"{path}, line {header_line}", header)
    width = max(index for index, name in enumerate(header) if name) + 1
    rows = []
    for line, cells in _records(path, text, delimiter):
        comment = cells[0].startswith("#") and not any(map(_NUMERIC.match, cells[1:]))
        if line <= header_line or comment or [_column_name(cell) for cell in cells] == header:
            continue
        if len(cells) < width or any(cells[width:]) or len(cells) > len(header) + 1:
            advice = "; put a number with a decimal comma in quotes" if len(cells) > width else ""
            raise ValueError(
                f"{path}, line {line}: the header has {width} cells and this row "
                f"{len(cells)}{advice if delimiter == ',' else ''}"
            )
        rows.append(_Row(line, dict(zip(header, cells, strict=False))))
    if not rows:
        raise ValueError(f"{path} has a header but no rows")
    return delimiter, rows


def _column(path: Path, column: str, rows: list[_Row], numbers: NumberFormat) -> Floats | None:
    """None where the column is absent, or may be and is empty for the whole channel."""
    optional = column not in ("background", "background_error")
    if column not in rows[0].cells or (optional and not any(row.cells[column] for row in rows)):
        return None
    values = np.empty(len(rows))
    for index, row in enumerate(rows):
        cell = row.cells[column]
        percent = column == "efficiency_error" and cell.endswith("%")
        try:
            if not cell:
                advice = (
                    "fill it, or empty it in all bins of the channel" if optional else "write 0"
                )
                raise ValueError(f"the cell is empty; {advice}{'' if optional else ' if it is 0'}")
            values[index] = (
                numbers.parse(cell[:-1].strip()) / 100 if percent else numbers.parse(cell)
            )
        except ValueError as error:
            raise ValueError(f"{path}, line {row.line}, column {column!r}: {error}") from None
    signed = column in ("background", "signal")
    check(column, values, lambda index: f" in {path}, line {rows[index].line}", signed=signed)
    return values


def _channel(path: Path, name: str, rows: list[_Row], numbers: NumberFormat) -> Channel:
    columns = {column: _column(path, column, rows, numbers) for column in _NUMBERS}
    labels = tuple(_label(row.cells.get("bin", "")) for row in rows)
    error = columns["background_error"]
    try:
        return Channel(
            name,
            columns["observed"],
            columns["background"],
            0.0 if error is None else error,
            signal=columns["signal"],
            efficiency_error=columns["efficiency_error"],
            axes=[Axis.numbered(len(rows), labels if any(labels) else None)],
            files=[str(path.absolute())],
        )
    except ValueError as problem:
        raise ValueError(f"{path}, line {rows[0].line}: {problem}") from None
