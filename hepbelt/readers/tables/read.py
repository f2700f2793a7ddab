"""`read_table`: channels from a table of counts."""

from __future__ import annotations

import functools
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...channels.assembly import select_channels
from ...channels.blinding import Blind, blinded_among
from ...channels.channel import Channel
from ...channels.point_names import Point, as_point
from ...channels.points import Points
from ...histograms.axes import Axis
from ...messages import check_choice, inform, warn
from ...statistics.inputs import Floats
from ...statistics.one_bin.sideband import gamma_of
from ..files.root import location_of
from .cells import NumberFormat
from .columns import assign_columns
from .grids import Row, read_grid
from .headings import NUMBERS
from .numbers import Numbers

_TOTAL = re.compile(r"(grand )?(totals?|totale|sum|summe|somme|gesamt):?", re.IGNORECASE)


def read_table(
    file: str | os.PathLike[str],
    *,
    channels: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    blind: Blind = False,
) -> list[Channel]:
    """Channels from a text table or an .xlsx workbook. Rows with the same channel are its bins.

    The columns are ``channel``, ``background`` and, if wanted, ``observed``, ``background_error``,
    ``signal``, ``efficiency_error``, ``sideband`` with ``transfer_factor``, ``bin`` (a label) and
    ``point`` (for `scan`), in any order and letter case. A channel with no observed counts is
    blinded. docs/tables.md lists the other names and forms that are understood. Whatever had to be
    interpreted is said on standard error, through `logging`.

    Parameters
    ----------
    channels
        The channels to keep, in this order.
    encoding, decimal, sheet
        A legacy code page such as ``"cp1252"``, the decimal mark, and the sheet of a workbook.
        An error asks for them when the file leaves them in doubt.
    blind
        Do not read the data: of any channel if True, or of those with these names or patterns.
    """
    path = Path(location_of(file, "file"))
    if decimal is not None:
        check_choice("decimal", decimal, [".", ","])
    grid = read_grid(path, encoding, sheet)
    headings = assign_columns(path, grid)
    _blind(grid.rows, Numbers(path, headings, NumberFormat((), "", None)), blind)
    numeric = [index for index, heading in headings.items() if heading.column in NUMBERS]
    cells = (row.cells[index] for row in grid.rows for index in numeric)
    numbers = Numbers(path, headings, NumberFormat(cells, grid.delimiter, decimal))
    grouped: dict[str, list[Row]] = {}
    for row in grid.rows:
        if not (name := _label(numbers, "channel", row)):
            raise ValueError(f"{path}, {row.where}: the channel is empty; name it in every row")
        grouped.setdefault(name, []).append(row)
    if channels is None and len(grouped[name]) == 1 and _is_total(name, grid.rows, numbers):
        warn(
            f"{path}, {grid.rows[-1].where}: leaving out {name!r}, the sum of the rows above; "
            "rename it if it is a channel"
        )
        del grouped[name]
    names = select_channels(channels, list(grouped), str(path))
    is_result = {"lower", "upper", "flags"} <= set(grid.heading.cells)
    result = [_channel(name, grouped[name], numbers, is_result) for name in names]
    points = _points({name: grouped[name] for name in names}, numbers)
    return result if points is None else points.attached_to(result)


def _blind(rows: Sequence[Row], numbers: Numbers, blind: Blind) -> None:
    """Empty the cells of the blinded counts, before any is looked at."""
    names = [_label(numbers, "channel", row) for row in rows]
    blinded = blinded_among(blind, dict.fromkeys(names))
    for name, row in zip(names, rows, strict=True):
        for index in numbers.places("observed") if name in blinded else ():
            row.cells[index] = ""


def _points(grouped: Mapping[str, list[Row]], numbers: Numbers) -> Points | None:
    """A row without a point, such as that of a control region, belongs to every point."""
    rows: dict[Point | None, list[tuple[int, str, Row]]] = {None: []}
    if not numbers.places("point"):
        return None
    every = [(name, row) for name, point_rows in grouped.items() for row in point_rows]
    texts = numbers.format.as_points([_label(numbers, "point", row) for _, row in every])
    for index, ((name, row), text) in enumerate(zip(every, texts, strict=True)):
        try:
            point = as_point(numbers.format.number_or_text(text)) if text else None
            rows.setdefault(point, []).append((index, name, row))
        except ValueError as error:
            raise ValueError(f"{numbers.path}, {row.where}: the point: {error}") from None
    common = rows.pop(None)

    def make(point_rows: list[tuple[int, str, Row]]) -> list[Channel]:
        channels = itertools.groupby(sorted(point_rows + common), key=lambda entry: entry[1])
        return [_channel(name, [e[2] for e in bins], numbers, False) for name, bins in channels]

    return (
        Points((p, functools.partial(make, point_rows)) for p, point_rows in rows.items())
        if rows
        else None
    )


def _label(numbers: Numbers, column: str, row: Row) -> str:
    """Without the apostrophe that keeps it from being read as a formula or a comment.

    Names that look the same become the same, so that their rows make one channel.
    """
    text = "".join(row.cells[index] for index in numbers.places(column))
    text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
    return re.sub(r"^'(?=[=+@#-])", "", text)


def _is_total(name: str, rows: list[Row], numbers: Numbers) -> bool:
    """Whether the last row is a spreadsheet's total, by its name and its background."""
    if not _TOTAL.fullmatch(name) or len(rows) < 2:
        return False
    values = numbers.values("background", rows)
    return values is not None and math.isclose(values[:-1].sum(), values[-1], rel_tol=0.01)


def _in_quadrature(sources: Mapping[str, Floats]) -> Floats | None:
    return np.hypot.reduce(list(sources.values())) if sources else None


def _channel(name: str, rows: list[Row], numbers: Numbers, is_result: bool) -> Channel:
    """In a table that hepbelt wrote, the background already holds that of a sideband."""
    observed, background, signal = (
        numbers.values(column, rows) for column in ("observed", "background", "signal")
    )
    sources = numbers.errors("background_error", "background", background, rows)
    sidebands = numbers.sidebands(rows)
    if sidebands is not None and not is_result:
        mean, error = np.nan_to_num(gamma_of(*sidebands))
        if background is not None and background[mean > 0].any():
            inform(f"{numbers.path}: adding the sideband's estimate to the background of {name!r}")
        background = mean if background is None else background + mean
        sources = {"sideband": error, **sources}
    elif background is None:
        raise ValueError(f"{numbers.path}, {rows[0].where}: there is no background or sideband")
    efficiency = numbers.errors("efficiency_error", "signal", signal, rows)
    labels = tuple(_label(numbers, "bin", row) for row in rows)
    try:
        return Channel(
            name,
            observed,
            background,
            _in_quadrature(sources) if sources else 0.0,
            signal=signal,
            efficiency_error=_in_quadrature(efficiency),
            axes=[Axis.numbered(len(rows), labels if any(labels) else None)],
            error_sources=sources if len(sources) > 1 or "sideband" in sources else None,
            sidebands=sidebands,
            files=[str(numbers.path.absolute())],
        )
    except ValueError as problem:
        raise ValueError(f"{numbers.path}, {rows[0].where}: {problem}") from None
