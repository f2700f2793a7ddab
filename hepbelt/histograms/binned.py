"""The contents of one histogram, and how bins are matched and merged."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..statistics.inputs import Floats, Marks, Scalar, as_floats
from .axes import Axis

_ROUNDED_ERRORS = 0.1  # errors that were typed in with two digits leave variances this far off


@dataclasses.dataclass(frozen=True)
class Binned:
    """`values` has an underflow and an overflow bin on every axis, and so has `variances`.

    `variances` is None where the histogram's errors are unknown. The contents are
    `scale * values`. `origin` names the histogram in messages. A graph has no bins of its own:
    its `positions` say where its values lie.
    """

    origin: str
    axes: tuple[Axis, ...]
    values: Floats
    variances: Floats | None = None
    scale: float = 1.0
    positions: Floats | None = None


def inner(values: NDArray[Scalar]) -> NDArray[Scalar]:
    """Without the underflow and overflow."""
    return values[(slice(1, -1),) * values.ndim]


def is_weighted(histogram: Binned) -> bool:
    """A count equals its variance. Errors of 0 or NaN only mean that none were stored."""
    if histogram.variances is None:
        return False
    counts, variances = inner(histogram.values), inner(np.asarray(histogram.variances))
    is_stored = (counts > 0) & (variances > 0)
    return not np.allclose(variances[is_stored], counts[is_stored], rtol=_ROUNDED_ERRORS)


def add_up(arrays: Iterable[Floats]) -> Floats:
    """The sum of one array or more, in their order."""
    return functools.reduce(np.add, arrays)


def align(histogram: Binned, reference: Binned) -> Binned:
    """`histogram` on the bins of `reference`. Axes are matched by name, and bins by label."""
    for graph in (h for h in (histogram, reference) if h.positions is not None):
        raise ValueError(f"{graph.origin} is a graph, which can only be the data; give a histogram")
    if histogram.axes == reference.axes:
        return histogram
    if len(histogram.axes) != len(reference.axes):
        raise ValueError(
            f"the binnings differ: {histogram.origin} has {len(histogram.axes)} axes, "
            f"but {reference.origin} has {len(reference.axes)}"
        )
    histogram = _transposed(histogram, reference)
    values, variances = histogram.values, histogram.variances
    for dimension, (axis, wanted) in enumerate(zip(histogram.axes, reference.axes, strict=True)):
        order = _bin_order(axis, wanted)
        if order is None:
            raise ValueError(
                f"the binnings differ: {histogram.origin} has {axis.describe()}, "
                f"but {reference.origin} has {wanted.describe()}"
            )
        values = values.take(order, dimension)
        variances = None if variances is None else variances.take(order, dimension)
    return dataclasses.replace(histogram, axes=reference.axes, values=values, variances=variances)


def in_bins_of(graph: Binned, reference: Binned) -> Binned:
    """Return a graph as a histogram. Each bin of `reference` must hold one of its points."""
    if graph.positions is None or reference.positions is not None:
        return graph
    axis = reference.axes[0]
    places = np.searchsorted(axis.true_edges or axis.edges, graph.positions, side="right")
    if len(reference.axes) > 1 or sorted(places) != list(range(1, len(axis) + 1)):
        shown = ", ".join(f"{x:.7g}" for x in graph.positions[:12])
        raise ValueError(
            f"the graph {graph.origin} needs one point in each bin, also where the count is 0. Its "
            f"{len(places)} points lie at {shown}, but {reference.origin} has {axis.describe()}"
        )
    values = np.zeros(len(axis) + 2)
    values[places] = inner(graph.values)
    return Binned(graph.origin, reference.axes, values, scale=graph.scale)


def _transposed(histogram: Binned, reference: Binned) -> Binned:
    """With its axes in the order of `reference`, by their names or, in ROOT, their titles."""
    for field in ("name", "title"):
        present, wanted = ([getattr(a, field) for a in h.axes] for h in (histogram, reference))
        shared = {
            name for name in present if name and present.count(name) == wanted.count(name) == 1
        }
        if not shared:
            continue
        others = iter(i for i, name in enumerate(present) if name not in shared)
        order = [present.index(name) if name in shared else next(others) for name in wanted]
        variances = None if histogram.variances is None else histogram.variances.transpose(order)
        axes, values = tuple(histogram.axes[i] for i in order), histogram.values.transpose(order)
        return dataclasses.replace(histogram, axes=axes, values=values, variances=variances)
    return histogram


def _bin_order(axis: Axis, wanted: Axis) -> list[int] | None:
    if len(axis) != len(wanted):
        return None
    if axis.labels and wanted.labels:
        if axis.is_categorical and set(axis.labels) == set(wanted.labels):
            return [0, *(axis.labels.index(label) + 1 for label in wanted.labels), len(axis) + 1]
        if any(a and b and a != b for a, b in zip(axis.labels, wanted.labels, strict=True)):
            return None
    if np.abs(np.subtract(axis.edges, wanted.edges)).max() > wanted.tolerance:
        return None
    return list(range(len(axis) + 2))


class Merger:
    """Turns the contents of a `Binned` into the bins of a channel, as `rebin` and `flow` ask."""

    def __init__(self, reference: Binned, rebin: Any, flow: bool) -> None:
        self.axes = reference.axes
        self._folds = [flow and axis.is_ordered for axis in self.axes]
        # The underflow and overflow that are not folded in.
        self.beyond = np.ones(reference.values.shape, dtype=bool)
        self.beyond[tuple(slice(None) if fold else slice(1, -1) for fold in self._folds)] = False
        self._sum = isinstance(rebin, str)
        self._cuts = [np.arange(1, len(axis) + 2) for axis in self.axes]
        self._plain = rebin is None and not flow
        if rebin is None:
            return
        first = self.axes[0]
        if self._sum and (len(self.axes) > 1 or first.labels or first.is_numbered):
            self.axes = (Axis.numbered(1),)
            return
        kept = [0, len(first)] if self._sum else _edge_numbers(reference, rebin)
        self._cuts = [np.add(kept, 1)]
        if first.true_edges and np.isinf(first.true_edges).any():
            self.axes = (
                Axis.between([first.true_edges[i] for i in kept], first.name, first.title),
            )
            return
        labels = None
        if first.labels:
            spans = itertools.pairwise(kept)
            labels = tuple("+".join(filter(None, first.labels[a:b])) for a, b in spans)
        self.axes = (Axis(tuple(first.edges[i] for i in kept), labels, first.name, first.title),)

    def __call__(self, values: Floats) -> Floats:
        """Several histograms may stand in a row, along a further first axis."""
        dimensions = range(-len(self._cuts), 0)
        if self._plain:
            within: Any = (..., *[slice(1, -1)] * len(dimensions))
            return np.asarray(values[within])
        for dimension, cuts in zip(dimensions, self._cuts, strict=True):
            if self._folds[dimension]:
                values = np.add.reduceat(values, [0, *cuts[1:-1]], dimension)
            else:
                values = np.delete(np.add.reduceat(values, cuts, dimension), -1, dimension)
        return np.asarray(values.sum(tuple(dimensions)))[..., None] if self._sum else values

    def used(self, shape: tuple[int, ...]) -> Marks:
        """A mask of the entries that end up in some bin."""
        mask = np.zeros(shape, dtype=bool)
        spans = zip(self._cuts, self._folds, strict=True)
        mask[tuple(slice(None) if fold else slice(c[0], c[-1]) for c, fold in spans)] = True
        return mask


def _edge_numbers(reference: Binned, rebin: Sequence[float]) -> list[int]:
    if len(reference.axes) > 1:
        raise ValueError(f"{reference.origin} has several axes, so rebin can only be 'sum'")
    axis, wanted = reference.axes[0], as_floats("rebin", rebin)
    if wanted.ndim != 1 or len(wanted) < 2 or not np.all(np.diff(wanted) > 0):
        raise ValueError(f"rebin must be 'sum' or at least two rising bin edges, not {rebin!r}")
    if axis.true_edges == ():
        raise ValueError(
            f"rebin: the categories of {reference.origin} are not consecutive integers, so they "
            "have no edges; use rebin='sum', or select categories in the histogram"
        )
    edges = np.array(axis.true_edges or axis.edges)
    finite = edges[np.isfinite(edges)]
    tolerance = Axis(tuple(finite)).tolerance if len(finite) > 1 else 0.0
    numbers = []
    for edge in wanted:
        with np.errstate(invalid="ignore"):
            distances = np.where(edges == edge, 0.0, np.abs(edges - edge))
        numbers.append(int(distances.argmin() if np.isfinite(edge) else edges.searchsorted(edge)))
        number = min(numbers[-1], len(axis))
        if not distances[number] <= tolerance or numbers.count(number) > 1:
            raise ValueError(
                f"rebin: {edge:g} is not a bin edge of {reference.origin}; "
                f"the nearest is {edges[number]:.9g}"
            )
    return numbers
