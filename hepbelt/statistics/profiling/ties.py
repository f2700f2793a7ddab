"""Finds the toys that only their auxiliary measurements tell from the data.

About half of them rank above the data, however small the errors are. With few events they are
likely enough to move a limit. See docs/combining.md, "Few events".
"""

from __future__ import annotations

import math

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..construction.plan import OutsidePlan, Plan
from ..construction.toy_belt import ToyBelt
from ..construction.toy_intervals import limits_of
from ..construction.toy_limits import ToyLimits
from ..fitting.global_minimum import deepest
from ..fitting.minimiser import Problem
from ..fitting.profile import Profile
from ..inputs import Floats, Marks
from ..models.hybrid import with_observed_measurements

SPLIT = 0.05  # the part by which a limit must move for the result to be flagged
_LEAST_LOWER = 0.1  # of the upper limit; a lower limit near 0 is compared with this
_TIGHT = 1e-8  # the tolerance of the fits
_TIE = 1e-6  # Log-likelihood ratios that differ by less are equal.


class Ties:
    """Compares toys with the data by the likelihood ratio of a small signal to none."""

    def __init__(self, profile: Profile, plan: Plan) -> None:
        null = plan.domain.null
        mu = plan.walk(null, 1.0 if null < plan.domain.high else -1.0)
        self._model, self._data = profile.model, profile.data
        self._points = profile.points([null, mu])
        self._problem = Problem(self._model, profile.information(self._points[:, 0]), _TIGHT)
        self._ratio = profile.at(mu).value - profile.at(null).value
        without, signal = self._model.means(
            np.column_stack([np.r_[x, self._points[1:, 0]] for x in (null, mu)])
        ).T
        self._weights = np.log((signal.clip(0.0) + TRACE) / (without.clip(0.0) + TRACE))

    def among(self, toys: Floats) -> Marks:
        """Return which toys would tie with the data if they had its auxiliary measurements.

        Only those are fitted that have other counts, and would tie if there were no errors.
        """
        bins = self._model.bins
        excess = toys[:bins] - self._data[:bins, None]
        is_tied: Marks = np.abs(np.einsum("b,bt", self._weights, excess)) < _TIE
        if len(others := np.flatnonzero(is_tied & excess.any(axis=0))):
            counts, back = np.unique(toys[:bins, others], axis=1, return_inverse=True)
            data = with_observed_measurements(counts, self._data)
            without, with_signal = (
                deepest(self._problem, np.tile(point[:, None], counts.shape[1]), data).minima.value
                for point in self._points.T
            )
            is_tied[others] = (np.abs(without - with_signal - self._ratio) < _TIE)[back.ravel()]
        return is_tied


def differ(limits: ToyLimits, others: ToyLimits) -> bool:
    """Return whether a limit moves by more than `SPLIT`."""
    upper, lower = limits.size_of(limits.upper), limits.size_of(limits.lower)
    try:
        allowed = SPLIT * upper if math.isfinite(upper) else 0.0
        if not np.isclose(others.upper.value, limits.upper.value, 0.0, allowed, equal_nan=True):
            return True
        noise = 2.0 * math.hypot(limits.lower.error, others.lower.error)
        allowed = noise + SPLIT * max(lower, _LEAST_LOWER * upper)
        return abs(others.lower.value - limits.lower.value) > allowed
    except OutsidePlan:
        return True


def may_be_split(limits: ToyLimits, is_tied: Marks) -> bool:
    """Return whether a limit moves if these toys count as ties."""
    if not is_tied.any():
        return False
    belt = limits.belt
    toys = dict(zip(belt.strengths.tolist(), belt.toys, strict=True))
    tied = ToyBelt(belt.plan, belt.ordering, belt.observed, toys, is_tied, belt.corrections)
    return differ(limits, limits_of(tied))
