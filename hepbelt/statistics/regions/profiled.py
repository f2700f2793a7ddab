"""Signal points whose errors are profiled. See docs/algorithms.md, "Regions"."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..algebra import product
from ..checking.goodness import BestFit
from ..construction.reference import NearestValues
from ..fitting.global_minimum import LOOSE, deepest
from ..fitting.information import Information
from ..fitting.minimiser import Minima, Problem
from ..fitting.profile import Profile
from ..inputs import Floats, Indices
from ..models.hybrid import log_poisson
from ..models.likelihood import Likelihood
from ..profiling.proposal import in_sigmas
from ..profiling.sources import Draw, FrequentistToys, HybridToys, Source
from ..profiling.toy_curves import ROUGH_STEPS, likelier
from ..profiling.toy_maker import LARGE_MODEL, LOOSEST
from .anchors import Anchors, anchors_among
from .hypotheses import Estimate, Ranking
from .linearised import Linearised, linearised

_TIGHT = 1e-7  # the tolerance of the fits where toys can tie with the data
_TIE = 1e-5
_BLOCK_NUMBERS = 200_000  # in each array of the fits that run together
# The numbers of anchors that are tried, until a pilot's statistics miss by little enough.
_ANCHORS = (1, 3, 5, 9, 17)
_FINER = 4  # an exact Alternative reference has so many times the anchors
_SMALL_MISS = 0.12  # of a statistic; few toys lie so close to the observed one
_USUAL = 0.9  # the quantile of the misses that is the margin
_CANDIDATES = 40_000  # for the Alternative reference in one or two parameters
_PILOT_TOYS = 128
_PILOT_PAIRS = 3
_TAIL_DEPTH = 6.0  # statistics below this are in no doubt, and do not count for the margin


class PointModels(NamedTuple):
    """The hypothesis k has the model `models[numbers[k]]`, and starts from `starts[:, k]`.

    All models have the same parameters, and the given ones carry signals. In the first model, the
    rows `plain` are the signals of the bins without any error. `signals` are the nominal ones.
    If they `are_values` of parameters, those have the rows `plain`.
    """

    models: Sequence[Likelihood]
    numbers: Indices
    starts: Floats
    plain: Sequence[int]
    signals: Floats
    are_values: bool = False


class PointFailed(ValueError):
    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row


class ProfiledPoints:
    """`Hypotheses`. Toys follow the parameters that fit the `observed` data best at their point."""

    tie = _TIE

    def __init__(self, points: PointModels, observed: Floats, *, is_hybrid: bool = False) -> None:
        self._models, self._numbers, self._plain = points.models, points.numbers, points.plain
        self.signals, self.observed, model = points.signals, observed[:, None], points.models[0]
        self._fitted_rows = np.flatnonzero(~model.is_given)[1:]
        is_loose = len(self._fitted_rows) >= LARGE_MODEL and not is_hybrid
        self._tolerance = LOOSE if is_loose else _TIGHT
        self._rough_tolerance = LOOSEST if is_loose else _TIGHT
        self.is_rough = len(self._fitted_rows) > 0
        self._points, self._informations = points.starts.copy(), dict[int, Information]()
        self._at_observed = self._fit_observed()
        self._expected = np.empty((len(observed), len(self._numbers)))
        kind = HybridToys if is_hybrid else FrequentistToys
        self._sources: dict[int, Source] = {}
        self._components = np.empty(len(self._numbers), np.intp)  # of each hypothesis in its source
        for number, rows in self._by_model(np.arange(len(self._numbers))):
            self._expected[:, rows] = self._models[number].asimov(self._points[:, rows])
            self._sources[number] = kind(self._models[number], observed, self._points[:, rows])
            self._components[rows] = np.arange(len(rows))
        self._are_values = points.are_values
        self._linear: Linearised | None = None
        self._anchors: list[Anchors] = []  # the usual ones, and the finer ones

    def _by_model(self, rows: Indices) -> Iterator[tuple[int, Any]]:
        """Return each model's number, and the places among the `rows` that have it."""
        numbers = self._numbers[rows]
        for number in np.unique(numbers).tolist():
            yield number, np.flatnonzero(numbers == number)

    def _fit(
        self, number: int, starts: Floats, data: Floats, tolerance: float, is_rough: bool = False
    ) -> Minima:
        problem = Problem(self._models[number], self._informations[number], tolerance)
        if is_rough:
            problem = problem._replace(most_steps=ROUGH_STEPS, is_rough=True)
        size = max(_BLOCK_NUMBERS // len(data), 1)
        parts = [
            deepest(problem, starts[:, k : k + size], data[:, k : k + size]).minima
            for k in range(0, starts.shape[1], size)
        ]
        return Minima(*map(np.hstack, zip(*parts, strict=True)))

    def _fit_observed(self) -> Floats:
        """The best hypothesis of each model gets the wide search for the deepest minimum."""
        values, fitted = np.empty(len(self._numbers)), self._fitted_rows
        for number, rows in self._by_model(np.arange(len(self._numbers))):
            model, starts = self._models[number], self._points[:, rows]
            self._informations[number] = Information(model, starts[:, len(rows) // 2])
            copies = np.repeat(self.observed, len(rows), axis=1)
            minima = self._fit(number, starts, copies, _TIGHT)
            if model.is_curved.any():
                best = minima.point[:, minima.value.argmin()]
                profile = Profile(model.starting_at(best), self.observed[:, 0], "the data", 1.0)
                for other in profile.at(1.0).minima:
                    starts[fitted] = other[fitted, None]
                    again = self._fit(number, starts, copies, _TIGHT)
                    is_deeper = (again.value < minima.value - LOOSE) & again.converged
                    minima.put(is_deeper, again.take(is_deeper))
            if not minima.converged.all():
                raise PointFailed(int(rows[minima.converged.argmin()]))
            self._points[:, rows], values[rows] = minima.point, -minima.value
        return values

    def best_fit(self, row: int) -> BestFit:
        model, statistic = self._models[self._numbers[row]], -2.0 * float(self._at_observed[row])
        return BestFit(model, self.observed[:, 0], self._points[:, row], statistic, False)

    def typical(self, row: int) -> Floats:
        return self._expected[:, [row]]

    def draw(self, rng: np.random.Generator, rows: Indices) -> Draw:
        groups = list(self._by_model(rows))
        parts = [self._sources[k].draw(rng, self._components[rows[places]]) for k, places in groups]
        hidden = None if parts[0].hidden is None else np.hstack([part.hidden for part in parts])
        back = np.concatenate([places for _, places in groups]).argsort()
        return Draw(np.hstack([part.data for part in parts]), hidden).take(back)

    def log_probabilities(self, toys: Draw, rows: Indices) -> Floats:
        logs = np.empty((len(rows), toys.data.shape[1]))
        for number, places in self._by_model(rows):
            components = self._components[rows[places]]
            logs[places] = self._sources[number].log_probabilities(toys, components)
        return logs

    def exact_log_likelihoods(self, data: Floats, rows: Indices) -> Floats:
        logs = np.empty(len(rows))
        for number, places in self._by_model(rows):
            starts = self._points[:, rows[places]]
            minima = self._fit(number, starts, data[:, places], self._tolerance)
            logs[places] = np.where(minima.converged, -minima.value, np.nan)
        return logs

    def probabilities_of_counts(self) -> Floats:
        """Return that of the observed counts under each hypothesis."""
        from scipy.special import gammaln

        counts = self.observed[: self._models[0].bins]
        logs = log_poisson(counts, self._expected[: len(counts)].clip(0.0))
        return np.asarray(np.exp(logs - gammaln(counts + 1.0).sum()))

    def _nominal_counts(self, values: Floats) -> Floats:
        """Return the counts at these values (columns), with all other parameters nominal."""
        points = np.repeat(
            np.r_[1.0, self._models[0].nominal[1:]][:, None], values.shape[1], axis=1
        )
        points[self._plain] = values
        return self._models[0].means(points)

    @functools.cached_property
    def _nearest(self) -> NearestValues:
        size = round(_CANDIDATES ** (1.0 / len(self._plain)))
        axes = (np.quantile(np.unique(x), np.linspace(0.0, 1.0, size)) for x in self.signals.T)
        values = np.array(np.meshgrid(*axes)).reshape(len(self._plain), -1)
        return NearestValues(values, self._nominal_counts(values))

    def at_reference(self, data: Floats, rows: Indices, weights: Floats) -> Floats:
        signals = product(self.signals[rows].T, weights)
        if self._are_values:
            signals = self._nearest(product(self._nominal_counts(self.signals[rows].T), weights))
        starts = np.repeat(self._points[:, [self._at_observed.argmax()]], data.shape[1], axis=1)
        starts[self._models[0].is_given] = 0.0
        starts[self._plain] = signals
        return -self._fit(0, starts, data, self._tolerance).value

    def linearise(self) -> None:
        """Prepare `log_likelihoods`, by making each hypothesis linear around its observed fit."""
        every, parts, order = np.arange(len(self._numbers)), [], []
        for number, rows in self._by_model(every):
            parts.append(linearised(self._models[number], self._points[:, rows], self._fitted_rows))
            order.append(rows)
        back = np.concatenate(order).argsort()
        self._linear = Linearised(*(np.vstack(arrays)[back] for arrays in zip(*parts, strict=True)))
        misses = self._at_observed - self._rough(self.observed, every)[:, 0]
        self._linear.of_counts[:, -1] += misses

    def anchor(self, rows: Indices, most: int) -> None:
        """From now on, fit every toy at up to so many of these hypotheses."""
        places = in_sigmas(self._models[0], self._expected)
        first = int(rows[self._at_observed[rows].argmax()])
        self._anchors = [anchors_among(places, rows, first, k) for k in (most, _FINER * most)]

    def estimate(self, data: Floats, *, finer: bool = False) -> Estimate:
        """It is exact for the observed data.

        For toys it is the linear estimate, plus what that misses at the anchors, interpolated.
        """
        if data is self.observed:
            return lambda rows: self._at_observed[rows, None]
        if not self._anchors:
            return functools.partial(self._linear_estimate, data)
        anchors = self._anchors[finer]
        misses = self._at_anchors(data, anchors) - self._linear_estimate(data, anchors.rows)
        misses[~np.isfinite(misses)] = 0.0
        return lambda rows: (
            self._linear_estimate(data, rows) + product(anchors.weights[rows], misses)
        )

    def _at_anchors(self, data: Floats, anchors: Anchors) -> Floats:
        """Each toy starts as far from the data's fit as it ended at the anchor's parent."""
        logs, deviations = [], list[Floats]()
        for row, parent in zip(anchors.rows, anchors.parents, strict=True):
            number, guide = self._numbers[row], self._points[:, [row]]
            starts = np.repeat(guide, data.shape[1], axis=1)
            if deviations:
                starts = likelier(self._models[number], starts + deviations[parent], starts, data)
            minima = self._fit(number, starts, data, self._rough_tolerance, is_rough=True)
            logs.append(-minima.value)
            deviations.append(np.nan_to_num(minima.point - guide))
        return np.array(logs)

    def _linear_estimate(self, data: Floats, rows: Indices) -> Floats:
        size = max(_BLOCK_NUMBERS // (data.shape[1] * self._models[0].bins), 1)
        return np.vstack([self._rough(data, rows[k : k + size]) for k in range(0, len(rows), size)])

    def _rough(self, data: Floats, rows: Indices) -> Floats:
        assert self._linear is not None
        bins = self._models[0].bins
        return self._linear.at(data[:bins], data[bins + self._fitted_rows], rows)


def with_anchors(hypotheses: ProfiledPoints, ranking: Ranking, places: Indices) -> Ranking:
    """Give the hypotheses the anchors, and the ranking the margin, that a pilot shows they need.

    Both are a matter of speed alone, since `toys.py` corrects what the estimate misses.
    """
    if not hypotheses.is_rough:
        return ranking
    rng, rows = np.random.default_rng(0), ranking.rows[places]
    data = hypotheses.draw(rng, rng.choice(rows, _PILOT_TOYS)).data
    luck = rng.random((len(places), _PILOT_TOYS))
    for most in _ANCHORS:
        hypotheses.anchor(rows, most)
        logs = ranking.log_likelihoods(data)
        statistics = ranking.statistics(data, logs)[places]
        order = (luck + (statistics < -_TAIL_DEPTH)).argsort(axis=0)[:_PILOT_PAIRS]
        chosen, toys = order.ravel(), np.tile(np.arange(_PILOT_TOYS), len(order))
        exact = ranking._replace(margin=_SMALL_MISS).exact(data, logs, places[chosen], toys)
        misses = np.abs(exact - statistics[chosen, toys])[exact > -_TAIL_DEPTH]
        if (margin := float(np.quantile(np.r_[misses, 0.0], _USUAL))) < _SMALL_MISS:
            break
    return ranking._replace(margin=margin + hypotheses.tie)
