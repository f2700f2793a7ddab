"""The errors of the parameters at a best fit."""

from __future__ import annotations

import numpy as np

from ..inputs import Floats
from .information import LEAST_MEAN, Information, inverted
from .likelihood import Likelihood

_STEP = 1e-4  # of a parameter's error with all others fixed, for differences of the gradient
_MOST_EXACT = 400  # parameters; inverting a larger curvature would take longer than the limit


def errors_at(model: Likelihood, data: Floats, point: Floats, *, fit_strength: bool) -> Floats:
    """Return the errors from the curvature of the likelihood, as Minuit's Hesse does.

    The Fisher information stands in for a parameter at its bound, for a large model, and where the
    curvature is not that of a minimum.
    """
    information = Information(model, point, LEAST_MEAN, fit_strength=fit_strength)
    variances, steps = information.variances(), _STEP / np.sqrt(information.diagonal)
    is_inside = (point - steps > model.low) & (point + steps < model.high)
    is_inside[0] = fit_strength
    if 0 < len(free := np.flatnonzero(is_inside)) <= _MOST_EXACT:
        moves = np.zeros((len(point), len(free)))
        moves[free, np.arange(len(free))] = steps[free]
        copies = np.repeat(data[:, None], len(free), axis=1)
        up, down = (model.evaluate(point[:, None] + m, copies).gradient for m in (moves, -moves))
        curvature = (up - down)[free] / (2.0 * steps[free])
        with np.errstate(all="ignore"):
            exact = inverted(0.5 * (curvature + curvature.T)).diagonal()
        if np.all(exact > 0.0):
            variances[free] = exact
    return np.asarray(np.sqrt(np.abs(variances)))
