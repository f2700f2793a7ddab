"""What a combination says about how it was made."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from ..formatting import number
from ..kernels.likelihood.objective import TRACE
from ..messages import listing
from ..results.printouts.report import as_sentences
from ..statistics.averaging.bins import Bins
from ..statistics.construction.solution import MEDIAN, Solution
from ..statistics.fitting.profile import CloseRival
from ..statistics.inputs import Floats
from ..statistics.models.likelihood import Likelihood
from ..statistics.options import Options
from .analysis import Analysis

_WORTH_PROFILING = 1.1  # Profiling is mentioned if it would be so many times as strong.
_MUCH_WEAKER = 1.2  # Profiling is urged if it would be so many times as strong.
_WELL_BELOW = 0.8  # of the limit and of alpha; the usual teeth of a p-value stay above this
_FAR_BELOW_EXPECTED = 0.5
_MOST_NAMED = 6
# A relative error e on the signal moves a limit by about this times e^2 (Cousins and Highland).
_LIMIT_PER_VARIANCE = 1.3
# The part of a limit by which an error must move it to be worth a parameter.
_WORTH_A_PARAMETER = 0.01
_TELLING_COUNT = 20  # times the number of different counts; two such are rarely equal by chance
_EVENTS_AT_A_LIMIT = 3.0  # roughly, without a background
_WIDTHS_AT_A_LIMIT = 1.64
_ROUGH_STEPS = 12  # each takes the root of the factor by which a rough limit is off
_AT_BOUND = 1e-5  # of a parameter's natural unit

SPLIT_TIES = (
    "with so few events the toys split ties, so the limit is too strong by over 5% and covers too "
    "little; use toys='hybrid' (--toys hybrid)"
)
FLOATING_PEAK = (
    "the position or the width of the peak is free, so the asymptotic formulas overstate an "
    "excess; use toys, or scan the position with look_elsewhere=True"
)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _from_toys(analysis: Analysis, solution: Solution) -> str:
    return f"The limits are from {solution.outcomes:,} {analysis.settings.kind_of_toys}"


def size_of(analysis: Analysis) -> str:
    every = analysis.every
    if analysis.has_events:
        return f"{counted(len(every.channels), 'channel')}, with the events taken unbinned"
    return f"{counted(len(every), 'bin')} in {counted(len(every.channels), 'channel')}"


def shared_errors(analysis: Analysis, measured: Collection[str] = ()) -> str:
    """The parameters that are `measured` are no errors."""
    shared = [analysis.matrix.description] if analysis.matrix else []
    if names := analysis.shared_parameters() - {
        *analysis.fixed,
        *measured,
        analysis.settings.parameter,
    }:
        shared.append(listing(sorted(names), _MOST_NAMED))
    if not shared:
        return f"The errors of different {analysis.part}s are taken as independent."
    return (
        f"Shared errors: {'; '.join(shared)}. Any other error belongs to one {analysis.part} alone."
    )


def of_averaged(analysis: Analysis, solution: Solution) -> tuple[list[str], list[str]]:
    """Return the notes, and any warning."""
    how = f"The limits are exact: they sum over all {solution.outcomes:,} possible sets of counts"
    how = _from_toys(analysis, solution) if solution.sampled else how
    lines = [
        f"{size_of(analysis)}, with the errors averaged over (nuisances='average'). {how}.",
        shared_errors(analysis),
    ]
    note, warning = of_profiling(analysis.view.sharing.bins)
    return lines + note, warning


def _rough_limit(width: Callable[[float], float]) -> float:
    """The width is taken at the limit, since at 0 a bin without background would decide it."""
    limit = 0.0
    for _ in range(_ROUGH_STEPS):
        limit = _WIDTHS_AT_A_LIMIT * width(limit)
    return limit


def of_profiling(bins: Bins) -> tuple[list[str], list[str]]:
    """Return a note if profiling would be stronger than averaging, and a warning if by much."""
    gain = _rough_limit(bins.width) / _rough_limit(bins.profiled_width)
    advice = (
        "the data could constrain the shared errors: nuisances='profile' (--nuisances profile) "
        f"would give a limit about {gain:.2g} times as strong"
    )
    lines = as_sentences([advice] if gain > _WORTH_PROFILING else [])
    warning = f"averaging gives a weak limit here, because {advice}"
    return lines, [warning] if gain > _MUCH_WEAKER else []


def of_profiled(analysis: Analysis, solution: Solution, fitted: int) -> list[str]:
    how = "The limits are from the asymptotic formulas, which need many events"
    how = _from_toys(analysis, solution) if solution.sampled else how
    lines = [
        f"{size_of(analysis)}, with {counted(fitted, 'nuisance parameter')} profiled "
        f"(nuisances='profile'). {how}.",
        shared_errors(analysis),
    ]
    if solution.failed_fits:
        lines.append(
            f"The fits of {counted(solution.failed_fits, 'toy')} failed. That is too few to move "
            "the limit by its error."
        )
    return lines


def of_conditions(analysis: Analysis) -> list[str]:
    """Return what follows from fixing, injecting and blinding."""
    settings = analysis.settings
    lines = list(dict.fromkeys(r for channel in analysis.every.channels for r in channel.remarks))
    if len(lines) > _MOST_NAMED:
        lines[_MOST_NAMED:] = [f"So it is in {len(lines) - _MOST_NAMED} more."]
    if resting := analysis.with_peaks_at_rest:
        lines.append(
            f"In {listing(resting, _MOST_NAMED)}, a peak has no event near it. The small errors on "
            "its position and width are left out, which leaves the likelihood of the data as it is."
        )
    if analysis.unscaled:
        lines.append(f"No strength multiplies {listing(analysis.unscaled)}: they stay nominal.")
    if analysis.fixed:
        values = [f"{name!r} at {value:g}" for name, value in analysis.fixed.items()]
        more = f" and {len(values) - _MOST_NAMED} more" if len(values) > _MOST_NAMED else ""
        lines.append(f"The fixed parameters are {', '.join(values[:_MOST_NAMED])}{more}.")
    if settings.inject is not None and analysis.is_averaged:
        lines.append("The results are the medians over toys with the injected signal.")
    if settings.inject is not None and 0 < len(settings.blinded) < len(analysis.every.channels):
        lines.append(
            "The injected counts replace the data of all channels. Those that are not blinded are "
            "not fitted either, so the backgrounds have their nominal values."
        )
    if free := analysis.frozen_free_parameters:
        lines.append(
            f"The free factors {listing(free, _MOST_NAMED)} are fixed too. For statistical errors "
            "only, fix 'allConstrainedNuisances', which leaves them free."
        )
    if settings.inject is None and 0 < len(settings.blinded) < len(analysis.every.channels):
        lines.append(
            "With averaged errors, the data of the other channels do not change an expected limit."
            if analysis.is_averaged
            else "A fit to the other channels, without a signal, stands in for the blinded data."
        )
    return lines


def of_empty_bins(analysis: Analysis) -> list[str]:
    """Return a note on the bins that have a signal and no background."""
    every = analysis.every
    is_empty = (every.column("background") <= 0) & (analysis.signal > 0)
    if analysis.has_events or not (bins := np.flatnonzero(is_empty).tolist()):
        return []
    places = [every.place(k).removeprefix(" in ") for k in bins[:_MOST_NAMED]]
    more = f", and {len(bins) - _MOST_NAMED} more" * (len(bins) > _MOST_NAMED)
    return [f"There is no background in {counted(len(bins), 'bin')}: {', '.join(places)}{more}."]


def of_neglected(analysis: Analysis) -> list[str]:
    """Return warnings about errors that the model leaves out, or counts wrongly."""
    return _of_signal_statistics(analysis) + _of_repeated_sidebands(analysis)


def _of_signal_statistics(analysis: Analysis) -> list[str]:
    """A datacard leaves them out on purpose, as Combine would."""
    every, signal = analysis.every, np.abs(analysis.signal)
    if not signal.any():
        return []
    variances = np.zeros(len(every))
    for k, channel in enumerate(every.channels):
        for errors in () if channel.is_profiled else channel._source.unused_signal_errors:
            variances[every.rows(k)] += np.square(errors).ravel()
    # Each bin weighs as it does at a limit, which lies at a few events or a few errors.
    at_limit = _EVENTS_AT_A_LIMIT * signal / signal.sum()
    background = every.column("background").clip(0.0)
    weights = signal / (background + np.square(analysis.background_errors) + at_limit + TRACE)
    relative = np.sqrt((np.square(weights) * variances).sum()) / (weights * signal).sum()
    if not _LIMIT_PER_VARIANCE * relative**2 > _WORTH_A_PARAMETER:
        return []
    return [
        f"the signal's statistical error of {relative:.0%} is left out, and would weaken the limit "
        "by over 1%; add it with StatisticalModel.with_signal_statistics (in a search file, "
        "with_signal_statistics = true)"
    ]


def _of_repeated_sidebands(analysis: Analysis) -> list[str]:
    """Small counts are often equal by chance, unless all of a process's are."""
    places: dict[tuple[str, float], list[int]] = collections.defaultdict(list)
    every = analysis.every
    for k, channel in enumerate(every.channels):
        processes = channel.totals.composition.processes if channel.totals.composition else {}
        for name, process in processes.items():
            for counts, factors in process.sidebands:
                for i in np.flatnonzero(factors > 0).tolist():
                    places[name, counts.flat[i]].append(int(every.offsets[k]) + i)
    distinct = collections.Counter(name for name, _ in places)
    for (name, count), bins in places.items():
        is_no_chance = distinct[name] == 1 or count >= _TELLING_COUNT * distinct[name]
        if len(set(bins)) > 1 and count and is_no_chance:
            return [
                f"{len(bins)} bins have the same sideband of {count:g} events, the first"
                f"{every.place(bins[0])}. If that is one measurement, repeating it overstates what "
                "it tells: make it a channel of its own, and share it with "
                "StatisticalModel.with_free_factor"
            ]
    return []


def of_other_strengths(analysis: Analysis) -> list[str]:
    """A free strength can make up for a coupling that scales the signal."""
    free = [name for name in analysis.other_strengths if name not in analysis.fixed]
    if not free:
        return []
    return [
        f"The signal is also scaled by {listing(free)}, which the fits leave free. "
        f"fix={{{free[0]!r}: 1}} (--fix {free[0]}=1) holds it."
    ]


def of_deficit(solution: Solution, options: Options) -> list[str]:
    if solution.best > 0.0 or not solution.upper < _FAR_BELOW_EXPECTED * solution.bands[MEDIAN]:
        return []
    advice = "" if options.method == "cls" else ", or use method='cls', which resists a deficit"
    return [
        "The observed limit is under half of the expected one, because fewer events were seen "
        f"than the background predicts. Quote both{advice}."
    ]


def of_other_minima(rivals: Sequence[CloseRival]) -> list[str]:
    if not rivals:
        return []
    names = dict.fromkeys(rival.parameter for rival in sorted(rivals))
    return [
        f"The likelihood has another minimum close by: -2 ln L is {min(rivals).height:.2g} higher "
        f"at other values of {listing(names, 3)}. These limits use the deepest minimum. Combine or "
        "pyhf may stop in the other one, and then give different limits."
    ]


def of_gaps(solution: Solution, alpha: float, events: float) -> list[str]:
    """Return a note if strengths well below the upper limit are excluded too."""
    strengths, p_values = solution.curve[:2]
    margins = p_values - alpha
    turns = np.flatnonzero((margins[:-1] > 0.0) != (margins[1:] > 0.0))
    parts = margins[turns] / (margins[turns] - margins[turns + 1])
    edges = strengths[turns] + parts * np.diff(strengths)[turns]
    gaps = [
        f"{number(edges[k] / events, 2)} to {number(edges[k + 1] / events, 2)}"
        for k in range(len(turns) - 1)
        if solution.best < edges[k] < _WELL_BELOW * solution.upper
        and p_values[turns[k] + 1 : turns[k + 1] + 1].min() < _WELL_BELOW * alpha
    ]
    if not gaps:
        return []
    if solution.upper < math.inf:
        gaps.append(f"all above {number(solution.upper / events, 3)}")
    return [
        f"The accepted strengths have a gap. Excluded are {', and '.join(gaps)}. The upper limit "
        "is the greatest accepted strength; see the plot."
    ]


def of_bounds(model: Likelihood, points: Mapping[str, Floats]) -> list[str]:
    """Return a note on free factors at the edge of their range. `points` are fits, by name."""
    near = _AT_BOUND * model.units
    found: dict[str, str] = {}
    for where, point in points.items():
        for bounds in (model.low, model.high):
            for row in np.flatnonzero(np.abs(point - bounds) <= near):
                if row and model.parameters[row].constraint == "free":
                    name = model.names[row - 1]
                    found.setdefault(name, f"{name!r} at {bounds[row]:g} {where}")
    if not found:
        return []
    more = f", and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
    return [
        "The result depends on the ranges of free factors, which end at their edges: "
        f"{', '.join(list(found.values())[:_MOST_NAMED])}{more}."
    ]
