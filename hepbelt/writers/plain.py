"""CSV and JSON, with every digit."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..results.file_description import describe, describe_channels
from ..results.flags import Flag
from ..results.json_values import to_json
from ..results.limits import Limits
from ..results.result import Result
from ..results.scan import Scan
from ..results.sheets import SheetResult
from .choices import Choices
from .rows import rows_of


def _as_text(text: str) -> str:
    """A leading apostrophe keeps text from being taken for a formula or a comment."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "# ")) else text


def _csv_cell(field: str, value: float) -> str:
    if field == "flags":
        return Flag(int(value)).words
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if field in ("observed", "sideband") else repr(value)


def _csv_rows(result: Result) -> Iterator[list[str]]:
    yield [*result.name_fields, *result.columns]
    guarded = str if isinstance(result, Scan) and result.coordinates else _as_text
    for names, row in rows_of(result):
        yield [*map(guarded, names), *map(_csv_cell, row, row.values())]


def _csv_rows_of_sheets(result: SheetResult) -> Iterator[list[str]]:
    """Several sheets share one table, whose first column tells them apart."""
    sheets = result.sheets_for_csv()
    fields = ["table"] * (len(sheets) > 1)
    fields += dict.fromkeys(field for sheet in sheets for field in sheet.plain_columns())
    yield fields
    for sheet in sheets:
        columns = {"table": [sheet.name] * sheet.size, **sheet.plain_columns()}
        for values in zip(*(columns.get(f, [""] * sheet.size) for f in fields), strict=True):
            yield [_as_text(v) if isinstance(v, str) else _csv_cell("", float(v)) for v in values]


def write_csv(result: Result, path: Path, choices: Choices) -> None:
    """Limits by bin need no column of conditions: a blinded bin has no observed count."""
    rows = _csv_rows_of_sheets(result) if isinstance(result, SheetResult) else _csv_rows(result)
    further = {}
    if not result.quantity.is_strength:
        further["quantity"] = _as_text(result.quantity.name + result.quantity.in_unit)
    if result.conditions and not isinstance(result, Limits):
        further["conditions"] = "; ".join(result.conditions)
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow([*map(_as_text, next(rows)), *further])
        writer.writerows([*row, *further.values()] for row in rows)


def _json_fields(columns: Mapping[str, Any]) -> dict[str, Any]:
    fields = {field: to_json(values.ravel().tolist()) for field, values in columns.items()}
    return fields | {"flag_words": [Flag(int(flags)).words for flags in columns["flags"].flat]}


def json_pieces(description: Mapping[str, Any], channels: Iterable[Any]) -> Iterator[str]:
    """The description with its `channels`, each of which is a line of its own."""
    yield json.dumps(description, allow_nan=False, indent=1).removesuffix("\n}")
    for index, channel in enumerate(channels):
        yield (",\n  " if index else ',\n "channels": [\n  ') + json.dumps(channel, allow_nan=False)
    yield "\n ]\n}\n"


def write_json(result: Result, path: Path, choices: Choices) -> None:
    with path.open("w", encoding="utf-8") as stream:
        if isinstance(result, Limits):
            channels = (
                channel | _json_fields(result[channel["name"]])
                for channel in describe_channels(result)
            )
            stream.writelines(json_pieces(describe(result), channels))
        else:
            document = describe(result)
            if not isinstance(result, SheetResult):
                document["fields"] = _json_fields(result.columns)
            stream.write(json.dumps(document, allow_nan=False, indent=1) + "\n")
