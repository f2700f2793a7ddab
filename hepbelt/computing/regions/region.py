"""Runs the construction of a confidence region, and says what was assumed."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.compiling.lazy import without_compiling
from ...results.flags import Flag
from ...results.printouts.report import as_sentences
from ...statistics.checking.poor_fit import is_clearly_fine
from ...statistics.drawing import Drawing
from ...statistics.inputs import Floats
from ...statistics.models.evaluation import expect_evaluations
from ...statistics.profiling.stand_ins import with_stand_ins
from ...statistics.profiling.ties import SPLIT
from ...statistics.regions.averaged import AveragedPoints
from ...statistics.regions.construction import Question, Solution, solve, wilks
from ...statistics.regions.profiled import PointFailed, ProfiledPoints
from .. import assumptions
from ..combination import flags_of_input
from ..self_check import check_averaged, check_fit, check_in_bins
from .points import ParameterPoints, RegionPoints

AnyPoints = RegionPoints | ParameterPoints
_EVALUATIONS = 5  # of the likelihood, for each point
_FITS_AT_A_TIME = 2048


class Asked(NamedTuple):
    """`expected_at` and `injected_at` are hypotheses, and `null` is the one without a signal."""

    points: int
    coordinates: int
    method: str
    levels: Sequence[float]
    null: int
    expected_at: int
    injected_at: int | None


class Computed(NamedTuple):
    """`best` is the row of the best fit, or None if blinded."""

    solution: Solution
    best: int | None
    flags: Flag
    notes: list[str]
    warnings: list[str]


def compute_region(points: AnyPoints, request: Asked, drawing: Drawing) -> Computed:
    analysis, settings = points.analysis, points.analysis.settings
    is_blinded = bool(settings.blinded) and settings.inject is None
    alphas = [1.0 - level for level in request.levels]
    question = Question(
        request.points, request.method, alphas, settings.precision, request.expected_at
    )
    question = question._replace(is_blinded=is_blinded)
    try:
        if isinstance(points, RegionPoints) and analysis.is_averaged:
            solution = _averaged(points, request, question, drawing)
        else:
            solution = _profiled(points, request, question, drawing)
        best = None if is_blinded else int(solution.log_likelihoods.argmax())
        warnings = _check(points, best)
    except PointFailed as failure:
        raise ValueError(
            f"the fit to the data failed at {points.names[failure.row]}. Check for bins whose "
            "expected count is 0 or negative, and give free parameters a range"
        ) from None
    flags = flags_of_input(analysis) & ~Flag.NEGATIVE_SIGNAL
    flags |= Flag.POOR_FIT * bool(warnings) | Flag.IMPRECISE * solution.imprecise
    on_grid = points.parameters if isinstance(points, ParameterPoints) else []
    notes = [_how(points, request, solution), assumptions.shared_errors(analysis, on_grid)]
    notes += assumptions.of_conditions(analysis) + as_sentences(warnings)
    if analysis.is_averaged:
        typical = points.signals[points.signals.clip(0.0).sum(axis=1).argmax()].clip(0.0)
        bins = dataclasses.replace(analysis.view.sharing.bins, signal=typical)
        advice = assumptions.of_profiling(bins) if typical.any() else ([], [])
        notes, warnings = notes + advice[0], warnings + advice[1]
    if solution.splits_ties:
        flags, warnings = flags | Flag.SPLIT_TIES, [*warnings, assumptions.SPLIT_TIES]
    return Computed(solution, best, flags, notes, [*analysis.warnings, *warnings])


def _averaged(
    points: RegionPoints, request: Asked, question: Question, drawing: Drawing
) -> Solution:
    analysis, (bins, signals) = points.analysis, points.for_averaging()
    observed = analysis.every.column("observed")
    if not analysis.has_data:
        stand_in = request.null if request.injected_at is None else request.injected_at
        observed = np.round(np.maximum(bins[0].background + signals[stand_in], 0.0))
    question = question._replace(injected_at=request.injected_at)
    return solve(AveragedPoints(bins, signals, observed), question, drawing, analysis.settings.seed)


def _profiled(points: AnyPoints, request: Asked, question: Question, drawing: Drawing) -> Solution:
    settings = points.analysis.settings
    models, counts = points.for_profiling(np.arange(len(points.signals)))
    truth = request.null if request.injected_at is None else request.injected_at
    model, is_injected = models.models[models.numbers[truth]], request.injected_at is not None
    data = with_stand_ins(model, counts, models.starts[:, truth], is_injected).values
    if not settings.asymptotic:
        expect_evaluations(models.models[0].tape, _EVALUATIONS * request.points, _FITS_AT_A_TIME)
    is_hybrid = settings.toys == "hybrid"
    hypotheses = ProfiledPoints(models, data, is_hybrid=is_hybrid)
    if settings.asymptotic:
        return wilks(hypotheses, question, request.coordinates)
    hypotheses.linearise()
    solution = solve(hypotheses, question, drawing, settings.seed)
    if is_hybrid or not (points.analysis.has_data and models.models[0].widths.any()):
        return solution
    # About half of the toys with the data's counts rank above the data.
    p = solution.observed.values
    with_ties = p + 0.5 * hypotheses.probabilities_of_counts()[: len(p)]
    if not _differ(p, with_ties, question.alphas):
        return solution
    hybrid = ProfiledPoints(models, data, is_hybrid=True)
    hybrid.linearise()
    others = solve(hybrid, question, drawing, settings.seed).observed.values
    return solution._replace(splits_ties=_differ(p, others, question.alphas))


def _differ(p_values: Floats, others: Floats, alphas: Sequence[float]) -> bool:
    """Return whether a region grows by more than `SPLIT`."""
    return any((others > a).sum() > (1.0 + SPLIT) * (p_values > a).sum() for a in alphas)


def _check(points: AnyPoints, best: int | None) -> list[str]:
    """Return a warning if the data fit even the best point poorly."""
    analysis = points.analysis
    if best is None or not analysis.has_data:
        return check_averaged(analysis, 0.0)
    if analysis.has_events:
        return check_in_bins(points.at(best), analysis.events, fits_strength=True)
    if isinstance(points, RegionPoints) and analysis.is_averaged:
        bins, counts = analysis.view.sharing.bins, analysis.every.column("observed")
        totals = np.maximum(bins.background + points.signals[best], 0.0)
        at_best = dataclasses.replace(bins, background=totals, signal=0.0 * totals)
        is_plain = not any(channel.is_profiled for channel in analysis.every.channels)
        if is_plain and is_clearly_fine(at_best, counts, fits_strength=False):
            return []
    with without_compiling():
        models, counts = points.for_profiling(np.array([best]))
        data = np.r_[counts, models.models[0].measured]
        return check_fit(analysis, ProfiledPoints(models, data).best_fit(0))


def _how(points: AnyPoints, request: Asked, solution: Solution) -> str:
    analysis = points.analysis
    how = f"The p-values are exact: they sum over all {solution.outcomes:,} possible sets of counts"
    if solution.sampled:
        how = f"The p-values are from {solution.outcomes:,} {analysis.settings.kind_of_toys}"
    elif analysis.settings.asymptotic:
        degrees = assumptions.counted(request.coordinates, "degree")
        how = f"The p-values are from Wilks' theorem with {degrees} of freedom"
    errors = "averaged over" if analysis.is_averaged else "profiled"
    return f"{assumptions.size_of(analysis)}, with the errors {errors}. {how}."
