"""The check of its own fit that every combination, scan and region makes."""

from __future__ import annotations

import math

import numpy as np

from ..formatting import number
from ..kernels.compiling.lazy import without_compiling
from ..statistics.checking.goodness import BestFit
from ..statistics.checking.poor_fit import LARGE_PULL, is_clearly_fine, poor_fit, quick_fit
from ..statistics.fitting.profile import Profile
from ..statistics.inputs import Floats
from ..statistics.models.likelihood import Likelihood
from ..statistics.models.model import LEAST_FACTOR, FitParameter
from ..statistics.profiling.stand_ins import seen_only
from ..statistics.profiling.treatment import Profiled
from .analysis import Analysis

_MOST_NAMED = 3


def fit_at(profile: Profile, mu: float, *, fits_strength: bool) -> BestFit:
    fit = profile.at(mu)
    return BestFit(profile.model, profile.data, fit.point, -2.0 * fit.value, fits_strength)


def check_profiled(analysis: Analysis, treatment: Profiled) -> list[str]:
    """Return a warning if the fit is poor. With blinded channels it is that without a signal."""
    if treatment.seen is None and not analysis.has_data:
        return []
    if analysis.has_events:
        return check_in_bins(
            analysis,
            (treatment.seen or treatment.observed).at(treatment.best).point,
            fits_strength=analysis.has_data,
        )
    with without_compiling():
        profile = treatment.seen or treatment.observed
        fit = fit_at(profile, treatment.best, fits_strength=analysis.has_data)
        return check_fit(analysis, fit)


def check_averaged(analysis: Analysis, best: float, *, fits_strength: bool = True) -> list[str]:
    """The same for averaged errors, whose best fit has so many signal events."""
    counts = analysis.every.column("observed")
    if analysis.settings.inject is not None or not (is_seen := ~np.isnan(counts)).any():
        return []
    bins, fits_strength = analysis.view.sharing.bins.take(is_seen), fits_strength and all(is_seen)
    models = (channel.model for channel in analysis.every.channels if channel.is_profiled)
    has_range = any(_has_narrow_range(p) for model in models for p in model.parameters.values())
    if not has_range and is_clearly_fine(bins, counts[is_seen], fits_strength=fits_strength):
        return []
    return check_in_bins(analysis, best if is_seen.all() else 0.0, fits_strength=fits_strength)


def check_in_bins(analysis: Analysis, start: Floats | float, *, fits_strength: bool) -> list[str]:
    """The same from a fit of its own, in which a spectrum has its coarse bins.

    It starts from a point, or from so many signal events.
    """
    with without_compiling():
        try:
            seen = seen_only(Likelihood(analysis.models, analysis.events or 1.0), analysis.counts)
        except ValueError as error:
            return [f"the model may not describe the data, and that cannot be checked: {error}"]
        return check_fit(
            analysis, quick_fit(seen.model, seen.data, start, fits_strength=fits_strength)
        )


def _has_narrow_range(parameter: FitParameter) -> bool:
    """Return whether it can reach a bound without a large pull. A factor may well reach 0."""
    low = -math.inf if 0.0 <= parameter.low <= LEAST_FACTOR else parameter.low
    return any(abs(parameter.pull(bound)[0]) < LARGE_PULL for bound in (low, parameter.high))


def check_fit(analysis: Analysis, fit: BestFit) -> list[str]:
    """Return a warning that names what is at fault, or none."""
    if (poor := poor_fit(fit)) is None:
        return []
    faults = []
    for row, sigmas, value, is_at_bound in poor.parameters[:_MOST_NAMED]:
        how = (
            f"sits at its bound of {value:g}" if is_at_bound else f"is pulled by {sigmas:.1f} sigma"
        )
        faults.append(f"{fit.model.names[row - 1]!r} {how}")
    for row, _, mean, _ in poor.bins[:_MOST_NAMED]:
        place = analysis.every.place(int(analysis.order[row]))
        faults.append(
            f"{fit.data[row]:.10g} events are seen{place} where the fit has {number(mean, 3)}"
        )
    if (more := len(poor.parameters[_MOST_NAMED:]) + len(poor.bins[_MOST_NAMED:])) > 0:
        faults.append(f"and {more} more")
    p = "" if math.isnan(poor.p_value) else " (p < 0.001)"
    return [f"the model fits the data poorly{p}: {'; '.join(faults)}"]
