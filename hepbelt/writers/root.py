"""The ROOT result file: a TTree, a directory of histograms for each channel, and a JSON string."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..histograms.axes import Axis
from ..progress import progress
from ..results.file_description import describe
from ..results.limits import Limits
from .safely import distinct_names


def _directory(channel: str) -> str:
    """ROOT and uproot read these characters as parts of a path."""
    return re.sub(r"[/;:]|^\.+$|^\s|\s$", "_", channel)


def write_root(result: Limits, path: Path) -> None:
    import awkward as ak
    import uproot

    directories = distinct_names(result.axes, _directory, False, reserved=("limits", "hepbelt"))
    description = describe(result)
    for channel in description["channels"]:
        channel["directory"] = directories[channel["name"]]
    numbers = np.repeat(np.arange(len(result.sizes)), result.sizes)
    branches = {
        "channel": ak.to_packed(ak.Array(result.channels)[numbers]),
        "bin": np.concatenate([np.arange(size) for size in result.sizes]),
        **result.columns,
    }
    types = {name: getattr(values, "dtype", "string") for name, values in branches.items()}
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        file["hepbelt"] = json.dumps(description, allow_nan=False)
        file.mktree("limits", types, title=result.options.describe()).extend(branches)
        with progress("writing", len(result.axes), "channel") as advance:
            for name, axes in result.axes.items():
                written = [_axis(x, axis) for x, axis in zip("xyz", axes, strict=False)]
                if len(axes) > 3:  # ROOT has no such histogram: lay the bins out in a row
                    written = [_axis("x", Axis.numbered(result[name]["upper"].size))]
                fields = result[name].items()
                file.mkdir(directories[name], initial_directory_bytes=2048).update(
                    {field: _histogram(f"{name}: {field}", v, written) for field, v in fields}
                )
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
