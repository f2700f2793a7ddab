"""Neyman's construction on a pool of outcomes, which grows until the limit is precise enough."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Protocol, cast

import numpy as np

from ...progress import foretell, progress
from ..background_only import DEFICIT
from ..inputs import Floats
from ..options import Options
from ..threads import in_threads
from .ends import Ends
from .focus import MOST_MOVES, Focus, unfocused_error
from .plan import ROW, Plan
from .pool import Belt, Block, Focusing, Pool, Sampler, log_sum

_FIRST_POOL = 6144  # outcomes, for a precision of 1 %
_LEAST_POOL = 2048
_FOCUSED_POOL = 4 * _FIRST_POOL  # as some tens of strengths each need their own
_POOL_BYTES = 350e6  # and as much again while its blocks are joined


class Treatment(Protocol):
    """Supplies the curves and the outcomes. Its strengths are in units of one signal event."""

    best: float  # for the observed outcome; 0 if blinded
    blinded: bool

    def width(self, mu: float) -> float:
        """Roughly the standard deviation of the best fit."""

    def outcomes(self, plan: Plan, workers: int) -> Pool | Sampler:
        """All of them, or else a way to draw some."""


@dataclasses.dataclass(frozen=True)
class Solution:
    """`curve` has a row of strengths, one of observed p-values, and one for each band."""

    lower: float
    upper: float
    best: float
    bands: Floats
    p_value: float
    significance: float
    curve: Floats
    is_deficit: bool = False
    lower_error: float = 0.0
    upper_error: float = 0.0
    significance_error: float = 0.0
    outcomes: int = 0
    sampled: bool = False
    imprecise: bool = False
    retried_fits: int = 0
    failed_fits: int = 0


class _OutsidePlan(Exception):
    pass


def construct(
    treatment: Treatment, options: Options, precision: float, seed: int, workers: int
) -> Solution:
    for margin in (0.0, 1.5, 4.0, 9.0, 20.0):
        plan = Plan(treatment.width, treatment.best, options, margin)
        source = treatment.outcomes(plan, workers)
        try:
            if isinstance(source, Pool):
                return _solve(source, plan, treatment.blinded)[0]
            return _sample(source, plan, treatment.blinded, precision, seed, workers)
        except _OutsidePlan:
            continue
    raise ValueError(
        f"there is no upper limit within reach ({options.describe()}): even {plan.top:.3g} signal "
        "events are accepted. The error on the signal may be too large for this confidence level"
    )


def _sample(
    sampler: Sampler, plan: Plan, blinded: bool, precision: float, seed: int, workers: int
) -> Solution:
    """Each block has its own random numbers, so the result does not depend on who draws it."""
    size, blocks, focus = sampler.block_size, [sampler.observed()], Focus()
    nodes = len(sampler.grid.nodes)
    nodes += len(sampler.probability_grid.nodes) if sampler.between else ROW
    most = max(int(_POOL_BYTES / (16 * nodes + 50)) // size, 1)
    wanted = min(max(_FIRST_POOL * (0.01 / precision) ** 2, _LEAST_POOL), _FIRST_POOL)
    wanted = wanted if sampler.between else _LEAST_POOL  # which only finds the first focus
    while True:
        numbers = range(len(blocks), 1 + min(math.ceil(wanted / size), most))
        blocks += _draw(sampler, seed, numbers, workers)
        solution, relative, wish = _solve(Pool.of_blocks(sampler, blocks, focus), plan, blinded)
        moved = None
        if not sampler.between:
            ends = {solution.upper: solution.upper_error, solution.lower: solution.lower_error}
            moved = focus.moved(plan, ends, solution.bands, solution.curve, precision)
        if moved and focus.moves < MOST_MOVES:
            focus, sampler = moved, cast(Focusing, sampler).focused(moved)
            blocks, wanted = [sampler.observed()], _FOCUSED_POOL * 1.25 ** (moved.moves - 1)
            continue
        imprecise = relative > precision
        relative = max(relative, min(wish, 2.0 * precision))
        if relative <= precision or len(blocks) > most:
            retried = sum(int(block.retried.sum()) for block in blocks)
            solution = dataclasses.replace(solution, imprecise=imprecise, retried_fits=retried)
            return _unfocused(solution, precision) if moved else solution
        # With few outcomes at each strength, the error itself is rough.
        growth = min(1.1 * (relative / precision) ** 2, 30.0 if sampler.between else 4.4)
        wanted = solution.outcomes * max(growth, 1.2)


def _unfocused(solution: Solution, precision: float) -> Solution:
    lower = math.hypot(solution.lower_error, unfocused_error(solution.lower, solution.curve))
    upper = math.hypot(solution.upper_error, unfocused_error(solution.upper, solution.curve))
    imprecise = solution.imprecise or not upper <= precision * solution.upper
    return dataclasses.replace(solution, lower_error=lower, upper_error=upper, imprecise=imprecise)


def _draw(sampler: Sampler, seed: int, numbers: range, workers: int) -> list[Block]:
    def draw(number: int) -> Block:
        block = sampler.draw(np.random.default_rng([seed, number]))
        advance(sampler.block_size)
        return block

    total = len(numbers) * sampler.block_size
    with progress("sampling", total, "outcome") as advance:
        begun = time.perf_counter()
        blocks = in_threads(draw, numbers[:workers], workers)
        seconds = (time.perf_counter() - begun) * len(numbers) / len(blocks)
        foretell(f"drawing {total} outcomes", seconds)
        return blocks + in_threads(draw, numbers[workers:], workers)


def _solve(pool: Pool, plan: Plan, blinded: bool) -> tuple[Solution, float, float]:
    """Also gives the relative error of the upper limit or, if there is none, of the expected one.

    The last number asks for more outcomes as that error does, but is no reason to flag the result.
    """
    belt = Belt(pool, plan.options.method, plan.width(0.0))
    ends = Ends(belt, plan)
    bands, typical = ends.bands()
    lower = upper = math.nan if blinded else ends.observed(1)
    if math.isfinite(upper):
        lower = 0.0 if plan.options.one_sided or plan.best == 0.0 else ends.observed(-1)
    highest = plan.exact_to if pool.is_exact else plan.top
    if upper > highest or math.isinf(lower) or bands[-1] > plan.windows[0][1]:
        raise _OutsidePlan
    outcome, end = (0, upper) if upper > 0.0 else (typical, float(bands[2]))
    error = ends.error(outcome, 1, end)
    _check_failures(belt, outcome, end)
    survey = ends.survey
    observed = np.full(len(survey.strengths), np.nan) if blinded else survey.observed
    curve = np.vstack([survey.strengths, np.minimum([observed, *survey.expected], 1.0)])
    solution = Solution(
        *(lower, upper, math.nan, bands, math.nan, math.nan, curve),
        lower_error=math.nan,
        upper_error=math.nan,
        outcomes=len(pool) - 1,
        sampled=not pool.is_exact,
        failed_fits=0 if pool.failed is None else int(pool.failed.sum()),
    )
    if not blinded:
        p_value, significance, z_error, is_deficit = _against_no_signal(belt)
        free = math.isfinite(upper) and plan.best > 0.0 and not plan.options.one_sided
        solution = dataclasses.replace(
            solution,
            best=plan.best,
            p_value=p_value,
            significance=significance,
            significance_error=z_error,
            is_deficit=is_deficit,
            lower_error=ends.error(0, -1, lower) if free else 0.0,
            upper_error=error if outcome == 0 else 0.0,
        )
    if pool.is_exact or not end > 0.0:
        return solution, 0.0, 0.0
    # An end far below the expected one is the small difference of large numbers.
    size = max(end, 0.05 * plan.width(0.0))
    # A significance is worth a few more outcomes, and so is an end that could jump to another swap.
    few = len(pool) < 4 * _FIRST_POOL
    wish = 0.7 * solution.significance_error if few else 0.0
    if len(pool) < 16 * _FIRST_POOL and belt.heaviest(end, outcome) > 0.03:
        wish = max(wish, 2.0 * ends.error(outcome, 1, end, 2.0) / size)
    return solution, error / size, wish


def _against_no_signal(belt: Belt) -> tuple[float, float, float, bool]:
    """The p-value, its z and the error of that, and whether this is a deficit of under 1 %."""
    from scipy.special import ndtri_exp

    excess, logs, tolerance = belt.excess, belt.null.log_weights, belt.pool.tolerance
    at_least = excess >= excess[0] - tolerance
    above, under = log_sum(logs[at_least]), log_sum(logs[~at_least])
    is_deficit = log_sum(logs[excess <= excess[0] + tolerance]) < math.log(DEFICIT)
    # z comes from the smaller tail.
    tail, smaller = (at_least, min(above, 0.0)) if above < under else (~at_least, min(under, 0.0))
    z, error = float(ndtri_exp(smaller)), 0.0
    if not belt.pool.is_exact and math.isfinite(z) and above < under:
        relative = belt.resampled(np.exp(np.minimum(logs - smaller, 0.0)) * tail).std()
        error = relative * math.exp(smaller + 0.5 * z * z) * math.sqrt(2.0 * math.pi)
    if above < under:
        return math.exp(smaller), -z, error, is_deficit
    return -math.expm1(smaller), z, error, is_deficit


def _check_failures(belt: Belt, outcome: int, end: float) -> None:
    """An outcome whose fit failed could belong on either side of the observed one."""
    failed = belt.pool.failed
    if failed is None or not failed.any() or not math.isfinite(end):
        return
    there = belt.at(end)
    tail = belt.resampled(there.weights * belt.tails(there, outcome)[0])
    if (there.weights * failed).sum() > tail.std():
        raise ValueError(
            f"the fits of {failed.sum()} of {len(failed) - 1} outcomes failed, which could move "
            "the limit by more than its error. Give free parameters a range, or merge bins whose "
            "yield can turn negative; asymptotic=True needs fewer fits"
        )
