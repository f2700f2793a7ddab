"""Hands a model to the fitter, and keeps the fits of one set of data along the strength."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels import fitter, likelihood
from ...kernels.fitter import Inverses, Job
from ...kernels.likelihood import Constraints, Scratch
from ...kernels.running import Lazy
from ..inputs import Floats
from .model import Parameter, Region, merged_parameters, new_graph

kernel = Lazy("fitter", fitter.entry_point)

MOST_SHARED = 3000  # parameters that act on more than one bin
_KINDS = {
    "gaussian": likelihood.GAUSSIAN,
    "poisson": likelihood.POISSON,
    "sideband": likelihood.POISSON,
}


class Fit(NamedTuple):
    """The log-likelihood and its derivative by the strength, at the fitted `point`."""

    value: float
    slope: float
    point: Floats
    retried: bool
    failed: bool


class Likelihood:
    """The strength is parameter 0, and multiplies the signal divided by `unit`.

    A set of data is the counts of the bins, and then a datum for each parameter.
    """

    def __init__(
        self, regions: Sequence[Region], unit: float, nominal_signal: bool = False
    ) -> None:
        every = merged_parameters(regions)
        graph, self.names = new_graph(every)
        for region in regions:
            region.build(graph, unit, nominal_signal)
        self.tape, self.bins = graph.tape(), sum(region.size for region in regions)
        self.parameters = own = [
            Parameter("free", 0.0, 0.0),
            *map(every.__getitem__, self.names[1:]),
        ]
        kinds = np.array([_KINDS.get(p.constraint, likelihood.UNCONSTRAINED) for p in own])
        below, above, low, high = np.array([[*p.widths, p.low, p.high] for p in own]).T.copy()
        self.constraints = Constraints(kinds, below, above, low, high)
        self.nominal = np.array([p.nominal for p in own])
        self.measured = np.array([p.datum for p in own])
        self.safe = np.clip(
            [p.typical[0] + 0.1 * (p.typical[1] - p.typical[0]) for p in own], low, high
        )
        self._is_shared = graph.homes < 0
        self._places = np.where(self._is_shared, self._is_shared.cumsum() - 1, -1 - graph.homes)
        if (shared := int(self._is_shared.sum())) > MOST_SHARED:
            raise ValueError(
                f"the model has {shared} parameters that are shared by bins, and the limit is "
                f"{MOST_SHARED}"
            )
        self._no_inverse = self._empty_inverse()
        self.cost = len(self.tape.arguments) + shared * (shared + self.bins) // 2 + 100

    def scratch(self) -> Scratch:
        size = len(self.names) + len(self.tape.operations)
        return Scratch(np.zeros(size), np.zeros(size), self.tape.weights.copy())

    def _run(
        self,
        task: int,
        data: Floats,
        path: Floats,
        inverses: Inverses,
        which: Any,
        tolerance: float,
        depths: Floats | None = None,
    ) -> tuple[float, Job, Scratch]:
        work = np.zeros((fitter.WORK_ROWS, max(len(self.names), 2 * fitter.MEMORY)))
        results, scratch = np.zeros((len(data), len(path), 4)), self.scratch()
        arrays = np.array(data, order="C"), path[:, 0].copy(), np.array(path, order="C")
        depths = np.full(len(path), np.inf) if depths is None else depths
        job = Job(*arrays, np.array(which), depths, self.safe, results, work, np.zeros(self.bins))
        # A single fit is the first of a hundred or so.
        seconds = 6e-6 * self.cost * max(len(data) * len(path), 100)
        model = self.tape, self.constraints, scratch, inverses
        return kernel.call(seconds, task, *model, job, tolerance), job, scratch

    def evaluate(self, data: Floats, point: Floats) -> tuple[float, Floats, Floats]:
        """The negative log-likelihood, its gradient, and the expected counts."""
        value, job, scratch = self._run(
            fitter.EVALUATE, data[None], point[None], self._no_inverse, [0], 0.0
        )
        return float(value), job.work[0, : len(point)], scratch.values[self.tape.outputs]

    def asimov(self, point: Floats) -> Floats:
        """The data that are expected at a point."""
        counts = self.evaluate(np.zeros(self.bins + len(point)), point)[2]
        is_poisson = self.constraints.kinds == likelihood.POISSON
        data: Floats = np.r_[
            counts.clip(0.0), np.where(is_poisson, self.constraints.below * point, point)
        ]
        return data

    def fit(self, data: Floats, start: Floats, inverse: Inverses) -> Fit:
        """At the strength `start[0]`."""
        _, job, _ = self._run(fitter.FIT, data[None], start[None], inverse, [0], 1e-11)
        value, slope, retried, failed = job.results[0, 0].tolist()
        return Fit(
            value, slope, job.work[fitter.POINT, : len(start)].copy(), bool(retried), bool(failed)
        )

    def curves(
        self, data: Floats, path: Floats, inverses: Inverses, which: Any, depths: Floats
    ) -> Floats:
        """The fitter's results for each row of `data`, at the strengths of the fits in `path`."""
        return np.asarray(
            self._run(fitter.FIT, data, path, inverses, which, 5e-8, depths)[1].results
        )

    def _empty_inverse(self) -> Inverses:
        size, shared = len(self.names), int(self._is_shared.sum())
        shapes = (self.bins, shared), (size,), (size,), (self.bins,), (shared, shared), (size,)
        return Inverses(self._places, *(np.zeros((1, *shape)) for shape in shapes))

    def inverse(self, point: Floats, floor: float = 0.3) -> tuple[Inverses, float, float]:
        """Of the Fisher information at a point, with no mean taken as less than `floor`.

        Also the information on the strength: with the other parameters fitted, and with them fixed.
        """
        found, nothing = self._empty_inverse(), np.zeros((1, self.bins + len(point)))
        scratch = self._run(fitter.JACOBIAN, nothing, point[None], found, [0], 0.0)[2]
        shared, own, variances, weights, schur, diagonal = (array[0] for array in found[1:])
        is_shared, homes = self._is_shared, -1 - self._places[~self._is_shared]
        counts = np.maximum(scratch.values[self.tape.outputs], floor)
        diagonal[is_shared] = np.einsum("bk,bk,b->k", shared, shared, 1.0 / counts)
        diagonal[~is_shared] = np.square(own[~is_shared]) / counts[homes]
        # A trace of curvature keeps free parameters that nothing measures from running away.
        curvatures = self._curvatures(point) + 1e-10 * diagonal + 1e-12 / (1.0 + point * point)
        variances[:] = 1.0 / curvatures
        weights[:] = 1.0 / (
            counts + np.bincount(homes, (own * own * variances)[~is_shared], self.bins)
        )
        information = np.einsum("bj,bk->jk", shared * weights[:, None], shared)
        information += np.diag(curvatures[is_shared])
        schur[1:, 1:] = inverted(information[1:, 1:])
        alone = float(diagonal[0])
        diagonal[:] = 1.0 / (diagonal + curvatures)
        return (
            found,
            float(information[0, 0] - np.einsum("j,jk,k", information[0], schur, information[0])),
            alone,
        )

    def _curvatures(self, point: Floats) -> Floats:
        kinds, below, above, low, high = self.constraints
        flat = np.array([own.constraint == "flat" for own in self.parameters])
        counted = below * below / np.maximum(below * point, 0.5)
        choices = [
            1.0 / (below * above),
            counted,
            12.0 / np.square(np.where(flat, high - low, 1.0)),
        ]
        return np.asarray(
            np.select([kinds == likelihood.GAUSSIAN, kinds == likelihood.POISSON, flat], choices)
        )

    def errors(self, data: Floats, point: Floats) -> Floats:
        """Of the parameters at a best fit, from the curvature there. The strength is fitted too,
        unless it is at 0. Where the curvature is of no use, the Fisher information stands in."""
        inverse = self.inverse(point, 1e-3)[0]
        shared, schur, own = inverse.shared[0], inverse.schur[0], inverse.own[0]
        errors, is_shared = np.empty(len(point)), self._is_shared
        homes, variances = -1 - self._places[~is_shared], inverse.variances[0][~is_shared]
        response, weights = variances * own[~is_shared], inverse.weights[0][homes]
        spread = np.einsum("bj,bj->b", np.einsum("bk,kj->bj", shared, schur), shared)[homes]
        errors[is_shared] = schur.diagonal()
        errors[~is_shared] = variances - response * response * weights * (1.0 - weights * spread)
        steps = 1e-4 * np.sqrt(inverse.diagonal[0])
        inside = (point - steps > self.constraints.low) & (point + steps < self.constraints.high)
        if 0 < len(free := np.flatnonzero(inside)) <= 400:
            rows = [
                self.evaluate(data, point + step)[1] - self.evaluate(data, point - step)[1]
                for step in np.diag(steps)[free]
            ]
            curvature = np.array(rows)[:, free] / (2.0 * steps[free, None])
            with np.errstate(all="ignore"):
                exact = inverted(0.5 * (curvature + curvature.T)).diagonal()
            if np.all(exact > 0.0):
                errors[free] = exact
        return np.asarray(np.sqrt(np.abs(errors)))


def inverted(matrix: Floats) -> Floats:
    """Of a positive definite matrix, by sweeping. LAPACK's bits would depend on its threads."""
    swept = matrix.copy()
    for k in range(len(swept)):
        pivot, column = swept[k, k], swept[k].copy()
        swept -= np.outer(column, column / pivot)
        swept[k], swept[:, k], swept[k, k] = column / pivot, column / pivot, -1.0 / pivot
    return -swept


class Profile:
    """The fits of one set of data. Each starts from the nearest so far, and again from scratch."""

    def __init__(self, model: Likelihood, data: Floats, what: str) -> None:
        self.model, self.data, self._what = model, data, what
        self._strengths: list[float] = []
        self._fits: list[Fit] = []
        self._inverses: dict[int, Inverses] = {}
        self.retried = 0

    def inverse_key(self, mu: float) -> int:
        """Strengths that are close share an inverse. Those of a large model are not so close."""
        return round(math.log1p(mu) / (0.7 if self.model.cost < 1e6 else 3.0))

    def inverse(self, mu: float, point: Floats) -> Inverses:
        if (key := self.inverse_key(mu)) not in self._inverses:
            self._inverses[key] = self.model.inverse(point)[0]
        return self._inverses[key]

    def at(self, mu: float) -> Fit:
        place = bisect.bisect_left(self._strengths, mu)
        if place < len(self._strengths) and self._strengths[place] == mu:
            return self._fits[place]
        near = sorted(self._fits[max(place - 1, 0) : place + 1], key=lambda f: abs(f.point[0] - mu))
        starts = [np.r_[mu, point[1:]] for point in (*(f.point for f in near[:1]), self.model.safe)]
        if not near:  # the first start can be far off, and its inverse with it
            rough = self.model.fit(self.data, starts[0], self.model.inverse(starts[0])[0])
            starts.insert(0, rough.point)
        fits = [self.model.fit(self.data, start, self.inverse(mu, starts[0])) for start in starts]
        best = max(fits, key=lambda own: own.value - 1e-3 * own.failed)
        self.retried += best.retried
        if best.failed and math.isfinite(best.value):
            again = self.model.fit(self.data, best.point, self.model.inverse(best.point)[0])
            best = again._replace(failed=again.failed and again.value > best.value + 1e-3)
        if best.failed or not math.isfinite(best.value):
            raise ValueError(
                f"the fit to {self._what} failed at a signal of {mu:.4g} events. Check "
                "for bins whose expected count is 0 or negative, and give free parameters a range"
            )
        self._strengths.insert(place, mu)
        self._fits.insert(place, best)
        return best
