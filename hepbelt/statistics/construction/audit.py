"""Measures what rough statistics cost a p-value, and ranks more toys exactly until that is small.

See docs/algorithms.md, "The check of the toys".
"""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Floats, Indices, Marks
from .p_value import IMPOSSIBLE
from .toy_belt import EXCESS, OBSERVED, Correction, ToyBelt
from .toy_limits import Limit

# A p-value passes if its measured bias, and the noise of that measurement, are both below this part
# of its statistical error. They are then added to the quoted error.
_TOLERATED = 0.4
# The toys next to the observed rank count as near, until together they could move the p-value by
# this part. They are the likeliest to be on the wrong side.
_NEAR = 0.35
# At first a near toy is ranked exactly so often that one wrong rank shows as this part of the
# statistical error. The far ones get the second part of that chance, and less the farther they lie.
_RESOLUTION = 0.3
_FAR_CHANCE = 0.3
_BAND_BIAS = 0.02  # relative; the bias that is tolerated in a band
_EXCESS_SLACK = 2.0  # the significance may have so many times the bias of a limit
_GROWTH = 4.0  # of the chances, where the check fails
_DRIFT = 1.2  # chances that grow by less than this, as the weights change, are not worth a round
_REACH = 0.06  # widths, over which exact ranks at one strength hold for its neighbours
_MOST_ROUNDS = 12  # in which toys are ranked exactly; after that a result is flagged
_AT_THRESHOLD = 100  # toys, which show how a band's p-value moves with its quantile

# Gives the exact statistics of some toys, each at its strength, or of its excess where that is
# marked. The toy `DATA` stands for the data.
ExactStatistics = Callable[[Indices, Floats, Marks], Floats]
DATA = -1


@dataclasses.dataclass(eq=False)
class _Site:
    """An outcome at a strength, with the `chances` by which each toy has been ranked exactly.

    `rates` scale those of the near toys and of the far ones.
    """

    outcome: int
    mu: float
    rates: Floats
    chances: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    offsets: Floats = dataclasses.field(default_factory=lambda: np.empty(0))

    def extend(self, toys: int) -> None:
        more = np.zeros(toys - len(self.chances))
        self.chances, self.offsets = np.r_[self.chances, more], np.r_[self.offsets, more]


class _Stakes(NamedTuple):
    """How far each toy moves a p-value as it enters the tail, in units of the error allowed."""

    influences: Floats
    is_near: Marks
    slack: float
    closeness: Floats  # 1 for a near toy, and falling with the distance from the observed rank


def _stakes(belt: ToyBelt, limit: Limit) -> _Stakes | None:
    """Return None if no toy could move the p-value."""
    outcome, mu = limit.outcome, limit.value
    k = int(np.abs(belt.strengths - mu).argmin())
    toys, method = belt.toys[k], "" if outcome == EXCESS else belt.ordering.method
    gaps, p = belt.gaps(toys, outcome, mu), belt.tail(toys, outcome, mu)
    if method == "central" and outcome == OBSERVED:
        p = p.or_smaller(belt.tail(toys, outcome, mu, -1.0))
    if not p.log > 0.5 * IMPOSSIBLE:
        return None
    order = np.abs(gaps).argsort(kind="stable")
    influences = np.exp(np.minimum(toys.log_weights - p.log, 0.0))
    is_near = np.abs(gaps) <= np.abs(
        gaps[order[influences[order].cumsum()[:-1].searchsorted(_NEAR)]]
    )
    if outcome >= 0:
        # A band's threshold gives way, and keeps its share of the toys without a signal.
        null = np.exp(belt.null.log_weights) * belt.is_below(mu)
        close = order[null[order] > 0.0][:_AT_THRESHOLD]
        influences -= null * influences[close].sum() / max(null[close].sum(), np.finfo(float).tiny)
    elif method == "cls":
        without = belt.tail(belt.null, outcome, mu)
        influences -= np.exp(np.minimum(belt.null.log_weights - without.log, 0.0))
        p = p.over(without)
    error = float(p.relative_error if outcome < 0 else belt.p_value(outcome, k).relative_error)
    slack = 1.0 if outcome == OBSERVED else _EXCESS_SLACK
    if outcome >= 0 and limit.error > 0.0:
        size = max(abs(mu - belt.plan.domain.null), limit.error)
        slack = max(_BAND_BIAS * size / limit.error / _TOLERATED, 1.0)
    closeness = np.where(is_near, 1.0, np.square(1.0 / (1.0 + np.abs(gaps))))
    return _Stakes(influences / (slack * error), is_near, slack, closeness) if error > 0.0 else None


class Audit:
    """All strengths must share their toys."""

    def __init__(self, exact: ExactStatistics, seed: int) -> None:
        self._exact, self._rng = exact, np.random.default_rng([seed, 0, 0, 1])
        self._luck = np.empty(0)  # a toy is ranked exactly wherever its chance is above this
        self._sites: list[_Site] = []
        self._rounds = 0
        # By limit: what is left of the bias, over the statistical error.
        self.doubts: dict[tuple[int, float], float] = {}
        self.has_given_up = False

    def corrections(self, toys: int) -> dict[int, list[Correction]]:
        self._luck = np.r_[self._luck, self._rng.random(toys - len(self._luck))]
        found = collections.defaultdict(list)
        for site in self._sites:
            site.extend(toys)
            found[site.outcome].append(Correction(site.mu, site.offsets.copy()))
        return dict(found)

    def _site_for(self, limit: Limit, belt: ToyBelt, in_use: Sequence[_Site]) -> _Site:
        reach = _REACH * belt.plan.width(limit.value) * (1.0 if limit.outcome == OBSERVED else 2.0)
        reach = min(reach, 0.25 * abs(limit.value - belt.plan.domain.null))
        sites = [site for site in self._sites if site.outcome == limit.outcome]
        site = min(sites, key=lambda site: abs(site.mu - limit.value), default=None)
        if site is None or abs(site.mu - limit.value) > reach:
            rates = np.array([1.0, _FAR_CHANCE]) if site is None else site.rates.copy()
            # The limit has moved away from any site that is this close.
            near = belt.plan.width(limit.value)
            left = [s for s in sites if abs(s.mu - limit.value) < near and s not in in_use]
            self._sites = [s for s in self._sites if s not in left]
            self._sites.append(site := _Site(limit.outcome, limit.value, rates))
            site.extend(len(self._luck))
        return site

    def improves(self, belt: ToyBelt, limits: Sequence[Limit]) -> bool:
        """Check the toys at these limits, and return whether more were ranked exactly for that."""
        wanted: dict[_Site, Floats] = {}
        in_use: list[_Site] = []
        for limit in limits:
            if (stakes := _stakes(belt, limit)) is None:
                continue
            in_use.append(site := self._site_for(limit, belt, in_use))
            biases = self._biases(belt, site, limit, stakes)
            self.doubts[limit.outcome, limit.value] = stakes.slack * math.hypot(*biases.max(axis=0))
            fails = biases.max(axis=0) > _TOLERATED
            site.rates *= np.where(fails, _GROWTH, 1.0)
            chances = (
                np.abs(stakes.influences) / _RESOLUTION * np.where(stakes.is_near, *site.rates)
            )
            chances = np.maximum(site.chances, np.minimum(chances * stakes.closeness, 1.0))
            if fails.any() or chances.sum() > _DRIFT * site.chances.sum():
                wanted[site] = chances
        self._rounds += bool(wanted)
        self.has_given_up = self._rounds > _MOST_ROUNDS and any(
            site.outcome == OBSERVED for site in wanted
        )
        if not wanted or self._rounds > _MOST_ROUNDS:
            return False
        self._rank(belt, list(wanted.items()))
        return True

    def _biases(self, belt: ToyBelt, site: _Site, limit: Limit, stakes: _Stakes) -> Floats:
        """Return the bias and its noise (rows), of the near toys and the far ones (columns).

        Each toy that was ranked exactly stands for those that were not. A limit may lie at a jump
        of the p-value, so both of its sides are looked at.
        """
        toys = np.flatnonzero(self._luck < site.chances)
        stands_for = stakes.influences[toys] * (1.0 / site.chances[toys] - 1.0)
        found = []
        for mu in np.clip(
            limit.value + np.array([-1.0, 1.0]) * limit.error, *belt.strengths[[0, -1]]
        ):
            exact = belt.gaps(belt.null, site.outcome, float(mu))[toys]
            rough = exact - site.offsets[toys]
            terms = stands_for * ((rough <= 0.0) * 1.0 - (exact <= 0.0))
            if belt.ordering.method == "central":  # a tie is in both of its tails
                above = -2.0 * belt.ordering.tolerance
                upper = stands_for * ((rough < above) * 1.0 - (exact < above))
                terms = np.where(terms != 0.0, terms, upper)
            parts = np.array([terms * stakes.is_near[toys], terms * ~stakes.is_near[toys]])
            found.append([np.abs(parts.sum(axis=1)), np.sqrt(np.square(parts).sum(axis=1))])
        return np.asarray(np.max(found, axis=0))

    def _rank(self, belt: ToyBelt, wanted: Sequence[tuple[_Site, Floats]]) -> None:
        """All sites are fitted together. Where the threshold is the data's, they come last."""
        chosen = []
        for site, chances in wanted:
            toys = np.flatnonzero((site.chances <= self._luck) & (self._luck < chances))
            chosen.append(np.r_[toys, DATA] if site.outcome < 0 else toys)
        sizes = list(map(len, chosen))
        strengths = np.repeat([site.mu for site, _ in wanted], sizes)
        is_excess = np.repeat([site.outcome == EXCESS for site, _ in wanted], sizes)
        exact = self._exact(np.concatenate(chosen), strengths, is_excess)
        parts = np.split(exact, np.cumsum(sizes)[:-1])
        for (site, chances), toys, found in zip(wanted, chosen, parts, strict=True):
            offsets = found - belt.rough_statistics(belt.null.outcomes, site.outcome, site.mu)[toys]
            if site.outcome < 0:
                assert belt.observed is not None
                of_data = found[-1] - belt.rough_statistics(belt.observed, site.outcome, site.mu)[0]
                toys, offsets = toys[:-1], offsets[:-1] - of_data
            site.offsets[toys], site.chances = np.nan_to_num(offsets), chances
