"""Numbers as spreadsheets and people write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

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
        for cell in {cell.removesuffix("%").strip() for cell in cells}:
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
