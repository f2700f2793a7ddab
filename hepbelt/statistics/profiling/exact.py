"""Ranks toys by fits at the very strength that is tested, and at their own peaks.

See docs/algorithms.md, "The check of the toys".
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..construction.curves import Summary, without_overshoot
from ..construction.grid import Grid, Samples
from ..construction.ordering import Ordering, Outcomes
from ..construction.plan import Plan
from ..drawing import Drawing, Task
from ..fitting.global_minimum import Fits, mirror, nearest, try_starts
from ..fitting.information import Information
from ..fitting.minimiser import Problem
from ..inputs import Floats, Indices, Marks
from .toy_curves import CurveFitter, Guides
from .treatment import Profiled

_FURTHER = np.array([2.0, 4.0])  # widths beyond the rough curves, that a fine one goes on for
# A toy is also fitted from a second of the data's minima if -ln L there is higher by less.
_UNDECIDED = 4.0
_RIVAL_PEAK = 1.0  # a second peak of a rough curve is fitted too if it is lower by less
_OFF_NULL = 0.1  # widths; a fit cannot leave a place where the yields have no slope, as g**2 at 0
_FINE_DEPTH = 14.0  # of the log-likelihood, down to which it is fitted


class Fitting(NamedTuple):
    """Sets of data, each to be fitted at its strength, also from its own point in `peaks`.

    Without those, the strength is where its peak may be, and that is looked for.
    """

    data: Floats
    strengths: Floats
    peaks: Floats | None = None

    def take(self, toys: Indices) -> Fitting:
        peaks = None if self.peaks is None else self.peaks[:, toys]
        return Fitting(self.data[:, toys], self.strengths[toys], peaks)


class Found(NamedTuple):
    """The last axis is that of the toys. `references` are the Alternative ranks' denominators."""

    points: Floats
    values: Floats
    references: Floats
    retried: Marks
    failed: Marks

    def take(self, toys: Indices) -> Found:
        return Found._make(array[..., toys] for array in self)


def _side_by_side(parts: Sequence[Found]) -> Found:
    return Found(*map(np.hstack, zip(*parts, strict=True)))


class ExactFits:
    """Answers a `Fitting`. It can be sent to another process."""

    def __init__(
        self, treatment: Profiled, plan: Plan, strengths: Floats, grid: Grid, tolerance: float
    ) -> None:
        profile, self.has_parts = treatment.observed, bool(treatment.favoured)
        self._guides = Guides(profile, np.union1d(strengths, grid.nodes))
        typical = profile.nearest(plan.walk(plan.best, 0.5 * plan.z)).point
        self._held = Problem(profile.model, profile.information(typical), tolerance)
        information = Information(profile.model, typical, fit_strength=True)
        self._free = Problem(profile.model, information, tolerance, profile.model.is_given[:, None])
        self._has_several_minima = bool(profile.model.is_curved.any() or profile.model.searched)
        self._fine: tuple[Grid, CurveFitter, Callable[[Samples], Floats]] | None = None
        if plan.for_means:
            further = [plan.walk(grid.nodes[-1], widths) for widths in _FURTHER]
            further += [plan.walk(grid.nodes[0], -widths) for widths in _FURTHER]
            fine = grid.with_nodes(np.union1d(grid.halved().nodes, further))
            depths = _FINE_DEPTH if treatment.curves_keep_falling else np.inf
            nominal = treatment.with_nominal_signal or profile
            fitter = CurveFitter(nominal, fine.nodes, tolerance, depths)
            self._fine = fine, fitter, treatment.references(fine)

    def _fits(self, problem: Problem, fitting: Fitting) -> Fits:
        data, strengths, peaks = fitting
        places = np.abs(self._guides.strengths[:, None] - strengths).argmin(axis=0)
        first, second, undecided = self._guides.starts(places, data, _UNDECIDED)
        if peaks is not None and self._has_several_minima:
            second, undecided = np.hstack([second, peaks]), np.r_[undecided, : len(strengths)]
        first[0], second[0] = strengths, strengths[undecided]
        fits = nearest(problem, first, data)
        try_starts(problem, fits.minima, data, undecided, second)
        mirror(problem, fits.minima, data)
        return fits

    @np.errstate(invalid="ignore")  # a fit that fails can be infinite
    def __call__(self, rng: np.random.Generator, toys: int, fitting: Fitting) -> Found:
        minima, retried = self._fits(self._free if fitting.peaks is None else self._held, fitting)
        references = -minima.value
        if fitting.peaks is None and self._fine is not None:
            grid, fitter, find = self._fine
            means = find(without_overshoot(grid, fitter.curves(fitting.data).samples))
            references = -self._fits(
                self._held, Fitting(fitting.data, means, minima.point)
            ).minima.value
        return Found(minima.point, -minima.value, references, retried, ~minima.converged)


class ExactRanks:
    """The `ExactStatistics` of a growing sample. It remembers the peak of each toy.

    It also notes the toys whose fits were `retried`, and those whose fits `failed`.
    """

    def __init__(self, fits: ExactFits, ordering: Ordering, drawing: Drawing, block: int) -> None:
        self._fits, self._ordering, self._drawing, self._block = fits, ordering, drawing, block
        self._peaks: list[Found] = []
        self._columns: dict[int, int] = {}  # of each toy among those
        self.retried, self.failed = set[int](), set[int]()

    def _fitted(self, toys: Indices, fitting: Fitting) -> Found:
        """Toys that are equal are fitted once."""
        keys = [column.tobytes() for column in np.vstack(fitting[:2]).T]
        numbers = {key: k for k, key in enumerate(keys)}
        distinct = np.array(sorted(numbers.values()))
        blocks = np.array_split(distinct, math.ceil(len(distinct) / self._block))
        tasks = [Task(0, len(block), fitting.take(block)) for block in blocks]
        found = _side_by_side(self._drawing.blocks(self._fits, tasks))
        found = found.take(distinct.searchsorted([numbers[key] for key in keys]))
        self.retried.update(toys[found.retried].tolist())
        self.failed.update(toys[found.failed].tolist())
        return found

    def _highest(self, toys: Indices, data: Floats, rough: Outcomes) -> Found:
        """Return the fit at each toy's highest peak."""
        (low, high, null), starts = self._ordering.domain, rough.summary.best[toys]
        if not self._fits.has_parts:
            return self._fitted(toys, Fitting(data, starts))
        step = _OFF_NULL * self._ordering.scale * (1.0 if null < high else -1.0)
        nodes, values = rough.curves.grid.nodes, rough.curves.samples.values[:, toys]
        padded = np.pad(values, ((1, 1), (0, 0)), constant_values=-np.inf)
        is_rival = (values >= padded[:-2]) & (values >= padded[2:])
        is_rival &= values > rough.summary.peak[toys] - _RIVAL_PEAK
        is_rival[np.abs(nodes[:, None] - starts).argmin(axis=0), np.arange(len(toys))] = False
        places, others = np.nonzero(is_rival)
        columns, starts = np.r_[: len(toys), others], np.r_[starts, nodes[places]]
        starts = np.where(starts == null, np.clip(null + step, low, high), starts)
        found = self._fitted(toys[columns], Fitting(data[:, columns], starts))
        order = np.lexsort((-found.values, columns))
        return found.take(order[np.unique(columns[order], return_index=True)[1]])

    def statistics(
        self, data: Floats, rough: Outcomes, toys: Indices, strengths: Floats, is_excess: Marks
    ) -> Floats:
        """`data` and `rough` are those of all toys, and last of the observed outcome."""
        if not len(toys):
            return np.empty(0)
        if len(new := np.setdiff1d(toys, list(self._columns))):
            self._columns.update(zip(new.tolist(), itertools.count(len(self._columns))))
            self._peaks.append(self._highest(new, data[:, new], rough))
        peaks = _side_by_side(self._peaks).take(np.array([self._columns[t] for t in toys.tolist()]))
        values = self._fitted(toys, Fitting(data[:, toys], strengths, peaks.points)).values
        # Any real fit bounds a peak from below. That holds for the nodes of a rough curve too.
        nodes, at_nodes = rough.curves.grid.nodes, rough.curves.samples.values[:, toys]
        is_lower = peaks.values < at_nodes.max(axis=0) - self._ordering.tolerance
        best = np.where(is_lower, nodes[at_nodes.argmax(axis=0)], peaks.points[0])
        peak, reference = np.where(is_lower, at_nodes.max(axis=0), peaks.values), peaks.references
        best, peak = np.where(values > peak, strengths, best), np.maximum(values, peak)
        reference = reference if self._ordering.method == "alternative" else peak
        summary = Summary(best, peak, rough.summary.slope[toys], reference)
        excess = self._ordering.excess_of_value(values, summary)
        return np.where(is_excess, -excess, self._ordering.of_value(values, summary, strengths))
