"""The ROOT result file: a TTree for each sheet, histograms, and a JSON string."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channels.names import plain_name
from ..histograms.axes import Axis
from ..progress import tracked
from ..results.file_description import describe
from ..results.result import Result
from ..results.sheets.sheet import Histogram, Sheet, directory_names
from .choices import Choices
from .plain import json_pieces

if TYPE_CHECKING:
    import uproot

_BASKET = 50_000  # rows


def write_root(result: Result, path: Path, choices: Choices) -> None:
    import uproot

    sheets = result.sheets_for_root()
    histograms = {} if choices.histograms == [] else result.histograms(choices.histograms)
    directories = directory_names(histograms, ["hepbelt", *(sheet.name for sheet in sheets)])
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        file["hepbelt"] = "".join(json_pieces(describe(result) | result.contents()))
        for sheet in sheets:
            _write_tree(file, sheet)
        for name in tracked("writing", histograms, "channel"):
            some = histograms[name]
            keys = directory_names(some)
            folder = file.mkdir(directories[name], initial_directory_bytes=2048) if name else file
            folder.update({keys[key]: _histogram(h.title or key, h) for key, h in some.items()})
            getattr(file, "_subdirs", {}).clear()  # uproot would keep every directory's keys


def _write_tree(file: uproot.WritableDirectory, sheet: Sheet) -> None:
    import awkward as ak

    def array(values: Any) -> Any:
        if len(values) and isinstance(values[0], str):
            return np.array(values, object)
        return values if isinstance(values, np.ndarray) else np.array(values, np.float64)

    branches = {plain_name(field): array(c) for field, c in sheet.plain_columns().items()}
    types = {key: "string" if c.dtype == object else c.dtype for key, c in branches.items()}
    tree = file.mktree(sheet.name, types, title=sheet.title)
    for start in range(0, sheet.size, _BASKET):
        parts = {key: column[start : start + _BASKET] for key, column in branches.items()}
        tree.extend({n: ak.Array(p.tolist()) if p.dtype == object else p for n, p in parts.items()})


def write_histograms(histograms: Mapping[str, Histogram], path: Path) -> None:
    import uproot

    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        file.update({key: _histogram(key, histogram) for key, histogram in histograms.items()})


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

    axes, values, errors, _ = histogram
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
