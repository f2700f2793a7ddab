"""Signals that are given apart from a table's yields: as numbers, or in a table of their own."""

from __future__ import annotations

import collections
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...channels.point_names import Point
from ...messages import listing, suggest
from ...statistics.inputs import Floats, as_floats
from ..files.text import read_text
from .columns import assign_columns
from .grids import Grid, Row, read_grid
from .labels import full_names, places_by_label
from .naming import Naming
from .numbers import Numbers, in_quadrature
from .points import rows_by_point
from .sums import without_totals

_NAMING = ("channel", "bin")


class Signal(NamedTuple):
    """The yields and their relative errors in the bins of one channel."""

    yields: Floats | None
    errors: Floats | None = None


def signal_of(rows: Sequence[Row], numbers: Numbers) -> Signal:
    yields = numbers.values("signal", rows)
    return Signal(yields, in_quadrature(numbers.errors("efficiency_error", "signal", yields, rows)))


class GivenSignal:
    """What `read_table` gets as its `signal`. `grid` is set if that is a table."""

    def __init__(self, given: Any, naming: Naming, encoding: str | None) -> None:
        self.path: Path | None = None
        self.grid: Grid | None = None
        self._naming, self._given = naming, given
        words = [given] if isinstance(given, str | os.PathLike) else given
        if isinstance(words, list | tuple) and all(isinstance(w, str | os.PathLike) for w in words):
            self._given = _numbers(words)
            if self._given is None and len(words) > 1:
                raise ValueError(f"a table's signal is one file, or numbers, not {listing(words)}")
            if self._given is None:
                self._open(Path(words[0]).expanduser(), encoding)

    def _open(self, path: Path, encoding: str | None) -> None:
        self.path = path
        if path.suffix.lower() in (".txt", ".csv", ".dat"):
            text = read_text(path, encoding)
            self._given = _numbers(
                text.split() if "\n" in text.strip() else text.replace(",", " ").split()
            )
        if self._given is None:
            self.grid = read_grid(path, self._naming, encoding)

    def by_point(
        self, bins: Mapping[str, list[str]], decimal: str | None
    ) -> Iterator[tuple[Point | None, dict[str, Signal]]]:
        """`bins` has the labels of each channel's bins. A lone signal has the point None."""
        if self.grid is None or self.path is None:
            yield None, self._from_numbers(bins)
            return
        headings = assign_columns(self.path, self.grid, self._naming, "signal")
        numbers = Numbers.of(self.path, self.grid, headings, decimal)
        points: dict[Any, list[Row]] = rows_by_point(self.grid.rows, numbers)
        for point, rows in (points or {None: self.grid.rows}).items():
            if len(rows) > sum(map(len, bins.values())):
                rows = without_totals(rows, numbers, "signal")
            matched = _matched(rows, numbers, bins)
            yield point, {name: signal_of(some, numbers) for name, some in matched.items()}

    def _from_numbers(self, bins: Mapping[str, list[str]]) -> dict[str, Signal]:
        if isinstance(self._given, Mapping):
            _check_names("signal", self._given, bins)
            return {name: Signal(as_floats("signal", self._given[name])) for name in bins}
        yields = as_floats("signal", self._given).ravel()
        _check_count(self.path or "signal", len(yields), bins)
        parts = np.split(yields, np.cumsum(list(map(len, bins.values())))[:-1])
        return dict(zip(bins, map(Signal, parts), strict=True))


def _numbers(words: Sequence[Any]) -> list[float] | None:
    try:
        return [float(word) for word in words]
    except (TypeError, ValueError):
        return None


def _check_count(origin: object, count: int, bins: Mapping[str, list[str]]) -> None:
    if count != (wanted := sum(map(len, bins.values()))):
        raise ValueError(f"{origin} has {count} signal yields, but the table has {wanted} bins")


def _check_names(origin: object, names: Mapping[str, Any], bins: Mapping[str, list[str]]) -> None:
    for name in names:
        if name not in bins:
            raise ValueError(f"{origin}: the table has no channel {name!r}{suggest(name, bins)}")
    if absent := [name for name in bins if name not in names]:
        raise ValueError(f"{origin} has no signal for {listing(absent)}; write 0 if it is 0")


def _matched(
    rows: Sequence[Row], numbers: Numbers, bins: Mapping[str, list[str]]
) -> dict[str, list[Row]]:
    """Return the rows of each channel: by name if they have the table's, or else in order."""
    named: dict[str, list[Row]] = {}
    for row in rows:
        named.setdefault(numbers.label("channel", row), []).append(row)
    if named.keys().isdisjoint(bins):
        _check_count(numbers.path, len(rows), bins)
        labels = [" ".join(filter(None, (numbers.label(c, r) for c in _NAMING))) for r in rows]
        if all(labels):
            rows = [rows[k] for k in places_by_label(str(numbers.path), labels, full_names(bins))]
        else:
            numbers.say("its rows name no channels, so they are read in the order of the bins")
        left = collections.deque(rows)
        return {name: [left.popleft() for _ in labels] for name, labels in bins.items()}
    _check_names(numbers.path, named, bins)
    for name, labels in bins.items():
        _check_count(f"{numbers.path}: channel {name!r}", len(named[name]), {name: labels})
        by_label = {numbers.label("bin", row): row for row in named[name]}
        if len(by_label) == len(labels) > 1 and all(by_label):
            names = full_names({name: labels})
            places = places_by_label(f"{numbers.path}, channel {name!r}", list(by_label), names)
            named[name] = [named[name][k] for k in places]
    return named
