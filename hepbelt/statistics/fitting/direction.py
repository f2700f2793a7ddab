"""The step of each of many fits to the minimum of its parabola, within the bounds.

See docs/algorithms.md, "The fitter". Every array has a column for each fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Floats, Indices, Marks
from .curvature import Curvature, SmallCurvature
from .information import Information
from .line_search import dot

# A step is bent at so many bounds. Each costs as much as the step itself, and the next step goes on
# from there in any case.
_MOST_BOUNDS = 20


class Step(NamedTuple):
    """A step, the change of the gradient over it, and one over their product (0 if of no use)."""

    move: Floats
    change: Floats
    weight: Floats


class Covariance(NamedTuple):
    """The inverse curvature in the parameters that are free, corrected by earlier `steps`."""

    start: Curvature | SmallCurvature | Information
    steps: Sequence[Step]
    is_free: Marks

    def take(self, fits: Indices) -> Covariance:
        start = self.start if isinstance(self.start, Information) else self.start.take(fits)
        steps = [Step(*(array.take(fits, axis=-1) for array in step)) for step in self.steps]
        return Covariance(start, steps, self.is_free[:, fits])

    def times(self, vectors: Floats) -> Floats:
        """The two loops of L-BFGS (Nocedal and Wright, Numerical Optimization, algorithm 7.4)."""
        vectors, parts = vectors * self.is_free, []
        for step in reversed(self.steps):
            parts.append(step.weight * dot(step.move, vectors))
            vectors -= parts[-1] * step.change
        vectors = self.start.covariance_times(vectors)
        for step, part in zip(self.steps, reversed(parts), strict=True):
            vectors += (part - step.weight * dot(step.change, vectors)) * step.move
        return np.asarray(vectors * self.is_free)


def bounded_step(covariance: Covariance, gradient: Floats, below: Floats, above: Floats) -> Floats:
    """Return a step that lies between `below` and `above`, and goes down the parabola.

    It heads for the minimum until it meets a bound. That parameter then stays there, and the step
    heads for the minimum in the others. Along a flat direction it so slides to a bound.
    """
    steps = covariance.times(-gradient)
    fits = np.flatnonzero(((steps < below) | (steps > above)).any(axis=0))
    if not len(fits):
        return steps
    covariance, columns = covariance.take(fits), np.arange(len(fits))
    target, below, above = steps[:, fits], below[:, fits], above[:, fits]
    taken, is_moving = np.zeros(target.shape), covariance.is_free.copy()
    stopped: list[tuple[Floats, Floats]] = []  # a column of the covariance, and one over its pivot
    for _ in range(_MOST_BOUNDS):
        way = (target - taken) * is_moving
        room = np.where(way < 0.0, below, above) - taken
        parts = np.divide(room, way, out=np.ones(way.shape), where=way != 0.0)
        first = parts.argmin(axis=0)
        is_blocked = parts[first, columns] < 1.0
        taken += parts[first, columns].clip(0.0, 1.0) * way
        if not is_blocked.any():
            break
        unit = np.zeros(way.shape)
        unit[first, columns] = 1.0
        response = covariance.times(unit)
        for earlier, weight in stopped:
            response -= earlier * (weight * earlier[first, columns])
        variance = response[first, columns]
        weight = np.where(is_blocked & (variance > 0.0), 1.0 / variance, 0.0)
        target -= response * (weight * (target - taken)[first, columns])
        is_moving[first, columns] &= ~is_blocked
        stopped.append((response, weight))
    steps[:, fits] = taken
    return steps
