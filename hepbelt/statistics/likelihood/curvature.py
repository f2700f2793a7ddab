"""The curvature of the likelihood of each of many fits, where that fit stands.

This is Gauss and Newton's approximation. Unlike a Fisher information that the fits share, it knows
of each fit's walls and steep slopes. It is inverted in the space of the bins, by Woodbury's
identity, so it is cheap when they are few. See docs/algorithms.md, "The fitter".
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...kernels.likelihood.objective import STIFFNESS, TRACE
from ..inputs import Floats
from .information import Information, inverted
from .likelihood import Likelihood

# Every parameter gets this part of its shared information as further curvature. Woodbury's
# identity needs some for a free parameter, and loses digits if it has much less.
_RIDGE = 1e-4
_FEWEST_EVENTS = 0.5  # stand in for none in a constraint, whose curvature would be 0 or infinite
_FLAT_BIN = 1e-8  # stands for the curvature of a bin without events, which is 0


class Curvature(NamedTuple):
    """The last axis is that of the fits.

    `variances` are those of the parameters before the bins are counted, and 0 if they are not free.
    `bin_weights` is the inverse of the bins' covariance with those variances. `of_bins` is
    the curvature of each bin's Poisson term.
    """

    jacobian: Floats
    variances: Floats
    bin_weights: Floats
    of_bins: Floats

    def covariance_times(self, vectors: Floats) -> Floats:
        by_bin = np.einsum("bkt,kt->bt", self.jacobian, self.variances * vectors)
        weighted = np.einsum("abt,bt->at", self.bin_weights, by_bin)
        explained = np.einsum("bkt,bt->kt", self.jacobian, weighted)
        return np.asarray(self.variances * (vectors - explained))

    def change_of_slope(self, moves: Floats) -> Floats:
        """Return how much these moves of the parameters change the slope by the strength."""
        by_bin = np.einsum("bkt,kt->bt", self.jacobian, moves)
        return np.asarray((self.jacobian[:, 0] * self.of_bins * by_bin).sum(axis=0))


def _of_constraints(
    model: Likelihood, information: Information, points: Floats, data: Floats
) -> Floats:
    """That of a Poisson constraint depends on the fit's own count and mean."""
    curvatures = np.repeat(information.of_constraints[:, None], points.shape[1], axis=1)
    rows = np.flatnonzero(model.is_counted)
    factors, counts = model.constraints.below[rows, None], data[model.bins + rows]
    means = np.maximum(factors * points[rows], _FEWEST_EVENTS)
    curvatures[rows] = np.maximum(counts, _FEWEST_EVENTS) * np.square(factors / means)
    return curvatures


def curvature_at(
    model: Likelihood, information: Information, points: Floats, data: Floats, is_free: Any
) -> Curvature:
    evaluation = model.evaluate(points, data, jacobian=True)
    constraints = _of_constraints(model, information, points, data)
    constraints += _RIDGE * information.diagonal[:, None]
    # What acts the same way up and down stiffens a parameter, or softens it by up to a half.
    even = np.divide(evaluation.even_slopes, points, out=0.0 * points, where=points != 0.0)
    variances = is_free / (constraints + np.maximum(even, -0.5 * constraints))
    means, counts = evaluation.means, data[: model.bins]
    of_bins = np.where(means < 0.0, 2.0 * STIFFNESS, counts / np.square(means + TRACE) + _FLAT_BIN)
    jacobian, covariance = evaluation.jacobian, np.empty((model.bins, *means.shape))
    for b in range(model.bins):  # it is symmetric, so half of the sums will do
        row = np.einsum("kt,akt->at", jacobian[b] * variances, jacobian[b:])
        covariance[b, b:] = covariance[b:, b] = row
    covariance[np.diag_indices(model.bins)] += 1.0 / of_bins
    return Curvature(jacobian, variances, inverted(covariance), of_bins)
