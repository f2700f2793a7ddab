"""The LHC's treatment: the curve of an outcome is its likelihood with the nuisances fitted.

An outcome includes the auxiliary measurements. At each strength its probability is that under the
nuisance parameters which fit the observed data best there.
"""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.fitter import Inverses
from ...kernels.likelihood import GAUSSIAN, POISSON, TRACE
from ...messages import listing
from ...progress import foretell
from ..inputs import Floats
from ..likelihood.fitting import Likelihood, Profile, kernel
from ..likelihood.model import Region
from .curves import Grid, Samples, refine, summarise, tamed
from .plan import ROW, Plan
from .pool import Block, Sampler

_LARGE = 1e5  # the cost of a model whose very first evaluation is compiled
_ALL_FITS = 30.0  # the time for the fits of the observed and the Asimov data, over the first one


class Profiled:
    """A treatment for `construct`. Blinded, the nominal background stands in for the data."""

    def __init__(self, regions: Sequence[Region], counts: Floats | None, unit: float) -> None:
        self._regions, self._unit, self.blinded = regions, unit, counts is None
        self.model = model = Likelihood(regions, unit)
        data = model.asimov(model.nominal) if counts is None else np.r_[counts, model.measured]
        self.observed = Profile(
            model, data, "the nominal background" if self.blinded else "the data"
        )
        self._widths: dict[int, float] = {}
        self._check_signal_shows()
        if model.cost > _LARGE:
            begun = time.perf_counter()
            self.observed.at(0.0)
            foretell("fitting the data", _ALL_FITS * (time.perf_counter() - begun))
        self.best = 0.0 if self.blinded else self._fit()

    def _check_signal_shows(self) -> None:
        model = self.model
        _, fitted, alone = model.inverse(np.r_[1.0, model.safe[1:]], 1e-3)
        if not fitted > 1e-8 * alone:
            pairs = zip(model.names[1:], model.parameters[1:], strict=True)
            if free := [name for name, own in pairs if own.constraint == "free"]:
                raise ValueError(
                    f"the data cannot tell the signal from the free parameters {listing(free)}, "
                    "which can make up for any signal. Add a control region, constrain them, or "
                    "fix them"
                )

    def _fit(self) -> float:
        from scipy.optimize import brentq

        low, high = 0.0, self.width(0.0)
        if not self.observed.at(0.0).slope > 1e-7 / high:
            # Beyond a dip there may still be a higher peak.
            others = [factor * high for factor in (0.3, 1.0, 2.0, 4.0)]
            low = max([0.0, *others], key=lambda mu: self.observed.at(mu).value - 1e-7 * (mu > 0))
            while low > 1e-3 * high and not self.observed.at(low).slope > 0.0:
                low *= 0.7
            if not low > 1e-3 * high:
                return 0.0
        high = low + high
        while self.observed.at(high).slope > 0.0 and high < 1e13:
            low, high = high, 2.0 * high
        return float(brentq(lambda mu: self.observed.at(mu).slope, low, high, rtol=1e-7))

    def width(self, mu: float) -> float:
        """From the Fisher information, at strengths that triple from one to the next."""
        position = math.log1p(mu) / math.log(3.0)
        rung = int(position)
        for own in {rung, rung + 1} - self._widths.keys():
            information = self.model.inverse(self.observed.at(3.0**own - 1.0).point, 1e-3)[1]
            self._widths[own] = math.sqrt(1.0 / max(information, 1e-24) + 0.25)
        first, second = self._widths[rung], self._widths[rung + 1]
        return float(first * (second / first) ** (position - rung))

    @functools.cached_property
    def with_nominal_signal(self) -> Profile | None:
        """The observed fits with the signal at its nominal yields, unless it is anyway."""
        terms = (term for region in self._regions for term in region.terms if term.is_signal)
        if not any(term.modifiers or term.errors is not None for term in terms):
            return None
        model = Likelihood(self._regions, self._unit, nominal_signal=True)
        return Profile(model, self.observed.data, "the data with a nominal signal")

    def fitted_parameters(self) -> dict[str, tuple[float, float]]:
        point = self.observed.at(self.best).point
        pairs = zip(
            point.tolist(), self.model.errors(self.observed.data, point).tolist(), strict=True
        )
        return dict(list(zip(self.model.names, pairs, strict=True))[1:])

    def outcomes(self, plan: Plan, workers: int) -> Sampler:
        return _ProfiledSampler(self, plan)


class _Fits(NamedTuple):
    """What the fitter needs to follow other data along some strengths."""

    model: Likelihood
    path: Floats
    inverses: Inverses
    which: Any
    depths: Floats

    @classmethod
    def along(cls, profile: Profile, strengths: Floats, depths: Any = np.inf) -> _Fits:
        path = np.array([profile.at(mu).point for mu in strengths])
        keys = [profile.inverse_key(mu) for mu in strengths]
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        each = [profile.inverse(strengths[k], path[k]) for k in firsts]
        arrays = [np.concatenate(own) for own in list(zip(*each, strict=True))[1:]]
        return cls(
            profile.model,
            path,
            Inverses(each[0].places, *arrays),
            which,
            depths + np.zeros(len(path)),
        )

    def curves(self, data: Floats) -> tuple[Samples, Any, Any]:
        """Also how many fits of each outcome were retried, and whether any failed."""
        values, slopes, retried, failed = self.model.curves(data, *self[1:]).T
        broken = ~(np.isfinite(values) & np.isfinite(slopes)).all(axis=0)
        samples = Samples(np.where(broken, 0.0, values), np.where(broken, 0.0, slopes))
        return samples, retried.sum(axis=0), failed.any(axis=0) | broken


class _ProfiledSampler:
    between, tolerance = True, 1e-6

    def __init__(self, treatment: Profiled, plan: Plan) -> None:
        kernel.compile()  # so that compiling does not count in the estimate of the time
        self._profile, model = treatment.observed, treatment.model
        self._width, self._for_means = treatment.width, plan.options.method == "alternative"
        kinds = np.r_[np.full(model.bins, POISSON), model.constraints.kinds]
        self._poisson, self._gaussian = (
            np.flatnonzero(kinds == own) for own in (POISSON, GAUSSIAN)
        )
        self._below, self._above = (w[self._gaussian - model.bins] for w in model.constraints[1:3])
        self.block_size = ROW * int(np.clip(4000 // model.cost, 1, 16))
        strengths = plan.strengths(max(0.9, len(plan.strengths(1.0)) / 50))
        tilts = self._tilts(treatment.blinded)
        self._centres = np.array([*map(self._expected, strengths), *(own for own, _ in tilts)])
        self._shares = plan.shares(strengths, [wish for _, wish in tilts])

        rng = np.random.default_rng(0)
        typical = self._centres[
            np.unique(np.r_[: len(strengths) : 2, len(strengths) - 1 : len(self._centres)])
        ]
        probes = np.vstack([self._toys(rng, typical.repeat(2, axis=0)), self._profile.data])
        profiles = [self._profile]
        if self._for_means and treatment.with_nominal_signal is not None:
            profiles.append(treatment.with_nominal_signal)

        def curves(nodes: Floats) -> Samples:
            each = (_Fits.along(profile, nodes).curves(probes)[0] for profile in profiles)
            return Samples(*map(np.hstack, zip(*each, strict=True)))

        # The curves bend where the signal starts to count beside the background.
        counts = self._expected(0.0)[: model.bins]
        signal = model.asimov(np.r_[1.0, self._profile.at(0.0).point[1:]])[: model.bins] - counts
        bends = counts[signal > 1e-3 * signal.max()] / signal[signal > 1e-3 * signal.max()]
        shift = float(np.clip(0.5 * bends.min(initial=np.inf), TRACE, 1e3 * plan.top))
        halvings = 3 + (shift < 0.1 * plan.width(0.0)) * 4
        self.grid = refine(
            plan.first_grid(shift),
            curves,
            4e-3,
            for_means=self._for_means,
            halvings=halvings,
            quorum=0.25,
        )
        # Beyond the plan a curve matters only for its peak, and for the mean under it.
        beyond = np.r_[False, self.grid.nodes[:-1] >= plan.top]
        depths = np.where(beyond, 8.0 * self._for_means, plan.z**2 + 14.0), 8.0
        self._fits = [
            _Fits.along(own, self.grid.nodes, d) for own, d in zip(profiles, depths, strict=False)
        ]
        self.probability_grid = refine(
            Grid(strengths, shift),
            lambda nodes: self._probability(probes[:-1], self._along(nodes)),
            2e-3,
            for_means=False,
            halvings=halvings + 1,
        )
        self._path = self._along(self.probability_grid.nodes)

    def _expected(self, mu: float) -> Floats:
        """The mean of the data at a strength."""
        expected = self._profile.model.asimov(self._profile.at(mu).point)
        expected[self._poisson] += TRACE
        return expected

    def _along(self, strengths: Floats) -> list[tuple[Floats, Floats]]:
        """The mean of the data, and its derivative by the strength."""
        path = []
        for mu in strengths:
            step = 3e-3 * self._width(mu)
            here, ahead = self._expected(mu), self._expected(mu + step)
            before = self._expected(mu - step) if mu > step else 2.0 * here - ahead
            path.append((here, (ahead - before) / (2.0 * step)))
        return path

    def _tilts(self, blinded: bool) -> list[tuple[Floats, float]]:
        """Means that go on from a signal through none into a deficit, with their shares."""
        null, signal = self._expected(0.0), self._expected(self._width(0.0))

        def tilted(sigmas: float) -> Floats:
            means, counts = null + sigmas * (null - signal), self._poisson
            factors = np.exp(np.clip(sigmas * np.log(null[counts] / signal[counts]), -30.0, 2.0))
            means[counts] = null[counts] * factors
            return means

        def score(data: Floats) -> float:
            return float(
                (self._log_density(data[None], signal) - self._log_density(data[None], null))[0]
            )

        tilts, seen, sigmas = [(tilted(1.3), 0.12)], score(self._profile.data) + 0.3, 1.0
        while not blinded and sigmas < 100.0 and score(tilted(sigmas)) > seen:
            sigmas *= 1.05
        return tilts + ([(tilted(sigmas), 0.3)] if sigmas > 2.0 else [])

    def _toys(self, rng: np.random.Generator, means: Floats) -> Floats:
        data, gaussian = means.copy(), self._gaussian
        data[:, self._poisson] = rng.poisson(means[:, self._poisson].clip(0.0, 1e15))
        size = np.abs(rng.standard_normal((len(means), len(gaussian))))
        # A datum above its parameter leaves that on the side of the lower width.
        high = rng.random(size.shape) * (self._below + self._above) < self._below
        data[:, gaussian] += size * np.where(high, self._below, -self._above)
        return data

    def _log_density(self, data: Floats, means: Floats, drift: Floats | None = None) -> Floats:
        """Without the terms in the data alone; or its derivative, if the means `drift`."""
        counts, own = data[:, self._poisson], means[self._poisson]
        gaps = data[:, self._gaussian] - means[self._gaussian]
        pulls = gaps / np.square(np.where(gaps > 0.0, self._below, self._above))
        if drift is None:
            value = np.einsum("nb,b", counts, np.log(own)) - own.sum()
            return np.asarray(value - 0.5 * np.einsum("nk,nk->n", gaps, pulls))
        slope = np.einsum("nb,b", counts, drift[self._poisson] / own) - drift[self._poisson].sum()
        return np.asarray(slope + np.einsum("nk,k", pulls, drift[self._gaussian]))

    def _probability(self, data: Floats, path: Sequence[tuple[Floats, Floats]]) -> Samples:
        values = np.array([self._log_density(data, means) for means, _ in path])
        return Samples(values, np.array([self._log_density(data, *own) for own in path]))

    def observed(self) -> Block:
        flat = np.zeros((len(self._path), 1))
        return self._block(self._profile.data[None], Samples(flat, flat), np.array([np.inf]))

    def draw(self, rng: np.random.Generator) -> Block:
        means = self._centres.repeat(self._shares.astype(np.intp), axis=0)
        data = self._toys(rng, np.tile(means, (self.block_size // ROW, 1)))
        densities = np.array([self._log_density(data, centre) for centre in self._centres])
        top = densities.max(axis=0)
        mixed = np.einsum("cn,c", np.exp(densities - top), self._shares) / ROW
        values, slopes = self._probability(data, self._path)
        return self._block(
            data, tamed(self.probability_grid, Samples(values - top, slopes)), np.log(mixed)
        )

    def _block(self, data: Floats, probability: Samples, density: Floats) -> Block:
        curves, retried, failed = zip(*(fits.curves(data) for fits in self._fits), strict=True)
        summary = summarise(self.grid, curves[0], curves[-1] if self._for_means else None)
        return Block(curves[0], summary, probability, density, sum(retried), np.any(failed, axis=0))
