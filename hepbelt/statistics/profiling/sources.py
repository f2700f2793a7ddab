"""Draws profiled toys from a mixture, and weights them. Limits and regions share this.

See docs/algorithms.md, "Profiled toys".
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..construction.p_value import GROUPS
from ..inputs import Floats, Indices
from ..models.hybrid import log_poisson, true_values, with_observed_measurements
from ..models.likelihood import LARGEST_MEAN, Likelihood

_FACTOR_RANGE = (-30.0, 2.0)  # of the logarithm by which a shift multiplies a mean
# Each toy is chosen among so many that resemble it. Drawing costs little beside a fit.
_CANDIDATES = 6


class Draw(NamedTuple):
    """Sets of data as columns, and whatever else was drawn with them."""

    data: Floats
    hidden: Any = None

    def take(self, toys: Indices) -> Draw:
        hidden = None if self.hidden is None else self.hidden.take(toys, axis=-1)
        return Draw(self.data.take(toys, axis=1), hidden)


class Shifts(NamedTuple):
    """Further components, which go on from the point `signal` through `null`, by so many widths."""

    null: Floats
    signal: Floats
    widths: Floats


class Source(Protocol):
    def draw(self, rng: np.random.Generator, components: Indices) -> Draw:
        """Return a toy from each of these components."""

    def log_probabilities(self, toys: Draw, components: Indices) -> Floats:
        """Return those of the toys (columns), less what is the same for all components."""


class FrequentistToys:
    """A `Source` whose components expect the data of the `points` (columns), and of any shifts."""

    def __init__(
        self, model: Likelihood, data: Floats, points: Floats, shifts: Shifts | None = None
    ) -> None:
        self._model, self._expected = model, model.asimov(points)
        if shifts is not None:
            null, signal = np.hsplit(model.asimov(np.column_stack(shifts[:2])), 2)
            further = shifted(null, signal, shifts.widths, model.count_rows)
            self._expected = np.hstack([self._expected, further])

    def draw(self, rng: np.random.Generator, components: Indices) -> Draw:
        return Draw(self._model.draw(rng, self._expected[:, components]))

    def log_probabilities(self, toys: Draw, components: Indices) -> Floats:
        return self._model.log_probabilities(toys.data, self._expected[:, components])


class HybridToys:
    """The same for the toys of Cousins and Highland (Nucl. Instrum. Meth. A 320, 331).

    Each draws quantiles of the true constrained parameters, and then its counts. Its auxiliary
    measurements are those of the `data`. Its probability is that of the counts, given the
    quantiles.
    """

    def __init__(
        self, model: Likelihood, data: Floats, points: Floats, shifts: Shifts | None = None
    ) -> None:
        self._model, self._data, self._points, self._shifts = model, data, points, shifts

    def _means(self, component: int, values: Floats) -> Floats:
        def at(point: Floats) -> Floats:
            points = np.where(np.isnan(values), point[:, None], values)
            return self._model.means(points).clip(0.0, LARGEST_MEAN)

        if (shift := component - self._points.shape[1]) < 0:
            return at(self._points[:, component])
        assert self._shifts is not None
        null, signal, widths = self._shifts
        return shifted(at(null), at(signal), widths[shift], slice(None))

    def draw(self, rng: np.random.Generator, components: Indices) -> Draw:
        quantiles = rng.random((len(self._points), len(components)))
        values = true_values(self._model, self._data, quantiles)
        means = np.empty((self._model.bins, len(components)))
        for component in np.unique(components).tolist():
            toys = components == component
            means[:, toys] = self._means(component, values[:, toys])
        counts = rng.poisson(means).astype(np.float64)
        return Draw(with_observed_measurements(counts, self._data), quantiles)

    def log_probabilities(self, toys: Draw, components: Indices) -> Floats:
        values, counts = (
            true_values(self._model, self._data, toys.hidden),
            toys.data[: self._model.bins],
        )
        return np.array([log_poisson(counts, self._means(k, values)) for k in components.tolist()])


def shifted(null: Floats, signal: Floats, widths: Floats, counts: Indices | slice) -> Floats:
    """Return expected data that go on from a signal through none, by so many widths."""
    expected = null + widths * (null - signal)
    log_ratios = np.log((null[counts] + TRACE) / (signal[counts] + TRACE))
    expected[counts] = null[counts] * np.exp(np.clip(widths * log_ratios, *_FACTOR_RANGE))
    return expected


def evenly_drawn(
    source: Source,
    rng: np.random.Generator,
    choose: Callable[[int], Indices],
    toys: int,
    ends: Indices,
) -> Draw:
    """Return toys whose likelihood ratios between two components, the `ends`, are evenly spread.

    `choose` gives the components of so many candidates. Within each of the `GROUPS` these are
    sorted by that ratio, and one of every few is taken at random. All have the same chance, so this
    leaves no bias, and it removes most of the noise that the ratio explains.
    """
    candidates = source.draw(rng, choose(_CANDIDATES * toys))
    first, second = source.log_probabilities(candidates, ends)
    order = (second - first).reshape(-1, GROUPS).argsort(axis=0, kind="stable")
    rows = _CANDIDATES * np.arange(toys // GROUPS)[:, None] + rng.integers(
        _CANDIDATES, size=(toys // GROUPS, GROUPS)
    )
    return candidates.take(
        (GROUPS * np.take_along_axis(order, rows, axis=0) + np.arange(GROUPS)).ravel()
    )


def log_mixture(log_probabilities: Floats, shares: Floats) -> Floats:
    return np.asarray(np.log(np.einsum("ct,c", np.exp(log_probabilities), shares)))
