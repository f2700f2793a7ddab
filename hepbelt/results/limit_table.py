"""What limits by bin, a combination and a scan share: a table with a limit in each row."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..statistics.inputs import Indices
from .flags import Flag
from .json_values import to_json
from .printouts.report import OPEN_LIMIT, FlagMarks, on_open_limits
from .result import Result
from .sheets.rounding import EXCESS_COLUMNS, Quantity, combined_quantities
from .sheets.sheet import Column, Error, Figure, Latex, Sheet

_NOTE_WIDTH = 80  # characters that a line of an article holds in the small type of a note
_LIMITS = ("lower", "upper", "expected")  # how the fields of limits start


class _Row(Mapping[str, float]):
    """One row of some columns, without a copy."""

    def __init__(self, columns: Mapping[str, Any], row: int) -> None:
        self._columns, self._row = columns, row

    def __getitem__(self, field: str) -> float:
        return float(self._columns[field][self._row])

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def _flag_words(flags: float) -> str:
    return Flag(int(flags)).words


def _whole(count: float) -> str:
    return "" if math.isnan(count) else f"{count:.0f}"


_WORDS = {"flags": _flag_words, "observed": _whole, "sideband": _whole, "interval_events": _whole}


def json_fields(columns: Mapping[str, Any]) -> dict[str, Any]:
    fields = {field: to_json(values.ravel().tolist()) for field, values in columns.items()}
    return fields | {"flag_words": list(map(_flag_words, columns["flags"].flat))}


def with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


class LimitTable(Result):
    """Its kinds differ in what their rows are called, and in the quantities that they publish."""

    def key_columns(self) -> list[Column]:
        """Return the names of the rows, as texts."""
        names = zip(*self.row_names(), strict=True)
        return [Column(f, f, of) for f, of in zip(self.name_fields, names, strict=True)]

    def keys_for_paper(self) -> list[Column]:
        return self.key_columns()

    def keys_for_hepdata(self) -> list[Column]:
        return self.key_columns()

    def quantities(self) -> list[Quantity]:
        return combined_quantities(self.quantity)

    def unit_of(self, field: str) -> str:
        is_on_it = field.startswith((*_LIMITS, "best", "asymptotic"))
        return self.quantity.unit if is_on_it else ""

    def notes_for_paper(self) -> list[Sequence[str]]:
        return []

    def sheets(self) -> list[Sheet]:
        values = [Column(f, f, c, words=_WORDS.get(f)) for f, c in self.columns.items()]
        return [Sheet("limits", self.options.describe(), self.key_columns(), values)]

    def _of_parts(self) -> list[Sheet]:
        """The parts of the intervals, which no format may leave out."""
        return self.sheets()[1:] if self.quantity.is_parameter else []

    def sheets_for_csv(self) -> list[Sheet]:
        return [self.sheets()[0], *self._of_parts()]

    def contents_for_json(self) -> dict[str, Any]:
        return self.contents() | {"fields": json_fields(self.columns)}

    def sheet_for_yaml(self) -> Sheet:
        for sheet in self._of_parts():
            return sheet
        fields = (f for f, c in self.columns.items() if not np.isnan(c).all())
        values = [self._exact(field) for field in fields if field != "background_error"]
        keys = self.keys_for_hepdata() or [Column("channels", "channels", ["combined"])]
        return Sheet("limits", "", keys, values)

    def _exact(self, field: str) -> Column:
        values = self.columns[field]

        def figure(row: int) -> Figure | None:
            if math.isnan(value := float(values[row])) or (math.isinf(value) and is_z):
                return None
            error = float(self.columns["background_error"][row]) if field == "background" else 0.0
            return Figure(value, None, [Error(error, error, "total")])

        is_z, qualifiers = field == "significance", None
        is_theory = field in ("cross_section_minus1", "cross_section_plus1")
        if field.startswith((*_LIMITS, "strength", "cross_section_")) and not is_theory:
            qualifiers = dict[str, str]()
        if field.startswith((*_LIMITS, "best", "asymptotic")) and not self.quantity.is_strength:
            qualifiers = {"quantity": self.quantity.name}
        title, words = (
            with_unit(field, self.unit_of(field)),
            _flag_words if field == "flags" else None,
        )
        return Column(field, title, values, qualifiers=qualifiers, words=words, figures=figure)

    def _telling_quantities(self) -> list[Quantity]:
        """Those that say something."""
        kept, strengths = [], self.strengths
        for quantity in [*self.quantities(), *EXCESS_COLUMNS]:
            field = self.quantity.field(quantity.field)  # the limit on the strength that it is
            column = strengths.get(field, np.array([np.nan]))
            is_idle = field in ("lower", "efficiency_error") and not (column > 0).any()
            if self.quantity.is_parameter:  # its ends have a sheet of their own
                is_idle = quantity.is_limit
            is_open = quantity.is_limit and np.isinf(column).any()
            if (np.isfinite(column).any() or is_open) and not is_idle:
                kept.append(quantity)
        return kept

    def _published(self, quantity: Quantity, rows: Indices) -> Column:
        return Column(
            quantity.field,
            with_unit(quantity.name, quantity.units),
            rows,
            heading=[Latex(quantity.heading)],
            qualifiers={} if quantity.is_limit else None,
            figures=lambda k: quantity.of(_Row(self.columns, rows[k])),
        )

    def sheets_for_paper(self) -> list[Sheet]:
        """Flags become footnote letters. The notes state facts, and give no advice."""
        flags, shown = self.columns["flags"], self._telling_quantities()
        letters = FlagMarks(flags, True).letters
        values = [self._published(q, np.arange(len(flags))) for q in shown if q.heading]
        side, strengths = self.quantity.limit, self.strengths
        band = rf"Exp.: the median {side} limit without a signal, with its $1\sigma$ band."
        notes: list[Sequence[str]] = [[Latex(band)], *self.notes_for_paper()]
        if any(quantity.field.startswith("strength") for quantity in shown):
            notes.append([Latex(r"$\mu$: the limit over the nominal signal.")])
        if any(np.isinf(strengths[field]).any() for field in ("upper", "expected_plus1")):
            notes.append([Latex(rf"$\infty$: {OPEN_LIMIT}.")])
        for flag, letter in letters.items():
            first, *rest = textwrap.wrap(flag.fact, _NOTE_WIDTH)
            notes += [[Latex(f"$^{letter}$ "), first], *([line] for line in rest)]

        def marks(row: int) -> str:
            return ",".join(letters[flag] for flag in Flag(int(flags[row])))

        notes = notes[self.quantity.is_parameter :]  # which has no band to explain
        sheets = [Sheet("limits", "", self.keys_for_paper(), values, marks=marks, notes=notes)]
        return [sheet for sheet in sheets if values] + self._of_parts()

    def sheets_for_hepdata(self) -> Iterable[Sheet]:
        rows = np.arange(len(self.columns["flags"]))
        sheets = [self._for_hepdata(self.keys_for_hepdata(), rows), *self.sheets()[1:]]
        return [sheet for sheet in sheets if sheet.values]

    def _for_hepdata(self, keys: Sequence[Column], rows: Indices, about: str = "") -> Sheet:
        values = [self._published(quantity, rows) for quantity in self._telling_quantities()]
        description = (
            f"{self.title}{about}. The bands of an expected limit are its quantiles when there is "
            "no signal."
        )
        if on_open_limits(self.strengths):
            description += f" Where a limit or one side of a band is missing, {OPEN_LIMIT}."
        phrase = f"{self.quantity.limit.capitalize()} limit"
        return Sheet("limits", "", keys, values, description=description, phrase=phrase)
