"""Finds the best fits of a measurement, and splits their errors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..channels.divisors import WIDEN, divisors_that_free_the_strength
from ..channels.editing.edits import parameters_of_single_bins, renamed
from ..channels.editing.fixing import groups_of
from ..channels.editing.strengths import aliases_of, at_nominal_yields, with_strengths_as_parameters
from ..channels.in_cells import places_at
from ..channels.names import ByName, Chosen, choose, patterns_in, unused_name
from ..messages import listing, warn
from ..results.flags import Flag
from ..results.measured import CONTOUR_LEVELS, Correlations, Curve, Measured
from ..results.measurement import Measurement
from ..results.printouts.report import as_sentences
from ..statistics.cells.resolution import FitPlace
from ..statistics.checking.goodness import BestFit
from ..statistics.checking.measuring import SHOWN_RISE, Measuring, Span
from ..statistics.inputs import Floats, Marks
from ..statistics.models.evaluation import expect_evaluations
from ..statistics.models.likelihood import Likelihood
from ..statistics.models.model import ChannelModel
from ..statistics.profiling.stand_ins import with_stand_ins
from . import assumptions
from .analysis import Analysis, Request, is_negative_signal_negligible
from .combination import flags_of_input
from .self_check import check_fit, check_in_bins

_EVALUATIONS = 600  # of the likelihood, for a whole measurement
_MOST_CORRELATED = 400  # parameters in the matrix, unless more are measured
_MOST_PAIRED = 4  # the first so many parameters get contours, for each pair
_LEVEL = 1e-4  # A profile is level where -2 ln L stays below this.
_PLATEAU = 0.1  # It has a plateau if it is level over this part of the interval.
_FEW_EVENTS = 5.0  # A strength whose error is under so many events has too few.
_NEAR_BOUND = 2.0  # errors, within which a fit is near a bound


def measurement_of(given: list[Channel], parameters: Chosen, request: Request) -> Measurement:
    channels, strengths = with_strengths_as_parameters(given)
    if request.settings.parameter is not None:
        parameters = request.settings.parameter if parameters is None else parameters
    if not strengths:
        channels = [channel._with_model(channel.model, gains_signal=True) for channel in channels]
    raises_signal = is_negative_signal_negligible(given, request)
    analysis = Analysis(channels, request.for_all_strengths(), raises_signal)
    aliases = aliases_of(given)
    _refuse_empty_divisors(analysis)

    is_checked = analysis.has_events or analysis.in_cells.depends_on_fits

    def fit(models: list[ChannelModel], counts: Floats) -> tuple[Measuring, list[FitPlace]]:
        likelihood, data = _likelihood_and_data(analysis, models, counts, strengths)
        known = ByName({name: name for name in likelihood.names})
        known.aliases = aliases
        names = _chosen(parameters, known, likelihood, strengths, analysis)
        expect_evaluations(likelihood.tape, _EVALUATIONS, 1)
        rows = [likelihood.row_of(name) for name in strengths if name in likelihood.names]
        fits = Measuring(likelihood, data, np.array(list(map(likelihood.row_of, names))), rows)
        return fits, places_at(likelihood, fits.landmarks) if is_checked else []

    fits = analysis.in_cells.fitted(fit)
    names = fits.names
    measured = _intervals(fits, names, analysis, request.options.cl)
    poor_fit = _check(analysis, fits)
    notes = _notes(analysis, fits, measured, strengths)
    if unscaled := at_nominal_yields(given):
        notes.append(
            f"No strength multiplies {listing(unscaled)}: they stay at their nominal yields."
        )
    for message in [*analysis.warnings, *poor_fit]:
        warn(message)
    measured.aliases = aliases
    return Measurement(
        measured,
        _correlations(fits, names),
        _contours(fits, names[:_MOST_PAIRED]),
        flags_of_input(analysis) | Flag.POOR_FIT * bool(poor_fit),
        [*as_sentences(poor_fit), *notes],
        request.options,
        analysis.settings,
        frozenset(analysis.every.files),
        *_compatibility(analysis, fits, strengths, request.options.cl),
        fits.sigmas[list(map(fits.model.row_of, names))].tolist(),
    )


def _compatibility(
    analysis: Analysis, fits: Measuring, strengths: Sequence[str], cl: float
) -> tuple[float, list[float], list[str]]:
    """Return the p-value of one common strength, its fit and interval, and what it joins."""
    from scipy.special import chdtrc, chdtri

    compared = [name for name in strengths if name in fits.names]
    if len(compared) < 2 or not analysis.has_data:
        return math.nan, [math.nan] * 3, []
    models = [
        renamed(m, dict.fromkeys(compared, compared[0])) for m in analysis.in_cells.counted()[0]
    ]
    model = Likelihood(models, 1.0)
    row, data = model.row_of(compared[0]), np.r_[fits.data[: model.bins], model.measured]
    common = Measuring(model, data, np.array([row]), [row])
    span = common.spans(
        common.minima[0], 0.5 * float(chdtri(1, 1.0 - cl)), [np.zeros(len(common.best), bool)]
    )[0][0]
    p_value = float(chdtrc(len(compared) - 1, 2.0 * max(common.least - fits.least, 0.0)))
    return p_value, [float(common.best[row]), span.low, span.high], compared


def _refuse_empty_divisors(analysis: Analysis) -> None:
    """An ABCD estimate b c / d is unbounded if d may be 0, and a negative signal offsets it."""
    if found := divisors_that_free_the_strength(analysis.every.channels):
        raise ValueError(
            f"the strength has no best fit and no lower end: {found[0].in_words}. {WIDEN}"
        )


def _likelihood_and_data(
    analysis: Analysis, models: list[ChannelModel], counts: Floats, strengths: Sequence[str]
) -> tuple[Likelihood, Floats]:
    model, injected = Likelihood(models, 1.0), analysis.settings.inject
    rows = [model.row_of(name) for name in strengths if name in model.names]
    truth = np.r_[1.0, model.nominal[1:]]
    truth[rows] = 1.0 if injected is None else injected
    if analysis.has_data:
        analysis.refuse_impossible_counts()
    return model, with_stand_ins(model.holding(rows), counts, truth, injected is not None).values


def _chosen(
    parameters: Chosen,
    known: ByName[str],
    model: Likelihood,
    strengths: Sequence[str],
    analysis: Analysis,
) -> list[str]:
    if parameters is not None:
        patterns = [known.get(name, name) for name in patterns_in(parameters, "parameters")]
        return choose(patterns, list(known), "parameter that is fitted", "parameters")
    of_bins = {name for some in analysis.models for name in parameters_of_single_bins(some)}
    free = [n for n in model.names if model.parameters[model.row_of(n)].constraint == "free"]
    names = [name for name in strengths if name in free]
    names += [name for name in free if name not in {*strengths, *of_bins}]
    if not names:
        raise ValueError(
            "the model has no strength and no free factor; name the parameters to measure"
        )
    return names


def _held_sets(analysis: Analysis, model: Likelihood) -> dict[str, Marks]:
    """Return what is held for the statistical error, and for the error of each group."""
    is_measured = np.array([p.constraint not in ("free", "given") for p in model.parameters])
    held = {"statistical": is_measured}
    for name, members in groups_of(analysis.models).items():
        if (marks := np.r_[False, np.isin(model.names, members)]).any():
            held[unused_name(name, {"total", "systematic", *held})] = marks
    return held


def _intervals(
    fits: Measuring, names: Sequence[str], analysis: Analysis, cl: float
) -> ByName[Measured]:
    from scipy.special import chdtri

    rise, held = 0.5 * float(chdtri(1, 1.0 - cl)), _held_sets(analysis, fits.model)
    intervals, shown = fits.intervals(rise), fits.intervals(max(SHOWN_RISE, 1.5 * rise))
    without = dict(zip(held, fits.spans(fits.minima[0], rise, list(held.values())), strict=True))
    measured = ByName[Measured]()
    for k, name in enumerate(names):
        row = fits.model.row_of(name)
        value, parts = float(fits.best[row]) + 0.0, intervals[k]
        own = min(parts, key=lambda part: max(part.low - value, value - part.high))
        if math.isinf(own.low) and math.isinf(own.high):
            raise ValueError(
                f"no data can fix {name!r}: other free parameters make up for any value of it. Add "
                "a control region, constrain them, or fix them"
            )
        others = [float(minimum.point[row]) for minimum in fits.minima[1:]]
        ends = [end for part in parts for end in (part.low, part.high)]
        values = fits.values_for_curve(row, shown[k], [value, *others, *ends])
        total = fits.curve(row, values, np.zeros(len(fits.best), bool))
        measured[name] = Measured(
            value,
            own.low,
            own.high,
            _split(value, own, {key: spans[k] for key, spans in without.items()}),
            [(part.low, part.high) for part in parts],
            (own.is_low_bound, own.is_high_bound),
            Curve(values, total, fits.curve(row, values, held["statistical"])),
        )
    return measured


def _split(value: float, total: Span, without: dict[str, Span]) -> dict[str, tuple[float, float]]:
    """Each part is the total less the error with those parameters held, in quadrature."""

    def sides(span: Span) -> tuple[float, float]:
        return max(value - span.low, 0.0), max(span.high - value, 0.0)

    def left(span: Span) -> tuple[float, float]:
        down, up = (
            math.sqrt(max(a * a - b * b, 0.0)) if b < math.inf else 0.0
            for a, b in zip(sides(total), sides(span), strict=True)
        )
        return down, up

    statistical = without.pop("statistical")
    errors = {
        "total": sides(total),
        "statistical": sides(statistical),
        "systematic": left(statistical),
    }
    return errors | {name: left(span) for name, span in without.items()}


def _correlations(fits: Measuring, names: Sequence[str]) -> Correlations:
    """In a large model the parameters of single bins are the first to be left out."""
    model = fits.model
    others = sorted(set(model.names) - set(names))
    others.sort(key=lambda name: model.bin_of[model.row_of(name)] >= 0)
    names = [*names, *others[: max(_MOST_CORRELATED - len(names), 0)]]
    covariance = fits.errors.covariance(np.array(list(map(model.row_of, names))))
    errors = np.sqrt(np.abs(covariance.diagonal()))
    matrix = (0.5 * (covariance + covariance.T) / np.outer(errors, errors)).clip(-1.0, 1.0)
    np.fill_diagonal(matrix, 1.0)
    return Correlations(names, matrix)


def _contours(fits: Measuring, names: Sequence[str]) -> dict[tuple[str, str], list[list[Any]]]:
    rises = [-math.log(1.0 - level) for level in CONTOUR_LEVELS]  # for two degrees of freedom
    return {
        (first, second): fits.contours(fits.model.row_of(first), fits.model.row_of(second), rises)
        for first, second in itertools.combinations(names, 2)
    }


def _check(analysis: Analysis, fits: Measuring) -> list[str]:
    if not analysis.has_data:
        return []
    if analysis.has_events:
        start = np.r_[analysis.events or 1.0, fits.best[1:]]
        return check_in_bins(analysis, start, fits_strength=False)
    statistic = 2.0 * float(fits.model.evaluate(fits.best[:, None], fits.data[:, None]).value[0])
    return check_fit(analysis, BestFit(fits.model, fits.data, fits.best, statistic, False))


def _notes(
    analysis: Analysis, fits: Measuring, measured: ByName[Measured], strengths: Sequence[str]
) -> list[str]:
    notes, doubtful = [], []
    for minimum in fits.minima[1:]:
        where = ", ".join(f"{n} = {minimum.point[fits.model.row_of(n)]:.4g}" for n in measured)
        notes.append(
            f"There is a second minimum at {where}, where -2 ln L is {2 * minimum.height:.2f} "
            "higher."
        )
    for name, (value, lower, upper, errors, _, is_bound, curve) in measured.items():
        best = curve.values[
            (curve.rise < _LEVEL) & (lower <= curve.values) & (curve.values <= upper)
        ]
        if len(best) and np.ptp(best) > _PLATEAU * (upper - lower):
            notes.append(
                f"The best fit of {name!r} is not unique: free factors make up for any value from "
                f"about {best[0]:.3g} to {best[-1]:.3g}. Quote the interval."
            )
        row, (down, up) = fits.model.row_of(name), errors["total"]
        for side in itertools.compress(("lower", "upper"), is_bound):
            notes.append(f"The {side} end for {name!r} is a bound, and no crossing.")
        low = 0.0 if name in strengths else fits.model.low[row]
        is_near = value - low < _NEAR_BOUND * max(down, up * is_bound[0])
        is_near |= fits.model.high[row] - value < _NEAR_BOUND * up
        if is_near or (name in strengths and up * analysis.events < _FEW_EVENTS):
            doubtful.append(name)
    if doubtful:
        notes.append(
            "With few events, or within two errors of a bound, the interval for "
            f"{listing(doubtful)} may not cover. combine gives one that does."
        )
    if analysis.settings.blinded and analysis.settings.inject is None:
        notes.append("These are the errors that are expected at the nominal signal.")
    return notes + [
        line for line in assumptions.of_conditions(analysis) if "without a signal" not in line
    ]
