"""The lines `nuisance edit add`, `drop` and `rename`, which act on the nuisances above them."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Container, Sequence

from .entries import BY_COLUMN, Entry, Nuisance, parameter_name, read_entry
from .header import Column, Line


def matches(line: Line, pattern: str, name: str) -> bool:
    try:
        return pattern in ("*", name) or re.fullmatch(pattern, name) is not None
    except re.error as error:
        raise line.error(f"{pattern!r} is no regular expression: {error}") from None


class Edit:
    """One line, which changes `nuisances` in place."""

    def __init__(self, line: Line, columns: Sequence[Column], nuisances: list[Nuisance]) -> None:
        self._line, self._columns, self._nuisances = line, columns, nuisances

    def apply(self, other_parameters: Container[str]) -> None:
        """`other_parameters` are those of rateParam, extArg and param, which cannot be renamed."""
        line = self._line
        lenient = line.words[-1] == "ifexists"
        action, *words = line.words[2 : -1 if lenient else None] or [""]
        match action, len(words):
            case "add", 5 | 6:
                done = self._add(self._chosen(*words[:2]), *words[2:])
            case "drop", 3:
                done = bool(self._take(self._chosen(*words[:2]), words[2]))
            case "rename", 2 | 4:
                process, channel, old, new = ["*", "*", *words][-4:]
                if old in other_parameters:
                    raise line.error("renaming a rateParam, an extArg or a param is not supported")
                done = self._rename(self._chosen(process, channel), old, new)
            case _:
                raise line.error(
                    "this edit is not supported, only 'add PROCESS BIN NAME TYPE VALUE', 'drop "
                    "PROCESS BIN NAME', 'rename [PROCESS BIN] OLD NEW' and 'freeze NAME'"
                )
        if not (done or lenient):
            raise line.error("this edit matches nothing above it; add ifexists if that may be")

    def _chosen(self, process: str, channel: str) -> list[Column]:
        return [
            column
            for column in self._columns
            if matches(self._line, process, column.process)
            and matches(self._line, channel, column.channel)
        ]

    def _take(self, columns: Sequence[Column], pattern: str) -> list[Nuisance]:
        """Remove entries, and return them as nuisances of their own."""
        taken = []
        for nuisance in self._nuisances:
            if matches(self._line, pattern, nuisance.name):
                entries = {c: nuisance.entries.pop(c) for c in columns if c in nuisance.entries}
                taken += [dataclasses.replace(nuisance, entries=entries)] if entries else []
        return taken

    def _rename(self, columns: Sequence[Column], old: str, new: str) -> bool:
        name, moved = parameter_name(new), self._take(columns, re.escape(parameter_name(old)))
        if self._take([c for nuisance in moved for c in nuisance.entries], re.escape(name)):
            self._line.follow_combine(f"{old!r} overwrites the entries that {new!r} has there")
        self._nuisances += [dataclasses.replace(nuisance, name=name) for nuisance in moved]
        return bool(moved)

    def _add(
        self, columns: Sequence[Column], name: str, kind: str, word: str, mode: str = ""
    ) -> bool:
        line = self._line
        if kind not in BY_COLUMN or kind == "gmN" or mode not in ("", "addq", "overwrite"):
            raise line.error(f"adding {' '.join(line.words[5:])!r} is not supported")
        if kind == "shape" and not mode:
            line.follow_combine("adding a shape has no effect; give it a line of its own instead")
            return bool(columns)
        if kind.startswith("shape"):
            raise line.error(f"a {kind} cannot be added in this way; give it a line of its own")
        namesakes = [other for other in self._nuisances if other.name == parameter_name(name)]
        entries = dict[Column, Entry]()
        for column in columns:
            entry = read_entry(line, word, kind)
            for other in namesakes:
                if old := other.entries.pop(column, None):
                    if not mode or (mode == "addq" and (kind != "lnN" or other.kind != kind)):
                        raise line.error(
                            f"{name!r} already acts on {column.process!r} in {column.channel!r}; "
                            "add overwrite, or addq for two lnN"
                        )
                    entry = _in_quadrature(old, entry or Entry(1.0)) if mode == "addq" else entry
            entries |= {column: entry} if entry else {}
        self._nuisances.append(Nuisance(line, parameter_name(name), kind, entries, name))
        return bool(columns)


def _in_quadrature(first: Entry, second: Entry) -> Entry:
    """The logarithms are added so, with the sign of their sum."""

    def added(a: float, b: float) -> float:
        return math.exp(math.copysign(math.hypot(math.log(a), math.log(b)), math.log(a * b)))

    downs = (entry.down or 1.0 / entry.value for entry in (first, second))
    return Entry(added(first.value, second.value), added(*downs))
