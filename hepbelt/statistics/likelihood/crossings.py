"""Where the profile of a parameter has risen by a given amount. This is Minuit's MINOS.

All parameters and both sides are fitted together. See docs/algorithms.md, "Errors".
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..inputs import Floats, Indices, Marks
from .global_minimum import deepest
from .minimiser import Minima, Problem

_SETTLED = 1e-4  # of the distance from the minimum
_GROWTH, _MOST_ROUNDS = (
    4.0,
    80,
)  # of a distance that is too short; each other round halves a bracket
_FARTHEST = 1e9  # times the first guess; a profile that is still too low there has no crossing


class Crossings(NamedTuple):
    """`values` are bounds, which may be infinite, where the profile never gets so high.

    `points` are the fits there, as columns.
    """

    values: Floats
    is_bound: Marks
    points: Floats


def fits_holding(problem: Problem, data: Floats, starts: Floats, rows: Indices) -> Minima:
    """Return a fit for each start, in which the parameters in its column of `rows` are held too."""
    held = problem.held_in(starts).copy()
    held[rows, np.arange(starts.shape[1])] = True
    copies = np.repeat(data[:, None], starts.shape[1], axis=1)
    return deepest(problem._replace(held=held), starts, copies).minima


def crossings(
    problem: Problem, data: Floats, best: Floats, rows: Indices, guesses: Floats, rise: float
) -> Crossings:
    """Return where -ln L lies `rise` above its value at the `best` point, for each of the `rows`.

    `guesses` are the distances to try first, and their signs give the sides. The method is
    Newton's on the root of the rise, which is nearly straight, within a bracket.
    """
    model, signs, wanted = problem.model, np.sign(guesses), math.sqrt(2.0 * rise)
    least = float(model.evaluate(best[:, None], data[:, None]).value[0])
    bounds = np.where(signs > 0, model.high[rows], model.low[rows])
    room = np.minimum(np.abs(bounds - best[rows]), _FARTHEST * np.abs(guesses))
    distances = np.minimum(np.abs(guesses), room)
    inside, outside = np.zeros(len(rows)), np.full(len(rows), np.inf)
    points = np.repeat(best[:, None], len(rows), axis=1)
    inner, left = points.copy(), np.arange(len(rows))  # the last fits that lay inside
    for _ in range(_MOST_ROUNDS):
        columns, tried, starts = np.arange(len(left)), distances[left], inner[:, left]
        starts[rows[left], columns] = best[rows[left]] + signs[left] * tried
        minima = fits_holding(problem.part(left), data, starts, rows[left])
        roots = np.sqrt(2.0 * np.maximum(minima.value - least, 0.0))
        is_inside = roots < wanted  # which even a fit that has not converged can show
        inside[left[is_inside]], outside[left[~is_inside]] = tried[is_inside], tried[~is_inside]
        points[:, left], inner[:, left[is_inside]] = minima.point, minima.point[:, is_inside]

        gradients = model.evaluate(minima.point, np.repeat(data[:, None], len(left), 1)).gradient
        with np.errstate(all="ignore"):
            newton = tried + (wanted - roots) * roots / (
                signs[left] * gradients[rows[left], columns]
            )
        low, high = inside[left], np.minimum(outside[left], _GROWTH * tried)
        blind = np.where(np.isinf(outside[left]), high, 0.5 * (low + high))
        is_usable = (low <= newton) & (newton <= high)
        distances[left] = np.minimum(np.where(is_usable, newton, blind), room[left])

        is_there = minima.converged & is_usable & (np.abs(roots - wanted) < _SETTLED * wanted)
        is_enclosed = minima.converged & (outside[left] - low < _SETTLED * tried)
        left = left[~(is_there | is_enclosed | (low >= room[left]))]
        if not len(left):
            is_bound = inside >= room
            values = np.where(is_bound, bounds, best[rows] + signs * distances)
            return Crossings(values, is_bound, points)
    name = ["the signal strength", *map(repr, model.names)][rows[left[0]]]
    raise ValueError(
        f"the fits for the error of {name} did not converge. Check for bins whose expected count "
        "is 0 or negative, and give free parameters a range"
    )
