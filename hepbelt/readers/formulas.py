"""Formulas and parameters as a search file states them. Nothing is passed to `eval`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..channels.names import what_there_is
from ..channels.parameters import Expression, Parameter
from ..cuts.parser import parse
from ..messages import listing
from ..statistics.inputs import as_floats
from ..statistics.models.formulas import OPERATIONS
from .datacards.formulas import OTHER_NAMES

_ARRAY = re.compile(r"(?<![\w)\]`])\[([^][]*)\]")  # such as [1, 2.5, -3]


def expression_in(
    text: str, role: str, meaning: Callable[[str], Any], known: Collection[str]
) -> Any:
    """Return a number, an array or an `Expression`. `meaning` gives a name's, or None for none."""
    # A placeholder or an array is no name, so the parser gets it in quotes.
    quoted = re.sub(r"[\w{}]*\{\w+\}[\w{}]*", r"`\g<0>`", _ARRAY.sub(r"`\g<0>`", text))
    formula, stack = parse(quoted, role), list[Any]()
    for step in formula.steps:
        operation = OTHER_NAMES.get(kind := step.kind.rpartition("::")[2].lower(), kind)
        if step.kind == "number" or operation == "pi":
            stack.append(math.pi if step.value is None else step.value)
        elif step.kind != "branch" and operation in OPERATIONS:
            stack[-step.arity :] = [Expression.applied(operation, *stack[-step.arity :])]
        elif step.kind != "branch":
            formula.fail(
                step.position, f"{step.kind} is not supported, only {listing(OPERATIONS, 15)}"
            )
        elif match := _ARRAY.fullmatch(name := str(step.value)):
            try:
                stack.append(np.array(match[1].split(","), np.float64))
            except ValueError:
                formula.fail(step.position, "an array must hold numbers, with commas between them")
        elif (value := meaning(name)) is not None or name == "pi":
            stack.append(math.pi if value is None else value)
        else:
            formula.fail(
                step.position, f"{name!r} is no parameter and no column{what_there_is(name, known)}"
            )
    result = Expression.of(stack[0], role)
    return stack[0] if result.parameters else result.formula.number


def parameter_in(name: str, table: Any, number: Callable[[Any, str], Any]) -> Any:
    """Return a table's `Parameter`, whose texts `number` works out, or else a constant."""
    where, keys = f"the parameter {name!r}", ("value", "error", "low", "high")
    if not isinstance(table, Mapping):
        return as_floats(where, table)
    for key in table.keys() - set(keys):
        raise ValueError(f"unknown key {key!r} in {where}{what_there_is(key, keys)}")
    if "value" not in table:
        raise ValueError(f"{where} needs a value")
    return Parameter(name, **{key: number(x, f"{key} of {where}") for key, x in table.items()})
