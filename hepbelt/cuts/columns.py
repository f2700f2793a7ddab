"""Values over the events of a chunk, with ROOT's rules for lists and missing elements."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Lists:
    """How many elements each event has."""

    def __init__(self, counts: Array) -> None:
        self.counts = counts

    @functools.cached_property
    def starts(self) -> Array:
        return np.asarray(np.cumsum(self.counts) - self.counts)

    @functools.cached_property
    def events(self) -> Array:
        """The event of each element."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def count(self, truth: Array) -> Array:
        """How many elements of each event are true."""
        totals = np.zeros(len(truth) + 1, dtype=np.int64)
        np.cumsum(truth, out=totals[1:])
        return np.diff(totals.take(self.starts), append=totals[-1])


class Column(NamedTuple):
    """A constant, one value per event, or with `lists` the elements of all events in a row.

    `present` marks the events that have a value, if some lack the element that was asked for.
    `from_alt` marks a value that depends on `Alt$`, which ROOT does not repeat along a list.
    """

    data: Any
    lists: Lists | None = None
    present: Array | None = None
    from_alt: bool = False

    def doubles(self) -> Any:
        return np.asarray(self.data, dtype=np.float64)


def mismatch(operands: Sequence[Column]) -> str | None:
    """Why these cannot be combined element by element, where ROOT's answer is an accident.

    ROOT pads a list of one element with NaN, which passes a cut, if that list is named first. It
    gives the value of `Alt$` to the first element of a list, and the default to all others.
    """
    every = [column.lists for column in operands if column.lists is not None]
    remedy = "test each list on its own, as in Sum$(Muon_pt > 20) > 0"
    if every and any(column.from_alt for column in operands):
        return f"Alt$ is combined with a whole list, which is ambiguous; {remedy}"
    for a, b in itertools.combinations(every, 2):
        if a is not b and np.any((a.counts != b.counts) & (a.counts > 0) & (b.counts > 0)):
            return f"this pairs the elements of lists that differ in length; {remedy}"
    return None


def apply(function: Callable[..., Any], operands: Sequence[Column]) -> Column:
    """Element by element. An empty list or a missing value spoils its event."""
    masks = [column.present for column in operands if column.present is not None]
    present = functools.reduce(np.logical_and, masks) if masks else None
    every = [column.lists for column in operands if column.lists is not None]
    if not every:
        return Column(function(*(column.data for column in operands)), None, present)
    lists = every[0]
    if present is not None or not all(_same(lists, other) for other in every):
        counts = functools.reduce(np.minimum, (other.counts for other in every))
        lists = Lists(counts if present is None else counts * present)
    return Column(function(*(_spread(column, lists) for column in operands)), lists)


def _same(a: Lists, b: Lists) -> bool:
    return a is b or np.array_equal(a.counts, b.counts)


def _spread(column: Column, lists: Lists) -> Any:
    if column.lists is None:
        return column.data[lists.events] if np.ndim(column.data) else column.data
    if _same(column.lists, lists):
        return column.data
    shifts = (column.lists.starts - lists.starts)[lists.events]
    return column.data[np.arange(len(shifts)) + shifts]


def element(column: Column, lists: Lists, index: Column) -> Column:
    """`x[i]`."""
    position = np.trunc(index.doubles())
    present = (position >= 0) & (position < lists.counts)
    if index.present is not None:
        present &= index.present
    if len(column.data) == 0:
        return Column(np.zeros(len(present)), None, present)
    places = lists.starts + np.asarray(position).astype(np.int64)
    return Column(column.data.take(places, mode="clip"), None, present)


def passing(column: Column, size: int) -> Array:
    """The events in which some element is not 0."""
    truth = np.asarray(column.data, dtype=bool)
    if column.lists is None:
        return np.broadcast_to(truth if column.present is None else truth & column.present, size)
    return column.lists.count(truth) > 0


def reduce(name: str, column: Column, size: int) -> Column:
    """`Sum$`, `Length$`, `Max$` or `Min$`. Each is 0 for an event with no elements."""
    lists = column.lists
    if lists is None:
        values = np.float64(1.0) if name == "Length$" else column.doubles()
        return Column(values if column.present is None else np.where(column.present, values, 0.0))
    if name == "Length$":
        return Column(lists.counts.astype(np.float64))
    if name == "Sum$" and column.data.dtype == bool:
        return Column(lists.count(column.data).astype(np.float64))
    values = column.doubles()
    if name == "Sum$":
        return Column(np.bincount(lists.events, values, size).astype(np.float64, copy=False))
    result, filled = np.zeros(size), np.flatnonzero(lists.counts)
    if len(filled):
        starts = lists.starts[filled]
        extremes = (np.fmax if name == "Max$" else np.fmin).reduceat(values, starts)
        result[filled] = np.where(np.isnan(values[starts]), np.nan, extremes)
    return Column(result)


def where(column: Column, condition: Column, size: int) -> Column:
    """Only the elements that meet a condition, for `MaxIf$` and `MinIf$`."""
    values = apply(lambda x, _: x, [column, condition])
    keep = np.asarray(apply(lambda _, c: c, [column, condition]).data, dtype=bool)
    if values.lists is None:
        return Column(values.data, None, passing(Column(keep, None, values.present), size))
    keep, data = np.broadcast_arrays(keep, values.data)
    return Column(data[keep], Lists(np.bincount(values.lists.events[keep], minlength=size)))
