"""Limits and their standard errors from a `ToyBelt`.

See docs/algorithms.md, "From p-values to limits".
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..inputs import Floats
from ..one_bin.background_only import DEFICIT
from .plan import LOWER, UPPER, OutsidePlan, Window
from .solution import LEVELS, MEDIAN
from .toy_belt import EXCESS, OBSERVED, Sweep, ToyBelt

# A limit is looked for wherever the p-value is above this part of alpha, since it can jump back up
# by that much when counts are few.
_ISLAND_LEVEL = 0.3
_STEEPEST_FALL = 5.0  # of ln p between two strengths, which stands in if no toy gives the second
# The error of a limit is its spread when all p-values move by a Gaussian number of their errors.
# An island that could appear or vanish must also lie within so many errors, however unlikely.
_SHIFTS = np.linspace(-2.8, 2.8, 15)
_WEIGHTS = np.exp(-0.5 * _SHIFTS**2)
_ERRORS_TO_ISLAND = 3.0


# A limit far below the expected one is the small difference of large numbers. Its precision is
# taken relative to this part of a width instead.
_LEAST_SIZE = 0.05
# A lower limit is flagged above this relative error. Half of it is aimed at, while toys are cheap.
LOWER_PRECISION = 0.1
_SAFETY = 1.1  # the error is itself uncertain, and a further round costs more than these toys


class Limit(NamedTuple):
    """NaN for an empty interval, and inf where no strength is excluded.

    With other random numbers it could have come out anywhere in its `span`.
    """

    outcome: int
    value: float
    error: float = 0.0
    span: Window = Window(0.0, 0.0)


class Goal(NamedTuple):
    """A limit, and the standard error that it should have.

    One that is not `required` is pursued only while toys are cheap.
    """

    limit: Limit
    error: float
    required: bool = True

    @property
    def shortfall(self) -> float:
        """By what factor the toys fall short. The error falls as the root of their number."""
        ratio = self.limit.error / self.error
        return _SAFETY * ratio * ratio if ratio > 1.0 else 1.0


def goal_for(limit: Limit, precision: float, belt: ToyBelt, required: bool = True) -> Goal:
    return Goal(limit, precision * max(limit.value, _LEAST_SIZE * belt.plan.scale), required)


class Excess(NamedTuple):
    """The observed outcome against no signal. A deficit has under 1 % probability."""

    p_value: float
    significance: float
    significance_error: float
    is_deficit: bool


class ToyLimits:
    """Each is found when it is first asked for."""

    def __init__(self, belt: ToyBelt) -> None:
        self.belt, self._plan = belt, belt.plan
        self.band = functools.cache(self._band)

    @functools.cached_property
    def upper(self) -> Limit:
        if self.belt.observed is None:
            return Limit(OBSERVED, math.nan, math.nan)
        return self._limit(OBSERVED, UPPER)

    @functools.cached_property
    def lower(self) -> Limit:
        if math.isnan(self.upper.value):
            return self.upper
        if self._plan.options.one_sided or self._plan.best == self._plan.domain.low:
            return Limit(OBSERVED, self._plan.domain.low)
        lower = self._limit(OBSERVED, LOWER)
        if not any(low <= lower.value <= high for low, high in self._plan.windows):
            raise OutsidePlan
        return lower

    def _band(self, band: int) -> Limit:
        limit = self._limit(band, UPPER)
        if self._plan.windows[0].high < limit.value < math.inf:
            raise OutsidePlan
        return limit

    @property
    def bands(self) -> list[Limit]:
        return [self.band(band) for band in range(len(LEVELS))]

    @property
    def all_ends(self) -> list[Limit]:
        """Those that the result will quote."""
        return [self.lower, self.upper, *self.bands]

    @property
    def main(self) -> Limit:
        """The upper limit or, if there is none, the expected one."""
        return self.upper if 0.0 < self.upper.value < math.inf else self.band(MEDIAN)

    def size_of(self, limit: Limit) -> float:
        """Return the length to which its precision refers."""
        return limit.value

    def goals(self, precision: float) -> list[Goal]:
        """The first is for the main limit."""
        main = self.main
        goals = [goal_for(main, precision, self.belt)] if 0.0 < main.value < math.inf else []
        if self.lower.error > 0.0:
            # A lower limit of 0 has no relative error, and is held to that of the upper one.
            tolerable = LOWER_PRECISION * self.lower.value or precision * main.value
            goals.append(Goal(self.lower, 0.5 * tolerable, required=False))
        return goals

    def further_results(self) -> dict[str, Any]:
        """Return the fields of a `Solution` that only some kinds of limits have."""
        return {}

    def rough_band(self, band: int) -> Limit:
        """Return a band from the p-values at the two strengths around it, which is far quicker."""
        belt, level = self.belt, math.log(self._plan.alpha)
        for k in reversed(range(len(belt.strengths) - 1)):
            inner, outer = belt.p_value(band, k), belt.p_value(band, k + 1)
            if inner.log > level >= outer.log:
                low, high = belt.strengths[k : k + 2].tolist()
                fall = min(inner.log - outer.log, _STEEPEST_FALL)
                part = min((inner.log - level) / fall, 1.0)
                noise = math.hypot((1.0 - part) * inner.relative_error, part * outer.relative_error)
                value = low + part * (high - low)
                return Limit(band, value, (high - low) * noise / fall, Window(value, value))
        return Limit(band, math.nan)

    def _limit(self, outcome: int, side: int, among: range | None = None) -> Limit:
        """Return the greatest or the least value whose p-value is above alpha."""
        belt, alpha = self.belt, self._plan.alpha
        inwards = (among or range(len(belt.strengths)))[::-side]
        level = alpha * _ISLAND_LEVEL
        close = next((k for k in inwards if belt.p_value(outcome, k).value > level), None)
        if close is None:
            return Limit(outcome, math.nan)
        if side == UPPER and belt.p_value(outcome, inwards[0]).value > alpha:
            if self._plan.top == self._plan.domain.high:
                return Limit(outcome, self._plan.top)
            if self._plan.treatment.has_levelled_off(self._plan.top):
                return Limit(outcome, math.inf)
            raise OutsidePlan
        sweep = self._sweep_inwards(outcome, side, inwards[max(inwards.index(close) - 1, 0) :])
        value = _first_accepted(sweep.strengths, sweep.p_values - alpha)
        if math.isnan(value):
            return Limit(outcome, value)
        margins = sweep.p_values - alpha + np.outer(_SHIFTS, sweep.errors)
        shifted = [_first_accepted(sweep.strengths, margin) for margin in margins]
        limits = np.nan_to_num(shifted, nan=sweep.strengths[-1])
        error = math.sqrt(np.average(np.square(limits - value), weights=_WEIGHTS))
        error = max(error, np.abs(limits - value).max() / _ERRORS_TO_ISLAND)
        return Limit(outcome, value, float(error), Window(limits.min(), limits.max()))

    def _sweep_inwards(self, outcome: int, side: int, inwards: range) -> Sweep:
        """Return the p-values from the first of these strengths on, until one is clearly above."""
        first = self.belt.p_value(outcome, inwards[0])
        numbers = self.belt.strengths[inwards[0]], first.value, first.error
        sweeps = [Sweep(*np.array(numbers)[:, None])]
        for k in inwards[1:]:
            if (sweeps[-1].p_values + _SHIFTS[0] * sweeps[-1].errors > self._plan.alpha).any():
                break
            sweep = self.belt.sweep(outcome, k if side == UPPER else k - 1)
            sweeps.append(Sweep(*(array[::-side] for array in sweep)))
        return Sweep(*map(np.concatenate, zip(*sweeps, strict=True)))

    @functools.cached_property
    def excess(self) -> Excess:
        from scipy.special import ndtri_exp

        belt, null, mu = self.belt, self.belt.null, self._plan.domain.null
        p = belt.tail(null, EXCESS, mu)
        z = (
            -float(ndtri_exp(min(p.log, 0.0)))
            if p.value > 0.0 or belt.gaps(null, EXCESS, mu).min() <= 0.0
            else math.inf
        )
        error = 0.0
        if math.isfinite(z) and p.relative_error > 0.0:  # the error of p over the Gaussian density
            error = math.exp(math.log(p.relative_error) + p.log + 0.5 * z * z) * math.sqrt(math.tau)
        at_most = belt.tail(null, EXCESS, mu, -1.0)
        is_deficit = self._plan.domain.is_one_sided and bool(at_most.value < DEFICIT)
        return Excess(float(p.value), z, error, is_deficit)

    def curve(self) -> Floats:
        belt = self.belt
        unseen = np.full(len(belt.strengths), np.nan)
        observed = unseen if belt.observed is None else belt.p_values(OBSERVED)
        return np.array([belt.strengths, observed, *map(belt.p_values, range(len(LEVELS)))])


def _first_accepted(strengths: Floats, margins: Floats) -> float:
    """Return where the margin first rises above 0, or NaN."""
    if not (accepted := margins > 0.0).any():
        return math.nan
    if (k := int(accepted.argmax())) == 0:
        return float(strengths[0])
    part = margins[k] / (margins[k] - margins[k - 1])
    return float(strengths[k] + part * (strengths[k - 1] - strengths[k]))
