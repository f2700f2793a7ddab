"""The global p-value of the greatest excess in a scan.

See docs/algorithms.md, "Looking elsewhere".
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import product
from ..construction.p_value import GROUPS, from_sums, stratified, sums_by_group
from ..drawing import Drawing
from ..fitting.global_minimum import deepest
from ..fitting.information import Information
from ..fitting.minimiser import Problem
from ..fitting.profile import Profile
from ..inputs import Floats, Indices
from ..models.evaluation import expect_evaluations
from ..models.likelihood import Likelihood
from ..profiling.sources import log_mixture

_TOLERANCE = 1e-6  # on -ln L
_TIE = 1e-4  # Significances that differ by less are tied.
_LEAST_MEAN = 1e-9  # cells may expect very little, and only 0 must be kept from dividing
_PRECISION = 0.07  # relative, of the p-value
_FIRST_TOYS = 1024
_MOST_TOYS = 130_000
_BLOCK_NUMBERS = 6_000_000  # in the data of a block of toys; each block fits at every point
# A toy is fitted wherever its linear significance comes this close to the data's.
_MARGIN = 0.3
# Of the toys that have not reached the data there, this share is fitted at all other points too. It
# stands for the rest, so that the margin costs no bias.
_AUDITED = 1.0 / 16.0
_LEAST_NULL_SHARE = 0.1  # of the toys have no signal, which bounds their weights
_SIGNALS = np.geomspace(1e-2, 1e7, 120)  # in widths; those that are tried to reach the data
_UPCROSSING_ERROR = 0.1  # relative: how far that estimate was from toys, with many events
_WIDEST = 1e6  # the greatest error on the signal, in events
_STEP = 1e-3  # the part of that error over which differences are taken
_STARTS = (0.5, 3.0)  # the range of significances from which a fit with a signal starts
_CONVERGED = 0.99  # the share of fits that must, since the others could be on either side
_LEAST_CORRELATION = -0.999  # of two points; at -1 the number of upcrossings divides by 0
_EVALUATIONS = 100  # of the likelihood, for the data at one point


class GlobalExcess(NamedTuple):
    """`local` is the greatest significance, at point number `place`. `toys` is 0 without any."""

    local: float
    place: int
    p_value: float
    error: float
    toys: int
    neighbour_correlation: float


class _Point:
    """A signal point, with the significance that is linear in the data: Rao's score."""

    def __init__(self, model: Likelihood, null: Floats) -> None:
        self._model, self._null = model, null
        information = Information(model, null, _LEAST_MEAN)
        self._width = max(information.on_strength, _WIDEST**-2) ** -0.5
        self._move = self._width * information.response
        step = _STEP * self._move
        self.expected, moved = model.asimov(np.column_stack([null, null + step])).T
        variances = np.r_[self.expected[: model.bins], np.square(model.widths) * model.is_gaussian]
        variances[model.count_rows] = self.expected[model.count_rows] + _LEAST_MEAN
        self.spreads = np.where(variances > 0.0, np.sqrt(variances), np.inf)
        pulls = (moved - self.expected) / self.spreads
        self.direction = pulls / (math.sqrt(np.square(pulls).sum()) or 1.0)

    def expected_at(self, level: float) -> Floats:
        """Return data with about this significance. The other parameters hide what they can."""
        model = self._model
        points = self._null[:, None] + np.outer(self._move, _SIGNALS)
        with np.errstate(all="ignore"):
            expected = np.nan_to_num(
                model.asimov(points.clip(model.low[:, None], model.high[:, None]))
            )
            heights = model.evaluate(np.tile(self._null[:, None], len(_SIGNALS)), expected).value
            heights = np.nan_to_num(heights, nan=np.inf)
        return expected[:, np.abs(heights - 0.5 * level * level).argmin()]

    def significances(self, data: Floats, guesses: Floats) -> Floats:
        """Return the root of 2 ln(L(mu_best) / L(0)), for each column of data."""
        starts = np.repeat(self._null[:, None], data.shape[1], axis=1)
        without = deepest(self._problems[0], starts, data).minima
        starts = without.point.copy()
        starts[0] = (self._width + 0.5) * guesses.clip(*_STARTS)
        best = deepest(self._problems[1], starts, data).minima
        if not (without.converged & best.converged).mean() > _CONVERGED:
            raise ValueError(
                "the fits for the global significance failed; give free parameters a range"
            )
        return np.asarray(np.sqrt(2.0 * np.maximum(without.value - best.value, 0.0)))

    @functools.cached_property
    def _problems(self) -> tuple[Problem, Problem]:
        """Those without a signal, and with a free one."""
        model, nothing_held = self._model, np.zeros((len(self._null), 1), bool)
        with_signal = np.r_[self._width + 0.5, self._null[1:]]
        free = Information(model, with_signal, fit_strength=True)
        without = Problem(model, Information(model, self._null), _TOLERANCE)
        return without, Problem(model, free, _TOLERANCE, nothing_held)


class _Toys:
    """Sums the weights of the toys without a signal that reach a significance at any point.

    Most are drawn with a signal at one of the points, so that about half of them do.
    """

    def __init__(self, points: Sequence[_Point], model: Likelihood, level: float, p: float) -> None:
        self._points, self._model, self._level = points, model, level
        self._directions = np.array([point.direction for point in points]) / points[0].spreads
        with_signals = [point.expected_at(level) for point in points]
        self._expected = np.column_stack([points[0].expected, *with_signals])
        null_share = max(p, _LEAST_NULL_SHARE)
        self._shares = np.r_[null_share, np.full(len(points), (1.0 - null_share) / len(points))]

    def _exact(self, data: Floats, linear: Floats, places: Indices, toys: Indices) -> Floats:
        exact = np.empty(len(toys))
        for place in np.unique(places).tolist():
            some, point = toys[places == place], self._points[place]
            exact[places == place] = point.significances(data[:, some], linear[place, some])
        return exact

    def __call__(self, rng: np.random.Generator, toys: int, _: None) -> Floats:
        """Return the sum of each group. A toy is first fitted at its most promising point."""
        data = self._model.draw(rng, self._expected[:, stratified(rng, self._shares, toys)])
        logs = self._model.log_probabilities(data, self._expected)
        logs -= logs.max(axis=0)
        weights = np.exp(logs[0] - log_mixture(logs, self._shares))
        linear = product(self._directions, data - self._expected[:, :1])
        is_first = np.arange(len(linear))[:, None] == linear.argmax(axis=0)
        is_close, is_audited = linear > self._level - _MARGIN, rng.random(toys) < _AUDITED
        stages = [
            (is_first, 1.0),
            (~is_first & is_close, 1.0),
            (~is_first & ~is_close & is_audited, 1.0 / _AUDITED),
        ]
        counts = np.zeros(toys)
        for is_fitted, count in stages:
            places, some = np.nonzero(is_fitted & (counts == 0.0))
            counts[some[self._exact(data, linear, places, some) > self._level - _TIE]] = count
        return sums_by_group(weights * counts)


def _from_upcrossings(correlations: Floats, level: float) -> float:
    """Return the chance of starting above the level, or of crossing it between two neighbours.

    For Gaussian significances, Owen's T gives the mean number of upcrossings of any level. So the
    estimate of Gross and Vitells (arXiv:1005.1891) needs no toys.
    """
    from scipy.special import log_ndtr, owens_t

    upcrossings = 2.0 * owens_t(level, np.sqrt((1.0 - correlations) / (1.0 + correlations))).sum()
    return -math.expm1(float(log_ndtr(level)) - upcrossings)


def global_excess(
    models: Sequence[Likelihood], data: Floats, drawing: Drawing | None
) -> GlobalExcess:
    """The `models` have the same bins and parameters. Without a `drawing` no toys are used."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    expect_evaluations(models[0].tape, _EVALUATIONS * len(models), 1)
    null = Profile(models[0], data, "the data", 1.0).at(0.0).point
    points = [_Point(model, null) for model in models]
    observed = [point.significances(data[:, None], np.ones(1)).item() for point in points]
    level, directions = max(observed), np.array([point.direction for point in points])
    # The neighbours are the most strongly correlated pairs that still link all points.
    distances = 2.0 - product(directions, directions.T).clip(_LEAST_CORRELATION, 1.0)
    correlations = 2.0 - minimum_spanning_tree(distances).data
    p = 1.0 if level < _TIE else _from_upcrossings(correlations, level)
    typical = float(np.median(correlations)) if len(correlations) else 1.0
    error = _UPCROSSING_ERROR * p * (1.0 - p)
    estimate = GlobalExcess(level, observed.index(level), p, error, 0, typical)
    if drawing is None or p == 1.0:
        return estimate
    block_size = max(_BLOCK_NUMBERS // (len(data) + len(points)), 1)
    return _from_toys(estimate, _Toys(points, models[0], level, p), drawing, block_size)


def _from_toys(
    estimate: GlobalExcess, count: _Toys, drawing: Drawing, block_size: int
) -> GlobalExcess:
    sums, drawn, wanted = np.zeros(GROUPS), 0, float(_FIRST_TOYS)
    while drawn < wanted:
        tasks = drawing.tasks(wanted - drawn, block_size)
        sums += sum(drawing.blocks(count, tasks))
        drawn += sum(task.toys for task in tasks)
        p = from_sums(sums / drawn)
        wanted = min(drawn * (p.relative_error / _PRECISION) ** 2, _MOST_TOYS)
    return estimate._replace(p_value=float(p.value), error=float(p.error), toys=drawn)
