"""Exact limits from listed outcomes: a scan brackets them, and bisection closes in.

See docs/algorithms.md, "Listing".
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ...progress import tracked
from ..construction.ordering import Ordering
from ..construction.plan import LOWER, UPPER, OutsidePlan, Plan
from ..construction.solution import LEVELS, Solution
from ..inputs import Floats
from ..one_bin.background_only import DEFICIT
from .bands import EMPTY, Bands
from .belt import OBSERVED, ListedBelt
from .outcomes import Listed
from .sawtooth import first_above

_TIE = 1e-9  # the rounding of a sum of curves
_SCAN_PARTS = 4  # The scan takes steps of half a width in so many parts.
_NEAR_ZERO = (0.125, 0.25, 0.5, 1.5)  # further parts of its first step
_RESOLUTION = 1e-7  # relative, of a limit
_FEW_OUTCOMES = 2000  # below which the bands have that resolution too
_LEAST_SIZE = 0.1  # widths; the resolution of a smaller limit is taken relative to this
_ISLAND_LEVEL = 0.3  # The p-value can jump back above alpha from this part of it.
_LEAST_P = 1e-30  # A smaller p-value is raised to this.
_MOST_P = 0.999  # A greater one-sided p-value is lowered to this.


class _Scan(NamedTuple):
    """The p-values of the observed outcome and of each band (rows), at some strengths.

    `uppers` has every outcome's upper limit, interpolated, or inf if it lies beyond them.
    """

    strengths: Floats
    observed: Floats
    expected: Floats
    uppers: Floats


def listed_solution(listed: Listed, plan: Plan, *, blinded: bool) -> Solution:
    belt = ListedBelt(listed.outcomes, Ordering(plan.options.method, _TIE, plan.width(0.0)))
    limits = _Limits(belt, plan, _scanned_strengths(plan, listed.edges))
    scan, bands = limits.scan, limits.bands()
    lower = upper = math.nan if blinded else limits.observed(UPPER)
    if math.isfinite(upper):
        lower = 0.0 if plan.options.one_sided or plan.best == 0.0 else limits.observed(LOWER)
    if upper > listed.exact_to or math.isinf(lower) or bands[-1] > plan.windows[0].high:
        raise OutsidePlan
    observed = np.full(len(scan.strengths), np.nan) if blinded else scan.observed
    curve = np.vstack([scan.strengths, np.minimum([observed, *scan.expected], 1.0)])
    solution = Solution(bands, curve, outcomes=len(listed.outcomes) - 1)
    if blinded:
        return solution
    exact: dict[str, Any] = {"lower_error": 0.0, "upper_error": 0.0, "significance_error": 0.0}
    fields: dict[str, Any] = _against_no_signal(belt) | exact
    return dataclasses.replace(solution, lower=lower, upper=upper, best=plan.best, **fields)


def _against_no_signal(belt: ListedBelt) -> dict[str, Any]:
    from scipy.special import ndtri_exp

    excess, tolerance = belt.ordering.excess(belt.outcomes), belt.ordering.tolerance
    at_least = excess >= excess[OBSERVED] - tolerance
    at_most = excess <= excess[OBSERVED] + tolerance
    above, below = (min(belt.null.log_probability(part), 0.0) for part in (at_least, ~at_least))
    # Both come from the smaller tail, which keeps its digits.
    p = math.exp(above) if above < below else -math.expm1(below)
    z = float(-ndtri_exp(above) if above < below else ndtri_exp(below))
    is_deficit = belt.null.log_probability(at_most) < math.log(DEFICIT)
    return {"p_value": p, "significance": z, "is_deficit": is_deficit}


def _scanned_strengths(plan: Plan, edges: Floats) -> Floats:
    """Where the curves have edges, so do the p-values, and the scan needs those nodes too."""
    pairs = [pair for pair in itertools.pairwise(plan.strengths(0.5)) if not plan.is_gap(*pair)]
    even = np.concatenate([np.linspace(*pair, _SCAN_PARTS + 1) for pair in pairs])
    edges = edges[(even[1] < edges) & (edges < plan.windows[0].high)]
    return np.unique(np.r_[even, even[1] * np.array(_NEAR_ZERO), edges])


class _Limits:
    def __init__(self, belt: ListedBelt, plan: Plan, strengths: Floats) -> None:
        self._belt, self._plan, self._alpha, self._strengths = belt, plan, plan.alpha, strengths
        self.scan = self._scan()

    def _scan(self) -> _Scan:
        belt, plan, strengths = self._belt, self._plan, self._strengths
        # An outcome that no scanned strength accepts has an empty interval, or one further up.
        uppers = np.where(belt.outcomes.summary.best > plan.windows[0].high, np.inf, EMPTY)
        now = np.zeros(len(uppers))
        observed, expected = np.empty(len(strengths)), np.empty((len(LEVELS), len(strengths)))
        for k, mu in enumerate(tracked("ranking outcomes", strengths, "strength")):
            order, p_values = belt.all_p_values(mu)
            below = belt.null.probabilities[order].cumsum()
            expected[:, k] = p_values[below.searchsorted(LEVELS * below[-1])]
            observed[k] = belt.p_value(mu, OBSERVED)
            before, now = now, np.empty(len(uppers))
            now[order] = p_values
            is_accepted = now > self._alpha
            left = np.flatnonzero((before > self._alpha) & ~is_accepted)
            step = mu - strengths[k - 1]
            uppers[left] = strengths[k - 1] + step * self._crossing(before[left], now[left])
            uppers[is_accepted] = np.inf
            if k + 1 < len(strengths) and plan.is_gap(mu, strengths[k + 1]):
                now[:] = 0.0
        return _Scan(strengths, observed, expected, uppers)

    def _crossing(self, accepted: Floats, rejected: Floats) -> Floats:
        """Return how far between two strengths the p-value is alpha, from its values at them.

        It is nearly straight in Gaussian quantiles.
        """
        from scipy.special import ndtri

        tail = _MOST_P if self._plan.options.method == "upper" else 0.5
        first, second = (
            ndtri(tail * np.clip(p, _LEAST_P, 1.0)) - ndtri(tail * self._alpha)
            for p in (accepted, rejected)
        )
        return np.asarray(first / (first - second + _LEAST_P))

    def observed(self, side: int) -> float:
        """Return NaN if the interval is empty, and inf if the limit lies outside the plan."""
        p, strengths = self.scan.observed, self._strengths
        edge = -1 if side == UPPER else int(strengths.searchsorted(self._plan.windows[-1].low))
        if strengths[edge] > 0.0 and p[edge] > _ISLAND_LEVEL * self._alpha:
            return math.inf
        if not len(close := np.flatnonzero(p > _ISLAND_LEVEL * self._alpha)):
            return math.nan
        return self._limit(OBSERVED, side, close[-1 if side == UPPER else 0], _RESOLUTION)

    def bands(self) -> Floats:
        belt = self._belt
        bands = Bands(self.scan.uppers, belt.null.probabilities, self._upper, self._plan.width)
        return bands.values(_RESOLUTION if len(belt.outcomes) < _FEW_OUTCOMES else None)

    def _upper(self, outcome: int, guess: float, resolution: float) -> float:
        strengths, level = self._strengths, _ISLAND_LEVEL * self._alpha
        start = max(int(strengths.searchsorted(guess)) - 1, 0)
        while (
            start + 2 < len(strengths) and self._belt.p_value(strengths[start + 1], outcome) > level
        ):
            start += 1
        limit = self._limit(outcome, UPPER, start, resolution)
        return EMPTY if math.isnan(limit) else limit

    def _limit(self, outcome: int, side: int, start: int, resolution: float) -> float:
        """Return the first accepted strength, inwards along the scan from just outside `start`."""
        plan, strengths = self._plan, self._strengths.tolist()
        first = min(max(start + side, 0), len(strengths) - 1)
        if self._belt.p_value(strengths[first], outcome) > self._alpha:
            return float(strengths[first])
        least, width = _LEAST_SIZE * plan.width(0.0), plan.width(strengths[start])
        inwards = strengths[first::-side]
        for outer, inner in itertools.pairwise(inwards):
            if not plan.is_gap(*sorted([inner, outer])):
                # Interpolation is off by about the square of its step, in units of this size.
                step = min(max(inner, outer, least), width) * math.sqrt(resolution)
                if (limit := self._between(outcome, inner, outer, step)) is not None:
                    return limit
        return math.nan

    def _between(self, outcome: int, inner: float, outer: float, step: float) -> float | None:
        """Return the accepted strength nearest to the rejected `outer`, thin islands included."""
        if not self._belt.may_exceed(self._alpha, inner, outer, outcome):
            return None
        if abs(outer - inner) <= step:
            return first_above(self._belt, self._alpha, outer, inner, outcome)
        middle = 0.5 * (inner + outer)
        limit = self._between(outcome, middle, outer, step)
        return self._between(outcome, inner, middle, step) if limit is None else limit
