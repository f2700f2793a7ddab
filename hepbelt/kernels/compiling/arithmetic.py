"""Mathematical functions that give identical results in plain Python as in compiled code.

Both call the C library. But where that returns an infinity or NaN, Python raises. These do not, and
they return NumPy's doubles, which also divide by zero as compiled code does.
"""

import math
from collections.abc import Callable

import numpy as np

from .marks import PENDING, Mark

_DOUBLE = np.float64


def _compiled_as(function: Callable[[float], float], native: Callable[[float], float]) -> None:
    PENDING.append(Mark(function, lambda x: lambda x: native(x), inline=True))


def _total(native: Callable[[float], float], beyond: np.ufunc) -> Callable[[float], float]:
    """`beyond` is NumPy's twin, which may round differently, but knows the infinities."""

    def function(x: float) -> float:
        try:
            return _DOUBLE(native(x))
        except (ValueError, OverflowError):
            return _DOUBLE(beyond(x))

    _compiled_as(function, native)
    return function


log = _total(math.log, np.log)
log1p = _total(math.log1p, np.log1p)
exp = _total(math.exp, np.exp)
expm1 = _total(math.expm1, np.expm1)
sqrt = _total(math.sqrt, np.sqrt)
sinh = _total(math.sinh, np.sinh)
cosh = _total(math.cosh, np.cosh)
erfc = _total(math.erfc, np.sign)  # it has a value everywhere


def square(x: float) -> float:
    """Python's `x ** 2` goes through `pow`, which may round differently."""
    return x * x


PENDING.append(Mark(square, lambda x: square, inline=True))
