"""Models whose yields depend on couplings, and a construction by hand for those without errors."""

import itertools

import numpy as np

from hepbelt import Channel, Parameter, StatisticalModel

KNOWN, CONSTANT = np.array([40, 15, 5, 1.5]), np.array([120.0, 60, 20, 6])
LINEAR, SQUARE = np.array([-6, -7, -5, -2.5]), np.array([1, 2, 3, 3.5])
C, D = (Parameter(name, 0.0, low=-4, high=4) for name in "cd")


def four_bins(counts, c=C, *, linear=1.0, error=0.1, second=False):
    process = CONSTANT + c * linear * LINEAR + c**2 * SQUARE
    if second:
        process += D * [9, 2, -1, -0.5] + D**2 * [3, 2, 1, 0.3] + c * D * [0.5, 1, 1, 0.6]
    model = StatisticalModel(Channel("SR", counts, {"ttZ": process, "other": KNOWN}))
    return model.with_normalization_error("norm", error, "ttZ") if error else model


def many_coefficients(seed, count=16, bins=40, errors=0, signal=False):
    """Each bin is a sum of squared amplitudes, as in an effective field theory."""
    rng, x = np.random.default_rng([seed, 39]), np.linspace(0, 1, bins)
    amplitudes = rng.normal(size=(3, count + 1, bins)) * 0.3 * (0.3 + x)
    amplitudes[:, 0] = np.sqrt(60 * np.exp(-3 * x))
    matrix = np.einsum("aib,ajb->ijb", amplitudes, amplitudes)
    c = [1.0, *(Parameter(f"c{k}", 0.0, low=-5, high=5) for k in range(count))]
    pairs = itertools.combinations_with_replacement(range(count + 1), 2)
    process = sum(c[i] * c[j] * (matrix[i, j] * (1 + (i != j))) for i, j in pairs)
    counts = rng.poisson(matrix[0, 0] + 5)
    channel = Channel(
        "SR", counts, {"eft": process, "other": 5.0}, signal=3 * x**4 if signal else None
    )
    model = StatisticalModel(channel)
    if errors:
        shifts = 0.01 * (rng.normal(size=(bins, errors)) + rng.normal(size=errors))
        model = model.with_covariance("syst", shifts @ shifts.T, "eft")
    return model


def p_value_by_hand(means, row, counts, rng, toys=4000):
    """The Unified one at a row of `means`, which has the counts on a fine grid of a parameter."""
    data = np.vstack([counts, rng.poisson(means[row], (toys, means.shape[1]))])
    logs = data @ np.log(means).T - means.sum(axis=1)
    ranks = logs[:, row] - logs.max(axis=1)
    return np.mean(ranks[1:] <= ranks[0] + 1e-9)
