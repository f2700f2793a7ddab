"""Channels that stay out of a fit, and whose data are compared with what it predicts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..channels.editing.building import chosen_channels
from ..channels.editing.resizing import without_data
from ..channels.names import Chosen
from ..channels.sharing import AllBins
from ..kernels.likelihood.objective import TRACE
from ..messages import listing
from ..results.diagnosis import Diagnosis
from ..results.settings import MATRICES
from ..statistics.checking.goodness import BestFit
from ..statistics.fitting.errors import Errors
from ..statistics.inputs import Floats
from ..statistics.models.likelihood import Likelihood
from .analysis import Analysis, Request
from .yields import covariances_of, yields_of

_LEAST_ERROR = 1e-6  # of a prediction's Poisson error; it keeps the formula below from 0 / 0


@np.errstate(all="ignore")
def significances(counts: Floats, means: Floats, errors: Floats) -> Floats:
    """Return the signed root of the likelihood ratio, with the prediction as a further count.

    This is the formula that ATLAS recommends (ATL-PHYS-PUB-2020-025).
    """
    from scipy.special import xlogy

    n, b = counts, np.maximum(means, TRACE)
    variances = np.maximum(np.square(errors), _LEAST_ERROR**2 * b)
    first = xlogy(n, n * (b + variances) / (b * b + n * variances))
    second = b * b / variances * np.log1p(variances * (n - b) / (b * (b + variances)))
    return np.asarray(np.copysign(np.sqrt(2.0 * np.maximum(first - second, 0.0)), n - b))


class Validation:
    """`fitted` is the analysis of all other channels."""

    def __init__(self, channels: Sequence[Channel], chosen: Chosen, request: Request) -> None:
        self._channels, self._request = channels, request
        self._names = [] if chosen is None else [c.name for c in chosen_channels(channels, chosen)]
        others = [channel for channel in channels if channel.name not in self._names]
        if not others:
            raise ValueError("validation names every channel, which leaves none to fit")
        is_fitted = AllBins(channels).by_bin(c.name not in self._names for c in channels)
        matrices: dict[str, Any] = {
            key: np.asarray(matrix)[np.ix_(is_fitted, is_fitted)]
            for key in MATRICES
            if self._names and np.shape(matrix := getattr(request, key)) == (len(is_fitted),) * 2
        }
        self.fitted = Analysis(others, request._replace(**matrices))

    def add_to(self, check: Diagnosis, *, fits_strength: bool) -> None:
        """Give the diagnosis the yields of these channels. Their own parameters stay nominal."""
        if not self._names:
            return
        has_signal = any(channel.has_signal for channel in self._channels)
        hidden = [
            without_data(c)._with_model(c.model, gains_signal=has_signal)
            if c.name in self._names
            else c
            for c in self._channels
        ]
        whole = Analysis(hidden, self._request)
        models, counts = whole.in_cells.counted()
        model = Likelihood(models, whole.events)
        values = [
            check.parameters[n].value if n in check.parameters else model.nominal[row]
            for row, n in enumerate(model.names, 1)
        ]
        strength = (
            whole.tested.strength(check.strength) if whole.tested else check.strength * whole.events
        )
        point, data = np.r_[strength, values], np.r_[counts, model.measured]
        errors = Errors(model, data, point, fit_strength=fits_strength)
        fit = BestFit(model, data, point, math.nan, fits_strength)
        predicted = yields_of(whole, fit, errors, np.full(len(whole.every), np.nan))
        for channel in (c for c in self._channels if c.name in self._names):
            yields = predicted[channel.name]
            if channel.observed is not None and whole.settings.inject is None:
                yields = yields._replace(data=channel.observed)
            check.yields[channel.name] = yields
            check.validation[channel.name] = significances(
                yields.data, yields.total_after, yields.total_error
            )
        check.yields = {channel.name: check.yields[channel.name] for channel in self._channels}
        check.covariances = covariances_of(whole, fit, errors)
        check.files |= whole.every.files
        check.assumptions = [
            *check.assumptions,
            f"The validation regions {listing(self._names)} are not fitted.",
        ]
        check.__post_init__()
