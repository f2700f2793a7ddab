"""Confidence intervals on the signal."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.one_bin import codes
from ...kernels.one_bin.runner import runner
from ...pickling import picklable
from ..inputs import LARGEST, Floats, Indices, Place, check_model
from ..options import Options, check_workers
from . import batch
from .sideband import over_bins, shape_for


@picklable
class Interval(NamedTuple):
    """The two limits, in signal events: floats, NumPy or awkward arrays, as the inputs were."""

    lower: Any
    upper: Any


def interval(
    observed: Any,
    background: Any,
    background_error: Any = 0.0,
    *,
    cl: float = 0.9,
    method: str = "unified",
    monotone: bool = False,
    background_shape: str = "gaussian",
    efficiency_error: Any = 0.0,
    workers: int = 1,
) -> Interval:
    """The confidence interval on the mean signal, by Neyman's construction.

    The interval runs from the least to the greatest mean whose acceptance interval holds the
    observed count, across any gaps. Counts of equal rank are accepted together. The limits are
    solved for, with no grid, to better than 1e-6 events for inputs up to 1e4, and to 0.1% of the
    width for inputs up to the limit of 1e9.

    Parameters
    ----------
    observed, background, background_error
        The count, the expected background and its absolute error. Numbers, NumPy arrays or
        awkward arrays (jagged, with missing values), which broadcast. The background may be a
        `Sideband`.
    cl
        The confidence level, between 0.5 and 1.
    method
        ``"unified"`` (Feldman and Cousins), ``"alternative"`` (Giunti), ``"central"``, ``"upper"``
        or ``"cls"``. A central or upper interval can be empty: both limits are then NaN.
    monotone
        Take the largest upper limit over all larger backgrounds, as Feldman and Cousins' tables do.
        For a known background and efficiency only.
    background_shape
        The density of the true background: ``"gaussian"``, cut at 0, or ``"gamma"``.
    efficiency_error
        The relative error on the signal efficiency, from 0 to 0.5. It broadcasts too.
    workers
        The number of threads. It does not change the result.

    Returns
    -------
    Interval
        The `lower` and `upper` limit in signal events: floats, or arrays of the kind given.

    Examples
    --------
    >>> lower, upper = interval(6, 3.0)
    >>> round(lower, 4), round(upper, 4)
    (0.1519, 8.4693)
    >>> interval([0, 1], 3.0, 1.0, method="alternative").upper.round(2)
    array([1.76, 2.77])
    """
    options = shape_for(background, _options(cl, method, monotone, background_shape))
    workers = check_workers(workers)
    quick = _plain_scalar(observed, background, background_error, efficiency_error, options)
    if quick is not None:
        return quick

    def solve(arrays: Sequence[Floats], place: Place) -> tuple[Floats, Floats]:
        n, b, s, e = arrays
        check_model(options, b, s, e, place)
        return solve_limits(n, b, s, e, options, place, workers=workers)

    arguments = {
        "observed": observed,
        "background": background,
        "background_error": background_error,
        "efficiency_error": efficiency_error,
    }
    return Interval(*over_bins(solve, arguments))


def solve_limits(
    n: Floats,
    b: Floats | float,
    s: Floats | float,
    e: Floats | float,
    options: Options,
    place: Place,
    *,
    workers: int = 1,
    upper_only: bool = False,
) -> tuple[Floats, Floats]:
    """Both limits for flat, checked inputs. Every interval in hepbelt comes from here."""
    rows = batch.make_rows(b, s, e, n, upper_only)
    out = batch.run(_task(options), rows, 2, options, place, workers=workers)
    status = out[:, 2].astype(np.int64)
    for column, mark, side in ((0, codes.CHECK_LOWER, -1.0), (1, codes.CHECK_UPPER, 1.0)):
        marked = np.flatnonzero(status & mark)
        again = rows[marked]
        again[:, codes.VALUE] = np.copysign(out[marked, column], side)
        swept = batch.run("swept", again, 1, options, within(place, marked), workers=workers)
        out[marked, column] = swept[:, 0]
    if options.monotone and options.ranked:  # the other methods are monotone as they are
        out[:, 1] = batch.run("monotone", rows, 1, options, place, workers=workers)[:, 0]
    return out[:, 0], out[:, 1]


def within(place: Place, indices: Indices) -> Place:
    """`place` for a selection of the entries."""
    return lambda index: place(int(indices[index]))


def _task(options: Options) -> str:
    return "ranked" if options.ranked else "tail_ends"


_known_options = functools.lru_cache(maxsize=64, typed=True)(Options)


def _options(*choices: Any) -> Options:
    try:
        return _known_options(*choices)
    except TypeError:  # unhashable, so let the checks say which
        return Options(*choices)


_QUICK = 300
_PLAIN = frozenset((int, float, np.float64, np.int64))


def _plain_scalar(n: Any, b: Any, s: Any, e: Any, options: Options) -> Interval | None:
    """The same kernel without the cost of broadcasting; None if anything needs more care."""
    if not _PLAIN.issuperset((type(n), type(b), type(s), type(e))) or options.monotone:
        return None
    if not (0 <= n <= LARGEST and n == int(n) and 0 <= s <= b <= LARGEST and 0 <= e <= 0.5):
        return None
    if e > 0 and n + b > _QUICK:
        return None  # a double integral runs in a thread, so that Ctrl-C is heard
    kernel = runner(_task(options), batch.kind_of_model(s > 0, e > 0))
    out = np.empty((1, 3))
    if not kernel(np.array([[b, s, e, n, 0.0]]), out, 0, 1, options.for_kernels):
        return None
    lower, upper, status = out[0].tolist()
    return None if status else Interval(lower, upper)
