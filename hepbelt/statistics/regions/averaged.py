"""Signal points whose errors are averaged over. See docs/algorithms.md, "Regions"."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..algebra import product
from ..averaging import bin_curves
from ..averaging.bins import Bins, Normals
from ..averaging.copula import Copula, CountRange
from ..inputs import WIDEST_GAMMA, Floats, Indices
from ..profiling.sources import Draw
from .hypotheses import Estimate

# A bin with more different signals has its probabilities interpolated between signals.
_MOST_SIGNALS = 400
# Poisson errors between those, at most
_NODE_SPACING = 0.3
_LOG_SPACING = 0.06  # between those, in the logarithm of the mean count
_NEAR_ZERO = 3.0  # They start as if the background were so many errors lower,
_LEAST_PART = 1e-6  # but at least at this part of the largest signal.
_MOST_CELLS = 15_000_000  # of points times counts, that the tables of all bins keep
_TIE = 1e-9
_IMPOSSIBLE = -1e4  # stands for the logarithm of a probability that underflows


def _log_probabilities(
    bins: Bins, which: Indices | int, counts: Floats, signals: Floats, errors: Floats | float
) -> Floats:
    """Return one for each entry of the arrays, which broadcast. `errors` are those of the signals.

    A negative signal is taken off the background, whose error stays.
    """
    shape = np.broadcast(which, counts, signals, errors).shape
    which, counts, signals, errors = (
        np.broadcast_to(a, shape).ravel() for a in (which, counts, signals, errors)
    )
    entries = dataclasses.replace(bins, loadings=bins.loadings[..., :0]).take(which)
    entries = dataclasses.replace(
        _with_signal(entries, signals), efficiency_error=errors * (signals > 0.0)
    )
    logs = bin_curves.evaluate(entries, np.arange(len(which)), counts, np.ones(1)).values
    return np.asarray(np.maximum(logs, _IMPOSSIBLE).reshape(shape))


def _with_signal(bins: Bins, signal: Floats) -> Bins:
    least = np.where(bins.is_gamma, 2.0 * bins.error / WIDEST_GAMMA, TRACE)
    background = np.maximum(bins.background + np.minimum(signal, 0.0), least)
    return dataclasses.replace(bins, background=background, signal=np.maximum(signal, 0.0))


class AveragedPoints:
    """`Hypotheses`. `bins` has one `Bins` for each signal, or one for all of them.

    They differ only in the errors on the signal.
    """

    tie, is_rough = _TIE, False

    def __init__(self, bins: Sequence[Bins], signals: Floats, observed: Floats) -> None:
        used = np.flatnonzero(signals.any(axis=0))  # a bin without signal changes no rank
        self._bins, self._of_points = bins[0].take(used), [some.take(used) for some in bins]
        self.signals, self.observed = signals[:, used], observed[used, None]
        errors = np.array([some.efficiency_error for some in self._of_points])
        self._errors = np.broadcast_to(errors, self.signals.shape)
        self._is_known = (self._bins.error == 0.0) & ~errors.any(axis=0)
        self._means = np.maximum(self._bins.background + self.signals, TRACE)
        self.shares_errors = any(_shares_errors(some) for some in self._of_points)
        self._tables: dict[tuple[int, float], Floats] = {}
        self._tabled: Indices = np.arange(len(signals))  # the hypotheses that the tables hold
        self._copula = Copula(self._bins)

    def narrow_tables_to(self, rows: Indices) -> None:
        """Call it once it is known that no other hypotheses will be asked for."""
        self._tabled = np.unique(rows)
        self._tables = {key: logs[self._tabled] for key, logs in self._tables.items()}

    def typical(self, row: int) -> Floats:
        return np.asarray(self._means[row, :, None].round())

    def count_range(self, rows: Indices, sigmas: float) -> CountRange:
        signals, errors = self.signals[rows], self._errors[rows].max(axis=0)
        bins = dataclasses.replace(self._bins, efficiency_error=errors)
        low, high = (
            Copula(_with_signal(bins, signal)).count_range(1.0, 1.0, sigmas)
            for signal in (signals.min(axis=0), signals.max(axis=0))
        )
        return CountRange(low.low, high.high)

    def _true_means(self, row: int, normals: Normals) -> Floats:
        bins = self._of_points[row % len(self._of_points)]
        return Copula(_with_signal(bins, self.signals[row])).means(1.0, bins.pulls(normals))

    def _common(self, normals: Normals) -> tuple[Floats, Floats] | None:
        """Return the true backgrounds and efficiencies, if the points differ in no error."""
        if len(self._of_points) > 1:
            return None
        return self._copula.true_values(self._bins.pulls(normals))

    def draw(self, rng: np.random.Generator, rows: Indices) -> Draw:
        if self._is_known.all():
            return Draw(rng.poisson(self._means[rows]).T.astype(np.float64))
        normals, means = (
            self._copula.normals(rng, len(rows)),
            np.empty((len(rows), len(self._bins))),
        )
        if (common := self._common(normals)) is not None:
            means = common[0] + self.signals[rows] * common[1]
        for row in np.unique(rows):
            if common is None or self.signals[row].min() < 0.0:
                means[rows == row] = self._true_means(
                    row, Normals(*(a[rows == row] for a in normals))
                )
        return Draw(rng.poisson(means).T.astype(np.float64), normals)

    def log_probabilities(self, toys: Draw, rows: Indices) -> Floats | None:
        """With shared errors they are those of the counts, given the true values drawn."""
        if not self.shares_errors:
            return None
        common, counts = self._common(toys.hidden), toys.data
        logs = np.zeros((len(rows), counts.shape[1]))
        is_plain = (self.signals[rows].min(axis=1) >= 0.0) & (common is not None)
        if common is not None:
            backgrounds, efficiencies = np.broadcast_arrays(*common)
            for b, signals in enumerate(self.signals[rows].clip(0.0).T):
                means = backgrounds[:, b] + np.outer(signals, efficiencies[:, b])
                logs += counts[b] * np.log(means) - means
        for place in np.flatnonzero(~is_plain):
            means = self._true_means(rows[place], toys.hidden).T
            logs[place] = (counts * np.log(means) - means).sum(axis=0)
        return logs

    def log_likelihoods(self, data: Floats, rows: Indices) -> Floats:
        from scipy.special import gammaln

        means, counts = self._means[rows][:, self._is_known], data[self._is_known]
        # One product of matrices gives the whole Poisson term.
        left = np.column_stack([np.log(means), -means.sum(axis=1), np.ones(len(means))])
        right = np.vstack([counts, np.ones(data.shape[1]), -gammaln(counts + 1.0).sum(axis=0)])
        logs = product(left, right)
        for b in np.flatnonzero(~self._is_known).tolist():
            distinct, back = np.unique(data[b], return_inverse=True)
            logs += self.of_bin(b, distinct, rows).take(back, axis=1)
        return logs

    def exact_log_likelihoods(self, data: Floats, rows: Any) -> Floats:
        which = np.arange(len(self._bins))[:, None]
        signals, errors = self.signals[rows].T, self._errors[rows].T
        return np.asarray(_log_probabilities(self._bins, which, data, signals, errors).sum(axis=0))

    def estimate(self, data: Floats, *, finer: bool = False) -> Estimate:
        return functools.partial(self.log_likelihoods, data)

    def at_reference(self, data: Floats, rows: Indices, weights: Floats) -> Floats:
        from scipy.special import gammaln

        signals = product(self.signals[rows].T, weights)
        bins, is_known = self._bins, self._bins.error == 0.0
        means, counts = (
            np.maximum(bins.background[:, None] + signals, TRACE)[is_known],
            data[is_known],
        )
        logs = (counts * np.log(means) - means - gammaln(counts + 1.0)).sum(axis=0)
        if len(which := np.flatnonzero(~is_known)):
            logs += _log_probabilities(bins, which[:, None], data[which], signals[which], 0.0).sum(
                axis=0
            )
        return np.asarray(logs)

    def of_bin(self, b: int, counts: Floats, rows: Indices) -> Floats:
        """Return the log-probability of each count (columns) in one bin, under some hypotheses."""
        tables = self._tables
        if len(tables) * len(self._tabled) > _MOST_CELLS:
            tables = self._tables = {}
        if missing := [n for n in counts.tolist() if (b, n) not in tables]:
            by_count = self._tabulated(b, np.array(missing)).T.copy()
            tables.update(zip([(b, n) for n in missing], by_count, strict=True))
        return np.array([tables[b, n] for n in counts.tolist()]).T[self._tabled.searchsorted(rows)]

    def _tabulated(self, b: int, counts: Floats) -> Floats:
        from scipy.interpolate import CubicSpline

        signals, errors = self.signals[self._tabled, b], self._errors[self._tabled, b]
        pairs, back = np.unique(signals + 1j * errors, return_inverse=True)
        nodes = self._nodes(b, signals.max())
        if len(pairs) <= max(_MOST_SIGNALS, len(nodes)) or np.ptp(errors) > 0.0:
            return _log_probabilities(
                self._bins, b, counts, pairs.real[:, None], pairs.imag[:, None]
            )[back]
        at_nodes = _log_probabilities(self._bins, b, counts, nodes[:, None], errors[0])
        logs: Floats = CubicSpline(nodes, at_nodes)(signals)
        if (is_negative := signals < 0.0).any():
            logs[is_negative] = _log_probabilities(
                self._bins, b, counts, signals[is_negative, None], 0.0
            )
        return logs

    def _nodes(self, b: int, highest: float) -> Floats:
        """The curve of a count bends where the signal starts to count beside the background."""
        background, error = self._bins.background[b], self._bins.error[b]
        least = max(background - _NEAR_ZERO * error, _LEAST_PART * highest, TRACE)
        nodes = [0.0]
        while (nodes[-1] <= highest and len(nodes) <= len(self.signals)) or len(nodes) < 4:
            mean = least + nodes[-1]
            nodes.append(nodes[-1] + min(_NODE_SPACING * mean**0.5, _LOG_SPACING * mean))
        return np.array(nodes)


def _shares_errors(bins: Bins) -> bool:
    loadings = bins.loadings * (np.array([bins.error, bins.efficiency_error]) > 0)[..., None]
    return bool((np.count_nonzero(loadings, axis=(0, 1)) > 1).any())
