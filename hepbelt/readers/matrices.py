"""A correlation or covariance matrix from a table or a TH2."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..channels.channel import Channel
from ..histograms.axes import bin_names
from ..histograms.binned import inner
from ..messages import inform
from ..statistics.inputs import Floats
from .files.root import location_of
from .histograms.files import read_named
from .histograms.patterns import split_file
from .tables.labels import full_names, places_by_label, places_by_name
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
    bins = {channel.name: bin_names(channel.axes) for channel in channels}
    labelled = [channel.name for channel in channels if channel.axes[0].labels]
    orders = [
        places_by_name(location, names, bins, labelled)
        for names in (rows or columns, columns or rows)
    ]
    if orders[0] is not None and orders[1] is not None:
        return matrix[np.ix_(orders[0], orders[1])]
    if matrix.shape != (size := sum(c.background.size for c in channels), size):
        raise ValueError(
            f"{location} is {' by '.join(map(str, matrix.shape))}, but the channels "
            f"have {size} bins in all, so it must be {size} by {size}"
        )
    for axis, names in enumerate((rows or columns, columns or rows)):
        if len(names) == size:
            if axis == 0 or list(names) != list(rows or columns):
                places = places_by_label(location, names, full_names(bins))
            matrix = matrix.take(places, axis)
    return matrix


def _from_histogram(file: str, key: str) -> tuple[Floats, Sequence[str], Sequence[str]]:
    histogram, *others = read_named(file, key)
    if others or len(histogram.axes) != 2:
        raise ValueError(f"{histogram.origin} is no TH2, so it is no matrix")
    rows, columns = (axis.labels or () for axis in histogram.axes)
    return inner(histogram.values), rows, columns
