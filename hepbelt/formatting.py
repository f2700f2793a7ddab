"""Numbers and tables as people read them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Container, Iterable, Sequence


def number(value: float, digits: int = 4) -> str:
    """So many significant digits, but every digit before the point. NaN is a dash."""
    if math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    return (
        f"{value:.0f}" if 10 ** (digits - 1) - 0.05 <= abs(value) < 1e13 else f"{value:#.{digits}g}"
    )


def decimals(value: float, digits: int) -> int:
    """The places after the point, which may be negative, that leave so many significant digits."""
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])


def pdg_decimals(error: float) -> int:
    """The Particle Data Group's rule: one digit for an error that leads with 355 to 949, else two.

    From 950 on it is rounded up to 1000.
    """
    leading = int(f"{error:.2e}"[:4].replace(".", ""))
    return decimals(error, 3) - (1 if leading < 355 else 2)


def printable(text: str) -> str:
    """`text` with line breaks and terminal codes spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def text_table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    *,
    text_columns: Container[int],
    html: bool = False,
    gap: int | None = None,
) -> str:
    """Cells stay text: they are escaped for HTML and never read as numbers.

    With a `gap`, the columns are no wider than their cells, and so many spaces apart.
    """
    from tabulate import simple_separated_format, tabulate

    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    aligns = ["left" if index in text_columns else "right" for index in range(len(header))]
    draw = functools.partial(tabulate, disable_numparse=True, colalign=aligns)
    if gap is None:
        return str(draw(cells[1:], cells[0], tablefmt="html" if html else "simple"))
    first, *rest = draw(cells, tablefmt=simple_separated_format(" " * gap)).split("\n")
    return "\n".join([first, "-" * max(map(len, [first, *rest])), *rest])


def places_between(low: float, high: float, digits: int = 3) -> int:
    """Return the places after the point for an interval: two digits of its width, or else more."""
    ends = [abs(end) for end in (low, high) if 0.0 < abs(end) < math.inf]
    places = decimals(max(ends), digits) if ends else 0
    return max(places, decimals(high - low, 2)) if 0.0 < high - low < math.inf else places


def beside(value: float, low: float, high: float) -> str:
    """Return it as `number` does, or with more digits if an interval is so narrow."""
    if not (math.isfinite(value) and value):
        return number(value)
    return number(value, max(4, places_between(low, high) - decimals(value, 1) + 1))


def distinct_names(
    names: Iterable[str], clean: Callable[[str], str], fold: bool, reserved: Iterable[str] = ()
) -> dict[str, str]:
    """A clean name for each name, all different. Names that are already clean have first choice.

    With `fold`, names that differ only in case count as the same.
    """
    key = str.casefold if fold else str
    taken, chosen = {key(name) for name in reserved}, {}
    for name in sorted(names, key=lambda name: clean(name) != name):
        candidate, number = clean(name), 1
        while key(candidate) in taken:
            number += 1
            candidate = f"{clean(name)}_{number}"
        taken.add(key(candidate))
        chosen[name] = candidate
    return chosen
