"""A table whose columns the user calls by their names: one of events, or of partitions."""

from __future__ import annotations

import collections
import itertools
import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...channels.names import what_there_is
from ...messages import check_choice, listing, warn
from ...statistics.inputs import Marks
from ..files.parquet import is_parquet, parquet_rows
from .cells import NumberFormat, is_numeric
from .grids import Grid, Row, read_grid
from .headings import Heading
from .naming import Naming
from .processes import with_roundings
from .totals import Summands, is_called_total, parts_of_named_total

_UNIT = re.compile(r"\s*[\[(][^\[\]()]*[\])]$")
_PLAINLY_TOTAL = re.compile(r"(?i)\W*(?:(?:grand |sub)?totals?|totale|sum|summe|somme|gesamt)\b")
_SAMPLED_CELLS = 1000  # of each column, from which the decimal mark is worked out


class TableOptions(NamedTuple):
    """The keywords of `read_table` that settle what a file leaves in doubt."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


def _folded(name: str) -> str:
    """Letter case, spaces and a unit in brackets make no difference."""
    return re.sub(r"[\s_]+", "_", _UNIT.sub("", name.strip()) or name).casefold()


def names_in_texts(texts: Iterable[str]) -> set[str]:
    """Return all that could be the name of a column in these formulas."""
    found = (re.findall(r"`([^`]*)`|([^\W\d][\w.]*)", text) for text in texts)
    return {quoted or plain for pairs in found for quoted, plain in pairs} | set(texts)


class _Wanted(Naming):
    """The header is the row that has the most of these names."""

    least_columns = 1

    def __init__(self, names: Collection[str], may_be_empty: bool) -> None:
        self._names, self.may_be_empty = {_folded(name): name for name in names}, may_be_empty

    def heading(self, text: str, place: int | None = None) -> Heading:
        is_wanted = _folded(text) in self._names and not is_numeric(text)
        return Heading(text, f"column {_folded(text)}" if is_wanted else None)

    def no_heading(self, path: Path, lines: Sequence[str]) -> ValueError:
        if not (first := next((line.strip() for line in lines if line.strip()), "")):
            return ValueError(f"{path} is empty")
        return ValueError(
            f"{path} has no column such as "
            f"{listing(sorted(filter(str.isidentifier, self._names.values())))}; its first line "
            f"is {first[:200]!r}"
        )


class NamedColumns:
    """It gives formulas their columns, as a tree does its branches."""

    has_other_files, start = False, 0

    def __init__(self, origin: str, grid: Grid, numbers: NumberFormat) -> None:
        self.origin, self.size, self.headings = origin, len(grid.rows), grid.heading.cells
        self._grid, self._format = grid, numbers

    @classmethod
    def read(
        cls, path: Path, wanted: Collection[str], reading: TableOptions, *, may_be_empty: bool
    ) -> NamedColumns:
        """A row that sums up the others is left out."""
        if reading.decimal is not None:
            check_choice("decimal", reading.decimal, [".", ","])
        if is_parquet(str(path)):
            heading, *rows = parquet_rows(path)
            numbered = [Row(f"row {k}", cells) for k, cells in enumerate(rows)]
            grid = Grid(Row("the header", heading), numbered, decimal=".")
        else:
            grid = read_grid(path, _Wanted(wanted, may_be_empty), reading.encoding, reading.sheet)
        names = set(map(_folded, wanted))
        places = [k for k, text in enumerate(grid.heading.cells) if _folded(text) in names]
        cells = (row.cells[k] for row in grid.rows[:_SAMPLED_CELLS] for k in places)
        numbers = NumberFormat(cells, grid.delimiter, grid.decimal or reading.decimal)
        table = cls(str(path), grid, numbers)
        return table.only(~table._totals())

    def only(self, is_kept: Marks) -> NamedColumns:
        rows = list(itertools.compress(self._grid.rows, is_kept.tolist()))
        return NamedColumns(self.origin, self._grid._replace(rows=rows), self._format)

    def _totals(self) -> Marks:
        """A name that several rows have is just what a partition is called."""
        columns = list(zip(*(row.cells for row in self._grid.rows), strict=True))
        counts = [collections.Counter(cells) for cells in columns] if self.size > 1 else []
        called = {
            columns[k].index(cell): cell
            for k, count in enumerate(counts)
            for cell, times in count.items()
            if times == 1 and cell[:1].isalpha() and is_called_total(cell)
        }
        is_total, is_part = np.zeros(self.size, bool), ~np.isin(range(self.size), list(called))
        sums = [Summands(*with_roundings(cells, self._format)) for cells in columns if called]
        for k, name in called.items():
            where = f"{self.origin}, {self._grid.rows[k].where}"
            if any(s.values[k] and parts_of_named_total(k, s, is_part) for s in sums):
                is_total[k] = True
                warn(
                    f"{where}: leaving out {name!r}, the sum of other rows; rename it if it is not"
                )
            elif _PLAINLY_TOTAL.match(name):
                raise ValueError(
                    f"{where}: {name!r} is called a total, but is no sum of other rows; delete the "
                    "row, or rename it"
                )
        return is_total

    def _places(self, name: str) -> list[int]:
        exact = [k for k, text in enumerate(self.headings) if text == name]
        return exact or [k for k, t in enumerate(self.headings) if _folded(t) == _folded(name)]

    def __contains__(self, name: str) -> bool:
        return bool(self._places(name))

    def _place(self, name: str) -> int:
        if not (places := self._places(name)):
            hint = what_there_is(name, self.headings)
            raise ValueError(f"{self.origin} has no column {name!r}{hint}")
        if len(places) > 1:
            fitting = listing(self.headings[k] for k in places)
            raise ValueError(f"{self.origin} has several columns {name!r}: {fitting}")
        return places[0]

    def _read(self, name: str, rows: Sequence[Row], parse: Callable[[str], Any]) -> list[Any]:
        place, values = self._place(name), []
        for row in rows:
            try:
                if not row.cells[place]:
                    raise ValueError("the cell is empty")
                values.append(parse(row.cells[place]))
            except ValueError as error:
                where = f"{self.origin}, {row.where}, column {self.headings[place]!r}"
                raise ValueError(f"{where}: {error}") from None
        return values

    def _number(self, cell: str) -> float:
        if cell.endswith("%"):
            return 0.01 * self._format.parse(cell[:-1].strip())
        return math.nan if cell.lower() == "nan" else self._format.parse(cell)

    def texts(self, name: str) -> list[str]:
        return self._read(name, self._grid.rows, str)

    def text(self, name: str, row: int) -> str:
        return str(self._read(name, self._grid.rows[row : row + 1], str)[0])

    def number(self, name: str, row: int) -> float:
        (value,) = self._read(name, self._grid.rows[row : row + 1], self._number)
        if math.isnan(value):
            raise ValueError(f"{self.where(row)}, column {name!r}: the cell is NaN")
        return float(value)

    def array(self, name: str) -> object:
        import awkward as ak

        return ak.Array(np.array(self._read(name, self._grid.rows, self._number), np.float64))

    def sizes(self, name: str) -> object:
        raise KeyError(f"{name} in {self.origin} is not a collection, so it has no size")

    def where(self, row: int) -> str:
        return f"{self.origin}, {self._grid.rows[row].where}"
