"""Fits toys along the strength, which gives each its profile likelihood curve.

See docs/algorithms.md, "Profiled toys".
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..construction.grid import Samples
from ..fitting.global_minimum import finish, mirror, try_starts
from ..fitting.line_search import position_at
from ..fitting.minimiser import Minima, Problem, minimise
from ..fitting.profile import Profile
from ..inputs import Floats, Indices, Marks
from ..models.likelihood import Likelihood

# Nine fits in ten need no more than so many steps. The others would hold up every strength in turn,
# so they are finished together at the end.
_FIRST_STEPS = 10
ROUGH_STEPS = 20  # that they then get. A curve may be rough, since its ranks are checked.
# A toy is also fitted from a second of the data's minima if its likelihood there is lower by less.
_UNDECIDED = 1.0


class FittedCurves(NamedTuple):
    """With marks for the toys for which a fit failed."""

    samples: Samples
    failed: Marks


class Starts(NamedTuple):
    """Of the data's minima, the one that suits each toy best, and for some the second best."""

    first: Floats
    second: Floats
    undecided: Indices


class Guides:
    """The minima of the observed data at some `strengths`, from which toys start."""

    def __init__(self, profile: Profile, strengths: Floats) -> None:
        profile.fit(strengths)
        self.model, self.strengths = profile.model, strengths
        minima = [profile.at(mu).minima for mu in strengths]
        self._counts = np.array(list(map(len, minima)))
        # By rank, parameter and strength. The deepest stands in where there are fewer.
        ranks = range(self._counts.max())
        self._minima = np.array([np.column_stack([m[k % len(m)] for m in minima]) for k in ranks])

    def starts(self, places: Indices, data: Floats, margin: float = _UNDECIDED) -> Starts:
        """Return them for each column of `data`, at the strength with that number."""
        minima, toys = self._minima[:, :, places], np.arange(len(places))
        if (most := int(self._counts[places].max())) == 1:
            return Starts(minima[0], minima[0, :, :0], toys[:0])
        values = np.array([self.model.evaluate(points, data).value for points in minima[:most]])
        values[np.arange(most)[:, None] >= self._counts[places]] = np.inf
        order = values.argsort(axis=0, kind="stable")
        least, second = np.take_along_axis(values, order[:2], axis=0)
        undecided = np.flatnonzero(second - least < margin)
        seconds = minima[order[1, undecided], :, undecided]
        return Starts(minima[order[0], :, toys].T, seconds.T, undecided)


class _Walk(NamedTuple):
    """Fits that may not have converged yet, with the number of the strength and the toy of each.

    The `undecided` ones are to be tried from `second_starts` too.
    """

    nodes: Indices
    toys: Indices
    minima: Minima
    undecided: Indices
    second_starts: Floats


def likelier(model: Likelihood, first: Floats, second: Floats, data: Floats) -> Floats:
    """A yield can grow exponentially, and a fit may never recover from a start where it has."""
    values = [position_at(model, points, data).value for points in (first, second)]
    return np.where(values[0] <= values[1], first, second)


class CurveFitter:
    """Leads toys along the minima of the observed data, from one of the `strengths` to the next.

    A curve that has fallen `depths[k]` below its peak before the strength k is not fitted there,
    but goes on in a straight line. Unless it `mirrors`, no other minima are looked for.
    """

    mirrors = True

    def __init__(
        self, profile: Profile, strengths: Floats, tolerance: float, depths: Floats | float = np.inf
    ) -> None:
        self._strengths, self._depths = strengths, depths + np.zeros(len(strengths))
        self._problems = [
            Problem(profile.model, profile.information(point), tolerance, None, ROUGH_STEPS, True)
            for point in profile.points(strengths).T
        ]
        self._guides = Guides(profile, strengths)

    @np.errstate(invalid="ignore")  # a fit that fails can be infinite
    def curves(self, data: Floats) -> FittedCurves:
        """Return a curve for each column of `data`."""
        walk = self._walk(data)
        nodes, toys, minima = walk.nodes, walk.toys, walk.minima
        problem, copies = self._problems[len(self._problems) // 3], data[:, toys]
        finish(problem, minima, copies, np.arange(len(toys)))
        try_starts(problem, minima, copies, walk.undecided, walk.second_starts)
        if self.mirrors:
            mirror(problem, minima, copies)

        values, slopes = np.zeros((2, len(self._strengths), data.shape[1]))
        for k, step in enumerate(np.diff(self._strengths, prepend=self._strengths[0])):
            values[k], slopes[k] = values[k - 1] + step * slopes[k - 1], slopes[k - 1]
            fits = nodes == k
            values[k, toys[fits]], slopes[k, toys[fits]] = -minima.value[fits], -minima.slope[fits]
        failed: Any = ~np.isfinite(values + slopes).all(axis=0)
        values[:, failed] = slopes[:, failed] = 0.0
        failed[toys[~minima.is_sound]] = True
        return FittedCurves(Samples(values, slopes), failed)

    def _walk(self, data: Floats) -> _Walk:
        """Each toy starts as far from its guide as it ended at the strength before."""
        toys = np.arange(data.shape[1])
        deviations = np.zeros((len(self._guides.model.start), len(toys)))
        lowest, parts, fits_before = np.full(len(toys), np.inf), [], 0
        for k, problem in enumerate(self._problems):
            guides = self._guides.starts(np.full(len(toys), k), data)
            hurried = problem._replace(most_steps=_FIRST_STEPS)
            starts = guides.first + deviations
            if k > 0:
                starts = likelier(problem.model, starts, guides.first, data)
            minima = minimise(hurried, starts, data)
            second_starts = guides.second + deviations[:, guides.undecided]
            undecided = fits_before + guides.undecided
            parts.append(_Walk(np.full(len(toys), k), toys, minima, undecided, second_starts))
            fits_before += len(toys)

            lowest = np.minimum(lowest, minima.value)
            is_shallow = minima.value - lowest < self._depths[min(k + 1, len(self._depths) - 1)]
            goes_on = np.flatnonzero(is_shallow | (minima.slope <= 0.0))
            if not len(goes_on):
                break
            deviations = np.nan_to_num(minima.point - guides.first).take(goes_on, axis=1)
            toys, lowest, data = toys[goes_on], lowest[goes_on], data.take(goes_on, axis=1)
        nodes, fitted, found, *rest = zip(*parts, strict=True)
        joined = Minima(*map(np.hstack, zip(*found, strict=True)))
        return _Walk(np.hstack(nodes), np.hstack(fitted), joined, *map(np.hstack, rest))
