"""Draws the averaged toys of one strength, with more of them in the tails that matter.

A shifted proposal makes outcomes with a high or low weighted sum of the counts more likely. It
multiplies each bin's mean by a factor, and moves the normals behind the true values. Each toy is
weighted back exactly. See docs/algorithms.md, "Averaged toys".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..construction.p_value import stratified
from ..construction.plan import Plan
from ..inputs import Floats
from .bins import Normals
from .copula import Copula

_UNSHIFTED = 1.0  # the share of the unshifted toys, which keeps every weight below about 3
_MAJOR = 1.5  # the share of those that are shifted to a tail that sets a limit
_MINOR = 0.5  # the share of those that are shifted to a tail that matters less
# Without a signal, the outer bands lie about so many standard deviations to either side.
_BAND_SHIFT = 1.7
# For CLs, the tail of the lowest band lies so much further down than that of the median.
_LOWEST_BAND = 1.0
_FAR = 2.5  # data further out than so many standard deviations get a proposal of their own
_SHORT_OF_DATA = 0.3  # events; with no events, no shift ever reaches the data
_LOG_FACTOR_RANGE = (-30.0, 20.0)
_LARGEST_MEAN = 1e15  # that NumPy draws a count from
_MOST_STEPS = 60  # of the search for the shift to the data
_LONGEST_STEP = 1.5  # standard deviations
_CLOSE = 0.05  # standard deviations from the data, at which that search ends


class Shift(NamedTuple):
    """The logarithm of the factor on each bin's mean, and the centre of the normals."""

    log_factors: Floats
    centre: Normals


class Draw(NamedTuple):
    counts: Floats
    log_weights: Floats


class Proposal:
    """A mixture of shifts at the strength `mu`."""

    def __init__(self, copula: Copula, plan: Plan, mu: float) -> None:
        self.mu, bins = mu, copula.bins
        step = max(plan.best - mu, plan.width(mu))
        # These weights on the counts tell the strength best from one a step higher.
        self._weights = np.log1p(step * bins.signal / bins.variance(mu))
        self._spread = float(
            np.sqrt((self._weights * bins.covariance_times(mu, self._weights)).sum())
        )
        shares = {0.0: _UNSHIFTED} | self._tails(plan)
        self._shifts = [self._shift_by(copula, sigmas) for sigmas in shares]
        self._shares = np.array(list(shares.values()))
        # The significance needs the tail of the data without a signal, and CLs in a deficit too.
        is_wanted = mu == 0.0 or (plan.options.method == "cls" and plan.best == 0.0)
        if is_wanted and bins.observed is not None:
            self._add_shift_to(copula, bins.observed)
        self._shares /= self._shares.sum()

    def _tails(self, plan: Plan) -> dict[float, float]:
        """Return the shares of the toys by their shift in standard deviations."""
        if self.mu == 0.0:
            return {0.0: _MAJOR, -_BAND_SHIFT: _MINOR, _BAND_SHIFT: _MINOR}
        if plan.options.method == "cls":
            return {-plan.z: _MAJOR, -plan.z - _LOWEST_BAND: _MINOR}
        if plan.options.one_sided:
            return {-plan.z: _MAJOR}
        return {-plan.z: _MAJOR, plan.z: _MAJOR if self.mu < plan.best else _MINOR}

    def _shift_by(self, copula: Copula, sigmas: float) -> Shift:
        """Return the shift that would move the sum by so many sigmas if all were Gaussian."""
        log_factors = sigmas / self._spread * self._weights
        centre = copula.bins.gradient(copula.bins.errors(self.mu) * log_factors)
        return Shift(log_factors.clip(*_LOG_FACTOR_RANGE), centre)

    def _add_shift_to(self, copula: Copula, observed: Floats) -> None:
        """Add the likeliest way to get the observed sum, if that is far out.

        Far out, the true values are not linear in their normals. So the shift is linearised where
        it stands and moved half way to the solution, again and again.
        """
        bins, weights = copula.bins, self._weights
        target = (weights * observed).sum() + _SHORT_OF_DATA * weights.max()
        tilt, shift = 0.0, self._shift_by(copula, 0.0)
        for _ in range(_MOST_STEPS):
            factors, pulls = np.exp(shift.log_factors), bins.pulls(shift.centre)
            means, slopes = copula.means(self.mu, pulls), copula.slopes(self.mu, pulls)
            of_sum = bins.gradient(slopes * weights * factors)
            variance = (weights * weights * factors * means).sum() + of_sum.dot(of_sum)
            aim = bins.gradient(slopes * (factors - 1.0))
            move = Normals(
                aim.shared - shift.centre.shared, aim.independent - shift.centre.independent
            )
            gap = target - (weights * factors * means).sum()
            if abs(gap) < _CLOSE * variance**0.5 and move.dot(move) < _CLOSE**2:
                break
            longest = max(_LONGEST_STEP / variance**0.5, 0.5 * abs(tilt))
            tilt += np.clip((gap - of_sum.dot(move)) / variance, -longest, longest)
            part = min(0.5, _LONGEST_STEP / (float(move.dot(move)) ** 0.5 + _CLOSE))
            centre = Normals(
                *(old + part * step for old, step in zip(shift.centre, move, strict=True))
            )
            shift = Shift((tilt * weights).clip(*_LOG_FACTOR_RANGE), centre)
        of_counts = (means * (factors * np.log(factors) - factors + 1.0)).sum()
        if 2.0 * of_counts + shift.centre.dot(shift.centre) > _FAR**2:
            self._shifts.append(shift)
            self._shares = np.r_[self._shares, _MAJOR]

    def draw(self, copula: Copula, rng: np.random.Generator, toys: int) -> Draw:
        components, normals = stratified(rng, self._shares, toys), copula.normals(rng, toys)
        centres = zip(*(shift.centre for shift in self._shifts), strict=True)
        for array, centre in zip(normals, centres, strict=True):
            array += np.array(centre)[components]
        means = copula.means(self.mu, copula.bins.pulls(normals))
        log_factors = np.array([shift.log_factors for shift in self._shifts])
        shifted_means = np.minimum(means * np.exp(log_factors)[components], _LARGEST_MEAN)
        counts = rng.poisson(shifted_means).astype(np.float64)
        # The log of each component's density over the unshifted one.
        log_ratios = np.einsum("tb,cb->ct", counts, log_factors)
        log_ratios -= np.einsum("tb,cb->ct", means, np.expm1(log_factors))
        for row, (_, centre) in zip(log_ratios, self._shifts, strict=True):
            row += normals.dot(centre) - 0.5 * centre.dot(centre)
        largest = log_ratios.max(axis=0)
        mixture = np.einsum("ct,c", np.exp(log_ratios - largest), self._shares)
        return Draw(counts, -np.log(mixture) - largest)
