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
from ..results.printouts.report import as_sentences
from ..results.result import Result
from ..results.sheets.sheet import Column, Error, Figure, Latex, Name, Sheet
from .choices import Choices
from .latex_text import escaped, with_mathematics

_TITLE_WIDTH = 68  # characters that fit across an article's 345 points
_NOTE_WIDTH = 80  # the same in a note
_HEADING_WIDTH = 12  # characters in a line of a heading
_SMALLEST_PLAIN = -3  # powers of ten that are written out
_LARGEST_PLAIN = 5  # powers of ten that are written out
# A table is set in the first of these styles in which it fits the line: the size, the points that a
# digit takes, and half the gap between columns. If it fits in none, its columns are split.
_STYLES = (
    ("normalsize", 5.0, 6),
    ("small", 4.65, 5),
    ("footnotesize", 4.3, 4),
    ("scriptsize", 4.0, 4),
)
_LINE_POINTS = 345
_CAPITAL = 1.45  # the width of a capital letter, in digits


class _Tabular(NamedTuple):
    """Its first columns are `names`. `rows` makes them anew, since they may be very many."""

    headings: Sequence[str]
    names: int
    rows: Callable[[], Iterable[Sequence[str]]]


def _number(figure: Figure | None) -> str:
    """Only the first error is shown. A value of NaN leaves that error alone."""
    if figure is None or figure.places is None:
        return "--"
    if math.isinf(figure.value):
        return r"$\infty$" if figure.value > 0 else r"$-\infty$"
    value, places = 0.0 if math.isnan(figure.value) else figure.value, figure.places
    plus, minus, _, form = figure.errors[0] if figure.errors else Error(0.0, 0.0, "", "band")
    is_symmetric = form == "symmetric" or (form == "sides" and plus == minus)
    largest = max([abs(value), *filter(math.isfinite, (plus, minus))])
    largest = abs(value) if value and not is_symmetric else largest
    power = -decimals(largest, 1) if largest else 0
    power = power if power < _SMALLEST_PLAIN or (power > _LARGEST_PLAIN and places < 0) else 0

    def digits(number: float) -> str:
        if number == math.inf:
            return r"\infty"
        return f"{round(number, places) / 10.0**power:.{max(places + power, 0)}f}"

    text = "{}" if math.isnan(figure.value) else digits(value)
    if is_symmetric:
        text += rf" \pm {digits(plus) if plus or form == 'sides' else 0}"
        text = f"({text})" if power else text
    elif plus or minus:
        text += f"^{{+{digits(plus)}}}_{{-{digits(minus)}}}"
    return f"${text}" + (rf" \times 10^{{{power}}}$" if power else "$")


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


def _joined(parts: Sequence[str], labels: Mapping[str, str]) -> str:
    def text(part: str) -> str:
        if isinstance(part, Latex):
            return part
        return (_label if isinstance(part, Name) else _title)(part, labels)

    return "".join(map(text, parts))


def _of_sheet(sheet: Sheet, labels: Mapping[str, str]) -> _Tabular:
    every = [*sheet.keys, *sheet.values]

    def cell(column: Column, row: int) -> str:
        if isinstance(value := column.values[row], str):
            return (_title if column.has_titles else _label)(value, labels)
        return _number(column.figure(row))

    def rows() -> Iterator[list[str]]:
        for row in range(sheet.size):
            cells = [cell(column, row) for column in every]
            if sheet.marks and (marks := sheet.marks(row)):
                cells[max(len(sheet.keys) - 1, 0)] += f"{{}}$^{{{marks}}}$"
            yield cells

    headings = [_joined(c.heading, labels) or _heading(c.title, labels) for c in every]
    return _Tabular(headings, len(sheet.keys), rows)


def _wrapped(text: str, width: int) -> list[str]:
    """A title with a formula stays in one piece."""
    if with_mathematics(text) != escaped(text):
        return [with_mathematics(text)]
    return list(map(escaped, textwrap.wrap(text, width)))


def write_latex(result: Result, path: Path, choices: Choices) -> None:
    labels, sheets = choices.labels, result.sheets_for_paper()
    tabulars = [_of_sheet(sheet, labels) for sheet in sheets]
    notes = [_joined(note, labels) for sheet in sheets for note in sheet.notes]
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
