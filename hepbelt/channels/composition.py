"""What a channel's background and its errors are made of. Combining channels needs this."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..pickling import picklable
from ..statistics.inputs import Floats
from ..statistics.likelihood.model import Region
from .variation_names import Variation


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
    """A background's yields, and its shifts by source.

    `sidebands` has the counts and the transfer factor of each sideband that the yields hold.
    """

    yields: Floats
    shifts: Mapping[str, Shift] = dataclasses.field(default_factory=dict)
    normalization_error: float = 0.0
    sidebands: tuple[tuple[Floats, Floats], ...] = ()


@picklable
@dataclasses.dataclass(frozen=True)
class Composition:
    """`shifts` and `signal_shifts` move the totals, and are shared by name with other channels.

    `common_errors` are shared by the bins of this channel only. What they all leave of a bin's
    background error is its own. A datacard or a workspace also gives the `model` that these were
    worked out from; the channel's `efficiency_error` then only sums up the `signal_shifts`.
    """

    processes: Mapping[str, Process]
    shifts: Mapping[str, Shift] = dataclasses.field(default_factory=dict)
    signal_shifts: Mapping[str, Shift] = dataclasses.field(default_factory=dict)
    common_errors: Mapping[str, Floats] = dataclasses.field(default_factory=dict)
    model: Region | None = None


def normalization_source(process: str) -> str:
    return f"normalization of {process}"
