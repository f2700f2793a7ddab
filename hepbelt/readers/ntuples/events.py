"""Evaluates formulas and users' functions on one chunk of events."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ...cuts import columns
from ...cuts.columns import Column, Lists
from ...cuts.functions import CONSTANTS, FUNCTIONS, LOGICAL, OPERATORS, REDUCTIONS
from ...cuts.parser import Formula, Step
from .trees import Block

# Channels mostly share their terms, so results are kept, up to this many.
_MOST_KEPT = 200


@dataclasses.dataclass(frozen=True)
class UserFunction:
    """A cut, weight or variable given as a Python function of the events."""

    function: Callable[[Any], Any]
    role: str


Expression = Formula | UserFunction


class Events:
    """What a user's function gets: `events.x` and `events["x"]` read a branch as an awkward array.

    Only the branches that are used are read. `events[mask]` selects events.
    """

    def __init__(self, read: Callable[[str], Any], fields: list[str], size: int) -> None:
        self._read, self.fields, self._size = read, fields, size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._read(key)
        chosen = np.arange(self._size)[np.asarray(key)]
        return Events(lambda name: self._read(name)[chosen], self.fields, len(chosen))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self._read(name)


class Chunk:
    """The entries `start` to `stop` of a tree, which lie within `block`."""

    def __init__(self, block: Block, start: int, stop: int) -> None:
        self.tree, self.start, self.size = block.tree, start, stop - start
        self._block = block
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._kept: dict[int, Column] = {}
        self._lists: list[Lists] = []

    def passing(self, cut: Expression) -> columns.Array:
        return columns.passing(self._evaluate(cut), self.size)

    def per_event(self, expression: Expression) -> tuple[columns.Array, columns.Array | None]:
        """One double for each event, and which events have one if some do not."""
        column = self._evaluate(expression)
        if column.lists is not None:
            problem = (
                "this has several values per event, and an event counts once; "
                "choose one with [0], or combine them with Sum$, Max$ or Min$"
            )
            if isinstance(expression, Formula):
                expression.fail(self._first_list(expression), problem)
            raise ValueError(f"{expression.role}: {problem}")
        return np.broadcast_to(column.doubles(), self.size), column.present

    def _first_list(self, formula: Formula) -> int:
        branches = (step for step in formula.steps if step.kind == "branch")
        return next(s.position for s in branches if self._branch(formula, s).lists is not None)

    def _array(self, name: str) -> Any:
        return self._block.read(name, self.start, self.start + self.size)

    def _evaluate(self, expression: Expression) -> Column:
        if isinstance(expression, UserFunction):
            return self._call(expression)
        stack: list[tuple[int, Column]] = []
        with np.errstate(all="ignore"):
            for step in expression.steps:
                operands = [stack.pop() for _ in range(step.arity)][::-1]
                key = (step.kind, step.value, *(number for number, _ in operands))
                number = self._numbers.setdefault(key, len(self._numbers))
                column = self._kept.get(number)
                if column is None:
                    column = self._step(expression, step, [operand for _, operand in operands])
                    if len(self._kept) < _MOST_KEPT or step.kind == "branch":
                        self._kept[number] = column
                stack.append((number, column))
        return stack[0][1]

    def _step(self, formula: Formula, step: Step, operands: list[Column]) -> Column:
        if step.kind != "index" and (problem := columns.mismatch(operands)):
            formula.fail(step.position, problem)
        inherits = step.kind not in REDUCTIONS and any(column.from_alt for column in operands)
        result = self._compute(formula, step, operands)
        return result._replace(from_alt=step.kind == "Alt$" or inherits)

    def _compute(self, formula: Formula, step: Step, operands: list[Column]) -> Column:
        kind = step.kind
        if kind == "number":
            return Column(np.asarray(step.value, dtype=np.float64))
        if kind == "branch":
            return self._branch(formula, step)
        if kind in LOGICAL:
            return columns.apply(LOGICAL[kind], operands)
        if kind == "index":
            array, index = operands
            if array.lists is None or index.lists is not None:
                formula.fail(step.position, "[] needs a list before it and one number inside it")
            return columns.element(array, array.lists, index)
        if kind == "Alt$":
            first, second = operands
            if first.lists is not None or second.lists is not None or second.present is not None:
                formula.fail(
                    step.position, "Alt$ is supported for one element, as in Alt$(x[1], 0)"
                )
            if first.present is None:
                return first
            return Column(np.where(first.present, first.doubles(), second.doubles()))
        if kind in REDUCTIONS:
            chosen = operands[0]
            if "If" in kind:
                chosen = columns.where(chosen, operands[1], self.size)
            return columns.reduce(kind.replace("If", ""), chosen, self.size)
        function = OPERATORS.get(kind) or FUNCTIONS[kind][1]
        return columns.apply(function, [c._replace(data=c.doubles()) for c in operands])

    def _branch(self, formula: Formula, step: Step) -> Column:
        name = str(step.value)
        if name in CONSTANTS and name not in self.tree.names:
            return Column(np.float64(CONSTANTS[name]))
        try:
            array = self._array(name)
        except KeyError as error:
            formula.fail(step.position, error.args[0])
        column = self._column(array)
        if column is None:
            formula.fail(
                step.position,
                f"{name} in {self.tree.origin} has the type {array.type.content}, but only numbers "
                "and lists of numbers are supported; use a Python function",
            )
        return column

    def _call(self, expression: UserFunction) -> Column:
        import awkward as ak

        try:
            result = expression.function(Events(self._array, list(self.tree.names), self.size))
        except KeyError as error:
            raise ValueError(f"{expression.role}: {error.args[0]}") from error
        column = None
        if isinstance(result, int | float | np.number | np.bool_):
            column = Column(np.float64(result))
        elif isinstance(result, np.ndarray | ak.Array | list) and len(result) == self.size:
            column = self._column(ak.Array(result))
        if column is None:
            raise ValueError(f"{expression.role} must return a number, or a list, for every event")
        return column

    def _column(self, array: Any) -> Column | None:
        """None unless the array holds numbers or lists of numbers."""
        import awkward as ak

        if array.fields or array.ndim > 2 or "string" in str(array.type):
            return None
        lists = present = None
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
        return Column(data if data.dtype == bool else data.astype(np.float64), lists, present)
