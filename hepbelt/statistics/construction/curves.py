"""The log-likelihood curves of many outcomes, and their peaks and means.

See docs/algorithms.md, "Likelihood curves".
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..inputs import Floats, Indices
from .grid import Grid, Samples

_GAUSS_POINTS = 4  # in each interval, for the mean under a curve
_LARGEST_EXPONENT = 300.0
# How much steeper than a parabola a curve may end, in log-likelihood over one interval. A cubic
# that fits its curve stays well within this.
_OVERSHOOT = 8.0
# An outer slope counts as infinite if it is so many times the rest of its interval's changes.
_VERTICAL = 100.0


@dataclasses.dataclass(frozen=True)
class Curves:
    """With an `index`, each curve is the sum of one column of `samples` for each of its rows."""

    grid: Grid
    samples: Samples
    index: Any = None

    def at(self, mu: float) -> Floats:
        values = self.grid.cubic(self.samples, *self.grid.locate(mu))
        return values if self.index is None else _summed(values, self.index)

    def part(self, chosen: slice) -> Samples:
        return Samples(*(_summed(table, self.index[:, chosen]) for table in self.samples))


def _summed(table: Floats, index: Indices) -> Floats:
    """Return the sum of the columns that the rows of `index` choose. "clip" spares checks."""
    total: Floats = table.take(index[0], -1, mode="clip")
    for row in index[1:]:
        total += table.take(row, -1, mode="clip")
    return total


class Summary(NamedTuple):
    """For each curve: mu_best, the value there, its first slope, and the denominator of its rank.

    That denominator is the value at mu_ref for the Alternative ordering, and else the peak.
    """

    best: Floats
    peak: Floats
    slope: Floats
    reference: Floats


def summarise(grid: Grid, samples: Samples, references: Floats | None) -> Summary:
    """`references` has mu_ref for each curve, if the ordering needs it."""
    columns = np.arange(samples.values.shape[1])
    k, t = _peak_positions(grid, samples)
    best = grid.mu(grid.xs[k] + t * (grid.xs[k + 1] - grid.xs[k]))
    reference = peak = grid.cubic(samples, k, t, columns)
    if references is not None:
        reference = grid.cubic(samples, *grid.locate(references), columns)
    return Summary(best, peak, samples.slopes[0].copy(), reference)


def _peak_positions(grid: Grid, samples: Samples) -> tuple[Any, Floats]:
    """Return the interval of each curve's highest peak, and the peak's position in it."""
    values, slopes = samples
    columns, highest = np.arange(values.shape[1]), values.argmax(axis=0)
    is_rising = slopes[highest, columns] >= 0.0  # a curve in g**2 leaves 0 without a slope
    k = np.clip(highest - 1 + is_rising, 0, len(values) - 2)
    t = _peak_within(grid, samples, k, columns)
    is_at_edge = highest == np.where(is_rising, len(values) - 1, 0)
    t = np.where((t >= 0.0) & (t <= 1.0) & ~is_at_edge, t, highest - k)
    # Another peak may be higher, although its nodes are lower.
    turns = (slopes[:-1] >= 0.0) & (slopes[1:] <= 0.0)
    turns[k, columns] = False
    for interval in np.flatnonzero(turns.any(axis=1)).tolist():
        some = np.flatnonzero(turns[interval])
        places = np.nan_to_num(_peak_within(grid, samples, interval, some)).clip(0.0, 1.0)
        other = grid.cubic(samples, interval, places, some)
        is_higher = other > grid.cubic(samples, k[some], t[some], some)
        k[some[is_higher]], t[some[is_higher]] = interval, places[is_higher]
    return k, t


def _peak_within(grid: Grid, samples: Samples, k: Any, columns: Indices) -> Floats:
    """Return the position of the cubic's maximum, which may lie outside the interval."""
    values, slopes = samples
    left, right = grid.stretch(k)
    first, second = slopes[k, columns] * left, slopes[k + 1, columns] * right
    rise = values[k + 1, columns] - values[k, columns]
    # The cubic's derivative is a t^2 + b t + first.
    a = 3.0 * (first + second - 2.0 * rise)
    b = 2.0 * (3.0 * rise - 2.0 * first - second)
    with np.errstate(all="ignore"):
        root = np.sqrt(np.maximum(b * b - 4.0 * a * first, 0.0))
        return np.asarray(np.where(b > 0.0, -(b + root) / (2.0 * a), 2.0 * first / (root - b)))


def quadrature(grid: Grid) -> Iterator[tuple[int, float, float, float]]:
    """Yield the points of Gauss's rule: the interval, the position in it, mu, and the weight."""
    points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    for k, step in enumerate(np.diff(grid.xs)):
        for t, weight in zip(0.5 + 0.5 * points, weights, strict=True):
            mu = grid.mu(grid.xs[k] + t * step)
            yield k, t, mu, weight * step * grid.mu_per_x(mu)


def means_under(grid: Grid, samples: Samples, quantities: Floats | None = None) -> Floats:
    """Return the mean of mu under each likelihood.

    Or return those of some `quantities` (rows), which have a column for each point of `quadrature`.
    """
    highest = samples.values.max(axis=0)
    total, moment = np.zeros_like(highest), np.zeros_like(highest)
    for number, (k, t, mu, weight) in enumerate(quadrature(grid)):
        exponent = grid.cubic(samples, k, t) - highest
        density = weight * np.exp(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        total += density
        moment = moment + density * (mu if quantities is None else quantities[:, [number]])
    return np.asarray(moment / total)


def without_overshoot(grid: Grid, samples: Samples) -> Samples:
    """Return the samples with the slopes eased where a curve plunges just before a node.

    Such a slope would make the cubic bulge upwards earlier in the interval.
    """
    values, slopes = _without_vertical_ends(grid, samples)
    left, right = grid.stretch(np.arange(len(values) - 1))
    rise = np.diff(values, axis=0)
    steepest = (3.0 * rise - 2.0 * left[:, None] * slopes[:-1] - _OVERSHOOT) / right[:, None]
    eased = np.maximum(slopes[1:], steepest.clip(None, 0.0))
    return Samples(values, np.vstack([slopes[:1], eased]))


def _without_vertical_ends(grid: Grid, samples: Samples) -> Samples:
    """A root has no finite slope where it reaches 0. The curve then ends as a parabola does."""
    values, slopes = samples.values, samples.slopes.copy()
    last = len(values) - 1
    for k, outer, inner in ((0, 0, 1), (last - 1, last, last - 1)):
        stretch = dict(zip((k, k + 1), grid.stretch(k), strict=True))
        rise, at_inner = values[k + 1] - values[k], stretch[inner] * slopes[inner]
        steepest = _VERTICAL * (1.0 + np.abs(rise) + np.abs(at_inner))
        is_vertical = stretch[outer] * np.abs(slopes[outer]) > steepest
        slopes[outer, is_vertical] = (2.0 * rise - at_inner)[is_vertical] / stretch[outer]
    return Samples(values, slopes)
