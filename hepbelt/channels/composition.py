"""What a channel's background and its errors are made of. Combining channels needs this."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..pickling import picklable
from ..statistics.inputs import Floats
from .rules.variation_names import Variation


@picklable
class Shift(NamedTuple):
    """How far a source moves a yield when it goes up and when it goes down, in events."""

    up: Floats
    down: Floats

    @property
    def size(self) -> Floats:
        return np.maximum(np.abs(self.up), np.abs(self.down))

    @property
    def signed(self) -> Floats:
        """The size, with the sign of up less down."""
        return np.copysign(self.size, np.where(self.up == self.down, self.up, self.up - self.down))


def paired(shifts: Mapping[Variation, Floats]) -> dict[str, Shift]:
    """By source. A source with one direction is mirrored."""
    found = {}
    for source in sorted({source for source, _ in shifts}):
        up, down = (shifts.get((source, direction)) for direction in ("up", "down"))
        up = -shifts[source, "down"] if up is None else up
        found[source] = Shift(up, -up if down is None else down)
    return found


@picklable
@dataclasses.dataclass(frozen=True)
class Process:
    """A process's yields, and its shifts by source.

    `sidebands` has the counts and the transfer factor of each sideband that the yields hold.
    `errors` are its statistical ones, if they are known.
    """

    yields: Floats
    shifts: Mapping[str, Shift] = dataclasses.field(default_factory=dict)
    normalization_error: float = 0.0
    sidebands: tuple[tuple[Floats, Floats], ...] = ()
    errors: Floats | None = None

    def scaled(self, name: str, of_yields: Floats | float, of_errors: Floats | float) -> Process:
        """Return it with its yields and its errors multiplied. A sideband's count stays."""
        shifts = dict(self.shifts)
        if self.normalization_error:
            shift = self.normalization_error * self.yields
            shifts[normalization_source(name)] = Shift(shift, -shift)
        sidebands = self.sidebands if np.all(of_errors >= 1.0) else ()
        errors = None if self.errors is None else self.errors * of_errors
        return Process(self.yields * of_yields, scaled(shifts, of_errors), 0.0, sidebands, errors)


def scaled(shifts: Mapping[str, Shift], factors: Floats | float) -> dict[str, Shift]:
    return {source: Shift(up * factors, down * factors) for source, (up, down) in shifts.items()}


@picklable
@dataclasses.dataclass(frozen=True)
class Composition:
    """`shifts` and `signal_shifts` move the totals, and are shared by name with other channels.

    `common_errors` are shared by the bins of this channel only. What they all leave of a bin's
    background error is its own. `signals` has the signal's processes, if they are known.
    `one_sided` has the sources that were given in one direction only.
    """

    processes: Mapping[str, Process]
    shifts: Mapping[str, Shift] = dataclasses.field(default_factory=dict)
    signal_shifts: Mapping[str, Shift] = dataclasses.field(default_factory=dict)
    common_errors: Mapping[str, Floats] = dataclasses.field(default_factory=dict)
    signals: Mapping[str, Process] | None = None
    one_sided: Sequence[Variation] = ()


def normalization_source(process: str) -> str:
    return f"normalization of {process}"


def summed_shifts(processes: Mapping[str, Process]) -> dict[str, Shift]:
    sums: dict[str, Floats] = {}
    for process in processes.values():
        for source, shift in process.shifts.items():
            sums[source] = sums.get(source, 0.0) + np.array(shift)
    return {source: Shift(*sums[source]) for source in sorted(sums)}
