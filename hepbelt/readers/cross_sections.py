"""The nominal cross section of each signal point, and its error, from a CSV file."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..channels.point_names import Point, as_point, point_name
from ..messages import inform, listing, warn
from .files.root import location_of
from .files.text import delimited_rows, read_text
from .tables.cells import Error, NumberFormat, is_numeric, split_errors, split_value
from .tables.headings import as_error, understand, words

_UNIT = "[afpnum\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]?b"
_CROSS_SECTION = r"(?:theory |nominal )?(?:cross ?sections?|x ?sec(?:tion)?s?|xs|sigma)"
_NAME = re.compile(rf"{_CROSS_SECTION}(?: (?:in )?(\w+))?")
_THEORY_ERROR = re.compile(r"\b(?:scale|pdf|alpha ?s|theory|theo|percent)\b")
_SIDES = "up|down|dn|hi|high|upper|low|lower"
_TOTAL = re.compile(r"\b(?:total|tot)\b")


class CrossSection(NamedTuple):
    """The errors are absolute, and positive."""

    value: float
    up: float = 0.0
    down: float = 0.0


class _Column(NamedTuple):
    headings: Sequence[str]  # one for each row above the numbers
    cells: Sequence[str]

    @property
    def title(self) -> str:
        return " ".join(text for text in self.headings if text.strip("()[]-"))

    @property
    def unit(self) -> str:
        unit = re.search(rf"(?<![^\W_]){_UNIT}(?![^\W_])", self.title.lower())
        return unit[0] if unit else ""

    @property
    def is_error(self) -> bool:
        plain = re.sub(_CROSS_SECTION, "", words(self.title))
        is_marked = all(cell.startswith("±") or cell.endswith("%") for cell in self.cells)
        is_named = understand(plain).column == "background_error" or _THEORY_ERROR.search(plain)
        is_order = re.search(r"\blo\b", plain)  # leading order
        return bool(is_named or is_marked or (as_error(self.title).direction and not is_order))


def read_cross_sections(file: str | os.PathLike[str]) -> tuple[dict[Point, CrossSection], str]:
    """Return them with their unit, if a heading such as 'cross_section [pb]' has one.

    The point is in the one or two columns before that one, or after it if it is the first. Without
    such a heading, there must be two columns, or three without any headings.
    """
    path = Path(location_of(file, "cross_sections"))
    delimiter, lines, columns = _columns(path)
    place, keys = _layout(path, columns)
    numbers = NumberFormat((cell for column in columns for cell in column.cells), delimiter, None)
    others = [column for k, column in enumerate(columns) if k != place and k not in keys]
    errors = _errors_among(path, others, columns[place].unit)
    coordinates = [numbers.as_points(columns[key].cells) for key in keys]
    found: dict[Point, CrossSection] = {}
    for row, (line, *texts) in enumerate(zip(lines, *coordinates, strict=True)):
        try:
            values = [numbers.number_or_text(text) for text in texts]
            if (point := as_point(values if len(values) == 2 else values[0])) in found:
                raise ValueError(f"the point {point_name(point)} is there twice")
            found[point] = _cross_section(columns[place].cells[row], errors, row, numbers)
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    return found, columns[place].unit


def _columns(path: Path) -> tuple[str, list[int], list[_Column]]:
    """Return the delimiter, the line of each row of numbers, and the columns."""
    delimiter, lines, rows = delimited_rows(path, read_text(path))
    start = next((i for i, row in enumerate(rows) if _holds_data(row)), None)
    if start is None:
        raise ValueError(f"{path} has no rows of a point and a cross section")
    # Above the data there may be a title, and headings in one row or in two.
    above = [row for row in rows[:start] if any(row[1:])]
    every = filter(any, itertools.zip_longest(*above, *rows[start:], fillvalue=""))
    columns = [_Column(cells[: len(above)], cells[len(above) :]) for cells in every]
    row_numbers = tuple(map(str, range(len(rows) - start)))
    if above and not columns[0].title and columns[0].cells == row_numbers:
        inform(f"{path}: leaving out the first column, which numbers the rows")
        del columns[0]
    if above and not columns[-1].title and len(columns) > 2:
        line = next(n for n, cell in zip(lines[start:], columns[-1].cells, strict=True) if cell)
        raise ValueError(
            f"{path}, line {line} has more cells than the heading; "
            "put a number with a decimal comma in quotes"
        )
    return delimiter, lines[start:], columns


def _holds_data(row: Sequence[str]) -> bool:
    return sum(map(bool, row)) > 1 and any(
        is_numeric(c) and not re.search("σ|sigma", c) for c in row
    )


def _layout(path: Path, columns: Sequence[_Column]) -> tuple[int, list[int]]:
    """Return the column of the cross sections, and those of the point."""
    named = [k for k, column in enumerate(columns) if any(map(_is_named, column.headings))]
    # The first column is the point, even if that is called a scale.
    plain = [k for k, column in enumerate(columns) if k in named or not column.is_error]
    plain = plain if len(plain) > 1 else sorted({0, *plain})
    is_clear = len(plain) == 2 or not columns[0].headings
    place = named[0] if len(named) == 1 else plain[-1] if is_clear else -1
    keys = [k for k in plain if k < place] or [k for k in plain if k > place]
    if place < 0 or len(keys) not in (1, 2):
        titles = [column.title for column in columns]
        raise ValueError(
            f"{path} needs the point in one or two columns, and then one column 'cross_section'; "
            f"it has {listing(titles) if any(titles) else f'{len(columns)} columns'}"
        )
    return place, keys


def _is_named(heading: str) -> bool:
    match = _NAME.fullmatch(words(heading))
    return match is not None and (not match[1] or re.fullmatch(_UNIT, match[1]) is not None)


def _errors_among(path: Path, columns: Sequence[_Column], unit: str) -> list[_Column]:
    """Return the columns that hold errors. A total stands for its parts."""
    columns = [c for c in columns if any(map(is_numeric, c.cells)) and not c.title.startswith("#")]
    errors = [column for column in columns if column.is_error]
    errors = [column for column in errors if _TOTAL.search(words(column.title))] or errors
    for column in errors:
        if column.unit not in ("", unit) and unit:
            raise ValueError(f"{path}: {column.title!r} is not in {unit}; nothing is converted")
    if errors:
        inform(f"{path}: reading {listing(c.title for c in errors)} as the cross section's error")
    if others := [column.title for column in columns if not column.is_error]:
        warn(
            f"{path}: ignoring the columns {listing(others)}; multiply any factor into the cross "
            "section, call an error 'uncertainty', or put '#' before a name to confirm this"
        )
    return errors


def _cross_section(
    cell: str, columns: Sequence[_Column], row: int, numbers: NumberFormat
) -> CrossSection:
    """Several errors add in quadrature."""
    text, written = split_value(cell)
    value = numbers.parse(text)

    def sizes(error: Error, unit: str = "") -> list[float]:
        scale = {"percent": 0.01 * value, "fraction": value}.get(unit, 1.0)
        found = [
            numbers.parse(size.removesuffix("%").strip()) * (0.01 * value if "%" in size else scale)
            for size in error.sizes
        ]
        return [abs(found[0]), abs(found[-1])]

    parts = [sizes(error) for error in written]
    for column in columns:
        heading = as_error(column.title)
        for error in split_errors(column.cells[row]) if column.cells[row] else ():
            up, down = sizes(error, heading.unit)
            if _is_shifted_value(column.title, error, up / (value or 1.0)):
                up, down = abs(up - value), abs(down - value)
            parts.append([up * (heading.direction >= 0), down * (heading.direction <= 0)])
    return CrossSection(value, *np.sqrt(np.square([[0.0, 0.0], *parts]).sum(axis=0)).tolist())


def _is_shifted_value(title: str, error: Error, part: float) -> bool:
    """Whether a column such as 'xsec_up' has the shifted cross section itself, and not the shift.

    `part` is its entry over the nominal one, which is then near 1 rather than near 0.
    """
    is_side = re.fullmatch(rf"(?:{_CROSS_SECTION} )?(?:{_SIDES})(?: {_UNIT})?", words(title))
    return bool(is_side) and part > 0.5 and "%" not in error.sizes[0]
