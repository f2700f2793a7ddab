"""Log-likelihood curves of many outcomes, as cubics between shared nodes.

The variable is `x = log(1 + mu / shift)`, in which `n log(b + mu s)` is nearly straight. The cubic
is linear in the nodes' values and slopes, so outcomes that tie at the nodes tie everywhere.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..inputs import Floats

_MOST_NODES = 1500
_RELEVANT = 25.0  # how far below its peak a curve still matters


class Samples(NamedTuple):
    """Values and their derivatives by mu. Rows are the nodes, and columns the curves."""

    values: Floats
    slopes: Floats


@dataclasses.dataclass(frozen=True)
class Grid:
    nodes: Floats
    shift: float

    def x(self, mu: Any) -> Any:
        return np.log1p(mu / self.shift)

    def mu(self, x: Any) -> Any:
        return self.shift * np.expm1(x)

    @functools.cached_property
    def xs(self) -> Floats:
        return np.asarray(self.x(self.nodes))

    def locate(self, mu: Any) -> tuple[Any, Any]:
        """The interval, and how far along it."""
        x = self.x(mu)
        k = np.minimum(self.xs.searchsorted(x, side="right") - 1, len(self.xs) - 2)
        return k, (x - self.xs[k]) / (self.xs[k + 1] - self.xs[k])

    def stretch(self, k: Any) -> tuple[Any, Any]:
        """The derivative of mu by the part of the interval `k`, at its two ends."""
        step = self.xs[k + 1] - self.xs[k]
        return step * (self.nodes[k] + self.shift), step * (self.nodes[k + 1] + self.shift)

    def cubic(self, samples: Samples, k: Any, t: Any, columns: Any = slice(None)) -> Floats:
        values, slopes = samples
        left, right = self.stretch(k)
        rise = t * t * (3.0 - 2.0 * t)
        result: Floats = values[k, columns] * (1.0 - rise)
        result += values[k + 1, columns] * rise
        result += slopes[k, columns] * (left * t * (1.0 - t) * (1.0 - t))
        result += slopes[k + 1, columns] * (right * t * t * (t - 1.0))
        return result


@dataclasses.dataclass(frozen=True)
class Curves:
    """With an `index`, each curve is the sum of one column of `samples` for each of its rows."""

    grid: Grid
    samples: Samples
    index: Any = None

    def at(self, mu: float) -> Floats:
        values = self.grid.cubic(self.samples, *self.grid.locate(mu))
        if self.index is None:
            return values
        return _summed(values, self.index)

    def part(self, chosen: slice) -> Samples:
        if self.index is None:
            return Samples(*(table[:, chosen] for table in self.samples))
        return Samples(*(_summed(table, self.index[:, chosen]) for table in self.samples))


def _summed(table: Floats, index: Any) -> Floats:
    """The sum of the columns that the rows of `index` choose. "clip" spares checking them."""
    total: Floats = table.take(index[0], -1, mode="clip")
    for row in index[1:]:
        total += table.take(row, -1, mode="clip")
    return total


class Summary(NamedTuple):
    """Of each curve: where it peaks and how high, its slope at 0, and its value at `mu_ref`."""

    best: Floats
    peak: Floats
    slope: Floats
    reference: Floats


def summarise(grid: Grid, samples: Samples, nominal: Samples | None) -> Summary:
    """`nominal` has the curves with the signal at its nominal yields, if `mu_ref` is wanted."""
    values, slopes = samples
    columns, top = np.arange(values.shape[1]), values.argmax(axis=0)
    rising = slopes[top, columns] > 0.0
    k = np.clip(top - 1 + rising, 0, len(values) - 2)
    left, right = grid.stretch(k)
    first, second = slopes[k, columns] * left, slopes[k + 1, columns] * right
    rise = values[k + 1, columns] - values[k, columns]
    a, b = 3.0 * (first + second) - 6.0 * rise, 6.0 * rise - 4.0 * first - 2.0 * second
    with np.errstate(all="ignore"):
        t = 2.0 * first / (np.sqrt(np.maximum(b * b - 4.0 * a * first, 0.0)) - b)
    t = np.where((t >= 0.0) & (t <= 1.0), t, top - k)
    t = np.where(top == np.where(rising, len(values) - 1, 0), top - k, t)
    best = grid.mu(grid.xs[k] + t * (grid.xs[k + 1] - grid.xs[k]))
    reference = peak = grid.cubic(samples, k, t, columns)
    if nominal is not None:
        reference = grid.cubic(samples, *grid.locate(_mean(grid, nominal)), columns)
    return Summary(best, peak, slopes[0].copy(), reference)


def _mean(grid: Grid, samples: Samples) -> Floats:
    """That of mu under each curve, by Gauss's rule in every interval."""
    top = samples.values.max(axis=0)
    total, moment = np.zeros_like(top), np.zeros_like(top)
    points, weights = np.polynomial.legendre.leggauss(4)
    for k, step in enumerate(np.diff(grid.xs)):
        for t, weight in zip(0.5 + 0.5 * points, weights, strict=True):
            mu = grid.mu(grid.xs[k] + t * step)
            density = np.exp(np.clip(grid.cubic(samples, k, t) - top, -300.0, 300.0))
            density *= weight * step * (mu + grid.shift)
            total += density
            moment += mu * density
    return np.asarray(moment / total)


def tamed(grid: Grid, samples: Samples) -> Samples:
    """With slopes that cannot make a cubic shoot far above its ends.

    A curve can be all but vertical at a node, where a mean is close to 0.
    """
    values, slopes = samples.values, samples.slopes.copy()
    for k in range(len(values) - 1):
        left, right = grid.stretch(k)
        rise = values[k + 1] - values[k]
        np.minimum(slopes[k], (3.0 * rise.clip(0.0) + 3.0) / left, out=slopes[k])
        np.maximum(slopes[k + 1], (3.0 * rise.clip(None, 0.0) - 3.0) / right, out=slopes[k + 1])
    return Samples(values, slopes)


def without_overshoot(grid: Grid, samples: Samples) -> Samples:
    """For curves that fall off a cliff between two nodes, where a signal passes the count.

    The steep slope behind the cliff would make the cubic bulge before it. A cubic that fits its
    curve is left as it is.
    """
    values, slopes = samples
    left, right = (own[:, None] for own in grid.stretch(np.arange(len(values) - 1)))
    steepest = (3.0 * np.diff(values, axis=0) - 2.0 * left * slopes[:-1] - 8.0) / right
    return Samples(
        values, np.vstack([slopes[:1], np.maximum(slopes[1:], steepest.clip(None, 0.0))])
    )


def refine(
    grid: Grid,
    evaluate: Callable[[Floats], Samples],
    tolerance: float,
    *,
    for_means: bool,
    halvings: int = 40,
    quorum: float = 0.0,
) -> Grid:
    """Halve intervals until the cubics of some typical outcomes are within `tolerance`.

    `for_means` also makes them short enough to integrate over. Curves with kinks need few
    `halvings`.
    """
    samples, unchecked = evaluate(grid.nodes), np.arange(len(grid.nodes) - 1)
    for _ in range(halvings):
        if not len(unchecked) or len(grid.nodes) > _MOST_NODES:
            break
        k = unchecked
        middles = grid.mu(0.5 * (grid.xs[k] + grid.xs[k + 1]))
        there = evaluate(middles)
        values, slopes = samples
        peak = np.maximum(values.max(axis=0), there.values.max(axis=0))
        depth = peak - np.maximum(np.maximum(values[k], values[k + 1]), there.values)
        depth[(slopes[k] > 0) & (slopes[k + 1] < 0)] = 0.0
        guess = np.array([grid.cubic(samples, own, 0.5) for own in k])
        allowed = tolerance * (1.0 + np.square(0.3 * depth)) + 1e-13 * np.abs(there.values)
        bad = np.abs(guess - there.values) > allowed
        if for_means:
            steps = np.maximum(*(np.abs(there.values - values[end]) for end in (k, k + 1)))
            wide = (grid.nodes[k + 1] > 1e-4 * grid.nodes[-1])[:, None]
            bad |= wide & (steps > 2.0 + 0.5 * depth)
        near = depth < _RELEVANT
        split = (bad & near).sum(axis=1) > quorum * near.sum(axis=1)
        split &= np.diff(grid.xs)[k] > 1e-9 * grid.xs[-1]
        places = k[split] + 1
        grid = Grid(np.insert(grid.nodes, places, middles[split]), grid.shift)
        pairs = zip(samples, there, strict=True)
        samples = Samples(*(np.insert(old, places, new[split], axis=0) for old, new in pairs))
        inserted = places + np.arange(len(places))
        unchecked = np.union1d(inserted - 1, inserted)
    return grid
