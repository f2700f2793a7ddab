"""A model as a Combine datacard, with a ROOT file for its histograms."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..channels.editing.fixing import groups_of
from ..channels.histfactory import SOURCE
from ..channels.names import plain_name, unused_name
from ..formatting import distinct_names
from ..messages import listing
from ..readers.datacards.read import Datacard
from ..readers.datacards.shapes import ShapesInMemory
from ..results.sheets.sheet import Histogram
from ..statistics.inputs import Floats
from ..statistics.models.formulas import Formula
from ..statistics.models.model import STRENGTH, FitParameter, Term, merged_parameters, scaled_term
from ..statistics.models.modifiers import Factor, LogNormal, Morph, NormSys
from .card_forms import card_channels
from .plain_terms import Draft, Plain, finite_range, is_symmetric
from .root import write_histograms

_TRACE = 1e-9  # events that stand for none, in a template that Combine would refuse
_NO_COUNT = 1e-6  # stands for a gmN's count of 0, as it does in Combine
_NO_EFFECT = 1e-11  # the logarithm of a factor that is written as 1
_KEYWORDS = "data_obs nuisance bin process rate observation shapes imax jmax kmax r MH".split()
_RULE = "-" * 40
_WHOLE = 1e-6  # A count is whole within this.
_MOST_NAMED = 3  # approximations


def _clean(name: str) -> str:
    return ("n" if name[0].isdigit() else "") + plain_name(name)


def _text(number: float) -> str:
    return f"{number:.12g}"


def datacard_of(channels: Sequence[Plain], target: Path, *, by_bin: bool) -> Draft:
    for term in (term for channel in channels for term in channel.model.terms):
        if term.strength != STRENGTH:
            raise ValueError(
                f"a datacard has one strength, and cannot hold that of {term.name!r}; write a "
                "workspace, or write the model before with_strengths"
            )
    parts = [part for channel in channels for part in card_channels(channel, by_bin=by_bin)]
    card, shapes = _Card(parts), f"{plain_name(target.stem)}.root"
    text, files = card.text(shapes), dict[str, Any]()
    if card.histograms:
        files[shapes] = functools.partial(write_histograms, card.histograms)
    files[target.name] = lambda path: path.write_text(text, encoding="utf-8")
    notes = [f"names are written as {listing(card.renamed)}"] * bool(card.renamed)
    if len(parts) > len(channels):
        notes.append("bins that have factors of their own are written as channels, such as SR_bin0")
    may_differ = any(c.model.size > 1 and not c.model.mc_statistics for c in channels)
    if all(channel.observed is None for channel in channels):
        notes.append("it has no observation, so Combine runs it only on toys, or with -t -1")

    def read() -> list[Channel]:
        return Datacard(target, text).read(None, False, None, ShapesInMemory(card.histograms))

    return Draft(files, read, card.approximations, notes, may_differ)


class _Card:
    """A column is one process in one channel. `_entries` has a line's entries, by column."""

    def __init__(self, channels: Sequence[Plain]) -> None:
        self._channels, self._parameters = channels, merged_parameters(c.model for c in channels)
        self._names = distinct_names(self._parameters, _clean, False, _KEYWORDS)
        numbered = [f"{k} {channel.name}" for k, channel in enumerate(channels)]  # names may repeat
        bins = distinct_names(numbered, lambda key: _clean(key.partition(" ")[2]), False, _KEYWORDS)
        self._bins = [bins[key] for key in numbered]
        self._processes: dict[tuple[str, bool], str] = {}
        self._columns: list[list[str]] = []
        self._entries: dict[tuple[str, str], dict[int, str]] = {}
        self._lines: list[str] = []
        self._rates: set[str] = set()
        self._operands: dict[str, None] = {}
        self.histograms: dict[str, Histogram] = {}
        self.approximations: list[str] = []
        self.renamed = [new for old, new in self._names.items() if old != new]

    def text(self, file: str) -> str:
        shapes, patterns = [], "$CHANNEL/$PROCESS $CHANNEL/$PROCESS__$SYSTEMATIC"
        for name, channel in zip(self._bins, self._channels, strict=True):
            has_shapes = self._add_channel(name, channel)
            shapes.append(f"shapes * {name} " + (f"{file} {patterns}" if has_shapes else "FAKE"))
        lines = ["imax *", "jmax *", "kmax *"]
        if self.histograms:
            lines += [_RULE, *shapes]
        lines += [_RULE, " ".join(["bin", *self._bins])]
        if counts := [c.observed.sum() for c in self._channels if c.observed is not None]:
            lines.append(" ".join(["observation", *map(_text, counts)]))
        lines += self._table()
        lines += self._definitions()
        return "\n".join([*lines, *self._lines, *self._groups(), ""])

    def _table(self) -> list[str]:
        """Return the lines that have an entry for each column."""
        heads = ("bin", "process", "process", "rate")
        table = [[head, "", *(c[k] for c in self._columns)] for k, head in enumerate(heads)]
        for (name, kind), entries in sorted(self._merged_entries().items()):
            table.append([name, kind, *(entries.get(k, "-") for k in range(len(self._columns)))])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return [_RULE, *rows[: len(heads)], _RULE, *rows[len(heads) :]]

    def _merged_entries(self) -> dict[tuple[str, str], dict[int, str]]:
        """combineCards.py keeps one line of a name, so a shape takes in other columns' lnN."""
        merged = dict(self._entries)
        for name, kind in self._entries:
            if kind in ("shape", "shapeN") and (name, "lnN") in merged:
                merged[name, f"{kind}?"] = merged.pop((name, kind)) | merged.pop((name, "lnN"))
        return merged

    def _add_channel(self, name: str, channel: Plain) -> bool:
        """Return whether it needs histograms."""
        model = channel.model
        has_shapes = model.size > 1 or bool(model.mc_statistics)
        has_shapes |= any(isinstance(m, Morph) for term in model.terms for m in term.modifiers)
        used, columns = set[str](), len(self._columns)
        for term in model.terms:
            if term.nominal.any() or any(isinstance(m, Morph) for m in term.modifiers):
                used.add(process := self._process(term, used))
                self._add_term(name, process, term, channel, has_shapes)
        if all(int(column[2]) <= 0 for column in self._columns[columns:]):  # Combine needs one
            term = Term("background", np.full(model.size, _TRACE))
            self._add_term(name, self._process(term, used), term, channel, has_shapes)
        if has_shapes and channel.observed is not None:
            counts = channel.observed
            self.histograms[f"{name}/data_obs"] = Histogram([channel.axis], counts, np.sqrt(counts))
        if model.mc_statistics:
            self._lines.append(f"{name} autoMCStats {' '.join(map(_text, model.mc_statistics))}")
        return has_shapes

    def _process(self, term: Term, used: set[str]) -> str:
        name = term.name
        while self._processes.get((name, term.is_signal)) in used:
            name += "_"
        taken = {*self._processes.values(), *_KEYWORDS}
        return self._processes.setdefault((name, term.is_signal), unused_name(_clean(name), taken))

    def _add_term(
        self, name: str, process: str, term: Term, channel: Plain, has_shapes: bool
    ) -> None:
        is_pooled = has_shapes and bool(channel.model.mc_statistics)
        term, column = self._with_count(term, is_pooled), len(self._columns)
        factors = [m.formula for m in term.modifiers if isinstance(m, Factor)]
        logs: dict[str, Floats] = {}
        for modifier in term.modifiers:
            if isinstance(modifier, LogNormal | NormSys):
                sides = np.log([modifier.up, modifier.down])
                logs[modifier.name] = logs.get(modifier.name, 0.0) + sides
                if isinstance(modifier, NormSys) and not is_symmetric(modifier):
                    self.approximations[:] = ["asymmetric normsys as lnN"]
        # Combine floors a template, and takes a rate of -1 for a mark. So a sign goes into a
        # factor.
        if term.nominal.sum() < 0:
            term, factors = scaled_term(term, -1.0), [*factors, Formula.of(-1.0)]
        rate = float(term.nominal.sum())
        if has_shapes:
            rate = self._add_histograms(f"{name}/{process}", term, channel, logs)
        for source, sides in logs.items():
            if np.abs(sides).max() < _NO_EFFECT:  # Combine drops it, and a group may not name it
                continue
            up, down = np.exp(sides)
            entry = _text(up) if math.isclose(up * down, 1.0) else f"{_text(down)}/{_text(up)}"
            self._entries.setdefault(self._line_of(source, "lnN", "lnU"), {})[column] = entry
        self._add_factors(name, process, factors)
        alike = [known for key, known in self._processes.items() if key[1] == term.is_signal]
        number = -alike.index(process) if term.is_signal else 1 + alike.index(process)
        self._columns.append([name, process, str(number), _text(rate)])

    def _line_of(self, source: str, gaussian: str, flat: str) -> tuple[str, str]:
        parameter = self._parameters[source]
        if parameter.constraint != "flat" and not parameter.is_like(SOURCE):
            raise ValueError(
                f"a datacard cannot hold {source!r}, which is {parameter.in_words}, as a {gaussian}"
            )
        return self._names[source], flat if parameter.constraint == "flat" else gaussian

    def _is_count(self, formula: Formula) -> bool:
        kinds = ("poisson", "sideband")
        return bool(formula.name) and self._parameters[formula.name].constraint in kinds

    def _with_count(self, term: Term, is_pooled: bool) -> Term:
        """Return it without a factor that a count has measured, which becomes a gmN.

        Where the errors of the simulation are pooled, a count of 0 has the yield of one event.
        """
        counted = [m for m in term.modifiers if isinstance(m, Factor) and self._is_count(m.formula)]
        if not counted:
            return term
        if len(counted) > 1:
            raise ValueError(
                f"a datacard cannot hold both {listing(m.formula.name for m in counted)} on "
                f"{term.name!r}"
            )
        name = counted[0].formula.name
        events, per_unit = self._parameters[name].datum, self._parameters[name].widths[0]
        if abs(events - (count := round(events))) > _WHOLE:
            count = max(count, 1)
            per_unit *= count / events
            if len(self.approximations) < _MOST_NAMED:
                what = f"the {events:.3g} events behind {name!r} as a gmN of {count}"
                self.approximations.append(what)
        entries = self._entries.setdefault((self._names[name], f"gmN {count}"), {})
        entries[len(self._columns)] = _text(float(term.nominal.sum()) / per_unit)
        others = tuple(modifier for modifier in term.modifiers if modifier is not counted[0])
        term = dataclasses.replace(term, modifiers=others)
        return scaled_term(term, (count or (1.0 if is_pooled else _NO_COUNT)) / per_unit)

    def _add_histograms(
        self, key: str, term: Term, channel: Plain, logs: dict[str, Floats]
    ) -> float:
        """Return the rate. A shape takes the factors of its name out of `logs`."""

        def add(suffix: str, values: Floats, errors: Floats | None = None) -> Floats:
            values = values if values.sum() > 0 else values.clip(0.0) + _TRACE
            self.histograms[key + suffix] = Histogram([channel.axis], values, errors)
            return values

        nominal, shifts = add("", term.nominal, term.errors), dict[str, Morph]()
        for morph in (modifier for modifier in term.modifiers if isinstance(modifier, Morph)):
            if old := shifts.get(morph.name):
                morph = dataclasses.replace(morph, up=morph.up + old.up, down=morph.down + old.down)
            shifts[morph.name] = morph
        usual = "shapeN" if term.morphing == "logarithmic" else "shape"
        for source, morph in shifts.items():
            up, down, reach = morph.up, morph.down, morph.reach
            name, kind = self._line_of(source, usual, "shapeU")
            self._entries.setdefault((name, kind), {})[len(self._columns)] = _text(1.0 / reach)
            of_sum = logs.pop(source, np.zeros(2))
            for direction, shift, log in zip(("Up", "Down"), (up, down), of_sum, strict=True):
                varied = nominal + reach * shift
                if term.morphing == "logarithmic":
                    varied = nominal * np.exp(reach * shift)
                    varied *= nominal.sum() / varied.sum()
                add(f"__{name}{direction}", varied * math.exp(reach * log))
        return float(nominal.astype(np.float32).sum(dtype=np.float64))

    def _add_factors(self, channel: str, process: str, factors: Sequence[Formula]) -> None:
        where = f"rateParam {channel} {process}"
        for k, formula in enumerate(factors):
            operands = formula.names
            self._operands |= dict.fromkeys(operands)
            name = unused_name(f"factor_{channel}_{process}_{k}", self._names.values())
            if (own := formula.name) and formula not in factors[:k]:
                self._rates.add(own)
                self._lines.append(f"{self._names[own]} {where} {self._start(own)}")
            elif operands:
                listed = ",".join(self._names[operand] for operand in operands)
                self._lines.append(f"{name} {where} ({_spelled(formula, operands)}) {listed}")
            else:
                self._lines += [f"{name} {where} {formula.number}", f"nuisance edit freeze {name}"]

    def _start(self, name: str) -> str:
        parameter = self._parameters[name]
        is_open = (parameter.low, parameter.high) == (-math.inf, math.inf)
        if is_open and parameter.constraint != "gaussian":
            return _text(parameter.start)
        return _text(parameter.start) + _range(parameter)

    def _definitions(self) -> list[str]:
        lines, in_table = [], {name for name, _ in self._entries}
        for name in self._operands:
            parameter, written = self._parameters[name], self._names[name]
            if written in in_table or parameter.constraint not in ("free", "gaussian"):
                raise ValueError(
                    f"a datacard cannot hold {name!r}, which is {parameter.in_words}, in a factor"
                )
            if name not in self._rates:
                lines.append(f"{written} extArg {self._start(name)}")
            if parameter.constraint == "gaussian":
                below, above = map(_text, parameter.widths)
                width = above if below == above else f"-{below}/+{above}"
                self._lines.append(
                    f"{written} param {_text(parameter.datum)} {width}{_range(parameter)}"
                )
        return lines

    def _groups(self) -> list[str]:
        written = {name for name, _ in self._entries} | {self._names[n] for n in self._operands}
        lines = []
        for name, members in groups_of([channel.model for channel in self._channels]).items():
            if kept := [self._names[m] for m in members if self._names.get(m) in written]:
                lines.append(f"{_clean(name)} group = {' '.join(kept)}")
        return lines


def _range(parameter: FitParameter) -> str:
    return " [{},{}]".format(*map(_text, finite_range(parameter)))


def _spelled(formula: Formula, names: Sequence[str]) -> str:
    if formula.name:
        return f"@{names.index(formula.name)}"
    if formula.is_number:
        return f"({float(formula.number)!r})"
    operation, parts = formula.operation, [_spelled(part, names) for part in formula.operands]
    if operation in ("+", "*"):
        return f"({operation.join(parts)})"
    if operation == "inverse":
        return f"(1./{parts[0]})"
    return f"({operation.replace('^', 'pow')}({','.join(parts)}))"
