"""A literal Neyman construction in NumPy and SciPy. It shares nothing with hepbelt."""

import numpy as np
from scipy import integrate, linalg, optimize, special, stats


def smeared_poisson(centre, width, size):
    """P(0 ... size - 1) for a mean that is Gaussian and cut at 0, by Gauss-Legendre panels."""
    counts = np.arange(size)
    if width == 0:
        return stats.poisson.pmf(counts, centre)
    low = max(centre - width**2 - 12 * width, 0)
    high = max(min(centre + 12 * width, size + 12 * size**0.5 + 40), low + width)
    cuts = np.linspace(low**0.5, high**0.5, int(high**0.5 - low**0.5) + 4) ** 2
    cuts = np.union1d(cuts, np.clip(centre + width * np.arange(-12, 13, 2), low, high))
    nodes, weights = np.polynomial.legendre.leggauss(14)
    half = np.diff(cuts)[:, None] / 2
    x = (cuts[:-1, None] + half * (nodes + 1)).ravel()
    density = np.exp(-0.5 * ((x - centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    poisson = np.exp(np.outer(counts, np.log(x)) - x - special.gammaln(counts + 1)[:, None])
    return poisson @ (density * (half * weights).ravel()) / special.ndtr(centre / width)


def shifted_background(b, s, size, shape):
    """Row k has the probabilities of the counts, if k of the events are signal."""
    if shape == "gamma" and s > 0:
        q = stats.nbinom.pmf(np.arange(size), (b / s) ** 2, b / (b + s * s))
    else:
        q = smeared_poisson(b, s, size)
    return linalg.toeplitz(np.r_[q[0], np.zeros(size - 1)], q)


class BruteForce:
    """Ranks every count below `size` at each mean, and adds them up in that order."""

    def __init__(self, b, s, *, size, cl=0.9, method="unified", shape="gaussian", efficiency=0.0):
        self.cl, self.size, self.efficiency = cl, size, efficiency
        counts = np.arange(size)
        self.shifted = shifted_background(b, s, size, shape)
        self.q = self.shifted[0]
        if method == "alternative":
            means = counts + 1 - np.cumsum(counts * self.q) / np.cumsum(self.q)
            self.denominators = np.array([self.probability(m, mu) for m, mu in enumerate(means)])
        else:
            self.denominators = np.array([self.largest_probability(m) for m in counts])

    def signal(self, mu, size):
        return smeared_poisson(mu, mu * self.efficiency, size)

    def probability(self, m, mu):
        return self.signal(mu, m + 1) @ self.q[m::-1]

    def largest_probability(self, m):
        if m == 0 or self.q[m - 1] <= self.q[m]:  # it falls from mu = 0 on
            return self.q[m]
        best = optimize.minimize_scalar(
            lambda mu: -np.log(self.probability(m, mu) + 1e-300),
            bounds=(0, m + 1),
            method="bounded",
            options={"xatol": 1e-8},
        )
        return np.exp(-best.fun)

    def probabilities(self, means):
        means = np.atleast_1d(means)
        if self.efficiency == 0:
            return stats.poisson.pmf(np.arange(self.size), means[:, None]) @ self.shifted
        return np.array([self.signal(mu, self.size) for mu in means]) @ self.shifted

    def acceptance(self, means):
        """The least and the greatest accepted count at each mean."""
        p = self.probabilities(means)
        ranks = p / self.denominators
        order = np.argsort(-ranks, axis=1)
        held = np.cumsum(np.take_along_axis(p, order, 1), axis=1)
        last = np.take_along_axis(order, np.argmax(held >= self.cl, axis=1)[:, None], 1)
        accepted = ranks >= np.take_along_axis(ranks, last, 1)
        assert np.all(held[:, -1] >= self.cl), "size is too small"
        assert not accepted[:, -1].any(), "size is too small"
        return np.argmax(accepted, axis=1), self.size - 1 - np.argmax(accepted[:, ::-1], axis=1)

    def holds(self, n, means):
        least, greatest = self.acceptance(means)
        return (least <= n) & (n <= greatest)

    def with_swaps(self, n, grid):
        """The grid, and a point to either side of every mean where a count swaps rank with n."""

        def gaps(means):
            ranks = self.probabilities(means) / self.denominators
            return ranks - ranks[:, [n]]

        signs = gaps(grid) > 0
        swaps = [
            optimize.brentq(lambda mu, m=m: gaps(mu)[0, m], grid[i], grid[i + 1], xtol=1e-10)
            for i, m in zip(*np.nonzero(signs[1:] != signs[:-1]), strict=True)
            if gaps(grid[i])[0, m] * gaps(grid[i + 1])[0, m] < 0
        ]
        return np.clip(np.r_[grid, np.subtract(swaps, 1e-8), np.add(swaps, 1e-8)], *grid[[0, -1]])

    def faults(self, n, lower, upper, tolerance=1e-6, points=200):
        """What is wrong with an interval: ends that are not accepted, or accepted means outside."""
        found = []
        inward = np.array([0, 1e-8, 1e-7, tolerance])
        if not self.holds(n, lower + inward).any():
            found.append("the lower limit is not accepted")
        if not self.holds(n, np.maximum(upper - inward, 0)).any():
            found.append("the upper limit is not accepted")
        steps = np.linspace(0, 1, points) ** 2
        outside = self.with_swaps(n, upper + tolerance + 3 * steps)
        if lower > tolerance:
            below = self.with_swaps(n, (lower - tolerance) * (1 - steps[::-1]))
            outside = np.r_[outside, below]
        return found + [f"{mu} is accepted" for mu in outside[self.holds(n, outside)][:3]]


def many_bins(n, b, s, signal, grid, method, cl, shape, size=150):
    """The upper limit and the five expected ones, to half a step of the even `grid`."""
    strengths = np.r_[grid, np.linspace(grid[-1], 5 * grid[-1], len(grid) // 2)[1:]]
    counts, tables = np.arange(size), []
    for mean, error, unit in zip(b, s, signal, strict=True):
        shifted = shifted_background(mean, error, size, shape)
        tables.append(
            np.log(stats.poisson.pmf(counts, strengths[:, None] * unit) @ shifted + 1e-300)
        )
    likely = [
        sum(np.ix_(*(t[k] for t in tables))) > -22 for k in range(0, len(grid), len(grid) // 10)
    ]
    outcomes = np.array(np.nonzero(np.any(likely, axis=0)))
    curves = sum(table[:, row] for table, row in zip(tables, outcomes, strict=True))
    best, reference, null = curves.argmax(axis=0), curves.max(axis=0), np.exp(curves[0])
    if method == "alternative":
        posterior = np.exp(curves)
        means = integrate.trapezoid(posterior.T * strengths, strengths)
        means /= integrate.trapezoid(posterior.T, strengths)
        reference = np.array(
            [np.interp(m, strengths, c) for m, c in zip(means, curves.T, strict=True)]
        )
    uppers = np.full(len(null), -1.0)
    for k in range(1, len(grid)):
        ranks = curves[k] - reference
        ranks = ranks if method in ("unified", "alternative") else np.copysign(ranks, best - k)
        order = ranks.argsort()
        ranks, weights = ranks[order], np.exp(curves[k, order])
        last = ranks.searchsorted(ranks + 1e-11, "right") - 1
        p = weights.cumsum()[last]
        if method == "cls":
            p /= null[order].cumsum()[last]
        if method == "central":
            p = 2 * np.minimum(p, weights[::-1].cumsum()[::-1][ranks.searchsorted(ranks - 1e-11)])
        uppers[order[p > 1 - cl]] = grid[k] + grid[1] / 2
    order = uppers.argsort()
    bands = uppers[order[null[order].cumsum().searchsorted(stats.norm.cdf(np.arange(-2, 3)))]]
    return uppers[np.all(n == outcomes.T, axis=1)].item(), np.where(bands < 0, np.nan, bands)
