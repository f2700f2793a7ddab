"""Draws a block of profiled toys, and gives each a rough curve.

The tolerances here are a matter of speed alone, since `construction/audit.py` measures what they
cost. See docs/algorithms.md, "Profiled toys".
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..construction.curves import Curves, summarise, without_overshoot
from ..construction.grid import Accuracy, Grid, Samples, refine, side_by_side
from ..construction.ordering import Outcomes
from ..construction.p_value import GROUPS
from ..construction.plan import Plan
from ..fitting.profile import Profile
from ..inputs import Floats, Marks
from ..models.evaluation import expect_evaluations
from .proposal import Proposal
from .ties import Ties
from .toy_curves import CurveFitter
from .treatment import Profiled

# A block of toys is fitted together. It has about so many numbers in each array: larger arrays
# leave the processor's cache, and smaller ones wait for Python.
_BLOCK_NUMBERS = 192_000
_LARGEST_BLOCK = 2048
TIE = 1e-6  # statistics that differ by less are tied
_TIGHT = 5e-8  # the tolerance of the fits where toys can tie
# A Gaussian error on the signal spreads the statistics of equal counts by about three times its
# relative size. The tolerance may then be this part of that size.
_BLUR = 0.1
LOOSEST = 0.03  # the tolerance of the fits where no toys tie
LARGE_MODEL = 20  # parameters, from which on a loose tolerance saves much
_PROBES = 24  # typical toys, on which the nodes are chosen
_SPARED = 0.25  # this share of them may have kinks
_HALVINGS = 7
_MISS = 0.02  # by which the cubics may miss the curves
_NOISE = 10.0  # tolerances of the fits, by which they may miss them further
_GREATEST_MISS = 0.1
_PAST_LIMIT = 3.0  # a curve is followed until it has fallen so much further than it does at a limit
_DEPTH_FOR_MEANS = 8.0  # or by this much, where the area under it matters
EVALUATIONS_PER_TOY = 100  # of the likelihood, roughly


class Block(NamedTuple):
    data: Floats
    outcomes: Outcomes
    log_probabilities: Floats
    failed: Marks
    tied: Marks


class CurveMaker:
    """It can be sent to another process."""

    def __init__(self, treatment: Profiled, plan: Plan) -> None:
        self._model, self._for_means = treatment.model, plan.for_means
        self.proposal, model = Proposal(treatment, plan), treatment.model
        can_split = not (treatment.blinded or treatment.is_hybrid) and model.widths.any()
        self._ties = Ties(treatment.observed, plan) if can_split else None
        size = _BLOCK_NUMBERS // (len(model.parameters) + model.bins) // GROUPS * GROUPS
        self.block_size = min(max(size, GROUPS), _LARGEST_BLOCK)
        self.tolerance = _TIGHT
        if len(model.names) >= LARGE_MODEL and not treatment.is_hybrid:
            self.tolerance = min(max(_BLUR * treatment.least_signal_error, _TIGHT), LOOSEST)
        profiles = [treatment.observed]
        if plan.for_means and treatment.with_nominal_signal is not None:
            profiles.append(treatment.with_nominal_signal)
        toys = self.proposal.typical(np.random.default_rng(0), _PROBES)
        probes = np.column_stack([toys, profiles[0].data])
        self.grid = self._refined(treatment.first_grid(plan), profiles, probes)
        self._references = treatment.references(self.grid) if plan.for_means else None
        # Beyond the plan a curve matters only for its peak, and for the mean under it.
        is_beyond = np.r_[False, self.grid.nodes[:-1] >= plan.top]
        at_limit = (
            profiles[0].at(plan.best).value - profiles[0].at(plan.walk(plan.best, plan.z)).value
        )
        depth = max(max(at_limit, 0.5 * plan.z**2) + _PAST_LIMIT, _DEPTH_FOR_MEANS * plan.for_means)
        depths = np.where(is_beyond, _DEPTH_FOR_MEANS * plan.for_means, depth)
        if not treatment.curves_keep_falling:
            depths[:] = np.inf
        nodes, tolerance = self.grid.nodes, self.tolerance
        self._fitters = [CurveFitter(profiles[0], nodes, tolerance, depths)]
        self._fitters += [CurveFitter(p, nodes, tolerance, _DEPTH_FOR_MEANS) for p in profiles[1:]]
        if (
            len(model.names) >= LARGE_MODEL
            and not model.peaks
            and (self.tolerance > _TIGHT or model.bent)
        ):
            for fitter in self._fitters:
                fitter.mirrors = _needs_mirroring(fitter, probes)

    def _refined(self, grid: Grid, profiles: Sequence[Profile], probes: Floats) -> Grid:
        """Return a grid whose cubics follow the data's curve, and those of most toys."""

        def curves(nodes: Floats) -> Samples:
            fitters = (CurveFitter(p, nodes, self.tolerance) for p in reversed(profiles))
            return side_by_side([fitter.curves(probes).samples for fitter in fitters])

        allowed = min(_MISS + _NOISE * self.tolerance, _GREATEST_MISS)
        return refine(grid, curves, Accuracy(allowed, self._for_means, _HALVINGS, _SPARED))

    def fitted(self, data: Floats, log_probabilities: Floats) -> Block:
        fitted = [fitter.curves(data) for fitter in self._fitters]
        samples = [without_overshoot(self.grid, curves.samples) for curves in fitted]
        references = None if self._references is None else self._references(samples[-1])
        summary = summarise(self.grid, samples[0], references)
        return Block(
            data,
            Outcomes(Curves(self.grid, samples[0]), summary),
            log_probabilities,
            failed=np.any([curves.failed for curves in fitted], axis=0),
            tied=self._ties.among(data) if self._ties else np.zeros(data.shape[1], bool),
        )

    def __call__(self, rng: np.random.Generator, toys: int, shares: Floats) -> Block:
        expect_evaluations(self._model.tape, EVALUATIONS_PER_TOY, _LARGEST_BLOCK)
        return self.fitted(*self.proposal.draw(rng, toys, shares))


def _needs_mirroring(fitter: CurveFitter, probes: Floats) -> bool:
    plain = copy.copy(fitter)
    plain.mirrors = False
    gains = fitter.curves(probes).samples.values - plain.curves(probes).samples.values
    return bool((np.abs(gains) > _GREATEST_MISS).any(axis=0).mean() > 0.5 * _SPARED)
