"""Where along a scan the limit on the signal strength lies below 1."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence


def excluded_ranges(x: Sequence[float], strengths: Sequence[float]) -> list[tuple[float, float]]:
    """The logarithm of the strength is interpolated linearly between neighbours.

    A range stops at the last point of the scan, and at the last one before a point with no limit.
    """

    def end(inside: int, outside: int) -> float:
        if not (0 <= outside < len(x) and strengths[inside] > 0 and strengths[outside] < math.inf):
            return x[inside]
        below, above = math.log(strengths[inside]), math.log(strengths[outside])
        return x[inside] + (x[outside] - x[inside]) * below / (below - above)

    runs = itertools.groupby(range(len(x)), key=lambda index: strengths[index] < 1)
    excluded = [list(run) for is_excluded, run in runs if is_excluded]
    return [(end(run[0], run[0] - 1), end(run[-1], run[-1] + 1)) for run in excluded]
