"""CSV and JSON, with every digit."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..results.file_description import describe
from ..results.result import Result
from ..results.sheets.sheet import Column
from .choices import Choices

_CHUNK = 2000  # values that are turned into Python's numbers at a time


def _as_text(text: str) -> str:
    """A leading apostrophe keeps text from being taken for a formula or a comment."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "# ")) else text


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _as_text(value)
    return "" if math.isnan(value) else repr(float(value))


def _cells(values: Any, column: Column | None) -> Iterator[str]:
    for start in range(0, len(values), _CHUNK):
        some = values[start : start + _CHUNK]
        spelled = column.words if column and column.words else _cell
        yield from map(spelled, some.tolist() if isinstance(some, np.ndarray) else some)


def write_csv(result: Result, path: Path, choices: Choices) -> None:
    """Several sheets share one table, whose first column tells them apart."""
    sheets, constant = result.sheets_for_csv(), result.constant_columns()
    fields = ["table"] * (len(sheets) > 1)
    fields += dict.fromkeys(field for sheet in sheets for field in sheet.plain_columns())
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_as_text, [*fields, *constant]))
        for sheet in sheets:
            columns = {column.field: column for column in (*sheet.keys, *sheet.values)}
            values, empty = (
                {"table": [sheet.name] * sheet.size, **sheet.plain_columns()},
                [""] * sheet.size,
            )
            cells = [_cells(values.get(field, empty), columns.get(field)) for field in fields]
            ending = list(map(_as_text, constant.values()))
            writer.writerows([*row, *ending] for row in zip(*cells, strict=True))


def json_pieces(document: Mapping[str, Any]) -> Iterator[str]:
    """An iterator among its values comes last, with a line for each of its members."""
    lazy = {key: value for key, value in document.items() if isinstance(value, Iterator)}
    plain = {key: value for key, value in document.items() if key not in lazy}
    yield json.dumps(plain, allow_nan=False, indent=1).removesuffix("\n}")
    for key, members in lazy.items():
        yield f",\n {json.dumps(key)}: ["
        for index, member in enumerate(members):
            yield f"{',' * bool(index)}\n  {json.dumps(member, allow_nan=False)}"
        yield "\n ]"
    yield "\n}\n"


def write_json(result: Result, path: Path, choices: Choices) -> None:
    with path.open("w", encoding="utf-8") as stream:
        stream.writelines(json_pieces(describe(result) | result.contents_for_json()))
