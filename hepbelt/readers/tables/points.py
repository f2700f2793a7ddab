"""Sorts the rows of a table by their signal points."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from ...channels.point_names import Point, as_point
from ...messages import inform
from .grids import Row
from .numbers import Numbers


def rows_by_point(rows: Sequence[Row], numbers: Numbers) -> dict[Point, list[Row]]:
    """A row without a point, such as that of a control region, belongs to every point."""
    texts = numbers.format.as_points([numbers.label("point", row) for row in rows])
    points: list[Point | None] = []
    for row, text in zip(rows, texts, strict=True):
        try:
            points.append(as_point(numbers.format.number_or_text(text)) if text else None)
        except ValueError as error:
            raise ValueError(f"{numbers.path}, {row.where}: the point: {error}") from None
    places: dict[Point, list[int]] = {}
    for place, point in enumerate(points):
        if point is not None:
            places.setdefault(point, []).append(place)
    common = [place for place, point in enumerate(points) if point is None]
    if common and len(places) > 1:
        _refuse_merged_cells(rows, points, numbers)
        inform(
            f"{numbers.path}: rows without a point, as {rows[common[0]].where}, go to every point"
        )
    return {point: [rows[k] for k in sorted(some + common)] for point, some in places.items()}


def _refuse_merged_cells(rows: Sequence[Row], points: list[Point | None], numbers: Numbers) -> None:
    """A point that is written once above its rows leaves empty cells too, and means the opposite.

    That shows where a row without a point repeats another's bin, or has a signal and stands
    between two points.
    """

    def bin_of(row: Row) -> tuple[str, ...]:
        return tuple(numbers.label(c, row) for c in ("channel", "bin", "observed", "background"))

    seen = {bin_of(row) for row, point in zip(rows, points, strict=True) if point is not None}
    for is_empty, group in itertools.groupby(range(len(rows)), lambda k: points[k] is None):
        places = list(group)
        if not is_empty or places[0] == 0:
            continue
        above, below = points[places[0] - 1], points[places[-1] + 1 : places[-1] + 2]
        is_between = below not in ([], [above])
        for row in (rows[place] for place in places):
            signal = numbers.values("signal", [row])
            if bin_of(row) in seen or (is_between and signal is not None and signal.any()):
                raise ValueError(
                    f"{numbers.path}, {row.where}: the point is empty, as merged cells leave it, "
                    "so this row could belong to the point above or to every point. Write the "
                    "point in each of its rows, and put rows that belong to every point at the top"
                )
        seen |= {bin_of(rows[place]) for place in places}
