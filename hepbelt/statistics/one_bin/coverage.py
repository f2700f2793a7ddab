"""How often intervals hold the true signal, by sums over counts and measured backgrounds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..inputs import LARGEST, WIDEST_GAMMA, Floats, Indices, Marks, Place, check_model, elementwise
from ..options import Options, check_workers
from . import batch
from .background_only import first_count, tails
from .intervals import solve_limits
from .sideband import gamma_of

# The measured background is taken at this many quantiles. Each count's interval holds the signal on
# stretches of them, whose ends are then off by 1.2e-4 at most.
_QUANTILES = 4096
_REACH = 8.0  # widths of the count, beyond which it has no probability to speak of
_SIDEBAND_SIGMAS = 6.0  # A sideband's count is followed over so many standard deviations,
_SIDEBAND_EVENTS = 8.0  # and so many events further.
_MOST_PAIRS = 1_500_000  # of a background and a mean, at one time


def coverage(
    mu: Any,
    true_background: Any,
    background_error: Any = 0.0,
    *,
    transfer_factor: Any = None,
    cl: float = 0.9,
    method: str = "unified",
    monotone: bool = False,
    background_shape: str = "gaussian",
    efficiency_error: Any = 0.0,
    workers: int = 1,
) -> Any:
    """The probability that the interval holds `mu`, when the whole experiment is repeated.

    The true background is fixed. Each repeat measures it anew and counts anew. The measurement is
    Gaussian with the width `background_error`, and is raised to 0 if negative. With a
    `transfer_factor` it is instead the count of a `Sideband`. The efficiency is averaged over.

    The result is a sum with no toys, good to 1e-3. The numbers broadcast, and the options are
    those of `interval`.

    Returns
    -------
    float or array
        The coverage at each `mu`.

    Examples
    --------
    >>> round(coverage(2.0, 3.0, transfer_factor=0.5), 3)
    0.931
    """
    sideband = transfer_factor is not None
    options = Options(cl, method, monotone, "gamma" if sideband else background_shape)
    workers = check_workers(workers)

    def solve(arrays: Sequence[Floats], place: Place) -> list[Floats]:
        means, result = arrays[0], np.empty(len(arrays[0]))
        if sideband and arrays[2].any():
            raise ValueError("give background_error or transfer_factor: one measurement, not both")
        cases, back = np.unique(np.transpose(arrays[1:]), axis=0, return_inverse=True)
        for number, (truth, error, e, *factor) in enumerate(cases):
            rows = np.flatnonzero(back.ravel() == number)
            b, s, weights = (
                _sidebands(truth, *factor) if sideband else _gaussians(truth, error, options)
            )
            check_model(options, b, s, np.array([e]), lambda _: "")
            for part in np.array_split(rows, 1 + len(rows) * len(b) // _MOST_PAIRS):
                result[part] = weights @ covered(b, s, e, options, means[part], truth, workers)
        return [np.clip(result, 0.0, 1.0)]

    arguments = {
        "mu": mu,
        "true_background": true_background,
        "background_error": background_error,
        "efficiency_error": efficiency_error,
    }
    return elementwise(
        solve, arguments | ({"transfer_factor": transfer_factor} if sideband else {})
    )[0]


def _levels() -> Floats:
    return (np.arange(_QUANTILES) + 0.5) / _QUANTILES


def _gaussians(truth: float, error: float, options: Options) -> tuple[Floats, Floats, Floats]:
    """The backgrounds that repeats measure, their errors, and how often each comes."""
    from scipy.special import ndtri

    b, times = np.unique(np.clip(truth + error * ndtri(_levels()), 0, LARGEST), return_counts=True)
    if options.background_shape == "gamma" and error > WIDEST_GAMMA * b[0]:
        raise ValueError(
            f"a measurement of {truth:g} +- {error:g} can come out as 0, which has no gamma; "
            "give a transfer_factor, or use background_shape='gaussian'"
        )
    return b, np.full(len(b), error), times / _QUANTILES


def _sidebands(truth: float, factor: float) -> tuple[Floats, Floats, Floats]:
    from scipy.special import ndtri, pdtr

    mean = truth / factor
    if mean > LARGEST:
        raise ValueError(f"the sideband would hold {mean:g} events, and the limit is {LARGEST:g}")
    reach = _SIDEBAND_SIGMAS * np.sqrt(mean) + _SIDEBAND_EVENTS
    counts = np.arange(max(np.floor(mean - reach), 0.0), mean + reach)
    if len(counts) <= _QUANTILES:
        weights = np.diff(pdtr(counts, mean), prepend=0.0)
    else:
        z = ndtri(_levels())
        quantiles = mean + z * np.sqrt(mean) + (z * z - 1) / 6  # Cornish and Fisher's expansion
        counts, times = np.unique(np.round(quantiles), return_counts=True)
        weights = times / _QUANTILES
    kept = weights > 1e-9
    return *gamma_of(counts[kept], np.asarray(factor)), weights[kept]


def covered(
    b: Floats,
    s: Floats,
    e: float,
    options: Options,
    means: Floats,
    truth: float | None,
    workers: int = 1,
) -> Floats:
    """The coverage of the belt of each rising `b` (rows) at each mean (columns).

    With no `truth` there is one belt, and the count is averaged over its background.
    """
    centre, spread = (b[0], s[0]) if truth is None else (truth, 0.0)
    # At large counts the thresholds are smooth in b, but for steps that carry little probability.
    nodes = int(max(2.0 * _QUANTILES / np.sqrt(centre + means.min() + 1.0), 64))
    chosen = np.unique(np.linspace(0, len(b) - 1, min(nodes, len(b))).round().astype(np.intp))
    table = Thresholds(b[chosen], s[chosen], e, options, workers)
    window = None
    if truth is not None:
        reach = _REACH * (np.sqrt(truth + means + (e * means) ** 2) + 2.0)
        window = np.floor(truth + means - reach), np.ceil(truth + means + reach)

    def at_least(side: int) -> Floats:
        """The probability of the threshold or more."""
        counts = table.first_count(side, means, window)
        if len(chosen) < len(b):
            counts = np.transpose([np.interp(b, b[chosen], column) for column in counts.T]).round()
        keys, back = np.unique(counts * len(means) + np.arange(len(means)), return_inverse=True)
        count, column = np.divmod(keys, len(means))
        rows = batch.make_rows(centre, spread, e, count, means[column.astype(np.intp)])
        above = tails(rows, options, lambda _: "", workers=workers).above
        return np.exp(above)[back].reshape(counts.shape)

    return np.maximum(at_least(1) - (0.0 if options.one_sided else at_least(0)), 0.0)


class Thresholds:
    """Where, over the counts, the limits of several belts pass given means. Each is kept."""

    def __init__(self, b: Floats, s: Floats, e: float, options: Options, workers: int = 1) -> None:
        self._b, self._s, self._e, self._options, self._workers = b, s, e, options, workers
        self._keys, self._ends = np.empty(0), np.empty((2, 0))

    def first_count(
        self, side: int, means: Floats, window: tuple[Floats, Floats] | None = None
    ) -> Floats:
        """The least count whose lower limit (0) is above each mean, or upper limit (1) reaches it.

        The rows are the belts. Beyond the `window` of counts for a mean it is not looked for.
        """
        belt, column = (index.ravel() for index in np.indices((len(self._b), len(means))))
        mu, b = means[column], self._b[belt]
        low, high = (np.full(len(mu), -1.0), np.full(len(mu), np.inf))
        if window is not None:
            low, high = window[0][column], window[1][column]

        def passes(indices: Indices, counts: Floats) -> Marks:
            passed = counts > high[indices]
            asked = np.flatnonzero(~passed & (counts >= low[indices]))
            values = self._at(belt[indices[asked]], counts[asked])[side]
            passed[asked] = values >= mu[indices[asked]] if side else values > mu[indices[asked]]
            return passed

        width = np.sqrt(mu + b + self._s[belt] ** 2 + (self._e * mu) ** 2)
        guess = mu + b + (-1 if side else 1) * self._options.for_kernels[3] * width + 0.5
        return first_count(passes, np.clip(guess, low, high)).reshape(len(self._b), len(means))

    def _at(self, belts: Indices, counts: Floats) -> Floats:
        keys = counts * len(self._b) + belts
        new = np.setdiff1d(keys, self._keys)
        count, belt = np.divmod(new, len(self._b))
        b, s = (numbers[belt.astype(np.intp)] for numbers in (self._b, self._s))
        found = solve_limits(
            count, b, s, self._e, self._options, lambda _: "", workers=self._workers
        )
        places = np.searchsorted(self._keys, new)
        self._keys = np.insert(self._keys, places, new)
        self._ends = np.insert(self._ends, places, found, axis=1)
        return self._ends[:, np.searchsorted(self._keys, keys)]
