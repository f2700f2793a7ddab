"""The saturated goodness of fit, from toys or from the chi-square distribution.

Each term of the negative log-likelihood is 0 where the model meets its datum. So twice its minimum
is the saturated statistic. See docs/algorithms.md, "Checking a model".
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..construction.p_value import PValue, p_value
from ..drawing import Drawing
from ..fitting.global_minimum import LOOSE, deepest
from ..fitting.information import Information
from ..fitting.minimiser import Problem
from ..inputs import Floats
from ..models.likelihood import Likelihood

_LARGE_MODEL = 20  # With fewer parameters, toys can tie with the data.
_TIGHT = 1e-7  # the tolerance of the fits then
_TIE = 1e-5  # Statistics that differ by less are tied.
_BLOCK_NUMBERS = 100_000  # in each array of a block of toys
_LEAST_BLOCK = 64  # toys


class BestFit(NamedTuple):
    """The `point` at which the model fits one set of data best, and the saturated statistic."""

    model: Likelihood
    data: Floats
    point: Floats
    statistic: float
    fits_strength: bool

    @property
    def free_parameters(self) -> int:
        without_measurement = sum(
            p.constraint in ("free", "flat") for p in self.model.parameters[1:]
        )
        return without_measurement + self.fits_strength

    def problem(self, tolerance: float) -> Problem:
        information = Information(self.model, self.point, fit_strength=self.fits_strength)
        held = np.zeros((len(self.point), 1), bool) if self.fits_strength else None
        return Problem(self.model, information, tolerance, held)


def chi_square_tail(statistic: float, degrees_of_freedom: float) -> float:
    """Without degrees of freedom this only tells whether bounds keep a model far from the data."""
    from scipy.special import chdtrc

    if statistic < _TIE:
        return 1.0
    return float(chdtrc(degrees_of_freedom if degrees_of_freedom > 0 else 1, statistic))


def _statistics(
    problem: Problem, point: Floats, rng: np.random.Generator, toys: int, _: None
) -> Floats:
    starts = np.repeat(point[:, None], toys, axis=1)
    data = problem.model.draw(rng, problem.model.asimov(starts))
    return 2.0 * deepest(problem, starts, data).minima.value


class SaturatedToys:
    """Toys at the best fit, each fitted as the data were."""

    def __init__(self, fit: BestFit, drawing: Drawing) -> None:
        self._fit, self._drawing = fit, drawing
        problem = fit.problem(_TIGHT if len(fit.point) < _LARGE_MODEL else LOOSE)
        self._make = functools.partial(_statistics, problem, fit.point)
        self.statistics = np.empty(0)

    def draw(self, toys: float) -> PValue:
        """Draw until there are so many, and return the share that fit at least as badly."""
        size = max(_BLOCK_NUMBERS // len(self._fit.data), _LEAST_BLOCK)
        tasks = self._drawing.tasks(toys - len(self.statistics), size)
        self.statistics = np.hstack([self.statistics, *self._drawing.blocks(self._make, tasks)])
        return p_value(_TIE - self._fit.statistic, -self.statistics)
