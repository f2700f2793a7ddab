"""Lets one source work on many fits at once, both in plain Python and compiled.

An array has a column, or lane, for each fit. `for fit in lanes(count)` is a loop that the compiler
turns into vector instructions. In plain Python it runs once, with a slice for `fit`, so that NumPy
does the loop. The functions below take numbers or rows, and give identical results both ways.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiling.marks import compiled_as


@compiled_as(lambda count: range(count))
def lanes(count: int) -> Any:
    return [slice(count)]


@compiled_as(lambda condition, yes, no: yes if condition else no, has_branches=True)
def where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no)


def _box_cox(name: str, x: Any) -> Any:
    """NumPy's own exp and log round differently from the C library's, which compiled code calls.

    SciPy's Box-Cox transform with a power of 0 is the C library's log, and its inverse is exp.
    """
    from scipy import special

    function: Callable[..., Any] = getattr(special, name)
    return function(x, 0.0)


@compiled_as(lambda x: math.exp(x))
def exp(x: Any) -> Any:
    return _box_cox("inv_boxcox", x)


@compiled_as(lambda x: math.log(x))
def log(x: Any) -> Any:
    return _box_cox("boxcox", x)


@compiled_as(lambda is_wanted, x: math.log(x) if is_wanted else 0.0, has_branches=True)
def log_if(is_wanted: Any, x: Any) -> Any:
    """Most cells of a spectrum are empty, and need no logarithm."""
    return np.where(is_wanted, log(x), 0.0)


@compiled_as(lambda x: math.sqrt(x))
def sqrt(x: Any) -> Any:
    return np.sqrt(x)


_ERFC = np.frompyfunc(math.erfc, 1, 1)  # SciPy's rounds differently from the C library's


@compiled_as(lambda x: 0.5 * math.erfc(-0.7071067811865476 * x))
def normal_cdf(x: Any) -> Any:
    return 0.5 * _ERFC(-0.7071067811865476 * x).astype(np.float64)


def _on_the_circle(x: Any) -> Any:
    """NumPy's complex exponential calls the C library, which its sin and cos may not."""
    with np.errstate(invalid="ignore"):
        return np.exp(1j * x)


@compiled_as(lambda x: math.sin(x))
def sin(x: Any) -> Any:
    return _on_the_circle(x).imag


@compiled_as(lambda x: math.cos(x))
def cos(x: Any) -> Any:
    return _on_the_circle(x).real
