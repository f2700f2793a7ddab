"""The ROOT result file: a TTree, a directory of histograms for each channel, and a JSON string."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..histograms.axes import Axis
from ..messages import inform
from ..progress import progress
from ..results.file_description import describe, describe_channels
from ..results.flags import Flag
from ..results.limits import Limits
from ..results.quantity import BANDS
from ..results.result import Result
from ..results.scan import Scan
from ..results.sheets import Histogram, SheetResult
from .choices import Choices
from .plain import json_pieces
from .safely import distinct_names

if TYPE_CHECKING:
    import uproot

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
        elif isinstance(result, SheetResult):
            _write_sheets(file, result)
        else:
            file["hepbelt"] = json.dumps(describe(result), allow_nan=False)
            points = [name for names in result.row_names() for name in names]
            _write_columns(
                file, result, {"point": np.array(points, dtype=object)} if points else {}
            )
        if isinstance(result, Scan):
            file.mktree("limit", _as_in_combine(result))


def write_histograms(histograms: Mapping[str, Histogram], path: Path) -> None:
    import uproot

    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        file.update({key: _histogram(key, histogram) for key, histogram in histograms.items()})


def _as_in_combine(scan: Scan) -> dict[str, Any]:
    """An entry for each band and one for the observed limit. Failed points have none."""
    columns = scan.strengths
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


def _write_tree(
    file: uproot.WritableDirectory, name: str, title: str, branches: Mapping[str, Any]
) -> None:
    """The `branches` are arrays of numbers, or of text as objects."""
    import awkward as ak

    types = {key: "string" if c.dtype == object else c.dtype for key, c in branches.items()}
    tree = file.mktree(name, types, title=title)
    for start in range(0, len(next(iter(branches.values()))), _BASKET):
        parts = {key: column[start : start + _BASKET] for key, column in branches.items()}
        tree.extend({n: ak.Array(p.tolist()) if p.dtype == object else p for n, p in parts.items()})


def _write_columns(
    file: uproot.WritableDirectory, result: Result, names: Mapping[str, Any]
) -> None:
    _write_tree(file, "limits", result.options.describe(), {**names, **result.columns})


def _write_sheets(file: uproot.WritableDirectory, result: SheetResult) -> None:
    file["hepbelt"] = json.dumps(describe(result), allow_nan=False)
    sheets, histograms = result.sheets(), result.histograms()
    for sheet in sheets:
        branches = {
            _branch(field): np.array(values, object if isinstance(values[0], str) else np.float64)
            for field, values in sheet.plain_columns().items()
        }
        _write_tree(file, sheet.name, sheet.title, branches)
    taken = ["hepbelt", *(sheet.name for sheet in sheets)]
    for directory, name in distinct_names(histograms, _directory, False, taken).items():
        keys = distinct_names(histograms[directory], _directory, False)
        (file.mkdir(name) if directory else file).update(
            {keys[key]: _histogram(key, h) for key, h in histograms[directory].items()}
        )


def _branch(field: str) -> str:
    return re.sub(r"\W", "_", field, flags=re.ASCII)


def _write_limits(
    file: uproot.WritableDirectory, result: Limits, fields: Sequence[str] | None
) -> None:
    directories = distinct_names(result.axes, _directory, False, reserved=("limits", "hepbelt"))
    channels = (
        entry | {"directory": directories[entry["name"]]} for entry in describe_channels(result)
    )
    file["hepbelt"] = "".join(json_pieces(describe(result), channels))
    names = np.repeat(np.array(result.channels, dtype=object), result.sizes)
    starts = np.repeat(np.cumsum([0, *result.sizes[:-1]]), result.sizes)
    _write_columns(file, result, {"channel": names, "bin": np.arange(len(names)) - starts})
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
            file.mkdir(directories[name], initial_directory_bytes=2048).update(
                {f: _histogram(f"{name}: {f}", Histogram(axes, entry[f])) for f in chosen}
            )
            getattr(file, "_subdirs", {}).clear()  # uproot would keep every directory's keys
            advance(1)


@functools.lru_cache(maxsize=8)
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


def _histogram(title: str, histogram: Histogram) -> Any:
    """Missing errors are stored as 0. Without any, ROOT would draw square-root error bars."""
    from uproot.writing import identify

    axes, values, errors = histogram
    if len(axes) > 3:  # ROOT has no such histogram: lay the bins out in a row
        axes = [Axis.numbered(values.size)]

    def with_flow(array: Any) -> Any:
        cells = np.zeros([len(axis) + 2 for axis in axes])
        cells[(slice(1, -1),) * cells.ndim] = array.reshape([len(axis) for axis in axes])
        return cells.T.astype(">f8").ravel()

    data = with_flow(values)
    variances = np.zeros_like(data) if errors is None else with_flow(np.square(errors))
    build = (identify.to_TH1x, identify.to_TH2x, identify.to_TH3x)[len(axes) - 1]
    moments = [0.0] * (4, 7, 11)[len(axes) - 1]  # at 0, ROOT works them out from the contents
    written = [_axis(letter, axis) for letter, axis in zip("xyz", axes, strict=False)]
    return build(None, title, data, float(values.size), *moments, variances, *written)
