"""Spectra as a search file states them. Formulas are parsed, and never passed to `eval`."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.blinding import Blind, blinded_among
from ..channels.channel import Channel
from ..channels.names import what_there_is
from ..channels.point_names import point_name
from ..channels.points import MOST_POINTS, Points
from ..channels.rules.assembly import check_number, select_channels
from ..channels.spectra.shapes import (
    CrystalBall,
    Density,
    Exponential,
    Flat,
    Peak,
    Polynomial,
    Shape,
)
from ..channels.spectra.spectrum import Spectrum
from ..messages import check_choice, listing
from ..statistics.inputs import Floats, as_floats
from .event_lists import Labelled, Selection, as_label, labelled_events
from .formulas import expression_in, parameter_in
from .histograms.files import read_named
from .histograms.patterns import split_file
from .tables.named_columns import NamedColumns, TableOptions, names_in_texts

_SHAPES: dict[str, type[Shape]] = {
    kind.__name__.lower(): kind for kind in (Peak, Flat, Exponential, Polynomial, Density)
} | {"crystal_ball": CrystalBall, "crystalball": CrystalBall}
_CURVES = ("formula", "histogram", "file", "x", "y", *TableOptions._fields)
_DETECTOR = ("efficiency", "resolution", "true_range")
_KEYS = (
    "name",
    "events",
    "window",
    "signal",
    "background",
    "bins",
    "title",
    "table",
    *TableOptions._fields,
)
_EVENT_KEYS = ("files", "variable", "tree", "cut", "match", *TableOptions._fields)
_DIGITS = 12  # of evenly spaced points, so that 0.1 + 0.2 is called 0.3
_SYNONYMS = {"file": "files", "column": "variable", "branch": "variable"}


def read_spectra(
    spectrum: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    parameters: Mapping[str, Any] | None = None,
    points: Sequence[float] | Mapping[str, float] | None = None,
    blind: Blind = False,
    channels: str | Sequence[str] | None = None,
) -> list[Channel]:
    """Return a channel for each spectrum, or for each row of its table. See docs/spectra.md."""
    stated = [
        _Stated(table, parameters or {})
        for table in ([spectrum] if isinstance(spectrum, Mapping) else spectrum)
    ]
    rows: dict[str, tuple[_Stated, int]] = {}
    for some, row in ((table, k) for table in stated for k in range(table.rows)):
        if rows.setdefault(name := some.name(row), (some, row)) != (some, row):
            raise ValueError(
                f"two spectra are called {name!r}; put a column into the name, as in 'part_{{id}}'"
            )
    blinded = blinded_among(blind, rows)
    names = select_channels(channels, list(rows), "the search file")
    events = {
        name: None if name in blinded else rows[name][0].events(rows[name][1]) for name in names
    }

    def make(point: float | None, has_signal: bool = True) -> list[Channel]:
        return [rows[n][0].spectrum(rows[n][1], events[n], point, has_signal) for n in names]

    if points is None:
        return make(None)
    if isinstance(points, Mapping):
        points = _evenly_spaced(points)
    values = as_floats("points", points).ravel().tolist()
    return Points((x, functools.partial(make, x)) for x in values).attached_to(
        make(values[0], len(values) == 1 or any("background" not in some._table for some in stated))
    )


def _evenly_spaced(points: Mapping[str, Any]) -> list[float]:
    _check_keys(points, keys := ("first", "last", "count"), "points")
    for key in keys:
        check_number(f"{key} of points", points.get(key), signed=True)
    if not 1 <= points["count"] <= MOST_POINTS or points["count"] % 1:
        raise ValueError(
            f"count of points is {points['count']:g}, but must be a whole number from 1 to "
            f"{MOST_POINTS:,}"
        )
    even = np.linspace(points["first"], points["last"], int(points["count"]))
    return [float(f"{x:.{_DIGITS}g}") for x in even]


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(item)


def _reading(table: Mapping[str, Any]) -> TableOptions:
    return TableOptions(*map(table.get, TableOptions._fields))


def _events(source: Mapping[str, Any]) -> Labelled:
    selection = Selection(source["variable"], *map(source.get, ("cut", "tree", "match")))
    return labelled_events(source["files"], selection, _reading(source))


def _check_keys(table: Any, known: Sequence[str], where: str) -> None:
    if not isinstance(table, Mapping):
        raise TypeError(f"{where} must be a table, not {table!r}")
    for key in table.keys() - set(known):
        raise ValueError(f"unknown key {key!r} in {where}{what_there_is(key, known)}")


def _histogram(location: str) -> tuple[Floats, Floats]:
    file, key = split_file(location)
    if file is None:
        raise ValueError(f"{location!r} is no histogram; write FILE.root:NAME")
    first, *others = read_named(file, key)
    if others or len(first.axes) != 1:
        raise ValueError(f"{first.origin} is no TH1")
    return first.values[1:-1], np.array(first.axes[0].edges)


class _Stated:
    """One table [[spectrum]]. In its texts, {column} stands for a cell of a row of its `table`."""

    def __init__(self, table: Mapping[str, Any], parameters: Mapping[str, Any]) -> None:
        _check_keys(table, _KEYS, "[spectrum]")
        self._table, self._parameters = table, parameters
        self._columns = self._partitions() if "table" in table else None
        self.rows = self._columns.size if self._columns else 1
        self._files = [table["table"]] if self._columns else []

    def _partitions(self) -> NamedColumns:
        formulas = [self._table.get(key) for key in ("name", "signal", "background", "events")]
        texts = [*_texts_in([formulas, self._parameters]), *self._parameters]
        path, reading = Path(self._table["table"]), _reading(self._table)
        return NamedColumns.read(
            path, names_in_texts(texts) - _SHAPES.keys(), reading, may_be_empty=False
        )

    def _filled(self, text: str, row: int) -> str:
        def cell(match: re.Match[str]) -> str:
            if self._columns and match[1] in self._columns:
                return self._columns.text(match[1], row)
            if match[1] != "row":
                known = self._columns.headings if self._columns else ()
                raise ValueError(
                    f"{text!r} names the column {match[1]!r}, which its table "
                    f"lacks{what_there_is(match[1], known)}"
                )
            return str(row)

        return re.sub(r"\{(\w+)\}", cell, text)

    def name(self, row: int) -> str:
        name = str(self._table.get("name", "spectrum"))
        return self._filled(name + "_{row}" * (self.rows > 1 and "{" not in name), row)

    @functools.cached_property
    def _source(self) -> dict[str, Any]:
        source = {_SYNONYMS.get(key, key): value for key, value in self._table["events"].items()}
        _check_keys(
            source, _EVENT_KEYS, "the events of a spectrum, which are counted and have no weight"
        )
        if not source.keys() >= {"files", "variable"}:
            raise ValueError("the events of a spectrum need a file and a variable")
        self._files += [source["files"]] if isinstance(source["files"], str) else source["files"]
        return source

    @functools.cached_property
    def _matched(self) -> dict[str, Floats]:
        """The events by their entry in the column `match`, which the table has too."""
        source, key = self._source, self._source["match"]
        if not (self._columns and key in self._columns):
            raise ValueError(
                f"match is {key!r}, which must be a column of both the events and the table"
            )
        values, labels = _events(source)
        owners = np.array(labels, str)
        if lost := sorted(set(labels) - set(map(as_label, self._columns.texts(key)))):
            raise ValueError(
                f"events have the {key} {listing(lost)}, which no row of {self._columns.origin} has"
            )
        return {owner: values[owners == owner] for owner in set(owners.tolist())}

    def events(self, row: int) -> Any:
        given = self._table.get("events")
        if isinstance(given, str):
            self._files.append(split_file(location := self._filled(given, row))[0] or location)
            return _histogram(location)
        if not isinstance(given, Mapping):
            return given
        if "match" in self._source and self._columns is not None:
            label = as_label(self._columns.text(self._source["match"], row))
            return self._matched.get(label, np.empty(0))
        source = {
            k: self._filled(v, row) if isinstance(v, str) else v for k, v in self._source.items()
        }
        if self.rows > 1 and source == self._source:
            raise ValueError(
                "every row would get the same events; name the column that tells them apart as "
                "match"
            )
        return _events(source).values

    def spectrum(self, row: int, events: Any, point: float | None, has_signal: bool) -> Spectrum:
        def shapes(key: str) -> Any:
            given = self._table.get(key)
            if isinstance(given, Mapping) and not isinstance(given.get("shape"), str):
                return {
                    name: self._shape(table, row, point, f"{key}.{name}")
                    for name, table in given.items()
                }
            return None if given is None else self._shape(given, row, point, key)

        signal, background = shapes("signal") if has_signal else None, shapes("background")
        return Spectrum(
            self.name(row),
            events,
            self._table.get("window"),
            signal,
            background,
            bins=self._table.get("bins"),
            title=str(self._table.get("title", "")),
            files=[str(Path(file).absolute()) for file in dict.fromkeys(self._files)],
        )

    def _shape(self, table: Any, row: int, point: float | None, where: str) -> Shape:
        kind = table.get("shape") if isinstance(table, Mapping) else table
        check_choice(f"shape of {where}", kind, _SHAPES)
        if kind == "density":
            keys, needed = list(_CURVES), ["events"]
        else:
            fields = dataclasses.fields(_SHAPES[str(kind)])
            keys = [field.name for field in fields]
            needed = [field.name for field in fields if field.default is dataclasses.MISSING]
        _check_keys(table, ["shape", *keys, *needed, *_DETECTOR], where)
        if absent := [key for key in needed if key not in table]:
            raise ValueError(f"{where} needs {listing(absent)}")

        def value(key: str, given: Any) -> Any:
            if isinstance(given, list):
                return [value(key, item) for item in given]
            return self._formula(given, row, point, f"{key} of {where}")

        def curve(key: str, given: Any) -> Any:
            return self._curve(given, row, point, f"{key} of {where}")

        if kind == "density":
            density = curve("the density", {key: table[key] for key in keys if key in table})
            shape: Shape = Density(value("events", table["events"]), density)
        else:
            shape = _SHAPES[str(kind)](
                **{key: value(key, table[key]) for key in keys if key in table}
            )
        detector = {
            key: (value if key == "true_range" else curve)(key, table[key])
            for key in _DETECTOR
            if key in table
        }
        return shape.detected(**detector) if detector else shape

    def _curve(self, given: Any, row: int, point: float | None, role: str) -> Any:
        """Return a number, a function of x, a histogram or a table (x, y)."""
        given = {"formula": given} if isinstance(given, str) else given
        if not isinstance(given, Mapping):
            return given
        _check_keys(given, _CURVES, role)
        if given.keys() == {"formula"}:
            return lambda x: self._formula(given["formula"], row, point, role, x=x) + 0.0 * x
        if given.keys() == {"histogram"}:
            self._files.append(split_file(name := self._filled(given["histogram"], row))[0] or name)
            return _histogram(name)
        if given.keys() == {"x", "y"}:
            return [given["x"], given["y"]]
        if not given.keys() >= {"file", "x", "y"} or given.keys() & {"formula", "histogram"}:
            raise ValueError(
                f"{role} needs a formula, or a histogram, or x and y with or without a file"
            )
        at_point = "{point}" if point is None else point_name(point)
        file, *names = (
            self._filled(str(given[key]).replace("{point}", at_point), row)
            for key in ("file", "x", "y")
        )
        self._files.append(file)
        columns = NamedColumns.read(Path(file), set(names), _reading(given), may_be_empty=False)
        for name in names:
            check_choice(f"column of {file}", name, [name] if name in columns else columns.headings)
        return [[columns.number(name, k) for k in range(columns.size)] for name in names]

    def _formula(
        self,
        text: Any,
        row: int,
        point: float | None,
        role: str,
        *,
        is_number: bool = False,
        x: Floats | None = None,
    ) -> Any:
        def meaning(name: str) -> Any:
            if name == "point" and point is not None:
                return point
            if name == "x" and x is not None:
                if name in self._parameters or (self._columns and name in self._columns):
                    raise ValueError(
                        f"x is the observable in {role}; rename the parameter or column"
                    )
                return x
            if name in self._parameters and not is_number:
                return self._parameter(name, row, point)
            return (
                self._columns.number(name, row) if self._columns and name in self._columns else None
            )

        known = [*(self._columns.headings if self._columns else ()), *self._parameters]
        return expression_in(text, role, meaning, known) if isinstance(text, str) else text

    def _parameter(self, name: str, row: int, point: float | None) -> Any:
        table = self._parameters[name]
        is_used = name in names_in_texts(list(_texts_in(table)))
        if self._columns and name in self._columns and not is_used:
            raise ValueError(
                f"{name!r} is both a column of {self._columns.origin} and in [parameters]; rename "
                f"one, or give the parameter the column as its value, with value = {name!r}"
            )

        def number(text: Any, role: str) -> Any:
            return self._formula(text, row, point, role, is_number=True)

        return parameter_in(self._filled(name, row), table, number)
