"""CSV and JSON, with every digit."""

from __future__ import annotations

import csv
import json
import math
from pathlib import Path

from ..results.file_description import describe
from ..results.flags import Flag
from ..results.limits import Limits
from ..results.report import row_names


def _as_text(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from taking text for a formula, or a
    reader for a comment."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "# ")) else text


def _csv_cell(field: str, value: float) -> str:
    if field == "flags":
        return Flag(int(value)).words
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if field in ("observed", "sideband") else repr(value)


def write_csv(result: Limits, path: Path) -> None:
    columns = [column.tolist() for column in result.columns.values()]
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["channel", "bin", *result.columns])
        for names, *values in zip(row_names(result), *columns, strict=True):
            writer.writerow([*map(_as_text, names), *map(_csv_cell, result.columns, values)])


def _json_value(value: float) -> float | str | None:
    """JSON has no NaN and no infinity."""
    if math.isfinite(value):
        return value
    return None if math.isnan(value) else str(value)


def write_json(result: Limits, path: Path) -> None:
    document = describe(result)
    for channel in document["channels"]:
        for field, values in result[channel["name"]].items():
            channel[field] = [_json_value(value) for value in values.ravel().tolist()]
        channel["flag_words"] = [Flag(flags).words for flags in channel["flags"]]
    path.write_text(json.dumps(document, allow_nan=False, indent=1) + "\n", encoding="utf-8")
