"""The Fisher information of a model at one point, and its inverse, the covariance.

It is `J' J / mean + curvature`: `J` is the Jacobian of the expected counts, and `curvature` that of
the constraints. The parameters of single bins only widen their bins' variances, so a matrix is
inverted for the shared parameters alone. See docs/algorithms.md, "The fitter".
"""

from __future__ import annotations

import functools

import numpy as np

from ..algebra import inverted, product
from ..inputs import Floats, Marks
from ..models.evaluation import slopes_by_turn
from ..models.graph import SHARED, UNUSED, turns_of
from ..models.likelihood import Likelihood
from ..models.model import FLAT_VARIANCE
from ..models.ranges import off_the_bounds

# To guide a fit, no bin counts as having a smaller mean. An empty bin would make steps too short.
GUIDING_MEAN = 0.3
# The same for errors, where it only has to keep an empty bin from dividing by 0.
LEAST_MEAN = 1e-3
_UNSEEN_VARIANCE = _GIVEN_CURVATURE = 1e40  # both stand for infinity
# A direction that nothing measures is flat. Each parameter gets this part of its information as
# further curvature, which keeps a step finite and leaves it six digits.
FLAT_TRACE = 1e-10
_IDLE_TRACE = 1e-12  # the same for one that acts on nothing here, in its natural unit
# Up to so many parameters, one product with the whole covariance is quicker than its pieces.
_MOST_DENSE = 150


class Information:
    """The strength is held fixed, unless `fit_strength` is set. `unseen` bins tell nothing."""

    def __init__(
        self,
        model: Likelihood,
        point: Floats,
        least_mean: float = GUIDING_MEAN,
        *,
        fit_strength: bool = False,
        unseen: Marks | bool = False,
    ) -> None:
        point = off_the_bounds(model, point[:, None])[:, 0]
        means = np.maximum(model.means(point[:, None])[:, 0], least_mean)
        self._means = means = np.where(unseen, _UNSEEN_VARIANCE, means)
        # A parameter that acts on nothing is taken as one of a bin, which spares dense algebra.
        bin_of = np.where(model.bin_of == UNUSED, np.arange(len(point)) % model.bins, model.bin_of)
        bin_of[0] = SHARED
        turns = turns_of(bin_of)
        self._shared, single = np.flatnonzero(bin_of < 0), np.flatnonzero(bin_of >= 0)
        # The parameters of single bins, by turn and bin. The strength fills the gaps, to no effect.
        self._single = np.zeros((turns.max() + 1 - len(self._shared), model.bins), np.intp)
        self._single[turns[single] - len(self._shared), bin_of[single]] = single
        slopes = np.nan_to_num(slopes_by_turn(model.tape, point, turns).T, posinf=0.0, neginf=0.0)
        self._shared_slopes, single_slopes = np.split(slopes, [len(self._shared)])
        self._single_slopes = single_slopes * (self._single > 0)

        from_counts = np.zeros(len(point))
        from_counts[self._single] = np.square(self._single_slopes) / means
        from_counts[self._shared] = (np.square(self._shared_slopes) / means).sum(axis=1)
        self.of_constraints = _constraint_curvatures(model, point)
        self.of_constraints += _IDLE_TRACE / np.square(model.units + np.abs(point - model.start))
        self.of_constraints[model.is_given] = _GIVEN_CURVATURE
        curvatures = self.of_constraints + _range_curvatures(model) + FLAT_TRACE * from_counts
        self.diagonal = from_counts + curvatures

        self._single_variances = (self._single > 0) / curvatures[self._single]
        self._widening = (np.square(self._single_slopes) * self._single_variances).sum(axis=0)
        self._bin_weights = 1.0 / (means + self._widening)
        weighted = self._shared_slopes * self._bin_weights
        self._matrix = product(weighted, self._shared_slopes.T)
        self._matrix += np.diag(curvatures[self._shared])
        fitted = slice(0 if fit_strength else 1, None)
        self._shared_covariance = np.zeros_like(self._matrix)
        self._shared_covariance[fitted, fitted] = inverted(self._matrix[fitted, fitted])
        self._dense = self._in_pieces(np.eye(len(point))) if len(point) <= _MOST_DENSE else None

    def covariance_times(self, vectors: Floats) -> Floats:
        if self._dense is None:
            return self._in_pieces(vectors)
        return product(self._dense, vectors)

    def _in_pieces(self, vectors: Floats) -> Floats:
        """Woodbury's identity for the parameters of single bins, and Schur's for the others."""
        slopes, weights = self._single_slopes, self._bin_weights[:, None]
        alone = self._single_variances[..., None] * vectors[self._single]
        by_bin = np.einsum("sb,sbt->bt", slopes, alone)
        right = vectors[self._shared] - product(self._shared_slopes, weights * by_bin)
        shared = product(self._shared_covariance, right)
        by_bin = weights * (by_bin + product(self._shared_slopes.T, shared))
        result = np.empty_like(vectors)
        result[self._single] = alone - (self._single_variances * slopes)[..., None] * by_bin
        result[self._shared] = shared
        return result

    def _spread(self) -> Floats:
        """Return the variance of each bin's mean that comes from the shared parameters alone."""
        moves = product(self._shared_covariance, self._shared_slopes)
        return np.asarray(np.einsum("kb,kb->b", moves, self._shared_slopes))

    def variances_of_means(self) -> Floats:
        kept = self._means * self._bin_weights  # what a bin's parameters leave of a shared move
        return np.asarray(kept * (self._widening + kept * self._spread()))

    def variances(self) -> Floats:
        """Return the diagonal of the covariance."""
        spread, weights = self._spread(), self._bin_weights
        measured = np.square(self._single_variances * self._single_slopes) * weights
        variances = np.empty(len(self.diagonal))
        variances[self._single] = self._single_variances - measured * (1.0 - weights * spread)
        variances[self._shared] = self._shared_covariance.diagonal()
        return variances

    @functools.cached_property
    def on_strength(self) -> float:
        """The information on the strength when the other parameters are fitted."""
        row = self._matrix[0]
        return float(row[0] - np.einsum("j,jk,k", row, self._shared_covariance, row))

    @functools.cached_property
    def response(self) -> Floats:
        """How the fitted point moves with the strength."""
        shared = -np.einsum("jk,k", self._shared_covariance, self._matrix[0])
        shared[0] = 1.0
        by_bin = self._bin_weights * np.einsum("kb,k", self._shared_slopes, shared)
        response = np.empty(len(self.diagonal))
        response[self._single] = -self._single_variances * self._single_slopes * by_bin
        response[self._shared] = shared
        return response


def _constraint_curvatures(model: Likelihood, point: Floats) -> Floats:
    below, above = model.constraints.below, model.constraints.above
    choices = [1.0 / (below * above), below * below / np.maximum(below * point, 0.5)]
    return np.asarray(np.select([model.is_gaussian, model.is_counted], choices))


def _range_curvatures(model: Likelihood) -> Floats:
    """Without a measurement, a parameter is still known to the width of its range."""
    variances = FLAT_VARIANCE * np.square(model.high - model.low)
    is_unmeasured = ~(model.is_gaussian | model.is_counted) & (variances > 0.0)
    return np.asarray(np.divide(1.0, variances, out=np.zeros(len(variances)), where=is_unmeasured))
