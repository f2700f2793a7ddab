"""All that a construction may ask of a model: probabilities, tails and reference means.

A known background has closed forms. Any other model is read from tables where they reach, and
integrated elsewhere.
"""

import math

from ..compiling.arithmetic import exp, log, square
from ..compiling.marks import by_field, jit
from .codes import UNIFIED
from .integrals import integral, over_background
from .poisson import BELOW, POINT, SHORTFALL, SURPLUS, log_poisson, poisson, tail_ratio
from .roots import solver
from .state import State
from .tables import FLOOR, convolve, fill_background

_WORK_PER_CALL = 30
_SMALLEST_COMPLEMENT = 1e-4  # of a tail that is taken as 1 less the tabulated rest
_LEAST_GUESS = 0.25  # of mu_best
_CERTAIN = -1e-25  # a log-probability above this leaves no surplus to speak of


@jit
def variance(model: State, mu: float) -> float:
    """Roughly that of the count, for first guesses."""
    return float(mu + model.mean + square(model.s) + square(model.e * mu))


def _evaluate_known(model: State, m: int, mu: float, what: int) -> tuple[float, float]:
    model.work += _WORK_PER_CALL
    return poisson(m, mu + model.b, what)


def _evaluate_smeared(model: State, m: int, mu: float, what: int) -> tuple[float, float]:
    model.work += _WORK_PER_CALL
    if model.s == 0.0 and model.e == 0.0:
        return poisson(m, mu + model.b, what)
    last = m - max(what, 0)
    if last < 0:
        return (0.0 if what > 0 else -math.inf), 0.0
    value, derivative = convolve(model, last, mu, what)
    if value > FLOOR:
        if what <= 0:
            return log(value), derivative / value
        # The difference from 1 is good to 1e-13, which is ample beside a large alpha.
        if max(1.0 - value, model.alpha) > _SMALLEST_COMPLEMENT:
            return log(max(1.0 - value, 0.0)), 0.0
    return integral(model, m, mu, what)


# `(model, m, mu, what)`: the logarithm of P(count = m), P(count <= m) or P(count >= m) at `mu`,
# for `what` = POINT, BELOW or ABOVE. For POINT, also its derivative by `mu`.
evaluate = by_field("q", _evaluate_smeared, _evaluate_known)


@jit
def tail(model: State, m: int, mu: float, side: int) -> float:
    """The probability of `m` and all counts beyond it on that side."""
    return exp(evaluate(model, m, mu, side)[0])


def _best_known(model: State, m: int) -> float:
    return float(max(m - model.b, 0.0))


@jit
def _score(model: State, m: int, mu: float) -> float:
    return evaluate(model, m, mu, POINT)[1]


_solve_score = solver(_score)


def _best_smeared(model: State, m: int) -> float:
    if model.s == 0.0 and model.e == 0.0:
        return float(max(m - model.b, 0.0))
    if m == 0 or evaluate(model, m, 0.0, POINT)[1] <= 0.0:
        return 0.0
    start = max(m - model.mean, _LEAST_GUESS)
    return _solve_score(model, m, start, -1.0 / variance(model, start), 0.0, m + 1.0)


mu_best = by_field("q", _best_smeared, _best_known)


def _ref_known(model: State, m: int) -> float:
    b = float(model.b)
    ratio = tail_ratio(m, b)
    if b >= m + 1.0:
        return m + 1.0 - b + b / ratio
    point = exp(log_poisson(m, b))
    return m + 1.0 - b + b * point / (1.0 - point * ratio)


_ref_poisson = jit(_ref_known)


def _ref_smeared(model: State, m: int) -> float:
    if model.s == 0.0:
        return _ref_poisson(model, m)
    if fill_background(model, m):
        shortfall = 0.0
        for k in range(m + 1):
            shortfall += model.q_sum[k]
        return float(shortfall / model.q_sum[m])
    log_below = over_background(model, m, 0.0, BELOW)[0]
    if m < model.mean:
        return exp(over_background(model, m, 0.0, SHORTFALL)[0] - log_below)
    surplus = exp(over_background(model, m, 0.0, SURPLUS)[0]) if log_below < _CERTAIN else 0.0
    return float((m + 1.0 - model.mean + surplus) / exp(log_below))


mu_ref = by_field("q", _ref_smeared, _ref_known)


@jit
def log_reference(model: State, m: int) -> float:
    """The logarithm of the denominator in the rank of `m`."""
    mu = mu_best(model, m) if model.method == UNIFIED else mu_ref(model, m)
    return evaluate(model, m, mu, POINT)[0]
