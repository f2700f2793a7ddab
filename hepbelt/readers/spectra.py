"""Spectra as a search file states them. Formulas are parsed, and never passed to `eval`."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.assembly import select_channels
from ..channels.blinding import Blind, blinded_among
from ..channels.channel import Channel
from ..channels.names import what_there_is
from ..channels.parameters import Expression, Parameter
from ..channels.points import Points
from ..channels.shapes import Density, Exponential, Flat, Peak, Polynomial, Shape
from ..channels.spectrum import Spectrum
from ..cuts.parser import parse
from ..messages import check_choice, listing
from ..statistics.inputs import Floats, as_floats
from ..statistics.likelihood.formulas import OPERATIONS, value_of
from .datacards.formulas import OTHER_NAMES
from .event_lists import Columns, is_table, read_events
from .histograms.files import read_named
from .histograms.patterns import split_file

_SHAPES: dict[str, type[Shape]] = {
    kind.__name__.lower(): kind for kind in (Peak, Flat, Exponential, Polynomial, Density)
}
_KEYS = ("name", "events", "window", "signal", "background", "title", "table")
_EVENT_KEYS = ("files", "variable", "tree", "cut", "match")
_PLACES = 10  # of evenly spaced points, so that 0.1 + 0.2 is called 0.3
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
        _check_keys(points, ("first", "last", "count"), "points")
        even = np.linspace(points["first"], points["last"], int(points["count"]))
        points = even.round(_PLACES).tolist()
    values = as_floats("points", points).ravel().tolist()
    return Points((x, functools.partial(make, x)) for x in values).attached_to(
        make(values[0], len(values) == 1)
    )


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
        self._columns = Columns(Path(table["table"])) if "table" in table else None
        self.rows = self._columns.size if self._columns else 1
        self._files = [table["table"]] if self._columns else []

    def _filled(self, text: str, row: int) -> str:
        def cell(match: re.Match[str]) -> str:
            texts = self._columns.texts if self._columns else {}
            if match[1] not in texts and match[1] != "row":
                raise ValueError(
                    f"{text!r} names the column {match[1]!r}, which its table "
                    f"lacks{what_there_is(match[1], texts)}"
                )
            return str(texts[match[1]][row] if match[1] in texts else row)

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
        if isinstance(source["files"], str) and is_table(source["files"]):
            events = Columns(Path(source["files"]))
            if key not in events:
                raise ValueError(
                    f"{events.origin} has no column {key!r}{what_there_is(key, events.texts)}"
                )
            values = events.values(source["variable"], source.get("cut"))
            owners = np.array(events.texts[key], str)[events.passing(source.get("cut"))]
        else:
            values, numbers = (
                read_events(source["files"], v, tree=source.get("tree"), cut=source.get("cut"))
                for v in (source["variable"], key)
            )
            owners = np.array([f"{number:.15g}" for number in numbers], str)
        if lost := sorted(set(owners.tolist()) - set(map(str, self._columns.texts[key]))):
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
            return self._matched.get(
                str(self._columns.texts[self._source["match"]][row]), np.empty(0)
            )
        source = {
            k: self._filled(v, row) if isinstance(v, str) else v for k, v in self._source.items()
        }
        if self.rows > 1 and source == self._source:
            raise ValueError(
                "every row would get the same events; name the column that tells them apart as "
                "match"
            )
        return read_events(
            source["files"], source["variable"], tree=source.get("tree"), cut=source.get("cut")
        )

    def spectrum(self, row: int, events: Any, point: float | None, has_signal: bool) -> Spectrum:
        def shapes(key: str) -> Any:
            given = self._table.get(key)
            if isinstance(given, Mapping) and not isinstance(given.get("shape"), str):
                return {
                    name: self._shape(table, row, point, f"{key}.{name}")
                    for name, table in given.items()
                }
            return None if given is None else self._shape(given, row, point, key)

        files = [str(Path(file).absolute()) for file in self._files]
        signal, title = shapes("signal") if has_signal else None, str(self._table.get("title", ""))
        return Spectrum(
            self.name(row),
            events,
            self._table.get("window"),
            signal,
            shapes("background"),
            title=title,
            files=files,
        )

    def _shape(self, table: Any, row: int, point: float | None, where: str) -> Shape:
        kind = table.get("shape") if isinstance(table, Mapping) else table
        check_choice(f"shape of {where}", kind, _SHAPES)
        keys = [
            field.name.removeprefix("function_or_")
            for field in dataclasses.fields(_SHAPES[str(kind)])
        ]
        _check_keys(table, ["shape", *keys], where)
        if absent := [key for key in keys if key not in table]:
            raise ValueError(f"{where} needs {listing(absent)}")

        def value(key: str, given: Any) -> Any:
            if key == "histogram":
                return _histogram(self._filled(given, row))
            if isinstance(given, list):
                return [value(key, item) for item in given]
            return self._formula(given, row, point, f"{key} of {where}")

        return _SHAPES[str(kind)](*(value(key, table[key]) for key in keys))

    def _formula(
        self, text: Any, row: int, point: float | None, role: str, *, is_number: bool = False
    ) -> Any:
        if not isinstance(text, str):
            return text
        # A cell may be no name, so the parser gets the text with its placeholders quoted.
        formula = parse(re.sub(r"[\w{}]*\{\w+\}[\w{}]*", r"`\g<0>`", text), role)
        stack: list[Any] = []
        known = [*(self._columns.texts if self._columns else ()), *self._parameters]
        for step in formula.steps:
            operation = OTHER_NAMES.get(kind := step.kind.rpartition("::")[2].lower(), kind)
            if step.kind == "number" or operation == "pi":
                stack.append(math.pi if step.value is None else step.value)
            elif step.kind != "branch" and operation in OPERATIONS:
                stack[-step.arity :] = [Expression.applied(operation, *stack[-step.arity :])]
            elif step.kind != "branch":
                formula.fail(
                    step.position, f"{step.kind} is not supported, only {listing(OPERATIONS, 15)}"
                )
            elif (name := str(step.value)) == "point" and point is not None:
                stack.append(point)
            elif name in self._parameters and not is_number:
                stack.append(self._parameter(name, row, point))
            elif self._columns and name in self._columns:
                stack.append(float(self._columns.numbers(name)[row]))
            else:
                formula.fail(
                    step.position,
                    f"{name!r} is no parameter and no column{what_there_is(name, known)}",
                )
        result = Expression.of(stack[0], role)
        return stack[0] if result.parameters else value_of(result.formula, {})

    def _parameter(self, name: str, row: int, point: float | None) -> Parameter:
        table, where = self._parameters[name], f"the parameter {name!r}"
        _check_keys(table, ("value", "error", "low", "high"), where)
        if "value" not in table:
            raise ValueError(f"{where} needs a value")
        numbers = {
            k: self._formula(v, row, point, f"{k} of {where}", is_number=True)
            for k, v in table.items()
        }
        return Parameter(self._filled(name, row), **numbers)
