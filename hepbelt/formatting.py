"""Numbers and tables as people read them."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence


def number(value: float) -> str:
    """Four significant digits, but every digit before the point. NaN is a dash."""
    if math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    return f"{value:.0f}" if 999.95 <= abs(value) < 1e13 else f"{value:#.4g}"


def printable(text: str) -> str:
    """`text` with line breaks and terminal codes spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def text_table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    *,
    text_columns: Container[int],
    html: bool = False,
) -> str:
    """Cells stay text: they are escaped for HTML and never read as numbers."""
    from tabulate import tabulate

    table = tabulate(
        [[printable(cell) for cell in row] for row in rows],
        [printable(cell) for cell in header],
        tablefmt="html" if html else "simple",
        disable_numparse=True,
        colalign=["left" if index in text_columns else "right" for index in range(len(header))],
    )
    return str(table)
