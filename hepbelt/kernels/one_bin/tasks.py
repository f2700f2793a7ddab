"""The entry points: each task answers one question for every row of a batch."""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiling.arithmetic import log, log1p, sqrt
from ..compiling.marks import jit
from . import codes
from .codes import BACKGROUND, COUNT, EFFICIENCY, ERROR, VALUE
from .model import evaluate, log_reference, mu_best, mu_ref, variance
from .monotone import monotone_upper
from .poisson import ABOVE, BELOW, POINT
from .rank_survey import forget_references, survey, surveyed_p_value, swept_end
from .roots import next_count, shrink
from .state import State, prepare
from .swaps import ranked_end
from .tails import log_threshold, quantile, tail_end

Floats = NDArray[np.float64]

_WORK_BUDGET = 30_000_000  # a few hundredths of a second
_BEYOND_BELT = 1e-3  # counts beyond this part of alpha are never accepted
_FIRST_STEP = 0.3  # of the count's width, in the search for the edge of the belt


def _ranked(model: State, n: int, upper_only: float, out: Floats) -> None:
    reference = log_reference(model, n)
    out[0] = 0.0 if upper_only else ranked_end(model, n, -1, reference)[0]
    out[1] = ranked_end(model, n, 1, reference)[0]


def _swept(model: State, n: int, signed_guess: float, out: Floats) -> None:
    """The sign of the guess, that of a zero too, is the side."""
    forget_references(model)
    out[0] = swept_end(model, n, int(math.copysign(1.0, signed_guess)), abs(signed_guess))


def _monotone(model: State, n: int, unused: float, out: Floats) -> None:
    out[0] = monotone_upper(model, n)


def _tail_ends(model: State, n: int, upper_only: float, out: Floats) -> None:
    out[1] = tail_end(model, n, 1)
    out[0] = math.nan if math.isnan(out[1]) else 0.0 if upper_only else tail_end(model, n, -1)


def _acceptance(model: State, unused: int, mu: float, out: Floats) -> None:
    """Searches for the least count that is not too low, and the greatest that is not too high."""
    ranked = model.method <= codes.ALTERNATIVE
    top = quantile(model, mu, log1p(-_BEYOND_BELT * model.alpha), model.z + 3.0) + 1
    if ranked:
        forget_references(model)
        survey(model, mu, top)
        top = model.nodes[model.node_count - 1]
    for column, side in ((0, 1), (1, -1)):
        accepted, rejected = (top, -1) if side > 0 else (0, top + 1)
        above, below = math.inf, -math.inf
        centre, width = mu + model.mean, sqrt(variance(model, mu))
        n, step = int(max(centre - side * model.z * width, 0.0)), int(_FIRST_STEP * width) + 1
        kept = iteration = 0
        while abs(accepted - rejected) > 1:
            if not min(accepted, rejected) < n < max(accepted, rejected):
                iteration += 1
                n = next_count(accepted, rejected, above, below, iteration)
            if ranked:
                p = surveyed_p_value(model, n, side, mu)
                passes, margin = p > model.alpha, log(p / model.alpha)
            else:
                margin = evaluate(model, n, mu, -side)[0] - log_threshold(model, n)
                passes = margin > 0.0
            if passes:
                below *= shrink(margin, above) if kept < 0 else 1.0
                accepted, above, kept = n, margin, -1
            else:
                above *= shrink(margin, below) if kept > 0 else 1.0
                rejected, below, kept = n, margin, 1
            if iteration == 0:  # away from the guess, until the answer is bracketed
                n, step = n + side * kept * step, 3 * step
        out[column] = accepted
    if model.method > codes.CENTRAL:
        out[1] = math.inf


def _probability(model: State, n: int, mu: float, out: Floats) -> None:
    """Its logarithm, and the derivative of that by `mu`."""
    out[0], out[1] = evaluate(model, n, mu, POINT)


def _references(model: State, n: int, unused: float, out: Floats) -> None:
    out[0], out[1] = mu_best(model, n), mu_ref(model, n)


# The quantiles that `tails` can give besides: the median and 1 and 2 sigma to either side.
BAND_SIGMAS = (-2.0, -1.0, 0.0, 1.0, 2.0)
_BAND_LEVELS = tuple(math.log(NormalDist().cdf(z)) for z in BAND_SIGMAS)


def _tails(model: State, n: int, mu: float, out: Floats) -> None:
    """log P(count < n), log P(count <= n), log P(count >= n), and the bands if there is room."""
    out[0] = evaluate(model, n - 1, mu, BELOW)[0]
    out[1] = evaluate(model, n, mu, BELOW)[0]
    out[2] = evaluate(model, n, mu, ABOVE)[0]
    for i in range(len(out) - 4):
        out[3 + i] = quantile(model, mu, _BAND_LEVELS[i], BAND_SIGMAS[i])


_TASKS = {
    task.__name__.lstrip("_"): jit(task)
    for task in (
        _ranked,
        _swept,
        _monotone,
        _tail_ends,
        _acceptance,
        _probability,
        _references,
        _tails,
    )
}


def entry_point(name: str) -> Callable[..., int]:
    """The task `name` as a loop over rows, for a record of any kind.

    It works on the rows from `start` on, puts each status in the last column of `out`, and returns
    the row to go on from: `stop`, or an earlier one when it has run for a while.
    """
    task = _TASKS[name]

    def run(
        states: Any, rows: Floats, out: Floats, start: int, stop: int, options: tuple[Any, ...]
    ) -> int:
        model = states[0]
        model.method, model.shape, model.alpha, model.z = options
        model.work = 0
        for i in range(start, stop):
            prepare(model, rows[i, BACKGROUND], rows[i, ERROR], rows[i, EFFICIENCY])
            task(model, int(rows[i, COUNT]), rows[i, VALUE], out[i])
            out[i, -1] = model.status
            if model.work > _WORK_BUDGET:
                return i + 1
        return stop

    return run
