"""Arithmetic on parameters, as a process's yields, a factor, or an argument of a shape."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ...kernels.likelihood import tape
from ...pickling import picklable
from ..inputs import Floats
from .direct import Direct
from .graph import Graph, Slots, Summand

_FUNCTIONS = {"exp": tape.EXP, "log": tape.LOG, "sqrt": tape.SQRT, "sin": tape.SIN, "cos": tape.COS}
OPERATIONS = ("+", "-", "*", "/", "^", "negate", "abs", "min", "max", *_FUNCTIONS)
MOST_STEPS = 20_000  # numbers, names and operations; a square in 100 coefficients has about so many
MOST_DEPTH = 100  # operations within each other; a sum or a product of any length counts as one
_TRACE = 1e-300  # gives a power of 0 a finite slope in its exponent
_HIGHEST_POWER = 1e9  # that is multiplied out


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class Formula:
    """A "number", the "name" of a parameter, or an operation on other formulas.

    A number may be an array with an entry for each bin. `applied` keeps formulas in one form: there
    are no differences or quotients, but sums, products and an "inverse". A sum or a product has any
    number of operands, of which only the first can be a number.
    """

    operation: str
    operands: tuple[Formula, ...] = ()
    name: str = ""
    number: Floats | float = 0.0

    @classmethod
    def of(cls, given: Formula | str | Floats | float | tuple[Any, ...]) -> Formula:
        """Earlier releases pickled an operation and its operands as a tuple."""
        if isinstance(given, Formula):
            return given
        if isinstance(given, str):
            return cls("name", name=given)
        if isinstance(given, tuple):
            return cls.applied(*given)
        return cls("number", number=given if np.ndim(given) else float(given))

    @classmethod
    def applied(cls, operation: str, *given: Any) -> Formula:
        """Return it with all that is constant worked out."""
        operands = list(map(cls.of, given))
        if operation == "negate":
            return cls.applied("*", -1.0, *operands)
        if operation == "-":
            return cls.applied("+", operands[0], cls.applied("negate", operands[1]))
        if operation == "/":
            return cls.applied("*", operands[0], cls.applied("inverse", operands[1]))
        if len(shapes := {operand.shape for operand in operands} - {()}) > 1:
            raise ValueError(f"a formula has arrays of different shapes: {sorted(shapes)}")
        if operation in ("+", "*"):
            return cls._gathered(operation, operands)
        formula = cls(operation, tuple(operands))._checked()
        is_arithmetic = operation in (*OPERATIONS, "inverse")
        return cls.of(formula.at({})) if is_arithmetic and not formula.names else formula

    @classmethod
    @np.errstate(all="ignore")
    def _gathered(cls, operation: str, operands: Sequence[Formula]) -> Formula:
        parts = [part for operand in operands for part in operand.parts(operation)]
        numbers = [part.number for part in parts if part.is_number]
        number: Any = sum(numbers) if operation == "+" else math.prod(numbers)
        is_idle = np.ndim(number) == 0 and number == (operation == "*")
        kept = [part for part in parts if not part.is_number]
        kept = kept if is_idle and kept else [cls.of(number), *kept]
        return kept[0] if len(kept) == 1 else cls(operation, tuple(kept))._checked()

    def _checked(self) -> Formula:
        if self.steps > MOST_STEPS or self.depth > MOST_DEPTH:
            raise ValueError(
                f"a formula has {self.steps:,} numbers, names and operations at a depth of "
                f"{self.depth}, and the limits are {MOST_STEPS:,} and {MOST_DEPTH}"
            )
        return self

    @functools.cached_property
    def steps(self) -> int:
        return 1 + sum(operand.steps for operand in self.operands)

    @functools.cached_property
    def depth(self) -> int:
        return max((1 + operand.depth for operand in self.operands), default=0)

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        """That of its arrays, or () if it has none."""
        return max((operand.shape for operand in self.operands), default=np.shape(self.number))

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Those of its parameters, each once."""
        inner = itertools.chain.from_iterable(operand.names for operand in self.operands)
        return (self.name,) if self.name else tuple(dict.fromkeys(inner))

    @functools.cached_property
    def _key(self) -> tuple[Any, ...]:
        return self.operation, self.operands, self.name, np.asarray(self.number).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def is_number(self) -> bool:
        return self.operation == "number"

    def parts(self, operation: str) -> tuple[Formula, ...]:
        """Return its summands, for "+", or its factors, for "*"."""
        return self.operands if self.operation == operation else (self,)

    def factors(self) -> list[Formula]:
        """The inverse of a product counts as the product of inverses."""
        if self.operation == "inverse":
            return [Formula.applied("inverse", factor) for factor in self.operands[0].factors()]
        if self.operation == "*":
            return [factor for operand in self.operands for factor in operand.factors()]
        return [self]

    def coefficient(self) -> tuple[Floats | float, tuple[Formula, ...]]:
        """Return the number that it has as a factor, and its other factors."""
        first, *others = factors = self.parts("*")
        return (first.number, tuple(others)) if first.is_number else (1.0, factors)

    def rebuilt(self, change: Callable[[Formula], Any]) -> Formula:
        """Return it with each of its numbers and names changed."""
        if self.name or self.is_number:
            return Formula.of(change(self))
        return Formula.applied(self.operation, *(x.rebuilt(change) for x in self.operands))

    def substituted(self, new: Mapping[str, Formula | str | float]) -> Formula:
        if new.keys().isdisjoint(self.names):
            return self
        return self.rebuilt(lambda leaf: new.get(leaf.name, leaf))

    def in_bins(self, bins: Any) -> Formula:
        """Return it with some entries of its arrays: those at an index, a slice or marks."""
        return self.rebuilt(lambda leaf: np.ravel(leaf.number)[bins] if leaf.shape else leaf)

    def is_straight(self, names: Set[str]) -> bool:
        """Return whether it is a constant plus multiples of these parameters."""
        varying = [operand for operand in self.operands if not names.isdisjoint(operand.names)]
        is_linear = self.operation == "+" or len(varying) <= (self.operation == "*")
        return is_linear and all(operand.is_straight(names) for operand in varying)

    @np.errstate(all="ignore")
    def at(self, values: Mapping[str, float]) -> Any:
        """Return its number or its array, for these values of its parameters."""
        if not self.operands:
            return values[self.name] if self.name else self.number
        result = self.slots(Direct(values))
        return result.reshape(self.shape) if self.shape else float(result.item())

    def slots(self, graph: Graph) -> Slots:
        """Write it onto the graph."""
        if self.name:
            return graph.parameter(self.name)
        if self.operation in ("number", "+"):
            first, *others = parts = self.parts("+")
            summands = [part._summand(graph) for part in (others if first.is_number else parts)]
            return graph.sum(np.ravel(first.number), summands)
        if self.operation == "*":
            number, factors = self.coefficient()
            return graph.product(np.ravel(number), [factor.slots(graph) for factor in factors])
        if self.operation == "^":
            return self._power(graph)
        a, *rest = (operand.slots(graph) for operand in self.operands)
        if self.operation in (*_FUNCTIONS, "inverse"):
            return graph.apply(_FUNCTIONS.get(self.operation, tape.RECIPROCAL), a)
        b = rest[0] if rest else graph.sum(0.0, [])
        excess = graph.apply(tape.FLOOR, graph.sum(0.0, [(a, 1.0), (b, -1.0)]), 0.0)
        forms = {
            "abs": [(excess, 2.0), (a, -1.0)],
            "max": [(excess, 1.0), (b, 1.0)],
            "min": [(excess, -1.0), (a, 1.0)],
        }
        return graph.sum(0.0, forms[self.operation])

    def _summand(self, graph: Graph) -> Summand:
        """A term of a polynomial takes one slot, and its array goes into the sum's weights."""
        number, factors = self.coefficient()
        return graph.product(1.0, [factor.slots(graph) for factor in factors]), np.ravel(number)

    def _power(self, graph: Graph) -> Slots:
        base, power = self.operands[0].slots(graph), self.operands[1]
        is_constant = not power.shape and all(map(graph.is_constant, power.names))
        exponent = float(power.at(graph.constants)) if is_constant else math.nan
        if exponent.is_integer() and abs(exponent) <= _HIGHEST_POWER:
            return _whole_power(graph, base, int(exponent))
        if exponent == 0.5:  # unlike a logarithm, a root is finite at 0
            return graph.apply(tape.SQRT, base)
        logarithm = graph.apply(tape.LOG, graph.sum(_TRACE, [(base, 1.0)]))
        return graph.apply(tape.EXP, graph.product(1.0, [power.slots(graph), logarithm]))


def _whole_power(graph: Graph, base: Slots, exponent: int) -> Slots:
    """It is multiplied out, by repeated squaring, so that the base may be negative."""
    if exponent < 0:
        return _whole_power(graph, graph.apply(tape.RECIPROCAL, base), -exponent)
    if exponent < 2:
        return graph.product(np.ones(len(base)), [base] * exponent)
    half = _whole_power(graph, base, exponent // 2)
    return graph.product(1.0, [half, half, *[base] * (exponent % 2)])
