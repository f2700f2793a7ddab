"""A LaTeX `tabular` that needs no packages, and fits the width of a page."""

from __future__ import annotations

import functools
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..formatting import decimals
from ..results.flags import Flag
from ..results.limits import Limits
from ..results.report import OPEN_LIMIT, FlagMarks, as_sentences
from ..results.result import Result
from ..results.scan import Scan
from ..results.sheets import Column, Sheet, SheetResult
from .choices import Choices
from .latex_text import escaped, with_mathematics
from .publication import Quantity, Rounded, places_for, quantities
from .rows import rows_of

# The text of an article is 345 points wide, which holds so many characters of a title or note.
_TITLE_WIDTH, _NOTE_WIDTH = 68, 80
_HEADING_WIDTH = 12  # characters in a line of a heading
_SMALLEST_PLAIN, _LARGEST_PLAIN = -3, 5  # powers of ten that are written out
# A table is set in the first of these styles in which it fits the line: the size, the points that a
# digit takes, and half the gap between columns. If it fits in none, its columns are split.
_STYLES = (
    ("normalsize", 5.0, 6),
    ("small", 4.65, 5),
    ("footnotesize", 4.3, 4),
    ("scriptsize", 4.0, 4),
)
_LINE_POINTS, _CAPITAL = 345, 1.45  # the width of a capital letter is in digits


class _Tabular(NamedTuple):
    """Its first columns are `names`. `rows` makes them anew, since they may be very many."""

    headings: Sequence[str]
    names: int
    rows: Callable[[], Iterable[Sequence[str]]]


def _number(rounded: Rounded, *, is_symmetric: bool) -> str:
    value, places, errors = rounded
    largest = max([abs(value), *filter(math.isfinite, errors[0] if errors else ())])
    largest = abs(value) if value and not is_symmetric else largest
    power = -decimals(largest, 1) if largest else 0
    power = power if power < _SMALLEST_PLAIN or (power > _LARGEST_PLAIN and places < 0) else 0

    def digits(number: float) -> str:
        if number == math.inf:
            return r"\infty"
        return f"{round(number, places) / 10.0**power:.{max(places + power, 0)}f}"

    text = digits(value)
    if is_symmetric:
        text += rf" \pm {digits(errors[0][0]) if errors else 0}"
        text = f"({text})" if power else text
    elif errors and any(errors[0]):
        text += f"^{{+{digits(errors[0][0])}}}_{{-{digits(errors[0][1])}}}"
    return f"${text}" + (rf" \times 10^{{{power}}}$" if power else "$")


def _cell(quantity: Quantity, row: Mapping[str, float]) -> str:
    if (rounded := quantity.of(row)) is None:
        return (
            r"$\infty$"
            if quantity.field != "significance" and row[quantity.field] == math.inf
            else "--"
        )
    is_even = quantity.field == "cross_section" and len({*(rounded.errors or [()])[0]}) == 1
    return _number(rounded, is_symmetric=is_even or quantity.field == "background")


@functools.lru_cache(maxsize=4096)
def _width(cell: str) -> float:
    """Return roughly how many digits wide a cell is."""
    if stacked := re.fullmatch(r"\\shortstack\{\\strut (.*)\}", cell):
        return max(map(_width, stacked[1].split(r"\\")))
    text = re.sub(r"\\(?:pm|times)", "xxxx", cell).replace("-", "xx" if "$" in cell else "-")
    text = re.sub(r"\\math\w+|_\{xx[^}]*\}", "", text).replace("^{+", "x")
    text = re.sub(r"\\[A-Za-z]+", "x", text).replace(r"\_", "x")
    text = re.sub(r"[${}^_\\]", "", text)
    narrow = sum(map(text.count, " .,[]()il"))
    return len(text) + (_CAPITAL - 1) * sum(map(str.isupper, text)) - 0.4 * narrow


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + " \\\\\n"


def _style_for(widths: Sequence[float]) -> tuple[str, float, int] | None:
    def fits(digit: float, gap: int) -> bool:
        return sum(widths) * digit + 2 * gap * (len(widths) - 1) <= _LINE_POINTS

    return next((style for style in _STYLES if fits(*style[1:])), None)


def _lines(tabular: _Tabular) -> Iterator[str]:
    widths = list(map(_width, tabular.headings))
    for row in tabular.rows():
        widths = [max(old, _width(cell)) for old, cell in zip(widths, row, strict=True)]
    names, parts = list(range(tabular.names)), 1
    values = range(tabular.names, len(widths))
    while True:
        groups = [[*names, *group] for group in np.array_split(values, parts)]
        styles = [_style_for([widths[k] for k in group]) for group in groups]
        if all(styles) or parts == len(values):
            break
        parts += 1
    size, _, gap = min((style or _STYLES[-1] for style in styles), key=lambda style: style[1])
    for number, group in enumerate(groups):
        layout = "l" * len(names) + "c" * (len(group) - len(names))
        yield _line([""]) * (number > 0)
        yield rf"\{size}\setlength{{\tabcolsep}}{{{gap}pt}}\renewcommand{{\arraystretch}}{{1.3}}%"
        yield "\n\\begin{tabular}{@{}" + layout + "@{}}\n\\hline\n"
        yield _line(tabular.headings[k] for k in group) + "\\hline\n"
        yield from (_line(row[k] for k in group) for row in tabular.rows())
        yield "\\hline\n\\end{tabular} \\\\\n"


def _label(name: str, labels: Mapping[str, str]) -> str:
    return f"{{{labels[name]}}}" if name in labels else escaped(name)


def _title(title: str, labels: Mapping[str, str]) -> str:
    return f"{{{labels[title]}}}" if title in labels else with_mathematics(title)


def _heading(title: str, labels: Mapping[str, str]) -> str:
    """A long one without a formula takes several lines."""
    if title in labels or with_mathematics(title) != escaped(title) or len(title) <= _HEADING_WIDTH:
        return _title(title, labels)
    lines = textwrap.wrap(title, _HEADING_WIDTH, break_long_words=False)
    return r"\shortstack{\strut " + r"\\".join(map(escaped, lines)) + "}"


def _name_headings(result: Result, labels: Mapping[str, str]) -> list[str]:
    if isinstance(result, Scan) and result.titles:
        return [", ".join(_title(title, labels) for title in result.titles)]
    if not isinstance(result, Limits):
        return [name.capitalize() for name in result.name_fields]
    if all(names[1] == "0" for names in result.row_names()):
        return ["Channel"]
    shared = _shared_bin_title(result)
    return ["Channel", _heading(shared, labels) if shared else "Bin"]


def _bin_titles(result: Limits) -> dict[str, str]:
    """Return what the bins of each channel are in, for those whose axes say so."""
    titles = {
        name: " \N{MULTIPLICATION SIGN} ".join(axis.title or axis.name for axis in axes)
        for name, axes in result.axes.items()
        if not any(axis.is_numbered or not (axis.title or axis.name) for axis in axes)
    }
    return titles


def _shared_bin_title(result: Limits) -> str:
    titles = _bin_titles(result)
    is_shared = len(titles) == len(result.axes) and len(set(titles.values())) == 1
    return next(iter(titles.values())) if is_shared else ""


def _of_limits(result: Result, labels: Mapping[str, str]) -> _Tabular:
    """Flags become footnote letters, which keeps the table narrow."""
    columns = [quantity for quantity in quantities(result) if quantity.heading]
    letters = FlagMarks(result.columns["flags"], True).letters
    names = _name_headings(result, labels)

    def rows() -> Iterator[list[str]]:
        for row_name, row in rows_of(result):
            texts = [_label(name, labels) for name in row_name[: len(names)]]
            cells = texts + [_cell(quantity, row) for quantity in columns]
            if marks := [letters[flag] for flag in Flag(int(row["flags"]))]:
                cells[max(len(texts) - 1, 0)] += "{}$^{" + ",".join(marks) + "}$"
            yield cells

    headings = [*names, *(quantity.heading for quantity in columns)]
    return _Tabular(headings, len(names), rows)


def _cells(column: Column, labels: Mapping[str, str]) -> Iterator[str]:
    errors = np.zeros(len(column.values)) if column.errors is None else column.errors
    sides = next(iter(column.sides.values()), None)
    for k, (value, places) in enumerate(zip(column.values, column.places_by_row(), strict=True)):
        if isinstance(value, str):
            yield (_title if column.has_titles else _label)(value, labels)
        elif sides is not None and places is not None:
            down, up = (round(size, places) for size in sides[k].tolist())
            shown = 0.0 if math.isnan(value) else round(value, places) + 0.0
            text = _number(Rounded(shown, places, ((up, down),)), is_symmetric=up == down)
            yield re.sub(r"^(\$\(?)[\d.]+", r"\1{}", text) if math.isnan(value) else text
        elif math.isfinite(value):
            pairs = ((errors[k], errors[k]),) if 0.0 < errors[k] < math.inf else ()
            places = places_for(value, errors[k]) if places is None else places
            yield _number(
                Rounded(round(value, places) + 0.0, places, pairs), is_symmetric=bool(pairs)
            )
        else:
            yield "--"


def _of_sheet(sheet: Sheet, labels: Mapping[str, str]) -> _Tabular:
    every = [*sheet.keys, *sheet.values]
    cells = [list(_cells(column, labels)) for column in every]
    headings, rows = (
        [_heading(column.title, labels) for column in every],
        list(zip(*cells, strict=True)),
    )
    return _Tabular(headings, len(sheet.keys), lambda: rows)


def _wrapped(text: str, width: int) -> list[str]:
    """A title with a formula stays in one piece."""
    if with_mathematics(text) != escaped(text):
        return [with_mathematics(text)]
    return list(map(escaped, textwrap.wrap(text, width)))


def _notes(result: Result, labels: Mapping[str, str]) -> list[str]:
    """They state facts, and leave out the advice that a printout gives."""
    shown = quantities(result)
    side = result.quantity.limit
    notes = [rf"Exp.: the median {side} limit without a signal, with its $1\sigma$ band."]
    if isinstance(result, Limits) and not _shared_bin_title(result):
        for name, title in _bin_titles(result).items():
            notes.append(f"{_label(name, labels)}: bins of {_title(title, labels)}.")
    if any(quantity.field.startswith("strength") for quantity in shown):
        notes.append(r"$\mu$: the limit over the nominal signal.")
    if units := [q.units for q in shown if q.field == "cross_section" and q.units]:
        notes.append(rf"$\sigma$: cross sections in {with_mathematics(units[0])}.")
    if any(np.isinf(result.strengths[field]).any() for field in ("upper", "expected_plus1")):
        notes.append(rf"$\infty$: {OPEN_LIMIT}.")
    for flag, letter in FlagMarks(result.columns["flags"], True).letters.items():
        first, *rest = _wrapped(flag.fact, _NOTE_WIDTH)
        notes += [f"$^{letter}$ {first}", *rest]
    return notes


def write_latex(result: Result, path: Path, choices: Choices) -> None:
    labels, notes = choices.labels, list[str]()
    if isinstance(result, SheetResult):
        tabulars = [_of_sheet(sheet, labels) for sheet in result.sheets_for_paper()]
    else:
        tabulars, notes = [_of_limits(result, labels)], _notes(result, labels)
    for sentence in as_sentences(result.conditions):
        notes += map(escaped, textwrap.wrap(sentence, _NOTE_WIDTH))
    title = result.title.replace(result.options.describe(), result.options.caption)
    with path.open("w", encoding="utf-8") as stream:
        # The outer table holds the title and the notes, which would otherwise stretch a column.
        stream.write("\\begin{tabular}{@{}l@{}}\n")
        stream.writelines(_line([line]) for line in _wrapped(title, _TITLE_WIDTH))
        for number, tabular in enumerate(tabulars):
            stream.write(_line([""]) * (number > 0))
            stream.writelines(_lines(tabular))
        stream.writelines(_line([rf"\footnotesize {note}"]) for note in notes)
        stream.write("\\end{tabular}\n")
