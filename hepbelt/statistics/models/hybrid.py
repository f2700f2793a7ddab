"""The true values of the constrained parameters, as hybrid toys draw them."""

from __future__ import annotations

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..inputs import Floats
from .likelihood import Likelihood


def true_values(model: Likelihood, data: Floats, quantiles: Floats) -> Floats:
    """Return each constrained parameter (rows) at these quantiles, and NaN for the others.

    The densities are cut at the bounds. A count N gives a gamma of shape N + 1.
    """
    from scipy.special import gammainc, gammaincinv, ndtr, ndtri

    values = np.full(quantiles.shape, np.nan)
    widths = model.constraints.below, model.constraints.above
    table = np.array([data[model.bins :], *widths, model.low, model.high])[..., None]

    measured, below, above, low, high = table[:, model.is_gaussian]
    lower_share = below / (below + above)

    def gaussian_quantile(x: Floats) -> Floats:
        upper_tail = 2.0 * (1.0 - lower_share) * ndtr((measured - x) / above)
        lower_tail = 2.0 * lower_share * ndtr((x - measured) / below)
        return np.asarray(np.where(x < measured, lower_tail, 1.0 - upper_tail))

    first, last = gaussian_quantile(low), gaussian_quantile(high)
    u = first + (last - first) * quantiles[model.is_gaussian]
    pulls = below * ndtri(0.5 * u / lower_share), -above * ndtri(0.5 * (1 - u) / (1 - lower_share))
    values[model.is_gaussian] = measured + np.where(u < lower_share, *pulls)

    counts, factors, _, low, high = table[:, model.is_counted]
    first, last = (gammainc(counts + 1.0, factors * bound.clip(0.0)) for bound in (low, high))
    u = first + (last - first) * quantiles[model.is_counted]
    values[model.is_counted] = gammaincinv(counts + 1.0, u) / factors

    is_flat = np.array([parameter.constraint == "flat" for parameter in model.parameters])
    low, high = table[3:, is_flat]
    values[is_flat] = low + (high - low) * quantiles[is_flat]
    values[model.is_given] = np.nan
    return values


def with_observed_measurements(counts: Floats, data: Floats) -> Floats:
    """Return whole sets of data, for counts in columns."""
    toys = np.repeat(data[:, None], counts.shape[1], axis=1)
    toys[: len(counts)] = counts
    return toys


def log_poisson(counts: Floats, means: Floats) -> Floats:
    """Return the log-probability of each column, less what depends on the counts alone."""
    return np.asarray((counts * np.log(means + TRACE) - means).sum(axis=0))
