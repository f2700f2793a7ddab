"""The errors of the parameters, and of the expected counts, at a best fit."""

from __future__ import annotations

import numpy as np

from ..algebra import inverted, product
from ..inputs import Floats, Indices, Marks
from .crossings import crossings, moves_of
from .information import LEAST_MEAN, Information
from .likelihood import Likelihood
from .minimiser import Problem

_STEP = 1e-4  # of a parameter's error with all others fixed, for differences of the gradient
_MOST_EXACT = 400  # parameters; inverting a larger curvature would take longer than the limit
# One error away, -ln L should have risen by a half. If it has risen by less than this, the true
# error is over twice as large on that side, and the curvature was that of a kink or a wall.
_FALSE_RISE = 0.125
_TOLERANCE = 1e-7  # of the fits along a profile


class Errors:
    """They come from the curvature of the likelihood, as those of Minuit's Hesse do.

    The Fisher information stands in for a parameter at its bound, for a large model, and where the
    curvature is not that of a minimum. At a kink the profile gives the error.
    Bins whose count is NaN are left out of the fit.
    """

    def __init__(
        self, model: Likelihood, data: Floats, point: Floats, *, fit_strength: bool
    ) -> None:
        self._model, self._data, self._point = model, data, point
        self._fits_strength = fit_strength
        unseen = np.isnan(data[: model.bins])
        self._information = information = Information(
            model, point, LEAST_MEAN, fit_strength=fit_strength, unseen=unseen
        )
        self._variances, steps = information.variances(), _STEP / np.sqrt(information.diagonal)
        is_inside = (point - steps > model.low) & (point + steps < model.high)
        is_inside[0] &= fit_strength
        is_inside &= ~model.is_given
        self._free, self._covariance = np.flatnonzero(is_inside), None
        if 0 < len(self._free) <= _MOST_EXACT:
            with np.errstate(all="ignore"):
                covariance = inverted(self._curvature(steps, unseen))
            if np.all(covariance.diagonal() > 0.0) and np.isfinite(covariance).all():
                self._covariance, self._variances[self._free] = covariance, covariance.diagonal()

    def _curvature(self, steps: Floats, unseen: Marks) -> Floats:
        model, free = self._model, self._free
        moves = np.zeros((len(self._point), len(free)))
        moves[free, np.arange(len(free))] = steps[free]
        copies, gradients = np.repeat(self._data[:, None], len(free), axis=1), []
        for points in (self._point[:, None] + moves, self._point[:, None] - moves):
            if unseen.any():  # a count that equals its mean adds nothing to the gradient
                copies[: model.bins][unseen] = model.means(points)[unseen]
            gradients.append(model.evaluate(points, copies).gradient[free])
        curvature = (gradients[0] - gradients[1]) / (2.0 * steps[free])
        return np.asarray(0.5 * (curvature + curvature.T))

    def of_parameters(self) -> Floats:
        errors: Floats = np.sqrt(np.abs(self._variances))
        rows = self._at_kinks()
        if self._fits_strength and 0 not in self._free and not np.isnan(self._data).any():
            rows = np.r_[0, rows]  # at its bound, where few events make the curvature meaningless
        if len(rows):
            held = np.r_[not self._fits_strength, self._model.is_given[1:]][:, None]
            problem = Problem(self._model, self._information, _TOLERANCE, held)
            both = np.tile(rows, 2)
            moves = moves_of(both, np.r_[-errors[rows], errors[rows]], len(errors))
            ends = crossings(problem, self._data, self._point, moves, 0.5).points
            distances = np.abs(ends[both, np.arange(len(both))] - self._point[both])
            errors[rows] = distances.reshape(2, -1).max(axis=0)
        return errors

    def _at_kinks(self) -> Indices:
        """Return the parameters for which the likelihood does not bear out the curvature."""
        model, free = self._model, self._free
        if self._covariance is None or np.isnan(self._data).any():
            return free[:0]
        moves = np.zeros((len(self._point), len(free)))
        moves[free] = self._covariance / np.sqrt(self._covariance.diagonal())
        points = self._point[:, None] + np.hstack([0.0 * moves[:, :1], moves, -moves])
        copies = np.repeat(self._data[:, None], points.shape[1], axis=1)
        with np.errstate(all="ignore"):
            values = model.evaluate(points, copies).value
        is_within = ((model.low[:, None] <= points) & (points <= model.high[:, None])).all(axis=0)
        is_false = is_within[1:] & (values[1:] - values[0] < _FALSE_RISE)
        return np.asarray(free[is_false.reshape(2, -1).any(axis=0)])

    def covariance(self, rows: Indices) -> Floats:
        """Return that of some parameters. One at a bound is correlated with no other."""
        if self._covariance is None:
            units = moves_of(rows, np.ones(len(rows)), len(self._point))
            return self._information.covariance_times(units)[rows]
        covariance = np.diag(np.abs(self._variances))
        covariance[np.ix_(self._free, self._free)] = self._covariance
        return covariance[np.ix_(rows, rows)]

    def of_means(self) -> Floats:
        if self._covariance is None:
            return np.asarray(np.sqrt(np.abs(self._information.variances_of_means())))
        data = np.nan_to_num(self._data)[:, None]
        slopes = self._model.evaluate(self._point[:, None], data, jacobian=True).jacobian[..., 0]
        of_free = slopes[:, self._free]
        variances = (product(of_free, self._covariance) * of_free).sum(axis=1)
        at_bounds = np.delete(np.square(slopes) * self._variances, self._free, axis=1)
        return np.asarray(np.sqrt(np.abs(variances + at_bounds.sum(axis=1))))
