"""Densities of an uncertain mean, of centre `b` and width `s`.

A shape is three functions, an entry in `_SHAPES` and a name in `codes.SHAPES`:

- `constants(b, s)`: the logarithm of the normalisation, the mean, and whether the density is
  log-concave;
- `density(b, s, x, log_x, offset)`: `log(x f(x))` without the normalisation, and its first two
  derivatives by `x`. `offset` is `x - b`, free of rounding;
- `counts(b, s, q, start, stop)`: fills `q[start:stop]` with the probabilities of Poisson counts
  whose mean has this density. `q[:start]` is already filled.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiling.arithmetic import erfc, exp, log, log1p, sqrt, square
from ..compiling.marks import jit
from .codes import SHAPES
from .poisson import HALF_LOG_2PI, deviance, erfcx, stirling_error

Table = NDArray[np.float64]
_ROOT2 = math.sqrt(2.0)
# The downward recurrence starts so far up that a guess's error shrinks by exp(-2 times this).
_FORGETTING = 16.0
_EXTRA_COUNTS = 20  # by which it starts further up still


@jit
def gaussian_constants(b: float, s: float) -> tuple[float, float, bool]:
    log_norm = -log(s * 0.5 * erfc(-b / (s * _ROOT2))) - HALF_LOG_2PI
    return log_norm, b + s * s * exp(log_norm - 0.5 * square(b / s)), True


@jit
def _gaussian_density(
    b: float, s: float, x: float, log_x: float, offset: float
) -> tuple[float, float, float]:
    z = offset / s
    return log_x - 0.5 * z * z, 1.0 / x - z / s, -1.0 / (x * x) - 1.0 / (s * s)


@jit
def gaussian_counts(b: float, s: float, q: Table, start: int, stop: int) -> None:
    """Solves `(k+1) q[k+1] = (b - s^2) q[k] + s^2 q[k-1]` in its stable direction."""
    variance = s * s
    drift = b - variance
    c = -drift / s
    if start == 0:
        norm = 1.0 / erfc(-b / (s * _ROOT2))
        at_zero = norm * exp(-0.5 * square(b / s))
        if c > 0.0:
            q[0] = at_zero * erfcx(c / _ROOT2)
        else:
            q[0] = norm * erfc(c / _ROOT2) * exp(0.5 * variance - b)
        q[1] = drift * q[0] + s * at_zero * sqrt(2.0 / math.pi)
    if c * sqrt(stop) < 3.0:  # upwards, errors grow by exp(2 c sqrt(k))
        for k in range(max(start, 2), stop):
            q[k] = (drift * q[k - 1] + variance * q[k - 2]) * (1.0 / k)
        return
    # Downwards, the error of a guessed ratio q[k] / q[k-1] shrinks by that same factor.
    top = int(square(sqrt(stop) + _FORGETTING / c)) + _EXTRA_COUNTS
    ratio = 2.0 * variance / (sqrt(drift * drift + 2.0 * (2 * top + 3) * variance) - drift)
    start = max(start, 1)
    for k in range(top, start - 1, -1):
        ratio = variance / ((k + 1) * ratio - drift)
        if k < stop:
            q[k] = ratio
    for k in range(start, stop):
        q[k] *= q[k - 1]


@jit
def _gamma_constants(b: float, s: float) -> tuple[float, float, bool]:
    return log(b / s) - HALF_LOG_2PI - stirling_error(square(b / s)), b, s <= b


@jit
def _gamma_density(
    b: float, s: float, x: float, log_x: float, offset: float
) -> tuple[float, float, float]:
    a = square(b / s)
    return -a * deviance(offset / b, log_x - log(b)), -a * offset / (b * x), -a / (x * x)


@jit
def _gamma_counts(b: float, s: float, q: Table, start: int, stop: int) -> None:
    """The negative binomial."""
    a, scale = square(b / s), s * s / b
    odds = scale / (1.0 + scale)
    if start == 0:
        q[0] = exp(-a * log1p(scale))
    for k in range(max(start, 1), stop):
        q[k] = q[k - 1] * ((a + (k - 1)) * odds / k)


class _Shape(NamedTuple):
    constants: Callable[..., Any]
    density: Callable[..., Any]
    counts: Callable[..., Any]


_SHAPES = {
    "gaussian": _Shape(gaussian_constants, _gaussian_density, gaussian_counts),
    "gamma": _Shape(_gamma_constants, _gamma_density, _gamma_counts),
}


def _switch(functions: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    """A kernel that calls `functions[shape]` on a tuple of arguments."""
    first = functions[0]
    if len(functions) == 1:
        return jit(lambda shape, arguments: first(*arguments))
    rest = _switch(functions[1:])
    return jit(
        lambda shape, arguments: first(*arguments) if shape == 0 else rest(shape - 1, arguments)
    )


constants = _switch([_SHAPES[name].constants for name in SHAPES])
density = _switch([_SHAPES[name].density for name in SHAPES])
counts = _switch([_SHAPES[name].counts for name in SHAPES])
