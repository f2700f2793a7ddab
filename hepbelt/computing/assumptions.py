"""What a combination says about how it was made."""

from __future__ import annotations

import collections
from collections.abc import Sequence

from ..channels.sharing import AllBins, Matrix, Sharing
from ..formatting import number
from ..messages import listing
from ..statistics.construction.solution import Solution
from ..statistics.likelihood.profile import CloseRival

_WORTH_PROFILING = 1.1
_WELL_BELOW = 0.8  # of the limit and of alpha; the usual teeth of a p-value stay above this


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _from_toys(solution: Solution) -> str:
    return f"The limits are from {solution.outcomes:,} toys"


def _size(every: AllBins) -> str:
    return f"{_counted(len(every), 'bin')} in {_counted(len(every.channels), 'channel')}"


def _shared(sharing: Sharing, matrix: Matrix | None, further: Sequence[str] = ()) -> str:
    names = sorted({*sharing.sources, *further})
    shared = ([matrix.description] if matrix else []) + ([listing(names, 12)] if names else [])
    return f"Shared errors: {'; '.join(shared) or 'none'}. All others are independent."


def of_averaged(
    every: AllBins, sharing: Sharing, matrix: Matrix | None, solution: Solution
) -> list[str]:
    how = f"The limits are exact: they sum over all {solution.outcomes:,} possible sets of counts"
    how = _from_toys(solution) if solution.sampled else how
    lines = [
        f"{_size(every)}, with the errors averaged over (nuisances='average'). {how}.",
        _shared(sharing, matrix),
    ]
    if (gain := sharing.bins.width(0.0) / sharing.bins.profiled_width(0.0)) > _WORTH_PROFILING:
        lines.append(
            "The data could constrain the shared errors: nuisances='profile' (--nuisances profile) "
            f"would give a limit about {gain:.2g} times as strong."
        )
    return lines


def of_profiled(
    every: AllBins,
    sharing: Sharing,
    matrix: Matrix | None,
    solution: Solution,
    fitted: int,
) -> list[str]:
    how = "The limits are from the asymptotic formulas, which need many events"
    how = _from_toys(solution) if solution.sampled else how
    free = collections.Counter(name for c in every.channels for name in c.free_parameters)
    lines = [
        f"{_size(every)}, with {_counted(fitted, 'nuisance parameter')} profiled "
        f"(nuisances='profile'). {how}.",
        _shared(sharing, matrix, [name for name, times in free.items() if times > 1]),
    ]
    if solution.retried_fits or solution.failed_fits:
        lines.append(
            f"Fits that were tried again: {solution.retried_fits:,}. Toys whose fit failed all "
            f"the same: {solution.failed_fits:,}, too few to move the limit by its error."
        )
    return lines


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
