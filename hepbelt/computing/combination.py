"""Hands the channels of a combination to a treatment, and says what was assumed."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..channels.names import ByName
from ..results.combination import CURVE_FIELDS, Combination, Fitted, FittedParameter, notable_among
from ..results.flags import Flag
from ..results.parameter import ParameterInterval, Parts
from ..results.printouts.report import as_sentences
from ..results.quantity import BANDS
from ..statistics.averaging.bins import Bins
from ..statistics.averaging.injection import median_solution
from ..statistics.averaging.nodes import TooWide
from ..statistics.averaging.treatment import Averaged
from ..statistics.construction.solution import MEDIAN, Solution, within_reach
from ..statistics.drawing import Drawing
from ..statistics.fitting.errors import Errors
from ..statistics.fitting.profile import CloseRival
from ..statistics.inputs import Floats, Marks
from ..statistics.models.likelihood import Likelihood
from ..statistics.models.model import merged_parameters
from ..statistics.options import Options
from ..statistics.profiling.asymptotic import Asymptotic
from ..statistics.profiling.parameter import AnyParameter
from ..statistics.profiling.toys import sampled_solution
from ..statistics.profiling.treatment import Profiled
from . import assumptions
from .analysis import Analysis, Request
from .limits import rests_on_few_events
from .power import with_power_constraint
from .self_check import check_averaged, check_profiled, fit_at
from .unknown_background import yellin_limit


class Combined(NamedTuple):
    result: Combination
    warnings: list[str]


class _Solved(NamedTuple):
    """`poor_fit` and `advice` are warnings, and the `notes` say what was assumed."""

    solution: Solution
    notes: list[str]
    poor_fit: list[str]
    advice: Sequence[str] = ()
    parameters: Mapping[str, FittedParameter] = {}
    asymptotic_upper: float = math.nan


def combination_of(channels: Any, request: Request, drawing: Drawing) -> Combined:
    if request.options.is_yellin:
        return Combined(yellin_limit(channels, request), [])
    return combined(Analysis(channels, request), request.options, drawing)


def combined(analysis: Analysis, options: Options, drawing: Drawing) -> Combined:
    analysis.check_for_limits()
    if analysis.is_tested:
        return _on_a_parameter(analysis, options, drawing)
    solved = (_averaged if analysis.is_averaged else _profiled)(analysis, options, drawing)
    notes = assumptions.of_gaps(solved.solution, 1.0 - options.cl, analysis.events)
    notes += assumptions.of_deficit(solved.solution, options)
    return _result(analysis, options, solved, notes)


def _result(
    analysis: Analysis, options: Options, solved: _Solved, remarks: Sequence[str]
) -> Combined:
    solution = solved.solution
    notes = [
        *solved.notes,
        *assumptions.of_conditions(analysis),
        *assumptions.of_empty_bins(analysis),
    ]
    notes += [*remarks, *as_sentences(solved.poor_fit)]
    fields = _fields(analysis, solution) | {
        "asymptotic_upper": analysis.value_of(solved.asymptotic_upper)
    }
    fields["flags"] = _flags(analysis, solution) | Flag.POOR_FIT * bool(solved.poor_fit)
    is_seen = not math.isnan(solution.best)
    result = Combination(
        with_power_constraint(fields, analysis.settings.power_constraint, is_seen),
        options,
        analysis.settings,
        [channel.name for channel in analysis.every.channels],
        notes,
        dict(
            zip(
                CURVE_FIELDS,
                [analysis.value_of(solution.curve[0]), *solution.curve[1:]],
                strict=True,
            )
        ),
        {name: Fitted(fitted.value, fitted.error) for name, fitted in solved.parameters.items()},
        analysis.every.files,
        notable_among(solved.parameters),
    )
    return Combined(
        result,
        [*analysis.warnings, *solved.poor_fit, *solved.advice, *assumptions.of_neglected(analysis)],
    )


def _on_a_parameter(analysis: Analysis, options: Options, drawing: Drawing) -> Combined:
    treatment, settings, tested = analysis.profiled(), analysis.settings, analysis.tested
    assert isinstance(treatment, AnyParameter)
    assert tested is not None
    if not settings.asymptotic:
        solution = within_reach(
            lambda plan: sampled_solution(treatment, plan, settings.precision, drawing),
            treatment,
            options,
        )
    else:
        solution = treatment.asymptotic(options)
    wilks = (
        []
        if treatment.blinded or not options.ranked
        else treatment.wilks_parts(treatment.observed, options.cl)
    )
    curve = np.full(solution.curve.shape[1], np.nan)
    if wilks:
        curve = treatment.wilks_p_values(treatment.observed, solution.curve[0])
    parameter = merged_parameters(analysis.models_as_given)[tested.name]
    edges = {treatment.domain.low: parameter.low, treatment.domain.high: parameter.high}

    def values(parts: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
        """An end at an edge of the domain is the very bound, which may be infinite."""
        return [(edges.get(a, tested.value(a)), edges.get(b, tested.value(b))) for a, b in parts]

    solved = _described(analysis, treatment, solution, [])
    solved = solved._replace(asymptotic_upper=wilks[-1][1] if wilks else math.nan)
    result, warnings = _result(analysis, options, solved, assumptions.of_other_strengths(analysis))
    parts = Parts(
        tested.name,
        tested.null,
        (parameter.low, parameter.high),
        values(solution.parts),
        values(solution.expected_parts),
        values(wilks),
    )
    return Combined(ParameterInterval.of(result, parts, curve), warnings)


def _averaged(analysis: Analysis, options: Options, drawing: Drawing) -> _Solved:
    settings, bins = analysis.settings, analysis.view.sharing.bins

    def solve(bins: Bins) -> Solution:
        averaged = Averaged(bins)
        return within_reach(
            lambda plan: averaged.solve(plan, settings.precision, drawing), averaged, options
        )

    with _naming_the_bin(analysis):
        if (injected := analysis.injected_events) is None:
            solution = solve(bins)
        else:
            solution = median_solution(bins, injected, options, settings.seed, solve)
    is_empty = (bins.background == 0) & (bins.error == 0)
    solution = _without_background(solution, bins.observed, is_empty)
    notes, advice = assumptions.of_averaged(analysis, solution)
    return _Solved(solution, notes, check_averaged(analysis, solution.best), advice)


def _profiled(analysis: Analysis, options: Options, drawing: Drawing) -> _Solved:
    treatment, settings = analysis.profiled(), analysis.settings
    rivals, asymptotic_upper = [], math.nan
    if settings.asymptotic:
        formulas = Asymptotic(treatment, options)
        solution = formulas.solve()
        asymptotic_upper = solution.upper
        rivals = formulas.asimov.close_rivals([solution.bands[MEDIAN]])
    else:
        solution = within_reach(
            lambda plan: sampled_solution(treatment, plan, settings.precision, drawing),
            treatment,
            options,
        )
        if not treatment.blinded:
            with contextlib.suppress(ValueError):  # it is only for comparison
                asymptotic_upper = Asymptotic(treatment, options).upper
    solved = _described(analysis, treatment, solution, rivals)
    highest = treatment.domain.high
    if math.isfinite(highest) and highest in (solution.upper, *solution.bands):
        solved.notes.append(
            f"The signal empties a bin at a strength of {analysis.value_of(highest):.4g}. A limit "
            "there means that no possible strength is excluded from above."
        )
    return solved._replace(asymptotic_upper=asymptotic_upper)


def _described(
    analysis: Analysis, treatment: Profiled, solution: Solution, rivals: list[CloseRival]
) -> _Solved:
    """Add what the fits to the data show."""
    settings = analysis.settings
    rivals = rivals + treatment.observed.close_rivals([0.0, treatment.best, solution.upper])
    retried = solution.retried_fits + treatment.observed.retried
    solution = dataclasses.replace(solution, retried_fits=retried)
    if analysis.has_data:
        model, null = treatment.model, treatment.observed.points([0.0])
        counts = treatment.observed.data[: model.bins]
        solution = _without_background(solution, counts, model.means(null)[:, 0] == 0.0)
    fit = fit_at(
        treatment.observed,
        treatment.best,
        fits_strength=treatment.domain.low < treatment.best < treatment.domain.high,
    )
    errors = Errors(fit.model, fit.data, fit.point, fit_strength=fit.fits_strength)
    parameters = fitted_parameters(fit.model, fit.point, errors)
    notes = assumptions.of_profiled(analysis, solution, len(parameters))
    notes += assumptions.of_other_minima(rivals)
    fits = {"in the best fit": fit.point}
    if math.isfinite(limit := solution.bands[MEDIAN] if treatment.blinded else solution.upper):
        fits["at the limit"] = treatment.observed.nearest(limit).point
    notes += assumptions.of_bounds(fit.model, fits)
    poor_fit = check_profiled(analysis, treatment)
    advice = [assumptions.SPLIT_TIES] * solution.splits_ties
    if settings.asymptotic and treatment.best > 0.0 and treatment.has_floating_peak:
        advice.append(assumptions.FLOATING_PEAK)
    return _Solved(solution, notes, poor_fit, advice, parameters)


def fitted_parameters(
    model: Likelihood, point: Floats, errors: Errors
) -> dict[str, FittedParameter]:
    fitted = ByName[FittedParameter]()
    estimates = zip(point[1:].tolist(), errors.of_parameters()[1:].tolist(), strict=True)
    for name, parameter, (value, error) in zip(
        model.names, model.parameters[1:], estimates, strict=True
    ):
        pull, width = parameter.pull(value)
        fitted[name] = FittedParameter(value, error, float(pull), float(error / width))
    return fitted


@contextlib.contextmanager
def _naming_the_bin(analysis: Analysis) -> Iterator[None]:
    try:
        yield
    except TooWide as wide:
        bins = analysis.view.sharing.bins
        same = (bins.background == wide.background) & (bins.error == wide.error)
        raise ValueError(
            f"the background{analysis.every.place(int(same.argmax()))} is {wide.background:g} +- "
            f"{wide.error:g}, which is too wide an error to average over at so many events; use "
            "nuisances='profile' (--nuisances profile), or limits for this bin alone"
        ) from None


def flags_of_input(analysis: Analysis) -> Flag:
    """Those of bins count where the bin has a signal."""
    marks: dict[Flag, Any] = {
        Flag.ZERO_BACKGROUND: (analysis.signal > 0) & analysis.has_no_background,
        Flag.FRACTIONAL_DATA: analysis.every.is_fractional & (analysis.settings.inject is None),
    }
    marks |= _marks_of_averaged(analysis) if analysis.is_averaged else _marks_of_profiled(analysis)
    return Flag(sum(flag for flag, mask in marks.items() if np.any(mask)))


def _marks_of_averaged(analysis: Analysis) -> dict[Flag, Any]:
    every, sharing = analysis.every, analysis.view.sharing
    b, s, used = sharing.bins.background, sharing.bins.error, sharing.bins.signal > 0
    plain_gamma = sharing.bins.is_gamma & np.isnan(every.column("sideband"))
    return {
        Flag.LARGE_ERROR: used & (s > b),
        Flag.NEGATIVE_BACKGROUND: every.column("background") < 0,
        Flag.FEW_EVENTS: used & plain_gamma & rests_on_few_events(b, s),
        Flag.NEGATIVE_SIGNAL: every.column("signal") < 0,
        Flag.LARGE_SIGNAL_ERROR: sharing.clipped,
    }


def _marks_of_profiled(analysis: Analysis) -> dict[Flag, Any]:
    models = [*analysis.models_as_given, *(channel.model for channel in analysis.every.channels)]
    raised = {kind for model in models for kind in model.raised}
    return {
        Flag.NEGATIVE_BACKGROUND: "background" in raised,
        Flag.NEGATIVE_SIGNAL: "signal" in raised,
    }


def _flags(analysis: Analysis, solution: Solution) -> Flag:
    marks = {
        Flag.DEFICIT: solution.is_deficit,
        Flag.EMPTY_INTERVAL: math.isnan(solution.upper) and not math.isnan(solution.best),
        Flag.IMPRECISE: solution.imprecise,
        Flag.SPLIT_TIES: solution.splits_ties,
    }
    return flags_of_input(analysis) | sum(flag for flag, is_set in marks.items() if is_set)


def _fields(analysis: Analysis, solution: Solution) -> dict[str, Any]:
    """The treatments count in signal events, and the result in multiples of the nominal signal."""
    fields = {f: analysis.value_of(getattr(solution, f)) for f in ("lower", "upper", "best")}
    fields |= {f: analysis.size_of(getattr(solution, f)) for f in ("lower_error", "upper_error")}
    fields |= dict(zip(BANDS, analysis.value_of(solution.bands), strict=True))
    fields |= {f: getattr(solution, f) for f in ("p_value", "significance", "significance_error")}
    return fields


def _without_background(solution: Solution, counts: Floats | None, is_empty: Marks) -> Solution:
    """Return it as a certain discovery if events are seen where no background can be."""
    if counts is None or not counts[is_empty].any():
        return solution
    return dataclasses.replace(solution, p_value=0.0, significance=math.inf, significance_error=0.0)
