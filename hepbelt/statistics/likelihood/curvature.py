"""The curvature of the likelihood of each of many fits, where that fit stands.

This is Gauss and Newton's approximation. Unlike a Fisher information that the fits share, it knows
of each fit's walls and steep slopes. It is inverted in the space of the bins, by Woodbury's
identity, so it is cheap when they are few. See docs/algorithms.md, "The fitter".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.likelihood.objective import STIFFNESS, TRACE
from ..inputs import Floats, Marks
from .information import FLAT_TRACE, GUIDING_MEAN, Information
from .likelihood import Likelihood

_FEWEST_EVENTS = 0.5  # stand in for none in a constraint, whose curvature would be 0 or infinite
# A bin without events has no curvature. It gets this part of its Fisher information, which lets a
# step reach a bound and keeps it within what a line search can take back.
_FLAT_BIN = 1e-4


class Curvature(NamedTuple):
    """The last axis is that of the fits.

    `variances` are those of the parameters before the bins are counted, and 0 if they are not free.
    `root` is the Cholesky factor of the bins' covariance with those variances. `of_bins` is
    the curvature of each bin's Poisson term.
    """

    jacobian: Floats
    variances: Floats
    root: Floats
    of_bins: Floats

    def covariance_times(self, vectors: Floats) -> Floats:
        by_bin = np.einsum("bkt,kt->bt", self.jacobian, self.variances * vectors)
        explained = np.einsum("bkt,bt->kt", self.jacobian, _solve(self.root, by_bin))
        return np.asarray(self.variances * (vectors - explained))

    def change_of_slope(self, moves: Floats) -> Floats:
        """Return how much these moves of the parameters change the slope by the strength."""
        by_bin = np.einsum("bkt,kt->bt", self.jacobian, moves)
        return np.asarray((self.jacobian[:, 0] * self.of_bins * by_bin).sum(axis=0))


def _solve(root: Floats, vectors: Floats) -> Floats:
    """Substitute forwards and backwards, in place. An explicit inverse loses twice the digits."""
    for b in range(len(root)):
        vectors[b] /= root[b, b]
        vectors[b + 1 :] -= root[b + 1 :, b] * vectors[b]
    for b in reversed(range(len(root))):
        vectors[b] /= root[b, b]
        vectors[:b] -= root[b, :b] * vectors[b]
    return vectors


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
    model: Likelihood, information: Information, points: Floats, data: Floats, is_free: Marks
) -> Curvature:
    evaluation = model.evaluate(points, data, jacobian=True)
    jacobian, means, counts = evaluation.jacobian, evaluation.means, data[: model.bins]
    of_bins = np.maximum(counts / np.square(means + TRACE), _FLAT_BIN / (means + GUIDING_MEAN))
    of_bins = np.where(means < 0.0, 2.0 * STIFFNESS, of_bins)

    constraints = _of_constraints(model, information, points, data)
    # What acts the same way up and down stiffens a parameter, or softens it by up to a half.
    even = np.divide(evaluation.even_slopes, points, out=0.0 * points, where=points != 0.0)
    constraints += np.maximum(even, -0.5 * constraints)
    constraints += FLAT_TRACE * np.einsum("bkt,bkt,bt->kt", jacobian, jacobian, of_bins)
    variances = is_free / constraints

    root = np.zeros((model.bins, *means.shape))
    for b in range(model.bins):  # Cholesky's method, on one column of the covariance after another
        column = np.einsum("kt,akt->at", jacobian[b] * variances, jacobian[b:])
        column[0] += 1.0 / of_bins[b]
        column -= np.einsum("act,ct->at", root[b:, :b], root[b, :b])
        root[b:, b] = column / np.sqrt(column[0])
    return Curvature(jacobian, variances, root, of_bins)
