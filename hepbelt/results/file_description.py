"""The description of a result that ROOT and JSON files share. See docs/files.md."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from .._version import __version__
from ..channels.point_names import as_point
from ..statistics.options import Options
from .combination import CURVE_FIELDS, Combination, Fitted, FittedParameter
from .diagnosis import Diagnosis
from .json_values import axis_from_json, from_json, texts
from .limits import Limits, fields_among
from .measurement import Measurement
from .parameter import ParameterInterval, Parts
from .quantity import STRENGTH, ModelParameter, PhysicalQuantity, physical_quantity
from .region import ConfidenceRegion
from .result import Result, SheetResult
from .scan import Scan, scan_fields_among
from .settings import Settings
from .study import Study

FORMAT_VERSION = 5


_SHEET_RESULTS: dict[str, type[SheetResult]] = {
    "diagnosis": Diagnosis,
    "region": ConfidenceRegion,
    "measurement": Measurement,
    "study": Study,
}


def describe(result: Result) -> dict[str, Any]:
    """What every file starts with, as plain JSON values. The result's contents follow."""
    description = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "kind": result.kind,
        "options": result.all_options(),
    }
    quantity = result.quantity._asdict() | (
        {"is_parameter": True} if result.quantity.is_parameter else {}
    )
    return description | ({} if result.quantity.is_strength else {"quantity": quantity})


def is_whole(description: Mapping[str, Any]) -> bool:
    """Return whether the description holds all of its result, and needs no columns."""
    return description.get("kind") in _SHEET_RESULTS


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
    quantity = _quantity(description)
    if kind in _SHEET_RESULTS:
        whole = _SHEET_RESULTS[kind].from_contents(description, options, Settings(**given))
        whole.quantity = quantity
        return whole
    if kind == "limits":
        return _limits(description["channels"], arrays, options, float(given["efficiency_error"]))
    if kind == "scan":
        points = list(map(as_point, description["points"]))
        if any(array.shape != (len(points),) for array in arrays.values()):
            raise ValueError("the number of rows does not match the points")
        failures = {as_point(point): texts([why])[0] for point, why in description["failures"]}
        lines = texts(description["assumptions"]), texts(description["titles"])
        (unit,) = texts([description["unit"]])
        p, error = from_json(description.get("global_p_value", [None, None])).tolist()
        return Scan(
            points,
            arrays,
            options,
            Settings(**given),
            failures,
            *lines,
            unit,
            frozenset(),
            quantity,
            p,
            error,
            {
                as_point(point): Parts.from_contents(of)
                for point, of in description.get("parts", ())
            },
        )
    if kind != "combination":
        raise ValueError(f"its kind is {kind!r}")
    result = Combination(
        {field: array.item() for field, array in arrays.items()},
        options,
        Settings(**given),
        texts(description["channels"]),
        texts(description["assumptions"]),
        {field: from_json(description["curve"][field]) for field in CURVE_FIELDS},
        {
            name: Fitted(*from_json(estimate).tolist())
            for name, estimate in description["parameters"].items()
        },
        notable={
            name: FittedParameter(*from_json(fitted).tolist())
            for name, fitted in description.get("notable", {}).items()
        },
        quantity=quantity,
    )
    if "parts" not in description:
        return result
    parts = Parts.from_contents(description["parts"])
    return ParameterInterval.of(result, parts, from_json(description["curve"]["asymptotic"]))


def _quantity(description: Mapping[str, Any]) -> PhysicalQuantity:
    given = dict(description.get("quantity", STRENGTH._asdict()))
    is_parameter = bool(given.pop("is_parameter", False))
    return ModelParameter(given["name"]) if is_parameter else physical_quantity(**given)


def _limits(
    channels: Iterable[Any], arrays: Mapping[str, Any], options: Options, efficiency_error: float
) -> Limits:
    axes = {
        texts([channel["name"]])[0]: tuple(map(axis_from_json, channel["axes"]))
        for channel in channels
    }
    result = Limits(axes, arrays, options, efficiency_error)
    if any(array.shape != (sum(result.sizes),) for array in arrays.values()):
        raise ValueError("the number of rows does not match the axes")
    return result
