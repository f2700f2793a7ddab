"""Decides what each column of a table is for, and refuses what could change a limit unseen."""

from __future__ import annotations

from pathlib import Path

from ...messages import inform, listing, nearest, warn
from ...results.limits import FIELDS
from .cells import is_numeric, split_value
from .grids import Grid
from .headings import COLUMNS, Heading, understand, words

ERRORS = ("background_error", "efficiency_error")
SIDEBAND = ("sideband", "transfer_factor")


def assign_columns(path: Path, grid: Grid) -> dict[int, Heading]:
    """The headings of the columns that are used, by their place."""
    where = f"{path}, {grid.heading.where}"
    headings = [understand(cell) for cell in grid.heading.cells]
    standard = {h.column for h in headings if h.is_standard}
    present = {h.column for h in headings}
    used: dict[int, Heading] = {}
    for index, heading in enumerate(headings):
        if heading.column == "expected":
            heading = heading._replace(column=None if "background" in present else "background")
        elif not heading.is_standard and heading.column in standard & {"channel", "bin", "point"}:
            heading = heading._replace(column=None)
        if heading.column in COLUMNS:
            used[index] = heading
    if "channel" not in present and 0 not in used:
        cells = [row.cells[0] for row in grid.rows]
        if any(cells) and not (headings[0].text and all(map(is_numeric, cells))):
            used[0] = Heading(headings[0].text, "channel")
    others = {i: h for i, h in enumerate(headings) if i not in used}
    ignored = [h.text for i, h in others.items() if _may_ignore(where, grid, i, h, used)]
    _check_complete(where, grid, list(used.values()))
    if ignored:
        warn(f"{where}: ignoring the columns {listing(ignored)}")
    if read := [_meaning(h) for h in used.values() if not h.is_standard]:
        inform(f"{path}: reading {', '.join(read)}")
    return dict(sorted(used.items()))


def _meaning(heading: Heading) -> str:
    if heading.column not in ERRORS:
        return f"{heading.text!r} as {heading.column}"
    unit = {"": "in events", "fraction": "as a fraction", "percent": "in percent"}[heading.unit]
    subject = "background" if heading.column == "background_error" else "signal"
    side = "one side of " if heading.directed else ""
    return f"{heading.text!r} as {side}an error on the {subject} ({unit})"


def _may_ignore(
    where: str, grid: Grid, index: int, heading: Heading, used: dict[int, Heading]
) -> bool:
    """Whether a column is left out with a warning. Raises if it must not be left out."""
    cells = [row.cells[index] for row in grid.rows]
    name, present = words(heading.text).replace(" ", "_"), {h.column for h in used.values()}
    if not any(cells) or name in FIELDS or heading.text.startswith("# "):
        return False
    absent = [column for column in COLUMNS[:-1] if column not in present]
    if heading.column is None and (hint := nearest(name, absent, cutoff=0.7)):
        raise ValueError(f"{where}: unknown column {heading.text!r}{hint}")
    numeric = any(map(is_numeric, cells)) or not set(cells).isdisjoint(("±", "+-", "+/-"))
    if not numeric or heading.column == "observed_error" or heading.is_harmless:
        return True
    if not heading.text and index == 0:  # the row numbers that pandas writes
        return False
    backgrounds = [i for i, this_heading in used.items() if this_heading.column == "background"]
    has_error = bool(present & {"background_error", "sideband"}) or any(
        split_value(row.cells[i])[1] for row in grid.rows for i in backgrounds
    )
    marked = any(cell.startswith(("±", "+")) or cell.endswith("%") for cell in cells)
    if heading.is_suspect or marked or not (heading.text and has_error and "observed" in present):
        title = repr(heading.text) if heading.text else f"{index + 1}, which has no heading,"
        raise ValueError(
            f"{where}: the column {title} holds numbers, and leaving them out could change the "
            f"limit. Call it one of {listing(COLUMNS[2:7])}; or '{name or 'syst'}_error' if it is "
            f"a further error on the background; or '# {heading.text or 'unused'}' to leave it out"
        )
    return True


def _check_complete(where: str, grid: Grid, used: list[Heading]) -> None:
    present = {heading.column for heading in used}
    for column in COLUMNS:
        texts = [h.text for h in used if h.column == column]
        if len(texts) > (len(set(map(words, texts))) if column in ERRORS else 1):
            raise ValueError(f"{where}: there are two columns {column!r}: {listing(texts)}")
        needed = {"channel", *(SIDEBAND if present & {*SIDEBAND} else ["background"])}
        if column in needed and not texts:
            found = listing(grid.heading.cells)
            raise ValueError(f"{where}: there is no column {column!r}, only {found}")
