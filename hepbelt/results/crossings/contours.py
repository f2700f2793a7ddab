"""Where a quantity that is known at some points crosses a level."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...statistics.inputs import Floats

# Values count as logarithmic if they span this factor, and their logarithms are more evenly spaced.
_WIDE = 20.0


class Scale(NamedTuple):
    """The distinct `values` of a coordinate, and their `positions` from 0 to 1 along an axis.

    On a logarithmic axis, a value of 0 lies one step below the least positive one.
    """

    values: Floats
    positions: Floats
    is_logarithmic: bool

    @classmethod
    def of(cls, coordinate: Any, *, may_be_logarithmic: bool = True) -> Scale:
        values = np.unique(coordinate)
        positive, positions = values[values > 0], values
        is_logarithmic = may_be_logarithmic and values[0] >= 0 and len(positive) > 3
        if is_logarithmic:
            logs = np.log(positive)
            is_even = _unevenness(logs) < 0.5 * _unevenness(positive)
            is_logarithmic = bool(is_even and positive[-1] > _WIDE * positive[0])
            if is_logarithmic:
                positions = logs if values[0] > 0 else np.r_[2.0 * logs[0] - logs[1], logs]
        return cls(values, (positions - positions[0]) / (np.ptp(positions) or 1.0), is_logarithmic)

    def position(self, values: Any) -> Floats:
        """Return those of some of the `values`."""
        return np.asarray(self.positions[self.values.searchsorted(values)])

    def value(self, positions: Floats | float) -> Floats:
        linear = np.interp(positions, self.positions, self.values)
        if not self.is_logarithmic:
            return np.asarray(linear)
        first = int(self.values[0] == 0)
        logs = np.interp(positions, self.positions[first:], np.log(self.values[first:]))
        is_between = (positions > self.positions[first]) & ~np.isin(positions, self.positions)
        return np.asarray(np.where(is_between, np.exp(logs), linear))


def _unevenness(values: Floats) -> float:
    steps = np.diff(values)
    return float(steps.std() / steps.mean())


class Span(NamedTuple):
    low: float
    high: float


def spans_below(x: Floats, heights: Floats, level: float) -> list[Span]:
    """Return the ranges, within that of the points, in which the heights are below the level."""
    order, scale = np.argsort(x), Scale.of(x)
    positions, gaps = scale.position(np.asarray(x)[order]), np.asarray(heights)[order] - level
    is_inside = np.r_[False, gaps < 0, False]

    def boundary(inside: Any, outside: Any) -> float:
        part = gaps[inside] / (gaps[inside] - gaps[outside]) if 0 <= outside < len(gaps) else 0.0
        step = positions[outside] - positions[inside] if part else 0.0
        return float(scale.value(positions[inside] + part * step))

    firsts, lasts = (np.flatnonzero(np.diff(is_inside * 1) == step) for step in (1, -1))
    return [
        Span(boundary(a, a - 1), boundary(b - 1, b)) for a, b in zip(firsts, lasts, strict=True)
    ]


class Mesh:
    """Triangles between points in a plane. A quantity is interpolated linearly within each."""

    def __init__(self, x: Any, y: Any, *, may_be_logarithmic: bool = True) -> None:
        from scipy.spatial import Delaunay, QhullError

        self.scales = [Scale.of(c, may_be_logarithmic=may_be_logarithmic) for c in (x, y)]
        self.places = np.column_stack(
            [s.position(c) for s, c in zip(self.scales, (x, y), strict=True)]
        )
        try:
            self.triangles = Delaunay(self.places).simplices
        except (QhullError, ValueError):  # too few points, or all on a line
            self.triangles = np.empty((0, 3), np.intp)

    def crossed_sides(self, heights: Floats, level: float) -> Any:
        """Return, for each triangle that the level crosses, the corners of those two sides."""
        triangles = self.triangles[~np.isnan(heights)[self.triangles].any(axis=1)]
        sides = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2), axis=2)
        is_below = heights[sides] < level
        return sides[is_below[..., 0] != is_below[..., 1]].reshape(-1, 2, 2)

    def contours(self, heights: Floats, level: float) -> list[Floats]:
        """Return each line as rows of x and y. A closed one ends where it starts."""
        lines = []
        for chain in _chains(
            [tuple(map(tuple, pair)) for pair in self.crossed_sides(heights, level).tolist()]
        ):
            first, second = np.transpose(chain)
            parts = (level - heights[first]) / (heights[second] - heights[first])
            places = self.places[first] + parts[:, None] * (
                self.places[second] - self.places[first]
            )
            lines.append(
                np.column_stack([s.value(c) for s, c in zip(self.scales, places.T, strict=True)])
            )
        return sorted(lines, key=len, reverse=True)


def _chains(links: Sequence[Any]) -> list[list[Any]]:
    """Join pairs into chains. Those with loose ends come first, so that the rest are loops."""
    neighbours = collections.defaultdict(list)
    for first, second in links:
        neighbours[first].append(second)
        neighbours[second].append(first)
    chains = []
    for start in sorted(neighbours, key=lambda side: (len(neighbours[side]), side)):
        chain = [start]
        while neighbours[chain[-1]]:
            chain.append(neighbours[chain[-1]].pop())
            neighbours[chain[-1]].remove(chain[-2])
        chains += [chain] * (len(chain) > 1)
    return chains
