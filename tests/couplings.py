"""Models whose yields depend on couplings, and a construction by hand for those without errors."""

import itertools

import numpy as np

from hepbelt import Channel, Parameter, StatisticalModel, combine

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


def fresh_coupling(seed):
    """Return the counts as a function of c, and data. Every third one oscillates."""
    rng = np.random.default_rng([seed, 40])
    bins, events = rng.integers(2, 7), 10 ** rng.uniform(0.5, 3)
    constant = events * rng.uniform(0.2, 1, bins)
    growth = rng.uniform(0.3, 1, bins) * rng.uniform(0.5, 4) / np.sqrt(events) ** 0.5
    overlap = rng.uniform(-1.9, 1.9) + 0.05 * rng.uniform(-1, 1, bins)

    def means(c):
        if seed % 3 == 2:
            return constant * (1 + 0.8 * growth / growth.max() * np.sin(c * (1 + 0.2 * growth)))
        return constant * (1 + c * growth * overlap + c**2 * growth**2)

    return means, rng.poisson(means(rng.choice([0, rng.uniform(-2, 2)])))


def misjudged(means, counts, cl=0.95, toys=4000):
    """Return the values of c, among 81, that hepbelt and plain toys clearly judge otherwise."""
    result = combine(Channel("SR", counts, {"process": means(C)}), parameter="c", cl=cl)
    grid, rng, wrong = np.linspace(-4, 4, 1601), np.random.default_rng(0), []
    table, error = means(grid[:, None]), np.sqrt(cl * (1 - cl) / toys)
    for row in range(0, len(grid), 20):
        excess = p_value_by_hand(table, row, counts, rng, toys) - (1 - cl)
        is_inside = any(low <= grid[row] <= high for low, high in result.intervals)
        is_near = np.abs(np.ravel(result.intervals) - grid[row]).min() < 3 * result.upper_error
        if abs(excess) > 5 * error and (excess > 0) != is_inside and not is_near:
            wrong.append(float(grid[row]))
    return wrong
