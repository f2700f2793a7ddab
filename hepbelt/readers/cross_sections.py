"""The nominal cross section of each signal point, from a CSV file."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..channels.point_names import Point, as_point, point_name
from ..messages import listing
from .files.root import location_of
from .files.text import delimited_rows
from .tables.cells import NumberFormat, is_numeric, split_value
from .tables.headings import words

_UNIT = "[afpnum\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]?b"
_NAME = re.compile(
    r"(?:theory |nominal )?(?:cross ?sections?|x ?sec(?:tion)?s?|xs|sigma)(?: (?:in )?(\w+))?"
)


def read_cross_sections(file: str | os.PathLike[str]) -> tuple[dict[Point, float], str]:
    """Also gives their unit, if a heading such as 'cross_section [pb]' has one.

    The point is in the one or two columns before that one, or after it if it is the first. Without
    such a heading, there must be two columns, or three without any headings.
    """
    path = Path(location_of(file, "cross_sections"))
    delimiter, lines, rows = delimited_rows(path)
    start = next((i for i, row in enumerate(rows) if _holds_data(row)), None)
    if start is None:
        raise ValueError(f"{path} has no rows of a point and a cross section")
    # Above the data there may be a title, and headings in one row or in two.
    above = [row for row in rows[:start] if any(row[1:])]
    columns = [
        this_column
        for this_column in itertools.zip_longest(*above, *rows[start:], fillvalue="")
        if any(this_column)
    ]
    headings = [this_column[: len(above)] for this_column in columns]
    cells = [this_column[len(above) :] for this_column in columns]
    if above and not any(headings[0]) and cells[0] == tuple(map(str, range(len(cells[0])))):
        del headings[0], cells[0]  # the row numbers that pandas writes
    column, keys = _layout(path, headings)
    if above and not any(headings[-1]) and column < len(cells) - 1:
        line = next(line for line, cell in zip(lines[start:], cells[-1], strict=True) if cell)
        raise ValueError(
            f"{path}, line {line} has more cells than the heading; "
            "put a number with a decimal comma in quotes"
        )
    numbers = NumberFormat((cell for this_column in cells for cell in this_column), delimiter, None)
    coordinates = [numbers.as_points(cells[key]) for key in keys]
    found: dict[Point, float] = {}
    for line, value, *texts in zip(lines[start:], cells[column], *coordinates, strict=True):
        try:
            this_column = [numbers.number_or_text(text) for text in texts]
            if (
                point := as_point(this_column if len(this_column) == 2 else this_column[0])
            ) in found:
                raise ValueError(f"the point {point_name(point)} is there twice")
            found[point] = numbers.parse(split_value(value)[0])
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    unit = re.search(rf"(?<![^\W_]){_UNIT}(?![^\W_])", " ".join(headings[column]).lower())
    return found, unit[0] if unit else ""


def _holds_data(row: Sequence[str]) -> bool:
    return sum(map(bool, row)) > 1 and any(map(is_numeric, row))


def _layout(path: Path, headings: Sequence[Sequence[str]]) -> tuple[int, range]:
    """The column of the cross sections, and those of the point."""
    named = [index for index, heading in enumerate(headings) if any(map(_is_named, heading))]
    width = len(headings)
    if named == [0] and width in (2, 3):
        return 0, range(1, width)
    column = named[0] if len(named) == 1 else width - 1 if width == 2 or not headings[0] else 0
    if column not in (1, 2):
        has = (
            listing(" ".join(heading) for heading in headings)
            if headings[0]
            else f"{width} columns"
        )
        raise ValueError(
            f"{path} needs the point in one or two columns, and then one column 'cross_section'; "
            f"it has {has}"
        )
    return column, range(column)


def _is_named(heading: str) -> bool:
    match = _NAME.fullmatch(words(heading))
    return match is not None and (not match[1] or re.fullmatch(_UNIT, match[1]) is not None)
