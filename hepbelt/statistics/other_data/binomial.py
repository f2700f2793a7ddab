"""The confidence interval on an efficiency, from how many of some trials have passed.

The efficiency is handled as its logit, so that one near 1 is as precise as one near 0.
See docs/algorithms.md, "A Gaussian measurement and an efficiency".
"""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from ..inputs import Floats, Indices, Marks, Place, elementwise, refuse
from ..one_bin.intervals import Interval
from ..options import Options
from .roots import falling_root

_CERTAIN = 80.0  # a logit whose efficiency no number of trials can tell from 1
# Where the tails have few counts, the p-value at the swaps does not fall steadily. So many swaps
# beyond the first one that is rejected are looked at too,
_FURTHER_SWAPS = 3
_FEW_TRIALS = 30  # if so few trials are left there.


def binomial_interval(
    passed: Any, total: Any, *, cl: float = 0.9, method: str = "unified"
) -> Interval:
    """Return the interval on the efficiency, if `passed` of `total` trials have passed.

    The limits are exact to 1e-6, for up to 1e9 trials. Both numbers broadcast, and may be awkward
    arrays.

    Parameters
    ----------
    cl, method
        As in `interval`. ``"central"`` is Clopper and Pearson's interval. ``"cls"`` equals
        ``"upper"``, since nothing passes at an efficiency of 0.

    Returns
    -------
    Interval
        The `lower` and `upper` limit, in the shape of the arguments.

    Examples
    --------
    >>> lower, upper = binomial_interval(5, 20)
    >>> round(lower, 4), round(upper, 4)
    (0.0954, 0.447)
    """
    options = Options(cl, method)
    options.refuse_yellin()

    def solve(arrays: Sequence[Floats], place: Place) -> tuple[Floats, Floats]:
        refuse(arrays[0] > arrays[1], arrays[0], place, "passed", "it cannot exceed total")
        pairs, back = np.unique(arrays[0] + 1j * arrays[1], return_inverse=True)
        with np.errstate(all="ignore"):
            lower, upper = _limits(pairs.real, pairs.imag, options)
        return lower[back], upper[back]

    return Interval(*elementwise(solve, {"passed": passed, "total": total}))


def _limits(k: Floats, n: Floats, options: Options) -> tuple[Floats, Floats]:
    from scipy.special import betainccinv, betaincinv, expit

    if options.ranked:
        lower = expit(-_Belt(n - k, n, options).upper_logits())
        return lower, expit(_Belt(k, n, options).upper_logits())
    tail = (1.0 - options.cl) * (1.0 if options.one_sided else 0.5)
    lower = np.where((k == 0) | options.one_sided, 0.0, betaincinv(k, n - k + 1.0, tail))
    return lower, np.where(k == n, 1.0, betainccinv(k + 1.0, n - k, tail))


class _Belt:
    """For `k` of `n` trials. As the efficiency rises, the counts above k outrank k one by one."""

    def __init__(self, k: Floats, n: Floats, options: Options) -> None:
        self._k, self._n, self._alpha = k, n, 1.0 - options.cl
        self._prior = 1.0 if options.method == "alternative" else 0.0
        self._at_k = self._log_reference(k, n)

    def _log_reference(self, m: Floats, n: Floats) -> Floats:
        """Return the log-probability of m at its reference efficiency, less the binomial factor."""
        from scipy.special import xlog1py, xlogy

        fewer = np.minimum(m, n - m)
        efficiency = (fewer + self._prior) / (n + 2.0 * self._prior)
        return np.asarray(xlogy(fewer, efficiency) + xlog1py(n - fewer, -efficiency))

    def _swap(self, m: Floats, rows: Indices) -> Floats:
        """Return the logit from which the count m outranks k."""
        k, n = self._k[rows], self._n[rows]
        return np.where(m > n, _CERTAIN, (self._log_reference(m, n) - self._at_k[rows]) / (m - k))

    def _margin(self, logit: Floats, m: Floats, rows: Indices) -> Floats:
        """Return ln(p / alpha), if the counts from k + 1 to m - 1 outrank k."""
        from scipy.special import betainc, expit

        k, n = self._k[rows], self._n[rows]
        at_least_m = np.where(m > n, 0.0, betainc(m, n - m + 1.0, expit(logit)))
        return np.asarray(
            np.log((betainc(n - k, k + 1.0, expit(-logit)) + at_least_m) / self._alpha)
        )

    def _is_accepted(self, m: Floats, rows: Indices) -> Marks:
        """Return whether k is still accepted when m swaps with it."""
        return (m <= self._n[rows]) & (self._margin(self._swap(m, rows), m, rows) > 0.0)

    def _last_accepted_swap(self, rows: Indices) -> Floats:
        """Steps that double lead from a Gaussian guess to a bracket, which is then halved."""
        k, n, z = self._k[rows], self._n[rows], -NormalDist().inv_cdf(0.5 * self._alpha)
        accepted, rejected = k + 1.0, n + 1.0
        angle = np.arcsin(np.sqrt(k / n)) + z / np.sqrt(n)
        trial, step = np.round(n * np.sin(np.minimum(angle, 0.5 * np.pi)) ** 2), 1.0
        while len(left := np.flatnonzero(rejected - accepted > 1.0)):
            is_inside = (accepted < trial) & (trial < rejected)
            nearest = np.clip(trial, accepted + 1.0, rejected - 1.0)
            m = np.where(is_inside | (step == 1.0), nearest, (accepted + rejected) // 2)[left]
            is_accepted = self._is_accepted(m, rows[left])
            accepted[left[is_accepted]], rejected[left[~is_accepted]] = (
                m[is_accepted],
                m[~is_accepted],
            )
            trial[left], step = m + np.where(is_accepted, step, -step), 2.0 * step
        few = np.flatnonzero(np.minimum(k, n - accepted) < _FEW_TRIALS)
        for further in range(1, _FURTHER_SWAPS + 1):
            m = rejected[few] + further
            accepted[few] = np.where(self._is_accepted(m, rows[few]), m, accepted[few])
        return np.asarray(accepted)

    def upper_logits(self) -> Floats:
        """The limit is the last accepted swap, or the root between that and the next."""
        logits, rows = np.full(len(self._k), np.inf), np.flatnonzero(self._k < self._n)
        m = self._last_accepted_swap(rows)
        logits[rows] = swaps = self._swap(m, rows)
        goes_on = self._margin(swaps, m + 1.0, rows) > 0.0
        rows, m = rows[goes_on], m[goes_on] + 1.0
        logits[rows] = falling_root(
            lambda logit, some: self._margin(logit, m[some], rows[some]),
            swaps[goes_on],
            self._swap(m, rows),
        )
        return logits
