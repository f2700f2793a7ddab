"""Numbers, names and axes as plain JSON values, and back."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..histograms.axes import Axis
from ..statistics.inputs import Floats


def to_json(values: Iterable[float]) -> list[float | str | None]:
    """JSON has no NaN and no infinity."""
    return [v if math.isfinite(v) else None if math.isnan(v) else str(v) for v in values]


def from_json(values: Iterable[Any]) -> Floats:
    return np.array([float("nan" if value is None else value) for value in values])


def texts(values: Any) -> list[str]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError(f"it has {values!r:.60} where names are due")
    return values


def axis_to_json(axis: Axis) -> dict[str, Any]:
    labels = axis.labels and list(axis.labels)
    return {"name": axis.name, "title": axis.title, "edges": list(axis.edges), "labels": labels}


def axis_from_json(described: Mapping[str, Any]) -> Axis:
    edges = tuple(map(float, described["edges"]))
    labels = tuple(texts(described["labels"])) if described["labels"] else None
    if len(edges) < 2 or (labels and len(labels) != len(edges) - 1):
        raise ValueError("the edges and the labels of an axis do not match")
    name, title = texts([described["name"], described["title"]])
    return Axis(edges, labels, name, title)
