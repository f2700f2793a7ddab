"""The sheets of a workbook as rows of text."""

from __future__ import annotations

import contextlib
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from ....messages import missing_extra
from ...files.root import require_file

# From a sheet's first filled cell to its last; a table of a million rows has fewer.
MOST_CELLS = 10_000_000
_MOST_BYTES = 500_000_000  # that a workbook may unpack to

# The text of the filled cells, by row and column, both from 0.
_Cells = dict[tuple[int, int], str]


def read_sheets(path: Path) -> dict[str, list[list[str]]]:
    """Return the rows of each sheet, from its first filled column on. An empty row is []."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra("openpyxl", "xlsx", f"Reading {path}") from None
    require_file(path)
    try:
        with warnings.catch_warnings(), contextlib.ExitStack() as stack:
            warnings.simplefilter("ignore")  # about styles and extensions
            size = sum(m.file_size for m in stack.enter_context(zipfile.ZipFile(path)).infolist())
            sheets: dict[str, _Cells] = {}
            # A formula that no spreadsheet has computed yet stays as it is, and is then no number.
            for computed in (False, True) if size <= _MOST_BYTES else ():
                book = openpyxl.load_workbook(path, read_only=True, data_only=computed)
                stack.callback(book.close)
                for sheet in book.worksheets:
                    sheets.setdefault(sheet.title, {}).update(_filled_cells(sheet))
    except Exception as error:
        raise ValueError(f"{path} is no workbook, or is damaged ({error})") from error
    if size > _MOST_BYTES:
        raise ValueError(f"{path} unpacks to {size:,} bytes, and the limit is {_MOST_BYTES:,}")
    return {name: _rows(cells, f"{path}, sheet {name!r}") for name, cells in sheets.items()}


def _filled_cells(sheet: Any) -> _Cells:
    sheet.reset_dimensions()  # which a file may overstate, or understate
    cells = (cell for row in sheet.iter_rows() for cell in row)
    return {
        (cell.row - 1, cell.column - 1): _text(cell)
        for cell in cells
        if cell.value is not None or cell.data_type == "str"
    }


def _rows(cells: _Cells, origin: str) -> list[list[str]]:
    from openpyxl.utils import get_column_letter

    places = [place for place, text in cells.items() if text]
    if not places:
        return []
    numbers, columns = zip(*places, strict=True)
    first, height, width = min(columns), max(numbers) + 1, max(columns) + 1 - min(columns)
    if height * width > MOST_CELLS:
        raise ValueError(
            f"{origin} has entries as far as {get_column_letter(first + width)}{height}, which "
            f"makes {height * width:,} cells, and the limit is {MOST_CELLS:,}; delete stray cells"
        )
    rows: list[list[str]] = [[]] * height
    for number in set(numbers):
        rows[number] = [cells.get((number, first + k), "") for k in range(width)]
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    percent = "%" in cell.number_format
    text = f"{100 * value:.15g}" if percent else repr(value)
    text += "0" if re.search(r"\.\d{3}$", text) else ""  # so that the point groups no thousands
    return text + "%" * percent
