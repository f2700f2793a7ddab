"""The curvature of the likelihood of each of many fits, where that fit stands.

This is Gauss and Newton's approximation. Unlike a Fisher information that the fits share, it knows
of each fit's walls and steep slopes. It is inverted in the space of the bins, by Woodbury's
identity, so it is cheap when they are few. With many bins and few parameters it is inverted as it
stands. See docs/algorithms.md, "The fitter".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.likelihood.objective import STIFFNESS
from ..algebra import one_thread
from ..inputs import Floats, Indices, Marks
from ..models.evaluation import slopes_along
from ..models.likelihood import Likelihood
from .information import FLAT_TRACE, GUIDING_MEAN, Information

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

    def take(self, fits: Indices) -> Curvature:
        return Curvature(*(array.take(fits, axis=-1) for array in self))

    def covariance_times(self, vectors: Floats) -> Floats:
        by_bin = np.einsum("bkt,kt->bt", self.jacobian, self.variances * vectors)
        explained = np.einsum("bkt,bt->kt", self.jacobian, _solve(self.root, by_bin))
        return np.asarray(self.variances * (vectors - explained))

    def change_of_slope(self, moves: Floats) -> Floats:
        """Return how much these moves of the parameters change the slope by the strength."""
        by_bin = np.einsum("bkt,kt->bt", self.jacobian, moves)
        return np.asarray((self.jacobian[:, 0] * self.of_bins * by_bin).sum(axis=0))


class SmallCurvature(NamedTuple):
    """The same as a whole `covariance`. `with_strength` is the curvature's first row."""

    covariance: Floats
    with_strength: Floats

    def take(self, fits: Indices) -> SmallCurvature:
        return SmallCurvature(*(array.take(fits, axis=-1) for array in self))

    def covariance_times(self, vectors: Floats) -> Floats:
        return np.asarray(np.einsum("jkt,kt->jt", self.covariance, vectors))

    def change_of_slope(self, moves: Floats) -> Floats:
        return np.asarray((self.with_strength * moves).sum(axis=0))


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


def _of_bins(model: Likelihood, means: Floats, data: Floats) -> Floats:
    traces, hardness = model.constraints.traces[:, None], model.constraints.hardness[:, None]
    of_events = data[: model.bins] / np.square(means + traces)
    of_bins = np.maximum(of_events, _FLAT_BIN / (means + GUIDING_MEAN))
    return np.asarray(np.where(means < 0.0, 2.0 * STIFFNESS * np.square(hardness), of_bins))


class Slopes(NamedTuple):
    """What a curvature is made of, before it is known which parameters are free."""

    jacobian: Floats
    of_bins: Floats
    of_constraints: Floats
    diagonal: Floats

    @classmethod
    def of(cls, jacobian: Floats, of_bins: Floats, of_constraints: Floats) -> Slopes:
        from_counts = np.einsum("bkt,bkt,bt->kt", jacobian, jacobian, of_bins)
        of_constraints = of_constraints + FLAT_TRACE * from_counts
        return cls(jacobian, of_bins, of_constraints, of_constraints + from_counts)

    def in_bins(self, is_free: Marks) -> Curvature:
        jacobian, of_bins, variances = self.jacobian, self.of_bins, is_free / self.of_constraints
        root = np.zeros((len(of_bins), *of_bins.shape))
        for b in range(len(root)):  # Cholesky's method, one column of the covariance after another
            column = np.einsum("kt,akt->at", jacobian[b] * variances, jacobian[b:])
            column[0] += 1.0 / of_bins[b]
            column -= np.einsum("act,ct->at", root[b:, :b], root[b, :b])
            root[b:, b] = column / np.sqrt(column[0])
        return Curvature(jacobian, variances, root, of_bins)

    def in_parameters(self, is_free: Marks) -> SmallCurvature:
        weighted, diagonal = self.jacobian * np.sqrt(self.of_bins)[:, None], np.arange(len(is_free))
        scales = (is_free / np.sqrt(self.diagonal)).T
        scales = scales[:, None] * scales[..., None]  # to a unit diagonal, with 0 for what is held
        with one_thread():
            matrices = weighted.transpose(2, 1, 0) @ weighted.transpose(2, 0, 1)
            scaled = np.nan_to_num(matrices * scales)
            scaled[:, diagonal, diagonal] = 1.0
            covariances = np.linalg.inv(scaled) * scales
        return SmallCurvature(covariances.transpose(1, 2, 0), matrices[:, 0].T)


def slopes_by_parameter(
    model: Likelihood, information: Information, points: Floats, data: Floats
) -> Slopes:
    """It takes one pass through the model for each parameter."""
    count, fits = points.shape
    directions = np.eye(count).repeat(fits, axis=1)
    jacobian = slopes_along(model.tape, np.tile(points, count), directions).reshape(-1, count, fits)
    of_bins = _of_bins(model, model.means(points), data)
    return Slopes.of(jacobian, of_bins, _of_constraints(model, information, points, data))


def slopes_by_bin(
    model: Likelihood, information: Information, points: Floats, data: Floats
) -> Slopes:
    """It takes one pass through a channel for each of its bins."""
    evaluation = model.evaluate(points, data, jacobian=True)
    constraints = _of_constraints(model, information, points, data)
    # What acts the same way up and down stiffens a parameter, or softens it by up to a half.
    even = np.divide(evaluation.even_slopes, points, out=0.0 * points, where=points != 0.0)
    constraints += np.maximum(even, -0.5 * constraints)
    return Slopes.of(evaluation.jacobian, _of_bins(model, evaluation.means, data), constraints)
