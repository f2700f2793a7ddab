"""The observed data under the profile likelihood of any parameter, and Wilks' interval.

The strength stands for that parameter, and counts natural units from its null value. See
docs/algorithms.md, "Any parameter".
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from ..construction.curves import means_under, quadrature
from ..construction.grid import Grid, Samples
from ..construction.plan import Domain, Favoured, Plan
from ..construction.reference import NearestValues
from ..construction.solution import LEVELS, MEDIAN, Solution
from ..fitting.profile import Profile
from ..inputs import Floats, Marks
from ..models.likelihood import LARGEST_MEAN
from ..models.ranges import means_along, on_root_scale, places_along, refuse_oscillation
from ..options import Options
from .asymptotic import Asymptotic
from .gaussian import normal_cdf
from .ladder import settle
from .proposal import distances
from .treatment import Profiled

_MOST_PLACES = 2000  # at which the counts are followed along the range
_FAR = 8.0  # standard deviations, beyond which a value is of no interest
_STEP = 0.8  # standard deviations between the expected data of neighbouring fits, at most
_LEVEL = 0.05  # ln L changes by less over an interval in which the expected data only jump
_MOST_HALVINGS = 40  # of an interval between two fits
_HOPELESS = 1000.0  # above the fit at the null value; a fit that stays there need not converge
_CURVE_STEP = 0.1  # widths between the points of a curve from the formulas
_NODE_STEP = 1.5  # widths between the first nodes of the toys' curves
_STRAIGHT = 5.0  # widths from the null value, within which the curves are cubics in the parameter
_CANDIDATES = 200  # for the Alternative reference, between two nodes
_MIRROR_DISTANCE = 1.0  # at which the values count that are as far from the null as the data are
_HIGHER = 1e-7  # by which a peak must top the null value to be the best fit


def _roots(profile: Profile, strengths: Floats) -> Floats:
    """Return by how many standard deviations its data disfavour each strength."""
    profile.fit(strengths)
    highest = max(profile.at(mu).value for mu in profile.strengths)
    return np.sqrt([2.0 * (highest - profile.at(mu).value) for mu in strengths])


def _peak(profile: Profile, spacing: Callable[[float], float]) -> float:
    """Return the highest one. Of equal ones it is that above the null value."""
    from scipy.optimize import brentq

    def slope(mu: float) -> float:
        return profile.interpolated(mu).slope

    def highest() -> list[float]:
        known = np.array(profile.strengths)
        strengths = np.union1d(known, 0.5 * (known[1:] + known[:-1])).tolist()
        slopes = np.array(list(map(slope, strengths)))
        turns = np.flatnonzero((slopes[:-1] > 0.0) & (slopes[1:] <= 0.0))
        peaks = [
            strengths[0],
            *(brentq(slope, *strengths[k : k + 2]) for k in turns),
            strengths[-1],
        ]
        values = np.array([profile.interpolated(mu).value for mu in peaks])
        if values.max() < profile.at(0.0).value + _HIGHER:
            return [0.0]
        return [peaks[np.flatnonzero(values > values.max() - _HIGHER)[-1]]]

    return settle(highest, [profile], 1.0, spacing)[0]


class AnyParameter(Profiled):
    """Where the range is open, the `domain` ends once the data exclude all beyond, or far out."""

    curves_keep_falling = False

    def _survey(self, data: Floats, description: str) -> None:
        model = self.model
        self.observed = Profile(model, data, description, 1.0)
        null = self.observed.at(0.0)
        expected = model.asimov(null.point[:, None])[:, 0]
        self.asimov = Profile(model, expected, "the Asimov data", 1.0, self.observed)
        self.observed.hopeless = self.asimov.hopeless = _HOPELESS - null.value
        self._nodes = self._first_nodes()
        self.domain = Domain(float(self._nodes[0]), float(self._nodes[-1]))
        self._divide()
        self._surveyed = self._nodes
        self.best = 0.0 if self.blinded else _peak(self.observed, self._spacing)
        self._nodes = np.union1d(self._nodes, [self.best])
        self._divide()
        steps, is_jump = self._steps()
        self._path = np.r_[0.0, np.where(is_jump, np.minimum(steps, _STEP), steps).cumsum()]
        if self._path[-1] < _LEVEL and self.is_open.any():
            raise ValueError(
                f"no data can fix {self.name!r}: it changes no yield, or other free parameters "
                "make up for any value of it, as the strength does for a factor on all of the "
                "signal"
            )
        self.scale = self.width(0.0)
        distances = self._distances()
        self.favoured = list(map(Favoured, self._nodes.tolist(), distances.tolist()))
        roots = np.array([_roots(p, self._nodes) for p in (self.observed, self.asimov)])
        falls = ((np.diff(roots) < 0.0) & (roots[:, 1:] < _FAR)).any(axis=0)
        self.last_peak = float(self._nodes[1:][falls].max(initial=-math.inf))

    @property
    def name(self) -> str:
        assert self.model.tested is not None
        return self.model.tested.name

    @property
    def is_open(self) -> Marks:
        """Whether its range has no lower end, and whether it has no upper one."""
        return np.isinf([self.model.low[0], self.model.high[0]])

    def _first_nodes(self) -> Floats:
        """Return places that follow the counts, as far out as the likelihood may be high."""
        model, point = self.model, self.observed.at(0.0).point
        places, is_resolved = places_along(model, 0, _MOST_PLACES)
        if not is_resolved:
            refuse_oscillation(self.name)
        places = np.union1d(places, [0.0])
        with np.errstate(all="ignore"):
            means = means_along(model, 0, places, point)
            pulls = on_root_scale(means) - on_root_scale(self.observed.data[: model.bins, None])
            misfits = np.nan_to_num(np.linalg.norm(pulls, axis=0), nan=np.inf)
        is_valley = np.r_[
            False, (misfits[1:-1] < misfits[:-2]) & (misfits[1:-1] <= misfits[2:]), False
        ]
        wanted = np.flatnonzero(is_valley | (places == 0.0))
        first, last = (
            self._end(places, means, k, side) for k, side in ((wanted[0], -1), (wanted[-1], 1))
        )
        self._refuse_nan(places[first : last + 1], means[:, first : last + 1])
        return places[first : last + 1]

    def _end(self, places: Floats, means: Floats, start: int, side: int) -> int:
        """Return the last place on one side that needs a fit."""
        end = 0 if side < 0 else len(places) - 1
        for k in range(start + side, end, side) if self.is_open[int(side > 0)] else ():
            self._refuse_nan(places[[k]], means[:, [k]])
            if min(_roots(p, places[[k]])[0] for p in (self.observed, self.asimov)) > 2.0 * _FAR:
                return k
        return end

    def _refuse_nan(self, places: Floats, means: Floats) -> None:
        if len(bad := places[~np.isfinite(means).all(axis=0)]):
            raise ValueError(
                f"the yields are not finite at {self.model.in_words(bad[np.abs(bad).argmin()])}; "
                f"give {self.name!r} a range in which they are"
            )

    def _distances(self) -> Floats:
        """Return how many standard deviations each node lies from anything that toys must reach.

        That is the data, the null hypothesis, and whatever differs from that as much as the data
        do.
        """
        of_data, of_null = (_roots(p, self._nodes) for p in (self.observed, self.asimov))
        significance = min(float(_roots(self.observed, np.zeros(1))[0]), 2.0 * _FAR)
        mirrored = np.abs(of_null - significance) + _MIRROR_DISTANCE
        return np.asarray(np.min([of_data, of_null, mirrored], axis=0))

    def _steps(self) -> tuple[Floats, Marks]:
        """Return the distances between the expected data at the nodes, and which are mere jumps."""
        expected = self.model.asimov(self.observed.points(self._nodes)).clip(None, LARGEST_MEAN)
        slopes = [[abs(p.at(mu).slope) for mu in self._nodes] for p in (self.observed, self.asimov)]
        steepest = np.max(slopes, axis=0)
        changes = np.maximum(steepest[1:], steepest[:-1]) * np.diff(self._nodes)
        return distances(self.model, expected), changes < _LEVEL

    def _divide(self) -> None:
        """Add nodes until no valley of either likelihood can lie between two of them."""
        for _ in range(_MOST_HALVINGS):
            far = self._distances()
            steps, is_jump = self._steps()
            is_coarse = (steps > _STEP) & ~is_jump & (np.minimum(far[1:], far[:-1]) - steps < _FAR)
            if not is_coarse.any():
                return
            middles = 0.5 * (self._nodes[1:] + self._nodes[:-1])
            self._nodes = np.union1d(self._nodes, middles[is_coarse])

    def _spacing(self, mu: float) -> float:
        """Return the distance between the surveyed values around this one."""
        k = min(max(int(self._surveyed.searchsorted(mu)), 1), len(self._surveyed) - 1)
        return float(self._surveyed[k] - self._surveyed[k - 1])

    def width(self, mu: float) -> float:
        """Return how far the parameter must move for the expected data to move by their error.

        Unlike the Fisher information, this stays finite where the yields have no slope.
        """
        place = np.interp(mu, self._nodes, self._path)
        ends = np.interp([place - 1.0, place + 1.0], self._path, self._nodes, -np.inf, np.inf)
        return float(min(np.abs(ends - mu).min(), self.domain.high - self.domain.low))

    def has_levelled_off(self, mu: float) -> bool:
        return False

    @functools.cached_property
    def with_nominal_signal(self) -> Profile | None:
        return None

    @property
    def least_signal_error(self) -> float:
        """The relative error of the change that one width makes, where it is least."""
        return self._least_error(self.scale if self.domain.high > 0.0 else -self.scale)

    @property
    def landmarks(self) -> list[float]:
        near = [mu for mu, distance in self.favoured if distance < 0.5 * _FAR]
        return sorted({0.0, self.best, near[0], near[-1]})

    def first_grid(self, plan: Plan) -> Grid:
        nodes = plan.strengths(_NODE_STEP, plan.spans)
        return Grid(nodes, max(_STRAIGHT * self.scale, abs(self.best)))

    def references(self, grid: Grid) -> Callable[[Samples], Floats]:
        ends = np.array([self.domain.low, self.domain.high])
        if (self.is_open & (_roots(self.observed, ends) < _FAR)).any():
            raise ValueError(
                f"the likelihood does not fall as {self.name!r} grows, so the Alternative ordering "
                "has no reference; give the parameter a range"
            )
        model, steps = (
            self.model,
            np.linspace(0.0, len(grid.nodes) - 1, _CANDIDATES * len(grid.nodes)),
        )
        candidates = np.interp(steps, np.arange(len(grid.nodes)), grid.nodes)
        nearest = NearestValues(candidates, means_along(model, 0, candidates, model.nominal))
        points = np.array([mu for _, _, mu, _ in quadrature(grid)])
        return functools.partial(
            _reference, grid, means_along(model, 0, points, model.nominal), nearest
        )

    def wilks_parts(self, profile: Profile, cl: float) -> list[tuple[float, float]]:
        """Return where -2 ln L lies below the quantile of a chi-square of one degree."""
        from scipy.optimize import brentq

        best = self.best if profile is self.observed else 0.0
        level = profile.at(best).value - 0.5 * NormalDist().inv_cdf(0.5 + 0.5 * cl) ** 2

        def margin(mu: float) -> float:
            return profile.interpolated(mu).value - level

        def ends() -> list[float]:
            known = np.array(profile.strengths)
            strengths = np.union1d(known, 0.5 * (known[1:] + known[:-1])).tolist()
            is_inside = np.array(list(map(margin, strengths))) > 0.0
            found = [
                brentq(margin, *strengths[k : k + 2]) for k in np.flatnonzero(np.diff(is_inside))
            ]
            return [*strengths[: int(is_inside[0])], *found, *strengths[-1:] * int(is_inside[-1])]

        found = settle(ends, [profile], self.scale, self._spacing)
        return list(zip(found[::2], found[1::2], strict=True))

    def wilks_p_values(self, profile: Profile, strengths: Floats) -> Floats:
        highest = profile.at(self.best if profile is self.observed else 0.0).value
        drops = [max(highest - profile.interpolated(mu).value, 0.0) for mu in strengths]
        return np.array([2.0 * normal_cdf(-math.sqrt(2.0 * drop)) for drop in drops])

    def asymptotic(self, options: Options) -> Solution:
        """Wilks' theorem, or for a one-sided method the formulas for a strength."""
        if options.ranked:
            return self._wilks(Plan(self, options))
        found = Asymptotic(self, options).solve()
        parts = [] if math.isnan(found.upper) else [(found.lower, found.upper)]
        expected = [(0.0, float(found.bands[MEDIAN]))]
        return dataclasses.replace(found, parts=parts, expected_parts=expected)

    def _wilks(self, plan: Plan) -> Solution:
        """A null value at a bound has half the p-value, since a fit can leave it one way only."""
        from scipy.special import ndtri

        strengths = np.union1d(plan.strengths(_CURVE_STEP), [self.best])
        expected = self.wilks_parts(self.asimov, plan.options.cl)
        bands, curve = (
            np.full(len(LEVELS), np.nan),
            np.full((len(LEVELS) + 2, len(strengths)), np.nan),
        )
        bands[MEDIAN] = expected[-1][1]
        curve[0], curve[2 + MEDIAN] = strengths, self.wilks_p_values(self.asimov, strengths)
        solution = Solution(bands, curve, expected_parts=expected)
        if self.blinded:
            return solution
        parts = self.wilks_parts(self.observed, plan.options.cl)
        curve[1] = self.wilks_p_values(self.observed, strengths)
        p = float(self.wilks_p_values(self.observed, np.zeros(1))[0])
        p *= 1.0 if self.domain.low < 0.0 < self.domain.high else 0.5
        return dataclasses.replace(
            solution,
            lower=parts[0][0],
            upper=parts[-1][1],
            best=self.best,
            lower_error=0.0,
            upper_error=0.0,
            p_value=p,
            significance=max(-float(ndtri(p)), 0.0),
            significance_error=0.0,
            parts=parts,
        )


def _reference(grid: Grid, counts: Floats, nearest: NearestValues, samples: Samples) -> Floats:
    return nearest(means_under(grid, samples, counts))
