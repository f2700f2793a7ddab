"""The expected limits: quantiles of the outcomes' upper limits, of which few are solved for.

The p-value is a sawtooth in the strength, so an upper limit that is interpolated from a scan can be
off by a tooth, or by several if there is an island beyond them. Solving for all would take too
long. Those are solved for whose error is likeliest to move a quantile.
"""

from __future__ import annotations

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from ...kernels.tasks import BAND_SIGMAS
from ..inputs import Floats
from .plan import Width

LEVELS = np.array([NormalDist().cdf(z) for z in BAND_SIGMAS])
EMPTY = -1.0  # stands for the upper limit of an empty interval, among the others

_TOLERANCE = 5e-3  # relative, on a quantile
_ROUGH = 2.5e-4  # relative, on an upper limit that is solved for
# The solving for a quantile stops at this risk, or when so many guesses in a row were good to 1 %:
# `_PATIENCE` of them, or four times as many where they are cheap.
_RISK, _PATIENCE, _GOOD = 0.015, 3, 0.01
_MOST_SOLVED = 40


class Bands:
    """`guesses` are the interpolated upper limits, and `weights` the outcomes' probabilities.

    `upper` takes an outcome, its guess and a relative resolution, and gives its true upper limit.
    """

    def __init__(
        self,
        guesses: Floats,
        weights: Floats,
        upper: Callable[[int, float, float], float],
        width: Width,
    ) -> None:
        likely = np.flatnonzero(weights > 1e-12)
        # Outcomes that tie have the same upper limit, and are solved for as one.
        keys = np.round(guesses[likely] / (1e-6 * width(0.0)))
        _, first, back = np.unique(keys, return_index=True, return_inverse=True)
        self._outcomes, self._upper, self._width = likely[first], upper, width
        self._masses = np.bincount(back, weights[likely]) / weights[likely].sum()
        self._uppers = guesses[self._outcomes]
        self._resolutions = np.where(self._uppers < np.inf, np.inf, 0.0)

    def values(self) -> tuple[Floats, int]:
        """NaN for an empty interval. Also gives an outcome that has the median."""
        chosen = [self._quantile(level) for level in LEVELS]
        uppers = self._uppers[chosen]
        return np.where(uppers < 0.0, np.nan, uppers), int(self._outcomes[chosen[2]])

    def settle(self, resolution: float | None) -> None:
        """With a `resolution`, the outcomes at the quantiles themselves are solved to it."""
        patience = _PATIENCE if resolution is None else 4 * _PATIENCE
        for level in LEVELS:
            if (guess := float(self._uppers[self._quantile(level)])) == np.inf:
                return
            width = self._width(max(guess, 0.0))
            good = 0
            for _ in range(_MOST_SOLVED):
                if good == patience or (risks := self._risks(level, width)).sum() < _RISK:
                    break
                moved = self._solve(int(risks.argmax()), _ROUGH)
                good = 0 if moved > _GOOD * max(guess, 0.1 * width) else good + 1
            if resolution is not None:
                self._solve(self._quantile(level), resolution)

    def _quantile(self, level: float) -> int:
        order = np.argsort(self._uppers, kind="stable")
        return int(order[self._masses[order].cumsum().searchsorted(level)])

    def _solve(self, index: int, resolution: float) -> float:
        """Gives how far it moved."""
        before = self._uppers[index]
        if self._resolutions[index] > resolution:
            self._uppers[index] = self._upper(
                self._outcomes[index], self._uppers[index], resolution
            )
            self._resolutions[index] = resolution
        return float(abs(self._uppers[index] - before))

    def _risks(self, level: float, width: float) -> Floats:
        """For each guess, roughly the chance that its error moves the quantile too far.

        It has to cross an edge of the tolerance, and to weigh more than is to spare there.
        The law of the errors is fitted to random searches with all their outcomes solved for: they
        shrink with the root of the number of outcomes, and their tail falls as a square.
        """
        centre = max(float(self._uppers[self._quantile(level)]), 0.0)
        risks = np.zeros(len(self._uppers))
        error, uppers = width * min(0.25 / len(risks) ** 0.5, 0.05), self._uppers.clip(0.0)
        for side in (-1, 1):
            edge = centre + side * _TOLERANCE * max(centre, 0.1 * width)
            spare = abs(self._masses[self._uppers <= edge].sum() - level) + 1e-12
            inside = np.flatnonzero((side * uppers <= side * edge) & (self._resolutions == np.inf))
            weight = np.square(np.minimum(self._masses[inside] / spare, 1.0))
            risks[inside] += np.square(weight / (1.0 + np.abs(uppers[inside] - edge) / error))
        return risks
