"""The profile likelihood of one set of data: its deepest minimum at each strength.

See docs/algorithms.md, "The global minimum".
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Floats
from ..models.likelihood import Likelihood
from .global_minimum import LOOSE, differing, explore, mirror, nearest, range_restarts
from .information import Information
from .minimiser import Minima, Problem, minimise

# The tolerance on the negative log-likelihood. It leaves parameters right to 1e-5 of their errors.
TIGHT = 1e-10
# Other minima are followed from strength to strength if they lie so little above the deepest.
_RIVAL_DEPTH = 3.0
_MOST_RIVALS = 3
_CLOSE_DEPTH = 2.0  # one that is within two standard deviations is worth telling the user of
# Strengths share a Fisher information if their `ln(1 + strength / scale)` differs by less.
_INFORMATION_STEP = 1.0
# Of strengths that are closer than this, only one is explored for new minima.
_EXPLORATION_STEP = 0.5
_MOST_EXPLORATIONS = 10  # in a row at one strength; each must find a deeper minimum


class FitFailed(ValueError):
    """No fit has shown that it converged. The lowest of them ended at the `point`."""

    model: Likelihood
    point: Floats


class Rival(NamedTuple):
    """Another minimum, whose negative log-likelihood is higher by `height`."""

    point: Floats
    height: float


class CloseRival(NamedTuple):
    """Another minimum, by how much higher -2 ln L is there, and the parameter that differs most."""

    height: float
    parameter: str


class Fit(NamedTuple):
    """`value` is the log-likelihood at the fitted `point`, and `slope` its derivative by mu."""

    value: float
    slope: float
    point: Floats
    rivals: list[Rival]

    @property
    def minima(self) -> list[Floats]:
        return [self.point, *(rival.point for rival in self.rivals)]


class CurvePoint(NamedTuple):
    value: float
    slope: float


class Profile:
    """`description` names the data in messages. `scale` is roughly the error on the strength.

    The minima of a `relative`, the profile of similar data, are tried as well. The first fits also
    try the further `starts`. A fit need not converge if -ln L stays above `hopeless`.
    """

    hopeless = math.inf

    def __init__(
        self,
        model: Likelihood,
        data: Floats,
        description: str,
        scale: float,
        relative: Profile | None = None,
        starts: Sequence[Floats] = (),
    ) -> None:
        self.model, self.data, self._relative = model, data, relative
        self._starts = [model.start, *starts]
        self._description, self._scale = description, scale
        self.strengths: list[float] = []  # that have been fitted, in order
        self.retried = 0
        self._fits: dict[float, Fit] = {}
        self._explored: list[float] = []
        self._informations: dict[int, Information] = {}

    def at(self, mu: float) -> Fit:
        if mu not in self._fits:
            self.fit([mu])
        return self._fits[mu]

    def points(self, strengths: Iterable[float]) -> Floats:
        """Return the fitted point at each strength, as columns."""
        self.fit(strengths := list(strengths))
        return np.column_stack([self._fits[mu].point for mu in strengths])

    def nearest(self, mu: float) -> Fit:
        """Return the fit that has been made closest to this strength."""
        return self._fits[min(self.strengths, key=lambda known: abs(known - mu))]

    def bracket(self, mu: float) -> list[float]:
        """Return the strengths of the fits on either side of this one."""
        k = min(max(bisect.bisect_left(self.strengths, mu), 1), len(self.strengths) - 1)
        return self.strengths[k - 1 : k + 1]

    def interpolated(self, mu: float) -> CurvePoint:
        """Return the cubic between those fits."""
        low, high = self.bracket(mu)
        left, right, step = self._fits[low], self._fits[high], high - low
        chord, t = (right.value - left.value) / step, (mu - low) / step
        # Where a bin has events and no background, the curve is all but vertical.
        steepest = 3.0 * (abs(chord) + 1.0 / step)
        first, second = (min(max(fit.slope, -steepest), steepest) for fit in (left, right))
        # A root is vertical at its bound too, but rises little. Its slope is held to what the rest
        # of the interval shows.
        if self.model.tested and low == self.model.low[0]:
            first = math.copysign(min(abs(first), 3.0 * abs(chord) + abs(second)), first)
        if self.model.tested and high == self.model.high[0]:
            second = math.copysign(min(abs(second), 3.0 * abs(chord) + abs(first)), second)
        square, cube = 3.0 * chord - 2.0 * first - second, first + second - 2.0 * chord
        value = left.value + step * t * (first + t * (square + t * cube))
        return CurvePoint(value, first + t * (2.0 * square + 3.0 * t * cube))

    def close_rivals(self, strengths: Iterable[float]) -> list[CloseRival]:
        """Return the other minima, near these strengths, that another fitter could take."""
        close = []
        for fit in (self.nearest(mu) for mu in strengths if math.isfinite(mu)):
            for point, height in fit.rivals:
                if LOOSE < height < _CLOSE_DEPTH:
                    farthest = self._farthest(point, fit.point)
                    close.append(CloseRival(2.0 * height, self.model.names[farthest - 1]))
        return close

    def _farthest(self, point: Floats, other: Floats) -> int:
        is_apart = differing(self.model, point[:, None], other)[:, 0]
        return int((is_apart * np.abs(point - other) / self.model.units).argmax())

    def information(self, point: Floats) -> Information:
        """Return one that is good enough to guide fits near this point."""
        key = round(self._position(point[0]) / _INFORMATION_STEP)
        if key not in self._informations:
            self._informations[key] = Information(self.model, point)
        return self._informations[key]

    def fit(self, strengths: Iterable[float]) -> None:
        """Fit at several strengths at once, which takes little longer than at one."""
        new = sorted(set(map(float, strengths)) - self._fits.keys())
        if not new:
            return
        if self._fits:
            self._fit_from({mu: self._neighbouring_minima(mu) for mu in new})
        else:
            self._fit_from({mu: [*self._starts, *self._suggested(mu)] for mu in new})
            self._informations.clear()  # that of the start can be far off
        unexplored = []
        for mu in new if self.model.widths.any() or self.model.searched else ():
            if all(abs(self._position(mu) - done) > _EXPLORATION_STEP for done in self._explored):
                self._explored.append(self._position(mu))
                unexplored.append(mu)
        for _ in range(_MOST_EXPLORATIONS):
            unexplored = self._explore(unexplored) if unexplored else []
        self._mend_jumps()

    def look_between(self) -> None:
        """Restart with the strength free too, to find a narrow peak between the fitted ones."""
        highest = max(fit.value for fit in self._fits.values())
        near = [fit.point for fit in self._fits.values() if fit.value > highest - _RIVAL_DEPTH]
        problem = self._problem(np.column_stack(near))
        starts = np.hstack([range_restarts(problem, point, self.data) for point in near])
        if not starts.size:
            return
        information = Information(self.model, near[len(near) // 2], fit_strength=True)
        free = Problem(self.model, information, LOOSE, self.model.is_given[:, None])
        found = minimise(free, starts, np.repeat(self.data[:, None], starts.shape[1], axis=1))
        if -found.value.min() > highest + LOOSE:
            point = found.point[:, found.value.argmin()]
            strengths = sorted({float(point[0]), *self.strengths})
            self._fit_from({mu: [*self._neighbouring_minima(mu), point] for mu in strengths})

    def _mend_jumps(self) -> None:
        """The profile is continuous, so a fit far below its neighbour has missed that minimum."""
        for _ in self.strengths:
            starts, before = {}, dict(self._fits)
            for pair in itertools.pairwise(self._fits[mu] for mu in self.strengths):
                lower, higher = sorted(pair, key=lambda fit: fit.value)
                steepest = max(abs(lower.slope), abs(higher.slope))
                expected = steepest * abs(higher.point[0] - lower.point[0])
                if higher.value - lower.value > 2.0 * expected + LOOSE:
                    starts[float(lower.point[0])] = [*lower.minima, higher.point]
            if starts:
                self._fit_from(starts)
            if not any(self._fits[mu].value > before[mu].value + LOOSE for mu in starts):
                return

    def _position(self, mu: float) -> float:
        return math.copysign(math.log1p(abs(mu) / self._scale), mu)

    def _suggested(self, mu: float) -> list[Floats]:
        relative = self._relative
        has_several = relative is not None and any(fit.rivals for fit in relative._fits.values())
        return relative.nearest(mu).minima if relative and has_several else []

    def _neighbouring_minima(self, mu: float) -> list[Floats]:
        place = bisect.bisect_left(self.strengths, mu)
        neighbours = [self._fits[known] for known in self.strengths[max(place - 1, 0) : place + 1]]
        neighbours.sort(key=lambda fit: abs(fit.point[0] - mu))
        points = [point for fit in neighbours for point in fit.minima] + self._suggested(mu)
        return [points[k] for k in self._distinct(np.column_stack(points))]

    def _distinct(self, points: Floats) -> list[int]:
        """Return the columns that differ from all before them."""
        columns, left = [], np.arange(points.shape[1])
        while len(left):
            columns.append(int(left[0]))
            left = left[differing(self.model, points[:, left], points[:, left[0]]).any(axis=0)]
        return columns

    def _problem(self, starts: Floats) -> Problem:
        return Problem(self.model, self.information(starts[:, starts.shape[1] // 2]), TIGHT)

    def _fit_from(self, starts: dict[float, list[Floats]]) -> None:
        strengths = np.array([mu for mu, points in starts.items() for _ in points])
        points = np.column_stack([point for points in starts.values() for point in points])
        points[0] = strengths
        copies = np.repeat(self.data[:, None], len(strengths), axis=1)
        problem = self._problem(
            np.column_stack([points[:, strengths == mu][:, 0] for mu in starts])
        )
        minima, retried = nearest(problem, points, copies)
        order = np.lexsort((minima.value, strengths))
        lowest = order[np.unique(strengths[order], return_index=True)[1]]
        mirrored = minima.take(lowest)
        mirror(problem, mirrored, copies[:, lowest])
        minima = Minima._make(map(np.hstack, zip(mirrored, minima, strict=True)))
        self.retried += int(retried[lowest].sum())
        for mu in starts:
            self._fits[mu] = self._best_of(minima.take(minima.point[0] == mu))
        self.strengths = sorted(self._fits)

    def _best_of(self, minima: Minima) -> Fit:
        minima = minima.take(np.argsort(minima.value + LOOSE * ~minima.converged, kind="stable"))
        minima.converged[0] |= minima.value[0] > self.hopeless
        if not (minima.converged[0] and np.isfinite(minima.value[0])):
            failure = FitFailed(
                f"the fit to {self._description} failed at "
                f"{self.model.in_words(minima.point[0, 0])}. Check for bins whose expected count "
                "is 0 or negative, and give free parameters a range"
            )
            failure.model, failure.point = self.model, minima.point[:, 0]
            raise failure
        minima = minima.take(minima.converged)
        heights = minima.value - minima.value[0]
        others = self._distinct(minima.point)[1 : 1 + _MOST_RIVALS] if len(heights) > 1 else []
        rivals = [
            Rival(minima.point[:, k], heights[k]) for k in others if heights[k] < _RIVAL_DEPTH
        ]
        return Fit(-float(minima.value[0]), -float(minima.slope[0]), minima.point[:, 0], rivals)

    def _explore(self, strengths: list[float]) -> list[float]:
        """Look for further minima, and return the strengths at which one is deeper."""
        before = {mu: self._fits[mu] for mu in strengths}
        points = np.column_stack([fit.point for fit in before.values()])
        minima = explore(self._problem(points), points, self.data)
        if minima is None:
            return []
        new = {mu: self._new_minima(fit, minima) for mu, fit in before.items()}
        if new := {mu: points for mu, points in new.items() if points}:
            # A minimum that is new at one strength may have been missed at the others too.
            self._fit_from(
                {
                    mu: fit.minima + new[min(new, key=lambda found_at: abs(found_at - mu))]
                    for mu, fit in sorted(self._fits.items())
                }
            )
        return [mu for mu, fit in before.items() if self._fits[mu].value > fit.value + LOOSE]

    def _new_minima(self, fit: Fit, found: Minima) -> list[Floats]:
        """Return the deepest of those found at the fit's strength that it does not know yet."""
        highest = np.where(found.converged, _RIVAL_DEPTH, 0.0) - fit.value
        close = np.flatnonzero((found.point[0] == fit.point[0]) & (found.value < highest))
        points = np.column_stack([*fit.minima, found.point[:, close[found.value[close].argsort()]]])
        new = [k for k in self._distinct(points) if k >= len(fit.minima)]
        if len(fit.rivals) == _MOST_RIVALS:  # then only a lower one would be kept
            heights = fit.value + np.sort(found.value[close])
            new = [k for k in new if heights[k - len(fit.minima)] < fit.rivals[-1].height - LOOSE]
        return [points[:, k] for k in new[:_MOST_RIVALS]]
