"""The mixture that profiled toys are drawn from, and their weights at each strength.

At a strength, toys follow the nuisance parameters that fit the observed data best there.
See docs/algorithms.md, "Profiled toys".
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..construction.p_value import stratified
from ..construction.plan import Plan
from ..inputs import Floats
from ..models.likelihood import Likelihood
from .sources import FrequentistToys, HybridToys, Shifts, Source, evenly_drawn, shifted
from .treatment import Profiled

# Widths between the strengths that have weights; interpolating then costs under 0.1 % of a limit.
_STEP = 0.2
_MOST_STEPS = 80  # about so many of those strengths
# Near 0 a p-value can rise as a power of the strength. The first step is divided in these parts.
_NEAR_ZERO = (0.03, 0.1, 0.25, 0.5)
# Where the deepest minimum changes, the expected data jump. An interval is then halved up to so
# many times.
_MOST_HALVINGS = 6
_JUMP = 2.5  # There is a jump if its ends lie so many times as far apart as they should.
# The tail that sets the upper limit is typical of strengths from so many widths below the best fit
_BELOW_BEST = 0.5
_ABOVE_LIMIT = 0.3  # to so many widths above the limit.
_EMPHASIS = 3.0  # Those get so many times the toys.
_NULL_SHARE = 0.12  # further toys without a signal, for the bands and the significance
_BAND_SHIFT = 1.3  # One shifted proposal lies so many widths below no signal, for the lowest bands.
_BAND_SHARE = 0.12  # its share of further toys
# If the data lie more than so many widths below no signal, another proposal lies at the data.
_DEEP_DEFICIT = 2.0
_DEFICIT_SHARE = 0.3  # its share of further toys
_SHIFTS = np.geomspace(1.0, 100.0, 95)  # that are tried to reach the data, 5 % apart
_SHORT_OF_DATA = 0.3  # in log-likelihood ratio; with no events, no shift ever reaches the data
# Further toys are drawn in shares that are fitted, in so many iterations, to the toys that matter.
_ITERATIONS = 12
_DEFENSIVE = 0.1  # This part of them keeps the first shares, in case those toys were not typical.


class Weighted(NamedTuple):
    """Toys as columns, and their log-probabilities under each component (rows), less a constant."""

    data: Floats
    log_probabilities: Floats


class Proposal:
    """Its components are the expected data at the `strengths`, and shifts into a deficit.

    The first toys are drawn in the proportions `shares`, which serve all limits and bands.
    """

    def __init__(self, treatment: Profiled, plan: Plan) -> None:
        self._profile, self._model, self._plan = treatment.observed, treatment.model, plan
        self.strengths = self._strengths()
        null, points = plan.domain.null, self._profile.points(self.strengths)
        shifts, shares = None, list[float]()
        if plan.domain.is_one_sided:
            ends = self._profile.points([null, null + plan.scale])
            widths, shares = self._shifted_proposals(ends, treatment.blinded)
            shifts = Shifts(ends[:, 0], ends[:, 1], widths)
        kind = HybridToys if treatment.is_hybrid else FrequentistToys
        self._source: Source = kind(self._model, self._profile.data, points, shifts)
        self.shares = np.r_[self._strength_shares(), shares]
        self.shares /= self.shares.sum()
        # The likelihood ratio of these two orders the toys much as their fits will, at the limit.
        ends = np.array([[plan.walk(plan.best, -0.5 * plan.z)], [plan.walk(plan.best, plan.z)]])
        self._ends = np.abs(self.strengths - ends).argmin(axis=1)

    def expected(self, strengths: Floats | list[float]) -> Floats:
        return self._model.asimov(self._profile.points(strengths))

    def _strengths(self) -> Floats:
        plan = self._plan
        step = max(_STEP, len(plan.strengths(1.0)) / _MOST_STEPS)
        strengths = plan.strengths(step)
        if plan.domain.is_one_sided:
            first = np.interp(_NEAR_ZERO, [0.0, 1.0], strengths[:2])
            strengths = np.union1d(strengths, first)
        for _ in range(_MOST_HALVINGS):
            far = np.flatnonzero(distances(self._model, self.expected(strengths)) > _JUMP * step)
            jumps = [k for k in far if not plan.is_gap(strengths[k], strengths[k + 1])]
            if not jumps:
                break
            strengths = np.union1d(
                strengths, [0.5 * (strengths[k] + strengths[k + 1]) for k in jumps]
            )
        return strengths

    def _strength_shares(self) -> Floats:
        """Each strength gets toys in proportion to the widths that it stands for."""
        plan, strengths = self._plan, self.strengths
        steps = np.diff(strengths) / [plan.width(mu) for mu in strengths[1:]]
        steps = np.minimum(steps, 2.0 * np.median(steps))  # the gap between two windows needs none
        shares = np.r_[steps, 0.0] + np.r_[0.0, steps]
        low, high = plan.walk(plan.best, -_BELOW_BEST), plan.walk(plan.best, plan.z + _ABOVE_LIMIT)
        shares[(low <= strengths) & (strengths <= high)] *= _EMPHASIS
        shares /= shares.sum()
        shares[strengths == plan.domain.null] += _NULL_SHARE
        return np.asarray(shares)

    def _shifted_proposals(self, ends: Floats, blinded: bool) -> tuple[Floats, list[float]]:
        """Return by how many widths the proposals lie below no signal, and their shares."""
        both = self._model.asimov(ends)
        deficits = shifted(both[:, :1], both[:, 1:], _SHIFTS, self._model.count_rows)

        def signal_likeness(data: Floats) -> Floats:
            without, with_signal = self._model.log_probabilities(data, both)
            return np.asarray(with_signal - without)

        observed = signal_likeness(self._profile.data[:, None]) + _SHORT_OF_DATA
        needed = _SHIFTS[min((signal_likeness(deficits) > observed).sum(), len(_SHIFTS) - 1)]
        if blinded or needed <= _DEEP_DEFICIT:
            return np.array([_BAND_SHIFT]), [_BAND_SHARE]
        return np.array([_BAND_SHIFT, needed]), [_BAND_SHARE, _DEFICIT_SHARE]

    def draw(self, rng: np.random.Generator, toys: int, shares: Floats) -> Weighted:
        choose = functools.partial(stratified, rng, shares)
        drawn = evenly_drawn(self._source, rng, choose, toys, self._ends)
        logs = self._source.log_probabilities(drawn, np.arange(len(shares)))
        return Weighted(drawn.data, logs - logs.max(axis=0))

    def typical(self, rng: np.random.Generator, toys: int) -> Floats:
        """Return toys that are spread evenly over the components."""
        components = np.linspace(0, len(self.shares) - 1, toys).round().astype(np.intp)
        return self._source.draw(rng, components).data


def in_sigmas(model: Likelihood, expected: Floats) -> Floats:
    """Return expected data (columns) in coordinates in which their scatter is 1."""
    widths = model.widths[model.gaussian_rows - model.bins, None]
    of_counts = 2.0 * np.sqrt(expected[model.count_rows].clip(0.0))
    return np.vstack([of_counts, expected[model.gaussian_rows] / widths])


def distances(model: Likelihood, expected: Floats) -> Floats:
    """Return by how many standard deviations each column differs from the next."""
    return np.asarray(np.linalg.norm(np.diff(in_sigmas(model, expected)), axis=0))


def shares_for(log_probabilities: Floats, importance: Floats, first: Floats) -> Floats:
    """Return the shares of the mixture that most resembles the toys, weighted by `importance`.

    This is a fit by expectation and maximisation, which starts from the `first` shares.
    """
    if not (matters := importance > 0.0).any():
        return first
    probabilities, shares = np.exp(log_probabilities[:, matters]), first
    importance = importance[matters] / importance.sum()
    for _ in range(_ITERATIONS):
        mixture = np.einsum("ct,c", probabilities, shares)
        shares = shares * np.einsum("ct,t", probabilities, importance / mixture)
    return np.asarray((1.0 - _DEFENSIVE) * shares + _DEFENSIVE * first)
