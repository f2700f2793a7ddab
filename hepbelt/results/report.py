"""A result as a table for people: which columns it has, and the notes beneath it."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..formatting import number, text_table
from ..histograms.axes import bin_names
from .flags import Flag

if TYPE_CHECKING:
    from .limits import Limits

_MOST_ROWS = 2000


class Report(NamedTuple):
    """`fields` names the result's field in each column. Text columns come first and last."""

    title: str
    fields: list[str]
    rows: list[list[str]]
    notes: list[str]


def row_names(result: Limits) -> list[tuple[str, str]]:
    """The channel and the bin of every row."""
    return [(channel, name) for channel, axes in result.axes.items() for name in bin_names(axes)]


def report(result: Limits, indices: Sequence[int] | None = None) -> Report:
    """The table, without the columns that say nothing."""
    columns = result.columns
    shown = [
        field for field in _HEADINGS if field in columns and not np.isnan(columns[field]).all()
    ]
    if not columns["efficiency_error"].any():
        shown.remove("efficiency_error")
    flags = Flag(int(np.bitwise_or.reduce(columns["flags"])))
    names = row_names(result)
    rows = [
        [*names[i], *(_cell(field, columns[field][i]) for field in shown)]
        + ([Flag(int(columns["flags"][i])).words] if flags else [])
        for i in (range(len(names)) if indices is None else indices)
    ]
    title = f"Limits on the signal in events ({result.options.describe()})"
    fields = ["channel", "bin", *shown, *(["flags"] if flags else [])]
    return Report(title, fields, rows, flags.explanations())


_HEADINGS = {
    "observed": "observed",
    "background": "background",
    "background_error": "error",
    "sideband": "sideband",
    "transfer_factor": "factor",
    "efficiency_error": "eff. error",
    "lower": "lower",
    "upper": "upper",
    "expected": "expected",
    "expected_minus1": "-1 sigma",
    "expected_plus1": "+1 sigma",
    "signal": "signal",
    "strength_upper": "strength <",
    "strength_expected": "expected <",
    "p_value": "p-value",
    "significance": "z",
}


def _cell(field: str, value: float) -> str:
    formats = {"observed": ".0f", "significance": ".2f", "p_value": ".2g", "efficiency_error": "g"}
    formats |= {"sideband": ".0f", "transfer_factor": ".4g"}
    if field in formats and not np.isnan(value):
        return format(value, formats[field])
    return number(value)


def _render(result: Limits, as_markup: bool) -> tuple[str, str, list[str]]:
    size = sum(result.sizes)
    cut = size > _MOST_ROWS
    title, fields, rows, notes = report(
        result, [*range(25), *range(size - 25, size)] if cut else None
    )
    if cut:
        rows.insert(25, ["..."] * len(fields))
        notes = [f"50 of {size} bins are shown; write a file to get them all", *notes]
    text = [i for i, field in enumerate(fields) if field in ("channel", "bin", "flags")]
    table = text_table(
        [_HEADINGS.get(f, f) for f in fields], rows, text_columns=text, html=as_markup
    )
    return title, table, notes


def as_text(result: Limits) -> str:
    title, table, notes = _render(result, False)
    return "\n\n".join(filter(None, [title, table, "\n".join(notes)]))


def as_html(result: Limits) -> str:
    title, table, notes = _render(result, True)
    paragraphs = [f"<p>{html.escape(line)}</p>" for line in (title, *notes)]
    return "\n".join([paragraphs[0], table, *paragraphs[1:]])
