"""How much each parameter matters to the expected limit and to the best-fit strength.

See docs/algorithms.md, "Checking a model".
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..fitting.errors import Errors
from ..fitting.global_minimum import deepest, try_starts
from ..fitting.minimiser import Problem
from ..fitting.profile import Profile
from ..inputs import Floats, Marks
from .goodness import BestFit

_TOLERANCE = 1e-8  # on the negative log-likelihood, which leaves an impact right to 1e-4 sigma
_SETTLED = 1e-5  # the relative change of a limit at which Newton's method stops
_MOST_ROUNDS = 30  # of that method
_BLOCK_NUMBERS = 300_000  # in each array of the fits that run together


class Shifts(NamedTuple):
    """How the best-fit strength moves when each parameter is one error above or below its fit."""

    up: Floats
    down: Floats


def _in_blocks(held: Sequence[Sequence[int]], rows: int) -> Iterator[Any]:
    """Return marks on these rows, with a column for each list of them."""
    size = max(_BLOCK_NUMBERS // rows, 1)
    for first in range(0, len(held), size):
        marks = np.zeros((rows, len(held[first : first + size])), bool)
        for column, members in zip(marks.T, held[first : first + size], strict=True):
            column[list(members)] = True
        yield marks


def limits_when_fixed(asimov: Profile, limit: float, fixed: Sequence[Sequence[int]]) -> Floats:
    """Return the expected limit with each list of parameters fixed at its fit without a signal.

    `limit` is that with none fixed. The Asimov data stay the same, and so does the likelihood ratio
    at a limit.
    """
    if not (0.0 < limit < math.inf and fixed):
        return np.full(len(fixed), np.nan)
    blocks = _in_blocks([[0, *members] for members in fixed], len(asimov.model.start))
    return np.concatenate([_solve(asimov, limit, held) for held in blocks])


def _solve(asimov: Profile, limit: float, held: Marks) -> Floats:
    """Newton's method on the root of the likelihood ratio, which is nearly straight."""
    null, fit, fits = asimov.at(0.0), asimov.at(limit), np.arange(held.shape[1])
    problem = Problem(asimov.model, asimov.information(fit.point), _TOLERANCE, held)
    data = np.repeat(asimov.data[:, None], len(fits), axis=1)
    wanted, limits = math.sqrt(2.0 * (null.value - fit.value)), np.full(len(fits), limit)

    def start_near(points: Floats) -> Floats:
        return np.vstack([limits, np.where(held, null.point[:, None], points)[1:]])

    points = fit.point[:, None]
    for _ in range(_MOST_ROUNDS):
        minima = deepest(problem, start_near(points), data).minima
        for other in [null.point, *fit.minima[1:]] if fit.rivals else []:
            try_starts(problem, minima, data, fits, start_near(other[:, None]))
        roots = np.sqrt(2.0 * np.maximum(minima.value + null.value, _TOLERANCE))
        steps = (wanted - roots) * roots / np.maximum(minima.slope, _TOLERANCE / limit)
        points, before = minima.point, limits
        limits = np.clip(limits + steps, 0.5 * limits, limit)
        if np.abs(limits - before).max() < _SETTLED * limit:
            break
    return limits


def shifts_of_strength(fit: BestFit, parameters: Sequence[int]) -> Shifts:
    """The strength may go negative here, as far as the counts allow."""
    fit = fit._replace(model=fit.model.with_negative_strengths(), fits_strength=True)
    model, problem = fit.model, fit.problem(_TOLERANCE)
    point = deepest(problem, fit.point[:, None], fit.data[:, None]).minima.point
    errors = Errors(model, fit.data, point[:, 0], fit_strength=True).of_parameters()
    shifts: tuple[list[Floats], ...] = ([np.empty(0)], [np.empty(0)])
    for held in _in_blocks([[k] for k in parameters], len(point)):
        data = np.repeat(fit.data[:, None], held.shape[1], axis=1)
        for sign, moves in zip((1.0, -1.0), shifts, strict=True):
            starts = point + sign * held * errors[:, None]
            minima = deepest(problem._replace(held=held), starts, data).minima
            moves.append(np.where(minima.converged, minima.point[0] - point[0], np.nan))
    return Shifts(*map(np.concatenate, shifts))
