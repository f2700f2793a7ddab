"""The errors of the parameters, and of the expected counts, at a best fit."""

from __future__ import annotations

import functools

import numpy as np

from ..algebra import inverted, product
from ..inputs import Floats, Indices, Marks
from ..models.evaluation import slopes_along
from ..models.likelihood import Likelihood
from .crossings import crossings, moves_of
from .information import LEAST_MEAN, Information
from .minimiser import Problem

_STEP = 1e-4  # of a parameter's error with all others fixed, for differences of the gradient
_MOST_EXACT = 400  # parameters; inverting a larger curvature would take longer than the limit
# One error away, -ln L should have risen by a half. If it has risen by less than this, the true
# error is over twice as large on that side, and the curvature was that of a kink or a wall.
_FALSE_RISE = 0.125
_TOLERANCE = 1e-7  # of the fits along a profile


class Errors:
    """They come from the curvature of the likelihood, as those of Minuit's Hesse do.

    The Fisher information stands in for a large model, and where the curvature is not that of a
    minimum. At a kink or a bound the profile gives the error.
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
        return np.asarray(np.sqrt(np.abs(self._profiled_variances)))

    @functools.cached_property
    def _profiled_variances(self) -> Floats:
        """The variances, with those from the profile at a kink and at a bound."""
        model, variances = self._model, self._variances.copy()
        rows = np.r_[self._at_bounds, self._at_kinks()]
        if len(rows):
            held = np.r_[not self._fits_strength, model.is_given[1:]][:, None]
            is_seen = ~np.isnan(self._data[: model.bins])
            problem = Problem(model.seeing(is_seen), self._information, _TOLERANCE, held)
            both, errors = np.tile(rows, 2), np.sqrt(np.abs(variances[rows]))
            moves = moves_of(both, np.r_[-errors, errors], len(variances))
            ends = crossings(problem, np.nan_to_num(self._data), self._point, moves, 0.5).points
            distances = np.abs(ends[both, np.arange(len(both))] - self._point[both])
            distances = distances.reshape(2, -1).max(axis=0)
            variances[rows] = np.where(
                np.isfinite(distances), np.square(distances), variances[rows]
            )
        return variances

    @functools.cached_property
    def _at_bounds(self) -> Indices:
        """The free parameters and counts at a bound, where few events make a curvature useless."""
        model = self._model
        is_chosen = ~(model.is_gaussian | model.is_given)
        is_chosen[0] = self._fits_strength
        is_chosen[self._free] = is_chosen[list(model.peaks)] = False
        return np.flatnonzero(is_chosen)[:_MOST_EXACT]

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
            return self._information.covariance_times(units)[rows] + np.diag(self._further[rows])
        covariance = np.diag(np.abs(self._variances) + self._further)
        covariance[np.ix_(self._free, self._free)] = self._covariance
        return covariance[np.ix_(rows, rows)]

    @functools.cached_property
    def _further(self) -> Floats:
        """What the profile adds to the variance of each parameter at a bound."""
        further, rows = np.zeros(len(self._point)), self._at_bounds
        if len(rows):
            further[rows] = (self._profiled_variances - self._variances)[rows].clip(0.0)
        return further

    def of_means(self) -> Floats:
        model, rows = self._model, np.flatnonzero(self._further)
        if self._covariance is None:
            variances, others = self._information.variances_of_means(), self._further[rows]
        else:
            of_free = self._slopes(self._free)
            variances = (product(of_free, self._covariance) * of_free).sum(axis=1)
            rows = np.delete(np.arange(len(model.start)), self._free)
            others = (self._variances + self._further)[rows]
        return np.asarray(
            np.sqrt(np.abs(variances + (np.square(self._slopes(rows)) * others).sum(axis=1)))
        )

    def _slopes(self, rows: Indices) -> Floats:
        """Return those of the means (rows) by some parameters."""
        moves = moves_of(rows, np.ones(len(rows)), len(self._point))
        return slopes_along(self._model.tape, np.tile(self._point[:, None], len(rows)), moves)
