"""Takes the contents out of histogram objects: uproot's, PyROOT's, boost-histogram's, any UHI."""

from __future__ import annotations

import dataclasses
import functools
import re
from typing import Any

import numpy as np

from ..statistics.inputs import Floats
from .axes import Axis
from .binned import Binned, inner

_ROOT_HISTOGRAM = re.compile(r"TH([123])[CSILFD]")
GRAPHS = ("TGraph", "TGraphErrors", "TGraphAsymmErrors")


def is_stack(histogram: Any) -> bool:
    """Whether it is a `hist.Stack`."""
    return any(kind.__name__ == "Stack" for kind in type(histogram).__mro__)


def unpack(histogram: Any, origin: str) -> list[Binned]:
    """The histogram, or the members of a stack."""
    if is_stack(histogram):
        members = [(h.name or index, h) for index, h in enumerate(histogram)]
    elif hasattr(histogram, "classname") and hasattr(histogram, "member"):
        if histogram.classname in GRAPHS:
            return [_from_graph(origin, histogram.member("fX"), histogram.member("fY"))]
        if histogram.classname != "THStack":
            return [_from_uproot(histogram, origin)]
        if any(h is None for h in histogram.member("fHists") or ()):
            raise ValueError(f"{origin} is a THStack whose members cannot all be read")
        members = [(h.member("fName"), h) for h in histogram.member("fHists") or ()]
    elif hasattr(histogram, "ClassName"):
        if histogram.ClassName() in GRAPHS:
            points = range(histogram.GetN())
            x, y = map(histogram.GetPointX, points), map(histogram.GetPointY, points)
            return [_from_graph(origin, list(x), list(y))]
        if histogram.ClassName() != "THStack":
            return [_from_pyroot(histogram, origin)]
        members = [(h.GetName(), h) for h in histogram.GetHists() or ()]
    else:
        return [from_protocol(histogram, origin)]
    if not members:
        raise ValueError(f"{origin} is a THStack that holds no histograms")
    return [part for name, h in members for part in unpack(h, f"{origin} (member {name})")]


def _from_graph(origin: str, x: Any, y: Any) -> Binned:
    """Its errors are those that a plot shows, and say nothing that the counts do not."""
    if x is None or not len(x):
        raise ValueError(f"{origin} is a graph without points")
    values, positions = np.pad(np.asarray(y, np.float64), 1), np.asarray(x, np.float64)
    return Binned(origin, (Axis.numbered(len(x)),), values, positions=positions)


def _dimensions(classname: str, origin: str) -> int:
    if classname.startswith("TProfile"):
        raise ValueError(f"{origin} is a {classname}: it holds means, and means are not counts")
    match = _ROOT_HISTOGRAM.fullmatch(classname)
    if not match:
        raise ValueError(f"{origin} is a {classname}, not a TH1, TH2, TH3, THStack or TGraph")
    return int(match[1])


def _from_root(
    origin: str, axes: tuple[Axis, ...], cells: Any, sumw2: Any, statistics: tuple[float, ...]
) -> Binned:
    """From ROOT's own layout. `statistics` is the entries and the sums of w and of w^2."""
    shape = [len(axis) + 2 for axis in reversed(axes)]
    values = np.array(cells, dtype=np.float64).reshape(shape).T
    if len(sumw2) == values.size:
        return Binned(origin, axes, values, np.array(sumw2, dtype=np.float64).reshape(shape).T)
    # Fill keeps these three equal to the contents. SetBinContent and Scale do not.
    entries, sum_w, sum_w2 = statistics
    filled = entries == values.sum() and sum_w == sum_w2 and (sum_w > 0 or not inner(values).any())
    return Binned(origin, axes, values, values if filled and _whole(values) else None)


def _whole(values: Floats) -> bool:
    return bool(np.all((values == np.rint(values)) & (values >= 0)))


@functools.lru_cache(maxsize=256)
def _even_edges(size: int, low: float, high: float) -> tuple[float, ...]:
    return tuple(np.linspace(low, high, size + 1).tolist())


def _from_uproot(histogram: Any, origin: str) -> Binned:
    dimensions = _dimensions(histogram.classname, origin)
    # uproot's values() and variances() invent errors and hide NaN, so read the members.
    base = histogram
    while "fXaxis" not in base.members:
        base = base.bases[0]
    members = base.members
    if members.get("fBufferSize", 0) > 0 and len(members["fBuffer"]) and members["fBuffer"][0] > 0:
        raise ValueError(
            f"{origin} was written with {members['fBuffer'][0]:.0f} entries still in its fill "
            "buffer (fBuffer), so its bins read as empty; call BufferEmpty(1) before Write()"
        )
    axes = tuple(_uproot_axis(members[f"f{x}axis"]) for x in "XYZ"[:dimensions])
    statistics = members["fEntries"], members["fTsumw"], members["fTsumw2"]
    sumw2 = members["fSumw2"]
    return _from_root(origin, axes, histogram.bases[-1], () if sumw2 is None else sumw2, statistics)


def _uproot_axis(axis: Any) -> Axis:
    members = axis.members
    size, stored = members["fNbins"], members["fXbins"]
    if stored is not None and len(stored) == size + 1:
        edges = tuple(np.asarray(stored).tolist())
    else:
        edges = _even_edges(size, members["fXmin"], members["fXmax"])
    labels = None
    if members.get("fLabels"):
        # The list is in the order in which labels were set; each one's fUniqueID has its bin.
        numbered = {label.member("@fUniqueID"): str(label) for label in members["fLabels"]}
        if 0 in numbered:  # not every writer sets it
            numbered = dict(enumerate(map(str, members["fLabels"]), 1))
        labels = tuple(numbered.get(index + 1, "") for index in range(size))
    return _root_axis(edges, labels, str(axis.member("fTitle")))


def _root_axis(edges: tuple[float, ...], labels: tuple[str, ...] | None, title: str) -> Axis:
    axis = Axis.between(edges, "", title)
    return axis if labels is None else dataclasses.replace(axis, labels=labels)


def _from_pyroot(histogram: Any, origin: str) -> Binned:
    dimensions = _dimensions(histogram.ClassName(), origin)
    cells = [histogram.GetBinContent(i) for i in range(histogram.GetNcells())]
    axes = []
    for axis in (histogram.GetXaxis(), histogram.GetYaxis(), histogram.GetZaxis())[:dimensions]:
        bins = range(1, axis.GetNbins() + 1)
        edges = (*(axis.GetBinLowEdge(i) for i in bins), axis.GetXmax())
        labels = tuple(axis.GetBinLabel(i) for i in bins) if axis.GetLabels() else None
        axes.append(_root_axis(edges, labels, axis.GetTitle()))
    sumw2 = [histogram.GetSumw2().At(i) for i in range(histogram.GetSumw2N())]
    sums = np.zeros(13)
    histogram.GetStats(sums)
    return _from_root(origin, tuple(axes), cells, sumw2, (histogram.GetEntries(), *sums[:2]))


def from_protocol(histogram: Any, origin: str) -> Binned:
    """From boost-histogram, hist, or anything else that is a UHI `PlottableHistogram`."""
    if not all(hasattr(histogram, name) for name in ("axes", "values", "variances", "kind")):
        raise TypeError(f"{origin} must be a histogram, not {type(histogram).__name__}")
    if hasattr(type(histogram), "__dask_graph__"):
        raise ValueError(f"{origin} is a dask histogram, which reads as zeros; compute() it first")
    if histogram.kind != "COUNT":
        raise ValueError(f"{origin} holds means, and means are not counts")
    boost = hasattr(histogram, "storage_type")
    axes = tuple(_protocol_axis(axis, boost) for axis in histogram.axes)
    flow = {"flow": True} if boost else {}
    pads = [
        (int(not a.traits.underflow), int(not a.traits.overflow)) if boost else (1, 1)
        for a in histogram.axes
    ]

    def padded(array: Any) -> Floats:
        array = np.asarray(array, dtype=np.float64)
        return np.pad(array, pads) if axes else np.pad(array.reshape(1), 1)

    values, variances = padded(histogram.values(**flow)), histogram.variances(**flow)
    if boost and histogram.storage_type.__name__ != "Weight":
        # These store no errors, and report none once they have been weighted or added.
        variances = values if variances is not None and _whole(values) else None
    elif variances is not None:
        variances = padded(variances)
    return Binned(origin, axes or (Axis.numbered(1),), values, variances)


def _protocol_axis(axis: Any, boost: bool) -> Axis:
    bins = [axis[index] for index in range(len(axis))]
    name, title = (str(getattr(axis, key, "") or "") for key in ("name", "label"))
    original = axis if boost else None
    if not axis.traits.discrete:
        edges = [bins[0][0], *(high for _, high in bins)]
        return Axis.between([float(edge) for edge in edges], name, title, original)
    labels, numbered, true_edges = tuple(map(str, bins)), Axis.numbered(len(bins)).edges, None
    if bins and all(isinstance(b, int | np.integer) and not isinstance(b, bool) for b in bins):
        run = tuple(map(float, range(bins[0], bins[0] + len(bins) + 1)))
        true_edges = run if list(run[:-1]) == bins else ()
        if type(axis).__name__ == "Integer":
            numbered = run
    return Axis(numbered, labels, name, title, original, true_edges)
