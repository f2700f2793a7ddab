"""The cells of the tabulars in a LaTeX file. No macro is expanded."""

from __future__ import annotations

import re
from pathlib import Path

from ....messages import inform
from ..cells import is_numeric

_ENVIRONMENT = r"(?:tabular[x*y]?|longtable|array)"
# A tabular that holds no other. Those within a cell of another one only break a line.
_TABULAR = re.compile(
    rf"\\begin\s*\{{({_ENVIRONMENT})\}}((?:(?!\\begin\s*\{{{_ENVIRONMENT}\}}).)*?)"
    rf"\\end\s*\{{{_ENVIRONMENT}\}}",
    re.DOTALL,
)
_RULES = re.compile(
    r"\\(?:hline|(?:top|mid|bottom)rule|addlinespace|end(?:first)?head|end(?:last)?foot"
    r"|(?:small|med|big)skip|centering|bfseries|itshape|boldmath|bf|it|small|footnotesize"
    r"|[A-Za-z]*[Ss]trut[A-Za-z]*)"
    r"(?![a-zA-Z])(?:\[[^\]]*\])?|(?<=\\cmidrule)\([lr]*\)"
)
# Commands, with how many of their arguments are dropped. What follows those is kept.
_DROPPED = {
    **dict.fromkeys("cline cmidrule noalign phantom hphantom vphantom hspace vspace".split(), 1),
    **dict.fromkeys(
        "label caption rowcolor cellcolor color textcolor footnote tnote cite".split(), 1
    ),
    "rule": 2,
}
_UNWRAPPED = "textbf textit textrm textsf texttt emph mathbf bm mbox num makecell shortstack"
_COMMAND = re.compile(rf"\\({'|'.join([*_DROPPED, *_UNWRAPPED.split()])})(?![a-zA-Z])\*?")
_PLUS_MINUS = re.compile(r"[$\s{}]*(?:\\pm|±)[$\s{}]*")
_MOST_SPANNED = 1000
_SWITCHED_OFF = re.compile(
    r"\\iffalse\b.*?(?:\\else\b(.*?))?\\fi\b|\\begin\s*\{comment\}.*?\\end\s*\{comment\}", re.DOTALL
)
_STACKED_ERRORS = re.compile(r"\\substack\s*\{\s*([-+][^{}]*?)\s*\\\\\s*([-+][^{}]*?)\s*\}")
# A rule from some package: a macro that is called like one, or that has a line to itself.
_OTHER_RULE = re.compile(
    r"\\(?!tabularnewline|newline|underline|overline|rule\b)[A-Za-z]*(?:rule|line)(?![A-Za-z])"
    r"(?:\[[^\]]*\]|\([lr]*\)|\{[^{}]*\})*"
    r"|^[ \t]*\\(?!end|begin|tabularnewline)[A-Za-z]+[ \t]*$(?!\s*&)",
    re.MULTILINE,
)


def read_tabulars(path: Path, text: str) -> dict[str, list[list[str]]]:
    """Return the rows of each tabular, by its number from 1."""
    if "\\begin" not in text and path.suffix.lower() != ".tex":
        return {}
    text = re.sub(r"(\\.)|%.*", lambda match: match[1] or "", text)
    text = _without_rules(path, _SWITCHED_OFF.sub(lambda match: match[1] or "", text))
    text = _STACKED_ERRORS.sub(r"^{\1}_{\2}", text)
    bodies: list[tuple[str, str]] = []

    def take(match: re.Match[str]) -> str:
        arguments, body = _arguments(match[2], 1 + (match[1][-1] in "x*y"))
        if "&" not in body:
            return body.replace("\\\\", " ")
        bodies.append((arguments[-1], body))
        return ""

    while (shorter := _TABULAR.sub(take, text)) != text:
        text = shorter
    if not bodies and path.suffix.lower() == ".tex":
        if "&" not in text or "\\begin" in text:
            raise ValueError(f"{path} has no complete tabular")
        bodies = [("", text)]  # rows that another file includes
    return {str(number): _rows(*body) for number, body in enumerate(bodies, 1)}


def _without_rules(path: Path, text: str) -> str:
    if unknown := {rule.strip() for rule in _OTHER_RULE.findall(text) if not _RULES.search(rule)}:
        inform(f"{path}: passing over {' '.join(sorted(unknown))}, as rules")
    return _OTHER_RULE.sub(" ", text)


def _arguments(text: str, count: int) -> tuple[list[str], str]:
    """Return so many groups in braces from the start of the text, and what follows them."""
    arguments = []
    for _ in range(count):
        text, depth, end = re.sub(r"^\s*(?:\[[^\]]*\]\s*)*", "", text, count=1), 0, 0
        for brace in re.finditer(r"\\.|[{}]", text) if text.startswith("{") else ():
            depth += {"{": 1, "}": -1}.get(brace[0], 0)
            if depth == 0:
                end = brace.end()
                break
        arguments.append(text[1 : max(end - 1, 0)])
        text = text[end:] if end else text.removeprefix("*")
    return arguments, text


def _without_markup(text: str) -> str:
    text, place = _RULES.sub(" ", text), 0
    while match := _COMMAND.search(text, place):
        arguments, rest = _arguments(text[match.end() :], _DROPPED.get(match[1], 1))
        kept = "" if match[1] in _DROPPED else arguments[0].replace("\\\\", " ")
        text, place = text[: match.start()] + kept + rest, match.start()
    return text


def _rows(layout: str, body: str) -> list[list[str]]:
    lines = re.split(r"\\(?:\\\*?|tabularnewline)(?:\[-?[\d.]+\s*\w\w\])?", _without_markup(body))
    rows = [_cells(line) for line in lines if line.strip()]
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    for place, row in enumerate(rows):
        if match := re.match(r"\\multirow", row[0]):
            (count, _, label), _ = _arguments(row[0][match.end() :], 3)
            row[0] = label
            for below in rows[place + 1 : place + (int(count) if count.isdigit() else 0)]:
                below[0] = below[0] or label
    for column, glue in sorted(_glues(layout, rows).items(), reverse=True):
        for row in rows if column + 1 < width else ():
            left, right = row[column : column + 2]
            row[column : column + 2] = [glue.join(filter(None, [left, right]))]
    # A row with only its first cell is a subheading.
    return [list(map(_as_text, row)) if any(row[1:]) else [] for row in rows]


def _cells(line: str) -> list[str]:
    cells: list[str] = []
    for cell in map(str.strip, re.split(r"(?<!\\)&", line)):
        spanned = 1
        if match := re.match(r"\\multicolumn", cell):
            (count, _, cell), _ = _arguments(cell[match.end() :], 3)
            spanned = min(int(count), _MOST_SPANNED) if count.strip().isdigit() else 1
        if cells and (match := re.match(r"\\multirow", cell)):
            cell = _arguments(cell[match.end() :], 3)[0][2]
        cells += [cell.strip(), *[""] * (spanned - 1)]
    return cells


def _glues(layout: str, rows: list[list[str]]) -> dict[int, str]:
    """Return what joins a column to the next, where a number is spread over several.

    That is done by r@{$\\pm$}l or r@{.}l in the layout, or by a column for the sign.
    """
    glues, column = {}, -1
    while layout:
        letter, layout = layout[0], layout[1:]
        if letter == "*":
            (count, repeated), layout = _arguments(layout, 2)
            layout = repeated * (min(int(count), _MOST_SPANNED) if count.isdigit() else 1) + layout
        elif letter in "@!<>pmb":
            (between,), layout = _arguments(layout, 1)
            if letter in "@!" and ("\\pm" in between or between.strip("$") == "."):
                glues[column] = " ± " if "\\pm" in between else "."
        elif letter in "[{":
            layout = (
                _arguments(letter + layout, 1)[1] if letter == "{" else layout.partition("]")[2]
            )
        column += letter.isalpha()
    for column, cells in enumerate(zip(*rows, strict=True)):
        is_sign = [_PLUS_MINUS.fullmatch(cell) is not None for cell in cells]
        if column and any(is_sign) and not any(map(is_numeric, cells)):
            glues |= {column - 1: " ", column: " "}
    return {column: glue for column, glue in glues.items() if column >= 0}


def _as_text(cell: str) -> str:
    cell = re.sub(r"\{([.,])\}", r"\1", cell)
    cell = re.sub(r"(?<=\d)\\,(?=\d{3})", "", cell)
    cell = re.sub(r"\\([_&%#])", r"\1", cell.replace("~", " ").replace("\\ ", " "))
    if not is_numeric(cell) and "$" not in cell:  # a bare macro, as in \SRA, is spelled out
        cell = re.sub(r"\\(?!pm\b)([A-Za-z]++)(?:\{\}|(?!\s*[{\[]))", r"\1", cell)
    cell = " ".join(cell.split())
    inside, rest = _arguments(cell, 1)
    return inside[0].strip() if cell.startswith("{") and not rest else cell
