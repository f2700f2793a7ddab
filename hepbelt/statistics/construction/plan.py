"""Which strengths a construction has to look at, from a rough idea of the error on the strength.

Distances are counted in widths, where a width is that error. See docs/algorithms.md, "The range".
"""

from __future__ import annotations

import dataclasses
import functools
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np

from ..inputs import Floats
from ..options import Options
from .grid import Grid

UPPER, LOWER = 1, -1  # the sides of an interval

# Beyond the z of the confidence level, the windows reach so many widths: from 0, for the band at
# +2 sigma, and from the best fit. Wider windows cost time, and narrower ones a second attempt.
_BAND_REACH, _LIMIT_REACH = 3.0, 1.7
_LEAST_GAP = 3.0  # widths between two windows; a smaller gap is filled
# The curves go on for so many widths, to hold the peaks of likely outcomes, or their whole area.
_PEAK_REACH, _MEAN_REACH = 2.0, 4.0
_EXACT_FACTOR = 2.0  # an exact result needs them so many times as far, for the unlikely outcomes
_ARRIVED = 1e-9  # widths that rounding leaves of a distance
_FIRST_STEP = 3.0  # widths between the nodes that `refine` starts from


class Treatment(Protocol):
    """What a plan needs to know of a treatment of the errors."""

    best: float  # for the observed outcome, or 0 if blinded

    def width(self, mu: float) -> float:
        """Return roughly the standard deviation of the best fit, if the strength is mu."""

    def has_levelled_off(self, mu: float) -> bool:
        """Return whether no greater strength can be told from this one."""


class Window(NamedTuple):
    low: float
    high: float


class OutsidePlan(Exception):
    """A limit lies beyond the windows, so they need a wider margin."""


@dataclasses.dataclass(frozen=True)
class Plan:
    """The strengths around 0, for the expected limits, and those around the best fit.

    `margin` widens the windows by so many widths.
    """

    treatment: Treatment
    options: Options
    margin: float = 0.0
    is_exact: bool = False

    @property
    def best(self) -> float:
        return self.treatment.best

    def width(self, mu: float) -> float:
        return self.treatment.width(mu)

    @property
    def alpha(self) -> float:
        return 1.0 - self.options.cl

    @functools.cached_property
    def z(self) -> float:
        """How many widths a limit lies from the best fit, if all is Gaussian."""
        return -NormalDist().inv_cdf(self.alpha * (1.0 if self.options.method == "upper" else 0.5))

    def _step(self, mu: float, widths: float) -> float:
        """Return a step of so many widths upwards, but none that much more than doubles mu."""
        return min(widths * self.width(mu), max(widths, 1.0) * (mu + self.width(0.0)))

    def walk(self, start: float, distance: float) -> float:
        """Return the strength `distance` widths from `start`, by steps of up to half a width."""
        mu, stride = start, abs(distance) / max(np.ceil(2.0 * abs(distance)), 1.0)
        if distance < 0.0:
            for _ in range(round(-distance / stride)):
                mu = max(mu - stride * self.width(mu), 0.0)
        while distance > _ARRIVED and not self.treatment.has_levelled_off(mu):
            step = self._step(mu, min(stride, distance))
            mu, distance = mu + step, distance - step / self.width(mu)
        return float(mu)

    @functools.cached_property
    def windows(self) -> list[Window]:
        """One range, or two with a gap between them."""
        expected = self.walk(0.0, self.z + _BAND_REACH + self.margin)
        reach = self.z + _LIMIT_REACH + self.margin
        low, high = self.walk(self.best, -reach), self.walk(self.best, reach)
        if low > self.walk(expected, _LEAST_GAP):
            return [Window(0.0, expected), Window(low, high)]
        return [Window(0.0, max(expected, high))]

    @property
    def top(self) -> float:
        return self.windows[-1].high

    def is_gap(self, low: float, high: float) -> bool:
        return len(self.windows) > 1 and low <= self.windows[0].high < high

    def strengths(self, step: float) -> Floats:
        """Return strengths through the windows, about `step` widths apart."""
        strengths: list[float] = []
        for low, high in self.windows:
            walked = [low]
            while walked[-1] < high:
                walked.append(walked[-1] + self._step(walked[-1], step))
            strengths += [
                low + (mu - low) * (high - low) / (walked[-1] - low) for mu in walked[:-1]
            ]
            strengths.append(high)
        return np.array(strengths)

    @property
    def for_means(self) -> bool:
        """Whether the ordering needs the mean of mu under each likelihood."""
        return self.options.method == "alternative"

    @functools.cached_property
    def spans(self) -> list[Window]:
        """The ranges over which the likelihood curves are needed."""
        beyond = _MEAN_REACH if self.for_means else _PEAK_REACH
        beyond *= _EXACT_FACTOR if self.is_exact else 1.0
        return [Window(self.walk(a, -beyond), self.walk(b, beyond)) for a, b in self.windows]

    def first_grid(self, shift: float) -> Grid:
        highs = [span.high for span in self.spans]
        return Grid(np.unique(np.r_[self.strengths(_FIRST_STEP), highs]), shift)
