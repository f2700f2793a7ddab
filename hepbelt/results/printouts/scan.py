"""A scan as a table for people, and what it excludes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...channels.point_names import point_name
from ...formatting import number
from ..combination import has_data
from ..sheets.sheet import Sheet, contour_sheet
from .report import (
    EXPECTED,
    FlagMarks,
    Report,
    Table,
    as_sentences,
    banded,
    cell,
    on_open_limits,
    on_quantity,
    shown_rows,
    with_gap,
)

if TYPE_CHECKING:
    from ..scan import Scan

_HEADINGS = {
    "lower": "lower",
    "lower_error": "+-",
    "upper": "upper",
    "upper_error": "+-",
    "expected": "expected",
    "expected_minus1": "-1 sigma",
    "expected_plus1": "+1 sigma",
    "best": "best fit",
    "significance": "z",
    "significance_error": "+-",
    "interval_low": "set by",
    "interval_high": "to",
    "interval_events": "events",
    "cross_section": "theory",
    "cross_section_upper": "xsec <",
    "cross_section_expected": "expected <",
}
_FOLDED = "lower_error upper_error significance_error expected_minus1 expected_plus1".split()
_FOLDED += ["best", "interval_events", "cross_section_expected"]
_IDLE_AT_ZERO = ("lower", "upper_error", "significance_error")
_MOST_NAMED = 12
# The contours of a scan of pairs: the field, the errors by which the theory is moved, and a title.
_CONTOURS = {
    "observed": ("upper", 0, "Observed exclusion contour"),
    "observed_theory_minus1": ("upper", -1, "Observed exclusion contour, theory -1 sigma"),
    "observed_theory_plus1": ("upper", 1, "Observed exclusion contour, theory +1 sigma"),
    "expected": ("expected", 0, "Expected exclusion contour"),
    "expected_minus1": ("expected_minus1", 0, "Expected exclusion contour, limit -1 sigma"),
    "expected_plus1": ("expected_plus1", 0, "Expected exclusion contour, limit +1 sigma"),
}


def report_scan(scan: Scan, narrow: bool) -> Report:
    columns, marks = scan.columns, FlagMarks(scan.columns["flags"], narrow)
    shown = [f for f in _HEADINGS if f in columns and not np.isnan(columns[f]).all()]
    quantity, strengths = scan.quantity, scan.strengths
    idle = ["lower_error", *(f for f in _IDLE_AT_ZERO if not (strengths[f] > 0).any())]
    shown = [field for field in shown if field not in map(quantity.field, idle)]
    shown = [field for field in shown if not (narrow and field in _FOLDED)]

    def text(field: str, i: int) -> str:
        if narrow and field == "expected":
            return banded(columns, i)
        return cell("observed" if field == "interval_events" else field, columns[field][i])

    rows = [
        [point_name(scan.points[i]), *(text(field, i) for field in shown), *marks.cells(i)]
        for i in shown_rows(len(scan))
    ]
    rows, notes = with_gap(rows, len(scan), "points")
    notes += as_sentences(scan.conditions)
    notes += on_quantity(quantity)
    if quantity.is_strength or "cross_section" in columns:
        notes += _exclusion(scan, "upper", "observed") + _exclusion(scan, "expected", "expected")
    for theory, word in ((-1, "lower"), (1, "higher")) if scan.has_theory_band else ():
        notes += _exclusion(scan, "upper", f"observed, if the theory is 1 sigma {word}", theory)
    if not np.isnan(p := scan.global_p_value):
        error, z = scan.global_p_value_error, scan.global_significance
        notes.append(f"Global p-value: {p:.2g} +- {error:.1g} (z = {z:.2f}).")
    notes += [f"Point {point_name(point)} failed: {why}" for point, why in scan.failures.items()]
    legend = [EXPECTED.replace("upper", quantity.limit)] * ("expected" in shown)
    legend += ["The limit is set by an interval with so many events."] * ("interval_low" in shown)
    legend += ["'+-' is the error from sampling."] * (f"{quantity.limit}_error" in shown)
    if "cross_section" in shown:
        unit = f" in {scan.unit}" if scan.unit else ""
        legend.append(f"The columns from 'theory' on are cross sections{unit}.")
    notes += [" ".join(legend), *on_open_limits(strengths), *scan.assumptions, *marks.notes()]
    header = ["point", *map(_HEADINGS.__getitem__, shown), *marks.header]
    return Report(scan.title, [Table(header, rows, {0, len(shown) + 1})], notes)


def _exclusion(scan: Scan, field: str, word: str, theory: int = 0) -> list[str]:
    strengths = scan.over_theory(field, theory)
    if field == "upper" and not has_data(scan.columns).any():
        return []
    if scan.options.is_yellin and np.isnan(strengths).all():  # there is no background
        return []
    if len(scan.coordinates) != 1:
        names = [point_name(p) for p, mu in zip(scan.points, strengths, strict=True) if mu < 1]
        listed = f": {', '.join(names)}" if 0 < len(names) <= _MOST_NAMED else ""
        return [f"Excluded, {word}: {len(names)} of {len(scan)} points{listed}."]
    (x,), ranges = scan.coordinates, scan.excluded(field, theory=theory)

    def end(value: float) -> str:
        edge = " (the edge of the scan)" * (value in (x[0], x[-1]))
        return (point_name(value) if value in x else number(value)) + edge

    spans = [end(low) if low == high else f"{end(low)} to {end(high)}" for low, high in ranges]
    return [f"Excluded, {word}: {', and '.join(spans) or 'nothing'}."]


def contour_sheets(scan: Scan) -> list[Sheet]:
    sheets = [
        contour_sheet(name, title, scan.axis_titles, scan.contours(field, theory=theory))
        for name, (field, theory, title) in _CONTOURS.items()
        if scan.has_theory_band or not theory
    ]
    return [sheet for sheet in sheets if sheet.size]


def report_parts(scan: Scan) -> Report:
    """For a parameter that is no strength."""
    marks, rows = FlagMarks(scan.columns["flags"], False), []
    for i in shown_rows(len(scan)):
        parts = scan.parts.get(scan.points[i])
        spans = [
            parts.in_words(kind) if parts else "-" for kind in ("intervals", "expected_intervals")
        ]
        numbers = [cell(field, scan.columns[field][i]) for field in ("best", "significance")]
        rows.append([point_name(scan.points[i]), *spans, *numbers, *marks.cells(i)])
    rows, notes = with_gap(rows, len(scan), "points")
    notes += [f"Point {point_name(point)} failed: {why}" for point, why in scan.failures.items()]
    table = Table(
        ["point", "interval", "expected", "best fit", "z", *marks.header], rows, {0, 1, 2, 5}
    )
    return Report(
        scan.title,
        [table],
        [*as_sentences(scan.conditions), *notes, *scan.assumptions, *marks.notes()],
    )
