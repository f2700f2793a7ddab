"""Averaged toys. Each strength has its own: a few on a coarse grid, and many around each limit.

See docs/algorithms.md, "Averaged toys".
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..construction.ordering import Ordering, joined
from ..construction.plan import Plan, Window
from ..construction.solution import LEVELS
from ..construction.stopping import MOST_BYTES, USUAL_PRECISION, Budget
from ..construction.toy_belt import OBSERVED, ToyBelt, Toys
from ..construction.toy_limits import Goal, Limit, ToyLimits, goal_for
from ..drawing import Drawing, Task
from ..inputs import Floats
from .copula import Copula
from .frequent import frequent_outcomes
from .proposal import Proposal
from .toy_curves import Source, ToyMaker

# At each strength of the coarse pass, which places each limit to a tenth of a width.
_COARSE_TOYS = 512
_COARSE_STEP = 0.5  # widths between those strengths
_MOST_COARSE = 24  # about so many of them
_NULL_TOYS = 16_384  # without a signal, at the usual precision; they place the bands to 1 %
_NULL_RANGE = (2048, 65_536)  # the least and the most of them, at any precision
_BAND_ROUNDS = 2  # in which the bands get toys: the first places them, and the second checks
# An observed limit gets at least this part of the usual toys, or its error would be too rough.
_LEAST_SHARE = 0.125
# Interpolating between two strengths misses ln p by up to about t (1 - t) d^2 / 5. Here t is the
# place between them, and d the change of ln p, or twice their distance in widths if that is more. A
# place gets toys of its own if t (1 - t) d^2 exceeds this over the root of its toys: the miss is
# then 0.4 of the statistical error.
_MOST_BENDING = 4.4
_BAND_BENDING = 4.0  # The bands may bend so many times more.
_PLUNGE = 3.0  # if ln p changes by more than this, interpolation says little, and we bisect
_LEAST_PART = 0.02  # a new strength keeps this part of the interval from its neighbours
_CHEAP_WORK = 4e7  # toys times bins and nodes: about a second or two
_RANKING_WORK = 40  # sorting a toy among the others costs as much as so many bins
_BLOCK_NUMBERS = 100_000  # in each array of a block of toys, so that it stays in the cache
_SMALLEST_BLOCK = 256  # toys
_LARGEST_BLOCK = 2048  # toys
_MANY_TOYS = 30_000  # A strength that needs more toys sums its frequent outcomes, if it has few.
_SUMMED_WORTH = 64  # toys, that each draw of the true values is then worth
_SUMMED_BLOCK = 8192  # draws in a block
_TIE = 1e-9  # the rounding of a sum of curves


@dataclasses.dataclass
class _Strength:
    """The toys of one strength, of which so many were `drawn`."""

    source: Source
    drawn: int = 0
    blocks: list[Toys] = dataclasses.field(default_factory=list)

    @property
    def worth(self) -> int:
        """How many plain toys would be as good."""
        return self.drawn * (1 if self.source.frequent is None else _SUMMED_WORTH)

    def toys(self) -> Toys:
        outcomes = joined([block.outcomes for block in self.blocks])
        self.blocks = [Toys(outcomes, np.concatenate([b.log_weights for b in self.blocks]))]
        return Toys(outcomes, self.blocks[0].log_weights - math.log(self.drawn))


class _Place(NamedTuple):
    """It lies the part `t` of the way from the strength number `k`, `low`, to the next."""

    k: int
    low: float
    high: float
    t: float

    @classmethod
    def of(cls, mu: float, belt: ToyBelt) -> _Place:
        k = int(np.clip(belt.strengths.searchsorted(mu), 1, len(belt.strengths) - 1)) - 1
        low, high = belt.strengths[k : k + 2].tolist()
        return cls(k, low, high, (mu - low) / (high - low))


class AveragedSampler:
    """A `Sampler`."""

    def __init__(self, copula: Copula, plan: Plan, precision: float, drawing: Drawing) -> None:
        self._plan, self._precision, self._drawing, bins = plan, precision, drawing, copula.bins
        self._maker = maker = ToyMaker(copula, plan, precision, drawing.workers)
        self._copula, self._has_few_outcomes = copula, True
        self._proposal = functools.partial(Proposal, copula, plan)
        self._observed = None if bins.observed is None else maker.outcomes(bins.observed[None])
        self._numbers = numbers = len(bins) + len(maker.grid.nodes)
        self._block_size = int(np.clip(_BLOCK_NUMBERS // numbers, _SMALLEST_BLOCK, _LARGEST_BLOCK))
        usual = _NULL_TOYS * (USUAL_PRECISION / precision) ** 2
        self._budget = Budget(self._cheap_toys(frequent=None), usual)
        self._rounds = 0

        coarse = plan.strengths(max(_COARSE_STEP, len(plan.strengths(1.0)) / _MOST_COARSE)).tolist()
        windows = map(Window, [0.0, *coarse], [plan.top, *coarse[2:], plan.top])
        self._strengths = {
            mu: _Strength(Source(self._proposal(mu), window))
            for mu, window in zip(coarse, windows, strict=False)
        }
        self._draw(dict.fromkeys(coarse, float(_COARSE_TOYS)) | {0.0: np.clip(usual, *_NULL_RANGE)})

    @property
    def toys_drawn(self) -> int:
        return sum(strength.drawn for strength in self._strengths.values())

    def belt(self) -> ToyBelt:
        ordering = Ordering(self._plan.options.method, _TIE, self._plan.width(0.0))
        toys = {mu: strength.toys() for mu, strength in self._strengths.items()}
        return ToyBelt(self._plan, ordering, self._observed, toys)

    def check(self, limits: ToyLimits) -> bool:
        """Data and toys share their tables, whose tolerances are tested beforehand."""
        return False

    def doubt(self, limit: Limit) -> float:
        return 0.0

    def _cheap_toys(self, frequent: Floats | None) -> float:
        """Return the worth of the toys that take a second or two, drawn plainly or summed."""
        if frequent is None:
            return max(_CHEAP_WORK / (self._numbers + _RANKING_WORK), _NULL_TOYS)
        return _SUMMED_WORTH * _CHEAP_WORK / (len(frequent) + _RANKING_WORK)

    def _draw(self, wanted: dict[float, float]) -> bool:
        """Bring the toys of these strengths up to so many. Return whether any were drawn."""
        tasks, owners = list[Task](), list[_Strength]()
        for mu, toys in wanted.items():
            strength = self._strengths[mu]
            if toys > _MANY_TOYS and strength.source.frequent is None and self._has_few_outcomes:
                frequent = frequent_outcomes(self._copula, mu)
                self._has_few_outcomes = frequent is not None
                self._budget = self._budget._replace(cheap=self._cheap_toys(frequent))
                if frequent is not None:
                    source = strength.source._replace(frequent=frequent)
                    strength = self._strengths[mu] = _Strength(source)
            missing, size = toys - strength.worth, self._block_size
            if strength.source.frequent is not None:
                size = _SUMMED_BLOCK
                missing = size * math.ceil(missing / _SUMMED_WORTH / size)
            tasks += self._drawing.tasks(missing, size, strength.source)
            owners += [strength] * (len(tasks) - len(owners))
        blocks = self._drawing.blocks(self._maker, tasks)
        for strength, task, block in zip(owners, tasks, blocks, strict=True):
            strength.drawn += task.toys
            strength.blocks.append(block)
        return bool(tasks)

    def draw_more(self, goals: Sequence[Goal], limits: ToyLimits) -> bool:
        belt, goals, self._rounds = limits.belt, list(goals), self._rounds + 1
        if sum(toys.outcomes.nbytes + toys.log_weights.nbytes for toys in belt.toys) > MOST_BYTES:
            return False
        if self._rounds <= _BAND_ROUNDS:
            bands = [b for b in map(limits.rough_band, range(len(LEVELS))) if b.value > 0.0]
            goals += [goal_for(band, self._precision, belt, required=False) for band in bands]
        wanted: dict[float, float] = {}
        for goal in goals:
            for mu, toys in self._toys_for(goal, belt).items():
                wanted[mu] = max(toys, wanted.get(mu, 0.0))
        return self._draw(wanted)

    def _worth(self, place: _Place) -> float:
        """Return how many toys at this very place would be as good as those of its neighbours."""
        below, above = self._strengths[place.low].worth, self._strengths[place.high].worth
        return 1.0 / ((1.0 - place.t) ** 2 / below + place.t**2 / above)

    def _toys_for(self, goal: Goal, belt: ToyBelt) -> dict[float, float]:
        """Return how many toys the goal needs at which strengths, of which some may be new."""
        limit = goal.limit
        # With other random numbers the limit could lie far off, as on an island.
        doubts = [mu for mu in limit.span if abs(mu - limit.value) > 3.0 * goal.error]
        places = [_Place.of(mu, belt) for mu in (limit.value, *doubts)]
        worth = min(self._worth(place) for place in places)
        toys = self._budget.next_round(goal, worth)
        if limit.outcome == OBSERVED:
            toys = max(toys, _LEAST_SHARE * min(self._budget.usual, self._budget.cheap))
        elif not goal.required:  # more would not beat the noise of the toys without a signal
            toys = min(toys, 0.5 * len(belt.null.outcomes))
        wanted = {0.0: toys} if self._plan.options.method == "cls" and goal.required else {}
        for place in places:
            part = self._new_part(goal, belt, place, toys)
            if part is not None:
                mu = place.low + part * (place.high - place.low)
                window = Window(place.low, place.high)
                self._strengths.setdefault(mu, _Strength(Source(self._proposal(mu), window)))
                shares = {mu: toys if abs(part - place.t) <= _LEAST_PART else _COARSE_TOYS}
            elif toys > self._worth(place):
                shares = {place.low: (1.0 - place.t) * toys, place.high: place.t * toys}
            else:
                continue
            wanted |= {mu: max(share, wanted.get(mu, 0.0)) for mu, share in shares.items()}
        return wanted

    def _new_part(self, goal: Goal, belt: ToyBelt, place: _Place, toys: float) -> float | None:
        """Return how far along the place's interval to add a strength, if one is needed."""
        k, low, high, t = place
        if high - low < goal.error or t == 0.0:
            return None
        first, second = (belt.p_value(goal.limit.outcome, node).log for node in (k, k + 1))
        if abs(first - second) > _PLUNGE:
            return 0.5
        change = max(abs(first - second), 2.0 * (high - low) / self._plan.width(low))
        allowed = _MOST_BENDING * (1.0 if goal.limit.outcome == OBSERVED else _BAND_BENDING)
        if t * (1.0 - t) * change**2 <= allowed / math.sqrt(toys):
            return None
        return min(max(t, _LEAST_PART), 1.0 - _LEAST_PART)
