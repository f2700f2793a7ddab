"""Which strengths a construction has to look at, from a rough idea of the error on the strength."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from ..inputs import Floats
from ..options import Options
from .curves import Grid

Width = Callable[[float], float]

# Outcomes are drawn in rows of this many, which all have the same mixture of strengths.
ROW = 64


def walk(width: Width, start: float, distance: float) -> float:
    """The strength that lies `distance` widths from `start`, or 0."""
    steps = int(np.ceil(2.0 * abs(distance)))
    for _ in range(steps):
        start = max(start + distance / steps * width(start), 0.0)
    return start


@dataclasses.dataclass(frozen=True)
class Plan:
    """The strengths around 0, for the expected limits, and those around the best fit.

    `margin`, in widths, grows if an end turns out to lie outside.
    """

    width: Width
    best: float
    options: Options
    margin: float = 0.0

    @functools.cached_property
    def z(self) -> float:
        tail = (1.0 - self.options.cl) * (1.0 if self.options.method == "upper" else 0.5)
        return -NormalDist().inv_cdf(tail)

    @functools.cached_property
    def windows(self) -> list[tuple[float, float]]:
        """One range, or two with a gap between."""
        expected = walk(self.width, 0.0, self.z + 3.0 + self.margin)
        reach = self.z + 1.7 + self.margin
        low, high = (walk(self.width, self.best, side * reach) for side in (-1, 1))
        if low > walk(self.width, expected, 3.0):
            return [(0.0, expected), (low, high)]
        return [(0.0, max(expected, high))]

    @property
    def top(self) -> float:
        return self.windows[-1][1]

    @functools.cached_property
    def exact_to(self) -> float:
        """The strengths above this serve the expected limits only, which may be rougher."""
        return walk(self.width, self.best, self.z + 1.0 + self.margin)

    def strengths(self, step: float, width: Width | None = None, most: int = 10_000) -> Floats:
        """Through the windows in steps of about `step` widths, or the first `most` of them."""
        found: list[float] = []
        for low, high in self.windows:
            own = [low]
            while own[-1] < high and len(own) < most:
                own.append(own[-1] + step * (width or self.width)(own[-1]))
            found += [low + (mu - low) * (high - low) / (own[-1] - low) for mu in own[:-1]] + [high]
        return np.array(found)

    @functools.cached_property
    def scan(self) -> Floats:
        """Where the belt is looked at first."""
        coarse = self.strengths(0.5)
        pairs = [(a, b) for a, b in itertools.pairwise(coarse) if not self.is_gap(a, b)]
        fine = np.concatenate([np.linspace(a, b, 5) for a, b in pairs])
        return np.unique(np.r_[fine, fine[1] * np.array([0.125, 0.25, 0.5, 1.5])])

    def is_gap(self, low: float, high: float) -> bool:
        return len(self.windows) > 1 and low <= self.windows[0][1] < high

    @functools.cached_property
    def spans(self) -> list[tuple[float, float]]:
        """The windows, reaching past the peaks and posteriors of all likely outcomes."""
        beyond = 8.0 if self.options.method == "alternative" else 4.0
        return [
            (walk(self.width, a, -beyond), walk(self.width, b, beyond)) for a, b in self.windows
        ]

    def first_grid(self, shift: float) -> Grid:
        """Nodes to refine."""
        ends = [high for _, high in self.spans]
        return Grid(np.unique(np.r_[self.strengths(3.0), ends]), shift)

    def shares(self, strengths: Floats, tilts: Sequence[float]) -> Floats:
        """How many outcomes of a row to draw at each strength, and then for each tilt.

        The tail that sets the upper limit is typical of the best fit, so that gets most.
        """
        low, high = (walk(self.width, self.best, distance) for distance in (-0.5, self.z + 0.3))
        wishes = np.where((low <= strengths) & (strengths <= high), 3.0, 1.0)
        wishes[0] += 2.0
        return apportioned(np.r_[wishes, np.multiply(tilts, wishes.sum())])


def apportioned(wishes: Floats) -> Floats:
    """The outcomes of a row, in about these proportions, and at least one for each."""
    shares = np.ones(len(wishes))
    for _ in range(ROW - len(wishes)):
        shares[np.argmax(wishes / (shares + 0.5))] += 1.0
    return shares
