"""A quick estimate of the profile likelihood of many toys at many points.

Each point's model is made linear around its fit to the data. See docs/algorithms.md, "Regions".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..algebra import one_thread, product
from ..fitting.global_minimum import LOOSE
from ..fitting.information import GUIDING_MEAN
from ..inputs import Floats, Indices
from ..models.likelihood import Likelihood

_FREE_VARIANCE = 1e4  # of a free parameter, over the variance that it has with all others fixed
_POWER = 2.0 / 3.0  # of a count, in Anscombe's residual, which is close to a standard normal


class Linearised(NamedTuple):
    """The estimate is the Poisson term, plus what fitting a linear model gains on the residuals.

    Both arrays have a row for each point. `of_counts` multiplies the counts, their powers, the
    squares of those, and 1. `whitened` turns the powers, the auxiliary measurements and 1 into
    residuals that are independent.
    """

    of_counts: Floats
    whitened: Floats

    def at(self, counts: Floats, measured: Floats, rows: Indices) -> Floats:
        """Return it for each set of data (columns), less a constant for each of the `rows`."""
        powers, ones = counts**_POWER, np.ones(counts.shape[1])
        logs = product(self.of_counts[rows], np.vstack([counts, powers, powers * powers, ones]))
        logs -= (counts * np.log(counts + TRACE) - counts).sum(axis=0)
        matrices = self.whitened[rows].reshape(-1, self.whitened.shape[2])
        residuals = product(matrices, np.vstack([powers, measured, ones]))
        residuals = residuals.reshape(len(rows), len(counts), -1)
        return np.asarray(logs - 0.5 * np.einsum("kbt,kbt->kt", residuals, residuals))


def _variances(model: Likelihood, points: Floats, slopes: Floats, fitted: Indices) -> Floats:
    """Return those of the fitted parameters (columns), before the bins are counted."""
    factors = np.where(model.is_counted, model.constraints.below, 1.0)[fitted]
    of_counted = np.maximum(factors * points[fitted].T, 1.0) / np.square(factors)
    of_free = _FREE_VARIANCE / (np.square(slopes).sum(axis=1) + LOOSE)
    others = np.where(model.is_counted[fitted], of_counted, of_free)
    return np.where(model.is_gaussian[fitted], np.square(model.widths[fitted]), others)


def linearised(model: Likelihood, points: Floats, fitted: Indices) -> Linearised:
    """Return the estimate around each column of `points`, in the rows that are `fitted`."""
    expected = model.asimov(points)
    means, measured = expected[: model.bins].T, expected[model.bins + fitted].T
    widths = np.sqrt(np.maximum(means, GUIDING_MEAN))
    jacobian = model.evaluate(points, expected, jacobian=True).jacobian
    slopes = jacobian[:, fitted].transpose(2, 0, 1) / widths[..., None]  # by point, bin, parameter

    # A residual is `scales` times the power of the count, less `centres`.
    scales = widths ** (1.0 - 2.0 * _POWER) / _POWER
    centres = scales * means**_POWER
    constants = (0.5 * np.square(centres) - means).sum(axis=1)
    of_counts = [np.log(means + TRACE), -scales * centres, 0.5 * np.square(scales), constants]

    # An auxiliary measurement moves its parameter, and so the means.
    by_measured = slopes * (model.is_gaussian | model.is_counted)[fitted]
    by_measured /= np.where(model.is_counted, model.constraints.below, 1.0)[fitted]
    offsets = np.einsum("kbp,kp->kb", by_measured, measured) - centres
    identity = np.eye(model.bins)
    residuals = np.dstack([scales[..., None] * identity, -by_measured, offsets])
    weighted = slopes * _variances(model, points, slopes, fitted)[:, None]
    with one_thread():
        roots = np.linalg.cholesky(weighted @ slopes.transpose(0, 2, 1) + identity)
        return Linearised(np.column_stack(of_counts), np.linalg.solve(roots, residuals))
