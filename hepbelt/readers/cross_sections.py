"""The nominal cross section of each signal point, from a CSV file."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ..channels.points import Point, as_point, point_name
from ..messages import listing
from .root_files import location_of
from .tables.cells import NumberFormat, is_numeric, split_value
from .tables.headings import words
from .text import delimited_rows

_UNIT = "[afpnum\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]?b"
_NAME = re.compile(
    r"(?:theory |nominal )?(?:cross ?sections?|x ?sec(?:tion)?s?|xs|sigma)(?: (?:in )?(\w+))?"
)


def read_cross_sections(file: str | os.PathLike[str]) -> tuple[dict[Point, float], str]:
    """Also gives their unit, if a heading such as 'cross_section [pb]' has one.

    The point is in the one or two columns before that one. Without such a heading, there must be
    two columns, or three without any headings.
    """
    path = Path(location_of(file, "cross_sections"))
    delimiter, lines, rows = delimited_rows(path)
    while all(row and not row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    heading = [] if any(map(is_numeric, rows[0][1:])) else rows.pop(0)
    if heading and not heading[0]:  # the row numbers that pandas writes
        heading, rows = heading[1:], [row[1:] for row in rows]
    if not rows:
        raise ValueError(f"{path} has no rows")
    matches = [_NAME.fullmatch(words(cell)) for cell in heading]
    named = [i for i, m in enumerate(matches) if m and (not m[1] or re.fullmatch(_UNIT, m[1]))]
    width = len(heading or rows[0])
    column = named[0] if len(named) == 1 else width - 1 if width == 2 or not heading else 0
    if column not in (1, 2):
        raise ValueError(
            f"{path} needs the point in one or two columns, and then one column 'cross_section'; "
            f"it has {listing(heading or rows[0])}"
        )
    numbers = NumberFormat((cell for row in rows for cell in row), delimiter, None)
    found: dict[Point, float] = {}
    for line, row in zip(lines[-len(rows) :], rows, strict=True):
        try:
            if len(row) <= column or any(row[width:]):
                raise ValueError(f"it has {len(row)} cells, and not {width}")
            keys = [numbers.number_or_text(cell) for cell in row[:column]]
            if (point := as_point(keys if column == 2 else keys[0])) in found:
                raise ValueError(f"the point {point_name(point)} is there twice")
            found[point] = numbers.parse(split_value(row[column])[0])
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    unit = re.search(rf"(?<![a-z]){_UNIT}(?![a-z])", heading[column]) if heading else None
    return found, unit[0] if unit else ""
