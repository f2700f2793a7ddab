"""A pool of outcomes, and the p-value of any of them at any strength."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..inputs import Floats
from .curves import Curves, Grid, Samples, Summary
from .focus import Focus
from .plan import ROW

_CACHE_BYTES = 150e6
_MOST_KEPT = 32  # slices; fresh memory for more would cost as much as computing them again
_GROUPS = 64
TINY = 1e-200  # smaller sums of weights are taken from their logarithms


class Block(NamedTuple):
    """Drawn outcomes. `probability` at each strength and the `density` that they were drawn with
    are logarithms, both without the terms that they share."""

    curves: Samples
    summary: Summary
    probability: Samples
    density: Floats
    retried: Any  # the number of fits of each outcome that had to be tried again
    failed: Any  # whether one of them failed all the same


class Sampler(Protocol):
    """`between` says whether the probabilities hold between the nodes of `probability_grid`."""

    grid: Grid
    probability_grid: Grid
    between: bool
    block_size: int
    tolerance: float

    def observed(self) -> Block:
        """One outcome, without weight. Blinded, any outcome will do."""

    def draw(self, rng: np.random.Generator) -> Block: ...


class Focusing(Sampler, Protocol):
    """What a sampler can do whose probabilities hold at its nodes only."""

    def focused(self, focus: Focus) -> Sampler: ...


@dataclasses.dataclass(frozen=True)
class Pool:
    """The first outcome is the observed one. The others are all there are, or rows of drawn ones.

    Ranks that differ by no more than `tolerance` are tied.
    """

    curves: Curves
    summary: Summary
    tolerance: float
    density: Floats
    probability: Curves | None = None  # None where the curves are the probabilities
    between: bool = True
    failed: Any = None
    zones: Sequence[Floats] = ()  # of the `Focus`

    @classmethod
    def of_blocks(cls, sampler: Sampler, blocks: Sequence[Block], focus: Focus) -> Pool:
        def joined(field: int) -> list[Any]:
            parts = zip(*(block[field] for block in blocks), strict=True)
            return [np.concatenate(own, axis=-1) for own in parts]

        density = np.concatenate([block.density for block in blocks])
        return cls(
            Curves(sampler.grid, Samples(*joined(0))),
            Summary(*joined(1)),
            sampler.tolerance,
            density + np.log(len(density) - 1),
            Curves(sampler.probability_grid, Samples(*joined(2))),
            sampler.between,
            np.concatenate([block.failed for block in blocks]),
            focus.zones,
        )

    @property
    def is_exact(self) -> bool:
        return self.probability is None

    def __len__(self) -> int:
        return len(self.density)


class Slice(NamedTuple):
    """The pool at one strength. The lower its statistic, the less an outcome fits."""

    statistic: Floats
    weights: Floats
    log_weights: Floats


class Belt:
    """One method's ordering of a pool. `scale` is roughly the error on the strength."""

    def __init__(self, pool: Pool, method: str, scale: float) -> None:
        self.pool, self.method, self._scale = pool, method, scale
        self._kept: dict[float, Slice] = {}
        self.null = self.at(0.0)

    def at(self, mu: float) -> Slice:
        found = self._kept.pop(mu, None) or self._slice(mu)
        if len(self._kept) >= min(_MOST_KEPT, _CACHE_BYTES / (24 * len(self.pool))):
            del self._kept[next(iter(self._kept))]
        self._kept[mu] = found
        return found

    def _slice(self, mu: float) -> Slice:
        pool, summary = self.pool, self.pool.summary
        values = pool.curves.at(mu)
        log_weights = (
            values if pool.probability is None else pool.probability.at(mu)
        ) - pool.density
        if self.method in ("unified", "alternative"):
            statistic = values - summary.reference
        elif mu == 0.0:
            statistic = self.excess
        else:  # it rises with the signed root of the likelihood ratio
            statistic = np.copysign(summary.peak - values, summary.best - mu)
        return Slice(statistic, np.exp(np.clip(log_weights, -700.0, 50.0)), log_weights)

    @functools.cached_property
    def excess(self) -> Floats:
        """Orders the outcomes against no signal. Those that fit 0 best go by their slope."""
        best, peak, slope, _ = self.pool.summary
        return np.where(best > 0.0, peak - self.pool.curves.at(0.0), slope * self._scale)

    def tails(self, there: Slice, outcome: int) -> list[Any]:
        """The outcomes that fit at most as well. A central interval has two such sets."""
        own, tolerance = there.statistic[outcome], self.pool.tolerance
        below = there.statistic <= own + tolerance
        return [below, there.statistic >= own - tolerance] if self.method == "central" else [below]

    def p_value(self, mu: float, outcome: int) -> float:
        there = self.at(mu)
        tails = self.tails(there, outcome)
        return self._p_value(there, tails, tails[0])

    def may_exceed(self, alpha: float, low: float, high: float, outcome: int) -> bool:
        """Whether the p-value can be above `alpha` between two close strengths.

        It takes no outcome to swap its rank twice in between.
        """
        ends = self.at(low), self.at(high)
        first, second = (self.tails(there, outcome) for there in ends)
        either = [a | b for a, b in zip(first, second, strict=True)]
        both = first[0] & second[0]
        return any(self._p_value(there, either, both) > alpha for there in ends)

    def _p_value(self, there: Slice, tails: Sequence[Any], at_zero: Any) -> float:
        p = min(float((there.weights * tail).sum()) for tail in tails)
        if self.method != "cls":
            return p * len(tails)
        if (below := float((self.null.weights * at_zero).sum())) > TINY:
            return p / below
        ratio = log_sum(there.log_weights[tails[0]]) - log_sum(self.null.log_weights[at_zero])
        return 0.0 if np.isnan(ratio) else float(np.exp(min(ratio, 0.0)))

    def all_p_values(self, mu: float) -> tuple[Floats, Any]:
        """Those of all outcomes, in the order of their statistic, and that order."""
        there = self.at(mu)
        order = _sorting(there.statistic)
        ranked, tolerance = there.statistic.take(order), self.pool.tolerance
        last = np.arange(len(order))
        tied = np.flatnonzero(ranked[1:] <= ranked[:-1] + tolerance)
        last[tied] = ranked.searchsorted(ranked[tied] + tolerance, side="right") - 1
        weights = there.weights[order]
        p = weights.cumsum()[last]
        if self.method == "cls":
            p /= self.null.weights[order].cumsum()[last]
        elif self.method == "central":
            above = weights[::-1].cumsum()[::-1][ranked.searchsorted(ranked - tolerance)]
            p = 2.0 * np.minimum(p, above)
        return p, order

    def heaviest(self, mu: float, outcome: int) -> float:
        """The most that one swap of ranks near `mu` can change the p-value by, as a part of it."""
        there = self.at(mu)
        gaps = np.abs(there.statistic - there.statistic[outcome])
        near = (gaps < 0.1) & (gaps > 1e-12)
        _, ties = np.unique(there.statistic[near].round(7), return_inverse=True)
        tail = (there.weights * self.tails(there, outcome)[0]).sum()
        return float(np.bincount(ties, there.weights[near], 1).max() / max(tail, 1e-300))

    def replicas(self, mu: float, outcome: int) -> Floats:
        """The p-value as other seeds might have given it, from the scatter among groups of rows."""
        there = self.at(mu)
        tails = self.tails(there, outcome)
        if self.method == "cls":
            scale = log_sum(self.null.log_weights[tails[0]])
            above, below = (
                self.resampled(np.exp(np.minimum(own.log_weights - scale, 50.0)) * tails[0])
                for own in (there, self.null)
            )
            return np.asarray(above / np.maximum(below, 1e-3))
        sums = [self.resampled(there.weights * tail) for tail in tails]
        return np.asarray(len(tails) * np.min(sums, axis=0))

    def resampled(self, terms: Floats) -> Floats:
        """Their sum, 256 times over. Each replica weights the groups alike at every strength."""
        rows = terms[1:].reshape(-1, ROW).sum(axis=1)
        groups = min(len(rows), _GROUPS)
        scatter = np.bincount(np.arange(len(rows)) % groups, rows - rows.mean())
        return np.asarray(rows.sum() + np.einsum("rg,g", _multipliers(groups), scatter))


@functools.cache
def _multipliers(groups: int) -> Floats:
    normal: Floats = np.random.default_rng(groups).standard_normal((128, groups))
    normal *= np.sqrt(groups / (groups - 1) / np.square(normal).mean(axis=0))
    return np.concatenate([normal, -normal])


def _sorting(values: Floats) -> Any:
    """A stable argsort. A radix sort by 16 bits comes first, and leaves little to do."""
    scale = 32_000.0 / max(values.max(), -values.min(), 1.0)
    rough = (values * scale).astype(np.int16).argsort(kind="stable")
    return rough.take(values.take(rough).argsort(kind="stable"))


def log_sum(logs: Floats) -> float:
    top = logs.max(initial=-np.inf)
    return float(top + np.log(np.exp(logs - top).sum())) if top > -np.inf else -np.inf
