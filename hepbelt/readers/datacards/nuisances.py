"""A datacard after its `rate` line: nuisances, parameters and edits."""

from __future__ import annotations

import dataclasses
import fnmatch
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...messages import listing, nearest, warn
from ...statistics.likelihood.model import Parameter
from .header import Column, Header, Line, check_count

BY_COLUMN = ("lnN", "lnU", "gmN", "shape", "shapeN", "shape?", "shapeN?")
_TYPES = (*BY_COLUMN, "param", "rateParam", "extArg", "group", "autoMCStats")
_NUMERIC = re.compile(r"[-+]?[.\d][-+.\deE/]*|-+")


class Entry(NamedTuple):
    """A number, or the two of 'down/up'."""

    value: float
    down: float | None = None


@dataclasses.dataclass
class Nuisance:
    """`histograms` is the name in those of its shapes. `events` is the N of a gmN."""

    line: Line
    name: str
    kind: str
    entries: dict[Column, Entry]
    histograms: str
    events: int = 0


class Rate(NamedTuple):
    """A rateParam, and the columns that it multiplies."""

    name: str
    columns: list[Column]


class Statistical(NamedTuple):
    """The settings of autoMCStats."""

    line: Line
    threshold: float
    with_signal: bool
    mode: int


class Nuisances:
    """`parameters` and `formulas` are those of rateParam, extArg and param, by name."""

    def __init__(self, header: Header, lines: Sequence[Line]) -> None:
        self._header = header
        self.by_column: list[Nuisance] = []
        self.rates: list[Rate] = []
        self.parameters: dict[str, Parameter] = {}
        self.formulas: dict[str, Line] = {}
        self.statistical: dict[str, Statistical] = {}
        self.frozen: set[str] = set()
        self.defined_in: dict[str, Line] = {}
        self._constraints: dict[str, Line] = {}
        self._later: list[Line] = []
        lines = [
            line for line in lines if len(line.words) > 1 and not line.words[0].startswith("--")
        ]
        for line in lines:
            self._read(line)
        if header.kmax and not any(line.words[:2] == ["nuisance", "edit"] for line in lines):
            counted = sum(line.words[1] in (*BY_COLUMN, "param") for line in lines)
            check_count(header.kmax, counted, "nuisances")
        for name, line in self._constraints.items():
            self._constrain(name, line)
        self._finish()

    def _read(self, line: Line) -> None:
        name, kind = _name(line.words[0]), line.words[1]
        if line.words[:2] == ["nuisance", "edit"]:
            self._edit(line)
        elif kind in BY_COLUMN:
            self.by_column.append(self._nuisance(line, name, kind))
        elif kind == "rateParam":
            self._rate(line)
        elif kind == "extArg":
            self._define(line, line.words[2:])
        elif kind == "param":
            if self._constraints.setdefault(line.words[0], line) is not line:
                raise line.error(f"{line.words[0]!r} has a param line already")
        elif kind == "group":
            self._later.append(line)
        elif kind == "autoMCStats":
            self._statistical(line)
        else:
            raise line.error(
                f"the type {kind!r} is not supported, only {listing(_TYPES, 12)} and "
                f"'nuisance edit'{nearest(kind, _TYPES, 0.75)}"
            )

    def _nuisance(self, line: Line, name: str, kind: str) -> Nuisance:
        words, columns, events = line.words[2:], self._header.columns, 0
        if kind == "gmN":
            if not (words and words[0].isdecimal()):
                raise line.error("gmN must be followed by a whole number of events")
            events, words = int(words[0]), words[1:]
        if len(words) < len(columns):
            raise line.error(
                f"this has {len(words)} entries, but there are {len(columns)} processes"
            )
        _warn_of_surplus(line, words[len(columns) :])
        pairs = ((c, _entry(line, word, kind)) for c, word in zip(columns, words, strict=False))
        entries = {column: entry for column, entry in pairs if entry is not None}
        return Nuisance(line, name, kind, entries, line.words[0].removesuffix("[nofloat]"), events)

    def _rate(self, line: Line) -> None:
        if len(line.words) < 5:
            raise line.error("write 'NAME rateParam BIN PROCESS VALUE [LOW,HIGH]'")
        name, _, channel, process, *rest = line.words
        fits = fnmatch.fnmatchcase if "*" in channel + process else str.__eq__
        columns = [
            c for c in self._header.columns if fits(c.channel, channel) and fits(c.process, process)
        ]
        if not columns:
            raise line.error(f"no process {process!r} is in a bin {channel!r}")
        self._define(line, rest)
        self.rates.append(Rate(name, columns))

    def _define(self, line: Line, words: Sequence[str]) -> None:
        """The first definition of a name holds."""
        name = line.words[0]
        if not words or re.search(r"\.root:", words[0]):
            raise line.error("this needs a value: objects from a RooWorkspace are not supported")
        if name in self.defined_in:
            return
        self.defined_in[name] = line
        if not _NUMERIC.fullmatch(words[0]) and line.words[1] == "rateParam":
            self.formulas[name] = line
            return
        start, rest = line.number_in(words[0]), words[1:]
        if rest[:1] == ["[const]"]:
            self.parameters[name] = Parameter("fixed", start)
        else:
            self.parameters[name] = Parameter("free", start, *_range(line, rest, start))

    def _constrain(self, name: str, line: Line) -> None:
        if len(line.words) < 4:
            raise line.error("write 'NAME param MEAN SIGMA [LOW,HIGH]'")
        if name in self.formulas or any(own.name == _name(name) for own in self.by_column):
            raise line.error(
                f"a param can constrain a rateParam or an extArg, and {name!r} is neither"
            )
        mean = line.number_in(line.words[2])
        sides = re.fullmatch(r"-(.+)/\+?(.+)", line.words[3])
        below, above = map(line.number_in, sides.groups() if sides else line.words[3:4] * 2)
        if min(below, above) <= 0:
            raise line.error("the width of a param must be above 0, as in 0.3 or -0.2/+0.3")
        old = self.parameters.get(name, Parameter("free", mean))
        low, high = _range(line, line.words[4:], mean)
        if math.isinf(low):
            low, high = (mean - 4 * below, mean + 4 * above) if math.isinf(old.low) else old[2:4]
        self.defined_in.setdefault(name, line)
        if old.constraint != "fixed":
            start = min(max(mean, low), high)
            self.parameters[name] = Parameter("gaussian", start, low, high, mean, (below, above))

    def _statistical(self, line: Line) -> None:
        channels = fnmatch.filter(self._header.channels, line.words[0])
        if not channels or not 3 <= len(line.words) <= 5:
            raise line.error(
                "write 'BIN autoMCStats THRESHOLD [SIGNAL] [MODE]' for a bin of the card"
            )
        given = [line.number_in(word) for word in line.words[2:]]
        threshold, with_signal, mode = given + [0.0, 1.0][len(given) - 1 :]
        if mode not in (1, 2):
            raise line.error(f"the hist-mode {mode:g} is not supported, only 1 and 2")
        self.statistical |= dict.fromkeys(
            channels, Statistical(line, threshold, bool(with_signal), int(mode))
        )

    def _edit(self, line: Line) -> None:
        lenient = line.words[-1] == "ifexists"
        action, *words = line.words[2 : -1 if lenient else None] or [""]
        match action, len(words):
            case "freeze", 1:
                self._later.append(line)
                return
            case "add", 5 | 6:
                done = self._add(line, *words)
            case "drop", 3:
                done = bool(self._take(line, *words))
            case "rename", 2 | 4:
                process, channel, old, new = ["*", "*", *words][-4:]
                moved = self._take(line, process, channel, re.escape(_name(old)))
                self.by_column += [dataclasses.replace(own, name=_name(new)) for own in moved]
                done = bool(moved)
                if old in self.defined_in.keys() | self._constraints.keys():
                    raise line.error("renaming a rateParam, an extArg or a param is not supported")
            case _:
                raise line.error(
                    "this edit is not supported, only 'add PROCESS BIN NAME TYPE VALUE', 'drop "
                    "PROCESS BIN NAME', 'rename [PROCESS BIN] OLD NEW' and 'freeze NAME'"
                )
        if not (done or lenient):
            raise line.error("this edit matches nothing above it; add ifexists if that may be")

    def _chosen(self, line: Line, process: str, channel: str) -> list[Column]:
        columns = self._header.columns
        return [
            c
            for c in columns
            if _fits(line, process, c.process) and _fits(line, channel, c.channel)
        ]

    def _take(self, line: Line, process: str, channel: str, name: str) -> list[Nuisance]:
        """Removes entries, and gives them as nuisances of their own."""
        columns, taken = self._chosen(line, process, channel), []
        for own in self.by_column:
            held = [c for c in columns if c in own.entries] if _fits(line, name, own.name) else []
            if held:
                taken.append(
                    dataclasses.replace(own, entries={c: own.entries.pop(c) for c in held})
                )
        return taken

    def _add(self, line: Line, process: str, channel: str, *words: str) -> bool:
        (name, kind, word), mode = words[:3], "".join(words[3:])
        if kind not in BY_COLUMN or kind == "gmN" or mode not in ("", "addq", "overwrite"):
            raise line.error(f"adding {' '.join(words)!r} is not supported")
        columns, entries = self._chosen(line, process, channel), dict[Column, Entry]()
        for column in columns:
            entry = _entry(line, word, kind)
            for own in self.by_column:
                if own.name == _name(name) and (old := own.entries.pop(column, None)):
                    if not mode or (mode == "addq" and (kind != "lnN" or own.kind != kind)):
                        raise line.error(
                            f"{name!r} already acts on {column.process!r} in {column.channel!r}; "
                            "add overwrite, or addq for two lnN"
                        )
                    entry = _in_quadrature(old, entry or Entry(1.0)) if mode == "addq" else entry
            entries |= {column: entry} if entry else {}
        self.by_column.append(Nuisance(line, _name(name), kind, entries, name))
        return bool(columns)

    def _finish(self) -> None:
        """Groups are only labels. They, and what is frozen, may name what comes later."""
        known = {
            *self.defined_in,
            *(name for own in self.by_column for name in (own.name, own.histograms)),
        }
        for own in self.by_column:
            if own.name in self.defined_in:
                raise self.defined_in[own.name].error(
                    f"{own.name!r} is a nuisance in line {own.line.number} too"
                )
        for line in self._later:
            if line.words[1] == "group":
                if line.words[2:3] not in (["="], ["+="]):
                    raise line.error("write 'NAME group = A B', or += to add to it")
                if unknown := [name for name in line.words[3:] if name not in known]:
                    raise line.error(f"the group has the unknown members {listing(unknown)}")
                continue
            matched = {name for name in known if _fits(line, line.words[3], name)}
            if not matched and line.words[-1] != "ifexists":
                raise line.error(f"there is no parameter {line.words[3]!r} to freeze")
            self.frozen |= {*matched, *map(_name, matched)}


def _name(word: str) -> str:
    word = word.removesuffix("[nofloat]")
    return f"theta{word}" if word[:1].isdigit() else word


def _fits(line: Line, pattern: str, name: str) -> bool:
    try:
        return pattern in ("*", name) or re.fullmatch(pattern, name) is not None
    except re.error as error:
        raise line.error(f"{pattern!r} is no regular expression: {error}") from None


def _entry(line: Line, word: str, kind: str) -> Entry | None:
    """None where it has no effect."""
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


def _in_quadrature(first: Entry, second: Entry) -> Entry:
    """The logarithms are added so, with the sign of their sum."""

    def added(a: float, b: float) -> float:
        return math.exp(math.copysign(math.hypot(math.log(a), math.log(b)), math.log(a * b)))

    downs = (own.down or 1.0 / own.value for own in (first, second))
    return Entry(added(first.value, second.value), added(*downs))


def _range(line: Line, words: Sequence[str], start: float) -> tuple[float, float]:
    match = re.match(r"\[([^],]*),([^],]*)\]", text := " ".join(words))
    if match is None:
        if text.startswith("["):
            raise line.error(f"write a range as [LOW,HIGH], not {text}")
        _warn_of_surplus(line, words)
        return -math.inf, math.inf
    low, high = map(line.number_in, match.groups())
    if not low <= start <= high:
        raise line.error(f"the value {start:g} lies outside its range {match[0]}")
    return low, high


def _warn_of_surplus(line: Line, words: Sequence[str]) -> None:
    if words and _NUMERIC.fullmatch(words[0]):
        warn(f"{line.place}: ignoring the surplus {words[0]!r}, as Combine does")
