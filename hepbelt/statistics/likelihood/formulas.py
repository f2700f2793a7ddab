"""Arithmetic on parameters, as a factor or an argument of a shape."""

from __future__ import annotations

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from ...kernels.likelihood import tape
from .direct import Direct
from .graph import Graph, Slots

# A number, the name of a parameter, or one of the `OPERATIONS` followed by its operands.
Formula = float | str | tuple[Any, ...]
_FUNCTIONS = {"exp": tape.EXP, "log": tape.LOG, "sqrt": tape.SQRT}
OPERATIONS = ("+", "-", "*", "/", "^", "negate", "abs", "min", "max", *_FUNCTIONS)
_HIGHEST_POWER = 1e9  # that is multiplied out


def slots_of(graph: Graph, formula: Formula) -> Slots:
    if isinstance(formula, str):
        return graph.parameter(formula)
    if not isinstance(formula, tuple):
        return graph.sum(formula, [])
    operation, first, *rest = formula
    a, b = slots_of(graph, first), slots_of(graph, rest[0] if rest else 0.0)
    if operation in _FUNCTIONS:
        return graph.apply(_FUNCTIONS[operation], a)
    if operation in ("+", "-"):
        return graph.sum(0.0, [(a, 1.0), (b, 1.0 if operation == "+" else -1.0)])
    if operation in ("*", "/"):
        return graph.product(1.0, [a, b if operation == "*" else graph.apply(tape.RECIPROCAL, b)])
    if operation == "^":
        exponent = _constant(graph, rest[0])
        if exponent.is_integer() and abs(exponent) <= _HIGHEST_POWER:
            return _whole_power(graph, a, int(exponent))
        if exponent == 0.5:  # unlike a logarithm, a root is finite at 0
            return graph.apply(tape.SQRT, a)
        return graph.apply(tape.EXP, graph.product(1.0, [b, graph.apply(tape.LOG, a)]))
    excess = graph.apply(tape.FLOOR, graph.sum(0.0, [(a, 1.0), (b, -1.0)]), 0.0)
    summands = {
        "negate": [(a, -1.0)],
        "abs": [(excess, 2.0), (a, -1.0)],
        "max": [(excess, 1.0), (b, 1.0)],
        "min": [(excess, -1.0), (a, 1.0)],
    }
    return graph.sum(0.0, summands[operation])


def _constant(graph: Graph, formula: Formula) -> float:
    """Return the value of a formula without fitted parameters, and else NaN."""
    known = graph.constants
    return value_of(formula, known) if known.keys() >= {*names_in(formula)} else math.nan


def _whole_power(graph: Graph, base: Slots, exponent: int) -> Slots:
    """It is multiplied out, by repeated squaring, so that the base may be negative."""
    if exponent < 0:
        return _whole_power(graph, graph.apply(tape.RECIPROCAL, base), -exponent)
    if exponent < 2:
        return graph.product(1.0, [base] * exponent)
    half = _whole_power(graph, base, exponent // 2)
    return graph.product(1.0, [half, half, *[base] * (exponent % 2)])


def factors_in(formula: Formula) -> list[Formula]:
    if isinstance(formula, tuple) and formula[0] == "*":
        return [*factors_in(formula[1]), *factors_in(formula[2])]
    if isinstance(formula, tuple) and formula[0] == "/":
        return [*factors_in(formula[1]), *(("/", 1.0, x) for x in factors_in(formula[2]))]
    return [formula]


def is_straight(formula: Formula, names: Set[str]) -> bool:
    """Return whether it is a constant plus multiples of these parameters."""
    if not isinstance(formula, tuple) or names.isdisjoint(names_in(formula)):
        return True
    operation, *operands = formula
    varies = [not names.isdisjoint(names_in(operand)) for operand in operands]
    is_linear = operation in ("+", "-", "negate")
    is_linear |= (operation == "*" and not all(varies)) or (operation == "/" and not varies[1])
    return is_linear and all(is_straight(operand, names) for operand in operands)


def names_in(formula: Formula) -> list[str]:
    if isinstance(formula, tuple):
        return [name for operand in formula[1:] for name in names_in(operand)]
    return [formula] if isinstance(formula, str) else []


def substituted(formula: Formula, new: Mapping[str, Formula]) -> Formula:
    if isinstance(formula, tuple):
        return (formula[0], *(substituted(operand, new) for operand in formula[1:]))
    return new.get(formula, formula) if isinstance(formula, str) else formula


def value_of(formula: Formula, values: Mapping[str, float]) -> float:
    """Return a formula's value, for these values of its parameters."""
    if not isinstance(formula, tuple):
        return values[formula] if isinstance(formula, str) else float(formula)
    with np.errstate(all="ignore"):
        return float(slots_of(Direct(values), formula).item())
