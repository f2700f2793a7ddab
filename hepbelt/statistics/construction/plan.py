"""Which values of mu a construction has to look at, from a rough idea of the error on it.

mu is the signal strength, or any other parameter. Distances are counted in widths, where a width is
that error. See docs/algorithms.md, "The range".
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np

from ..inputs import Floats
from ..options import Options
from .grid import Grid

UPPER, LOWER = 1, -1  # the sides of an interval

# Widths beyond the z of the confidence level that the window around 0 reaches, for the band at +2
# sigma. A wider window costs time, and a narrower one a second attempt.
_BAND_REACH = 3.0
_LIMIT_REACH = 1.7  # the same for the window around the best fit
_LEAST_GAP = 3.0  # widths between two windows; a smaller gap is filled
_PEAK_REACH = 2.0  # The curves go on for so many widths, to hold the peaks of likely outcomes.
_MEAN_REACH = 4.0  # the same to hold their whole area
_EXACT_FACTOR = 2.0  # an exact result needs them so many times as far, for the unlikely outcomes
_ARRIVED = 1e-9  # widths that rounding leaves of a distance
_FIRST_STEP = 3.0  # widths between the nodes that `refine` starts from


class Domain(NamedTuple):
    """The range of mu, and the value that stands for no signal."""

    low: float = 0.0
    high: float = math.inf
    null: float = 0.0

    @property
    def is_one_sided(self) -> bool:
        """Whether mu can only rise from its null value, as a strength does."""
        return self.null == self.low


class Favoured(NamedTuple):
    """A value of mu, and by how many standard deviations some data disfavour it."""

    value: float
    distance: float


class Treatment(Protocol):
    """What a plan needs to know of a treatment of the errors."""

    best: float  # for the observed outcome, or the null value if blinded
    domain: Domain
    # Where else the observed likelihood, or the expected one, is high: at most a width apart.
    favoured: Sequence[Favoured]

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
    """The values around the null one, for the expected limits, and those that the data favour.

    `margin` widens the windows by so many widths.
    """

    treatment: Treatment
    options: Options
    margin: float = 0.0
    is_exact: bool = False

    @property
    def best(self) -> float:
        return self.treatment.best

    @property
    def domain(self) -> Domain:
        return self.treatment.domain

    def width(self, mu: float) -> float:
        return self.treatment.width(mu)

    @property
    def scale(self) -> float:
        """The width without a signal."""
        return self.width(self.domain.null)

    @property
    def alpha(self) -> float:
        return 1.0 - self.options.cl

    @functools.cached_property
    def z(self) -> float:
        """How many widths a limit lies from the best fit, if all is Gaussian."""
        return -NormalDist().inv_cdf(self.alpha * (1.0 if self.options.method == "upper" else 0.5))

    def _step(self, mu: float, widths: float) -> float:
        """Return a step of so many widths, but none that much more than doubles the signal."""
        signal = abs(mu - self.domain.null)
        return min(widths * self.width(mu), max(widths, 1.0) * (signal + self.scale))

    def walk(self, start: float, distance: float) -> float:
        """Return the value `distance` widths from `start`, by steps of up to half a width."""
        mu, left, side = start, abs(distance), math.copysign(1.0, distance)
        stride, (low, high, _) = left / max(np.ceil(2.0 * left), 1.0), self.domain
        while left > _ARRIVED and not (side == UPPER and self.treatment.has_levelled_off(mu)):
            step = self._step(mu, min(stride, left))
            mu, left = mu + side * step, left - step / self.width(mu)
            if not low < mu < high:
                break
        return float(min(max(mu, low), high))

    @functools.cached_property
    def windows(self) -> list[Window]:
        """Ranges in rising order, with gaps between them."""
        return self._windows(0.0)

    def _windows(self, beyond: float) -> list[Window]:
        reach = self.z + _LIMIT_REACH + self.margin + beyond
        of_null = reach + _BAND_REACH - _LIMIT_REACH if self.domain.is_one_sided else reach
        around = [(self.domain.null, of_null), (self.best, reach)]
        around += [
            (mu, min(reach - far, 1.0)) for mu, far in self.treatment.favoured if far < reach
        ]
        first, *others = sorted(Window(self.walk(mu, -r), self.walk(mu, r)) for mu, r in around)
        windows = [first]
        for low, high in others:
            if low > windows[-1].high and low > self.walk(windows[-1].high, _LEAST_GAP):
                windows.append(Window(low, high))
            else:
                windows[-1] = Window(windows[-1].low, max(high, windows[-1].high))
        return windows

    @property
    def top(self) -> float:
        return self.windows[-1].high

    def is_gap(self, low: float, high: float) -> bool:
        return any(low <= window.high < high for window in self.windows[:-1])

    def strengths(self, step: float, windows: Sequence[Window] = ()) -> Floats:
        """Return strengths through the windows, or through others, about `step` widths apart."""
        strengths: list[float] = []
        for low, high in windows or self.windows:
            walked = [low]
            while walked[-1] < high:
                walked.append(walked[-1] + self._step(walked[-1], step))
            numbers = np.arange(
                len(walked)
            )  # all steps shrink alike, so that the last ends at high
            shrunk = np.linspace(0.0, np.interp(high, walked, numbers), len(walked))
            strengths += np.interp(shrunk[:-1], numbers, walked).tolist()
            strengths.append(high)
        return np.unique([*strengths, self.domain.null])

    @property
    def for_means(self) -> bool:
        """Whether the ordering needs the mean of mu under each likelihood."""
        return self.options.method == "alternative"

    @functools.cached_property
    def spans(self) -> list[Window]:
        """The ranges over which the likelihood curves are needed."""
        beyond = _MEAN_REACH if self.for_means else _PEAK_REACH
        beyond *= _EXACT_FACTOR if self.is_exact else 1.0
        if self.treatment.favoured:  # a curve can also peak where no window lies
            return self._windows(beyond)
        return [Window(self.walk(a, -beyond), self.walk(b, beyond)) for a, b in self.windows]

    def first_grid(self, shift: float) -> Grid:
        nodes = np.r_[self.strengths(_FIRST_STEP), [span.high for span in self.spans]]
        return Grid(np.union1d(nodes, self.spans[0].low), shift, self.domain.null)
