"""Profiled toys. One importance sample serves all strengths, so that each toy is fitted once.

See docs/algorithms.md, "Profiled toys".
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..construction.curves import Curves, summarise, without_overshoot
from ..construction.grid import Accuracy, Grid, Samples, refine, side_by_side
from ..construction.ordering import Ordering, Outcomes, joined
from ..construction.p_value import GROUPS
from ..construction.plan import Plan
from ..construction.solution import MEDIAN, Solution
from ..construction.stopping import MOST_BYTES, USUAL_PRECISION, Budget, Goal, sample
from ..construction.toy_belt import ToyBelt, Toys
from ..construction.toy_limits import ToyLimits
from ..drawing import Drawing, Task
from ..inputs import Floats
from ..likelihood.evaluation import expect_evaluations
from ..likelihood.global_minimum import LOOSE
from .proposal import Proposal
from .toy_curves import CurveFitter
from .treatment import Profiled

# The first round has so many toys at the usual precision, which leaves the bands good to about
# 2 %. A coarser precision gets fewer, down to the second number.
_FIRST_TOYS, _LEAST_TOYS = 6144, 2048
# A block of toys is fitted together. It has about so many numbers in each array, within these
# sizes: larger arrays leave the processor's cache, and smaller ones wait for Python.
_BLOCK_NUMBERS, _SMALLEST_BLOCK, _LARGEST_BLOCK = 64_000, GROUPS, 2048
_CHEAP_WORK = 5e7  # toys times the model's cost: about a second or two
# Toys can tie exactly, and so must be fitted to far better than the tolerance for ties. But the
# auxiliary measurements of a signal's errors break all ties, and then `LOOSE` will do. That saves
# two thirds of the time, which matters from so many parameters on.
_TIGHT, _TIE, _LARGE_MODEL = 5e-8, 1e-6, 20
_EVALUATIONS_PER_TOY = 100
# The nodes are chosen on the data and so many typical toys, a quarter of which may have kinks.
_PROBES, _SPARED, _HALVINGS = 24, 0.25, 7
# The cubics may miss the data's curve by the first number, which moves a limit by about 0.1 %. The
# misses of the toys' curves average out.
_OBSERVED_MISS, _TOY_MISS = 4e-3, 0.02
# A curve is followed until it has fallen so much further than it does at a limit, or by the second
# number where only the area under it matters.
_DEPTH, _DEPTH_FOR_MEANS = 14.0, 8.0
_LEAST_SIGNAL = 1e-3  # a bin with less than this part of the largest signal does not shape a curve


class _Block(NamedTuple):
    outcomes: Outcomes
    log_weights: Floats
    retried: int
    failed: Any


def sampled_solution(
    treatment: Profiled, plan: Plan, precision: float, drawing: Drawing
) -> Solution:
    sampler = _ImportanceSample(treatment, plan, precision, drawing)
    solution, limits = sample(sampler, precision)
    failed = np.concatenate([block.failed for block in sampler.blocks])
    _check_failures(limits, failed)
    retried = sum(block.retried for block in sampler.blocks)
    return dataclasses.replace(solution, retried_fits=retried, failed_fits=int(failed.sum()))


def _check_failures(limits: ToyLimits, failed: Any) -> None:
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


class _ToyMaker:
    """Draws and fits a block of toys. It can be sent to another process."""

    def __init__(self, treatment: Profiled, plan: Plan) -> None:
        model, self._for_means = treatment.model, plan.for_means
        self.proposal = Proposal(treatment, plan)
        self._tape = model.tape
        size = _BLOCK_NUMBERS // (len(model.parameters) + model.bins) // GROUPS * GROUPS
        self.block_size = min(max(size, _SMALLEST_BLOCK), _LARGEST_BLOCK)
        is_large = len(model.names) >= _LARGE_MODEL
        self._tolerance = LOOSE if is_large and treatment.signal_has_gaussian_error else _TIGHT
        self._profiles = [treatment.observed]
        if plan.for_means and treatment.with_nominal_signal is not None:
            self._profiles.append(treatment.with_nominal_signal)
        self.grid = self._refined_grid(plan)
        # Beyond the plan a curve matters only for its peak, and for the mean under it.
        is_beyond = np.r_[False, self.grid.nodes[:-1] >= plan.top]
        depths = np.where(is_beyond, _DEPTH_FOR_MEANS * plan.for_means, plan.z**2 + _DEPTH)
        self._fitters = [
            CurveFitter(profile, self.grid.nodes, self._tolerance, depth)
            for profile, depth in zip(self._profiles, (depths, _DEPTH_FOR_MEANS), strict=False)
        ]

    def _refined_grid(self, plan: Plan) -> Grid:
        toys = self.proposal.typical(np.random.default_rng(0), _PROBES)
        probes = np.column_stack([toys, self._profiles[0].data])

        def curves(nodes: Floats) -> Samples:
            fitters = (CurveFitter(p, nodes, self._tolerance) for p in reversed(self._profiles))
            return side_by_side([fitter.curves(probes).samples for fitter in fitters])

        misses = np.tile([*[_TOY_MISS] * _PROBES, _OBSERVED_MISS], len(self._profiles))
        accuracy = Accuracy(misses, plan.for_means, _HALVINGS, _SPARED)
        return refine(plan.first_grid(self._bend(plan)), curves, accuracy)

    def _bend(self, plan: Plan) -> float:
        """Return the strength at which the signal starts to count beside the background."""
        model, point = self._profiles[0].model, self._profiles[0].at(0.0).point
        without, with_one = model.means(np.column_stack([point, np.r_[1.0, point[1:]]])).T
        signal = with_one - without
        counts = signal > _LEAST_SIGNAL * signal.max()
        least = (without[counts] / signal[counts]).min(initial=np.inf)
        return float(np.clip(0.5 * least, TRACE, plan.top / _LEAST_SIGNAL))

    def fitted(self, data: Floats, log_weights: Floats) -> _Block:
        fitted = [fitter.curves(data) for fitter in self._fitters]
        samples = [without_overshoot(self.grid, curves.samples) for curves in fitted]
        summary = summarise(self.grid, samples[0], samples[-1] if self._for_means else None)
        return _Block(
            Outcomes(Curves(self.grid, samples[0]), summary),
            log_weights,
            retried=sum(curves.retried for curves in fitted),
            failed=np.any([curves.failed for curves in fitted], axis=0),
        )

    def __call__(self, rng: np.random.Generator, toys: int, _: None) -> _Block:
        expect_evaluations(self._tape, _EVALUATIONS_PER_TOY, _FIRST_TOYS)
        return self.fitted(*self.proposal.draw(rng, toys))


class _ImportanceSample:
    """A `Sampler`."""

    def __init__(self, treatment: Profiled, plan: Plan, precision: float, drawing: Drawing) -> None:
        self._plan, self._drawing = plan, drawing
        expect_evaluations(treatment.model.tape, _EVALUATIONS_PER_TOY, _FIRST_TOYS)
        self._maker = maker = _ToyMaker(treatment, plan)
        self._observed = None
        if not treatment.blinded:
            self._observed = maker.fitted(treatment.observed.data[:, None], np.empty(0)).outcomes
        numbers = 2 * len(maker.grid.nodes) + 2 * len(maker.proposal.strengths)
        self._most_toys = MOST_BYTES / (numbers * np.float64().itemsize)
        usual = _FIRST_TOYS * (USUAL_PRECISION / precision) ** 2
        self._budget = Budget(_CHEAP_WORK / treatment.model.cost, usual)
        self.blocks: list[_Block] = []
        self._grow_to(min(max(usual, _LEAST_TOYS), _FIRST_TOYS), usual)

    @property
    def toys_drawn(self) -> int:
        return len(self.blocks) * self._maker.block_size

    def _grow_to(self, toys: float, in_the_end: float) -> bool:
        """Return whether any were drawn. `in_the_end` is how many it will probably come to."""
        size = self._maker.block_size
        numbers = range(len(self.blocks), math.ceil(min(toys, self._most_toys) / size))
        ahead = max(min(in_the_end, self._most_toys), toys) - self.toys_drawn
        self.blocks += self._drawing.blocks(self._maker, [Task(k, size) for k in numbers], ahead)
        return len(numbers) > 0

    def draw_more(self, goals: Sequence[Goal], limits: ToyLimits) -> bool:
        drawn = self.toys_drawn
        return self._grow_to(
            max((self._budget.next_round(goal, drawn) for goal in goals), default=drawn),
            max((self._budget.in_the_end(goal, drawn) for goal in goals), default=drawn),
        )

    def belt(self) -> ToyBelt:
        outcomes = joined([block.outcomes for block in self.blocks])
        log_weights = np.hstack([block.log_weights for block in self.blocks])
        log_weights -= math.log(len(outcomes))
        pairs = zip(self._maker.proposal.strengths.tolist(), log_weights, strict=True)
        toys = {mu: Toys(outcomes, weights) for mu, weights in pairs}
        ordering = Ordering(self._plan.options.method, _TIE, self._plan.width(0.0))
        return ToyBelt(self._plan, ordering, self._observed, toys)
