"""What every way of finding a limit returns, and the attempts that lead to it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from ...kernels.one_bin.tasks import BAND_SIGMAS
from ..inputs import Floats
from ..options import Options
from .plan import OutsidePlan, Plan, Treatment

# The quantiles of the upper limit that make the expected bands. The median is in the middle.
LEVELS = np.array([NormalDist().cdf(sigmas) for sigmas in BAND_SIGMAS])
MEDIAN = len(LEVELS) // 2
# The widths by which one attempt after another widens the range. Few searches need a second.
_MARGINS = (0.0, 1.5, 4.0, 9.0, 20.0)


@dataclasses.dataclass(frozen=True)
class Solution:
    """Strengths in signal events. What needs the data is NaN if they are blinded.

    `curve` has a row of strengths, one of observed p-values, and one for each band. `outcomes`
    counts the outcomes that were listed, or the toys if it was `sampled`. Only an interval on
    another parameter has its `parts`.
    """

    bands: Floats
    curve: Floats
    lower: float = math.nan
    upper: float = math.nan
    best: float = math.nan
    lower_error: float = math.nan
    upper_error: float = math.nan
    p_value: float = math.nan
    significance: float = math.nan
    significance_error: float = math.nan
    is_deficit: bool = False
    outcomes: int = 0
    sampled: bool = False
    imprecise: bool = False
    splits_ties: bool = False
    retried_fits: int = 0
    failed_fits: int = 0
    parts: Sequence[tuple[float, float]] = ()
    expected_parts: Sequence[tuple[float, float]] = ()


def within_reach(
    solve: Callable[[Plan], Solution], treatment: Treatment, options: Options
) -> Solution:
    """Return the solution for the narrowest plan that holds all its limits."""
    for margin in _MARGINS:
        plan = Plan(treatment, options, margin)
        try:
            return solve(plan)
        except OutsidePlan:
            continue
    raise ValueError(
        f"there is no upper limit within reach ({options.describe()}): even {plan.top:.3g} signal "
        "events are accepted. The error on the signal may be too large for this confidence level, "
        "or a negative signal may all but empty a bin"
    )
