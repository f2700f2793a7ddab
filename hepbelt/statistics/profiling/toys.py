"""Profiled toys. One importance sample serves all strengths, so that each toy is fitted once.

See docs/algorithms.md, "Profiled toys".
"""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ...progress import foretell
from ..construction.curves import Curves, summarise, without_overshoot
from ..construction.grid import Accuracy, Grid, Samples, refine, side_by_side
from ..construction.ordering import Ordering, Outcomes, joined
from ..construction.p_value import GROUPS
from ..construction.plan import Plan
from ..construction.solution import MEDIAN, Solution
from ..construction.stopping import MOST_BYTES, USUAL_PRECISION, Budget, Goal, sample
from ..construction.toy_belt import ToyBelt, Toys
from ..construction.toy_limits import ToyLimits
from ..drawing import Drawing
from ..inputs import Floats, Marks
from ..likelihood.evaluation import expect_evaluations
from ..likelihood.likelihood import Likelihood
from ..likelihood.profile import Profile
from .proposal import HybridProposal, Proposal, log_mixture, shares_for
from .ties import Ties, are_split
from .toy_curves import CurveFitter
from .treatment import Profiled

# The first round has so many toys at the usual precision, which leaves the bands good to about
# 2 %. A costly model gets the second number, for 2.5 %, and a coarse precision at least the third.
_FIRST_TOYS, _FIRST_COSTLY_TOYS, _LEAST_TOYS = 6144, 4096, 2048
# A block of toys is fitted together. It has about so many numbers in each array, within these
# sizes: larger arrays leave the processor's cache, and smaller ones wait for Python.
_BLOCK_NUMBERS, _SMALLEST_BLOCK, _LARGEST_BLOCK = 192_000, GROUPS, 2048
_LEAST_ROUND = 0.2  # part of the toys so far; each round has its overhead
# Toys times the model's cost that take a second or two. Any toy has the second number as a cost.
_CHEAP_WORK, _LEAST_COST = 1.5e7, 100
# Toys can tie exactly, and so must be fitted to far better than the tolerance for ties.
_TIGHT, _TIE = 5e-8, 1e-6
# But a Gaussian error on the signal spreads the statistics of equal counts by about three times its
# relative size. A tolerance of this part of that size, up to the second number, then moves a limit
# by under 0.1 %. It saves most of the time, which matters from so many parameters on.
_BLUR, _LOOSEST, _LARGE_MODEL = 0.1, 0.01, 20
# A toy takes about as long as so many evaluations of the likelihood, within a factor of two.
_EVALUATIONS_PER_TOY = 250
# The nodes are chosen on the data and so many typical toys, a quarter of which may have kinks.
_PROBES, _SPARED, _HALVINGS = 24, 0.25, 7
# The cubics may miss the data's curve by the first number, which moves a limit by about 0.1 %. The
# misses of the toys' curves average out.
_OBSERVED_MISS, _TOY_MISS = 4e-3, 0.02
# Without ties, toys need not share the data's nodes, and may be missed by so many tolerances.
_MISSED_TOLERANCES = 10.0
# A curve is followed until it has fallen so much further than it does at a limit, or by the second
# number where only the area under it matters.
_DEPTH, _DEPTH_FOR_MEANS = 8.0, 8.0
_LEAST_SIGNAL = 1e-3  # a bin with less than this part of the largest signal does not shape a curve


class _Block(NamedTuple):
    outcomes: Outcomes
    log_probabilities: Floats
    retried: int
    failed: Marks
    tied: Marks


def sampled_solution(
    treatment: Profiled, plan: Plan, precision: float, drawing: Drawing
) -> Solution:
    sampler = _ImportanceSample(treatment, plan, precision, drawing)
    solution, limits = sample(sampler, precision)
    failed = np.concatenate([block.failed for block in sampler.blocks])
    _check_failures(limits, failed)
    retried = sum(block.retried for block in sampler.blocks)
    splits_ties = are_split(limits, np.concatenate([block.tied for block in sampler.blocks]))
    return dataclasses.replace(
        solution, retried_fits=retried, failed_fits=int(failed.sum()), splits_ties=splits_ties
    )


def _check_failures(limits: ToyLimits, failed: Marks) -> None:
    """A toy whose fit failed could belong on either side of the observed outcome."""
    limit = limits.upper if limits.upper.value > 0.0 else limits.band(MEDIAN)
    if not (failed.any() and math.isfinite(limit.value)):
        return
    k = int(np.abs(limits.belt.strengths - limit.value).argmin())
    toys, mu = limits.belt.toys[k], float(limits.belt.strengths[k])
    if np.exp(toys.log_weights[failed]).sum() > limits.belt.tail(toys, limit.outcome, mu).error:
        raise ValueError(
            f"the fits of {failed.sum()} of {len(failed)} toys failed, which could move the limit "
            "by more than its error. Give free parameters a range, or merge bins whose yield can "
            "turn negative; asymptotic=True needs fewer fits"
        )


def _curve(profile: Profile, nodes: Floats) -> Samples:
    profile.fit(nodes)
    fits = [profile.at(mu) for mu in nodes]
    return Samples(np.array([[fit.value] for fit in fits]), np.array([[fit.slope] for fit in fits]))


class _ToyMaker:
    """Draws and fits a block of toys. It can be sent to another process."""

    def __init__(self, treatment: Profiled, plan: Plan, precision: float) -> None:
        model, self._for_means = treatment.model, plan.for_means
        self.proposal = (HybridProposal if treatment.is_hybrid else Proposal)(treatment, plan)
        can_split = not (treatment.blinded or treatment.is_hybrid) and model.widths.any()
        self._ties = Ties(treatment.observed, plan.width(0.0)) if can_split else None
        self._tape = model.tape
        size = _BLOCK_NUMBERS // (len(model.parameters) + model.bins) // GROUPS * GROUPS
        self.block_size = min(max(size, _SMALLEST_BLOCK), _LARGEST_BLOCK)
        self._tolerance, finer = _TIGHT, min(precision / USUAL_PRECISION, 1.0)
        if len(model.names) >= _LARGE_MODEL and not treatment.is_hybrid:
            self._tolerance = min(
                max(_BLUR * treatment.least_signal_error, _TIGHT), finer * _LOOSEST
            )
        self._profiles = [treatment.observed]
        if plan.for_means and treatment.with_nominal_signal is not None:
            self._profiles.append(treatment.with_nominal_signal)
        probes = self.proposal.typical(np.random.default_rng(0), _PROBES)
        misses = [max(finer * _TOY_MISS, _MISSED_TOLERANCES * self._tolerance)] * _PROBES
        self._may_tie = _MISSED_TOLERANCES * self._tolerance < _OBSERVED_MISS
        first = plan.first_grid(self._bend(plan))
        if plan.options.one_sided:  # a toy that peaks beyond the plan is in no tail
            first = Grid(first.nodes[first.nodes <= plan.top], first.shift)
        self.grid = self._refined(
            first, probes, misses, finer * _OBSERVED_MISS if self._may_tie else np.inf
        )
        # Beyond the plan a curve matters only for its peak, and for the mean under it.
        is_beyond = np.r_[False, self.grid.nodes[:-1] >= plan.top]
        depths = np.where(is_beyond, _DEPTH_FOR_MEANS * plan.for_means, plan.z**2 + _DEPTH)
        fitted, *nominal = self._profiles
        nodes, tolerance = self.grid.nodes, self._tolerance
        self._fitters = [CurveFitter(fitted, nodes, tolerance, depths)]
        self._fitters += [CurveFitter(p, nodes, tolerance, _DEPTH_FOR_MEANS) for p in nominal]

    def _refined(self, grid: Grid, toys: Floats, misses: list[float], of_data: float) -> Grid:
        """Return a grid whose cubics miss the toys' curves and the data's by no more than this."""
        probes = np.column_stack([toys, self._profiles[0].data])

        def curves(nodes: Floats) -> Samples:
            fitters = (CurveFitter(p, nodes, self._tolerance) for p in reversed(self._profiles))
            return side_by_side([fitter.curves(probes).samples for fitter in fitters])

        allowed = np.tile([*misses, of_data], len(self._profiles))
        return refine(grid, curves, Accuracy(allowed, self._for_means, _HALVINGS, _SPARED))

    def observed(self) -> Outcomes:
        """Where toys can tie with the data, both must go through the very same steps."""
        if self._may_tie:
            return self.fitted(self._profiles[0].data[:, None], np.empty(0)).outcomes
        nodes = np.union1d(self.grid.nodes, self.proposal.strengths)
        return self._outcomes(
            Grid(nodes, self.grid.shift), [_curve(p, nodes) for p in self._profiles]
        )

    def _bend(self, plan: Plan) -> float:
        """Return the strength at which the signal starts to count beside the background."""
        model, point = self._profiles[0].model, self._profiles[0].at(0.0).point
        without, with_one = model.means(np.column_stack([point, np.r_[1.0, point[1:]]])).T
        signal = with_one - without
        counts = signal > _LEAST_SIGNAL * signal.max()
        least = (without[counts] / signal[counts]).min(initial=np.inf)
        return float(np.clip(0.5 * least, TRACE, plan.top / _LEAST_SIGNAL))

    def _outcomes(self, grid: Grid, curves: list[Samples]) -> Outcomes:
        samples = [without_overshoot(grid, of_profile) for of_profile in curves]
        summary = summarise(grid, samples[0], samples[-1] if self._for_means else None)
        return Outcomes(Curves(grid, samples[0]), summary)

    def fitted(self, data: Floats, log_probabilities: Floats) -> _Block:
        fitted = [fitter.curves(data) for fitter in self._fitters]
        return _Block(
            self._outcomes(self.grid, [curves.samples for curves in fitted]),
            log_probabilities,
            retried=sum(curves.retried for curves in fitted),
            failed=np.any([curves.failed for curves in fitted], axis=0),
            tied=self._ties.among(data) if self._ties else np.zeros(data.shape[1], bool),
        )

    def __call__(self, rng: np.random.Generator, toys: int, shares: Floats) -> _Block:
        expect_evaluations(self._tape, _EVALUATIONS_PER_TOY, _FIRST_TOYS)
        return self.fitted(*self.proposal.draw(rng, toys, shares))


def _seconds_per_toy(model: Likelihood, data: Floats) -> float:
    points, copies = (np.tile(column[:, None], GROUPS) for column in (model.start, data))
    begun = time.thread_time()
    model.evaluate(points, copies)
    return _EVALUATIONS_PER_TOY * (time.thread_time() - begun) / GROUPS


class _ImportanceSample:
    """A `Sampler`. Its toys are weighted by the mixture of all rounds together."""

    def __init__(self, treatment: Profiled, plan: Plan, precision: float, drawing: Drawing) -> None:
        self._plan, self._drawing, model = plan, drawing, treatment.model
        cheap = _CHEAP_WORK / (model.cost + _LEAST_COST)
        first = _FIRST_TOYS if cheap > _LEAST_TOYS else _FIRST_COSTLY_TOYS
        scaling = (USUAL_PRECISION / precision) ** 2
        self._budget = Budget(cheap, usual=_FIRST_TOYS * scaling)
        toys = max(self._budget.usual, _LEAST_TOYS)
        expect_evaluations(model.tape, _EVALUATIONS_PER_TOY, _FIRST_TOYS)
        foretell(toys * _seconds_per_toy(model, treatment.observed.data) / drawing.workers)

        self._maker = maker = _ToyMaker(treatment, plan, precision)
        self._observed = None if treatment.blinded else maker.observed()
        numbers = 2 * len(maker.grid.nodes) + 2 * len(maker.proposal.shares)
        self._most_toys = MOST_BYTES / (numbers * np.float64().itemsize)
        self.blocks: list[_Block] = []
        self._drawn_by_component = np.zeros(len(maker.proposal.shares))
        self._draw(min(max(first * scaling, _LEAST_TOYS), first), maker.proposal.shares, toys)

    @property
    def toys_drawn(self) -> int:
        return sum(len(block.outcomes) for block in self.blocks)

    def _draw(self, toys: float, shares: Floats, toys_ahead: float) -> None:
        tasks = self._drawing.tasks(toys, self._maker.block_size, shares)
        self.blocks += self._drawing.blocks(self._maker, tasks, toys_ahead)
        self._drawn_by_component += shares * sum(task.toys for task in tasks)

    def _log_probabilities(self) -> Floats:
        return np.hstack([block.log_probabilities for block in self.blocks])

    def draw_more(self, goals: Sequence[Goal], limits: ToyLimits) -> bool:
        """The goal that needs most toys gets them, from the components that serve it best."""
        drawn, belt, budget = self.toys_drawn, limits.belt, self._budget
        goal = max(goals, key=lambda goal: budget.next_round(goal, drawn), default=None)
        if goal is None or (toys := min(budget.next_round(goal, drawn), self._most_toys)) <= drawn:
            return False
        places = [
            np.abs(belt.strengths - mu).argmin() for mu in (goal.limit.value, *goal.limit.span)
        ]
        importance = np.abs([belt.influences(goal.limit.outcome, int(k)) for k in places]).sum(0)
        shares = shares_for(self._log_probabilities(), importance, self._maker.proposal.shares)
        # Toys that are aimed at a limit are worth about two of the first round.
        aimed = max(0.5 * (toys - drawn), _LEAST_ROUND * drawn)
        self._draw(aimed, shares, min(budget.in_the_end(goal, drawn), self._most_toys) - drawn)
        return True

    def belt(self) -> ToyBelt:
        outcomes, logs = (
            joined([block.outcomes for block in self.blocks]),
            self._log_probabilities(),
        )
        logs -= log_mixture(logs, self._drawn_by_component)
        pairs = zip(self._maker.proposal.strengths.tolist(), logs, strict=False)
        toys = {mu: Toys(outcomes, log_weights) for mu, log_weights in pairs}
        ordering = Ordering(self._plan.options.method, _TIE, self._plan.width(0.0))
        return ToyBelt(self._plan, ordering, self._observed, toys)
