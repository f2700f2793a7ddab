"""The p-value of one hypothesis from given toys, with its standard error.

Limits, significances, goodness of fit and confidence regions all rest on `p_value`.
See docs/algorithms.md, "A p-value from toys".
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..inputs import Floats, Indices

# Toy i belongs to the group i % GROUPS, and the scatter among the groups gives the error. With so
# many, that error is itself good to 9 %. Toys are drawn in multiples of this number.
GROUPS = 64
# The logarithm that stands for a probability of 0, so that differences stay finite.
IMPOSSIBLE = -1e12


class PValue(NamedTuple):
    """One probability or an array of them.

    `scatter` has a further axis, with each group's part in the relative error. Probabilities from
    the same toys are correlated, and sums and ratios of them get the right error through it.
    """

    log: Any
    scatter: Floats

    @property
    def value(self) -> Any:
        return np.exp(np.minimum(self.log, 0.0))

    @property
    def relative_error(self) -> Any:
        return np.sqrt(np.square(self.scatter).sum(axis=-1) * GROUPS / (GROUPS - 1))

    @property
    def error(self) -> Any:
        return self.value * self.relative_error

    def plus(self, other: PValue) -> PValue:
        log = np.logaddexp(self.log, other.log)
        share = np.exp(self.log - log)[..., None]
        return PValue(log, share * self.scatter + (1.0 - share) * other.scatter)

    def over(self, other: PValue) -> PValue:
        """Return the ratio, which is 0 if no toy at all gives the numerator."""
        log = np.where(self.log > 0.5 * IMPOSSIBLE, self.log - other.log, IMPOSSIBLE)
        return PValue(log, self.scatter - other.scatter)

    def doubled(self) -> PValue:
        return PValue(self.log + math.log(2.0), self.scatter)

    def or_smaller(self, other: PValue) -> PValue:
        is_smaller = np.asarray(other.log < self.log)
        scatter = np.where(is_smaller[..., None], other.scatter, self.scatter)
        return PValue(np.minimum(self.log, other.log), scatter)

    def towards(self, other: PValue, part: Floats) -> PValue:
        """Return the probability that lies `part` of the way to the other in Gaussian quantiles."""
        from scipy.special import log_ndtr, ndtri_exp

        first, second = (ndtri_exp(np.minimum(p.log, _NEARLY_CERTAIN)) for p in (self, other))
        scatter = self.scatter + part[..., None] * (other.scatter - self.scatter)
        return PValue(log_ndtr(first + part * (second - first)), scatter)


_NEARLY_CERTAIN = math.log(0.999)  # a sum of weights can exceed 1, which has no quantile


def stratified(rng: np.random.Generator, shares: Floats, toys: int) -> Indices:
    """Return the component of a mixture for each toy. Each group gets close to the right shares."""
    rows = toys // GROUPS
    quantiles = (np.arange(toys) // GROUPS + rng.random(toys)) / rows
    return np.minimum(np.cumsum(shares).searchsorted(quantiles), len(shares) - 1)


def p_value(observed: float, statistics: Floats, log_weights: Floats | None = None) -> PValue:
    """Return the probability of a statistic that is at most the `observed` one.

    A toy's weight is its probability under the hypothesis, over that under the proposal which it
    was drawn from, and over the number of toys. By default they were drawn from the hypothesis.
    """
    if log_weights is None:
        log_weights = np.full(len(statistics), -math.log(len(statistics)))
    in_tail = statistics <= observed
    tail = _probability(np.flatnonzero(in_tail), log_weights)
    if tail.value < 0.5:
        return tail
    # The smaller side has the smaller error.
    rest = _probability(np.flatnonzero(~in_tail), log_weights)
    if rest.log >= tail.log:
        return tail
    log = np.log1p(-rest.value)
    return PValue(log, -np.exp(rest.log - log) * rest.scatter)


def _probability(toys: Indices, log_weights: Floats) -> PValue:
    chosen = log_weights[toys]
    largest = chosen.max(initial=IMPOSSIBLE)
    sums: Any = np.bincount(toys % GROUPS, np.exp(chosen - largest), GROUPS)
    return from_sums(sums, largest)


def from_sums(sums: Floats, log_scale: float = 0.0) -> PValue:
    """Return the probability that each group, along the last axis, adds its sum of weights to."""
    total = sums.sum(axis=-1)
    is_empty = total <= 0.0
    divisor = np.where(is_empty, 1.0, total)
    log = np.where(is_empty, IMPOSSIBLE, np.log(divisor) + log_scale)
    return PValue(log, (sums - total[..., None] / GROUPS) / divisor[..., None])


def p_values_between(first: Floats, second: Floats, log_weights: Floats, steps: int) -> PValue:
    """Return `p_value` at `steps + 1` evenly spaced hypotheses, for the same weights.

    `first` and `second` are the toys' statistics less the observed one, at the first and the last.
    A toy enters or leaves the tail where the straight line between the two crosses 0. So the
    p-value keeps the jumps that it has when many toys are alike.
    """
    toys = np.flatnonzero((first <= 0.0) | (second <= 0.0))
    first, second, chosen = first[toys], second[toys], log_weights[toys]
    largest = chosen.max(initial=IMPOSSIBLE)
    weights, groups = np.exp(chosen - largest), toys % GROUPS
    with np.errstate(all="ignore"):
        crossing = np.nan_to_num(first / (first - second)).clip(0.0, 1.0) * steps
    # The first step at which a toy is in the tail, if it is there at the end, or else the last.
    stays = second <= 0.0
    entry = np.where(first <= 0.0, 0.0, np.ceil(crossing))
    rows = np.where(stays, entry, steps + 1 + np.floor(crossing)).astype(np.intp)
    sums = np.bincount(rows * GROUPS + groups, weights, 2 * (steps + 1) * GROUPS)
    entering, leaving = sums.reshape(2, steps + 1, GROUPS)
    return from_sums(entering.cumsum(axis=0) + leaving[::-1].cumsum(axis=0)[::-1], largest)


def sums_by_group(weights: Floats) -> Floats:
    """Return them for several hypotheses at once. The last axis is that of the toys."""
    return np.asarray(weights.reshape(*weights.shape[:-1], -1, GROUPS).sum(axis=-2))
