"""Writes the arithmetic of a model onto a tape, a whole channel's bins at a time."""

from __future__ import annotations

import collections
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.likelihood import tape
from ...kernels.likelihood.tape import Tape
from ..inputs import Floats

# The slots of a quantity: one, or one for each bin.
Slots = NDArray[np.int64]
# A quantity and its coefficient, which may differ by bin.
Summand = tuple[Slots, Any]

SHARED = -1
UNUSED = -2


class _Operations(NamedTuple):
    """Some operations of one kind, as the pieces of the arrays of a `Tape`."""

    kinds: Slots
    argument_counts: Slots
    arguments: Slots
    weights: Floats
    constant_counts: Slots
    constants: Floats


class Graph:
    """Slot 0 is the signal strength, which has no name, and so cannot be mistaken for a parameter.

    The following slots are the fitted parameters `names`. `fixed` has the values of the others.
    While `frozen` holds values, they stand in for the parameters. `bin_of` has, for each slot of a
    parameter, the one bin that it acts on, or else `SHARED`. A `tested` parameter has a name, and
    is a first number plus a second one times the strength.
    """

    def __init__(
        self,
        names: Sequence[str],
        fixed: Mapping[str, float],
        tested: tuple[str, float, float] | None = None,
    ) -> None:
        self.names, self._fixed, self._tested = list(names), fixed, tested
        self.frozen: Mapping[str, float] = {}
        self.strength: Slots = np.array([0])
        self.bin_of = np.full(1 + len(names), UNUSED)
        self._slots = {name: slot for slot, name in enumerate(names, 1)}
        self._size = len(self.bin_of)
        self._operations: list[_Operations] = []
        self._applied: dict[Any, Slots] = {}
        self._outputs: list[int] = []
        self._firsts: list[int] = []
        self._first_of_channel = 0

    @property
    def constants(self) -> Mapping[str, float]:
        """The values of the parameters that are not fitted."""
        return {**self._fixed, **self.frozen}

    def is_constant(self, name: str) -> bool:
        return name in self.frozen or name in self._fixed

    def parameter(self, name: str) -> Slots:
        if self.is_constant(name):
            return self.sum((self.frozen if name in self.frozen else self._fixed)[name], [])
        if self._tested is not None and name == self._tested[0]:
            return self.sum(self._tested[1], [(self.strength, self._tested[2])])
        self.bin_of[self._slots[name]] = SHARED
        return np.array([self._slots[name]])

    def by_bin(self, names: Sequence[str | None], default: float) -> Slots:
        """Return a parameter for each bin, or `default` where there is none."""
        slots = np.repeat(self.sum(default, []), len(names))
        for index, name in enumerate(names):
            if name in self._slots and name not in self.frozen:
                slots[index] = slot = self._slots[name]
                this_bin = len(self._outputs) + index
                self.bin_of[slot] = this_bin if self.bin_of[slot] in (UNUSED, this_bin) else SHARED
            elif name is not None:
                slots[index] = self.parameter(name)[0]
        return slots

    def sum(self, constant: Floats | float, summands: Sequence[Summand]) -> Slots:
        sizes = [np.size(constant), *(max(len(s), np.size(c)) for s, c in summands)]
        arguments = np.empty((max(sizes), len(summands)), np.int64)
        weights = np.empty(arguments.shape)
        for index, (slots, coefficient) in enumerate(summands):
            arguments[:, index], weights[:, index] = slots, coefficient
        return self._add(tape.LINEAR, np.reshape(constant, (-1, 1)), arguments, weights)

    def total(self, slots: Slots) -> Slots:
        """Return the sum over the bins."""
        return self._add(tape.LINEAR, np.zeros((1, 1)), slots[None])

    def totals(self, slots: Slots, weights: Floats, sizes: Slots) -> Slots:
        """Return the weighted sums of runs of so many slots each."""
        kinds, ones = np.full(len(sizes), tape.LINEAR), np.ones(len(sizes), np.int64)
        self._operations.append(
            _Operations(kinds, sizes, slots, weights, ones, np.zeros(len(sizes)))
        )
        self._size += len(sizes)
        return np.arange(self._size - len(sizes), self._size)

    def product(self, constant: Floats | float, factors: Sequence[Slots]) -> Slots:
        if not factors:
            return self.sum(constant, [])
        product, *others = factors
        if not others:
            is_one = np.size(constant) in (1, len(product)) and np.all(constant == 1.0)
            return product if is_one else self.sum(0.0, [(product, constant)])
        for factor in others:
            constants = np.reshape(constant, (-1, 1))
            arguments = np.empty((max(len(constants), len(product), len(factor)), 2), np.int64)
            arguments[:, 0], arguments[:, 1] = product, factor
            product, constant = self._add(tape.PRODUCT, constants, arguments), 1.0
        return product

    def apply(self, operation: int, slots: Slots, constant: float = 0.0) -> Slots:
        """Return one of the tape's functions of one argument."""
        key = operation, slots.tobytes(), constant
        if key not in self._applied:
            self._applied[key] = self._add(operation, np.array([[constant]]), slots[:, None])
        return self._applied[key]

    def normsys(self, factors: Sequence[tuple[Slots, Sequence[float]]]) -> Slots:
        """Return the product of normsys factors, each given by its parameter and its constants."""
        parameters, constants = zip(*factors, strict=True)
        return self._add(tape.NORMSYS, np.reshape(constants, (1, -1)), np.hstack(parameters)[None])

    def end_channel(self, outputs: Slots) -> None:
        """Channels share no operations, so that a bin can be differentiated on its own."""
        self._outputs += outputs.tolist()
        self._firsts += [self._first_of_channel] * len(outputs)
        self._first_of_channel, self._applied = self._size - len(self.bin_of), {}

    def _add(
        self, kind: int, constants: Floats, arguments: Slots, weights: Floats | None = None
    ) -> Slots:
        """Add an operation for each row of `arguments`, and return their slots."""
        weights = np.ones(arguments.shape) if weights is None else weights
        size, used = len(arguments), weights != 0.0
        self._operations.append(
            _Operations(
                kinds=np.full(size, kind),
                argument_counts=used.sum(axis=1),
                arguments=arguments[used],
                weights=weights[used],
                constant_counts=np.full(size, constants.shape[1]),
                constants=np.broadcast_to(constants, (size, constants.shape[1])).ravel(),
            )
        )
        self._size += size
        return np.arange(self._size - size, self._size)

    def tape(self, outputs: Slots | None = None) -> Tape:
        """Return the tape that gives the bins' expected counts, or else the slots `outputs`."""
        joined = _Operations(*map(np.concatenate, zip(*self._operations, strict=True)))
        return Tape(
            operations=joined.kinds,
            edges=np.r_[0, joined.argument_counts.cumsum()],
            arguments=joined.arguments,
            weights=joined.weights,
            offsets=np.r_[0, joined.constant_counts.cumsum()],
            constants=joined.constants.astype(np.float64),
            outputs=np.array(self._outputs if outputs is None else outputs),
            firsts=np.array(self._firsts, np.int64),
            parameters=len(self.bin_of),
        )

    def turns(self) -> Slots:
        return turns_of(self.bin_of)


def turns_of(bin_of: Slots) -> Slots:
    """Return in which turn each parameter is moved, to find its effect on every bin.

    The shared parameters come first, one at a time. A parameter of one bin moves nothing else, so
    each further turn moves one parameter of every bin.
    """
    is_shared = bin_of < 0
    turns, shared = is_shared.cumsum() - 1, int(is_shared.sum())
    taken = collections.Counter[int]()
    for slot in np.flatnonzero(~is_shared):
        turns[slot] = shared + taken[bin_of[slot]]
        taken[bin_of[slot]] += 1
    return np.asarray(turns)
