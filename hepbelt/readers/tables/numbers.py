"""The numbers of a table's rows, and its errors source by source."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...messages import inform, listing
from ...statistics.inputs import Floats, check
from .cells import Error, NumberFormat, split_errors, split_value
from .columns import SIDEBAND
from .grids import Row
from .headings import Heading

_TOTALS = ("total", "tot", "stat syst", "stat sys", "total stat syst", "combined", "comb")
_SIGNED = ("background", "signal")


@dataclasses.dataclass
class Numbers:
    path: Path
    headings: Mapping[int, Heading]
    format: NumberFormat
    _said: set[str] = dataclasses.field(default_factory=set)

    def places(self, column: str) -> list[int]:
        return [index for index, heading in self.headings.items() if heading.column == column]

    def values(self, column: str, rows: Sequence[Row]) -> Floats | None:
        """None where the column is absent, or may be and is empty in all the rows."""
        for index in self._filled(column, rows):
            texts = [self._cell(row, index) for row in rows]
            if column != "transfer_factor":  # whose error would be lost
                texts = [split_value(text)[0] for text in texts]
            values = np.array([self._parse(t, r, index) for t, r in zip(texts, rows, strict=True)])
            check(column, values, lambda i: self._place(rows[i]), signed=column in _SIGNED)
            return values
        return None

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
        relative = subject == "signal"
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
                    name += f" {number}" if [e.label for e in errors].count(error.label) > 1 else ""
                    squares = sources.setdefault(name, np.zeros(len(rows)))
                    size = self._size(error, row, index, base, relative)
                    # Of two directions the larger counts.
                    squares[place] = (max if heading.directed else np.hypot)(squares[place], size)
                if inline and errors:
                    self._say(f"reading the errors behind the numbers of {heading.text!r}")
        return self._without_total(sources, rows)

    def _size(
        self, error: Error, row: Row, index: int, base: float | None, relative: bool
    ) -> float:
        heading, sizes = self.headings[index], []
        for text in error.sizes:
            size = self._parse(text.removesuffix("%").strip(), row, index)
            if size < 0 and not heading.directed:
                raise self._fault(row, index, f"the error {text} cannot be negative")
            unit = "percent" if text.endswith("%") else heading.unit
            size = abs(size) / (100 if unit == "percent" else 1)
            if unit and not relative:
                size *= base or 0.0
            elif relative and not unit and size > 0:
                if not base:
                    raise self._fault(row, index, "an error in events needs a signal above 0")
                size /= base
            sizes.append(size)
        return max(sizes)

    def _without_total(self, sources: dict[str, Floats], rows: Sequence[Row]) -> dict[str, Floats]:
        """Errors add in quadrature, unless one of them is already the sum of the others."""
        if len(sources) < 2:
            return sources
        for name, total in sources.items():
            parts = {other: size for other, size in sources.items() if other != name}
            summed = np.sqrt(sum(size**2 for size in parts.values()))
            agrees = np.isclose(summed, total, rtol=0.06, atol=0.0)
            unnamed = name in ("background_error", "efficiency_error", "error in the cell")
            if name in _TOTALS and not agrees.all():
                raise ValueError(
                    f"the error {name!r}{self._place(rows[int(agrees.argmin())])} is not "
                    f"{listing(parts)} added in quadrature; keep either the total or its parts"
                )
            if name in _TOTALS or (unnamed and len(parts) > 1 and agrees.all() and total.any()):
                self._say(f"reading {name!r} as the total of {listing(parts)}")
                return {name: total}
        self._say(f"adding {listing(sources)} in quadrature")
        return sources

    def _filled(self, column: str, rows: Sequence[Row]) -> list[int]:
        needed = column in ("background", "background_error", *SIDEBAND)
        return [i for i in self.places(column) if needed or any(row.cells[i] for row in rows)]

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

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            inform(f"{self.path}: {message}")
