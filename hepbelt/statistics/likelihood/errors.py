"""The errors of the parameters, and of the expected counts, at a best fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..inputs import Floats
from .information import LEAST_MEAN, Information, inverted
from .likelihood import Likelihood

_STEP = 1e-4  # of a parameter's error with all others fixed, for differences of the gradient
_MOST_EXACT = 400  # parameters; inverting a larger curvature would take longer than the limit


class Errors:
    """They come from the curvature of the likelihood, as those of Minuit's Hesse do.

    The Fisher information stands in for a parameter at its bound, for a large model, and where the
    curvature is not that of a minimum. Bins whose count is NaN are left out of the fit.
    """

    def __init__(
        self, model: Likelihood, data: Floats, point: Floats, *, fit_strength: bool
    ) -> None:
        self._model, self._data, self._point = model, data, point
        unseen = np.isnan(data[: model.bins])
        self._information = information = Information(
            model, point, LEAST_MEAN, fit_strength=fit_strength, unseen=unseen
        )
        self._variances, steps = information.variances(), _STEP / np.sqrt(information.diagonal)
        is_inside = (point - steps > model.low) & (point + steps < model.high)
        is_inside[0] = fit_strength
        self._free, self._covariance = np.flatnonzero(is_inside), None
        if 0 < len(self._free) <= _MOST_EXACT:
            with np.errstate(all="ignore"):
                covariance = inverted(self._curvature(steps, unseen))
            if np.all(covariance.diagonal() > 0.0):
                self._covariance, self._variances[self._free] = covariance, covariance.diagonal()

    def _curvature(self, steps: Floats, unseen: Any) -> Floats:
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
        return np.asarray(np.sqrt(np.abs(self._variances)))

    def of_means(self) -> Floats:
        if self._covariance is None:
            return np.asarray(np.sqrt(np.abs(self._information.variances_of_means())))
        data = np.nan_to_num(self._data)[:, None]
        slopes = self._model.evaluate(self._point[:, None], data, jacobian=True).jacobian[..., 0]
        of_free = slopes[:, self._free]
        variances = (np.einsum("bj,jk->bk", of_free, self._covariance) * of_free).sum(axis=1)
        at_bounds = np.delete(np.square(slopes) * self._variances, self._free, axis=1)
        return np.asarray(np.sqrt(np.abs(variances + at_bounds.sum(axis=1))))
