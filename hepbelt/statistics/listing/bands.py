"""The expected limits: quantiles of the outcomes' upper limits, of which few are solved for.

The p-value is a sawtooth in the strength, so an upper limit that is interpolated from a scan can be
off by a tooth, or by several if there is an island beyond them. Solving for all would take too
long. Those are solved for whose error is likeliest to move a quantile.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..construction.solution import LEVELS
from ..inputs import Floats

EMPTY = -1.0  # stands for the upper limit of an empty interval, among the others

_UNLIKELY = 1e-12  # outcomes below this probability move no quantile
_TIED = 1e-6  # widths within which upper limits count as one
_TOLERANCE = 5e-3  # relative, on a quantile
_ROUGH = 2.5e-4  # relative, on an upper limit that is solved for
_LEAST_SIZE = 0.1  # widths; errors on a smaller limit are taken relative to this
_RISK = 0.015  # at which the solving for a quantile stops
# It also stops after so many good guesses in a row, or four times as many where they are cheap.
_PATIENCE = 3
_GOOD = 0.01  # the relative error of a good guess
_MOST_SOLVED = 40
# A guess is typically off by this part of a width, over the root of the number of outcomes. That
# was fitted to random searches with all outcomes solved for.
_GUESS_ERROR = 0.25
_LARGEST_GUESS_ERROR = 0.05  # widths, from the same fit


class Bands:
    """`guesses` are the interpolated upper limits of outcomes with these `probabilities`.

    `solve` takes an outcome, its guess and a relative resolution, and gives its true upper limit.
    """

    def __init__(
        self,
        guesses: Floats,
        probabilities: Floats,
        solve: Callable[[int, float, float], float],
        width: Callable[[float], float],
    ) -> None:
        likely = np.flatnonzero(probabilities > _UNLIKELY)
        keys = np.round(guesses[likely] / (_TIED * width(0.0)))
        _, first, back = np.unique(keys, return_index=True, return_inverse=True)
        self._outcomes, self._solve, self._width = likely[first], solve, width
        self._masses = np.bincount(back, probabilities[likely]) / probabilities[likely].sum()
        self._uppers = guesses[self._outcomes]
        self._resolutions = np.where(self._uppers < np.inf, np.inf, 0.0)

    def values(self, resolution: float | None) -> Floats:
        """Return the bands, with NaN for an empty interval.

        With a `resolution`, the outcomes at the quantiles themselves are solved to it.
        """
        for level in LEVELS:
            if self._uppers[self._quantile(level)] == np.inf:
                break
            self._settle(level, _PATIENCE if resolution is None else 4 * _PATIENCE)
            if resolution is not None:
                self._improve(self._quantile(level), resolution)
        uppers = self._uppers[[self._quantile(level) for level in LEVELS]]
        return np.where(uppers < 0.0, np.nan, uppers)

    def _settle(self, level: float, patience: int) -> None:
        guess = float(self._uppers[self._quantile(level)])
        width, good = self._width(max(guess, 0.0)), 0
        for _ in range(_MOST_SOLVED):
            if good == patience or (risks := self._risks(level, width)).sum() < _RISK:
                break
            moved = self._improve(int(risks.argmax()), _ROUGH)
            good = 0 if moved > _GOOD * max(guess, _LEAST_SIZE * width) else good + 1

    def _quantile(self, level: float) -> int:
        order = np.argsort(self._uppers, kind="stable")
        return int(order[self._masses[order].cumsum().searchsorted(level)])

    def _improve(self, index: int, resolution: float) -> float:
        """Solve for one upper limit, and return how far it has moved."""
        before = self._uppers[index]
        if self._resolutions[index] > resolution:
            self._uppers[index] = self._solve(self._outcomes[index], before, resolution)
            self._resolutions[index] = resolution
        return float(abs(self._uppers[index] - before))

    def _risks(self, level: float, width: float) -> Floats:
        """Return for each guess roughly the chance that its error moves the quantile too far.

        It has to cross an edge of the tolerance, and to weigh more than is to spare there. The
        chance of a large error falls as its square.
        """
        centre = max(float(self._uppers[self._quantile(level)]), 0.0)
        risks, uppers = np.zeros(len(self._uppers)), self._uppers.clip(0.0)
        error = width * min(_GUESS_ERROR / len(risks) ** 0.5, _LARGEST_GUESS_ERROR)
        for side in (-1, 1):
            edge = centre + side * _TOLERANCE * max(centre, _LEAST_SIZE * width)
            spare = abs(self._masses[self._uppers <= edge].sum() - level) + _UNLIKELY
            inside = np.flatnonzero((side * uppers <= side * edge) & (self._resolutions == np.inf))
            weight = np.square(np.minimum(self._masses[inside] / spare, 1.0))
            risks[inside] += np.square(weight / (1.0 + np.abs(uppers[inside] - edge) / error))
        return risks
