"""The ROOT result file: a TTree, a directory of histograms for each channel, and a JSON string."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..histograms.axes import Axis
from ..messages import inform
from ..progress import progress
from ..results.file_description import describe, describe_channels
from ..results.flags import Flag
from ..results.limits import Limits
from ..results.result import BANDS, Result
from ..results.scan import Scan
from .choices import Choices
from .plain import json_pieces
from .safely import distinct_names

_BASKET = 50_000  # rows
_MANY_HISTOGRAMS = 5000
_QUANTILES = np.array([0.025, 0.16, 0.5, 0.84, 0.975, -1], dtype=np.float32)


def _directory(channel: str) -> str:
    """ROOT and uproot read these characters as parts of a path."""
    return re.sub(r"[/;:]|^\.+$|^\s|\s$", "_", channel)


def write_root(result: Result, path: Path, choices: Choices) -> None:
    import uproot

    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        if isinstance(result, Limits):
            _write_limits(file, result, choices.histograms)
        else:
            file["hepbelt"] = json.dumps(describe(result), allow_nan=False)
            points = [name for names in result.row_names() for name in names]
            _write_tree(file, result, {"point": np.array(points, dtype=object)} if points else {})
        if isinstance(result, Scan):
            file.mktree("limit", _as_in_combine(result))


def _as_in_combine(scan: Scan) -> dict[str, Any]:
    """An entry for each band and one for the observed limit. Failed points have none."""
    columns = scan.columns
    limits = np.stack([columns[field] for field in (*BANDS, "upper")], axis=1)
    errors, kept = np.zeros_like(limits), np.ones(limits.shape, dtype=bool)
    errors[:, -1], kept[:, -1] = columns["upper_error"], ~np.isnan(columns["best"])
    kept[columns["flags"] == Flag.FAILED] = False
    masses = scan.coordinates or [[float(row) for row in range(len(scan))]]
    branches = {
        name: np.array(column)[:, None] for name, column in zip(("mh", "mh2"), masses, strict=False)
    }
    branches |= {"limit": limits, "limitErr": errors, "quantileExpected": _QUANTILES}
    return {name: np.broadcast_to(column, kept.shape)[kept] for name, column in branches.items()}


def _write_tree(file: Any, result: Result, names: Mapping[str, Any]) -> None:
    """`names` has the leading branches: arrays of numbers, or of text as objects."""
    import awkward as ak

    branches = {**names, **result.columns}
    types = {
        name: "string" if column.dtype == object else column.dtype
        for name, column in branches.items()
    }
    tree = file.mktree("limits", types, title=result.options.describe())
    for start in range(0, len(result.columns["flags"]), _BASKET):
        parts = {name: column[start : start + _BASKET] for name, column in branches.items()}
        tree.extend({n: ak.Array(p.tolist()) if p.dtype == object else p for n, p in parts.items()})


def _write_limits(file: Any, result: Limits, fields: Sequence[str] | None) -> None:
    directories = distinct_names(result.axes, _directory, False, reserved=("limits", "hepbelt"))
    channels = (
        entry | {"directory": directories[entry["name"]]} for entry in describe_channels(result)
    )
    file["hepbelt"] = "".join(json_pieces(describe(result), channels))
    names = np.repeat(np.array(result.channels, dtype=object), result.sizes)
    starts = np.repeat(np.cumsum([0, *result.sizes[:-1]]), result.sizes)
    _write_tree(file, result, {"channel": names, "bin": np.arange(len(names)) - starts})
    chosen = list(result.columns) if fields is None else fields
    if not chosen:
        return
    if fields is None and len(chosen) * len(result.axes) > _MANY_HISTOGRAMS:
        inform(
            f"writing {len(chosen) * len(result.axes):,} histograms takes a while; "
            "histograms=['upper'] (--histograms upper) writes fewer, and an empty list none"
        )
    with progress("writing", len(result.axes), "channel") as advance:
        for name, axes in result.axes.items():
            entry = result[name]
            written = [_axis(x, axis) for x, axis in zip("xyz", axes, strict=False)]
            if len(axes) > 3:  # ROOT has no such histogram: lay the bins out in a row
                written = [_axis("x", Axis.numbered(entry["upper"].size))]
            file.mkdir(directories[name], initial_directory_bytes=2048).update(
                {field: _histogram(f"{name}: {field}", entry[field], written) for field in chosen}
            )
            getattr(file, "_subdirs", {}).clear()  # uproot would keep every directory's keys
            advance(1)


def _axis(letter: str, axis: Axis) -> Any:
    from uproot.writing import identify

    labels = None
    if axis.labels:
        labels = identify.to_THashList([identify.to_TObjString(label) for label in axis.labels])
        for number, label in enumerate(labels, 1):
            label.bases[0].members["@fUniqueID"] = number  # ROOT finds a label's bin by this
    return identify.to_TAxis(
        fName=f"{letter}axis",
        fTitle=axis.title or axis.name,
        fNbins=len(axis),
        fXmin=axis.edges[0],
        fXmax=axis.edges[-1],
        fXbins=np.array([] if axis.is_regular else axis.edges, dtype=">f8"),
        fLabels=labels,
    )


def _histogram(title: str, values: Any, axes: list[Any]) -> Any:
    """Errors are stored as 0. Without any, ROOT would draw square-root error bars."""
    from uproot.writing import identify

    cells = np.zeros([size + 2 for size in (values.shape if values.ndim <= 3 else [values.size])])
    cells[(slice(1, -1),) * cells.ndim] = values if values.ndim <= 3 else values.ravel()
    build = (identify.to_TH1x, identify.to_TH2x, identify.to_TH3x)[len(axes) - 1]
    moments = (4, 7, 11)[len(axes) - 1]  # at 0, ROOT works them out from the contents
    data = cells.T.astype(">f8").ravel()
    return build(
        None, title, data, float(values.size), *[0.0] * moments, np.zeros_like(data), *axes
    )
