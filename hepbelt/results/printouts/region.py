"""A confidence region as a printout, and as tables for the files."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...channels.point_names import point_name
from ...formatting import beside, places_between
from ...messages import listing
from ...statistics.inputs import Floats
from ..sheets.sheet import Column, Sheet, contour_sheet
from .report import Report, Table, as_sentences

if TYPE_CHECKING:
    from ..region import ConfidenceRegion

_OPEN = "(open)"


class Case(NamedTuple):
    cl: float
    expected: bool

    @property
    def name(self) -> str:
        return f"{100 * self.cl:.10g}% CL" + ", expected" * self.expected


def cases_of(region: ConfidenceRegion) -> Iterator[Case]:
    for expected in (False, True) if region.best is not None else (True,):
        yield from (Case(cl, expected) for cl in region.levels)


def _span(low: float, high: float, coordinate: Floats) -> str:
    edges = coordinate.min(), coordinate.max()
    return " to ".join(beside(x, low, high) + f" {_OPEN}" * bool(x in edges) for x in (low, high))


def _places_on_grid(value: float, coordinate: Floats) -> int:
    """Return the places that tell a point from its nearest neighbour."""
    distances = np.abs(coordinate - value)
    return places_between(value, value + distances[distances > 0.0].min(initial=math.inf))


def _on_grid(value: float, coordinate: Floats) -> str:
    return f"{round(value, _places_on_grid(value, coordinate)):.12g}"


def _in_words(region: ConfidenceRegion, case: Case) -> list[str]:
    """Return one cell, or for pairs the range of each coordinate and the number of points."""
    accepted = region.accepted(case.cl, expected=case.expected)
    if not accepted:
        return ["empty"]
    if not region.coordinates:
        return [listing(accepted)]
    if len(region.coordinates) == 1:
        (x,), spans = region.coordinates, region.intervals(case.cl, expected=case.expected)
        parts = ", and ".join(_span(low, high, x) for low, high in spans)
        return [parts + f" ({len(spans)} parts)" * (len(spans) > 1)]
    outline = np.vstack([np.array(accepted), *region.contours(case.cl, expected=case.expected)])
    ranges = [
        _span(values.min(), values.max(), every)
        for values, every in zip(outline.T, region.coordinates, strict=True)
    ]
    return [*ranges, f"{len(accepted):,} of {len(region.points):,}"]


def report_region(region: ConfidenceRegion) -> Report:
    are_pairs, best = len(region.coordinates) == 2, region.best
    header = ["", *region.axis_titles, *["points"] * are_pairs]
    rows = [[case.name, *_in_words(region, case)] for case in cases_of(region)]
    if best is not None:
        shown = [
            _on_grid(x, every) for x, every in zip(np.ravel(best), region.coordinates, strict=False)
        ] or [point_name(best)]
        rows.insert(0, ["best fit", *shown])
    notes = as_sentences(region.conditions)
    if are_pairs:
        notes.append("The ranges enclose the whole region. The plot shows its shape.")
    if any(_OPEN in text for row in rows for text in row):
        notes.append(f"{_OPEN}: the region reaches the edge of the grid, and may go on beyond it.")
    notes += [*region.assumptions, *as_sentences(region.on_coarseness())]
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    table = Table(header, rows, range(3))
    return Report(region.title, [table], notes + region.flags.explanations())


def summary_sheet(region: ConfidenceRegion) -> Sheet:
    """Return a row for each interval. For pairs it has the range that each coordinate takes."""
    rows: list[tuple[str, str, float, float, str]] = []
    for title, value in zip(region.axis_titles, np.array(region.best).flat, strict=False):
        rows += [("Best fit", title, value, value, "")] * bool(
            region.coordinates and region.best is not None
        )
    for case in cases_of(region):
        accepted = region.accepted(case.cl, expected=case.expected)
        if len(region.coordinates) == 1:
            spans = [(0, *span) for span in region.intervals(case.cl, expected=case.expected)]
        elif region.coordinates and accepted:
            outline = np.vstack(
                [np.array(accepted), *region.contours(case.cl, expected=case.expected)]
            )
            spans = [(k, values.min(), values.max()) for k, values in enumerate(outline.T)]
        else:
            rows += [
                (case.name, str(name), math.nan, math.nan, "") for name in accepted or ["none"]
            ]
            continue
        for k, low, high in spans:
            edges = {
                "below": low == region.coordinates[k].min(),
                "above": high == region.coordinates[k].max(),
            }
            is_open = " and ".join(side for side, is_edge in edges.items() if is_edge)
            rows.append(
                (case.name, region.axis_titles[k], low, high, is_open and f", open {is_open}")
            )
    names = [name + remark for name, *_, remark in rows]
    _, titles, lows, highs, _ = zip(*rows or [("", "none", math.nan, math.nan, "")], strict=True)
    keys = [
        Column("region", "Region", names or ["empty"]),
        Column("parameter", "Parameter", titles, has_titles=bool(region.coordinates)),
    ]
    by_title = dict(zip(region.axis_titles, region.coordinates, strict=False))

    def places(title: str, value: float, low: float, high: float) -> int | None:
        if title not in by_title:
            return None
        if low == high:
            return _places_on_grid(value, by_title[title])
        return max(places_between(low, high), places_between(value, value))

    def column(field: str, title: str, values: Sequence[float]) -> Column:
        by_row = list(map(places, titles, values, lows, highs))
        return Column(field, title, np.array(values), places=by_row)

    return Sheet(
        "intervals",
        "Intervals",
        keys,
        [column("low", "From", lows), column("high", "To", highs)],
        region.levels,
    )


def sheets_of(region: ConfidenceRegion) -> list[Sheet]:
    fields = list(region.grid or ("x", "y")[: len(region.coordinates)])
    keys = list(map(Column, fields, region.axis_titles, region.coordinates))
    keys = keys or [Column("point", region.axis_titles[0], list(map(point_name, region.points)))]
    values = [
        Column("p_value", "p-value", region.p_value.ravel(), region.p_value_error.ravel()),
        Column("expected_p_value", "Median expected p-value", region.expected_p_value.ravel()),
    ]
    sheets = [Sheet("points", "The p-value of each point", keys, values, ()), summary_sheet(region)]
    for case in cases_of(region) if len(region.coordinates) == 2 else ():
        name = f"{'expected_' * case.expected}contour_{100 * case.cl:.10g}".replace(".", "p")
        lines = region.contours(case.cl, expected=case.expected)
        sheet = contour_sheet(name, f"Contour at {case.name}", region.axis_titles, lines)
        sheets.append(sheet._replace(levels=[case.cl]))
    return [sheet for sheet in sheets if sheet.size]
