"""`read_table`: channels from a table of counts."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...channels.blinding import Blind, blinded_among
from ...channels.channel import Channel
from ...channels.points import Points
from ...channels.rules.assembly import select_channels
from ...histograms.axes import Axis
from ...messages import check_choice
from ...statistics.inputs import Floats
from ...statistics.one_bin.sideband import gamma_of
from ..files.root import location_of
from .cells import NumberFormat
from .columns import assign_columns, is_result
from .grids import Grid, Row, read_grid
from .headings import understand
from .naming import Naming, flag
from .numbers import Numbers, in_quadrature
from .points import rows_by_point
from .signals import GivenSignal, Signal, signal_of
from .sums import without_totals

_SAME_ESTIMATE = 0.02  # within this, a background column only repeats what the sideband gives


def read_table(
    file: str | os.PathLike[str],
    *,
    channels: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    blind: Blind = False,
    columns: Mapping[Any, str | None] | None = None,
    signal: Any = None,
) -> list[Channel]:
    """Return the channels of a table: text, .xlsx, a LaTeX tabular, or one from HEPData.

    Rows with the same channel are its bins.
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
        A legacy code page such as ``"cp1252"``, the decimal mark, and the sheet of a workbook or
        the number of a tabular. An error asks for them when the file leaves them in doubt.
    blind
        Do not read the data: of any channel if True, or of those with these names or patterns.
    columns
        What columns mean, by their headings: ``{"N": "observed", "notes": None}``. None leaves a
        column out. Several backgrounds, or several signals, are added up.
    signal
        The signal, if the table lacks it: a number for each bin, a dict by channel, or the file
        of another table, which may have a column ``point``.

    Returns
    -------
    list of Channel
        With a column ``point``, they are ready for `scan`.
    """
    path, naming = Path(location_of(file, "file")), Naming(columns)
    if decimal is not None:
        check_choice("decimal", decimal, [".", ","])
    grid = read_grid(path, naming, encoding, sheet)
    given = None if signal is None else GivenSignal(signal, naming, encoding)
    grids = [grid, given.grid] if given and given.grid else [grid]
    naming.check(str(path), [some.heading.cells for some in grids])
    headings = assign_columns(path, grid, naming)
    _blind(grid.rows, Numbers(path, headings, NumberFormat((), "", None)), blind)
    table = _Table(grid, Numbers.of(path, grid, headings, decimal), channels)
    return table.with_its_signals() if given is None else table.with_signal(given, decimal)


def _blind(rows: Sequence[Row], numbers: Numbers, blind: Blind) -> None:
    """Empty the cells of the blinded counts, before any is looked at."""
    names = [numbers.label("channel", row) for row in rows]
    blinded = blinded_among(blind, dict.fromkeys(names))
    for name, row in zip(names, rows, strict=True):
        for index in numbers.places("observed") if name in blinded else ():
            row.cells[index] = ""


class _Table:
    """Makes the channels from the rows."""

    def __init__(self, grid: Grid, numbers: Numbers, wanted: str | Sequence[str] | None) -> None:
        self._grid, self._numbers, self._files = grid, numbers, [numbers.path]
        main = "background" if numbers.places("background") else "sideband"
        if wanted is None and not is_result(grid):
            self._grid = grid._replace(rows=without_totals(grid.rows, numbers, main))
        self._rows = self._by_channel(self._grid.rows)
        self._check_names()
        self._names = select_channels(wanted, list(self._rows), str(numbers.path))

    def _by_channel(self, rows: Sequence[Row]) -> dict[str, list[Row]]:
        grouped: dict[str, list[Row]] = {}
        for row in rows:
            if not (name := self._numbers.label("channel", row)):
                raise ValueError(
                    f"{self._numbers.path}, {row.where}: the channel is empty; name it in every row"
                )
            grouped.setdefault(name, []).append(row)
        return grouped

    def _check_names(self) -> None:
        """Outside a formula, a macro or a brace is markup that may have slipped into a name."""
        path = self._numbers.path
        for name, rows in self._rows.items():
            if re.search(r"[\\{}]", plain := re.sub(r"\$[^$]*\$", "", name)):
                if path.suffix.lower() == ".tex" and re.search(r"\\[A-Za-z]", plain):
                    raise ValueError(
                        f"{path}, {rows[0].where}: the name {name!r} holds a macro that is not "
                        "understood; remove it, or put a formula between $ signs"
                    )
                self._numbers.say(f"keeping the name {name!r} as it is written")

    def with_its_signals(self) -> list[Channel]:
        kept = set(self._names)
        rows = [row for row in self._grid.rows if self._numbers.label("channel", row) in kept]
        channels = self._channels(rows)
        points = rows_by_point(rows, self._numbers) if self._numbers.places("point") else {}
        makers = [
            (point, functools.partial(self._channels, some)) for point, some in points.items()
        ]
        return Points(makers).attached_to(channels) if makers else channels

    def with_signal(self, given: GivenSignal, decimal: str | None) -> list[Channel]:
        numbers = self._numbers
        for column in ("signal", "point"):
            if texts := [numbers.headings[place].text for place in numbers.places(column)]:
                raise ValueError(
                    f"{numbers.path} has a column for the {column}, and a signal is given too; "
                    f"leave the column out with {flag(texts, 'none')}"
                )
        self._files += [given.path] if given.path else []
        bins = {name: [numbers.label("bin", r) for r in rows] for name, rows in self._rows.items()}
        rows = [row for name in self._names for row in self._rows[name]]
        makers = {
            point: functools.partial(self._channels, rows, signals)
            for point, signals in given.by_point(bins, decimal)
        }
        if None in makers:
            return makers[None]()
        return Points(makers.items()).attached_to(self._channels(rows))

    def _channels(
        self, rows: Sequence[Row], signals: Mapping[str, Signal] | None = None
    ) -> list[Channel]:
        grouped = self._by_channel(rows)
        names = [name for name in self._names if name in grouped]
        return [self._channel(name, grouped[name], signals and signals[name]) for name in names]

    def _channel(self, name: str, rows: list[Row], given: Any) -> Channel:
        numbers = self._numbers
        observed, background = (numbers.values(c, rows) for c in ("observed", "background"))
        sources = numbers.errors("background_error", "background", background, rows)
        sidebands = numbers.sidebands(rows)
        # In a table that hepbelt wrote, the background already holds that of a sideband.
        if sidebands is not None and not is_result(self._grid):
            mean, error = np.nan_to_num(gamma_of(*sidebands))
            if background is not None and background[mean > 0].any():
                self._check_further_background(name, background, sidebands)
            background = mean if background is None else background + mean
            sources = {"sideband": error, **sources}
        elif background is None:
            raise ValueError(f"{numbers.path}, {rows[0].where}: there is no background or sideband")
        signal = signal_of(rows, numbers)
        if given:
            errors = {"table": signal.errors, "signal": given.errors}
            known = {origin: some for origin, some in errors.items() if some is not None}
            signal = Signal(given.yields, in_quadrature(known))
        labels = tuple(numbers.label("bin", row) for row in rows)
        try:
            return Channel(
                name,
                observed,
                background,
                in_quadrature(sources) if sources else 0.0,
                signal=signal.yields,
                efficiency_error=signal.errors,
                axes=[self._grid.axis or Axis.numbered(len(rows), labels if any(labels) else None)],
                error_sources=sources if len(sources) > 1 or "sideband" in sources else None,
                sidebands=sidebands,
                files=[str(path.absolute()) for path in self._files],
            )
        except ValueError as problem:
            raise ValueError(f"{numbers.path}, {rows[0].where}: {problem}") from None

    def _check_further_background(
        self, name: str, background: Floats, sidebands: tuple[Floats, Floats]
    ) -> None:
        numbers, estimate = self._numbers, sidebands[0] * sidebands[1]
        headings = [numbers.headings[place] for place in numbers.places("background")]
        is_same = np.isclose(background, estimate, rtol=_SAME_ESTIMATE, atol=0.0)
        # A table of on and off counts often shows their product as well.
        factor = numbers.headings[numbers.places("transfer_factor")[0]]
        is_on_off = understand(factor.text).column == "alpha"
        if is_on_off and is_same[np.isfinite(estimate)].all() and not headings[0].is_given:
            raise ValueError(
                f"{numbers.path}: the background of {name!r} equals the sideband's estimate, and "
                f"would count twice. Leave it out with {flag([headings[0].text], 'none')}, or "
                f"add it with {flag([headings[0].text], 'background')}"
            )
        numbers.say(f"adding the sideband's estimate to the background of {name!r}")
