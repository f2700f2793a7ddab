"""The description of a result that ROOT and JSON files share. See docs/files.md."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._version import __version__
from ..channels.point_names import as_point
from ..histograms.axes import Axis
from ..statistics.inputs import Floats
from ..statistics.options import Options
from .combination import CURVE_FIELDS, Combination, Fitted, Settings
from .limits import Limits, fields_among
from .result import Result
from .scan import Scan, scan_fields_among

FORMAT_VERSION = 3


def to_json(values: Iterable[float]) -> list[float | str | None]:
    """JSON has no NaN and no infinity."""
    return [v if math.isfinite(v) else None if math.isnan(v) else str(v) for v in values]


def from_json(values: Iterable[Any]) -> Floats:
    return np.array([float("nan" if value is None else value) for value in values])


def describe(result: Result) -> dict[str, Any]:
    """All but the columns and `describe_channels`, as plain JSON values."""
    options = dataclasses.asdict(result.options)
    description = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "kind": result.kind,
        "options": options,
    }
    if isinstance(result, Limits):
        options["efficiency_error"] = result.efficiency_error
    elif isinstance(result, Combination):
        options |= dataclasses.asdict(result.settings)
        description |= {
            "channels": result.channels,
            "assumptions": result.assumptions,
            "curve": {field: to_json(values.tolist()) for field, values in result.curve.items()},
            "parameters": {name: to_json(estimate) for name, estimate in result.parameters.items()},
        }
    elif isinstance(result, Scan):
        options |= dataclasses.asdict(result.settings)
        description |= {
            "points": result.points,
            "titles": result.titles,
            "unit": result.unit,
            "failures": list(result.failures.items()),
            "assumptions": result.assumptions,
        }
    return description


def describe_channels(result: Limits) -> Iterator[dict[str, Any]]:
    """One at a time, since there may be very many."""
    for name, axes in result.axes.items():
        described = [
            {"name": a.name, "title": a.title, "edges": a.edges, "labels": a.labels} for a in axes
        ]
        yield {"name": name, "axes": described}


def fields_of(description: Mapping[str, Any], names: Collection[str]) -> tuple[str, ...]:
    """The columns that a result of this description has, among those that a file holds."""
    by_bin = description.get("kind", "limits") == "limits"
    return fields_among(names) if by_bin else scan_fields_among(names)


def rebuild(description: Mapping[str, Any], columns: Mapping[str, Any]) -> Result:
    """The inverse of `describe`, with the columns. Version 1 had limits by bin only."""
    given = dict(description["options"])
    options = Options(**{f.name: given.pop(f.name) for f in dataclasses.fields(Options)})
    arrays = {f: np.array(c, np.int64 if f == "flags" else np.float64) for f, c in columns.items()}
    kind = description.get("kind", "limits")
    if kind == "limits":
        return _limits(description["channels"], arrays, options, float(given["efficiency_error"]))
    if kind == "scan":
        points = list(map(as_point, description["points"]))
        if any(array.shape != (len(points),) for array in arrays.values()):
            raise ValueError("the number of rows does not match the points")
        failures = {as_point(point): _texts([why])[0] for point, why in description["failures"]}
        texts = _texts(description["assumptions"]), _texts(description["titles"])
        (unit,) = _texts([description["unit"]])
        return Scan(points, arrays, options, Settings(**given), failures, *texts, unit)
    if kind != "combination":
        raise ValueError(f"its kind is {kind!r}")
    return Combination(
        {field: array.item() for field, array in arrays.items()},
        options,
        Settings(**given),
        _texts(description["channels"]),
        _texts(description["assumptions"]),
        {field: from_json(description["curve"][field]) for field in CURVE_FIELDS},
        {
            name: Fitted(*from_json(estimate).tolist())
            for name, estimate in description["parameters"].items()
        },
    )


def _texts(values: Any) -> list[str]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError(f"it has {values!r:.60} where names are due")
    return values


def _limits(
    channels: Iterable[Any], arrays: Mapping[str, Any], options: Options, efficiency_error: float
) -> Limits:
    def axis(described: Mapping[str, Any]) -> Axis:
        edges = tuple(map(float, described["edges"]))
        labels = tuple(_texts(described["labels"])) if described["labels"] else None
        if len(edges) < 2 or (labels and len(labels) != len(edges) - 1):
            raise ValueError("the edges and the labels of an axis do not match")
        name, title = _texts([described["name"], described["title"]])
        return Axis(edges, labels, name, title)

    axes = {_texts([channel["name"]])[0]: tuple(map(axis, channel["axes"])) for channel in channels}
    result = Limits(axes, arrays, options, efficiency_error)
    if any(array.shape != (sum(result.sizes),) for array in arrays.values()):
        raise ValueError("the number of rows does not match the axes")
    return result
