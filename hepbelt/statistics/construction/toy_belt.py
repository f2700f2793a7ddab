"""The p-value of an outcome at any strength, from toys that stand for some strengths.

Between two of those, the toys of both are ranked at the strength in question, and the two
probabilities of that one tail are interpolated. See docs/algorithms.md, "From p-values to limits".
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Floats, Marks
from .ordering import Ordering, Outcomes
from .p_value import IMPOSSIBLE, PValue, p_value, p_values_between
from .plan import Plan, Window
from .solution import LEVELS

# Stands for the observed outcome, where a number would be that of a band.
OBSERVED = -1
EXCESS = -2  # the same outcome, ordered by its excess over no signal
# Statistics are computed at most this many widths apart, and interpolated linearly. That places a
# jump of the p-value to a thousandth of a width.
_LONGEST_PIECE = 0.1
_MOST_PIECES = 4  # of one interval, however long
# A piece in which the observed limit lies is cut into so many again.
_FINER = 4
_STEPS = 32  # p-values along each piece
_KEPT_NUMBERS = 10_000_000  # statistics that are kept for reuse


class Toys(NamedTuple):
    """Toys, with the weights that make them stand for one strength. See `p_value`."""

    outcomes: Outcomes
    log_weights: Floats


class Sweep(NamedTuple):
    """The p-value and its standard error at close strengths."""

    strengths: Floats
    p_values: Floats
    errors: Floats


class Correction(NamedTuple):
    """What exact fits at `mu` add to the toys' statistics, less what they add to the data's."""

    mu: float
    offsets: Floats


class ToyBelt:
    """`toys` has those of each strength, the null one among them. `observed` is None if blinded.

    An `outcome` is `OBSERVED` or the number of a band. A band stands, at each strength, for the
    outcome at its quantile among the toys without a signal. The toys that are marked as `tied`
    count as tied with the observed outcome, whatever their statistic. Of an outcome's
    `corrections`, that at the nearest strength holds.
    """

    def __init__(
        self,
        plan: Plan,
        ordering: Ordering,
        observed: Outcomes | None,
        toys: Mapping[float, Toys],
        tied: Marks | None = None,
        corrections: Mapping[int, Sequence[Correction]] | None = None,
    ) -> None:
        self._tied, self.corrections = tied, corrections or {}
        self.plan, self.ordering, self.observed = plan, ordering, observed
        self.strengths = np.array(sorted(toys))
        self.toys = [toys[mu] for mu in self.strengths]
        self.null = toys[plan.domain.null]
        kept = max(_KEPT_NUMBERS // max(len(some.outcomes) for some in self.toys), 4)
        self._statistic = functools.lru_cache(kept)(ordering.statistic)
        self._band_statistics = functools.cache(self._quantiles)
        self.p_value = functools.cache(self._p_value)

    def _correction(self, outcome: int, mu: float) -> int | None:
        distances = [abs(correction.mu - mu) for correction in self.corrections.get(outcome, ())]
        return int(np.argmin(distances)) if distances else None

    def is_below(self, mu: float) -> Marks:
        """Return which toys without a signal can stand for a band at mu."""
        has_bands = self.plan.domain.is_one_sided and not self.ordering.is_signed
        return (self.null.outcomes.summary.best <= mu) | (not has_bands)

    def _quantiles(self, mu: float, corrected: tuple[int, int] | None) -> Floats:
        """Return the statistic of each band's outcome, or inf if it has more signal than mu."""
        statistics = self._statistic(self.null.outcomes, mu)
        if corrected is not None:
            statistics = statistics + self.corrections[corrected[0]][corrected[1]].offsets
        statistics = np.where(self.is_below(mu), statistics, np.inf)
        order = statistics.argsort()
        below = np.exp(self.null.log_weights[order]).cumsum()
        return np.asarray(statistics[order[below.searchsorted(LEVELS * below[-1])]])

    def rough_statistics(self, outcomes: Outcomes, outcome: int, mu: float) -> Floats:
        return (
            -self.ordering.excess(outcomes) if outcome == EXCESS else self._statistic(outcomes, mu)
        )

    def gaps(self, toys: Toys, outcome: int, mu: float, sign: float = 1.0) -> Floats:
        """Return how far each toy's statistic lies above the outcome's. A tie gives 0 or less."""
        k = self._correction(outcome, mu)
        if outcome in (OBSERVED, EXCESS):
            assert self.observed is not None
            threshold = self.rough_statistics(self.observed, outcome, mu)[0]
        else:
            threshold = self._band_statistics(mu, None if k is None else (outcome, k))[outcome]
        gaps = self.rough_statistics(toys.outcomes, outcome, mu) - threshold
        if k is not None:
            gaps += self.corrections[outcome][k].offsets
        if self._tied is not None and outcome == OBSERVED:
            gaps[self._tied] = 0.0
        return np.asarray(sign * gaps - self.ordering.tolerance)

    def tail(self, toys: Toys, outcome: int, mu: float, sign: float = 1.0) -> PValue:
        """Return the probability, under `toys`, of ranking at mu at most as high as the outcome."""
        return p_value(0.0, self.gaps(toys, outcome, mu, sign), toys.log_weights)

    def _p_value(self, outcome: int, k: int) -> PValue:
        """Return the p-value, or CLs, at the strength number `k`."""
        mu, toys = float(self.strengths[k]), self.toys[k]
        tail = self.tail(toys, outcome, mu)
        if self.ordering.method == "cls":
            return tail.over(self.tail(self.null, outcome, mu))
        if self.ordering.method != "central":
            return tail
        if outcome == OBSERVED:
            tail = tail.or_smaller(self.tail(toys, outcome, mu, -1.0))
        return tail.doubled()

    def influences(self, outcome: int, k: int) -> Floats:
        """Return by what part each toy changes that p-value, if all strengths share their toys."""
        mu = float(self.strengths[k])
        in_tail = self.gaps(self.toys[k], outcome, mu) <= 0.0
        if self.ordering.method == "central" and mu < self.plan.best and outcome == OBSERVED:
            in_tail = ~in_tail

        def parts(toys: Toys) -> Floats:
            logs = np.where(in_tail, toys.log_weights, IMPOSSIBLE)
            weights = np.exp(logs - logs.max()) * in_tail
            return np.asarray(weights / max(weights.sum(), 1.0))

        return parts(self.toys[k]) - (parts(self.null) if self.ordering.method == "cls" else 0.0)

    def p_values(self, outcome: int) -> Floats:
        return np.array([self.p_value(outcome, k).value for k in range(len(self.strengths))])

    def sweep(self, outcome: int, k: int) -> Sweep:
        """Return the p-values from the strength number `k` to the next."""
        low, high = self.strengths[k : k + 2].tolist()
        longest = _LONGEST_PIECE * min(
            self.plan.width(low), abs(high - self.plan.domain.null) + self.plan.scale
        )
        pieces = min(math.ceil((high - low) / longest), _MOST_PIECES)
        return self._in_pieces(outcome, k, Window(low, high), pieces, refine=outcome == OBSERVED)

    def _in_pieces(
        self, outcome: int, k: int, window: Window, pieces: int, *, refine: bool
    ) -> Sweep:
        sweeps = []
        for piece in itertools.pairwise(np.linspace(*window, pieces + 1).tolist()):
            strengths = np.linspace(*piece, _STEPS + 1)
            p = self._along(outcome, k, strengths)
            if refine and p.value.min() < self.plan.alpha < p.value.max():
                sweeps.append(self._in_pieces(outcome, k, Window(*piece), _FINER, refine=False))
            else:
                sweeps.append(Sweep(strengths, p.value, p.error))
        return Sweep(*map(np.concatenate, zip(*sweeps, strict=True)))

    def _along(self, outcome: int, k: int, strengths: Floats) -> PValue:
        start, stop = float(strengths[0]), float(strengths[-1])
        low, high = self.strengths[k : k + 2]

        def tail(toys: Toys, sign: float = 1.0, side: int = 0) -> PValue:
            """A `side` of -1 or 1 keeps only the toys with less or more signal than is tested."""
            first, second = (self.gaps(toys, outcome, mu, sign) for mu in (start, stop))
            if side:
                is_left_out = (toys.outcomes.summary.best >= stop) != (side > 0)
                first[is_left_out] = second[is_left_out] = np.inf
            return p_values_between(first, second, toys.log_weights, _STEPS)

        def interpolated(sign: float = 1.0, side: int = 0) -> PValue:
            below, above = (tail(toys, sign, side) for toys in self.toys[k : k + 2])
            return below.towards(above, (strengths - low) / (high - low))

        if not self.ordering.is_signed:  # each side alone is straight in Gaussian quantiles
            return interpolated(side=-1).plus(interpolated(side=1))
        if self.ordering.method == "cls":
            return interpolated().over(tail(self.null))
        if self.ordering.method == "upper":
            return interpolated()
        if outcome == OBSERVED:
            return interpolated().or_smaller(interpolated(sign=-1.0)).doubled()
        return interpolated().doubled()
