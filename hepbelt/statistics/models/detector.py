"""A fixed density as a detector sees it: smeared by a Gaussian, and times an efficiency.

See docs/algorithms.md, "Spectra".
"""

from __future__ import annotations

import numpy as np

from ...kernels.likelihood.tape import ROOT_OF_TAU
from ..inputs import Floats
from .quadrature import gauss_points, two_points
from .tables import Table, tabulated_from, within

_POOL = 0.25  # widths; Gauss's two points for so long a pool are right to a few parts in a million
_CHANGE = 0.02  # the most by which the resolution changes within a pool
_SHARPEST = 1e-9  # of the true range; a resolution of 0 is raised to this
_REACH = 12.0  # widths, beyond which a Gaussian is far below anything that a table resolves
_LEAST_LOG = -0.5 * _REACH**2
_MOST_POOLS = 1_000_000
_AT_ONCE = 64  # measured values, which share the true ones within reach


class Smeared:
    """The density of the measured value, as a sum of Gaussians around true ones."""

    def __init__(self, true: Table, resolution: Table, what: str) -> None:
        self._least = _SHARPEST * np.ptp(true.nodes)
        self._resolution = resolution
        self.edges = self._pools(true, what)
        pieces = np.union1d(self.edges, true.nodes)
        x, weights = (array.ravel() for array in gauss_points(pieces[:-1], pieces[1:]))
        weights = weights * true.at(x)
        x, weights = x[weights > 0.0], weights[weights > 0.0]
        firsts = np.unique(self.edges.searchsorted(x), return_index=True)[1]
        self._centres, weights = (both.T.ravel() for both in two_points(x, firsts, weights))
        self._widths = self._width(self._centres)
        self._exponents = -0.5 / np.square(self._widths)
        self._heights = weights / (ROOT_OF_TAU * self._widths)
        # Both rise, so that the Gaussians within reach of a value lie in one run.
        self._tops = np.maximum.accumulate(self._centres + _REACH * self._widths)
        self._bottoms = np.minimum.accumulate((self._centres - _REACH * self._widths)[::-1])[::-1]

    def _width(self, x: Floats) -> Floats:
        return np.maximum(np.interp(x, *self._resolution), self._least)

    def _pools(self, true: Table, what: str) -> Floats:
        edges = np.union1d(true.nodes[[0, -1]], within(self._resolution.steps, true.nodes[[0, -1]]))
        while len(edges) <= _MOST_POOLS:
            lows, highs = edges[:-1], edges[1:]
            widths = self._width(gauss_points(lows, highs)[0])
            least, lengths = widths.min(axis=1), highs - lows
            changes = (widths.max(axis=1) > (1.0 + _CHANGE) * least) & (lengths > self._least)
            is_long = ((lengths > _POOL * least) | changes) & (true.integrals(lows, highs) > 0.0)
            if not is_long.any():
                return edges
            edges = np.union1d(edges, 0.5 * (lows + highs)[is_long])
        raise ValueError(
            f"the resolution of {what} is too fine for its true range, near "
            f"{np.median(lows[is_long]):g}; narrow true_range, or leave the resolution out"
        )

    def __call__(self, x: Floats) -> Floats:
        """The values must be sorted."""
        densities = np.zeros(len(x))
        for start in range(0, len(x), _AT_ONCE):
            some = x[start : start + _AT_ONCE]
            near = slice(self._tops.searchsorted(some[0]), self._bottoms.searchsorted(some[-1]))
            gaussians = some[:, None] - self._centres[near]
            gaussians *= gaussians
            gaussians *= self._exponents[near]
            np.exp(gaussians.clip(_LEAST_LOG, None, gaussians), gaussians)
            gaussians -= np.exp(_LEAST_LOG)  # so that each ends at exactly 0
            densities[start : start + _AT_ONCE] = np.einsum("xt,t", gaussians, self._heights[near])
        return densities.clip(0.0)


def measured(true: Table | Smeared, efficiency: Table, events: Floats, what: str) -> Table:
    """Return the table over the range of the `efficiency`. Its nodes include the `events`."""
    ends = efficiency.nodes[[0, -1]]
    features = true.edges if isinstance(true, Smeared) else true.distinct_nodes
    before = true if isinstance(true, Smeared) else true.at
    nodes = np.union1d(efficiency.distinct_nodes, within(np.r_[features, events], ends))
    return tabulated_from(lambda x: before(x) * efficiency.at(x), nodes, what)
