"""The confidence interval on a bounded quantity that is measured with a Gaussian error.

See docs/algorithms.md, "A Gaussian measurement and an efficiency".
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from ..inputs import Floats, Indices, Place, elementwise, refuse
from ..one_bin.intervals import Interval
from ..options import Options
from .roots import falling_root

# A measurement may lie so many errors outside its bounds. Rounding then stays below 1e-6 errors.
_FARTHEST = 1e8
# The other measurement of equal rank is looked for up to the sinh of this, in errors. A limit that
# needs more lies within 1e-7 errors of the bound.
_REACH = 20.0
_NEAREST = 1e-3  # errors between the two measurements, at which the p-value is still near 1


def gaussian_interval(
    measured: Any,
    error: Any = 1.0,
    *,
    lowest: Any = 0.0,
    highest: Any = math.inf,
    cl: float = 0.9,
    method: str = "unified",
) -> Interval:
    """Return the interval on a quantity between `lowest` and `highest`, from one measurement.

    The measurement may lie outside those bounds. The limits are exact to 1e-6 of the error. All
    four numbers broadcast, and may be awkward arrays.

    Parameters
    ----------
    cl, method
        As in `interval`. A central or upper interval can be empty, and is then NaN. ``"cls"``
        needs a finite `lowest`, which stands for no signal.

    Returns
    -------
    Interval
        The `lower` and `upper` limit, in the shape of the arguments.

    Examples
    --------
    >>> lower, upper = gaussian_interval(-1.8, 1.0)
    >>> lower, round(upper, 3)
    (0.0, 0.452)
    """
    options = Options(cl, method)
    options.refuse_yellin()

    def solve(arrays: Sequence[Floats], place: Place) -> tuple[Floats, Floats]:
        x, sigma, low, high = arrays
        refuse(low >= high, low, place, "lowest", "it must be below highest")
        if options.method == "cls":
            refuse(np.isinf(low), low, place, "lowest", "method='cls' needs a finite one")
        # From here on the unit is the error, and the origin the allowed value nearest to x.
        origin = np.clip(x, low, high)
        rule = f"it may lie at most {_FARTHEST:g} errors outside its bounds"
        refuse(np.abs(x - origin) > _FARTHEST * sigma, x, place, "measured", rule)
        with np.errstate(all="ignore"):
            limits = _limits(
                (x - origin) / sigma, (low - origin) / sigma, (high - origin) / sigma, options
            )
        lower, upper = (np.clip(origin + sigma * limit, low, high) for limit in limits)
        return lower, upper

    arguments = {"measured": measured, "error": error, "lowest": lowest, "highest": highest}
    return Interval(*elementwise(solve, arguments, _check))


def _check(name: str, values: Floats, place: Place) -> None:
    if name in ("lowest", "highest"):
        refuse(np.isnan(values), values, place, name, "it must be a number or an infinity")
    else:
        refuse(~np.isfinite(values), values, place, name, "it must be a finite number")
    if name == "error":
        refuse(values <= 0.0, values, place, name, "it must be above 0")


def _limits(x: Floats, low: Floats, high: Floats, options: Options) -> tuple[Floats, Floats]:
    """Return limits that may lie beyond the bounds, to which the caller cuts them."""
    from scipy.special import log_ndtr, ndtri_exp

    alpha, lowest = 1.0 - options.cl, np.full(len(x), -np.inf)
    if options.ranked:
        return -_ranked_upper(-x, -high, -low, options), _ranked_upper(x, low, high, options)
    if options.method == "cls":
        return lowest, x - ndtri_exp(math.log(alpha) + log_ndtr(x - low))
    z = -NormalDist().inv_cdf(alpha if options.one_sided else 0.5 * alpha)
    lower, upper = lowest if options.one_sided else x - z, x + z
    is_empty = (upper < low) | (lower > high)
    return np.where(is_empty, np.nan, lower), np.where(is_empty, np.nan, upper)


def _posterior_mean(x: Floats, low: Floats, high: Floats) -> Floats:
    """Return the mean of a Gaussian around x that is cut at the bounds."""
    from scipy.special import erfcx

    sign = np.where(x - low <= high - x, 1.0, -1.0)  # towards the farther bound
    near, far = np.sort([sign * (low - x), sign * (high - x)], axis=0)
    ratio = np.exp(-0.5 * (far - near) * (far + near))
    shift = (1.0 - ratio) / (erfcx(near / math.sqrt(2.0)) - ratio * erfcx(far / math.sqrt(2.0)))
    return np.asarray(x + sign * math.sqrt(2.0 / math.pi) * np.nan_to_num(shift))


def _ranked_upper(x: Floats, low: Floats, high: Floats, options: Options) -> Floats:
    """At the upper limit, the accepted measurements run from x to some y of the same rank.

    The log of the rank is `y mu - mu^2 / 2 - c(y)`, so each y gives that mu in closed form.
    """
    from scipy.special import ndtr

    def c(y: Floats, rows: Indices | slice) -> Floats:
        find = np.clip if options.method == "unified" else _posterior_mean
        reference = find(y, low[rows], high[rows])
        return np.asarray(reference * (y - 0.5 * reference))

    at_x, start = c(x, slice(None)), np.maximum(x, 0.0)

    def mean_for(reach: Floats, rows: Indices | slice) -> tuple[Floats, Floats]:
        y = start[rows] + np.sinh(reach)
        return y, (c(y, rows) - at_x[rows]) / (y - x[rows])

    def margin(reach: Floats, rows: Indices | slice) -> Floats:
        y, mu = mean_for(reach, rows)
        return np.asarray(np.log((ndtr(x[rows] - mu) + ndtr(mu - y)) / (1.0 - options.cl)))

    upper, reach = np.full(len(x), np.inf), np.full(len(x), _REACH)
    rows = np.flatnonzero((margin(reach, slice(None)) <= 0.0) & (x < high))
    nearest = np.full(len(rows), _NEAREST)
    root = falling_root(lambda u, some: margin(u, rows[some]), nearest, reach[rows])
    upper[rows] = mean_for(root, rows)[1]
    return upper
