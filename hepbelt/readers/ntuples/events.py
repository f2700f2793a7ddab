"""One chunk of a tree's events, as formulas and users' functions see it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...cuts import columns
from ...cuts.columns import Column
from ...cuts.evaluation import Evaluator
from ...cuts.parser import Parsed, parse
from .trees import Block

if TYPE_CHECKING:
    import awkward as ak


@dataclasses.dataclass(frozen=True)
class UserFunction:
    """A cut, weight or variable given as a Python function of the events."""

    function: Callable[[Any], Any]
    role: str


Expression = Parsed | UserFunction


class Events:
    """What a user's function gets: `events.x` and `events["x"]` read a branch as an awkward array.

    Only the branches that are used are read. `events[mask]` selects events.
    """

    def __init__(self, read: Callable[[str], Any], fields: list[str], size: int) -> None:
        self._read, self.fields, self._size = read, fields, size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, key: Any) -> ak.Array:
        if isinstance(key, str):
            return self._read(key)
        chosen = np.arange(self._size)[np.asarray(key)]
        return Events(lambda name: self._read(name)[chosen], self.fields, len(chosen))

    def __getattr__(self, name: str) -> ak.Array:
        if name.startswith("__"):
            raise AttributeError(name)
        return self._read(name)


class _Branches:
    """Apart from `Chunk`, so that no cycle of references keeps a chunk's arrays alive."""

    def __init__(self, block: Block, start: int, stop: int) -> None:
        self.origin, self.start, self.size = block.tree.origin, start, stop - start
        self._block, self._tree = block, block.tree
        self.has_other_files = block.tree.has_other_files

    def __contains__(self, name: str) -> bool:
        return name in self._tree.names

    def array(self, name: str) -> ak.Array:
        return self._block.read(name, self.start, self.start + self.size)

    def sizes(self, name: str) -> Any:
        import awkward as ak

        array = self.array(self._tree.member_of(name))
        if array.ndim < 2:
            raise KeyError(f"{name} in {self.origin} is not a collection, so it has no size")
        return ak.to_numpy(ak.num(array))


class Chunk:
    """The entries `start` to `stop` of a tree, which lie within `block`."""

    def __init__(self, block: Block, start: int, stop: int) -> None:
        self.origin, self.start, self.size = block.tree.origin, start, stop - start
        self._branches, self._tree = _Branches(block, start, stop), block.tree
        self._evaluator = Evaluator(self._branches)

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
            if isinstance(expression, Parsed):
                expression.fail(self._evaluator.first_list(self._tree.expand(expression)), problem)
            raise ValueError(f"{expression.role}: {problem}")
        return np.broadcast_to(column.doubles(), self.size), column.usable

    def _evaluate(self, expression: Expression) -> Column:
        if isinstance(expression, UserFunction):
            return self._call(expression)
        return self._evaluator(self._tree.expand(expression))

    def _branch_or_alias(self, name: str) -> ak.Array:
        import awkward as ak

        if self._tree.alias(name) is None:
            return self._branches.array(name)
        column = self._evaluate(parse(name, f"the alias {name!r} of {self.origin}"))
        size = self.size if column.lists is None else len(column.data)
        array = ak.Array(np.broadcast_to(column.data, size))
        array = array if column.usable is None else array.mask[column.usable]
        return array if column.lists is None else ak.unflatten(array, column.lists.counts)

    def _call(self, expression: UserFunction) -> Column:
        import awkward as ak

        events = Events(self._branch_or_alias, list(self._tree.names), self.size)
        try:
            result = expression.function(events)
        except KeyError as error:
            raise ValueError(f"{expression.role}: {error.args[0]}") from error
        column = None
        if isinstance(result, int | float | np.number | np.bool_):
            column = Column(np.float64(result))
        elif isinstance(result, np.ndarray | ak.Array | list) and len(result) == self.size:
            column = self._evaluator.column(ak.Array(result))
        if column is None:
            raise ValueError(f"{expression.role} must return a number, or a list, for every event")
        return column
