"""A correlation or covariance matrix from a CSV file or a TH2."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..channels.channel import Channel
from ..histograms.axes import bin_names
from ..histograms.binned import inner
from ..messages import inform, listing, suggest
from ..statistics.inputs import Floats
from .files.root import location_of, open_root
from .files.text import delimited_rows
from .histograms.files import HistogramFile
from .histograms.patterns import split_file
from .tables.cells import NumberFormat, is_numeric


def read_matrix(location: str, channels: Sequence[Channel]) -> Floats:
    """From 'file.csv' or 'file.root:name'. Rows named after bins are put in their order."""
    file, key = split_file(location_of(location, "the matrix"))
    if file is None and key.lower().endswith(".root"):
        raise ValueError(f"name the TH2 in {key} too, as in {key}:covariance")
    matrix, rows, columns = _from_histogram(file, key) if file else _from_text(Path(key))
    orders = [_order(names, channels, location) for names in (rows or columns, columns or rows)]
    if orders[0] is None or orders[1] is None:
        if rows or columns:
            inform(
                f"{location}: its labels name no bins, so it is read in the order of the channels"
            )
        if matrix.shape != (size := sum(c.background.size for c in channels), size):
            raise ValueError(
                f"{location} is {' by '.join(map(str, matrix.shape))}, but the channels "
                f"have {size} bins in all, so it must be {size} by {size}"
            )
        return matrix
    return matrix[np.ix_(orders[0], orders[1])]


def _order(names: Sequence[str], channels: Sequence[Channel], location: str) -> list[int] | None:
    """The place among `names` of each bin, if they name any."""
    places, order, absent = {name: i for i, name in enumerate(names)}, [], []
    labels = Counter(label for c in channels if c.axes[0].labels for label in bin_names(c.axes))
    for channel in channels:
        for name in bin_names(channel.axes):
            options = [channel.name] if channel.background.size == 1 else []
            options += [f"{channel.name}{separator}{name}" for separator in "_ :/"]
            options += [name] if labels[name] == 1 else []
            found = [places[option] for option in options if option in places]
            order += found[:1]
            absent += [] if found else options[:1]
    if order and (absent or len(places) < len(names)):
        problem = (
            f"no row {listing(absent)}{suggest(absent[0], names)}" if absent else "a label twice"
        )
        raise ValueError(f"{location} is labelled by bin, but has {problem}")
    return order or None


def _from_histogram(file: str, key: str) -> tuple[Floats, Sequence[str], Sequence[str]]:
    with open_root(file) as directory:
        source = HistogramFile(file, directory, None)
        if key not in source:
            raise ValueError(f"{file} has no histogram {key!r}{suggest(key, source.classes)}")
        histogram, *others = source.read(key)
    if others or len(histogram.axes) != 2:
        raise ValueError(f"{histogram.origin} is no TH2, so it is no matrix")
    rows, columns = (axis.labels or () for axis in histogram.axes)
    return inner(histogram.values), rows, columns


def _from_text(path: Path) -> tuple[Floats, Sequence[str], Sequence[str]]:
    """It may have a row and a column of labels, and one triangle may be left empty."""
    delimiter, line_numbers, rows = delimited_rows(path)

    def is_label(cell: str) -> bool:
        return bool(cell) and not (is_numeric(cell) and not cell.strip("0123456789.,eE+-\u2212"))

    corner = len(rows) > 1 and not rows[0][0] and bool(rows[1][0])  # as pandas leaves it
    columns = rows.pop(0) if corner or any(map(is_label, rows[0][1:] or rows[0])) else []
    names = [row.pop(0) for row in rows] if corner or all(is_label(row[0]) for row in rows) else []
    numbers = NumberFormat((cell for row in rows for cell in row), delimiter, None)
    width = max((i + 1 for row in rows for i, cell in enumerate(row) if cell), default=0)
    matrix = np.full((len(rows), width), np.nan)
    for i, (row, number) in enumerate(zip(rows, line_numbers[bool(columns) :], strict=True)):
        for j, cell in enumerate(row):
            try:
                matrix[i, j : j + 1] = numbers.parse(cell) if cell else np.nan
            except ValueError as error:
                raise ValueError(f"{path}, line {number}: {error}") from None
    if width == len(rows):
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if np.isnan(matrix).any():
        raise ValueError(f"{path} has empty cells, or rows of different lengths")
    return matrix, names, [name for name in columns if name][-width:]
