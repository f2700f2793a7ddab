"""Signal points whose errors are profiled. See docs/algorithms.md, "Regions"."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checking.goodness import BestFit
from ..inputs import Floats, Indices
from ..likelihood.global_minimum import LOOSE, deepest
from ..likelihood.hybrid import log_poisson, true_means, true_values, with_observed_measurements
from ..likelihood.information import Information
from ..likelihood.likelihood import Likelihood
from ..likelihood.minimiser import Minima, Problem
from ..likelihood.profile import Profile
from .hypotheses import Draw
from .linearised import Linearised, linearised

# Toys can tie with the data in a model with fewer fitted parameters than this, and need tight fits.
_LARGE_MODEL, _TIGHT, _TIE = 20, 1e-7, 1e-5
_BLOCK_NUMBERS = 200_000  # in each array of the fits that run together
# For its Alternative reference a toy is fitted at so many points, which are spread over all.
_ANCHORS, _LARGE_MODELS_ANCHORS = 36, 6


class PointModels(NamedTuple):
    """The hypothesis k has the model `models[numbers[k]]`, and starts from `starts[:, k]`.

    All models have the same parameters, and the given ones carry signals. In the first model, the
    rows `plain` are the signals of the bins without any error. `signals` are the nominal ones.
    """

    models: Sequence[Likelihood]
    numbers: Indices
    starts: Floats
    plain: Sequence[int]
    signals: Floats


class PointFailed(ValueError):
    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row


class ProfiledPoints:
    """`Hypotheses`. Toys follow the parameters that fit the `observed` data best at their point."""

    tie = _TIE

    def __init__(self, points: PointModels, observed: Floats, *, is_hybrid: bool = False) -> None:
        self._is_hybrid = is_hybrid
        self._models, self._numbers, self._plain = points.models, points.numbers, points.plain
        self.signals, self.observed, model = points.signals, observed[:, None], points.models[0]
        self._fitted_rows = np.flatnonzero(~model.is_given)[1:]
        is_small = len(self._fitted_rows) < _LARGE_MODEL
        self._tolerance = _TIGHT if is_small or is_hybrid else LOOSE
        self._anchors = _ANCHORS if is_small else _LARGE_MODELS_ANCHORS
        self.is_rough = len(self._fitted_rows) > 0
        self._points, self._informations = points.starts.copy(), dict[int, Information]()
        self._at_observed = self._fit_observed()
        self._expected = np.empty((len(observed), len(self._numbers)))
        for number, rows in self._by_model(np.arange(len(self._numbers))):
            self._expected[:, rows] = self._models[number].asimov(self._points[:, rows])
        self._linear: Linearised | None = None

    def _by_model(self, rows: Indices) -> Iterator[tuple[int, Any]]:
        """Return each model's number, and the places among the `rows` that have it."""
        numbers = self._numbers[rows]
        for number in np.unique(numbers).tolist():
            yield number, np.flatnonzero(numbers == number)

    def _fit(self, number: int, starts: Floats, data: Floats, tolerance: float) -> Minima:
        problem = Problem(self._models[number], self._informations[number], tolerance)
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
        data = np.empty((len(self.observed), len(rows)))
        if self._is_hybrid:
            quantiles = rng.random((len(self._points), len(rows)))
            means = np.empty((self._models[0].bins, len(rows)))
            for number, places in self._by_model(rows):
                model = self._models[number]
                values = true_values(model, self.observed[:, 0], quantiles[:, places])
                means[:, places] = true_means(model, self._points[:, rows[places]], values)
            counts = rng.poisson(means).astype(np.float64)
            return Draw(with_observed_measurements(counts, self.observed[:, 0]), quantiles)
        for number, places in self._by_model(rows):
            data[:, places] = self._models[number].draw(rng, self._expected[:, rows[places]])
        return Draw(data)

    def log_probabilities(self, toys: Draw, rows: Indices) -> Floats:
        logs = np.empty((len(rows), toys.data.shape[1]))
        for number, places in self._by_model(rows):
            model = self._models[number]
            if not self._is_hybrid:
                logs[places] = model.log_probabilities(toys.data, self._expected[:, rows[places]])
                continue
            values = true_values(model, self.observed[:, 0], toys.hidden)
            for place in places:
                means = true_means(model, self._points[:, [rows[place]]], values)
                logs[place] = log_poisson(toys.data[: model.bins], means)
        return logs

    def exact_log_likelihoods(self, data: Floats, rows: Indices) -> Floats:
        logs = np.empty(len(rows))
        for number, places in self._by_model(rows):
            starts = self._points[:, rows[places]]
            logs[places] = -self._fit(number, starts, data[:, places], self._tolerance).value
        return logs

    def refined(self, data: Floats, rows: Indices, rough: Floats) -> Floats:
        """Toys are fitted at some anchors. Another point gets the correction of its nearest one.

        For a toy with the data's counts, the data's own likelihoods are the better estimate.
        """
        if data is self.observed or not self.is_rough:
            return rough
        bins = self._models[0].bins
        has_same_counts = (data[:bins] == self.observed[:bins]).all(axis=0)
        rough = np.where(has_same_counts, self._at_observed[rows, None], rough)
        places = np.sqrt(self._expected[:bins, rows].clip(0.0))
        anchors, nearest = _spread_over(
            places, int(self._at_observed[rows].argmax()), self._anchors
        )
        distinct, back = np.unique(data, axis=1, return_inverse=True)
        copies, at = np.tile(distinct, len(anchors)), rows[anchors].repeat(distinct.shape[1])
        exact = self.exact_log_likelihoods(copies, at).reshape(len(anchors), -1)[:, back.ravel()]
        return np.asarray(rough + (exact - rough[anchors])[nearest])

    def probabilities_of_counts(self) -> Floats:
        """Return that of the observed counts under each hypothesis."""
        from scipy.special import gammaln

        counts = self.observed[: self._models[0].bins]
        logs = log_poisson(counts, self._expected[: len(counts)].clip(0.0))
        return np.asarray(np.exp(logs - gammaln(counts + 1.0).sum()))

    def at_reference(self, data: Floats, signals: Floats) -> Floats:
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

    def log_likelihoods(self, data: Floats, rows: Indices) -> Floats:
        """They are exact for the observed data, and else from a Gaussian estimate."""
        if data is self.observed:
            return np.asarray(self._at_observed[rows, None])
        size = max(_BLOCK_NUMBERS // (data.shape[1] * self._models[0].bins), 1)
        return np.vstack([self._rough(data, rows[k : k + size]) for k in range(0, len(rows), size)])

    def _rough(self, data: Floats, rows: Indices) -> Floats:
        assert self._linear is not None
        bins = self._models[0].bins
        return self._linear.at(data[:bins], data[bins + self._fitted_rows], rows)


def _spread_over(places: Floats, first: int, most: int) -> tuple[list[int], Any]:
    """Return some columns that lie far apart, and for each column which of them is nearest."""
    chosen, distances = [first], [np.square(places - places[:, [first]]).sum(axis=0)]
    while len(chosen) < most and (gaps := np.min(distances, axis=0)).any():
        chosen.append(int(gaps.argmax()))
        distances.append(np.square(places - places[:, chosen[-1:]]).sum(axis=0))
    return chosen, np.argmin(distances, axis=0)
