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
    """How many elements each event has. `stored` is that before any event was spoilt.

    An array of several fixed dimensions is laid out in a row, and keeps their sizes as its `grid`.
    """

    def __init__(
        self, counts: Array, stored: Array | None = None, grid: tuple[int, ...] = ()
    ) -> None:
        self.counts, self.grid = counts, grid
        self.stored = counts if stored is None else stored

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

    ROOT knows two ways to miss an element. `present` marks the events that have the one in `x[1]`:
    the others fail whatever surrounds it. `stray` marks the values that rest on a computed index
    outside its list: those do no harm where `||`, `&&` or `?:` passes them by.
    `fixed` is the length of an array that has the same in every event by its type.
    `from_alt` marks a value that depends on `Alt$`, which ROOT does not repeat along a list.
    """

    data: Any
    lists: Lists | None = None
    present: Array | None = None
    stray: Array | None = None
    from_alt: bool = False
    fixed: int | None = None

    def doubles(self) -> Any:
        return np.asarray(self.data, dtype=np.float64)

    @property
    def usable(self) -> Array | None:
        """The values that are neither missing nor stray, unless all are."""
        sound = None if self.stray is None else ~self.stray
        usable: Array | None = _merged(np.logical_and, [self.present, sound])
        return usable


def _merged(function: Callable[..., Any], masks: Sequence[Any]) -> Any:
    given = [mask for mask in masks if mask is not None]
    return functools.reduce(function, given) if given else None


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
        if a.grid != b.grid or (
            a.stored is not b.stored and not np.array_equal(a.stored, b.stored)
        ):
            return f"this pairs the elements of lists that differ in length; {remedy}"
    return None


def apply(function: Callable[..., Any], operands: Sequence[Column], kind: str = "") -> Column:
    """Element by element. An empty list or a missing value spoils its event.

    `kind` is the operator, which matters if it skips an operand.
    """
    present = _merged(np.logical_and, [column.present for column in operands])
    every = [column.lists for column in operands if column.lists is not None]
    lists = every[0] if every else None
    if lists is not None and (present is not None or not all(_same(lists, o) for o in every)):
        counts = functools.reduce(np.minimum, (other.counts for other in every))
        counts = counts if present is None else counts * present
        lists, present = Lists(counts, lists.stored, lists.grid), None
    data = [_spread(column.data, column.lists, lists) for column in operands]
    strays = [_spread(column.stray, column.lists, lists) for column in operands]
    if kind in _EVALUATED and any(stray is not None for stray in strays[1:]):
        first = np.asarray(data[0], dtype=bool)
        for index, truth in enumerate(_EVALUATED[kind], 1):
            strays[index] = None if strays[index] is None else strays[index] & (first == truth)
    return Column(function(*data), lists, present, _merged(np.logical_or, strays))


# The truth of the first operand at which each later one is evaluated.
_EVALUATED = {"&&": [True], "||": [False], "?": [True, False]}


def _same(a: Lists, b: Lists) -> bool:
    return a is b or np.array_equal(a.counts, b.counts)


def _spread(data: Any, present: Lists | None, lists: Lists | None) -> Any:
    if data is None or lists is None:
        return data
    if present is None:
        return data[lists.events] if np.ndim(data) else data
    if _same(present, lists):
        return data
    shifts = (present.starts - lists.starts)[lists.events]
    return data[np.arange(len(shifts)) + shifts]


def element(column: Column, lists: Lists, index: Column, *, computed: bool) -> Column:
    """`x[i]`. An index that is a list, as in `Jet_pt[Muon_jet]`, gives a list."""
    position = np.trunc(index.doubles())
    counts, starts = (_spread(x, None, index.lists) for x in (lists.counts, lists.starts))
    inside = (position >= 0) & (position < counts)
    data, stray = np.zeros(len(inside)), index.stray
    if len(column.data):
        places = starts + np.asarray(position).astype(np.int64)
        data = column.data.take(places, mode="clip")
        if column.stray is not None:
            stray = _merged(np.logical_or, [stray, column.stray.take(places, mode="clip")])
    if computed:
        return Column(data, index.lists, index.present, _merged(np.logical_or, [stray, ~inside]))
    return Column(data, None, inside, stray)


def alternative(first: Column, second: Column) -> Column:
    """`Alt$(first, second)`."""
    if (usable := first.usable) is None:
        return first
    stray = None if second.stray is None else second.stray & ~usable
    return Column(np.where(usable, first.doubles(), second.doubles()), stray=stray)


def passing(column: Column, size: int) -> Array:
    """The events in which some element is not 0."""
    truth = _merged(np.logical_and, [np.asarray(column.data, dtype=bool), column.usable])
    if column.lists is None:
        return np.broadcast_to(truth, size)
    return column.lists.count(truth) > 0


def reduce(name: str, column: Column, size: int) -> Column:
    """`Sum$`, `Length$`, `Max$` or `Min$`. Each is 0 for an event with no elements."""
    stray = None
    if column.stray is not None:
        stray = passing(Column(column.stray, column.lists, column.present), size)
    return Column(_reduced(name, column, size), stray=stray)


def _reduced(name: str, column: Column, size: int) -> Any:
    lists = column.lists
    if lists is None:
        values = np.float64(1.0) if name == "Length$" else column.doubles()
        return values if column.present is None else np.where(column.present, values, 0.0)
    if name == "Length$":
        return lists.counts.astype(np.float64)
    if name == "Sum$" and column.data.dtype == bool:
        return lists.count(column.data).astype(np.float64)
    values = column.doubles()
    if name == "Sum$":
        return np.bincount(lists.events, values, size).astype(np.float64, copy=False)
    result, filled = np.zeros(size), np.flatnonzero(lists.counts)
    if len(filled):
        starts = lists.starts[filled]
        extremes = (np.fmax if name == "Max$" else np.fmin).reduceat(values, starts)
        result[filled] = np.where(np.isnan(values[starts]), np.nan, extremes)
    return result


def where(column: Column, condition: Column, size: int) -> Column:
    """Only the elements that meet a condition, for `MaxIf$` and `MinIf$`."""
    values = apply(lambda _, x: x, [condition, column], "&&")
    met = np.asarray(apply(lambda c, _: c, [condition, column]).data, dtype=bool)
    keep = _merged(np.logical_or, [met, values.stray])
    if values.lists is None:
        return values._replace(present=passing(Column(keep, None, values.present), size))
    keep, data = np.broadcast_arrays(keep, values.data)
    lists = Lists(np.bincount(values.lists.events[keep], minlength=size))
    return Column(data[keep], lists, stray=None if values.stray is None else values.stray[keep])
