"""What follows from the tails alone: central, upper and CLs limits, and quantiles of the count."""

import math

from ..compiling.arithmetic import expm1, log, sqrt
from ..compiling.marks import jit
from .codes import CENTRAL, CLS, NO_COUNT
from .model import evaluate, variance
from .poisson import ABOVE, BELOW
from .roots import solver
from .state import State

_LEAST_PART = 0.1  # The search for a lower limit starts at least at this part of the excess,
_LEAST_EVENTS = 0.01  # and at least at so many events.


@jit
def log_threshold(model: State, n: int) -> float:
    """The logarithm of the tail probability that the count `n` must exceed to be accepted."""
    if model.method == CLS:
        return log(model.alpha) + evaluate(model, n, 0.0, BELOW)[0]
    return log(model.alpha * (0.5 if model.method == CENTRAL else 1.0))


@jit
def _tail_margin(model: State, question: tuple[int, int, float], mu: float) -> float:
    n, side, threshold = question
    return side * (evaluate(model, n, mu, -side)[0] - threshold)


_solve_tail = solver(_tail_margin)


@jit
def tail_end(model: State, n: int, side: int) -> float:
    """One limit for the count `n`. The upper limit of an empty interval is NaN."""
    if side < 0 and model.method != CENTRAL:
        return 0.0
    question = (n, side, log_threshold(model, n))
    if _tail_margin(model, question, 0.0) <= 0.0:
        return math.nan if side > 0 else 0.0
    excess = max(n - model.mean, 0.0)
    width = sqrt(variance(model, excess) + 1.0)
    start = max(excess + side * model.z * width, _LEAST_PART * excess + _LEAST_EVENTS)
    return _solve_tail(model, question, start, -(1.0 + model.z) / width, 0.0, math.inf)


@jit
def quantile(model: State, mu: float, log_level: float, z: float) -> int:
    """The least count with `log P(count <= n | mu) >= log_level`, about `z` widths off the mean.

    Above the median the other tail decides, which keeps a level close to 1 exact.
    """
    skew = (z * z - 1.0) / 6.0  # Cornish and Fisher's term for a Poisson count
    guess = mu + model.mean + z * sqrt(variance(model, mu)) + skew
    n, step = int(max(guess + 0.5, 0.0)), 1
    low, high = -1, NO_COUNT
    while high - low > 1:
        if z > 0.0:
            reached = evaluate(model, n + 1, mu, ABOVE)[0] <= log(-expm1(log_level))
        else:
            reached = evaluate(model, n, mu, BELOW)[0] >= log_level
        low, high = (low, n) if reached else (n, high)
        n += -step if reached else step
        step = min(2 * step, NO_COUNT // 4)
        if not low < n < high:
            n = (low + high) // 2
    return high
