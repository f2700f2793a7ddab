"""A HEPData data table."""

from __future__ import annotations

import itertools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..results.flags import Flag
from ..results.limits import Limits
from ..results.report import row_names

_EVENTS = ("observed", "background", "signal", "lower", "upper", "expected")


def _label(text: str) -> dict[str, str]:
    """HEPData refuses a label that looks like a range of numbers, unless its dash is an en dash."""
    if re.fullmatch(r"[-+\d.eE\s]+", text):
        text = re.sub(r"(?<=[\d.\s])-", "\N{EN DASH}", text)
    return {"value": text}


def _independent(result: Limits) -> list[dict[str, Any]]:
    channels, bins = zip(*row_names(result), strict=True)
    header, values = "bin", list[dict[str, Any]](map(_label, bins))
    every = list(result.axes.values())
    if all(len(axes) == 1 and not (axes[0].labels or axes[0].is_numbered) for axes in every):
        spans = (span for (axis,) in every for span in itertools.pairwise(axis.edges))
        values = [{"low": low, "high": high} for low, high in spans]
        titles = {axis.title or axis.name for (axis,) in every}
        header = (titles.pop() if len(titles) == 1 else "") or header
    return [
        {"header": {"name": "channel"}, "values": list(map(_label, channels))},
        {"header": {"name": header}, "values": values},
    ]


def _dependent(result: Limits, field: str) -> dict[str, Any]:
    column = result.columns[field].tolist()
    values: list[dict[str, Any]] = [{"value": v if math.isfinite(v) else "-"} for v in column]
    if field == "flags":
        values = [{"value": Flag(flags).words or "-"} for flags in column]
    elif field == "background":
        for entry, error in zip(values, result.columns["background_error"].tolist(), strict=True):
            if error > 0:  # HEPData refuses an error of 0
                entry["errors"] = [{"symerror": error, "label": "total"}]
    variable: dict[str, Any] = {"header": {"name": field}}
    if field.startswith(_EVENTS):
        variable["header"]["units"] = "events"
    if field.startswith(("lower", "upper", "expected", "strength")):
        level, method = result.options.describe().split(" CL, ")
        variable["qualifiers"] = [
            {"name": "CL", "value": level},
            {"name": "method", "value": method},
        ]
    return {**variable, "values": values}


def write_hepdata(result: Limits, path: Path) -> None:
    import yaml

    fields = [
        f
        for f in result.columns
        if f != "background_error" and not np.isnan(result.columns[f]).all()
    ]
    table = {
        "independent_variables": _independent(result),
        "dependent_variables": [_dependent(result, field) for field in fields],
    }
    with path.open("w", encoding="utf-8") as stream:
        yaml.safe_dump(table, stream, sort_keys=False, default_flow_style=None)
