"""The Alternative reference for any parameters. See docs/algorithms.md, "Any parameter"."""

from __future__ import annotations

import numpy as np

from ..inputs import Floats


class NearestValues:
    """Among some `values` (columns), finds those whose expected counts lie nearest to any others.

    The distance is that between the roots of the counts.
    """

    def __init__(self, values: Floats, counts: Floats) -> None:
        from scipy.spatial import cKDTree

        is_finite = np.isfinite(counts).all(axis=0)
        self._values, self._tree = values[..., is_finite], cKDTree(_roots(counts[:, is_finite]))

    def __call__(self, counts: Floats) -> Floats:
        return np.asarray(self._values[..., self._tree.query(_roots(np.nan_to_num(counts)))[1]])


def _roots(counts: Floats) -> Floats:
    return np.asarray(np.sqrt(counts.clip(0.0)).T)
