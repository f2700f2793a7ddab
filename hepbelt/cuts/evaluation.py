"""Evaluates formulas on a number of events."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from . import columns
from .columns import Column, Lists
from .functions import CONSTANTS, FUNCTIONS, LOGICAL, OPERATORS, REDUCTIONS
from .parser import ENTRY_NUMBERS, Parsed, Step

if TYPE_CHECKING:
    import awkward as ak

# Channels mostly share their terms, so results are kept, up to this many.
_MOST_KEPT = 200


class Branches(Protocol):
    """The events. Reading raises KeyError, with a message, for a name that cannot be read."""

    origin: str
    start: int
    size: int
    has_other_files: bool

    def __contains__(self, name: str) -> bool: ...

    def array(self, name: str) -> Any:
        """A branch as an awkward array."""

    def sizes(self, name: str) -> Any:
        """The number of members of a collection, as a NumPy array."""


class Evaluator:
    def __init__(self, branches: Branches) -> None:
        self._branches, self._size = branches, branches.size
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._kept: dict[int, Column] = {}
        self._lists: list[Lists] = []

    def __call__(self, formula: Parsed) -> Column:
        stack: list[tuple[int, Column]] = []
        with np.errstate(all="ignore"):
            for step in formula.steps:
                operands = [stack.pop() for _ in range(step.arity)][::-1]
                key = (step.kind, step.value, *(number for number, _ in operands))
                number = self._numbers.setdefault(key, len(self._numbers))
                column = self._kept.get(number)
                if column is None:
                    column = self._step(formula, step, [operand for _, operand in operands])
                    if len(self._kept) < _MOST_KEPT or step.kind == "branch":
                        self._kept[number] = column
                stack.append((number, column))
        return stack[0][1]

    def first_list(self, formula: Parsed) -> int:
        """The position of the first branch that is a list."""
        branches = (step for step in formula.steps if step.kind == "branch")
        return next(s.position for s in branches if self._branch(formula, s).lists is not None)

    def column(self, array: ak.Array) -> Column | None:
        """None unless the awkward array holds numbers or lists of numbers."""
        import awkward as ak

        if array.fields or "string" in str(array.type):
            return None
        if array.ndim > 2:
            return _from_grid(array)
        lists = present = None
        fixed = getattr(array.type.content, "size", None)
        if array.ndim == 2:
            if array.layout.is_option:
                array = ak.fill_none(array, [], axis=0)
            counts = ak.to_numpy(ak.num(array))
            lists = next((old for old in self._lists if np.array_equal(old.counts, counts)), None)
            if lists is None:
                self._lists.append(lists := Lists(counts))
            array = ak.flatten(array)
        data = ak.to_numpy(array)
        if isinstance(data, np.ma.MaskedArray):
            present = None if lists else ~np.ma.getmaskarray(data)
            data = data.filled(0)
        if data.dtype.kind not in "biuf":
            return None
        data = data if data.dtype == bool else data.astype(np.float64)
        return Column(data, lists, present, fixed=fixed)

    def _step(self, formula: Parsed, step: Step, operands: list[Column]) -> Column:
        if not step.kind.endswith("index") and (problem := columns.mismatch(operands)):
            formula.fail(step.position, problem)
        inherits = step.kind not in REDUCTIONS and any(column.from_alt for column in operands)
        result = self._compute(formula, step, operands)
        return result._replace(from_alt=step.kind == "Alt$" or inherits)

    def _compute(self, formula: Parsed, step: Step, operands: list[Column]) -> Column:
        kind = step.kind
        if kind == "number":
            return Column(np.asarray(step.value, dtype=np.float64))
        if kind in ("branch", "size"):
            return self._branch(formula, step)
        if kind in LOGICAL:
            return columns.apply(LOGICAL[kind], operands, kind)
        if kind.endswith("index"):
            return _element(formula, step, *operands)
        if kind == "Alt$":
            first, second = operands
            if first.lists is not None or second.lists is not None or second.present is not None:
                formula.fail(
                    step.position, "Alt$ is supported for one element, as in Alt$(x[1], 0)"
                )
            return columns.alternative(first, second)
        if kind in REDUCTIONS:
            chosen = operands[0]
            if "If" in kind:
                chosen = columns.where(chosen, operands[1], self._size)
            return columns.reduce(kind.replace("If", ""), chosen, self._size)
        function = OPERATORS.get(kind) or FUNCTIONS[kind][1]
        return columns.apply(function, [c._replace(data=c.doubles()) for c in operands], kind)

    def _branch(self, formula: Parsed, step: Step) -> Column:
        name = str(step.value)
        if step.kind == "branch" and name in CONSTANTS and name not in self._branches:
            return Column(np.float64(CONSTANTS[name]))
        if step.kind == "branch" and name in ENTRY_NUMBERS:
            if name == "Entry$" and self._branches.has_other_files:
                formula.fail(
                    step.position,
                    "Entry$ would depend on the order of this sample's files; "
                    "write LocalEntry$, which counts from 0 in each",
                )
            return Column(self._branches.start + np.arange(self._size, dtype=np.float64))
        try:
            if step.kind == "size":
                return Column(self._branches.sizes(name).astype(np.float64))
            array = self._branches.array(name)
        except KeyError as error:
            formula.fail(step.position, error.args[0])
        column = self.column(array)
        if column is None:
            formula.fail(
                step.position,
                f"{name} in {self._branches.origin} has the type {array.type.content}, but only "
                "numbers and lists of numbers are supported; use a Python function",
            )
        return column


def _from_grid(array: ak.Array) -> Column | None:
    """Return None unless all the dimensions are fixed, as in x[2][2]."""
    import awkward as ak

    if not re.fullmatch(r"(\d+ \* )+(bool|u?int\d+|float\d+)", str(array.type)):
        return None
    data = ak.to_numpy(array)
    counts = np.full(len(data), math.prod(data.shape[1:]))
    return Column(data.ravel().astype(np.float64), Lists(counts, grid=data.shape[1:]))


def _element(formula: Parsed, step: Step, array: Column, index: Column) -> Column:
    if any(column.lists is not None and column.lists.grid for column in (array, index)):
        formula.fail(step.position, "[] is not supported with an array of several dimensions")
    if array.lists is None:
        formula.fail(step.position, "[] needs a list before it")
    if array.fixed is not None and np.ndim(index.data) == 0 and not -1 < index.data < array.fixed:
        formula.fail(
            step.position,
            f"the index {index.doubles():g} is outside this array, "
            f"whose {array.fixed} elements are counted from 0",
        )
    return columns.element(array, array.lists, index, computed=step.kind != "index")
