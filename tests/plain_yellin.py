"""Yellin's statistics from plain toys, by their definition."""

import numpy as np


def spans(shares, rows):
    """The largest interval with no more than n events, for n up to `rows`."""
    ends = np.r_[0, np.sort(shares), np.ones(rows + 1)]
    firsts = np.arange(len(shares) + 1)
    return (ends[firsts + np.arange(1, rows + 2)[:, None]] - ends[firsts]).max(axis=1)


def confidence(shares, mean, method, toys, seed=0):
    """Return how often a signal alone gives a smaller statistic than these events."""
    rng, rows = np.random.default_rng([41, seed]), 0 if method == "maximum_gap" else int(mean)

    def draw():
        return np.array([spans(rng.random(n), rows) for n in rng.poisson(mean, toys)])

    reference, others = np.sort(draw(), axis=0), np.vstack([spans(shares, rows), draw()])
    smaller = [reference[:, n].searchsorted(others[:, n]) for n in range(rows + 1)]
    statistics = np.max(smaller, axis=0)
    return np.mean(statistics[1:] < statistics[0])


def fresh_shares(seed, most=60):
    """A background that piles up at one end, over some that looks like the signal."""
    rng = np.random.default_rng([410, seed])
    count = int(2 * (most / 2) ** rng.random())
    return np.sort(rng.random(count) ** rng.choice([1, 2, 6], count))
