"""Results that consist of several tables, which every writer can take without knowing them."""

from __future__ import annotations

import abc
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..formatting import places_between
from ..histograms.axes import Axis
from ..statistics.inputs import Floats
from .result import Result
from .settings import Settings


class Column(NamedTuple):
    """`field` names it in files for programs, and `title` in those for people.

    `values` are numbers, with NaN for none, or in a key column they may be texts.
    """

    field: str
    title: str
    values: Any
    errors: Any = None
    places: int | Sequence[int | None] | None = None  # after the point, if not by the usual rule
    has_titles: bool = False  # whether its texts may hold mathematics
    sides: Mapping[str, Floats] = {}  # named errors, each with a row of (down, up) for each value

    def places_by_row(self) -> Sequence[int | None]:
        if isinstance(self.places, Sequence):
            return self.places
        return [self.places] * len(self.values)


class Sheet(NamedTuple):
    """A table whose rows are named by its `keys`.

    `levels` are the confidence levels that it is for, if those are not simply the result's.
    """

    name: str
    title: str
    keys: Sequence[Column]
    values: Sequence[Column]
    levels: Sequence[float] | None = None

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

    def to_boost(self) -> Any:
        import boost_histogram as bh

        histogram = bh.Histogram(*(a.to_boost() for a in self.axes), storage=bh.storage.Weight())
        histogram.view()["value"] = self.values
        histogram.view()["variance"] = 0.0 if self.errors is None else np.square(self.errors)
        return histogram


class SheetResult(Result):
    """Its first sheet is the main one."""

    name_fields = ()
    settings: Settings

    @abc.abstractmethod
    def sheets(self) -> list[Sheet]: ...

    @abc.abstractmethod
    def sheets_for_paper(self) -> list[Sheet]:
        """Those that are short enough to print."""

    def sheets_for_csv(self) -> list[Sheet]:
        return self.sheets()

    @abc.abstractmethod
    def histograms(self) -> Mapping[str, Mapping[str, Histogram]]:
        """Those of a ROOT file, by directory and name. The directory "" is the top one."""

    @abc.abstractmethod
    def contents(self) -> dict[str, Any]:
        """All but the options and settings, as plain JSON values."""

    @classmethod
    @abc.abstractmethod
    def from_contents(
        cls, contents: Mapping[str, Any], options: Any, settings: Settings
    ) -> Self: ...

    @functools.cached_property
    def columns(self) -> dict[str, Any]:  # type: ignore[override]
        sheet = self.sheets()[0]
        return sheet._replace(keys=()).plain_columns()

    @property
    def conditions(self) -> list[str]:
        return self.settings.conditions()

    def row_names(self) -> Iterator[tuple[str, ...]]:
        for sheet in self.sheets():
            yield from zip(*(map(str, key.values) for key in sheet.keys), strict=True)

    def __eq__(self, other: object) -> bool:
        def whole(result: SheetResult) -> list[Any]:
            return [result.kind, result.options, result.settings, result.contents()]

        return isinstance(other, SheetResult) and whole(self) == whole(other)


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
