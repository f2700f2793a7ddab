"""Writes the arithmetic of a model onto a tape, a whole channel's bins at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels import tape
from ...kernels.tape import Tape
from ..inputs import Floats

# The slots of a quantity: one, or one for each bin.
Slots = NDArray[np.int64]
# A quantity and its coefficient, which may differ by bin.
Summand = tuple[Slots, Any]


class Graph:
    """`names` are the parameters that are fitted, the strength first. `fixed` has the others.

    While `frozen` holds values, they stand in for the parameters.
    """

    def __init__(self, names: Sequence[str], fixed: Mapping[str, float]) -> None:
        self._slots, self._fixed = {name: k for k, name in enumerate(names)}, fixed
        self.frozen: Mapping[str, float] = {}
        # The one bin that each parameter acts on: -1 if there are several, and -2 if none so far.
        self.homes = np.full(len(names), -2)
        self._size, self._first = len(names), 0
        self._blocks: list[tuple[Any, ...]] = []
        self._known: dict[Any, Slots] = {}
        self._outputs: list[int] = []
        self._firsts: list[int] = []

    def parameter(self, name: str) -> Slots:
        if name in self.frozen or name in self._fixed:
            return self.sum((self.frozen if name in self.frozen else self._fixed)[name], [])
        self.homes[self._slots[name]] = -1
        return np.array([self._slots[name]])

    def by_bin(self, names: Sequence[str | None], default: float) -> Slots:
        """A parameter for each bin, or `default` where there is none."""
        slots = np.repeat(self.sum(default, []), len(names))
        for index, name in enumerate(names):
            if name in self._slots and name not in self.frozen:
                slots[index] = slot = self._slots[name]
                home = len(self._outputs) + index
                self.homes[slot] = home if self.homes[slot] in (-2, home) else -1
            elif name is not None:
                slots[index] = self.parameter(name)[0]
        return slots

    def sum(self, constant: Any, summands: Sequence[Summand]) -> Slots:
        sizes = [np.size(constant), *(max(len(s), np.size(c)) for s, c in summands)]
        arguments = np.empty((max(sizes), len(summands)), np.int64)
        weights = np.empty(arguments.shape)
        for index, (slots, coefficient) in enumerate(summands):
            arguments[:, index], weights[:, index] = slots, coefficient
        return self._add(tape.LINEAR, np.reshape(constant, (-1, 1)), arguments, weights)

    def total(self, slots: Slots) -> Slots:
        """Over the bins."""
        return self._add(tape.LINEAR, np.zeros((1, 1)), slots[None], np.ones((1, len(slots))))

    def product(self, constant: Any, factors: Sequence[Slots]) -> Slots:
        arguments = np.empty((max([np.size(constant), *map(len, factors)]), len(factors)), np.int64)
        for index, slots in enumerate(factors):
            arguments[:, index] = slots
        constants = np.reshape(constant, (-1, 1))
        return self._add(tape.PRODUCT, constants, arguments, np.ones(arguments.shape))

    def apply(self, operation: int, slots: Slots, *constants: float) -> Slots:
        """One of the tape's functions of one argument."""
        key = operation, slots.tobytes(), constants
        if key not in self._known:
            numbers, ones = np.array([constants or [0.0]]), np.ones((len(slots), 1))
            self._known[key] = self._add(operation, numbers, slots[:, None], ones)
        return self._known[key]

    def end_channel(self, outputs: Slots) -> None:
        self._outputs += outputs.tolist()
        self._firsts += [self._first] * len(outputs)
        self._first, self._known = self._size - len(self._slots), {}

    def _add(self, operation: int, constants: Floats, arguments: Slots, weights: Floats) -> Slots:
        size, kept = len(arguments), weights != 0.0
        numbers = np.broadcast_to(constants, (size, constants.shape[1])).ravel()
        widths, operations = np.full(size, constants.shape[1]), np.full(size, operation)
        self._blocks.append(
            (operations, kept.sum(axis=1), arguments[kept], weights[kept], widths, numbers)
        )
        self._size += size
        return np.arange(self._size - size, self._size)

    def tape(self) -> Tape:
        parts = map(np.concatenate, zip(*self._blocks, strict=True))
        operations, counts, arguments, weights, widths, constants = parts
        # Unsigned indices spare compiled code the test for negative ones.
        edges, offsets = (np.r_[0, np.cumsum(own)].astype(np.uint32) for own in (counts, widths))
        arrays = arguments.astype(np.uint32), weights, offsets, constants.astype(np.float64)
        return Tape(operations, edges, *arrays, np.array(self._outputs), np.array(self._firsts))


def evaluate_at(recorded: Tape, points: Floats) -> Floats:
    """All slots (rows) at many points (columns), in NumPy: reading a model compiles nothing."""
    values = np.empty((len(points) + len(recorded.operations), points.shape[1]))
    values[: len(points)] = points
    with np.errstate(all="ignore"):
        for i, operation in enumerate(recorded.operations):
            edges, at = slice(*recorded.edges[i : i + 2]), int(recorded.offsets[i])
            arguments, row = values[recorded.arguments[edges]], values[len(points) + i]
            if operation == tape.LINEAR:
                row[:] = recorded.constants[at] + np.einsum(
                    "e,ep", recorded.weights[edges], arguments
                )
            elif operation == tape.PRODUCT:
                row[:] = recorded.constants[at] * arguments.prod(axis=0)
            else:
                distinct, back = np.unique(arguments[0], return_inverse=True)
                each = [tape.unary(operation, x, recorded.constants, at)[0] for x in distinct]
                row[:] = np.take(each, back)
    return values
