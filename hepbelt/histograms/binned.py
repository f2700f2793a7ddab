"""The contents of one histogram, and how bins are matched and merged."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..statistics.inputs import Floats, as_floats
from .axes import Axis


@dataclasses.dataclass(frozen=True)
class Binned:
    """`values` has an underflow and an overflow bin on every axis, and so has `variances`.

    `variances` is None where the histogram's errors are unknown. The contents are
    `scale * values`. `origin` names the histogram in messages.
    """

    origin: str
    axes: tuple[Axis, ...]
    values: Floats
    variances: Floats | None = None
    scale: float = 1.0


def inner(values: Floats) -> Floats:
    """Without the flow bins."""
    return values[(slice(1, -1),) * values.ndim]


def add_up(arrays: Iterable[Floats]) -> Floats:
    """The sum of one array or more, in their order."""
    return functools.reduce(np.add, arrays)


def align(histogram: Binned, reference: Binned) -> Binned:
    """`histogram` on the bins of `reference`. Labelled bins are matched by their labels."""
    if histogram.axes == reference.axes:
        return histogram
    if len(histogram.axes) != len(reference.axes):
        raise ValueError(
            f"the binnings differ: {histogram.origin} has {len(histogram.axes)} axes, "
            f"but {reference.origin} has {len(reference.axes)}"
        )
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
    """Turns contents with flow bins into the bins of a channel, as `rebin` and `flow` ask."""

    def __init__(self, reference: Binned, rebin: Any, flow: bool) -> None:
        self.axes = reference.axes
        self._flow = flow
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
        labels = None
        if first.labels:
            spans = itertools.pairwise(kept)
            labels = tuple("+".join(filter(None, first.labels[a:b])) for a, b in spans)
        self.axes = (Axis(tuple(first.edges[i] for i in kept), labels, first.name, first.title),)

    def __call__(self, values: Floats) -> Floats:
        if self._plain:
            return inner(values)
        for dimension, cuts in enumerate(self._cuts):
            if self._flow:
                values = np.add.reduceat(values, [0, *cuts[1:-1]], dimension)
            else:
                values = np.delete(np.add.reduceat(values, cuts, dimension), -1, dimension)
        return np.array([values.sum()]) if self._sum else values

    def used(self, shape: tuple[int, ...]) -> Any:
        """A mask of the entries that end up in some bin."""
        mask = np.full(shape, self._flow)
        mask[tuple(slice(cuts[0], cuts[-1]) for cuts in self._cuts)] = True
        return mask


def _edge_numbers(reference: Binned, rebin: Sequence[float]) -> list[int]:
    if len(reference.axes) > 1:
        raise ValueError(f"{reference.origin} has several axes, so rebin can only be 'sum'")
    axis, wanted = reference.axes[0], as_floats("rebin", rebin)
    if wanted.ndim != 1 or len(wanted) < 2 or not np.all(np.diff(wanted) > 0):
        raise ValueError(f"rebin must be 'sum' or at least two rising bin edges, not {rebin!r}")
    numbers = []
    for edge in wanted:
        numbers.append(int(np.abs(np.subtract(axis.edges, edge)).argmin()))
        nearest = axis.edges[numbers[-1]]
        if not abs(nearest - edge) <= axis.tolerance or numbers.count(numbers[-1]) > 1:
            raise ValueError(
                f"rebin: {edge:g} is not a bin edge of {reference.origin}; "
                f"the nearest is {nearest:.9g}"
            )
    return numbers
