"""The description of a result that ROOT and JSON files share. See docs/files.md."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._version import __version__
from ..histograms.axes import Axis
from ..statistics.options import Options
from .limits import Limits, fields_among

FORMAT_VERSION = 2


def describe(result: Limits) -> dict[str, Any]:
    """Everything but the columns, as plain JSON values."""
    options = {**dataclasses.asdict(result.options), "efficiency_error": result.efficiency_error}
    channels = [
        {
            "name": name,
            "axes": [
                {"name": a.name, "title": a.title, "edges": a.edges, "labels": a.labels}
                for a in axes
            ],
        }
        for name, axes in result.axes.items()
    ]
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "options": options,
        "channels": channels,
    }


def rebuild(description: Mapping[str, Any], columns: Mapping[str, Any]) -> Limits:
    """The inverse of `describe`, with the columns."""
    options = dict(description["options"])
    efficiency_error = float(options.pop("efficiency_error"))
    axes = {
        channel["name"]: tuple(
            Axis(tuple(a["edges"]), a["labels"] and tuple(a["labels"]), a["name"], a["title"])
            for a in channel["axes"]
        )
        for channel in description["channels"]
    }
    arrays = {
        field: np.array(columns[field], dtype=np.int64 if field == "flags" else np.float64)
        for field in fields_among(columns)
    }
    result = Limits(axes, arrays, Options(**options), efficiency_error)
    if any(array.shape != (sum(result.sizes),) for array in arrays.values()):
        raise ValueError("the number of rows does not match the axes")
    return result
