"""The formula of a rateParam, parsed as a selection is. Nothing is passed to `eval`."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable
from typing import Any

from ...cuts.parser import parse
from ...messages import listing
from ...statistics.models.formulas import OPERATIONS, Formula
from .header import Line
from .nuisances import Nuisances

OTHER_NAMES = {"pow": "^", "power": "^", "fabs": "abs"}
_MOST_STEPS = 2000
_INTEGER = re.compile(r"\d{1,9}(?![\d.eE])")
# What C++ computes in whole numbers, if all operands are whole.
_ON_INTEGERS: dict[str, Callable[..., int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: math.trunc(a / b),
    "negate": operator.neg,
}
_LARGEST_INTEGER = 2**31 - 1


def formula_of(
    name: str, nuisances: Nuisances, within: tuple[str, ...] = ()
) -> tuple[Any, set[str], int]:
    """As a `Factor` takes it, with the parameters that it uses and its number of steps."""
    if name not in nuisances.formulas:
        return name, {name}, 1
    line = nuisances.formulas[name]
    if name in within:
        raise line.error(f"{name!r} is defined by itself")
    if len(line.words) != 6:
        raise line.error("write 'NAME rateParam BIN PROCESS FORMULA A,B', with no spaces inside")
    listed = line.words[5].split(",")
    if unknown := [operand for operand in listed if operand not in nuisances.names]:
        raise line.error(f"the formula's parameters {listing(unknown)} are not defined")
    operands = {f"_{k}": operand for k, operand in enumerate(listed)} | {
        operand: operand for operand in listed
    }
    text = re.sub(r"@(?=\d)|\bx\[(\d+)\]", lambda match: f"_{match[1] or ''}", line.words[4])
    formula = parse(text, f"{line.place}: the formula")
    stack, used, steps = list[Any](), set[str](), 0
    for step in formula.steps:
        operation = step.kind.rpartition("::")[2].lower()
        operation, steps = OTHER_NAMES.get(operation, operation), steps + 1
        if step.kind == "number" and _INTEGER.match(text, step.position):
            stack.append(int(step.value or 0))
        elif step.kind == "number" or operation == "pi":
            stack.append(math.pi if step.value is None else step.value)
        elif step.kind == "branch" and step.value in operands:
            inner, more, length = formula_of(operands[str(step.value)], nuisances, (*within, name))
            stack.append(float(inner) if isinstance(inner, int) else inner)
            used, steps = used | more, steps + length
        elif step.kind == "branch":
            formula.fail(step.position, f"there are only the parameters {listing(listed)}")
        elif operation in OPERATIONS:
            stack[-step.arity :] = [_applied(line, operation, stack[-step.arity :])]
        else:
            formula.fail(
                step.position, f"{step.kind} is not supported, only {listing(OPERATIONS, 15)}"
            )
        if steps > _MOST_STEPS:
            raise line.error(f"the formula has more than {_MOST_STEPS} steps")
    return stack[0], used, steps


def _applied(line: Line, operation: str, operands: list[Any]) -> Any:
    if operation not in _ON_INTEGERS or not all(isinstance(x, int) for x in operands):
        return Formula.applied(operation, *operands)
    if operation == "/" and operands[1] == 0:
        raise line.error("the formula divides by 0")
    result = _ON_INTEGERS[operation](*operands)
    if abs(result) > _LARGEST_INTEGER:
        raise line.error("whole numbers overflow in this formula; write one of them with a point")
    if operation == "/" and operands[0] % operands[1]:
        a, b = operands
        line.follow_combine(f"{a}/{b} divides whole numbers and gives {result} (not so {a}./{b})")
    return result
