"""The least and the greatest strength that accept an outcome, and the expected limits."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ...kernels.tasks import BAND_SIGMAS
from ..inputs import Floats
from .plan import Plan
from .pool import Belt

_LEVELS = np.array([NormalDist().cdf(z) for z in BAND_SIGMAS])
_EMPTY = -1.0  # stands for the upper limit of an empty interval, among the others
# An outcome near a band gets its own exact end if it holds this much of the tail beyond the band.
_HEAVY = 0.02 * np.minimum(_LEVELS, 1.0 - _LEVELS)


class Survey(NamedTuple):
    """The belt at the scanned strengths.

    `observed` has the p-values of the first outcome, and `expected` those of each band (rows).
    `uppers` has every outcome's upper limit, interpolated, or inf if it lies beyond the scan.
    """

    strengths: Floats
    observed: Floats
    expected: Floats
    uppers: Floats


class Ends:
    def __init__(self, belt: Belt, plan: Plan) -> None:
        self.belt, self._plan, self._alpha = belt, plan, 1.0 - plan.options.cl
        pool = belt.pool
        coarse = pool.probability is not None and not pool.between
        self._scan = pool.probability.grid.nodes if coarse and pool.probability else plan.scan
        self._resolution = 1e-4 if not pool.is_exact else 1e-7 if len(pool) < 50_000 else 1e-5
        self.survey = self._survey()

    def _margin(self, p: Any) -> Any:
        """Above 0 where p is above alpha. In Gaussian widths, so that it is nearly straight."""
        from scipy.special import ndtri

        part = 0.999 if self.belt.method == "upper" else 0.5
        return ndtri(part * np.clip(p, 1e-30, 1.0)) - ndtri(part * self._alpha)

    def _survey(self) -> Survey:
        belt, scan, size = self.belt, self._scan, len(self.belt.pool)
        uppers, now, order = np.full(size, _EMPTY), np.zeros(size), np.arange(size)
        observed, expected = np.empty(len(scan)), np.empty((len(_LEVELS), len(scan)))
        for k, mu in enumerate(scan):
            p, order = belt.all_p_values(mu, order)
            held = belt.null.weights[order].cumsum()
            expected[:, k] = p[held.searchsorted(_LEVELS * held[-1])]
            before, now = now, np.empty(size)
            now[order] = p
            accepted = now > self._alpha
            left = np.flatnonzero((before > self._alpha) & ~accepted)
            first, second = self._margin(before[left]), self._margin(now[left])
            uppers[left] = scan[k - 1] + (mu - scan[k - 1]) * first / (first - second + 1e-300)
            uppers[accepted] = np.inf
            if k + 1 < len(scan) and self._plan.is_gap(mu, scan[k + 1]):
                now[:] = 0.0
            observed[k] = belt.p_value(mu, 0)
        return Survey(scan, observed, expected, uppers)

    def observed(self, side: int) -> float:
        """NaN if the interval is empty, and infinite if the end lies outside the plan."""
        p, scan = self.survey.observed, self._scan
        windows = self._plan.windows
        edge = len(scan) - 1 if side > 0 else int(scan.searchsorted(windows[-1][0]))
        if scan[edge] > 0.0 and p[edge] > 0.6 * self._alpha:
            return math.inf
        close = np.flatnonzero(p > 0.3 * self._alpha)
        return self._end(0, side, close[-1 if side > 0 else 0]) if len(close) else math.nan

    def _end(self, outcome: int, side: int, start: int, resolution: float = 0.0) -> float:
        """The first accepted strength, inwards through the scan from just outside `start`."""
        scan = self._scan
        outer = min(max(start + side, 0), len(scan) - 1)
        if self.belt.p_value(scan[outer], outcome) > self._alpha:
            return float(scan[outer])
        for inner in range(outer - side, -1 if side > 0 else len(scan), -side):
            pair = float(scan[inner]), float(scan[inner + side])
            if not self._plan.is_gap(*sorted(pair)):
                found = self._between(outcome, *pair, resolution or self._resolution)
                if found is not None:
                    return found
        return math.nan

    def _between(self, outcome: int, inner: float, outer: float, resolution: float) -> float | None:
        """The accepted strength nearest to the rejected `outer`, thin islands included."""
        belt, alpha = self.belt, self._alpha
        if not belt.bound(inner, outer, outcome) > alpha:
            return None
        small = resolution * max(inner, outer, 0.1 * self._plan.width(0.0))
        if abs(outer - inner) > small and belt.pool.between:
            middle = 0.5 * (inner + outer)
            found = self._between(outcome, middle, outer, resolution)
            return self._between(outcome, inner, middle, resolution) if found is None else found
        first, second = self._margin([belt.p_value(mu, outcome) for mu in (inner, outer)])
        return float(inner + (outer - inner) * first / (first - second)) if first > 0.0 else None

    def bands(self) -> tuple[Floats, int]:
        """The quantiles of the upper limit without a signal, and an outcome that has the median."""
        weights = self.belt.null.weights
        likely = np.flatnonzero(weights > 1e-12)
        # Outcomes that tie have the same upper limit, and are solved for as one.
        scale = 1e-6 * self._plan.width(0.0)
        keys, first, back = np.unique(
            np.round(self.survey.uppers[likely] / scale), return_index=True, return_inverse=True
        )
        outcomes, masses = likely[first], np.bincount(back, weights[likely], len(keys))
        uppers, solved = self.survey.uppers[outcomes], np.full(len(keys), np.inf)

        def quantiles() -> Any:
            order = np.argsort(uppers, kind="stable")
            held = masses[order].cumsum()
            return order[held.searchsorted(_LEVELS * held[-1])]

        def solve(index: int, heavy: float, resolution: float) -> None:
            if solved[index] > resolution and masses[index] > heavy and uppers[index] < np.inf:
                uppers[index] = self._upper(outcomes[index], uppers[index], resolution)
                solved[index] = resolution

        if self.belt.pool.between:
            for centre, heavy in zip(
                uppers[quantiles()].clip(0.0, self._plan.top), _HEAVY, strict=True
            ):
                near = np.flatnonzero(np.abs(uppers - centre) < 0.12 * self._plan.width(centre))
                for index in near[np.argsort(-masses[near], kind="stable")[:3]]:
                    solve(index, heavy, 4e-3)
            for index, heavy in zip(quantiles(), _HEAVY, strict=True):
                solve(index, heavy, self._resolution if len(self.belt.pool) < 2000 else 4e-3)
        chosen = quantiles()
        return np.where(uppers[chosen] < 0.0, np.nan, uppers[chosen]), int(outcomes[chosen[2]])

    def _upper(self, outcome: int, guess: float, resolution: float) -> float:
        scan = self._scan
        start = max(int(scan.searchsorted(guess)) - 1, 0)
        while (
            start + 2 < len(scan)
            and self.belt.p_value(scan[start + 1], outcome) > 0.6 * self._alpha
        ):
            start += 1
        end = self._end(outcome, 1, start, resolution)
        return _EMPTY if math.isnan(end) else end

    def error(self, outcome: int, side: int, end: float, boost: float = 1.0) -> float:
        """The standard error of an end: how it scatters among replicas of the pool.

        `boost` makes the replicas that much noisier.
        """
        belt, alpha, scan = self.belt, self._alpha, self._scan
        if belt.pool.is_exact or not math.isfinite(end):
            return 0.0
        step = 0.25 * boost * belt.replicas(end, outcome).std() / alpha * self._plan.width(end)
        step = max(step if math.isfinite(step) else 0.0, 3.0 * self._resolution * end)
        low, high = next(w for w in self._plan.windows if end <= w[1])
        for _ in range(4):
            points = scan[(low <= scan) & (scan <= high)]
            if belt.pool.between:
                beside = end * (1.0 + self._resolution * np.array([-1.0, 1.0]))
                points = np.unique(np.r_[end + step * np.arange(-14, 15), beside].clip(low, high))
            points = points[::side]
            p = np.array([belt.replicas(mu, outcome) for mu in points])
            p += (boost - 1.0) * (p - p.mean(axis=1, keepdims=True))
            margins = self._margin(p)
            accepted = margins > 0.0
            escaped = (accepted[-1] & (points[-1] > 0)) | (~accepted.any(axis=0) & (points[0] > 0))
            if escaped.mean() < 0.01 or not belt.pool.between:
                break
            step *= 3.0
        if len(points) < 2:
            return 0.0
        last = len(points) - 1 - accepted[::-1].argmax(axis=0)
        k, columns = np.minimum(last, len(points) - 2), np.arange(p.shape[1])
        with np.errstate(all="ignore"):
            part = margins[k, columns] / (margins[k, columns] - margins[k + 1, columns])
        ends = np.where(last > k, points[-1], points[k] + part * (points[k + 1] - points[k]))
        return float(np.where(accepted.any(axis=0), ends, points[0]).std())
