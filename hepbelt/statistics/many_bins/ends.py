"""The least and the greatest strength that accept an outcome, and the expected limits."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...progress import tracked
from ..inputs import Floats
from .bands import EMPTY, LEVELS, Bands
from .focus import bend
from .plan import Plan
from .pool import Belt, Pool
from .sawtooth import first_above


class Survey(NamedTuple):
    """The belt at the scanned strengths.

    `observed` has the p-values of the first outcome, and `expected` those of each band (rows).
    `uppers` has every outcome's upper limit, interpolated, or inf if it lies beyond the scan.
    """

    strengths: Floats
    observed: Floats
    expected: Floats
    uppers: Floats


def _scan_of(pool: Pool, plan: Plan) -> Floats:
    if pool.probability is not None and not pool.between:
        return pool.probability.grid.nodes
    # Curves that need far more nodes than the scan has have cliffs, and so have their p-values.
    nodes = pool.curves.grid.nodes
    nodes = nodes[(nodes > plan.scan[1]) & (nodes < plan.windows[0][1])]
    has_cliffs = (nodes > 0.5 * plan.width(0.0)).sum() > 1.5 * len(plan.scan)
    return np.union1d(plan.scan, nodes) if has_cliffs else plan.scan


class Ends:
    def __init__(self, belt: Belt, plan: Plan) -> None:
        self.belt, self._plan, self._alpha = belt, plan, 1.0 - plan.options.cl
        pool = belt.pool
        self._scan = _scan_of(pool, plan)
        self._resolution = 1e-4 if not pool.is_exact else 1e-7 if len(pool) < 50_000 else 1e-5
        self.survey = self._survey()

    def _margin(self, p: Any) -> Any:
        """Above 0 where p is above alpha. In Gaussian widths, so that it is nearly straight."""
        from scipy.special import ndtri

        part = 0.999 if self.belt.method == "upper" else 0.5
        return ndtri(part * np.clip(p, 1e-30, 1.0)) - ndtri(part * self._alpha)

    def _part(self, accepted: Any, rejected: Any) -> Any:
        """How far between two strengths the p-value is alpha, from its values at them."""
        first, second = self._margin(accepted), self._margin(rejected)
        part = first / (first - second + 1e-300)
        if self.belt.pool.between:
            return part
        return np.where(rejected < 1e-3 * self._alpha, 0.5, part)  # a cliff can be anywhere

    def _survey(self) -> Survey:
        belt, scan, size = self.belt, self._scan, len(self.belt.pool)
        # An outcome that no scanned strength accepts has an empty interval, or one further up.
        uppers = np.where(belt.pool.summary.best > self._plan.windows[0][1], np.inf, EMPTY)
        now = np.zeros(size)
        observed, expected = np.empty(len(scan)), np.empty((len(LEVELS), len(scan)))
        for k, mu in enumerate(tracked("ranking outcomes", scan, "strength")):
            p, order = belt.all_p_values(mu)
            held = belt.null.weights[order].cumsum()
            expected[:, k] = p[held.searchsorted(LEVELS * held[-1])]
            before, now = now, np.empty(size)
            now[order] = p
            accepted = now > self._alpha
            left = np.flatnonzero((before > self._alpha) & ~accepted)
            uppers[left] = scan[k - 1] + (mu - scan[k - 1]) * self._part(before[left], now[left])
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
        # Far from a focus there are few outcomes, and a p-value can be high by chance.
        for zone in self.belt.pool.zones:
            inner, outer = scan.searchsorted(zone[[0, -1]])[::side]
            if p[inner] > self._alpha > p[outer]:
                return self._end(0, side, outer - side)
        close = np.flatnonzero(p > 0.3 * self._alpha)
        return self._end(0, side, close[-1 if side > 0 else 0]) if len(close) else math.nan

    def _end(self, outcome: int, side: int, start: int, resolution: float = 0.0) -> float:
        """The first accepted strength, inwards through the scan from just outside `start`."""
        scan = self._scan
        outer = min(max(start + side, 0), len(scan) - 1)
        if self.belt.p_value(scan[outer], outcome) > self._alpha:
            return float(scan[outer])
        least, width = 0.1 * self._plan.width(0.0), self._plan.width(float(scan[start]))
        for inner in range(outer - side, -1 if side > 0 else len(scan), -side):
            pair = float(scan[inner]), float(scan[inner + side])
            if not self._plan.is_gap(*sorted(pair)):
                # Interpolation is off by about the square of its step, in units of `scale`.
                scale = min(max(*pair, least), width)
                step = scale * math.sqrt(resolution or self._resolution)
                if (found := self._between(outcome, *pair, step)) is not None:
                    return found
        return math.nan

    def _between(self, outcome: int, inner: float, outer: float, step: float) -> float | None:
        """The accepted strength nearest to the rejected `outer`, thin islands included."""
        belt, alpha = self.belt, self._alpha
        if not belt.may_exceed(alpha, inner, outer, outcome):
            return None
        if not belt.pool.between:
            first, second = (belt.p_value(mu, outcome) for mu in (inner, outer))
            return (
                float(inner + (outer - inner) * self._part(first, second))
                if first > alpha
                else None
            )
        if abs(outer - inner) <= step:
            return first_above(belt, alpha, outer, inner, outcome)
        middle = 0.5 * (inner + outer)
        found = self._between(outcome, middle, outer, step)
        return self._between(outcome, inner, middle, step) if found is None else found

    def bands(self) -> tuple[Floats, int]:
        """The quantiles of the upper limit without a signal, and an outcome that has the median."""
        pool = self.belt.pool
        bands = Bands(self.survey.uppers, self.belt.null.weights, self._upper, self._plan.width)
        if pool.between:
            bands.settle(self._resolution if len(pool) < 2000 else None)
        return bands.values()

    def _upper(self, outcome: int, guess: float, resolution: float) -> float:
        scan = self._scan
        start = max(int(scan.searchsorted(guess)) - 1, 0)
        while (
            start + 2 < len(scan)
            and self.belt.p_value(scan[start + 1], outcome) > 0.6 * self._alpha
        ):
            start += 1
        end = self._end(outcome, 1, start, resolution)
        return EMPTY if math.isnan(end) else end

    def error(self, outcome: int, side: int, end: float, boost: float = 1.0) -> float:
        """The standard error of an end: how it scatters among replicas of the pool.

        `boost` makes the replicas that much noisier.
        """
        belt, alpha, scan = self.belt, self._alpha, self._scan
        if belt.pool.is_exact or not math.isfinite(end):
            return 0.0
        for zone in belt.pool.zones:
            if zone[0] <= end <= zone[-1]:
                return boost * self._error_within(zone, outcome, end)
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
            accepted = p > alpha
            escaped = (accepted[-1] & (points[-1] > 0)) | (~accepted.any(axis=0) & (points[0] > 0))
            if escaped.mean() < 0.01 or not belt.pool.between:
                break
            step *= 3.0
        if len(points) < 2:
            return 0.0
        last = len(points) - 1 - accepted[::-1].argmax(axis=0)
        k, columns = np.minimum(last, len(points) - 2), np.arange(p.shape[1])
        with np.errstate(all="ignore"):
            part = self._part(p[k, columns], p[k + 1, columns])
        ends = np.where(last > k, points[-1], points[k] + part * (points[k + 1] - points[k]))
        return float(np.where(accepted.any(axis=0), ends, points[0]).std())

    def _error_within(self, zone: Floats, outcome: int, end: float) -> float:
        """The noise at the end over the slope across the zone, with the error of interpolating."""
        margins = self._margin(np.array([self.belt.replicas(mu, outcome) for mu in zone]))
        noise = np.std([np.interp(end, zone, own) for own in margins.T])
        weights = 1.0 / (margins.var(axis=1) + noise * noise + 1e-12)
        offsets = zone - np.average(zone, weights=weights)
        slope = np.average(offsets * margins.mean(axis=1), weights=weights)
        slope /= np.average(offsets * offsets, weights=weights)
        scatter = float(noise / max(abs(slope), noise / np.ptp(zone), 1e-300))
        curve = np.array([self._scan, self.survey.observed])
        return math.hypot(scatter, bend(end, curve) if outcome == 0 else 0.0)
