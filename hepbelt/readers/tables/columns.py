"""Decides what each column of a table is for, and refuses what could change a limit unseen."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import numpy as np

from ...messages import inform, listing, nearest, warn
from ...results.limits import FIELDS
from ...statistics.inputs import Floats
from .cells import NumberFormat, is_numeric, split_value
from .grids import Grid, Row
from .headings import COLUMNS, Heading, words
from .naming import ERRORS, LEFT_OUT, Naming, flag
from .processes import summed_columns, with_roundings
from .totals import is_called_total

SIDEBAND = ("sideband", "transfer_factor")
LABELS = ("channel", "bin", "point")
_SUMMED = ("background", "signal")  # which may be spread over several columns
_UNITS = {"": "in events", "fraction": "as a fraction", "percent": "in percent"}
# hepbelt's results have these columns, but in another table they could be inputs.
_FITTED = re.compile("fitted|post ?fit")
_BEFORE_FIT = re.compile("mc exp|pre ?fit")
_DOUBTFUL_FIELDS = ("lower", "upper", "expected")


def is_result(grid: Grid) -> bool:
    """Whether hepbelt wrote this table."""
    return {"lower", "upper", "flags"} <= set(grid.heading.cells)


def assign_columns(
    path: Path, grid: Grid, naming: Naming, needed: str = "background"
) -> dict[int, Heading]:
    """Return the headings of the columns that are used, by their place.

    A table of signals has `needed` set to "signal".
    """
    columns = _Columns(path, grid, naming)
    if needed == "signal":
        columns.find_signal()
    else:
        columns.find_processes()
    columns.account_for_the_rest(needed)
    columns.check_complete(needed)
    columns.check_whose_errors()
    columns.check_parts()
    if read := [_meaning(h) for h in columns.used.values() if not h.is_standard]:
        inform(f"{path}: reading {', '.join(read)}")
    return dict(sorted(columns.used.items()))


def _meaning(heading: Heading) -> str:
    if heading.column not in ERRORS:
        return f"{heading.text!r} as {heading.column}"
    subject = "background" if heading.column == "background_error" else "signal"
    if heading.unit == "variance":
        return f"{heading.text!r} as the square of an error on the {subject}"
    side = "one side of " if heading.direction else ""
    return f"{heading.text!r} as {side}an error on the {subject} ({_UNITS[heading.unit]})"


def _in_context(heading: Heading, every: list[Heading]) -> str | None:
    """Return what a column is for, given what the others are."""
    present = {other.column for other in every}
    rivals = [other for other in every if other.column == heading.column]
    if heading.is_given:
        return heading.column
    if heading.column == "expected":
        return None if "background" in present else "background"
    if heading.column == "alpha":
        return "transfer_factor" if present & {*SIDEBAND} == {"sideband"} else None
    if heading.column not in ERRORS and any(other.is_given for other in rivals):
        return None
    is_outranked = not heading.is_standard and any(other.is_standard for other in rivals)
    return None if heading.column in LABELS and is_outranked else heading.column


def _without_prefit(path: Path, every: list[Heading]) -> list[Heading]:
    """HistFitter's tables give the backgrounds after the fit, and again before it."""
    fitted = [h for h in every if h.column == "background" and _FITTED.search(words(h.text))]
    before = [h for h in every if _BEFORE_FIT.match(words(h.text)) and not h.is_given]
    if not (fitted and before):
        return every
    inform(f"{path}: using {fitted[0].text!r}, and leaving out the yields before the fit")
    return [Heading(h.text, LEFT_OUT) if h in before else h for h in every]


class _Columns:
    """`used` has the columns that are read, and `others` those that are not accounted for yet."""

    def __init__(self, path: Path, grid: Grid, naming: Naming) -> None:
        self._path, self._grid, self._where = path, grid, f"{path}, {grid.heading.where}"
        every = [naming.heading(text, place) for place, text in enumerate(grid.heading.cells)]
        every = _without_prefit(path, every)
        self.used: dict[int, Heading] = {}
        self.others: dict[int, Heading] = {}
        for place, heading in enumerate(every):
            column = _in_context(heading, every)
            if column in COLUMNS:
                self.used[place] = heading._replace(column=column)
            elif (
                column != LEFT_OUT and not heading.text.startswith("# ") and any(self._cells(place))
            ):
                self.others[place] = heading
        is_quantity = every[0].text and all(map(is_numeric, self._cells(0)))
        if not self._places("channel") and 0 in self.others and not is_quantity:
            self._use(0, "channel")
        texts = [place for place in self.others if not self._is_numeric(place)]
        if not self._places("channel") and len(texts) == 1:
            self._use(texts[0], "channel")

    def _cells(self, place: int) -> list[str]:
        return [row.cells[place] for row in self._grid.rows]

    def _places(self, *columns: str) -> list[int]:
        return [place for place, heading in self.used.items() if heading.column in columns]

    def _use(self, place: int, column: str) -> None:
        self.used[place] = Heading(self.others.pop(place).text, column, is_given=True)

    def _name(self, place: int) -> str:
        """Return what `columns` calls it."""
        text = self._grid.heading.cells[place]
        return text if text and self._grid.heading.cells.count(text) == 1 else f"column {place + 1}"

    def _is_numeric(self, place: int) -> bool:
        cells = self._cells(place)
        return any(map(is_numeric, cells)) or not set(cells).isdisjoint(("±", "+-", "+/-"))

    def _written_errors(self, *places: int) -> set[str]:
        """Return the labels of the errors that stand behind the numbers in these columns."""
        cells = itertools.chain.from_iterable(map(self._cells, places))
        return {error.label for cell in set(cells) for error in split_value(cell)[1]}

    def _has_error(self) -> bool:
        columns = self._places("background_error", "sideband")
        return bool(columns or self._written_errors(*self._places("background")))

    def find_processes(self) -> None:
        """Recognise the columns that add up to the total background.

        The total is read. Only if it has no error, and they do, are they read in its place.
        """
        totals = self._places("background")
        totals = totals or [p for p, heading in self.others.items() if heading.column == "total"]
        candidates = [p for p in self.others if p not in totals and self._is_numeric(p)]
        if len(totals) != 1 or is_result(self._grid):
            return
        total, delimiter = totals[0], self._grid.delimiter
        chosen = summed_columns(self._cells(total), list(map(self._cells, candidates)), delimiter)
        parts = [candidates[k] for k in chosen]
        if total in self.others and (parts or not (candidates or self._places("signal"))):
            self._use(total, "background")
        if not parts:
            return
        names = listing(self.others[place].text for place in parts)
        inform(f"{self._path}: the processes {names} add up to {self.used[total].text!r}")
        are_read = self._written_errors(*parts) and not self._has_error()
        for place in parts:
            self._use(place, "background")
        for place in [total] if are_read else parts:
            del self.used[place]

    def find_signal(self) -> None:
        """Among signals, an error is the signal's, and a lone column of numbers is the signal."""
        for place in self._places("background_error"):
            if not self.used[place].names_subject:
                self.used[place] = self.used[place]._replace(column="efficiency_error")
        for place in self._places("observed", "background", "background_error", *SIDEBAND):
            self.others[place] = self.used.pop(place)
        numeric = [place for place in self.others if self._is_numeric(place)]
        if not self._places("channel") and numeric[:1] == [0] and len(self._grid.heading.cells) > 1:
            self._use(numeric.pop(0), "channel")
        if not self._places("signal") and len(numeric) == 1:
            self._use(numeric[0], "signal")

    def account_for_the_rest(self, needed: str) -> None:
        """Say which columns are left out, and refuse those that could change a limit."""
        routine = [place for place in self.others if self._is_routine(place)]
        rest = [place for place in self.others if place not in routine]
        for place in rest:
            self._check_spelling(place)
        if doubtful := [place for place in rest if self._could_matter(place, needed)]:
            raise self._doubt(doubtful, needed)
        if routine:
            names = listing(map(self._name, routine))
            inform(f"{self._path}: leaving out {names}, which hold results or number the rows")
        if rest:
            numeric = [self._name(place) for place in rest if self._is_numeric(place)]
            advice = (
                f", or give one a meaning, as in {flag(numeric[:1], 'signal')}" if numeric else ""
            )
            warn(
                f"{self._where}: ignoring the columns {listing(map(self._name, rest))}; "
                f"confirm that with {flag(map(self._name, rest[:8]), 'none')}{advice}"
            )

    def _is_routine(self, place: int) -> bool:
        text = self.others[place].text
        is_row_number = place == 0 and not text and all(map(str.isdigit, self._cells(place)))
        return is_row_number or (is_result(self._grid) and text in FIELDS)

    def _check_spelling(self, place: int) -> None:
        heading = self.others[place]
        absent = [column for column in COLUMNS[:-1] if not self._places(column)]
        name = words(heading.text).replace(" ", "_")
        if heading.column is None and name not in FIELDS and (hint := nearest(name, absent, 0.7)):
            meant = hint.split("'")[1]
            raise ValueError(
                f"{self._where}: unknown column {heading.text!r}{hint} Say so with "
                f"{flag([self._name(place)], meant)}, or leave it out with "
                f"{flag([self._name(place)], 'none')}"
            )

    def _could_matter(self, place: int, needed: str) -> bool:
        heading = self.others[place]
        if not self._is_numeric(place) or heading.column == "observed_error":
            return False
        if not self._places(needed, *SIDEBAND):
            return True
        name = words(heading.text).replace(" ", "_")
        if heading.names_data and needed == "background" and not self._places("observed"):
            return not re.search("limit|significance|ratio|pull", name)
        if heading.is_harmless or (name in FIELDS and name not in _DOUBTFUL_FIELDS):
            return False
        if needed == "signal":
            return heading.is_suspect and heading.column is None
        cells = self._cells(place)
        looks_like_error = any(cell.startswith(("±", "+")) or cell.endswith("%") for cell in cells)
        is_complete = self._has_error() and self._places("observed")
        return heading.is_suspect or looks_like_error or not (heading.text and is_complete)

    def _likely_meaning(self, place: int, needed: str) -> str:
        """Return one that neither the heading nor the numbers speak against, or a placeholder."""
        heading = self.others[place]
        values = self._values(place)
        if heading.names_data:
            is_wanted = needed == "background" and not self._places("observed")
            return "observed" if is_wanted and not (values % 1.0).any() else "MEANING"
        if not self._places(needed, *SIDEBAND):
            return needed
        yields = sum(map(self._values, self._places(needed)))
        is_small = "percent" in words(heading.text) or np.sum(np.abs(values)) < 0.8 * np.sum(yields)
        return f"{needed}_error" if heading.is_suspect and is_small else "MEANING"

    def _values(self, place: int) -> Floats:
        cells = [split_value(cell)[0] for cell in self._cells(place)]
        return np.asarray(with_roundings(cells, NumberFormat(cells, self._grid.delimiter, None))[0])

    def check_parts(self) -> None:
        """Refuse a total among the columns that are added up."""
        for column in _SUMMED:
            places = self._places(column)
            for total in places if len(places) > 2 and len(self._grid.rows) > 1 else ():
                parts = [self._cells(place) for place in places if place != total]
                if is_called_total(self.used[total].text) and summed_columns(
                    self._cells(total), parts, self._grid.delimiter
                ):
                    raise ValueError(
                        f"{self._where}: the column {self._name(total)!r} is the sum of others "
                        f"that are read too; leave it out with {flag([self._name(total)], 'none')}"
                    )

    def _doubt(self, places: list[int], needed: str) -> ValueError:
        names = list(map(self._name, places))
        first = self.others[places[0]].text
        title = repr(first) if first else f"{places[0] + 1}, which has no heading,"
        more = f" So do {listing(names[1:])}." if names[1:] else ""
        further = f"{words(first).replace(' ', '_') or 'syst'}_error"
        further = "syst_error" if self.others[places[0]].names_data else further
        if not self._places(needed, *SIDEBAND):
            more = f"{more} There is no column {needed!r}; several are added up."
        meanings = [self._likely_meaning(place, needed) for place in places[:8]]
        pairs = (
            flag([name], meaning).split(" ", 1)[1]
            for name, meaning in zip(names, meanings, strict=False)
        )
        return ValueError(
            f"{self._where}: the column {title} holds numbers, and leaving them out could change "
            f"the limit.{more} Say what each is, as in --columns {' '.join(pairs)} (columns= in "
            f"Python). A meaning is one of {', '.join(COLUMNS[2:])}, background_variance, a "
            f"further error such as {further!r}, or none to leave the column out"
        )

    def check_complete(self, needed: str) -> None:
        required = [*(SIDEBAND if self._places(*SIDEBAND) else [needed])]
        required += ["channel"] if needed == "background" else []
        for column in COLUMNS:
            places = self._places(column)
            headings = [self.used[place] for place in places]
            are_parts = column in _SUMMED and all(heading.is_given for heading in headings)
            allowed = len({words(h.text) for h in headings}) if column in ERRORS else 1
            if len(places) > allowed and not are_parts:
                raise ValueError(
                    f"{self._where}: there are two columns {column!r}: "
                    f"{listing(h.text for h in headings)}; leave one out, as in "
                    f"{flag([self._name(places[-1])], 'none')}, or give it another meaning"
                )
            if column in required and not places:
                raise ValueError(
                    f"{self._where}: there is no column {column!r}, only "
                    f"{listing(self._grid.heading.cells)}; name it with {flag(['HEADING'], column)}"
                )

    def check_whose_errors(self) -> None:
        """Beside a background that has its error, a further "syst" could be the signal's."""
        errors = {place: self.used[place] for place in self._places("background_error")}
        signals = self._places("signal")
        for place, heading in errors.items():
            is_relative = heading.unit in ("fraction", "percent")
            is_relative |= any(cell.endswith("%") for cell in self._cells(place))
            if not (heading.is_general_error and (is_relative or place - 1 in signals)):
                continue
            if any(
                row.cells[place].strip("0.,% ") and self._has_whole_error(row)
                for row in self._grid.rows
            ):
                on_signal = "efficiency_error" if is_relative else "signal_error"
                raise ValueError(
                    f"{self._where}: the background has its error already, so the column "
                    f"{heading.text!r} could be the signal's. Say which, with "
                    f"{flag([self._name(place)], on_signal)} or "
                    f"{flag([self._name(place)], 'background_error')}"
                )

    def _has_whole_error(self, row: Row) -> bool:
        """Whether a row gives its background an error that is not just the statistical one."""
        labels = [e.label for p in self._places("background") for e in split_value(row.cells[p])[1]]
        errors = [self.used[place] for place in self._places("background_error")]
        labels += [heading.source for heading in errors if heading.names_subject]
        return not all(label.startswith("stat") for label in labels)
