"""What is to be expected when there is no signal: p-values, expected limits and sensitivity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...pickling import picklable
from ..inputs import Floats, Indices, Marks, Place, check_model
from ..options import Options
from . import batch
from .intervals import solve_limits, within
from .sideband import over_bins, shape_for

DEFICIT = 0.01  # so few events are one if they are less probable than this
# The sensitivity is summed over every count up to this many, and over blocks of counts beyond.
_MOST_COUNTS = 4000
_BLOCKS = 400


@picklable
class Significance(NamedTuple):
    """The probability of an excess this large without any signal, and its one-sided z."""

    p_value: Any
    z: Any


class Tails(NamedTuple):
    """Logarithms of P(count < n), P(count <= n) and P(count >= n), and the bands' counts."""

    under: Floats
    below: Floats
    above: Floats
    quantiles: Floats

    def significance(self) -> Significance:
        """z comes from the smaller tail's logarithm, so it is right even where p underflows."""
        from scipy.special import ndtri_exp

        size = ndtri_exp(np.minimum(self.above, self.under))
        return Significance(np.exp(self.above), np.where(self.above < self.under, -size, size))


def tails(
    rows: Floats, options: Options, place: Place, *, bands: bool = False, workers: int = 1
) -> Tails:
    out = batch.run(
        "tails", rows, 8 if bands else 3, options, place, workers=workers, relative_tails=True
    )
    under, below, above = np.minimum(out[:, :3], 0.0).T
    return Tails(under, below, above, out[:, 3:-1])


def significance(
    observed: Any,
    background: Any,
    background_error: Any = 0.0,
    *,
    background_shape: str = "gaussian",
) -> Significance:
    """``P(count >= observed)`` without a signal, averaged over the background, and its z.

    z is one-sided and is negative for a deficit. With no events p is 1 and z is -inf. Both keep
    their relative precision in the far tail. Inputs broadcast as in `interval`. For a `Sideband`,
    z is the Z_Bi of Cousins, Linnemann and Tucker (physics/0702156).

    Returns
    -------
    Significance
        The `p_value` and its `z`, in the shape of the arguments.

    Examples
    --------
    >>> p_value, z = significance(10, 3.0, 1.0)
    >>> round(p_value, 5), round(z, 2)
    (0.00454, 2.61)
    """
    options = shape_for(background, Options(background_shape=background_shape))

    def solve(arrays: Sequence[Floats], place: Place) -> Significance:
        n, b, s = arrays
        check_model(options, b, s, np.zeros(()), place)
        return tails(batch.make_rows(b, s, 0.0, n), options, place).significance()

    arguments = {
        "observed": observed,
        "background": background,
        "background_error": background_error,
    }
    return Significance(*over_bins(solve, arguments))


def expected_limits(
    rows: Floats, quantiles: Floats, upper: Floats, options: Options, place: Place, workers: int
) -> Floats:
    """The upper limits at the counts `quantiles`, which are the quantiles of the upper limit.

    That holds because the upper limit never falls as the count rises. `upper` is the limit at the
    rows' own counts, or NaN. No limit is solved for twice.
    """
    b, s, e, n, _ = rows.T
    seen = (quantiles == n[:, None]) & ~np.isnan(upper)[:, None]
    repeated = np.diff(quantiles, axis=1, prepend=-1.0) == 0
    row, band = np.nonzero(~seen & ~repeated)
    limits = np.where(seen, upper[:, None], np.nan)
    limits[row, band] = solve_limits(
        quantiles[row, band],
        *(b[row], s[row], e[row], options, within(place, row)),
        workers=workers,
        upper_only=True,
    )[1]
    for k in range(1, limits.shape[1]):
        limits[:, k] = np.where(repeated[:, k], limits[:, k - 1], limits[:, k])
    return limits


def first_count(passes: Any, guess: Floats) -> Floats:
    """For each entry, the least count that passes a test which stays true from there on.

    `passes(indices, counts)` tests some of the entries. The search starts at `guess`.
    """
    low, high = np.full(len(guess), -1.0), np.full(len(guess), np.inf)
    count, step = np.maximum(np.floor(guess), 0.0), 1.0
    while len(left := np.flatnonzero(high - low > 1)):
        passed = passes(left, count[left])
        high[left[passed]], low[left[~passed]] = count[left[passed]], count[left[~passed]]
        count[left] += np.where(passed, -step, step)
        count = np.where((low < count) & (count < high), count, np.floor(0.5 * (low + high)))
        step *= 2.0
    return high


def sensitivity(b: float, s: float, e: float, options: Options) -> float:
    """The mean upper limit without a signal. An empty interval counts as 0."""

    def place(index: int) -> str:
        return ""

    def tails_at(counts: Floats) -> Tails:
        return tails(batch.make_rows(b, s, 0.0, counts), options, place)

    def quantiles(z: Floats) -> Floats:
        def passes(indices: Indices, counts: Floats) -> Marks:
            return np.asarray(tails_at(counts + 1).significance().z >= z[indices])

        return first_count(passes, b + z * np.sqrt(b + s * s))

    first, last = quantiles(np.array([-7.0, 7.0]))
    if last - first < _MOST_COUNTS:
        starts = np.arange(first, last + 2)
    else:
        even = np.linspace(first, last + 1, _BLOCKS // 2).round()
        growing = first + np.geomspace(1, last + 1 - first, _BLOCKS // 2).round()
        starts = np.unique(np.r_[even, growing, quantiles(np.linspace(-4, 4, _BLOCKS // 4))])
    weights = np.diff(np.exp(tails_at(starts).under))
    middles = 0.5 * (starts[:-1] + starts[1:] - 1)
    # Half-integer middles are rounded to even, so that their errors cancel.
    upper = solve_limits(middles.round(), b, s, e, options, place, upper_only=True)[1]
    return float(weights @ np.nan_to_num(upper))
