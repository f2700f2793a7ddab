"""Limits and their standard errors from a `ToyBelt`.

See docs/algorithms.md, "From p-values to limits".
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ..inputs import Floats
from ..one_bin.background_only import DEFICIT
from .plan import LOWER, UPPER, OutsidePlan, Window
from .solution import LEVELS
from .toy_belt import EXCESS, OBSERVED, Sweep, ToyBelt

# A limit is looked for wherever the p-value is above this part of alpha, since it can jump back up
# by that much when counts are few. The bands need less care.
_ISLAND_LEVEL, _BAND_ISLAND_LEVEL = 0.3, 0.6
_STEEPEST_FALL = 5.0  # of ln p between two strengths, which stands in if no toy gives the second
# The error of a limit is its spread when all p-values move by a Gaussian number of their errors.
# An island that could appear or vanish must also lie within so many errors, however unlikely.
_SHIFTS = np.linspace(-2.8, 2.8, 15)
_WEIGHTS, _ERRORS_TO_ISLAND = np.exp(-0.5 * _SHIFTS**2), 3.0


class Limit(NamedTuple):
    """NaN for an empty interval, and inf where no strength is excluded.

    With other random numbers it could have come out anywhere in its `span`.
    """

    outcome: int
    value: float
    error: float = 0.0
    span: Window = Window(0.0, 0.0)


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

    def parts(self, outcome: int) -> list[tuple[Limit, Limit]]:
        """Return the ends of each part of the accepted values. A shallow dip divides no part."""
        belt, alpha = self.belt, self._plan.alpha
        p_values = [belt.p_value(outcome, k) for k in range(len(belt.strengths))]
        accepted = [k for k, p in enumerate(p_values) if p.value > alpha]
        is_low = [p.value + _ERRORS_TO_ISLAND * p.error < alpha for p in p_values]
        edges = {end for window in self._plan.windows for end in window} - {*self._plan.domain[:2]}
        if edges.intersection(belt.strengths[accepted]):
            raise OutsidePlan
        cuts = [
            min(range(first + 1, last), key=lambda k: p_values[k].value)
            for first, last in itertools.pairwise(accepted)
            if any(is_low[first + 1 : last])
        ]
        ranges = [range(a, b + 1) for a, b in itertools.pairwise([0, *cuts, len(p_values) - 1])]
        parts = [(self._limit(outcome, LOWER, r), self._limit(outcome, UPPER, r)) for r in ranges]
        return [part for part in parts if not math.isnan(part[0].value + part[1].value)]

    def _limit(self, outcome: int, side: int, among: range | None = None) -> Limit:
        """Return the greatest or the least value whose p-value is above alpha."""
        belt, alpha = self.belt, self._plan.alpha
        inwards = (among or range(len(belt.strengths)))[::-side]
        level = alpha * (_ISLAND_LEVEL if outcome == OBSERVED else _BAND_ISLAND_LEVEL)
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
        return Excess(float(p.value), z, error, bool(at_most.value < DEFICIT))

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
