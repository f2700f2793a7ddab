"""What a combination says about how it was made."""

from __future__ import annotations

import collections
from collections.abc import Sequence

from ..formatting import number
from ..messages import listing
from ..results.report import as_sentences
from ..statistics.construction.solution import MEDIAN, Solution
from ..statistics.likelihood.profile import CloseRival
from ..statistics.options import Options
from .analysis import Analysis

# Profiling is mentioned if it would be so many times as strong, and urged from the second number.
_WORTH_PROFILING, _MUCH_WEAKER = 1.1, 1.2
_WELL_BELOW = 0.8  # of the limit and of alpha; the usual teeth of a p-value stay above this
_FAR_BELOW_EXPECTED = 0.5
_MOST_NAMED = 6


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _from_toys(solution: Solution) -> str:
    return f"The limits are from {solution.outcomes:,} toys"


def size_of(analysis: Analysis) -> str:
    every = analysis.every
    return f"{counted(len(every), 'bin')} in {counted(len(every.channels), 'channel')}"


def shared_errors(analysis: Analysis) -> str:
    free = collections.Counter(name for c in analysis.every.channels for name in c.free_parameters)
    names = {*analysis.view.sharing.sources, *(name for name in free if free[name] > 1)}
    shared = [analysis.matrix.description] if analysis.matrix else []
    if names := names - analysis.fixed.keys():
        shared.append(listing(sorted(names), _MOST_NAMED))
    if not shared:
        return "The errors of different bins are taken as independent."
    return f"Shared errors: {'; '.join(shared)}. Any other error belongs to one bin alone."


def of_averaged(analysis: Analysis, solution: Solution) -> tuple[list[str], list[str]]:
    """Return the notes, and any warning."""
    how = f"The limits are exact: they sum over all {solution.outcomes:,} possible sets of counts"
    how = _from_toys(solution) if solution.sampled else how
    lines = [
        f"{size_of(analysis)}, with the errors averaged over (nuisances='average'). {how}.",
        shared_errors(analysis),
    ]
    bins = analysis.view.sharing.bins
    gain = bins.width(0.0) / bins.profiled_width(0.0)
    advice = (
        "the data could constrain the shared errors: nuisances='profile' (--nuisances profile) "
        f"would give a limit about {gain:.2g} times as strong"
    )
    lines += as_sentences([advice] if gain > _WORTH_PROFILING else [])
    warning = f"averaging gives a weak limit here, because {advice}"
    return lines, [warning] if gain > _MUCH_WEAKER else []


def of_profiled(analysis: Analysis, solution: Solution, fitted: int) -> list[str]:
    how = "The limits are from the asymptotic formulas, which need many events"
    how = _from_toys(solution) if solution.sampled else how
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
    settings, lines = analysis.settings, []
    if analysis.fixed:
        values = [f"{name!r} at {value:g}" for name, value in analysis.fixed.items()]
        more = f" and {len(values) - _MOST_NAMED} more" if len(values) > _MOST_NAMED else ""
        lines.append(f"The fixed parameters are {', '.join(values[:_MOST_NAMED])}{more}.")
    if settings.inject is not None and analysis.is_averaged:
        lines.append("The results are the medians over toys with the injected signal.")
    if settings.inject is None and 0 < len(settings.blinded) < len(analysis.every.channels):
        lines.append(
            "With averaged errors, the data of the other channels do not change an expected limit."
            if analysis.is_averaged
            else "A fit to the other channels, without a signal, stands in for the blinded data."
        )
    return lines


def of_deficit(solution: Solution, options: Options) -> list[str]:
    if not solution.upper < _FAR_BELOW_EXPECTED * solution.bands[MEDIAN]:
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
    is_inside = (strengths > solution.best) & (strengths < _WELL_BELOW * solution.upper)
    excluded = strengths[is_inside & (p_values < _WELL_BELOW * alpha)] / events
    if not len(excluded):
        return []
    return [
        f"Strengths around {number(excluded[len(excluded) // 2], 2)} are excluded too, but greater "
        "ones are accepted again. The upper limit is the greatest accepted strength; see the plot."
    ]
