"""The lines of a datacard that have an entry for each process: lnN, gmN, shape and their kin."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...messages import warn
from .header import Column, Line

BY_COLUMN = ("lnN", "lnU", "gmN", "shape", "shapeN", "shapeU", "shape?", "shapeN?")
NUMERIC = re.compile(r"[-+]?[.\d][-+.\deE/]*|-+")


class Entry(NamedTuple):
    """A number, or the two of 'down/up'."""

    value: float
    down: float | None = None


@dataclasses.dataclass(eq=False)
class Nuisance:
    """`histograms` is the name in those of its shapes. `events` is the N of a gmN."""

    line: Line
    name: str
    kind: str
    entries: dict[Column, Entry]
    histograms: str
    events: int = 0


def read_nuisance(line: Line, columns: Sequence[Column]) -> Nuisance:
    kind, words, events = line.words[1], line.words[2:], 0
    if kind == "gmN":
        if not (words and words[0].isdecimal()):
            raise line.error("gmN must be followed by a whole number of events")
        events, words = int(words[0]), words[1:]
    if len(words) < len(columns):
        raise line.error(f"this has {len(words)} entries, but there are {len(columns)} processes")
    warn_of_surplus(line, words[len(columns) :])
    pairs = zip(columns, words, strict=False)
    entries = {
        c: entry for c, word in pairs if word != "-" and (entry := read_entry(line, word, kind))
    }
    histograms = line.words[0].removesuffix("[nofloat]")
    return Nuisance(line, parameter_name(line.words[0]), kind, entries, histograms, events)


def parameter_name(word: str) -> str:
    word = word.removesuffix("[nofloat]")
    return f"theta{word}" if word[:1].isdigit() else word


def read_entry(line: Line, word: str, kind: str) -> Entry | None:
    """Return None where it has no effect."""
    if not word.strip("-\N{EN DASH}\N{MINUS SIGN}"):
        return None
    values = [line.number_in(part) for part in word.split("/")]
    if min(values) < 0:
        raise line.error(f"the entry {word} is negative; a factor below 1 is an anticorrelation")
    if len(values) == 1:
        return (
            None
            if values[0] == 0 or (values[0] == 1 and kind in ("lnN", "lnU"))
            else Entry(values[0])
        )
    if len(values) > 2 or min(values) == 0 or not (kind.startswith("ln") or kind.endswith("?")):
        raise line.error(
            f"the entry {word} is no 'down/up' of two factors above 0 for an lnN or lnU"
        )
    return Entry(values[1], values[0])


def warn_of_surplus(line: Line, words: Sequence[str]) -> None:
    if words and NUMERIC.fullmatch(words[0]):
        warn(f"{line.place}: ignoring the surplus {words[0]!r}, as Combine does")
