"""Probabilities of small counts: a table for the signal, convolved with one for the background.

Every term is positive. A result below `FLOOR` may have lost terms to underflow; the caller then
integrates instead.
"""

import numpy as np

from ..compiling.arithmetic import exp
from ..compiling.marks import inlined
from . import shapes
from .codes import NO_SIGNAL
from .poisson import POINT
from .state import TABLE_SIZE, State

FLOOR = 1e-250
_SPARE = 8  # a table grows by half and by so many counts, so that it seldom has to
_RECIPROCALS = 1.0 / np.arange(TABLE_SIZE + 1.0).clip(1.0)  # a product is quicker than a division


@inlined
def _poisson_counts(mean: float, q: shapes.Table, start: int, stop: int) -> None:
    if start == 0:
        q[0] = exp(-mean)
    first = max(start, 1)
    term = q[first - 1]
    for k in range(first, stop):
        term *= mean * _RECIPROCALS[k]
        q[k] = term


@inlined
def fill_background(model: State, m: int) -> bool:
    """Extend the background's table to `m`, if it can hold that count.

    Earlier entries stay as they are, so that equal ranks stay equal.
    """
    if m + 2 > TABLE_SIZE:
        return False
    start = model.q_size
    if m >= start:
        stop = min(m + m // 2 + _SPARE, TABLE_SIZE)
        if model.s > 0.0:
            shapes.counts(model.shape, (model.b, model.s, model.q, start, stop))
        else:
            _poisson_counts(model.b, model.q, start, stop)
        total = model.q_sum[start - 1] if start > 0 else 0.0
        for k in range(start, stop):
            total += model.q[k]
            model.q_sum[k] = total
        model.q_size = stop
    return bool(model.q[0] > FLOOR)


@inlined
def convolve(model: State, m: int, mu: float, what: int) -> tuple[float, float]:
    """`P(m | mu)` and its derivative by `mu` for `POINT`, otherwise `P(count <= m | mu)`.

    Zero where the tables cannot tell.
    """
    if not fill_background(model, m):
        return 0.0, 0.0
    signal, q = model.signal, model.q
    start = model.signal_size if model.signal_mu == mu else 0
    if start < m + 2:
        if model.e > 0.0 and mu > NO_SIGNAL:
            shapes.gaussian_counts(mu, mu * model.e, signal, start, m + 2)
        else:
            _poisson_counts(mu, signal, start, m + 2)
        model.signal_mu, model.signal_size = mu, m + 2
    model.work += m
    if signal[0] < FLOOR:
        return 0.0, 0.0
    total = 0.0
    if what != POINT:
        for j in range(m + 1):
            total += signal[j] * model.q_sum[m - j]
        return total, 0.0
    # At any efficiency, mu d signal[j] / d mu = j signal[j] - (j + 1) signal[j + 1].
    derivative = -(m + 1) * signal[m + 1] * q[0]
    above = q[m]
    total = signal[0] * above
    for j in range(1, m + 1):
        here = q[m - j]
        total += signal[j] * here
        derivative += j * signal[j] * (here - above)
        above = here
    if mu > NO_SIGNAL:
        return total, derivative / mu
    return total, (q[m - 1] if m > 0 else 0.0) - q[m]
