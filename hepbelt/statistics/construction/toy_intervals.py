"""The accepted values of any parameter, which may have several parts, from a `ToyBelt`.

See docs/algorithms.md, "Any parameter".
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

from .plan import LOWER, UPPER, OutsidePlan
from .solution import LEVELS, MEDIAN
from .toy_belt import OBSERVED, ToyBelt
from .toy_limits import Goal, Limit, ToyLimits

_SURE_DIP = 3.0  # errors by which a p-value must lie below alpha to divide two parts
_EXPECTED_SLACK = 3.0  # the expected ends may have so many times the error of the observed ones
Part = tuple[Limit, Limit]


def limits_of(belt: ToyBelt) -> ToyLimits:
    return ToyIntervals(belt) if belt.plan.treatment.favoured else ToyLimits(belt)


class ToyIntervals(ToyLimits):
    """`lower` and `upper` are the outer ends. Only a parameter that starts at a bound has bands."""

    @functools.cached_property
    def observed(self) -> list[Part]:
        return [] if self.belt.observed is None else self._parts(OBSERVED)

    @functools.cached_property
    def expected(self) -> list[Part]:
        return self._parts(MEDIAN)

    @functools.cached_property
    def upper(self) -> Limit:
        return self.observed[-1][1] if self.observed else Limit(OBSERVED, math.nan, math.nan)

    @functools.cached_property
    def lower(self) -> Limit:
        return self.observed[0][0] if self.observed else self.upper

    def _band(self, band: int) -> Limit:
        if band == MEDIAN and self.expected:
            return self.expected[-1][1]
        return self._limit(band, UPPER) if self._plan.domain.is_one_sided else Limit(band, math.nan)

    @property
    def all_ends(self) -> list[Limit]:
        others = (self.band(band) for band in range(len(LEVELS)) if band != MEDIAN)
        return [*itertools.chain(*self.observed, *self.expected), *others]

    @property
    def main(self) -> Limit:
        ends = itertools.chain(*self.observed, *self.expected)
        return max(ends, key=lambda end: (end.outcome == OBSERVED, end.error), default=self.upper)

    def size_of(self, limit: Limit) -> float:
        """Return half the distance between the outer ends, but at least a width."""
        parts = self.observed if limit.outcome == OBSERVED else self.expected
        ends = [end.value for part in parts for end in part] or [limit.value]
        return max(0.5 * (ends[-1] - ends[0]), 0.5 * min(map(self._plan.width, ends)))

    def goals(self, precision: float) -> list[Goal]:
        ends = [end for part in self.observed or self.expected for end in part]
        goals = [Goal(end, precision * self.size_of(end)) for end in ends]
        for end in itertools.chain(*self.expected) if self.observed else ():
            goals.append(Goal(end, _EXPECTED_SLACK * precision * self.size_of(end), required=False))
        return [goal for goal in goals if goal.limit.error > 0.0]

    def further_results(self) -> dict[str, Any]:
        return {
            field: [(low.value, high.value) for low, high in parts]
            for field, parts in (("parts", self.observed), ("expected_parts", self.expected))
        }

    def _parts(self, outcome: int) -> list[Part]:
        """Return the ends of each part of the accepted values. A shallow dip divides no part."""
        belt, alpha = self.belt, self._plan.alpha
        p_values = [belt.p_value(outcome, k) for k in range(len(belt.strengths))]
        accepted = [k for k, p in enumerate(p_values) if p.value > alpha]
        is_low = [p.value + _SURE_DIP * p.error < alpha for p in p_values]
        if not accepted:
            return []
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
        if self._plan.options.one_sided:  # CLs is 1 at the null value, whatever the toys say there
            parts[0] = Limit(outcome, self._plan.domain.low), parts[0][1]
        return [part for part in parts if not math.isnan(part[0].value + part[1].value)]
