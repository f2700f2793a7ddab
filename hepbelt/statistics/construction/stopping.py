"""Draws toys until the limits are precise enough. See docs/algorithms.md, "Stopping"."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..inputs import Floats
from .solution import Solution
from .toy_belt import EXCESS, ToyBelt
from .toy_intervals import limits_of
from .toy_limits import Goal, Limit, ToyLimits

# The toys, and their curves, may take so much memory, and as much again while they are joined.
MOST_BYTES = 350e6
# The precision for which the samplers' numbers of toys are stated.
USUAL_PRECISION = 0.01
_LEAST_GROWTH = 1.2  # the least multiple of its toys that a round draws
# The greatest. An error can collapse once a limit settles at a jump of the p-value, so larger
# rounds would overshoot.
_MOST_GROWTH = 4.0
_PATIENCE = 16.0  # A precision is given up if it needs over so many times the usual toys,
_CHEAP_PATIENCE = 2.5  # and over so many times the cheap ones.
# At a jump of the p-value, the toys' curves set the error. They are right to this part of the
# precision.
_LEAST_ERROR = 0.15


class Budget(NamedTuple):
    """So many toys take a second or two, and so many are `usual` at the precision asked for."""

    cheap: float
    usual: float

    def in_the_end(self, goal: Goal, drawn: float) -> float:
        """Return how many toys the goal will get in all, if its error is right."""
        needed = goal.shortfall * drawn
        most = max(_PATIENCE * self.usual, _CHEAP_PATIENCE * self.cheap)
        is_within_reach = goal.required and needed <= most
        return needed if is_within_reach else max(min(needed, self.cheap), drawn)

    def next_round(self, goal: Goal, drawn: float) -> float:
        """Return how many toys there should be after the next round."""
        if (toys := self.in_the_end(goal, drawn)) <= drawn:
            return drawn
        return min(max(toys, _LEAST_GROWTH * drawn), max(_MOST_GROWTH * drawn, self.usual))


class Sampled(NamedTuple):
    solution: Solution
    limits: ToyLimits


class Sampler(Protocol):
    """A treatment's way to draw toys. It starts with some."""

    @property
    def toys_drawn(self) -> int: ...

    def belt(self) -> ToyBelt: ...

    def draw_more(self, goals: Sequence[Goal], limits: ToyLimits) -> bool:
        """Draw toys towards the goals. Return False if none are needed, or none can be held."""

    def check(self, limits: ToyLimits) -> bool:
        """Measure the bias at the limits. Return whether that has changed the belt."""

    def doubt(self, limit: Limit) -> float:
        """Return what may be left of a limit's bias, over its statistical error."""


def _in_order(bands: Floats) -> Floats:
    """Bands that all but coincide can swap by chance."""
    bands[~np.isnan(bands)] = np.sort(bands[~np.isnan(bands)])
    return bands


def sample(sampler: Sampler, precision: float) -> Sampled:
    while True:
        limits = limits_of(sampler.belt())
        if sampler.draw_more(limits.goals(precision), limits) or sampler.check(limits):
            continue
        goals = [
            goal._replace(error=goal.error / math.hypot(1.0, sampler.doubt(goal.limit)))
            for goal in limits.goals(precision)
        ]
        if goals == limits.goals(precision) or not sampler.draw_more(goals, limits):
            break

    def quoted_error(limit: Limit) -> float:
        error = limit.error * math.hypot(1.0, sampler.doubt(limit))
        low, high, _ = limits.belt.plan.domain
        least = _LEAST_ERROR * precision * limits.size_of(limit)
        return max(error, least) if low < limit.value < high else limit.error

    solution = Solution(
        bands=_in_order(np.array([band.value for band in limits.bands])),
        curve=limits.curve(),
        outcomes=sampler.toys_drawn,
        sampled=True,
        **limits.further_results(),
        imprecise=any(g.limit.error > (1.0 if g.required else 2.0) * g.error for g in goals),
    )
    if limits.belt.observed is not None:
        excess, null = limits.excess, limits.belt.plan.domain.null
        widening = math.hypot(1.0, sampler.doubt(Limit(EXCESS, null)))
        solution = dataclasses.replace(
            solution,
            lower=limits.lower.value,
            upper=limits.upper.value,
            best=limits.belt.plan.best,
            lower_error=quoted_error(limits.lower),
            upper_error=quoted_error(limits.upper),
            **excess._replace(significance_error=widening * excess.significance_error)._asdict(),
        )
    return Sampled(solution, limits)
