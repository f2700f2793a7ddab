"""A LaTeX `tabular` that needs no packages."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path

from ..search.report import heading, report
from ..search.result import Limits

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
    if _name in "gamma delta theta lambda xi pi sigma upsilon phi psi omega".split():  # noqa: SIM905
        _SPECIAL[chr(0x391 + _offset)] = f"$\\{_name.capitalize()}$"
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))

_HEADINGS = {
    "expected_minus1": r"$-1\sigma$",
    "expected_plus1": r"$+1\sigma$",
    "p_value": "$p$",
    "significance": "$Z$",
}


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


def _number(cell: str) -> str:
    if cell == "-":
        return "--"
    cell = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", cell)
    return "$" + cell.replace("inf", r"\infty") + "$"


def write_latex(result: Limits, path: Path) -> None:
    title, fields, rows, notes = report(result)
    is_text = [field in ("channel", "bin", "flags") for field in fields]

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def across(text: str) -> str:
        return line([rf"\multicolumn{{{len(fields)}}}{{l}}{{{text}}}"])

    lines = [
        r"\begin{tabular}{" + "".join("l" if text else "r" for text in is_text) + "}",
        across(_text(title)),
        r"\hline",
        line([_HEADINGS.get(field) or _text(heading(field)) for field in fields]),
        r"\hline",
        *(
            line([_text(c) if text else _number(c) for c, text in zip(row, is_text, strict=True)])
            for row in rows
        ),
        r"\hline",
        *(across(r"\footnotesize " + _text(note)) for note in notes),
        r"\end{tabular}",
    ]
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
