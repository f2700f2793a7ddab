"""A LaTeX `tabular` that needs no packages."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from ..results.limits import Limits
from ..results.report import report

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

# Each column's heading, and its cell in terms of the report's. Related fields share a column.
_COLUMNS = (
    ("Obs.", "<observed>"),
    ("Background", r"<background> \pm <background_error>"),
    ("Eff.~error", "<efficiency_error>"),
    ("Interval", "[<lower>, <upper>]"),
    ("Expected", r"<expected>\;{\scriptstyle [<expected_minus1>,\,<expected_plus1>]}"),
    ("Strength $<$ (exp.)", r"<strength_upper>\;(<strength_expected>)"),
    ("$p$", "<p_value>"),
    ("$Z$", "<significance>"),
)
_FIELD = re.compile(r"<(\w+)>")
_NOTE_WIDTH = 90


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


def _cell(template: str, row: Mapping[str, str]) -> str:
    def number(match: re.Match[str]) -> str:
        cell = row.get(match[1], "-")
        if cell == "-":
            return r"\mbox{--}"
        return re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", cell).replace("inf", r"\infty")

    if all(row.get(field, "-") == "-" for field in _FIELD.findall(template)):
        return "--"
    return f"${_FIELD.sub(number, template)}$"


def write_latex(result: Limits, path: Path) -> None:
    """Flags become footnote letters, which keeps the table narrow enough for a page."""
    title, fields, cells, notes = report(result)
    rows = [dict(zip(fields, row, strict=True)) for row in cells]
    letters = {note.partition(":")[0]: chr(ord("a") + i) for i, note in enumerate(notes)}
    names = ["channel"] if all(row["bin"] == "0" for row in rows) else ["channel", "bin"]
    columns = [column for column in _COLUMNS if set(_FIELD.findall(column[1])) & set(fields)]

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def body(row: Mapping[str, str]) -> str:
        texts = [_text(row[name]) for name in names]
        if row.get("flags"):
            texts[-1] += "$^{" + ",".join(letters[w] for w in row["flags"].split(", ")) + "}$"
        return line(texts + [_cell(template, row) for _, template in columns])

    def across(text: str) -> str:
        return line([rf"\multicolumn{{{len(names) + len(columns)}}}{{l}}{{{text}}}"])

    footnotes = [r"Expected: the median upper limit without a signal, and its $1\sigma$ range."]
    for letter, note in zip(letters.values(), notes, strict=True):
        first, *rest = map(_text, textwrap.wrap(note, _NOTE_WIDTH))
        footnotes += [f"$^{letter}$ {first}", *rest]
    lines = [
        r"\begin{tabular}{" + r"@{\enspace}".join("l" * len(names) + "c" * len(columns)) + "}",
        across(_text(title)),
        r"\hline",
        line([name.capitalize() for name in names] + [heading for heading, _ in columns]),
        r"\hline",
        *map(body, rows),
        r"\hline",
        *(across(rf"\footnotesize {note}") for note in footnotes),
        r"\end{tabular}",
    ]
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
