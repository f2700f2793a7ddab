"""Parameters as users see and state them, and arithmetic on them."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..pickling import picklable
from ..statistics.inputs import as_floats
from ..statistics.models.formulas import Formula
from ..statistics.models.model import FitParameter
from .names import check_name
from .rules.assembly import check_number

_UFUNCS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^"}
_UFUNCS |= {"negative": "negate", "absolute": "abs", "minimum": "min", "maximum": "max"}
_UFUNCS |= {name: name for name in ("exp", "log", "sqrt", "sin", "cos")}


def _operator(operation: str, *, is_reflected: bool = False) -> Any:
    def apply(*operands: Any) -> Expression:
        return Expression.applied(operation, *operands[:: -1 if is_reflected else 1])

    return apply


class Arithmetic:
    """It has + - * / ** and NumPy's exp, log, sqrt, sin, cos, abs, minimum and maximum."""

    __add__, __radd__ = _operator("+"), _operator("+", is_reflected=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", is_reflected=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", is_reflected=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", is_reflected=True)
    __pow__, __rpow__ = _operator("^"), _operator("^", is_reflected=True)
    __neg__, __abs__ = _operator("negate"), _operator("abs")

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any) -> Any:
        if method == "__call__" and ufunc.__name__ == "square":
            return Expression.applied("^", *operands, 2.0)
        if method != "__call__" or ufunc.__name__ not in _UFUNCS:
            return NotImplemented
        return Expression.applied(_UFUNCS[ufunc.__name__], *operands)


@picklable
@dataclasses.dataclass(frozen=True)
class Parameter(Arithmetic):
    """A parameter of a model. All parameters of one name are one parameter.

    Parameters
    ----------
    value, error
        Its auxiliary measurement, which is Gaussian. Without an error it is free, and `value` is
        where fits start. With an error of 0 it is fixed.
    low, high
        Its range.

    Examples
    --------
    >>> rate = Parameter("index", 1e-3, low=0) * 127.2
    >>> list(rate.parameters)
    ['index']
    """

    name: str
    value: float
    error: float | None = None
    low: float = -math.inf
    high: float = math.inf

    def __post_init__(self) -> None:
        name = check_name(self.name, "a parameter's name")
        check_number(f"the value of {name!r}", self.value, signed=True)
        if self.error is not None:
            check_number(f"the error of {name!r}", self.error)
        if not all(isinstance(bound, numbers.Real) for bound in (self.low, self.high)):
            raise TypeError(f"low and high of {name!r} must be numbers")
        if not (self.low <= self.value <= self.high and self.low < self.high):
            raise ValueError(
                f"the value {self.value:g} of {name!r} must lie within its range, which is "
                f"{self.low:g} to {self.high:g}"
            )


def as_fit_parameter(parameter: Parameter) -> FitParameter:
    value, bounds = float(parameter.value), (float(parameter.low), float(parameter.high))
    if not parameter.error:
        return FitParameter("free" if parameter.error is None else "fixed", value, *bounds)
    return FitParameter("gaussian", value, *bounds, value, (float(parameter.error),) * 2)


def for_users(name: str, parameter: FitParameter) -> Parameter:
    """An asymmetric error becomes the mean of its sides."""
    value, error = parameter.nominal, 0.0 if parameter.constraint == "fixed" else None
    if parameter.is_measured:
        error = sum(parameter.pull(side)[1] for side in (-math.inf, math.inf)) / 2.0
    low, high = min(parameter.low, value), max(parameter.high, value)
    return Parameter(
        name, float(value), error and float(error), low, high if high > low else math.inf
    )


@picklable
@dataclasses.dataclass(frozen=True)
class Expression(Arithmetic):
    """The result of arithmetic on parameters."""

    formula: Formula
    parameters: Mapping[str, Parameter]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, formula=Formula.of(state["formula"]))

    @classmethod
    def of(cls, value: Any, what: str = "what a parameter is combined with") -> Expression:
        if isinstance(value, Expression):
            return value
        if isinstance(value, Parameter):
            return cls(Formula.of(value.name), {value.name: value})
        if hasattr(value, "axes") and hasattr(value, "variances"):
            raise TypeError(
                f"{what} cannot be a histogram, whose errors would be lost. Make it a process and "
                "use model.with_factor, or take its values()"
            )
        if isinstance(value, np.ndarray) and value.dtype == bool:  # a mask, as in c * (x > 100)
            value = value.astype(np.float64)
        numbers = as_floats(f"{what}, unless it is a Parameter,", value)
        if not np.isfinite(numbers).all():
            raise ValueError(f"{what} must be finite, not {numbers[~np.isfinite(numbers)][0]}")
        return cls(Formula.of(numbers.copy()), {})

    @classmethod
    def applied(cls, operation: str, *operands: Any) -> Expression:
        expressions, parameters = list(map(cls.of, operands)), dict[str, Parameter]()
        for expression in expressions:
            for name, parameter in expression.parameters.items():
                if parameters.setdefault(name, parameter) != parameter:
                    raise ValueError(
                        f"there are two parameters {name!r}: {parameters[name]} and {parameter}"
                    )
        return cls(Formula.applied(operation, *(x.formula for x in expressions)), parameters)
