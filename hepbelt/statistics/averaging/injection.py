"""The median result of experiments that have a signal, with averaged errors.

Averaging needs whole counts. So toys are drawn with that signal, and each quantity is computed for
the toy that lies in the middle by the statistic that decides it.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from ..construction.ordering import Ordering
from ..construction.plan import Plan
from ..construction.solution import Solution
from ..construction.stopping import USUAL_PRECISION
from ..inputs import Floats
from ..options import Options
from .bins import Bins
from .copula import Copula
from .toy_curves import ToyMaker
from .treatment import Averaged

_TOYS = 16_384
_MOST_COUNTS = 20_000_000  # in all toys together
_MEDIAN_ERROR = 1.25  # The median of N Gaussian numbers is off by this over the root of N.
_LAST = 1e3  # above any statistic


def median_solution(
    bins: Bins, mu: float, options: Options, seed: int, solve: Callable[[Bins], Solution]
) -> Solution:
    """`mu` is in signal events, and `solve` gives the solution for one set of counts."""
    means = bins.background + mu * bins.signal / bins.signal.sum()
    typical = Averaged(dataclasses.replace(bins, observed=means.round()))
    copula, width = Copula(typical.bins), typical.width(mu)
    maker = ToyMaker(copula, Plan(typical, options), USUAL_PRECISION, workers=1)
    counts = copula.counts(np.random.default_rng(seed), mu, min(_TOYS, _MOST_COUNTS // len(bins)))
    toys, ordering = maker.outcomes(counts), Ordering(options.method, 0.0, typical.width(0.0))

    @functools.cache
    def solved(outcome: tuple[float, ...]) -> Solution:
        return solve(dataclasses.replace(typical.bins, observed=np.array(outcome)))

    def of_median(statistics: Floats) -> Solution:
        return solved(tuple(counts[statistics.argsort(kind="stable")[len(counts) // 2]]))

    def near(limit: float, first: Solution) -> Solution:
        if not 0.0 < limit < maker.grid.nodes[-1]:
            return first
        statistics = ordering.statistic(toys, limit)
        if not ordering.is_signed:  # those with more signal come last
            statistics = np.where(toys.summary.best > limit, _LAST - statistics, statistics)
        return of_median(statistics)

    excess, noise = of_median(ordering.excess(toys)), _MEDIAN_ERROR / math.sqrt(len(counts))
    upper, lower = near(excess.upper, excess), near(excess.lower, excess)
    return dataclasses.replace(
        upper,
        upper_error=math.hypot(upper.upper_error, noise * width),
        lower=lower.lower,
        lower_error=math.hypot(lower.lower_error, noise * width * (lower.lower > 0.0)),
        best=float(np.median(toys.summary.best)),
        p_value=excess.p_value,
        significance=excess.significance,
        significance_error=math.hypot(excess.significance_error, noise),
    )
