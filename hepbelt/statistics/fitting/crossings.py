"""Where the profile of a parameter has risen by a given amount. This is Minuit's MINOS.

All parameters and both sides are fitted together. See docs/algorithms.md, "Errors".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..inputs import Floats, Indices, Marks
from ..models.likelihood import Likelihood
from .global_minimum import deepest
from .line_search import dot
from .minimiser import Minima, Problem

_SETTLED = 1e-4  # of the distance from the minimum
_GROWTH = 4.0  # of a distance that is too short
_TRUSTED_ROUNDS = 6  # After so many, every other round halves a bracket.
_MOST_ROUNDS = 120
_FLAT = 0.01  # below this part of the wanted root, the slope is too small for Newton's method
_FARTHEST = 1e9  # times the first guess; a profile that is still too low there has no crossing


class Crossings(NamedTuple):
    """`points` are the fits there, as columns.

    Where the profile never gets so high, the point `is_bound`, and may be infinitely far.
    """

    points: Floats
    is_bound: Marks


def fits_holding(problem: Problem, data: Floats, starts: Floats, held: Marks) -> Minima:
    """Return a fit for each start, in which the parameters that are marked are held too."""
    copies = np.repeat(data[:, None], starts.shape[1], axis=1)
    return deepest(problem._replace(held=problem.held_in(starts) | held), starts, copies).minima


def moves_of(rows: Indices, sizes: Floats, parameters: int) -> Floats:
    """Return columns that each move one of the `rows`, by one of the `sizes`."""
    moves = np.zeros((parameters, len(rows)))
    moves[rows, np.arange(len(rows))] = sizes
    return moves


def _room(model: Likelihood, best: Floats, moves: Floats) -> Floats:
    """Return how many times each move fits between the best point and the bounds."""
    ahead = np.where(moves > 0.0, model.high[:, None], model.low[:, None]) - best[:, None]
    room = np.divide(ahead, moves, out=np.full(moves.shape, _FARTHEST), where=moves != 0.0)
    return np.asarray(room.min(axis=0).clip(0.0, _FARTHEST))


def crossings(
    problem: Problem, data: Floats, best: Floats, moves: Floats, rises: Floats | float
) -> Crossings:
    """Return where -ln L has risen so much from the `best` point, along each column of `moves`.

    A move is the first guess. The parameters that it leaves alone are fitted. The method is
    Newton's on the root of the rise, which is nearly straight, within a bracket.
    """
    model, count = problem.model, moves.shape[1]
    least = float(model.evaluate(best[:, None], data[:, None]).value[0])
    room, roots_wanted = _room(model, best, moves), np.sqrt(2.0 * rises) + np.zeros(count)
    distances, inside, outside = np.minimum(1.0, room), np.zeros(count), np.full(count, np.inf)
    points, left = np.repeat(best[:, None], count, axis=1), np.arange(count)
    inner = points.copy()  # the last fits that lay inside
    for rounds in range(_MOST_ROUNDS):
        tried, ways, wanted = distances[left], moves[:, left], roots_wanted[left]
        starts = np.where(ways != 0.0, best[:, None] + tried * ways, inner[:, left])
        minima = fits_holding(problem.part(left), data, starts, ways != 0.0)
        roots = np.sqrt(2.0 * np.maximum(minima.value - least, 0.0))
        is_inside = roots < wanted  # which even a fit that has not converged can show
        inside[left[is_inside]], outside[left[~is_inside]] = tried[is_inside], tried[~is_inside]
        points[:, left], inner[:, left[is_inside]] = minima.point, minima.point[:, is_inside]

        gradients = model.evaluate(minima.point, np.repeat(data[:, None], len(left), 1)).gradient
        with np.errstate(all="ignore"):
            newton = tried + (wanted - roots) * roots / dot(gradients, ways)
        low, high = inside[left], np.minimum(outside[left], _GROWTH * tried)
        blind = np.where(np.isinf(outside[left]), high, 0.5 * (low + high))
        is_usable = (low <= newton) & (newton <= high) & (roots > _FLAT * wanted)
        is_there = is_usable & (np.abs(roots - wanted) < _SETTLED * wanted)
        if rounds >= _TRUSTED_ROUNDS and rounds % 2 == 0:  # Newton's method can go in circles
            is_usable = is_there
        distances[left] = np.minimum(np.where(is_usable, newton, blind), room[left])

        is_enclosed = outside[left] - low < _SETTLED * tried
        left = left[~((minima.converged & (is_there | is_enclosed)) | (low >= room[left]))]
        if not len(left):
            ends = best[:, None] + distances * moves
            ends = np.where(inside >= _FARTHEST, np.copysign(np.inf, moves), ends)
            return Crossings(np.where(moves != 0.0, ends, points), inside >= room)
    name = ["the signal strength", *map(repr, model.names)][moves[:, left[0]].nonzero()[0][0]]
    raise ValueError(
        f"the fits for the error of {name} did not converge. Check for bins whose expected count "
        "is 0 or negative, and give free parameters a range"
    )
