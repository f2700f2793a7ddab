"""Chooses the points at which every toy is fitted, and interpolates between them.

See docs/algorithms.md, "Regions".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..algebra import one_thread
from ..inputs import Floats, Indices

_DIRECTIONS = 3  # of the points' spread, along which the interpolation is exact for straight lines
_THIN = 0.1  # a direction counts if the anchors spread by this part of the widest


class Anchors(NamedTuple):
    """`weights` has a row for each hypothesis, and turns values at the anchors into its own.

    The fits of an anchor start from those of its parent, which is the nearest one before it.
    """

    rows: Indices
    parents: Indices
    weights: Floats


def anchors_among(places: Floats, rows: Indices, first: int, most: int) -> Anchors:
    """Return those of the `rows` that lie farthest apart. `places` has a column for every row."""
    chosen, parents = [first], [0]
    distances = [np.linalg.norm(places - places[:, [first]], axis=0)]
    while len(chosen) < most and (gaps := np.min(distances, axis=0)[rows]).any():
        chosen.append(int(rows[gaps.argmax()]))
        parents.append(int(np.argmin([distance[chosen[-1]] for distance in distances])))
        distances.append(np.linalg.norm(places - places[:, chosen[-1:]], axis=0))
    weights = _spline_weights(places, chosen, np.transpose(distances))
    return Anchors(np.array(chosen), np.array(parents), weights)


def _spline_weights(places: Floats, chosen: list[int], distances: Floats) -> Floats:
    """A cubic spline in the distances needs no grid, so the points may be names."""
    centred = places - places[:, chosen].mean(axis=1, keepdims=True)
    with one_thread():
        directions, spreads, _ = np.linalg.svd(centred[:, chosen], full_matrices=False)
        wide = directions[:, spreads > _THIN * spreads[0]][:, :_DIRECTIONS]
        straight = np.column_stack([np.ones(len(distances)), centred.T @ wide])
        terms, size = np.hstack([distances**3, straight]), straight.shape[1]
        conditions = np.hstack([straight[chosen].T, np.zeros((size, size))])
        inverse = np.linalg.pinv(np.vstack([terms[chosen], conditions]))
        return np.asarray(terms @ inverse[:, : len(chosen)])
