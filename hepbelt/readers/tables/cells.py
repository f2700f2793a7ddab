"""Numbers as spreadsheets and people write them, with their errors: 3.3 +2.0 -1.4 (stat)."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_GROUPED = r"[1-9]\d{0,2}(?:%s\d{3})+"
_SPACES = "[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019]"


def _parse(cell: str, mark: str) -> float | None:
    """The number in `cell` if `mark` is the decimal mark. The other mark may group thousands."""
    group = f"(?:{re.escape(',' if mark == '.' else '.')}|{_SPACES})"
    number = rf"([-+]?)({_GROUPED % group}|\d*)(?:{re.escape(mark)}(\d*))?([eE][-+]?\d+)?"
    match = re.fullmatch(number, cell.replace("\N{MINUS SIGN}", "-"), re.ASCII)
    if not match or not (match[2] or match[3]):
        return None
    return float(f"{match[1]}0{re.sub('[^0-9]', '', match[2])}.{match[3] or 0}{match[4] or ''}")


class NumberFormat:
    """Works out one decimal mark for a whole table, from the cells that leave no doubt."""

    def __init__(self, cells: Iterable[str], delimiter: str, decimal: str | None) -> None:
        self._evidence: dict[str, str] = {}
        for cell in {text for whole in set(cells) for text in _numbers_in(whole)}:
            marks = [mark for mark in ".," if _parse(cell, mark) is not None]
            if len(marks) == 1:
                self._evidence[marks[0]] = min(cell, self._evidence.get(marks[0], cell))
        self._decimal = decimal
        # Semicolons come from places that write 1.234 for a thousand and more.
        self._trust_points = delimiter != ";"

    def parse(self, cell: str) -> float:
        """Raises a ValueError whose text goes on from the cell's place."""
        readings = {mark: _parse(cell, mark) for mark in self._decimal or ".,"}
        values = {value for value in readings.values() if value is not None}
        if not values:
            raise ValueError(f"{cell!r} is not a number")
        if len(values) > 1:
            marks = list(self._evidence) or (["."] if "." in cell and self._trust_points else [])
            if len(marks) != 1:
                raise ValueError(
                    f"{cell!r} could be {readings['.']:g} or {readings[',']:g}; "
                    "give the decimal mark with decimal='.' or ',' (--decimal)"
                )
            return readings[marks[0]] or 0.0
        return values.pop()

    def as_points(self, cells: Sequence[str]) -> list[str]:
        """A column of signal points, in which '1 800' is a pair unless it stands among numbers."""
        if not any(re.fullmatch(rf"[\d.,]+|\d+{_SPACES}0\d\d", cell) for cell in cells):
            return list(cells)
        grouped = re.compile(rf"{_GROUPED % _SPACES}(?:[.,]\d+)?")
        return [re.sub(_SPACES, "", cell) if grouped.fullmatch(cell) else cell for cell in cells]

    def number_or_text(self, cell: str) -> float | str:
        """For a cell that may hold a name."""
        return self.parse(cell) if re.fullmatch(r"[-+\u2212]?\d+(?:[.,]\d+)*", cell) else cell


class Error(NamedTuple):
    """One error as it is written: a size, or one for each direction. Each may end in %."""

    sizes: tuple[str, ...]  # of two, the upward one comes first
    label: str


_PLUS_MINUS = re.compile(r"\+\s*/?\s*-|\\pm|#pm")
_NUMBER = rf"[.,]?\d(?:[\d.,]|{_SPACES}(?=\d{{3}}))*(?:[eE][-+]?\d+)?"
_SIZE = rf"{_NUMBER}(?:\s*%)?"
_VALUE = re.compile(rf"[-+]?{_SIZE}")
_LABEL = r"(?:\s*(?:\(\s*([^\W\d][^()]*)\)|((?i:stat|syst?|theo?|lumi)[a-z]*\.?)))?"
_ERROR = re.compile(rf"\s*(?:±\s*({_SIZE})|([-+])\s*({_SIZE})[\s/]*(?!\2)[-+]\s*({_SIZE})){_LABEL}")


_TIMES_TEN = re.compile(
    r"\s*(?:[\u00d7\u00b7\u22c5x*]|\\times|\\cdot|#times)\s*10"
    r"(?:\s*(?:\^|\*\*)\s*[{(]?\s*([-+]?\d+)\s*[})]?|([\u207b\u207a]?[⁰¹²³⁴-⁹]+))"
)
_COMMON_POWER = re.compile(r"\((.*)\)\s*([eE][-+]?\d+)")
_LAST_DIGITS = re.compile(r"([-+]?\d+(?:[.,]\d+)?)((?:\(\d+(?:[.,]\d+)?\))+)([eE][-+]?\d+)?")


def _plain(cell: str) -> str:
    """Return it without LaTeX's markup, with one spelling of each sign and of powers of ten."""
    cell = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", cell)
    if "10" in cell:
        cell = _TIMES_TEN.sub(_as_exponent, cell)
    if re.search(r"[$^\\]", cell):
        markup = r"\\(?:text|mathrm|rm|left|right)|\\[,;! ]|[$^_{}~]"
        cell = re.sub(markup, " ", cell).replace(r"\%", "%")
    cell = _PLUS_MINUS.sub("±", cell).strip()
    return _without_brackets(cell) if "(" in cell else cell


def _as_exponent(match: re.Match[str]) -> str:
    """In 2.3 ± 0.4 x 10^-2 the power could be the error's alone, so that stays no number."""
    before = match.string[: match.start()].rstrip("$ ")
    if not before.endswith(")") and re.search(r"\d.*(?:[-+±]|pm)\s*[\d.]+\}?$", before):
        return match[0]
    raised = unicodedata.normalize("NFKC", match[2] or "").replace("\N{MINUS SIGN}", "-")
    return f"e{match[1] or raised}"


def _without_brackets(text: str) -> str:
    """Spell out (2.3 ± 0.4)e-2 and 6.4(10)."""
    if match := _COMMON_POWER.fullmatch(text):
        inside, power = match.groups()
        return re.sub(rf"(?>{_NUMBER})(?!\s*%)", lambda number: number[0] + power, inside).strip()
    if not (match := _LAST_DIGITS.fullmatch(text)):
        return text
    value, brackets, power = match.groups("")
    errors = [_in_last_digits(digits, value) for digits in re.findall(r"[\d.,]+", brackets)]
    return " ± ".join(number + power for number in (value, *errors))


def _in_last_digits(digits: str, value: str) -> str:
    """Return 1.0 for the 10 of 6.4(10). Digits with a decimal mark are the error as it stands."""
    fraction = re.search(r"([.,])(\d+)", value)
    if not fraction or not digits.isdigit():
        return digits
    mark, places = fraction[1], len(fraction[2])
    digits = digits.zfill(places + 1)
    return f"{digits[:-places]}{mark}{digits[-places:]}"


def _errors(text: str, start: int) -> list[Error] | None:
    errors = []
    while start < len(text):
        if not (match := _ERROR.match(text, start)):
            return None
        upward_first = (match[3], match[4]) if match[2] == "+" else (match[4], match[3])
        sizes = (match[1],) if match[1] else upward_first
        errors.append(Error(sizes, (match[5] or match[6] or "").strip(" .").casefold()))
        start = match.end()
    return errors


def split_value(cell: str) -> tuple[str, list[Error]]:
    """A number and the errors after it. What does not have that form comes back whole."""
    text = _plain(cell)
    value = _VALUE.match(text)
    errors = _errors(text, value.end()) if value else None
    return (cell, []) if value is None or errors is None else (value[0], errors)


def split_errors(cell: str) -> list[Error]:
    """The errors in a cell that holds nothing else. The first needs no sign."""
    text = _plain(cell)
    return _errors(text, 0) or _errors(f"±{text}", 0) or [Error((text,), "")]


def is_numeric(cell: str) -> bool:
    """Whether a cell starts as a number or an error does."""
    return re.match(r"[-+±]?\s*[.,]?\d", _plain(cell)) is not None


def is_dash(cell: str) -> bool:
    """Whether a cell holds only what papers print for a process that does not contribute."""
    return re.fullmatch("[-\N{EM DASH}]+", _plain(cell)) is not None


def _numbers_in(cell: str) -> list[str]:
    value, errors = split_value(cell)
    texts = [value, *(size for error in errors or split_errors(cell) for size in error.sizes)]
    return [text.removesuffix("%").strip() for text in texts]
