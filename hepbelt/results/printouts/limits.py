"""Limits by bin as a table for people: which columns it has, and the notes beneath it."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from ...formatting import number
from ...histograms.axes import bin_names
from .report import (
    EXPECTED,
    FlagMarks,
    Report,
    Table,
    as_sentences,
    banded,
    cell,
    shown_rows,
    with_errors,
    with_gap,
)

if TYPE_CHECKING:
    from ..limits import Limits

_HEADINGS = {
    "observed": "observed",
    "background": "background",
    "background_error": "error",
    "sideband": "sideband",
    "transfer_factor": "factor",
    "efficiency_error": "eff. error",
    "lower": "lower",
    "upper": "upper",
    "unconstrained_upper": "unconstrained",
    "expected": "expected",
    "expected_minus1": "-1 sigma",
    "expected_plus1": "+1 sigma",
    "signal": "signal",
    "strength_upper": "strength <",
    "strength_expected": "expected <",
    "p_value": "p-value",
    "significance": "z",
}
# What a narrow table folds into other columns, or can do without.
_FOLDED = "background_error expected_minus1 expected_plus1 signal strength_expected p_value".split()


def report_limits(result: Limits, narrow: bool) -> Report:
    """Without the columns that say nothing."""
    columns, size = result.columns, sum(result.sizes)
    shown = [f for f in _HEADINGS if f in columns and not np.isnan(columns[f]).all()]
    idle = ["efficiency_error"] + ["lower"] * narrow
    shown = [f for f in shown if f not in idle or np.nan_to_num(columns[f]).any()]
    shown = [field for field in shown if not (narrow and field in _FOLDED)]
    marks, indices = FlagMarks(columns["flags"], narrow), shown_rows(size)
    wanted = set(indices)
    names = list(itertools.compress(result.row_names(), (i in wanted for i in range(size))))
    named = 1 if narrow and all(row_name[1] == "0" for row_name in names) else 2

    def text(field: str, i: int) -> str:
        if narrow and field == "expected":
            return banded(columns, i)
        if narrow and field == "background" and columns["background_error"].any():
            return with_errors(columns[field][i], columns["background_error"][i])
        if narrow and field in ("lower", "upper", "strength_upper"):
            return number(columns[field][i], 3)
        return cell(field, columns[field][i])

    rows = [
        [*row_name[:named], *(text(field, i) for field in shown), *marks.cells(i)]
        for row_name, i in zip(names, indices, strict=True)
    ]
    headings = _HEADINGS | ({"observed": "obs.", "strength_upper": "mu <"} if narrow else {})
    header = [*result.name_fields[:named], *map(headings.__getitem__, shown)]
    header += marks.header
    rows, notes = with_gap(rows, size, "bins")
    notes += as_sentences(result.conditions)
    notes += _legend(shown, headings, narrow) + _best(result) + marks.notes()
    texts = {*range(named), named + len(shown)}
    return Report(result.title, [Table(header, rows, texts)], notes)


def _legend(shown: list[str], headings: dict[str, str], narrow: bool) -> list[str]:
    parts = [] if narrow else ["'error' is that of the background."]
    parts.append(EXPECTED)
    if strengths := [f"'{headings[f]}'" for f in shown if f.startswith("strength")]:
        parts.append(f"For {' and '.join(strengths)}, the limit is divided by the nominal signal.")
    return [" ".join(parts)]


def _best(result: Limits) -> list[str]:
    if np.isfinite(result.columns["strength_expected"]).sum() < 2:
        return []
    channel, index = result.best()
    fields = result[channel]
    name = np.reshape(bin_names(result.axes[channel]), fields["upper"].shape)[index]
    place = channel if fields["upper"].size == 1 else f"{channel}, bin {name}"
    expected, seen = fields["strength_expected"][index], fields["strength_upper"][index]
    observed = "" if np.isnan(seen) else f", which observes {number(seen)}"
    return [f"The best expected strength limit is {number(expected)}, in {place}{observed}."]
