"""Tables and histograms, in the one form that every writer takes from every result."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...formatting import decimals, distinct_names, pdg_decimals, places_between
from ...histograms.axes import Axis
from ...statistics.inputs import Floats

_LARGE_COUNT = 1e10  # a whole number beyond this is no count, and is rounded


class Name(str):
    """A user's name in a heading or a note. It stays text, unless `labels` replaces it."""


class Latex(str):
    """Our own LaTeX in a heading or a note. Any other text there may have safe mathematics."""


class Error(NamedTuple):
    """`form` is "symmetric", "sides", or "band" for sides that are never shown as one."""

    plus: float
    minus: float
    label: str = ""
    form: str = "symmetric"


class Figure(NamedTuple):
    """A value with its errors, all to so many `places` after the point, or with every digit."""

    value: float
    places: int | None
    errors: Sequence[Error] = ()

    def rounded(self) -> Figure:
        if (places := self.places) is None:
            return self
        errors = [
            error._replace(plus=round(error.plus, places), minus=round(error.minus, places))
            for error in self.errors
        ]
        return Figure(round(self.value, places) + 0.0, places, errors)


class Column(NamedTuple):
    """`field` names it in files for programs, and `title` in those for people.

    `values` are numbers, with NaN for none. In a key column they may be texts, or ranges.
    """

    field: str
    title: str
    values: Any
    errors: Any = None
    places: int | Sequence[int | None] | None = None  # after the point, if not by the usual rule
    has_titles: bool = False  # whether its texts may hold mathematics
    sides: Mapping[str, Floats] = {}  # named errors, each with a row of (down, up) for each value
    heading: Sequence[str] = ()  # in LaTeX, if that is not the title
    qualifiers: Mapping[str, str] | None = {}  # for HEPData, beside the result's; None for none
    words: Callable[[Any], str] | None = None  # how a value is spelled, if not as its digits
    figures: Callable[[int], Figure | None] | None = None  # by row, if not by the usual rule

    def figure(self, row: int, *, rounded: bool = True) -> Figure | None:
        """Return an entry as it is published, or None if there is none."""
        if self.figures is not None:
            return self.figures(row)
        value, error = float(self.values[row]), 0.0 if self.errors is None else self.errors[row]
        if not (math.isfinite(value) or self.sides):
            return None
        errors = [Error(float(error), float(error))] if 0.0 < error < math.inf else []
        for name, sides in self.sides.items():
            down, up = sides[row].tolist()
            errors.append(Error(up, down, name, "sides"))
        places = self.places[row] if isinstance(self.places, Sequence) else self.places
        if places is None and math.isfinite(value):
            places = places_for(value, error)
        return Figure(value, places if rounded else None, errors).rounded()


class Sheet(NamedTuple):
    """A table whose rows are named by its `keys`.

    `levels` are the confidence levels that it is for, if those are not simply the result's. In
    LaTeX, a row gets its `marks` as footnote letters, and each of the `notes` is a line made of
    some parts. A `description` stands in HEPData for the titles of the result and the sheet.
    """

    name: str
    title: str
    keys: Sequence[Column]
    values: Sequence[Column]
    levels: Sequence[float] | None = None
    marks: Callable[[int], str] | None = None
    notes: Sequence[Sequence[str]] = ()
    description: str = ""
    phrase: str = "Statistical analysis"  # HEPData's keyword

    def plain_columns(self) -> dict[str, Any]:
        """Return all columns by field, with errors as columns of their own."""
        columns = {}
        for column in (*self.keys, *self.values):
            columns[column.field] = column.values
            if column.errors is not None:
                columns[f"{column.field}_error"] = column.errors
            for name, sides in column.sides.items():
                columns[f"{name}_down"], columns[f"{name}_up"] = sides.T.copy()
        return columns

    @property
    def size(self) -> int:
        return len([*self.keys, *self.values][0].values)


class Histogram(NamedTuple):
    axes: Sequence[Axis]
    values: Floats
    errors: Floats | None = None
    title: str = ""

    def to_boost(self) -> Any:
        import boost_histogram as bh

        histogram = bh.Histogram(*(a.to_boost() for a in self.axes), storage=bh.storage.Weight())
        histogram.view()["value"] = self.values
        histogram.view()["variance"] = 0.0 if self.errors is None else np.square(self.errors)
        return histogram


def contour_sheet(name: str, title: str, titles: Sequence[str], lines: Sequence[Floats]) -> Sheet:
    """Return the points of some lines in a plane, with the number of the line that each is on."""
    x, y = np.vstack([np.empty((0, 2)), *lines]).T
    parts = np.repeat(np.arange(1.0, len(lines) + 1), list(map(len, lines)))
    places = [places_between(0.0, 0.1 * np.ptp(y)) if len(y) else 0] * len(y)
    places = [max(least, places_between(v, v)) for least, v in zip(places, y, strict=True)]
    values = [
        Column("y", titles[1], y, places=places),
        Column("part", "Part of the contour", parts),
    ]
    return Sheet(name, title, [Column("x", titles[0], x)], values)


def places_for(value: float, error: float) -> int:
    """Return the places after the point: by the error if there is one, or else three digits."""
    if 0.0 < error < math.inf:
        return pdg_decimals(error)
    return 0 if value == round(value) and abs(value) < _LARGE_COUNT else decimals(value, 3)


def directory_names(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """Return each name as a ROOT file can hold it. Some characters would be parts of a path."""
    return distinct_names(names, lambda n: re.sub(r"[/;:]|^\.+$|^\s|\s$", "_", n), False, taken)


class OnDemand(Mapping[str, Mapping[str, Histogram]]):
    """Histograms by directory, which are made only as they are written."""

    def __init__(
        self, names: Collection[str], make: Callable[[str], Mapping[str, Histogram]]
    ) -> None:
        self._names, self._make = names, make

    def __getitem__(self, name: str) -> Mapping[str, Histogram]:
        return self._make(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
