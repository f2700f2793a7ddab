"""The numbers of a table's rows, and its errors source by source."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from ...messages import inform, listing
from ...statistics.inputs import Floats, check
from .cells import Error, NumberFormat, is_dash, split_errors, split_value
from .columns import SIDEBAND
from .grids import Grid, Row
from .headings import NUMBERS, Heading
from .naming import ERRORS, flag
from .totals import TotalError, is_called_total, total_error

_MADE_SYMMETRIC = "asymmetric errors are made symmetric, by taking the larger side"
_NO_TOTAL = TotalError("", [], np.ones(0, bool), False)
_SIGNED = ("background", "signal")


@dataclasses.dataclass
class Numbers:
    path: Path
    headings: Mapping[int, Heading]
    format: NumberFormat
    rows: Sequence[Row] = ()  # of the whole table
    _totals: dict[str, TotalError | None] = dataclasses.field(default_factory=dict)
    _has_errors: dict[int, bool] = dataclasses.field(default_factory=dict)
    _said: set[str] = dataclasses.field(default_factory=set)

    def places(self, column: str) -> list[int]:
        return [index for index, heading in self.headings.items() if heading.column == column]

    @classmethod
    def of(
        cls, path: Path, grid: Grid, headings: Mapping[int, Heading], decimal: str | None
    ) -> Self:
        numeric = [index for index, heading in headings.items() if heading.column in NUMBERS]
        cells = (row.cells[index] for row in grid.rows for index in numeric)
        return cls(
            path, headings, NumberFormat(cells, grid.delimiter, grid.decimal or decimal), grid.rows
        )

    def label(self, column: str, row: Row) -> str:
        """Return it without the apostrophe that keeps it from being a formula or a comment.

        Names that look the same become the same, so that their rows make one channel.
        """
        text = "".join(row.cells[index] for index in self.places(column))
        text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
        return re.sub(r"^'(?=[=+@#-])", "", re.sub(r"\s*\n\s*", " ", text))

    def values(self, column: str, rows: Sequence[Row]) -> Floats | None:
        """None where the column is absent, or may be and is empty in all the rows."""
        parts = [self._column(index, rows) for index in self._filled(column, rows)]
        if not parts:
            return None
        values: Floats = np.sum(parts, axis=0)
        check(column, values, lambda i: self._place(rows[i]), signed=column in _SIGNED)
        return values

    def _column(self, index: int, rows: Sequence[Row]) -> list[float]:
        column, values = self.headings[index].column, []
        is_process = column in _SIGNED and len(self.places(column)) > 1
        for row in rows:
            text = self._cell(row, index)
            if column != "transfer_factor":  # whose error would be lost
                text = split_value(text)[0]
            values.append(0.0 if is_process and is_dash(text) else self._parse(text, row, index))
        return values

    def sidebands(self, rows: Sequence[Row]) -> tuple[Floats, Floats] | None:
        """The counts and transfer factors, with NaN in the rows that leave both empty."""
        counted = np.array([self._has_sideband(row) for row in rows])
        if not counted.any():
            return None
        found = np.full((2, len(rows)), np.nan)
        for values, column in zip(found, SIDEBAND, strict=True):
            chosen = [row for row, has in zip(rows, counted, strict=True) if has]
            values[counted] = self.values(column, chosen)
        return found[0], found[1]

    def errors(
        self, column: str, subject: str, values: Floats | None, rows: Sequence[Row]
    ) -> dict[str, Floats]:
        """The errors in the columns `column` and behind the numbers of `subject`.

        Those on the background are in events, and those on the signal are relative.
        """
        if not self.places(column):
            self._refuse_missing_errors(subject, rows)
        sources = self._sources(column, subject, values, rows)
        if len(sources) < 2:
            return sources
        if subject not in self._totals:  # the whole table tells more than one channel does
            self._totals[subject] = None
            with contextlib.suppress(ValueError):
                of_all = self._sources(column, subject, self.values(subject, self.rows), self.rows)
                self._totals[subject] = total_error(of_all) or _NO_TOTAL
        return self._without_total(sources, rows, self._totals[subject])

    def _refuse_missing_errors(self, subject: str, rows: Sequence[Row]) -> None:
        for index in self.places(subject):
            if index not in self._has_errors:
                self._has_errors[index] = any(split_value(r.cells[index])[1] for r in self.rows)
            for row in rows if self._has_errors[index] else ():
                text, errors = split_value(row.cells[index])
                if not errors and re.search("[1-9]", text) and not self._has_sideband(row):
                    raise self._fault(
                        row,
                        index,
                        f"{text} has no error, unlike other values; write {text} +- 0 "
                        "if it has none, or leave its channel out with --channels",
                    )

    def _sources(
        self, column: str, subject: str, values: Floats | None, rows: Sequence[Row]
    ) -> dict[str, Floats]:
        relative, are_summed = subject == "signal", len(self.places(subject)) > 1
        sources: dict[str, Floats] = {}
        for index in (*self.places(subject), *self._filled(column, rows)):
            heading = self.headings[index]
            inline = heading.column == subject
            for place, row in enumerate(rows):
                errors = (
                    split_value(row.cells[index])[1]
                    if inline
                    else split_errors(self._cell(row, index))
                )
                base = None if values is None else abs(values[place])
                for number, error in enumerate(errors, 1):
                    name = " ".join(filter(None, [heading.source, error.label]))
                    name = name or ("error in the cell" if inline else column)
                    name = f"{heading.text}: {name}" if inline and are_summed else name
                    name += f" {number}" if [e.label for e in errors].count(error.label) > 1 else ""
                    squares = sources.setdefault(name, np.zeros(len(rows)))
                    size = self._size(error, row, index, base, relative)
                    if inline and are_summed and error.sizes[0].endswith("%") and base:
                        size *= abs(self._column(index, [row])[0]) / base
                    if heading.direction and 0.0 < squares[place] != size:
                        self.say(_MADE_SYMMETRIC)
                    squares[place] = (max if heading.direction else np.hypot)(squares[place], size)
                if inline and errors:
                    self.say(f"reading the errors behind the numbers of {heading.text!r}")
        return sources

    def _size(
        self, error: Error, row: Row, index: int, base: float | None, relative: bool
    ) -> float:
        heading, sizes = self.headings[index], []
        for text in error.sizes:
            size = self._parse(text.removesuffix("%").strip(), row, index)
            if size < 0 and not heading.direction:
                raise self._fault(row, index, f"the error {text} cannot be negative")
            unit = "percent" if text.endswith("%") else heading.unit
            size = abs(size) / (100 if unit == "percent" else 1)
            if unit == "variance":
                size, unit = math.sqrt(size), ""
            if unit and not relative:
                size *= base or 0.0
            elif relative and not unit and size > 0:
                if not base:
                    raise self._fault(row, index, "an error in events needs a signal above 0")
                size /= base
            sizes.append(size)
        if min(sizes) < max(sizes):
            self.say(_MADE_SYMMETRIC)
        return max(sizes)

    def _without_total(
        self, sources: dict[str, Floats], rows: Sequence[Row], of_table: TotalError | None
    ) -> dict[str, Floats]:
        """Errors add in quadrature, unless one of them is already the sum of others."""
        total = total_error(sources)
        if total and not is_called_total(total.name) and of_table is not None:
            total = of_table if of_table.name == total.name else None
        if total and not total.agrees.all():
            raise ValueError(
                f"the error {total.name!r}{self._place(rows[int(total.agrees.argmin())])} is not "
                f"{listing(total.parts)} added in quadrature; keep either the total or its parts, "
                f"as with {flag(['HEADING'], 'none')}"
            )
        if total and (total.is_sure or total.name in (*ERRORS, "error in the cell")):
            self.say(f"reading {total.name!r} as the total of {listing(total.parts)}")
            sources = {name: size for name, size in sources.items() if name not in total.parts}
        elif total:
            raise ValueError(
                f"the error {total.name!r}{self._place(rows[0])} is about {listing(total.parts)} "
                "added in quadrature. If it is their total, call it 'total', or leave it out with "
                f"{flag(['HEADING'], 'none')}; if not, give the sum of all as one error"
            )
        if len(sources) > 1:
            self.say(f"adding {listing(sources)} in quadrature")
        return sources

    def _filled(self, column: str, rows: Sequence[Row]) -> list[int]:
        needed = column in ("background", "background_error", *SIDEBAND)
        filled = [i for i in self.places(column) if any(row.cells[i] for row in rows)]
        if column == "observed":  # blinded bins are often printed as dashes
            return [i for i in filled if not all(is_dash(row.cells[i]) for row in rows)]
        return self.places(column) if needed else filled

    def _has_sideband(self, row: Row) -> bool:
        return any(row.cells[index] for column in SIDEBAND for index in self.places(column))

    def _cell(self, row: Row, index: int) -> str:
        if row.cells[index]:
            return row.cells[index]
        advice = "fill it, or empty it in all bins of the channel"
        if self.headings[index].column in ("background", "background_error"):
            if self._has_sideband(row):
                return "0"
            advice = "write 0 if it is 0"
        raise self._fault(row, index, f"the cell is empty; {advice}")

    def _parse(self, text: str, row: Row, index: int) -> float:
        try:
            return self.format.parse(text)
        except ValueError as error:
            raise self._fault(row, index, str(error)) from None

    def _fault(self, row: Row, index: int, problem: str) -> ValueError:
        heading = self.headings[index].text
        return ValueError(f"{self.path}, {row.where}, column {heading!r}: {problem}")

    def _place(self, row: Row) -> str:
        return f" in {self.path}, {row.where}"

    def say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            inform(f"{self.path}: {message}")


def in_quadrature(sources: Mapping[str, Floats]) -> Floats | None:
    return np.hypot.reduce(list(sources.values())) if sources else None
