"""A LaTeX `tabular` that needs no packages."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..formatting import decimals
from ..results.flags import Flag
from ..results.report import OPEN_LIMIT, FlagMarks
from ..results.result import Result
from ..results.scan import Scan
from .choices import Choices
from .publication import Quantity, quantities
from .rows import rows_of

_SPECIAL = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "-": "-{}",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{RIGHTWARDS ARROW}": r"$\to$",
    "\N{SCRIPT SMALL L}": r"$\ell$",
    "\N{MINUS SIGN}": "$-$",
    "\N{EN DASH}": "--",
    "\N{LATIN SMALL LETTER SHARP S}": r"\ss{}",
    "\N{LATIN SMALL LETTER O WITH STROKE}": r"\o{}",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi . pi rho"
_GREEK += " varsigma sigma tau upsilon phi chi psi omega"
for _offset, _name in enumerate(_GREEK.split()):
    _SPECIAL[chr(0x3B1 + _offset)] = "$o$" if _name == "." else f"$\\{_name}$"
    if _name in "gamma delta theta lambda xi pi sigma upsilon phi psi omega".split():
        _SPECIAL[chr(0x391 + _offset)] = f"$\\{_name.capitalize()}$"
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))

_NOTE_WIDTH = 80
_ROOMY = 6  # columns; more are set closer


def _character(c: str) -> str:
    if c in _SPECIAL:
        return _SPECIAL[c]
    if " " <= c <= "~":
        return c
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(c):04X})"  # LaTeX's default fonts have no such letter


def _text(text: str) -> str:
    """The braces keep a leading [ or * from being read as an argument of the line break."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return f"{{{escaped}}}" if escaped.lstrip().startswith(("[", "*")) else escaped


def _cell(quantity: Quantity, row: Mapping[str, float]) -> str:
    rounded = quantity.of(row)
    if rounded is None:
        return r"$\infty$" if quantity.is_limit and row[quantity.field] == math.inf else "--"
    value, places, errors = rounded
    largest = max([abs(value), *filter(math.isfinite, errors[0] if errors else ())])
    power = -decimals(largest, 1) if largest else 0
    power = power if power < -3 or (power > 5 and places < 0) else 0

    def digits(number: float) -> str:
        if number == math.inf:
            return r"\infty"
        return f"{number / 10.0**power:.{max(places + power, 0)}f}"

    text = digits(value)
    if quantity.field == "background" and errors:
        text += rf" \pm {digits(errors[0][0])}"
        text = f"({text})" if power else text
    elif quantity.field == "background":
        text += r" \pm 0"
    elif errors and any(errors[0]):
        text += f"^{{+{digits(errors[0][0])}}}_{{-{digits(errors[0][1])}}}"
    return f"${text}" + (rf" \times 10^{{{power}}}$" if power else "$")


def write_latex(result: Result, path: Path, choices: Choices) -> None:
    """Flags become footnote letters, which keeps the table narrow enough for a page."""
    columns = [quantity for quantity in quantities(result) if quantity.heading]
    letters = FlagMarks(result.columns["flags"], True).letters
    names = list(result.name_fields)
    if "bin" in names and all(row_name[1] == "0" for row_name in result.row_names()):
        names.remove("bin")

    headings = [name.capitalize() for name in names]
    if isinstance(result, Scan) and result.titles:
        headings = [", ".join(_label(title, choices.labels) for title in result.titles)]

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + " \\\\\n"

    def body(row_name: tuple[str, ...], row: Mapping[str, float]) -> str:
        texts = [_label(name, choices.labels) for name in row_name[: len(names)]]
        cells = texts + [_cell(quantity, row) for quantity in columns]
        if marks := [letters[flag] for flag in Flag(int(row["flags"]))]:
            cells[max(len(texts) - 1, 0)] += "{}$^{" + ",".join(marks) + "}$"
        return line(cells)

    notes = [r"Exp.: the median upper limit without a signal, with its $1\sigma$ band."]
    if any(quantity.field.startswith("strength") for quantity in columns):
        notes.append(r"$\mu$: the limit over the nominal signal.")
    if units := [q.units for q in columns if q.field == "cross_section" and q.units]:
        notes.append(rf"$\sigma$: cross sections in {_text(units[0])}.")
    if any(np.isinf(result.columns[field]).any() for field in ("upper", "expected_plus1")):
        notes.append(rf"$\infty$: {OPEN_LIMIT}.")
    for flag, letter in letters.items():
        first, *rest = map(_text, textwrap.wrap(flag.explanations()[0], _NOTE_WIDTH))
        notes += [f"$^{letter}$ {first}", *rest]
    title = result.title.replace(result.options.describe(), result.options.caption)
    kinds = "l" * len(names) + "c" * len(columns)
    layout = (r"@{\enspace}" if len(kinds) > _ROOMY else "").join(kinds)
    with path.open("w", encoding="utf-8") as stream:
        # The outer table holds the title and the notes, which would otherwise stretch a column.
        stream.write("\\begin{tabular}{@{}l@{}}\n" + line([_text(title)]))
        stream.write(
            "\\renewcommand{\\arraystretch}{1.3}%\n\\begin{tabular}{" + layout + "}\n\\hline\n"
        )
        stream.write(line([*headings, *(q.heading for q in columns)]) + "\\hline\n")
        stream.writelines(body(*row) for row in rows_of(result))
        stream.write("\\hline\n\\end{tabular} \\\\\n")
        stream.writelines(line([rf"\footnotesize {note}"]) for note in notes)
        stream.write("\\end{tabular}\n")


def _label(name: str, labels: Mapping[str, str]) -> str:
    return f"{{{labels[name]}}}" if name in labels else _text(name)
