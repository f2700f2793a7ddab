"""Best fits with their profile-likelihood intervals. See docs/algorithms.md, "Measuring"."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.likelihood.objective import STIFFNESS
from ..fitting.crossings import Crossings, crossings, fits_holding, moves_of
from ..fitting.errors import Errors
from ..fitting.global_minimum import LOOSE, valleys_of
from ..fitting.information import Information
from ..fitting.minimiser import Problem, minimise
from ..fitting.profile import Profile
from ..inputs import Floats, Indices, Marks
from ..models.evaluation import slopes_along
from ..models.likelihood import Likelihood
from ..models.ranges import MOST_PLACES, places_along

SHOWN_RISE = 4.5  # of -ln L: a curve, and the search for other minima, reach three sigma
_TOLERANCE = 1e-8  # of a fit, on -ln L
_DEEPER = 1e-5  # by which a minimum must be deeper to replace the best
_CURVE_POINTS = 41  # along a curve
_RAYS = 48  # around a contour
_PLACES = 8  # in a parameter's range, from which other minima are looked for
# Without a range, they lie so many times as far out as the value and its error together.
_FAR = (-3.0, -1.0, 0.0, 1.0, 3.0)
_APART = 0.5  # errors, by which two minima must differ
_BARRIER = 1e-3  # the rise in -ln L that must lie between them
_BY_THE_WALL = 0.05  # a mean of 0 has ended an interval if its penalty gives so much of the rise
_OPEN_REACH = 10.0  # a curve without an end goes so many times the value and its error together
_RAY_OFFSET = 0.37  # of the angle between two rays, so that none runs along an axis
_FLATTEST = 0.9999  # the correlation up to which the rays follow an ellipse


class Minimum(NamedTuple):
    """`height` is that of -ln L above the best fit."""

    point: Floats
    height: float


class Span(NamedTuple):
    """One part of an interval. An end that is a bound has been cut off there."""

    low: float
    high: float
    is_low_bound: bool
    is_high_bound: bool


class Measuring:
    """The fits to one set of data. The first row is held at 1, and `rows` are measured.

    `strengths` are the rows of those.
    """

    def __init__(
        self, model: Likelihood, data: Floats, rows: Indices, strengths: Sequence[int] = ()
    ) -> None:
        self.model, self.data, self._rows = model.with_harder_walls(), data, rows
        self.names = [model.names[row - 1] for row in rows]
        fit = Profile(self.model, data, "the data", 1.0, starts=self._settled(strengths)).at(1.0)
        self._stand_at(fit.point)
        self.minima = self._minima_from(np.column_stack([*fit.minima, *self._other_starts()]))

    def _settled(self, strengths: Sequence[int]) -> list[Floats]:
        """Return a start whose background is fitted. A signal would make up for a poor one."""
        if not strengths:
            return []
        model, start = self.model.holding(strengths), np.r_[1.0, self.model.start[1:]]
        empty = np.where(np.isin(np.arange(len(start)), strengths), 0.0, start)
        problem = Problem(model, Information(model, empty), LOOSE)
        return [minimise(problem, empty[:, None], self.data[:, None]).point[:, 0]]

    def _stand_at(self, point: Floats) -> None:
        self._problem = Problem(self.model, Information(self.model, point), _TOLERANCE)
        self.best = point
        self.least = self._value(self.best)
        self.errors = Errors(self.model, self.data, point, fit_strength=False)
        self.sigmas = self.errors.of_parameters()

    def _value(self, point: Floats) -> float:
        return float(self.model.evaluate(point[:, None], self.data[:, None]).value[0])

    def _at_wall(self, point: Floats, move: Floats) -> Floats | None:
        """Return where the move has met the wall, if that is what ended it at this point."""
        means = self.model.means(point[:, None])[:, 0]
        depths = means.clip(None, 0.0) * self.model.constraints.hardness
        if STIFFNESS * np.square(depths).sum() < _BY_THE_WALL:
            return None
        deepest = depths.argmin()
        slope = slopes_along(self.model.tape, point[:, None], move[:, None])[deepest, 0]
        return point - move * means[deepest] / slope if slope < 0.0 else point

    def _other_starts(self) -> list[Floats]:
        model, starts = self.model, []
        for row in self._rows:
            values = np.array(_FAR) * (abs(self.best[row]) + self.sigmas[row])
            if math.isfinite(model.high[row] - model.low[row]):
                values = np.linspace(model.low[row], model.high[row], _PLACES + 2)[1:-1]
            values = np.r_[values, -self.best[row]].clip(model.low[row], model.high[row])
            for value in np.unique(values):
                starts.append(np.where(np.arange(len(self.best)) == row, value, self.best))
            starts += self._valleys(row) if model.bent else []
        is_sound = [np.all(self.model.means(start[:, None]) >= 0.0) for start in starts]
        return [start for start, is_kept in zip(starts, is_sound, strict=True) if is_kept]

    def _valleys(self, row: int) -> list[Floats]:
        """Return the fits in the valleys of a parameter's profile, all over its range."""
        places = self.model.searched.get(row)
        places = places_along(self.model, row, MOST_PLACES)[0] if places is None else places
        is_held = (np.arange(len(self.best)) == row)[:, None]
        problem = self._problem._replace(tolerance=LOOSE)
        with np.errstate(all="ignore"):
            starts = np.where(is_held, places, self.best[:, None])
            fits = fits_holding(problem, self.data, starts, is_held)
        return list(fits.point[:, valleys_of(fits.value)].T)

    def _minima_from(self, starts: Floats) -> list[Minimum]:
        """Return the best one, and then those that differ from it in a measured parameter."""
        model = copy.copy(self.model)  # a start must stay in its own valley, however shallow
        model.bent = {}
        problem = self._problem._replace(model=model)
        found = fits_holding(problem, self.data, starts, np.zeros(starts.shape, bool))
        order = [k for k in found.value.argsort(kind="stable") if found.converged[k]]
        if order:
            lowest = found.point[:, order[0]]
            if self._value(lowest) < self.least - _DEEPER:
                self._stand_at(lowest)
        minima = [Minimum(self.best, 0.0)]
        for k in order:
            new = Minimum(found.point[:, k], max(found.value[k] - self.least, 0.0))
            if new.height < SHOWN_RISE and all(self._lie_apart(new, known) for known in minima):
                minima.append(new)
        return minima

    def _between(self, row: int, start: float, stop: float) -> Floats:
        """Return values of a parameter that lie closer where its formulas change quickly."""
        places = self.model.searched.get(row, np.empty(0))
        inside = places[(min(start, stop) < places) & (places < max(start, stop))]
        return np.union1d(np.linspace(start, stop, _CURVE_POINTS), inside)

    def _lie_apart(self, higher: Minimum, lower: Minimum) -> bool:
        way = lower.point - higher.point
        distances = np.abs(way[self._rows]) / self.sigmas[self._rows]
        # Where a formula levels off, the error at the best fit says nothing of distances.
        is_bent = any(row in self.model.bent for row in self._rows)
        if not distances.max() > (0.0 if is_bent else _APART):
            return False
        row = self._rows[distances.argmax()]
        values = self._between(row, higher.point[row], lower.point[row])
        points = higher.point[:, None] + np.outer(way, (values - higher.point[row]) / way[row])
        heights = self.model.evaluate(points, np.tile(self.data[:, None], len(values))).value
        return bool(heights.max() - self.least > higher.height + _BARRIER)

    def _ends(
        self, origin: Minimum, moves: Floats, rise: float, held: Marks | None = None
    ) -> Crossings:
        problem = self._problem
        if held is not None:
            problem = problem._replace(held=problem.held_in(moves) | held)
        points, is_bound = crossings(problem, self.data, origin.point, moves, rise - origin.height)
        for k in np.flatnonzero(np.isfinite(points).all(axis=0)):
            if (moved := self._at_wall(points[:, k], moves[:, k])) is not None:
                points[:, k], is_bound[k] = moved, True
        return Crossings(points, is_bound)

    def _to_ridge(self, origin: Minimum, row: int, rise: float) -> tuple[float, float]:
        """Return the moves down and up that first leave the interval, towards other minima.

        The search for an end starts there, or else it could step over into the next part.
        """
        here, down, up = origin.point[row], -math.inf, math.inf
        for other in self.minima:
            if other is not origin and other.height < rise:
                values = self._between(row, here, other.point[row])
                is_outside = self.curve(row, values, np.zeros(len(self.best), bool)) > 2.0 * rise
                moves = values[is_outside] - here
                down, up = moves[moves < 0.0].max(initial=down), moves[moves > 0.0].min(initial=up)
        return down, up

    def spans(self, origin: Minimum, rise: float, helds: Sequence[Marks]) -> list[list[Span]]:
        """Return the part around one minimum, for each set of held parameters and each row."""
        rows = np.tile(self._rows.repeat(2), len(helds))
        sizes = math.sqrt(2.0 * rise) * self.sigmas[rows] * np.resize([-1.0, 1.0], len(rows))
        to_ridges = np.resize([self._to_ridge(origin, row, rise) for row in self._rows], len(rows))
        sizes = np.where(np.isfinite(to_ridges), to_ridges, sizes)
        held = np.repeat(np.column_stack(helds), 2 * len(self._rows), axis=1)
        ends = self._ends(origin, moves_of(rows, sizes, len(self.best)), rise, held)
        values = ends.points[rows, np.arange(len(rows))].reshape(len(helds), -1, 2).tolist()
        bounds = ends.is_bound.reshape(len(helds), -1, 2).tolist()
        return [
            [Span(a[0], a[1], b[0], b[1]) for a, b in zip(*pair, strict=True)]
            for pair in zip(values, bounds, strict=True)
        ]

    @property
    def landmarks(self) -> Floats:
        """The minima, and the fits two errors from the best one in the first measured parameter."""
        row, starts = self._rows[0], np.column_stack([self.best, self.best])
        starts[row] += 2.0 * self.sigmas[row] * np.array([-1.0, 1.0])
        held = (np.arange(len(self.best)) == row)[:, None]
        fits = fits_holding(self._problem, self.data, starts, held)
        is_near = fits.converged & (fits.value < self.least + 2.0 * SHOWN_RISE)
        return np.column_stack(
            [*(minimum.point for minimum in self.minima), fits.point[:, is_near]]
        )

    def intervals(self, rise: float) -> list[list[Span]]:
        """Return the parts of each row's interval, in rising order."""
        nothing = [np.zeros(len(self.best), bool)]
        around = [self.spans(m, rise, nothing)[0] for m in self.minima if m.height < rise]
        return [_joined(sorted(spans)) for spans in zip(*around, strict=True)]

    def curve(self, row: int, values: Floats, held: Marks) -> Floats:
        """Return the rise of -2 ln L. With parameters `held`, it starts from the best fit alone."""
        minima = self.minima[:1] if held.any() else self.minima
        starts = np.column_stack([minimum.point for minimum in minima]).repeat(len(values), axis=1)
        starts[row] = np.tile(values, len(minima))
        held = held | (np.arange(len(held)) == row)
        fits = fits_holding(self._problem, self.data, starts, held[:, None])
        heights = np.where(fits.converged, fits.value - self.least, np.nan)
        return np.asarray(2.0 * np.fmin.reduce(heights.reshape(len(minima), -1)).clip(0.0))

    def values_for_curve(self, row: int, shown: Sequence[Span], marks: Sequence[float]) -> Floats:
        """Return values that cover these parts, and hold the `marks`."""
        reach = _OPEN_REACH * (self.sigmas[row] + abs(self.best[row]))
        parts = np.array([span[:2] for span in shown])
        parts = np.where(np.isfinite(parts), parts, self.best[row] + np.sign(parts) * reach)
        whole = parts.ravel()[[0, -1]]
        spreads = [np.linspace(low, high, _CURVE_POINTS) for low, high in (*parts, whole)]
        return np.unique([*np.concatenate(spreads), *filter(math.isfinite, marks)])

    def contours(self, first: int, second: int, rises: Sequence[float]) -> list[list[Floats]]:
        """Return closed lines for each rise: one around each minimum that lies below it.

        They are found along rays, which are spread evenly once the correlation is taken out.
        """
        rows = np.array([first, second])
        covariance = self.errors.covariance(rows)
        rho = covariance[0, 1] / math.sqrt(covariance.diagonal().prod())
        rho = min(max(rho, -_FLATTEST), _FLATTEST)
        angles = (np.arange(_RAYS) + _RAY_OFFSET) * math.tau / _RAYS
        moves = np.zeros((len(self.best), _RAYS))
        moves[rows] = self.sigmas[rows, None] * np.cos([angles, angles - math.acos(rho)])

        def line(minimum: Minimum, rise: float) -> Floats:
            ends = self._ends(minimum, math.sqrt(2.0 * rise) * moves, rise).points[rows].T
            return np.vstack([ends, ends[:1]])

        return [[line(m, rise) for m in self.minima if m.height < rise] for rise in rises]


def _joined(spans: Sequence[Span]) -> list[Span]:
    parts = [spans[0]]
    for span in spans[1:]:
        if span.low > parts[-1].high:
            parts.append(span)
        elif span.high > parts[-1].high:
            parts[-1] = parts[-1]._replace(high=span.high, is_high_bound=span.is_high_bound)
    return parts
