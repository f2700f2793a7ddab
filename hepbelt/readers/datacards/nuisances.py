"""A datacard after its `rate` line: nuisances, parameters and edits."""

from __future__ import annotations

import collections
import fnmatch
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...channels.totals import check_readable
from ...messages import listing, nearest
from ...statistics.models.model import FitParameter
from .edits import Edit, matches
from .entries import BY_COLUMN, NUMERIC, Nuisance, parameter_name, read_nuisance, warn_of_surplus
from .header import Column, Header, Line, check_count

_TYPES = (*BY_COLUMN, "param", "rateParam", "flatParam", "extArg", "group", "autoMCStats")
_PARAM_RANGE = 4.0  # widths to either side, unless the line gives a range


class Statistical(NamedTuple):
    """The settings of autoMCStats."""

    line: Line
    threshold: float
    with_signal: bool
    mode: int


class Nuisances:
    """`parameters` and `formulas` are those of rateParam, extArg and param, by name.

    `acting` has the nuisances of each column, and `rates` the names of its rateParams. `unplaced`
    are the rateParams on a process that their bin lacks.
    """

    def __init__(self, header: Header, lines: Sequence[Line]) -> None:
        self._header = header
        self._columns = {(column.channel, column.process): column for column in header.columns}
        self._processes = {column.process for column in header.columns}
        self.by_column: list[Nuisance] = []
        self.rates: dict[Column, list[str]] = collections.defaultdict(list)
        self.unplaced: set[str] = set()
        self.parameters: dict[str, FitParameter] = {}
        self.formulas: dict[str, Line] = {}
        self.statistical: dict[str, Statistical] = {}
        self.frozen: set[str] = set()
        self.groups: dict[str, list[str]] = {}
        self.defined_in: dict[str, Line] = {}
        self._constraints: dict[str, Line] = {}
        self._later: list[Line] = []
        lines = [line for line in lines if len(line.words) > 1 and line.words[0][:2] != "--"]
        named = {line.words[0] for line in lines if line.words[1] in (*BY_COLUMN, "rateParam")}
        check_readable(len(named), str(header.rate.path))
        for line in lines:
            self._read(line)
        if header.kmax and not any(line.words[:2] == ["nuisance", "edit"] for line in lines):
            counted = sum(line.words[1] in (*BY_COLUMN, "param") for line in lines)
            check_count(header.kmax, counted, "nuisances")
        self._finish()
        self.acting: dict[Column, list[Nuisance]] = collections.defaultdict(list)
        for nuisance in self.by_column:
            for column in nuisance.entries:
                self.acting[column].append(nuisance)

    def _read(self, line: Line) -> None:
        name, kind, *words = line.words
        is_freeze = words[:1] == ["freeze"] and len(words) == 2 + (words[-1] == "ifexists")
        if kind in ("group", "flatParam") or ([name, kind] == ["nuisance", "edit"] and is_freeze):
            self._later.append(line)  # they may name what comes further down
        elif [name, kind] == ["nuisance", "edit"]:
            others = collections.ChainMap(self.defined_in, self._constraints)
            Edit(line, self._header.columns, self.by_column).apply(others)
        elif kind in BY_COLUMN:
            self.by_column.append(read_nuisance(line, self._header.columns))
        elif kind == "rateParam":
            self._rate(line)
        elif kind == "extArg":
            self._argument(line)
        elif kind == "param":
            if self._constraints.setdefault(name, line) is not line:
                raise line.error(f"{name!r} has a param line already")
        elif kind == "autoMCStats":
            self._statistical(line)
        else:
            raise line.error(
                f"the type {kind!r} is not supported, only {listing(_TYPES, len(_TYPES))} and "
                f"'nuisance edit'{nearest(kind, _TYPES, 0.75)}"
            )

    def _rate(self, line: Line) -> None:
        if len(line.words) < 5:
            raise line.error("write 'NAME rateParam BIN PROCESS VALUE [LOW,HIGH]'")
        name, _, channel, process, *rest = line.words
        if "*" in channel + process:
            columns = [
                column
                for column in self._header.columns
                if fnmatch.fnmatchcase(column.channel, channel)
                and fnmatch.fnmatchcase(column.process, process)
            ]
        else:
            columns = (
                [self._columns[channel, process]] if (channel, process) in self._columns else []
            )
        if not columns:
            if channel not in self._header.channels or process not in self._processes:
                raise line.error(f"no process {process!r} is in a bin {channel!r}")
            self.unplaced.add(name)
        if name not in self.defined_in:  # the first definition holds
            self._define(line, rest)
        if twice := [column for column in columns if name in self.rates[column]]:
            where = f"{twice[0].process!r} in {twice[0].channel!r}"
            line.follow_combine(f"{name!r} acts on {where} already, and multiplies it once more")
        for column in columns:
            self.rates[column].append(name)

    def _argument(self, line: Line) -> None:
        earlier = self.defined_in.get(name := line.words[0])
        if earlier is None or earlier.words[1] == "extArg":
            if earlier is not None and earlier.words != line.words:
                line.follow_combine(f"this replaces the {name!r} of line {earlier.number}")
            self._define(line, line.words[2:])

    def _define(self, line: Line, words: Sequence[str]) -> None:
        name = line.words[0]
        if not words or re.search(r"\.root:", words[0]):
            raise line.error("this needs a value: objects from a RooWorkspace are not supported")
        self.defined_in[name] = line
        if not NUMERIC.fullmatch(words[0]) and line.words[1] == "rateParam":
            self.formulas[name] = line
            return
        start, rest = line.number_in(words[0]), words[1:]
        if rest[:1] == ["[const]"]:
            self.parameters[name] = FitParameter("fixed", start)
        else:
            self.parameters[name] = FitParameter("free", start, *_range(line, rest, start))

    def _constrain(self, name: str, line: Line) -> None:
        """Its range replaces that of the rateParam or extArg."""
        if len(line.words) < 4:
            raise line.error("write 'NAME param MEAN SIGMA [LOW,HIGH]'")
        mean = line.number_in(line.words[2])
        sides = re.fullmatch(r"-(.+)/\+?(.+)", line.words[3])
        below, above = map(line.number_in, sides.groups() if sides else line.words[3:4] * 2)
        if min(below, above) <= 0:
            raise line.error("the width of a param must be above 0, as in 0.3 or -0.2/+0.3")
        low, high = _range(line, line.words[4:], mean)
        if math.isinf(low):
            low, high = mean - _PARAM_RANGE * below, mean + _PARAM_RANGE * above
        if name in self.parameters and self.parameters[name].constraint == "fixed":
            line.follow_combine(f"this frees the constant {name!r}")
        self.defined_in.setdefault(name, line)
        self.parameters[name] = FitParameter("gaussian", mean, low, high, mean, (below, above))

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

    def _finish(self) -> None:
        by_name = {nuisance.name: nuisance for nuisance in reversed(self.by_column)}
        for name, line in self._constraints.items():
            if name in self.formulas or parameter_name(name) in by_name:
                raise line.error(
                    f"a param can constrain a rateParam or an extArg, and {name!r} is neither"
                )
            self._constrain(name, line)
        for name in by_name.keys() & self.defined_in.keys():
            number = by_name[name].line.number
            raise self.defined_in[name].error(f"{name!r} is a nuisance in line {number} too")
        self.names = {*self.defined_in, *by_name}
        known = {*self.names, *(nuisance.histograms for nuisance in self.by_column)}
        for line in self._later:
            if line.words[1] == "group":
                self._group(line, known)
            elif line.words[1] == "edit":
                self._freeze(line, known)
            elif line.words[0] not in self.defined_in.keys() - self._constraints.keys():
                raise line.error("flatParam is supported for a rateParam or an extArg only")

    def _group(self, line: Line, known: set[str]) -> None:
        name, _, *words = line.words
        if words[:1] not in (["="], ["+="]):
            raise line.error("write 'NAME group = A B', or += to add to it")
        if unknown := [member for member in words[1:] if member not in known]:
            raise line.error(f"the group has the unknown members {listing(unknown)}")
        members = [m if m in self.defined_in else parameter_name(m) for m in words[1:]]
        self.groups[name] = [*self.groups.get(name, []), *members]

    def _freeze(self, line: Line, known: set[str]) -> None:
        matched = {name for name in known if matches(line, line.words[3], name)}
        if not matched and line.words[-1] != "ifexists":
            raise line.error(f"there is no parameter {line.words[3]!r} to freeze")
        rates = {
            n for n in matched & self.defined_in.keys() if self.defined_in[n].words[1] != "param"
        }
        if rates and (spared := sorted(matched - rates)):
            line.follow_combine(f"this freezes {listing(sorted(rates))}, but not {listing(spared)}")
        self.frozen |= rates or {*matched, *map(parameter_name, matched)}


def _range(line: Line, words: Sequence[str], start: float) -> tuple[float, float]:
    match = re.match(r"\[([^],]*),([^],]*)\]", text := " ".join(words))
    if match is None:
        if text.startswith("["):
            raise line.error(f"write a range as [LOW,HIGH], not {text}")
        warn_of_surplus(line, words)
        return -math.inf, math.inf
    low, high = map(line.number_in, match.groups())
    if not low <= start <= high:
        raise line.error(f"the value {start:g} lies outside its range {match[0]}")
    return low, high
