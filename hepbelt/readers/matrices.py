"""A correlation or covariance matrix from a table or a TH2."""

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
from .files.root import location_of
from .histograms.files import read_named
from .histograms.patterns import split_file
from .tables.labels import places_by_label
from .tables.matrices import matrix_in


def read_matrix(location: str, channels: Sequence[Channel], kind: str) -> Floats:
    """Return the "correlation" or "covariance" in a table, or in 'file.root:name'.

    Rows that are named after bins are put in their order.
    """
    file, key = split_file(location_of(location, "the matrix"))
    if file is None and key.lower().endswith(".root"):
        raise ValueError(f"name the TH2 in {key} too, as in {key}:covariance")
    matrix, rows, columns = _from_histogram(file, key) if file else matrix_in(Path(key), kind)
    if kind == "correlation" and np.allclose(np.diagonal(matrix), 100.0, atol=0.2):
        inform(f"{location}: reading the correlations as percent, since its diagonal is 100")
        matrix = matrix / 100.0
    orders = [_order(names, channels, location) for names in (rows or columns, columns or rows)]
    if orders[0] is not None and orders[1] is not None:
        return matrix[np.ix_(orders[0], orders[1])]
    if matrix.shape != (size := sum(c.background.size for c in channels), size):
        raise ValueError(
            f"{location} is {' by '.join(map(str, matrix.shape))}, but the channels "
            f"have {size} bins in all, so it must be {size} by {size}"
        )
    bins = [name for c in channels for name in _full_names(c, is_alone=len(channels) == 1)]
    for axis, names in enumerate((rows or columns, columns or rows)):
        if len(names) == size:
            if axis == 0 or list(names) != list(rows or columns):
                places = places_by_label(location, names, bins)
            matrix = matrix.take(places, axis)
    return matrix


def _full_names(channel: Channel, *, is_alone: bool) -> list[str]:
    if channel.background.size == 1:
        return [channel.name]
    return [name if is_alone else f"{channel.name} {name}" for name in bin_names(channel.axes)]


def _order(names: Sequence[str], channels: Sequence[Channel], location: str) -> list[int] | None:
    """The place among `names` of each bin, if they name any."""
    places, order, absent = {name: i for i, name in enumerate(names)}, [], []
    labels = Counter(label for c in channels if c.axes[0].labels for label in bin_names(c.axes))
    for channel in channels:
        for name in bin_names(channel.axes):
            options = [channel.name] if channel.background.size == 1 else []
            options += [f"{channel.name}{separator}{name}" for separator in "_ :/"]
            options += [name] if labels[name] == 1 else []
            options += (
                [name[1:-1].replace(", ", " to ")] if len(channels) == 1 and "," in name else []
            )
            found = [places[option] for option in options if option in places]
            order += found[:1]
            absent += [] if found else options[:1]
    if absent and len(names) == len(order) + len(absent) and _count_up(names):
        return None  # these bins are counted from 0, and the channels from 1, or the reverse
    if order and (absent or len(places) < len(names)):
        problem = (
            f"no row {listing(absent)}{suggest(absent[0], names)}" if absent else "a label twice"
        )
        raise ValueError(f"{location} is labelled by bin, but has {problem}")
    return order or None


def _count_up(names: Sequence[str]) -> bool:
    return any(list(names) == [str(k + first) for k in range(len(names))] for first in (0, 1))


def _from_histogram(file: str, key: str) -> tuple[Floats, Sequence[str], Sequence[str]]:
    histogram, *others = read_named(file, key)
    if others or len(histogram.axes) != 2:
        raise ValueError(f"{histogram.origin} is no TH2, so it is no matrix")
    rows, columns = (axis.labels or () for axis in histogram.axes)
    return inner(histogram.values), rows, columns
