"""Gauss's rules: for an interval, and for a pool of weighted points."""

from __future__ import annotations

import numpy as np

from ..inputs import Floats, Indices

_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(4)  # exact for polynomials of degree 7


def gauss_points(lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    """Return the points of each interval (rows), and their weights."""
    halves = 0.5 * (highs - lows)[:, None]
    return lows[:, None] + halves * (1.0 + _PLACES), halves * _WEIGHTS


def two_points(
    values: Floats, firsts: Indices, weights: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """Return two points (rows) for each pool of sorted values, and their weights.

    They give the exact sum of any cubic over the pool. One or two values stand for themselves.
    """
    if not len(values):
        return np.empty((2, 0)), np.empty((2, 0))
    sizes, weights = np.diff(firsts, append=len(values)), np.broadcast_to(weights, values.shape)
    totals = np.add.reduceat(weights, firsts)

    def average(numbers: Floats) -> Floats:
        return np.asarray(np.add.reduceat(weights * numbers, firsts) / totals)

    lowest, highest = values[firsts], values[firsts + sizes - 1]
    spans = np.where(highest > lowest, highest - lowest, 1.0)
    x = (values - lowest.repeat(sizes)) / spans.repeat(sizes)
    mean = average(x)
    x -= mean.repeat(sizes)
    variance = average(x * x)
    skew = 0.5 * average(x * x * x) / np.where(variance > 0, variance, 1.0)
    reach = np.sqrt(skew * skew + variance)
    points = lowest + spans * (mean + skew + np.array([-reach, reach]))
    lower_share = np.where(reach > 0.0, 0.5 + 0.5 * skew / np.where(reach > 0, reach, 1.0), 1.0)
    return points.clip(lowest, highest), totals * np.array([lower_share, 1.0 - lower_share])
