"""Fits the model to the data, and gathers what shows whether to believe it."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..channels.editing.building import free_in_single_bins
from ..channels.editing.fixing import groups_of
from ..channels.editing.mending import faults_of, varied_in
from ..channels.names import Chosen, unused_name
from ..channels.rules.assembly import check_number
from ..channels.sharing import AllBins
from ..messages import warn
from ..progress import Forecast, forecasting
from ..results.diagnosis import Diagnosis, Impact, Template
from ..results.flags import Flag
from ..results.printouts.report import as_sentences
from ..results.quantity import ModelParameter
from ..statistics.checking.goodness import BestFit, SaturatedToys, chi_square_tail
from ..statistics.checking.impacts import limits_when_fixed, shifts_of_strength
from ..statistics.checking.poor_fit import quick_fit
from ..statistics.drawing import Drawing
from ..statistics.fitting.errors import Errors
from ..statistics.fitting.profile import Profile
from ..statistics.inputs import Floats
from ..statistics.models.evaluation import expect_evaluations
from ..statistics.models.likelihood import MOST_SHARED, Likelihood
from ..statistics.options import Options
from ..statistics.profiling.asymptotic import Asymptotic
from ..statistics.profiling.parameter import AnyParameter
from ..statistics.profiling.stand_ins import with_stand_ins
from ..statistics.profiling.treatment import Profiled
from . import assumptions
from .analysis import Analysis, Request
from .combination import fitted_parameters, flags_of_input
from .self_check import check_profiled, fit_at
from .validation import Validation
from .yields import covariances_of, yields_of

_MOST_TOYS = 1_000_000
_MOST_TEMPLATE_NUMBERS = 1_000_000  # that a result keeps for its plots
_EVALUATIONS = 100  # of the likelihood, for each toy and for the impacts of each parameter


class _Goodness(NamedTuple):
    statistic: float = math.nan
    degrees_of_freedom: float = math.nan
    p_value: float = math.nan
    p_value_error: float = math.nan
    note: str = "All channels are blinded, so the fit is one to the expected counts."


def diagnosis_of(
    channels: Any, strength: float | None, validation: Chosen, request: Request, drawing: Drawing
) -> Diagnosis:
    given = AllBins(channels).channels
    if request.settings.parameter is None and not any(channel.has_signal for channel in given):
        # Without a signal, the first free parameter stands in for the strength, and is fitted.
        for name in (name for channel in given for name in channel.free_parameters):
            is_seen = all(channel.observed is not None for channel in given)
            strength = None if is_seen and not strength else strength
            request = request._replace(
                settings=dataclasses.replace(request.settings, parameter=name)
            )
            break
    held_out = Validation(given, validation, request.profiling())
    analysis, options = held_out.fitted, request.options
    analysis.check_for_limits()
    _check_strength(strength, analysis)
    with forecasting(Forecast("the diagnosis")):
        treatment = analysis.profiled()
        poor_fit = check_profiled(analysis, treatment)
        result = _diagnosed(analysis, treatment, strength, options, drawing)
        held_out.add_to(result, fits_strength=strength is None)
    for message in [*analysis.warnings, *poor_fit]:
        warn(message)
    if analysis.tested:
        result.quantity = ModelParameter(analysis.tested.name)
    result.flags |= Flag.POOR_FIT * bool(poor_fit)
    result.assumptions = [*as_sentences(poor_fit), *result.assumptions]
    return result


def _check_strength(strength: Any, analysis: Analysis) -> None:
    if strength is not None:
        check_number("strength, unless it is None to fit it,", strength)
        if strength and analysis.tested:
            raise ValueError(
                f"strength is 0 for the null value of {analysis.tested.name!r}, or None to fit it; "
                "use fix for other values"
            )
    elif analysis.settings.blinded and analysis.settings.inject is None:
        raise ValueError("the strength cannot be fitted while channels are blinded; give a value")


def _diagnosed(
    analysis: Analysis,
    treatment: Profiled,
    strength: float | None,
    options: Options,
    drawing: Drawing,
) -> Diagnosis:
    model, events = treatment.model, analysis.events
    expect_evaluations(model.tape, _EVALUATIONS, len(model.names))
    mu = treatment.best if strength is None else strength * events
    fit = fit_at(treatment.seen or treatment.observed, mu, fits_strength=strength is None)
    data = treatment.observed.data.copy()
    if treatment.seen is not None:
        data[: model.bins] = analysis.in_cells.counted()[1]
    errors = Errors(model, data, fit.point, fit_strength=fit.fits_strength)
    of_seen = errors
    if treatment.seen is not None:
        of_seen = Errors(fit.model, fit.data, fit.point, fit_strength=False)
    has_counts = treatment.seen is not None or not treatment.blinded
    in_bins = _in_bins(analysis, fit) if analysis.has_events else fit
    goodness = _goodness(analysis, in_bins, drawing) if has_counts else _Goodness()
    groups = _groups(analysis, model)
    expected, impacts = _impacts(analysis, treatment, options, groups, by_shift=strength is None)
    suspects, templates = _variations(analysis)
    return Diagnosis(
        *goodness[:-1],
        strength=float(analysis.value_of(mu) if strength is None or analysis.tested else strength),
        strength_error=analysis.size_of(errors.of_parameters()[0])
        if strength is None
        else math.nan,
        expected=expected,
        parameters=fitted_parameters(model, fit.point, of_seen),
        impacts=impacts,
        groups=groups,
        yields=yields_of(
            analysis,
            fit._replace(model=model),
            errors,
            in_bins.data * (1.0 if has_counts else np.nan),
        ),
        flags=flags_of_input(analysis),
        assumptions=[
            goodness.note,
            *_on_bins(analysis),
            *assumptions.of_conditions(analysis),
            *assumptions.of_bounds(model, {"in the fit": fit.point}),
        ],
        options=options,
        settings=analysis.settings,
        files=frozenset(analysis.every.files),
        suspects=suspects,
        templates=templates,
        of_single_bins=sorted(free_in_single_bins(analysis.every.channels)),
        covariances=covariances_of(analysis, fit._replace(model=model), errors),
    )


def _variations(analysis: Analysis) -> tuple[dict[str, list[str]], dict[str, list[Template]]]:
    """Return the suspect ones, and the templates. Of a very large model only theirs are kept."""
    faults: dict[str, dict[str, str]] = collections.defaultdict(dict)
    sums: dict[tuple[str, str, bool], Floats] = {}
    for channel, model in zip(analysis.every.channels, analysis.models_as_given, strict=True):
        for name, process, is_signal, nominal, shift in varied_in(model):
            for fault in faults_of(nominal, shift):
                faults[name].setdefault(fault, f"{fault} ({process} in {channel.name})")
            key = name, channel.name, is_signal
            sums[key] = sums.get(key, 0.0) + np.array([nominal, *shift])
    keeps_all = sum(array.size for array in sums.values()) <= _MOST_TEMPLATE_NUMBERS
    templates: dict[str, list[Template]] = {}
    for (name, where, is_signal), arrays in sums.items():
        if keeps_all or name in faults:
            templates.setdefault(name, []).append(Template(where, is_signal, *arrays))
    return {name: list(why.values()) for name, why in faults.items()}, templates


def _in_bins(analysis: Analysis, fit: BestFit) -> BestFit:
    """Return the same fit with each spectrum in its coarse bins."""
    model, injected = Likelihood(analysis.models, analysis.events), analysis.injected_events
    truth = np.r_[injected or 0.0, model.nominal[1:]]
    data = with_stand_ins(model, analysis.counts, truth, injected is not None)
    model, values = (data.seen.model, data.seen.data) if data.seen else (model, data.values)
    return quick_fit(model, values, fit.point, fits_strength=fit.fits_strength)


def _goodness(analysis: Analysis, fit: BestFit, drawing: Drawing) -> _Goodness:
    settings = analysis.settings
    bins = (
        fit.model.bins if settings.inject is not None else int(np.isfinite(analysis.counts).sum())
    )
    statistic, degrees = max(fit.statistic, 0.0), float(bins - fit.free_parameters)
    if degrees <= 0:
        note = "The fit has no degrees of freedom left, so it has no p-value."
        return _Goodness(statistic, degrees, note=note)
    if settings.asymptotic:
        how_many = assumptions.counted(int(degrees), "degree")
        note = (
            f"The p-value is from a chi-square with {how_many} of freedom, which needs many events."
        )
        return _Goodness(statistic, degrees, chi_square_tail(statistic, degrees), 0.0, note)
    toys = SaturatedToys(fit, drawing)
    wanted = min(0.25 / settings.precision**2, _MOST_TOYS)  # the error is greatest at p = 0.5
    expect_evaluations(fit.model.tape, _EVALUATIONS, int(wanted))
    p, drawn = toys.draw(wanted), len(toys.statistics)
    note = f"The p-value is from {drawn:,} toys."
    return _Goodness(statistic, degrees, float(p.value), max(float(p.error), 1.0 / drawn), note)


def _groups(analysis: Analysis, model: Likelihood) -> dict[str, list[str]]:
    """Those of a card, the statistical parameters of single bins, and all parameters."""
    of_bins = (model.bin_of[1:] >= 0) & (model.is_gaussian | model.is_counted)[1:]
    made = {"statistical": list(itertools.compress(model.names, of_bins)), "all": model.names}
    groups: dict[str, list[str]] = {}
    for name, members in [*groups_of(analysis.models).items(), *made.items()]:
        if fitted := sorted(set(members).intersection(model.names)):
            groups[unused_name(name, {*model.names, *groups})] = fitted
    return groups


def _expected_limit(treatment: Profiled, options: Options) -> tuple[Profile, float]:
    """Return the Asimov data's profile and limit. For a parameter it is an end of Wilks'."""
    if isinstance(treatment, AnyParameter) and options.ranked:
        return treatment.asimov, treatment.wilks_parts(treatment.asimov, options.cl)[-1][1]
    formulas = Asymptotic(treatment, options)
    return formulas.asimov, float(formulas.bands((0.0,))[0])


def _impacts(
    analysis: Analysis,
    treatment: Profiled,
    options: Options,
    groups: Mapping[str, list[str]],
    *,
    by_shift: bool,
) -> tuple[float, dict[str, Impact]]:
    """Return the expected limit, and the impacts in their order."""
    model, (asimov, limit) = treatment.model, _expected_limit(treatment, options)
    rows = {name: row for row, name in enumerate(model.names, 1)}
    # Thousands of parameters of single bins would take minutes, and are ranked as a group only.
    ranked = [name for name in rows if len(rows) <= MOST_SHARED or model.bin_of[rows[name]] < 0]
    members = {name: [name] for name in ranked} | dict(groups)
    held = [[rows[name] for name in names] for names in members.values()]
    falls = (1.0 - limits_when_fixed(asimov, limit, held) / limit).tolist()
    best = fit_at(treatment.observed, treatment.best, fits_strength=True)
    shifts = analysis.size_of(np.array(shifts_of_strength(best, [rows[name] for name in ranked])))
    up, down = np.hstack([shifts, np.full((2, len(groups)), np.nan)]).tolist()
    impacts = zip(members, map(Impact, falls, up, down), strict=True)

    def importance(item: tuple[str, Impact]) -> Any:
        return np.nan_to_num([item[1].expected, np.abs(item[1][1:]).max()]).tolist()[
            :: -1 if by_shift else 1
        ]

    return float(analysis.value_of(limit)), dict(sorted(impacts, key=importance, reverse=True))


def _on_bins(analysis: Analysis) -> list[str]:
    bins = sum(channel.model.size for channel in analysis.every.channels if channel.has_events)
    note = f"For the goodness of fit and the yields, the events are put into {bins} equal bins."
    return [note] if bins else []
