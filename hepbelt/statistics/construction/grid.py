"""The strengths at which likelihood curves are known, and the cubics between them.

The cubics are in `x = log(1 + mu / shift)`, in which `n log(b + mu s)` is nearly straight. Here mu
is counted from the `origin`, and x is mirrored below it. They are linear in the values and slopes
at the nodes, so outcomes that tie at the nodes tie everywhere. See docs/algorithms.md, "Likelihood
curves".
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..inputs import Floats, Indices, Marks, Numbers

_MOST_NODES = 1500  # at which refining stops
_SHORTEST = 1e-9  # the part of the whole range below which no interval is halved
_RELEVANT_DEPTH = 25.0  # A curve matters down to this far below its peak.
# At this depth it may be off by twice the tolerance, and the allowance grows with the square of the
# depth.
_LENIENT_DEPTH = 10.0 / 3.0
_ROUNDING = 1e-13  # relative, of a log-likelihood
# Intervals below this part of the whole range add too little to a mean to be worth splitting.
_NEGLIGIBLE_RANGE = 1e-4


class Samples(NamedTuple):
    """Log-likelihoods and their derivatives by mu. Rows are the nodes, and columns the curves."""

    values: Floats
    slopes: Floats


def side_by_side(parts: list[Samples]) -> Samples:
    return Samples(np.hstack([p.values for p in parts]), np.hstack([p.slopes for p in parts]))


@dataclasses.dataclass(frozen=True)
class Grid:
    nodes: Floats
    shift: float
    origin: float = 0.0

    def x(self, mu: Numbers) -> Numbers:
        distance = mu - self.origin
        position: Numbers = np.copysign(np.log1p(np.abs(distance) / self.shift), distance)
        return position

    def mu(self, x: Numbers) -> Numbers:
        value: Numbers = self.origin + np.copysign(self.shift * np.expm1(np.abs(x)), x)
        return value

    def mu_per_x(self, mu: Any) -> Any:
        return np.abs(mu - self.origin) + self.shift

    def with_nodes(self, nodes: Floats) -> Grid:
        return Grid(nodes, self.shift, self.origin)

    def halved(self) -> Grid:
        return self.with_nodes(np.union1d(self.nodes, self.mu(0.5 * (self.xs[1:] + self.xs[:-1]))))

    @functools.cached_property
    def xs(self) -> Floats:
        return np.asarray(self.x(self.nodes))

    def locate(self, mu: Floats | float) -> tuple[Any, Any]:
        """Return the number of the interval, and how far along it mu lies, from 0 to 1."""
        x = self.x(np.asarray(mu))
        k = np.minimum(self.xs[1:].searchsorted(x, side="right"), len(self.xs) - 2)
        return k, (x - self.xs[k]) / (self.xs[k + 1] - self.xs[k])

    def stretch(self, k: Indices | int) -> tuple[Any, Any]:
        """Return the derivative of mu by the position in the interval `k`, at its two nodes."""
        step = self.xs[k + 1] - self.xs[k]
        return step * self.mu_per_x(self.nodes[k]), step * self.mu_per_x(self.nodes[k + 1])

    def cubic(
        self,
        samples: Samples,
        k: Indices | int,
        t: Floats | float,
        columns: Indices | slice = slice(None),
    ) -> Floats:
        """Return Hermite's cubic at the position `t` in the interval `k`."""
        values, slopes = samples
        left, right = self.stretch(k)
        rise = t * t * (3.0 - 2.0 * t)
        result: Floats = values[k, columns] * (1.0 - rise)
        result += values[k + 1, columns] * rise
        result += slopes[k, columns] * (left * t * (1.0 - t) * (1.0 - t))
        result += slopes[k + 1, columns] * (right * t * t * (t - 1.0))
        return result


class Accuracy(NamedTuple):
    """What `refine` aims at.

    The cubics are to be within `tolerance` of the curves, which may differ by curve, after at most
    so many `halvings`. The last curve must be, and all but the share `spared` of the others.
    `for_means` also makes the intervals short enough to integrate over.
    """

    tolerance: Any
    for_means: bool
    halvings: int = 40
    spared: float = 0.0


def refine(grid: Grid, evaluate: Callable[[Floats], Samples], accuracy: Accuracy) -> Grid:
    """Halve the intervals in which the cubics miss the curves that `evaluate` gives."""
    samples, unchecked = evaluate(grid.nodes), np.arange(len(grid.nodes) - 1)
    for _ in range(accuracy.halvings):
        if not len(unchecked) or len(grid.nodes) > _MOST_NODES:
            break
        middles = grid.mu(0.5 * (grid.xs[unchecked] + grid.xs[unchecked + 1]))
        at_middles = evaluate(middles)
        split = _is_too_long(grid, samples, unchecked, at_middles, accuracy)
        places = unchecked[split] + 1
        grid = grid.with_nodes(np.insert(grid.nodes, places, middles[split]))
        pairs = zip(samples, at_middles, strict=True)
        samples = Samples(*(np.insert(old, places, new[split], axis=0) for old, new in pairs))
        inserted = places + np.arange(len(places))
        unchecked = np.union1d(inserted - 1, inserted)
    return grid


def _is_too_long(
    grid: Grid, samples: Samples, k: Indices, middle: Samples, accuracy: Accuracy
) -> Marks:
    values, slopes = samples
    peak = np.maximum(values.max(axis=0), middle.values.max(axis=0))
    depth = peak - np.maximum(np.maximum(values[k], values[k + 1]), middle.values)
    depth[(slopes[k] > 0) & (slopes[k + 1] < 0)] = 0.0
    allowed = accuracy.tolerance * (1.0 + np.square(depth / _LENIENT_DEPTH))
    allowed += _ROUNDING * np.abs(middle.values)
    cubics = np.array([grid.cubic(samples, interval, 0.5) for interval in k])
    is_off = np.abs(cubics - middle.values) > allowed
    if accuracy.for_means:
        change = np.maximum(*(np.abs(middle.values - values[node]) for node in (k, k + 1)))
        counts = grid.nodes[k + 1] - grid.nodes[0] > _NEGLIGIBLE_RANGE * np.ptp(grid.nodes)
        is_off |= counts[:, None] & (change > 2.0 + 0.5 * depth)
    is_relevant = depth < _RELEVANT_DEPTH
    is_off &= is_relevant
    too_many = is_off.sum(axis=1) > accuracy.spared * is_relevant.sum(axis=1)
    can_be_halved = np.diff(grid.xs)[k] > _SHORTEST * np.ptp(grid.xs)
    return np.asarray((too_many | is_off[:, -1]) & can_be_halved)
