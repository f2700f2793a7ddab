"""Sums over the frequent outcomes of a search with few events, in place of drawing them.

Such a p-value falls in steps, and can stay close to alpha over a long way. Plain toys would need
millions to tell on which side it is. See docs/algorithms.md, "Averaged toys".
"""

from __future__ import annotations

import numpy as np

from ..construction.p_value import GROUPS
from ..inputs import Floats, Marks
from .bins import Normals
from .copula import Copula

_PILOT_TOYS = 30_000  # An outcome is frequent if it is among so many plain toys.
# With more distinct ones, summing would be slow, and the steps of the p-value are small anyway.
_MOST_OUTCOMES = 1500


def _keys(counts: Floats) -> Floats:
    """Return a number for each row, which differs between rows that differ."""
    factors = np.random.default_rng(0).uniform(1.0, 2.0, counts.shape[1])
    return np.asarray((counts * factors).sum(axis=1))


def frequent_outcomes(copula: Copula, mu: float) -> Floats | None:
    """Return them as rows, or None if there are too many."""
    counts = copula.counts(np.random.default_rng(0), mu, _PILOT_TOYS)
    firsts = np.unique(_keys(counts), return_index=True)[1]
    return counts[firsts] if len(firsts) <= _MOST_OUTCOMES else None


def is_among(counts: Floats, outcomes: Floats) -> Marks:
    return np.isin(_keys(counts), _keys(outcomes))


def _even_normals(copula: Copula, rng: np.random.Generator, draws: int) -> Normals:
    """Return normals that are spread more evenly than random ones, by a Latin hypercube.

    Each comes with its mirror image, which cancels all that is linear in them.
    """
    from scipy.special import ndtri

    bins, sources, half = len(copula.bins), copula.bins.loadings.shape[2], draws // 2
    strata = rng.permuted(np.tile(np.arange(half), (sources + 2 * bins, 1)), axis=1).T
    normals = ndtri(0.5 * (strata + 1.0 - rng.random(strata.shape)) / half)
    normals *= rng.choice([-1.0, 1.0], normals.shape)
    normals = np.vstack([normals, -normals])
    return Normals(normals[:, :sources], normals[:, sources:].reshape(len(normals), 2, bins))


def log_weights_of(
    outcomes: Floats, copula: Copula, mu: float, rng: np.random.Generator, draws: int
) -> Floats:
    """Return the probability of each outcome (rows), summed over each group's draws (columns)."""
    from scipy.special import gammaln

    sums = np.empty((len(outcomes), GROUPS))
    factorials = gammaln(outcomes + 1.0).sum(axis=1, keepdims=True)
    for group in range(GROUPS):
        means = copula.means(mu, copula.bins.pulls(_even_normals(copula, rng, draws // GROUPS)))
        logs = np.einsum("ob,bd->od", outcomes, np.log(means).T.copy()) - means.sum(axis=1)
        sums[:, group] = np.exp(logs - factorials).sum(axis=1)
    return np.asarray(np.log(np.maximum(sums, np.finfo(float).tiny)))
