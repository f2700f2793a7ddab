"""Profiled toys. One importance sample serves all strengths, so that each toy is fitted once.

See docs/algorithms.md, "Profiled toys".
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from ..construction.audit import DATA, Audit
from ..construction.ordering import Ordering, joined
from ..construction.plan import Plan
from ..construction.solution import LEVELS, Solution
from ..construction.stopping import MOST_BYTES, USUAL_PRECISION, Budget, sample
from ..construction.toy_belt import EXCESS, ToyBelt, Toys
from ..construction.toy_intervals import limits_of
from ..construction.toy_limits import Goal, Limit, ToyLimits
from ..drawing import Drawing
from ..inputs import Floats, Indices, Marks
from ..models.evaluation import expect_evaluations
from .exact import ExactFits, ExactRanks
from .proposal import shares_for
from .sources import log_mixture
from .ties import differ, may_be_split
from .toy_maker import EVALUATIONS_PER_TOY, TIE, Block, CurveMaker
from .treatment import Profiled

_FIRST_TOYS = 2048  # at the usual precision
_CHEAP_PART = 0.125  # of the cheap toys, that a small model starts with; its bands jump in steps
_LEAST_TOYS = 1536  # at a coarse precision
_BAND_PRECISION = 3.0  # the error of the bands may be so many times that of the limit
_LEAST_BAND = 0.5  # of a width; a lower band has its error taken relative to this
_USUAL_TOYS = 6144  # that the usual precision takes
_AIMED_WORTH = 2.5  # a toy that is aimed at a limit is worth about so many of the first round
_LEAST_ROUND = 0.2  # part of the toys so far; each round has its overhead
_CHEAP_WORK = 1.5e7  # toys times the model's cost, that take a second or two
_LEAST_COST = 100  # of any toy
_EXACT_TOLERANCE = 1e-3  # the most for the fits of exact ranks
_FOR_TIES = 0.02  # the precision of hybrid toys that only show whether ties matter
_WITH_CHECKS = 1.4  # the time of toys with their exact ranks, over that of their curves


def sampled_solution(
    treatment: Profiled, plan: Plan, precision: float, drawing: Drawing
) -> Solution:
    sampler = ImportanceSample(treatment, plan, precision, drawing)
    solution, limits = sample(sampler, precision)
    failed = np.concatenate([block.failed for block in sampler.blocks])
    failed[list(sampler.exact.failed - {DATA})] = True
    _check_failures(limits, failed)
    is_tied = np.concatenate([block.tied for block in sampler.blocks])
    return dataclasses.replace(
        solution,
        retried_fits=len(sampler.exact.retried),
        failed_fits=int(failed.sum()),
        imprecise=solution.imprecise or sampler.audit.has_given_up,
        splits_ties=may_be_split(limits, is_tied)
        and _hybrid_toys_differ(treatment, limits, drawing),
    )


def _hybrid_toys_differ(treatment: Profiled, limits: ToyLimits, drawing: Drawing) -> bool:
    hybrid = copy.copy(treatment)
    hybrid.is_hybrid = True
    sampler = ImportanceSample(hybrid, limits.belt.plan, _FOR_TIES, drawing)
    return differ(limits, limits_of(sampler.belt()))


def _check_failures(limits: ToyLimits, failed: Marks) -> None:
    """A toy whose fit failed could belong on either side of the observed outcome."""
    if not failed.any():
        return
    limit = limits.main
    if not math.isfinite(limit.value):
        return
    k = int(np.abs(limits.belt.strengths - limit.value).argmin())
    toys, mu = limits.belt.toys[k], float(limits.belt.strengths[k])
    if np.exp(toys.log_weights[failed]).sum() > limits.belt.tail(toys, limit.outcome, mu).error:
        raise ValueError(
            f"the fits of {failed.sum()} of {len(failed)} toys failed, which could move the limit "
            "by more than its error. Give free parameters a range, or merge bins whose yield can "
            "turn negative; asymptotic=True needs fewer fits"
        )


class ImportanceSample:
    """A `Sampler`. Its toys are weighted by the mixture of all rounds together."""

    def __init__(self, treatment: Profiled, plan: Plan, precision: float, drawing: Drawing) -> None:
        self._treatment, self._plan, self._drawing = treatment, plan, drawing
        model = treatment.model
        scaling = (USUAL_PRECISION / precision) ** 2
        self._budget = Budget(_CHEAP_WORK / (model.cost + _LEAST_COST), _USUAL_TOYS * scaling)
        self._precision = precision
        self._ordering = Ordering(plan.options.method, TIE, plan.scale, plan.domain)
        expect_evaluations(model.tape, EVALUATIONS_PER_TOY, _FIRST_TOYS)
        self._maker = maker = CurveMaker(treatment, plan)
        # The data go through the very same steps as the toys, so that those can tie with them.
        self._observed = maker.fitted(treatment.observed.data[:, None], np.empty(0))
        self.audit = Audit(self._exact_statistics, drawing.seed)
        numbers = 2 * (len(maker.grid.nodes) + len(maker.proposal.shares)) + len(
            self._observed.data
        )
        self._most_toys = MOST_BYTES / (numbers * np.float64().itemsize)
        self.blocks: list[Block] = []
        self._drawn_by_component = np.zeros(len(maker.proposal.shares))
        first = min(max(_CHEAP_PART * self._budget.cheap, _FIRST_TOYS), _USUAL_TOYS)
        toys = max(first * scaling, _LEAST_TOYS)
        self._draw(min(toys, first), maker.proposal.shares, toys)

    @property
    def toys_drawn(self) -> int:
        return sum(len(block.outcomes) for block in self.blocks)

    def _draw(self, toys: float, shares: Floats, toys_ahead: float) -> None:
        tasks = self._drawing.tasks(toys, self._maker.block_size, shares)
        self.blocks += self._drawing.blocks(self._maker, tasks, _WITH_CHECKS * toys_ahead)
        self._drawn_by_component += shares * sum(task.toys for task in tasks)

    def _log_probabilities(self) -> Floats:
        return np.hstack([block.log_probabilities for block in self.blocks])

    def _band_goals(self, limits: ToyLimits) -> list[Goal]:
        bands = map(limits.rough_band, range(len(LEVELS)) if self._plan.domain.is_one_sided else ())
        precision, least = _BAND_PRECISION * self._precision, _LEAST_BAND * self._plan.scale
        return [Goal(b, precision * max(b.value, least)) for b in bands if b.value > 0.0]

    def draw_more(self, goals: Sequence[Goal], limits: ToyLimits) -> bool:
        """Each goal that falls short gets toys from the components that serve it best."""
        drawn, belt, budget = self.toys_drawn, limits.belt, self._budget
        goals = [*goals, *(self._band_goals(limits) if drawn < budget.usual else ())]
        wanted, logs = np.zeros(len(self._drawn_by_component)), self._log_probabilities()
        for goal in goals:
            toys = min(budget.next_round(goal, drawn), self._most_toys)
            toys = (
                min(toys, budget.usual)
                if goal.limit.outcome >= 0 and goal is not goals[0]
                else toys
            )
            if toys > drawn:
                strengths = np.array([[goal.limit.value], *zip(goal.limit.span)])
                places = np.abs(belt.strengths - strengths).argmin(axis=1).tolist()
                importance = np.abs([belt.influences(goal.limit.outcome, k) for k in places]).sum(0)
                shares = shares_for(logs, importance, self._maker.proposal.shares)
                wanted = np.maximum(wanted, shares * (toys - drawn) / _AIMED_WORTH)
        if not wanted.any():
            return False
        aimed = max(wanted.sum(), _LEAST_ROUND * drawn)
        self._draw(aimed, wanted / wanted.sum(), aimed)
        return True

    def belt(self) -> ToyBelt:
        outcomes = joined([block.outcomes for block in self.blocks])
        logs = self._log_probabilities()
        logs -= log_mixture(logs, self._drawn_by_component)
        pairs = zip(self._maker.proposal.strengths.tolist(), logs, strict=False)
        toys = {mu: Toys(outcomes, log_weights) for mu, log_weights in pairs}
        observed = None if self._treatment.blinded else self._observed.outcomes
        corrections = self.audit.corrections(len(outcomes))
        return ToyBelt(self._plan, self._ordering, observed, toys, corrections=corrections)

    def check(self, limits: ToyLimits) -> bool:
        """An end at the edge of a range is checked too, since that edge may be falsely accepted."""
        null = self._plan.domain.null
        ends = [end for end in limits.all_ends if math.isfinite(end.value) and end.value != null]
        excess = [] if self._treatment.blinded else [Limit(EXCESS, null)]
        return self.audit.improves(limits.belt, ends + excess)

    def doubt(self, limit: Limit) -> float:
        return self.audit.doubts.get((limit.outcome, limit.value), 0.0)

    @functools.cached_property
    def exact(self) -> ExactRanks:
        maker, tolerance = self._maker, min(self._maker.tolerance, _EXACT_TOLERANCE)
        fits = ExactFits(
            self._treatment, self._plan, maker.proposal.strengths, maker.grid, tolerance
        )
        return ExactRanks(fits, self._ordering, self._drawing, maker.block_size)

    def _exact_statistics(self, toys: Indices, strengths: Floats, is_excess: Marks) -> Floats:
        blocks = [*self.blocks, self._observed]
        data, rough = np.hstack([b.data for b in blocks]), joined([b.outcomes for b in blocks])
        return self.exact.statistics(data, rough, toys, strengths, is_excess)
