"""The operators and functions of a selection, as ROOT's TTreeFormula evaluates them.

It guards some against bad arguments (`x/0`, `sqrt(-1)`, `log(0)`), but not their `TMath::` twins.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Function = Callable[..., Any]


def _guarded(function: Function, outside: Function) -> Function:
    return lambda x: np.where(outside(x), 0.0, function(x))


def _integer(x: Any) -> Any:
    return np.asarray(x).astype(np.int64)


def _bitwise(function: Function) -> Function:
    def unsigned(x: Any) -> Any:
        return np.where(x < 0, _integer(x).astype(np.uint64), np.asarray(x).astype(np.uint64))

    return lambda a, b: function(unsigned(a), unsigned(b)).astype(np.float64)


def _special(name: str) -> Function:
    def function(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return function


def _round(x: Any) -> Any:
    whole = np.trunc(x)
    return whole + np.where(np.abs(x - whole) >= 0.5, np.sign(x), 0.0)


# These take truth values. All others take doubles.
LOGICAL: dict[str, Function] = {"&&": np.logical_and, "||": np.logical_or, "!": np.logical_not}
COMPARISONS: dict[str, Function] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
OPERATORS: dict[str, Function] = {
    **COMPARISONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda a, b: np.where(b == 0, 0.0, np.divide(a, b)),
    "%": lambda a, b: np.fmod(_integer(a), _integer(b)).astype(np.float64),
    "^": np.power,
    "&": _bitwise(np.bitwise_and),
    "|": _bitwise(np.bitwise_or),
    "<<": _bitwise(np.left_shift),
    ">>": _bitwise(np.right_shift),
    "negate": np.negative,
    "?": lambda condition, a, b: np.where(condition != 0, a, b),
}

# Each with its number of arguments, under its TMath name. The lower-case name works too.
_MATH: dict[str, tuple[int, Function]] = {
    "Abs": (1, np.abs),
    "Sqrt": (1, np.sqrt),
    "Sq": (1, np.square),
    "Exp": (1, np.exp),
    "Log": (1, np.log),
    "Log2": (1, np.log2),
    "Log10": (1, np.log10),
    "Sin": (1, np.sin),
    "Cos": (1, np.cos),
    "Tan": (1, np.tan),
    "ASin": (1, np.arcsin),
    "ACos": (1, np.arccos),
    "ATan": (1, np.arctan),
    "SinH": (1, np.sinh),
    "CosH": (1, np.cosh),
    "TanH": (1, np.tanh),
    "ASinH": (1, np.arcsinh),
    "ACosH": (1, np.arccosh),
    "ATanH": (1, np.arctanh),
    "Floor": (1, np.floor),
    "Ceil": (1, np.ceil),
    "Erf": (1, _special("erf")),
    "Erfc": (1, _special("erfc")),
    "ATan2": (2, lambda y, x: np.arctan2(y, x + 0.0)),  # ROOT takes -0 for 0
    "Hypot": (2, np.hypot),
    "Power": (2, np.power),
    "Min": (2, lambda a, b: np.where(a <= b, a, b)),
    "Max": (2, lambda a, b: np.where(a >= b, a, b)),
    "Sign": (2, np.copysign),
    "Nint": (1, np.rint),
    "IsNaN": (1, np.isnan),
    "Finite": (1, np.isfinite),
    "Pi": (0, lambda: np.float64(math.pi)),
    "TwoPi": (0, lambda: np.float64(math.tau)),
    "PiOver2": (0, lambda: np.float64(math.pi / 2)),
    "E": (0, lambda: np.float64(math.e)),
}
FUNCTIONS: dict[str, tuple[int, Function]] = {
    **{f"TMath::{name}": entry for name, entry in _MATH.items()},
    **_MATH,
    **{name.lower(): entry for name, entry in _MATH.items()},
    "TVector2::Phi_mpi_pi": (1, lambda x: x - math.tau * np.floor((x + math.pi) / math.tau)),
    **{f"std::{name}": _MATH[name.capitalize()] for name in ("abs", "sqrt", "exp", "log")},
    "std::pow": (2, np.power),
    "fabs": (1, np.abs),
    "pow": (2, np.power),
    "fmod": (2, np.fmod),
    "int": (1, np.trunc),
    "round": (1, _round),
    "sign": (1, lambda x: np.where(x < 0, -1.0, 1.0)),
    "min": (2, lambda a, b: np.where(b < a, b, a)),
    "max": (2, lambda a, b: np.where(a < b, b, a)),
    "sqrt": (1, lambda x: np.sqrt(np.abs(x))),
    "exp": (1, _guarded(lambda x: np.exp(np.minimum(x, 700.0)), lambda x: x < -700.0)),
    "log": (1, _guarded(np.log, lambda x: ~(x > 0))),
    "log10": (1, _guarded(np.log10, lambda x: ~(x > 0))),
    "asin": (1, _guarded(np.arcsin, lambda x: np.abs(x) > 1)),
    "acos": (1, _guarded(np.arccos, lambda x: np.abs(x) > 1)),
    "acosh": (1, _guarded(np.arccosh, lambda x: x < 1)),
    "atanh": (1, _guarded(np.arctanh, lambda x: np.abs(x) > 1)),
}

# Functions over the elements of an event, and their numbers of arguments.
REDUCTIONS = {"Sum$": 1, "Length$": 1, "Max$": 1, "Min$": 1, "MaxIf$": 2, "MinIf$": 2, "Alt$": 2}
CONSTANTS = {"pi": math.pi} | {
    name: float(value)
    for value, names in ((1, ("true", "True", "kTRUE")), (0, ("false", "False", "kFALSE")))
    for name in names
}
