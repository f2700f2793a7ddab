"""Fits pseudo-experiments for their bias and coverage. See docs/algorithms.md, "Studies"."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..fitting.global_minimum import deepest, try_starts
from ..fitting.information import Information
from ..fitting.minimiser import Minima, Problem
from ..fitting.profile import Profile
from ..inputs import Floats, Marks
from ..models.likelihood import Likelihood
from ..profiling import gaussian

_TOLERANCE = 1e-5  # on -ln L, which leaves a best fit right to a two-hundredth of its error
_SETTLED = 0.01  # the root of -2 ln L at a toy's error is 1 within this
_MOST_ROUNDS = 12  # of Newton's method for that error
_SMALL_MEAN = 1e-3  # widths, which stand for a true strength of 0 in the asymptotic formulas
_BLOCK_NUMBERS = 100_000  # in each array of the toys that are fitted together
_LARGEST_BLOCK = 512


class FittedToys(NamedTuple):
    """One entry for each toy.

    `drop` is -2 ln L at the truth, above its least. `p_value` is the asymptotic one of the truth.
    """

    best: Floats
    pull: Floats
    drop: Floats
    p_value: Floats
    converged: Marks


class PseudoExperiments:
    """Draws toys around the `expected` data, and measures the parameter in `row` with each.

    Without a `method`, that is no strength, and its asymptotic interval is Wilks'.
    """

    def __init__(
        self, model: Likelihood, row: int, truth: float, expected: Floats, method: str | None
    ) -> None:
        self._model, self._row, self._truth = model.with_harder_walls(), row, truth
        self._expected, self._method = expected, method
        start = np.where(np.arange(len(model.start)) == row, truth, np.r_[1.0, model.start[1:]])
        profile = Profile(self._model.starting_at(start), expected, "the expected data", 1.0)
        self._start = profile.at(1.0).point
        information = Information(self._model, self._start)
        self._problem = Problem(self._model, information, _TOLERANCE)
        self._sigma = math.sqrt(information.variances()[row])
        self.block_size = min(max(_BLOCK_NUMBERS // len(expected), 1), _LARGEST_BLOCK)

    def _held_at(self, values: Floats | float, starts: Floats, data: Floats) -> Minima:
        is_held = self._problem.held_in(starts[:, :1]).copy()
        is_held[self._row], starts = True, starts.copy()
        starts[self._row] = values
        return deepest(self._problem._replace(held=is_held), starts, data).minima

    @np.errstate(all="ignore")  # a fit that fails can be infinite
    def __call__(self, rng: np.random.Generator, toys: int, _: None) -> FittedToys:
        data = self._model.draw(rng, np.tile(self._expected[:, None], toys))
        at_truth = self._held_at(self._truth, np.tile(self._start[:, None], toys), data)
        free = deepest(self._problem, at_truth.point, data).minima
        try_starts(self._problem, free, data, np.arange(toys), np.tile(self._start[:, None], toys))
        best, drop = free.point[self._row], 2.0 * (at_truth.value - free.value).clip(0.0)
        errors, is_found = self._errors(free, drop, data)
        p_values, is_fitted = self._p_values(free, at_truth, data)
        pulls = np.divide(best - self._truth, errors, out=np.zeros(toys), where=errors > 0.0)
        return FittedToys(
            best, pulls, drop, p_values, free.converged & at_truth.converged & is_found & is_fitted
        )

    def _errors(self, free: Minima, drop: Floats, data: Floats) -> tuple[Floats, Marks]:
        """Return each toy's error on the side of the truth, and whether it was found.

        The root of -2 ln L is nearly straight. A bound, or a mean of 0, can end the error sooner.
        """
        model, best = self._model, free.point[self._row]
        sides = np.where(best > self._truth, -1.0, 1.0)
        room = np.where(sides < 0.0, best - model.low[self._row], model.high[self._row] - best)
        errors = np.where(drop > _SETTLED, np.abs(best - self._truth) / np.sqrt(drop), self._sigma)
        errors, left = np.minimum(errors, room), np.arange(len(best))
        inside, outside = np.zeros(len(best)), np.full(len(best), np.inf)
        for _ in range(_MOST_ROUNDS):
            tried = errors[left]
            fits = self._held_at(
                best[left] + sides[left] * tried, free.point[:, left], data[:, left]
            )
            roots = np.sqrt(2.0 * (fits.value - free.value[left]).clip(0.0))
            slopes = sides[left] * model.evaluate(fits.point, data[:, left]).gradient[self._row]
            inside[left[roots < 1.0]], outside[left[roots >= 1.0]] = (
                tried[roots < 1.0],
                tried[roots >= 1.0],
            )
            low, high = inside[left], np.minimum(outside[left], 4.0 * tried)
            newton = tried + (1.0 - roots) * roots / slopes
            errors[left] = np.minimum(
                np.where((low < newton) & (newton < high), newton, 0.5 * (low + high)), room[left]
            )
            is_there = (
                (np.abs(roots - 1.0) < _SETTLED)
                | (high - low < _SETTLED * tried)
                | (low >= room[left])
            )
            if not len(left := left[~is_there]):
                break
        return errors, ~np.isin(np.arange(len(best)), left)

    def _p_values(self, free: Minima, at_truth: Minima, data: Floats) -> tuple[Floats, Marks]:
        """They are those of `Asymptotic`, whose best fit is not negative."""
        best, is_fitted = free.point[self._row], free.converged
        roots = np.sqrt(2.0 * (at_truth.value - free.value).clip(0.0))
        if self._method is None or self._truth < 0.0:
            p_values = [2.0 * gaussian.normal_cdf(-root) for root in roots]
            return np.array(p_values) * (self._method is None), is_fitted
        measured, means = np.copysign(roots, best), np.full(len(best), _SMALL_MEAN)
        if self._truth > 0.0:
            null = self._held_at(0.0, at_truth.point, data)
            asimov = self._held_at(self._truth, null.point, self._model.asimov(null.point))
            means, is_fitted = (
                np.sqrt(2.0 * asimov.value).clip(_SMALL_MEAN),
                null.converged & asimov.converged,
            )
            roots = np.sqrt(
                2.0 * (at_truth.value - np.where(best > 0.0, free.value, null.value)).clip(0.0)
            )
            measured = np.array(
                list(map(gaussian.measurement, np.copysign(roots, best - self._truth), means))
            )
        pairs = zip(
            np.nan_to_num(measured, posinf=0.0, neginf=0.0),
            np.nan_to_num(means, nan=1.0, posinf=1.0),
            strict=True,
        )
        return np.array([gaussian.p_value(self._method, x, a) for x, a in pairs]), is_fitted
