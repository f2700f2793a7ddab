"""The observed and the expected p-value at every point. See docs/algorithms.md, "Regions"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..drawing import Drawing
from ..inputs import Floats, Indices
from .averaged import AveragedPoints
from .hypotheses import Hypotheses, Ranking
from .listing import Listing
from .profiled import PointFailed, ProfiledPoints, with_anchors
from .toys import PValues, Targets, median_statistics, sampled_p_values

_LEAST_P_VALUE = 1e-4  # A point gets a bound in place of its p-value if that is below this,
_PART_OF_ALPHA = 0.01  # and below this part of every alpha.
# Toys at a point are best fitted by points up to twice as far from the data, or four times as deep
# in log-likelihood. So those compete that are within so many times the depth at which bounds start.
_COMPETING = 2.5
_NEAR_DEPTH = 5.0  # below the logarithm of alpha; a point within this may lie at the boundary
_EXPECTED_SLACK = 2.0  # the expected p-values may have so many times the error


class Solution(NamedTuple):
    """`outcomes` counts those that were listed, or else the toys."""

    observed: PValues
    expected: PValues
    log_likelihoods: Floats
    outcomes: int = 0
    sampled: bool = False
    imprecise: bool = False
    splits_ties: bool = False


class Question(NamedTuple):
    """The first hypotheses are the `points`, and the expected p-values are for `expected_at`.

    If `injected_at` is a hypothesis, the median over its outcomes stands in for the data.
    """

    points: int
    method: str
    alphas: Sequence[float]
    precision: float
    expected_at: int
    injected_at: int | None = None
    is_blinded: bool = False


def _fitted(hypotheses: Hypotheses, data: Floats, rows: Indices) -> Floats:
    """Return the exact log-likelihoods of one set of data."""
    logs = hypotheses.exact_log_likelihoods(data.repeat(len(rows), axis=1), rows)
    if np.isnan(logs).any():
        raise PointFailed(int(rows[np.isnan(logs).argmax()]))
    return logs


def wilks(hypotheses: ProfiledPoints, question: Question, coordinates: int) -> Solution:
    """The expected p-values are those of the Asimov data."""
    from scipy.special import chdtrc

    rows = np.arange(question.points)
    asimov = hypotheses.typical(question.expected_at)
    observed = hypotheses.estimate(hypotheses.observed)(rows)[:, 0]
    p_values = [
        PValues(chdtrc(coordinates, 2.0 * (logs.max() - logs)), np.zeros(len(rows)))
        for logs in (observed, _fitted(hypotheses, asimov, rows))
    ]
    return Solution(p_values[0], p_values[1], observed)


def _log_bounds(ranking: Ranking, data: Floats) -> Floats:
    """Return a bound on the logarithm of each point's p-value.

    Outcomes of a Unified rank below r have at most r times the probability that all points
    together give them, which is at most their number.
    """
    hypotheses = ranking.hypotheses
    if hypotheses.is_rough and data is not hypotheses.observed:
        logs = _fitted(hypotheses, data, ranking.rows)
    else:
        logs = ranking.log_likelihoods(data)[:, 0]
    ranks = np.maximum(ranking.statistics(data, logs[:, None])[:, 0], logs - logs.max())
    return np.asarray(ranks + math.log(len(logs)))


def solve(hypotheses: Hypotheses, question: Question, drawing: Drawing, seed: int) -> Solution:
    every = Ranking(hypotheses, question.method, np.arange(question.points))
    medians_at = [question.injected_at, question.expected_at]
    typical = [hypotheses.observed if k is None else hypotheses.typical(k) for k in medians_at]
    bounds = np.array([_log_bounds(every, data) for data in typical])
    least = math.log(min(_LEAST_P_VALUE, _PART_OF_ALPHA * min(question.alphas)))
    depths = math.log(question.points) - bounds[int(question.is_blinded) :]
    competing = np.flatnonzero(
        (depths < _COMPETING * (math.log(question.points) - least)).any(axis=0)
    )
    wanted = bounds[:, competing] > least
    wanted[0] &= not question.is_blinded
    ranking, places = every._replace(rows=competing), np.flatnonzero(wanted.any(axis=0))
    observed = every.log_likelihoods(hypotheses.observed)
    statistics = every.statistics(hypotheses.observed, observed)[competing, 0]
    values, errors = np.exp(np.minimum([bounds, bounds], 0.0))

    listing = None
    if isinstance(hypotheses, AveragedPoints):
        true_rows = np.array([k for k in medians_at if k is not None])
        hypotheses.narrow_tables_to(np.r_[competing, true_rows])
        listing = Listing.of(hypotheses, ranking, np.r_[competing[places], true_rows])
    if listing is not None:
        for k, row in enumerate(medians_at):
            exact = listing.p_values(statistics if row is None else listing.median_statistics(row))
            values[k, competing[wanted[k]]], errors[k, competing[wanted[k]]] = exact[wanted[k]], 0.0
        first, second = map(PValues, values, errors)
        return Solution(first, second, observed[:, 0], len(listing))

    if isinstance(hypotheses, ProfiledPoints):
        ranking = with_anchors(hypotheses, ranking, places)
    targets = []
    for k, (row, slack) in enumerate(zip(medians_at, (1.0, _EXPECTED_SLACK), strict=True)):
        levels = statistics if row is None else median_statistics(ranking, row, wanted[k], seed)
        is_near = wanted[k] & (levels > math.log(min(question.alphas)) - _NEAR_DEPTH)
        targets.append(Targets(levels, values[k, competing], wanted[k], is_near, slack))
    estimates = sampled_p_values(ranking, targets, question.alphas, question.precision, drawing)
    for k, p in enumerate(estimates.p_values):
        is_wanted = wanted[k, places]
        rows = competing[places[is_wanted]]
        values[k, rows], errors[k, rows] = p.values[is_wanted], p.errors[is_wanted]
    first, second = map(PValues, values, errors)
    return Solution(first, second, observed[:, 0], estimates.toys, True, estimates.is_imprecise)
