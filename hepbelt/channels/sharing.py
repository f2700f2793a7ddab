"""The bins of all channels in a row, and which of their errors are shared."""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..statistics.averaging.bins import Bins
from ..statistics.inputs import LARGEST_EFFICIENCY_ERROR, Floats, Marks, refuse
from .channel import Channel
from .names import unused_name


class AllBins:
    """Checks a list of channels, and lays out their bins one after the other."""

    def __init__(self, channels: Any) -> None:
        listed: list[Any] = []
        for item in channels if isinstance(channels, Iterable) else [channels]:
            is_several = isinstance(item, Sequence) and not isinstance(item, str)
            listed += item if is_several else [item]
        if not all(isinstance(channel, Channel) for channel in listed):
            raise TypeError(
                "channels must be a list of hepbelt.Channel, such as the readers return"
            )
        if not listed:
            raise ValueError("channels is empty")
        name, times = collections.Counter(channel.name for channel in listed).most_common(1)[0]
        if times > 1:
            raise ValueError(
                f"{times} channels are called {name!r}; give each channel once, with its own name"
            )
        self.channels: list[Channel] = listed
        self.offsets = np.cumsum([0, *(math.prod(channel.shape) for channel in listed)])

    def __len__(self) -> int:
        return int(self.offsets[-1])

    @property
    def files(self) -> set[str]:
        return {file for channel in self.channels for file in channel.files}

    def place(self, index: int) -> str:
        number = int(np.searchsorted(self.offsets, index, side="right")) - 1
        return self.channels[number].place(index - int(self.offsets[number]))

    def rows(self, number: int) -> slice:
        return slice(self.offsets[number], self.offsets[number + 1])

    @functools.cached_property
    def is_fractional(self) -> Marks:
        """Where the data are no whole numbers, as only those of a card or workspace can be."""
        return self.column("observed") % 1.0 > 0.0

    def require_whole_counts(self) -> None:
        rule = (
            "a count must be a whole number unless the errors are profiled. Use combine with "
            "nuisances='profile' (--nuisances profile), or blind=True (--blind) for expected limits"
        )
        refuse(self.is_fractional, self.column("observed"), self.place, "observed", rule)

    @functools.cached_property
    def _users_names(self) -> set[str]:
        return {name for c in self.channels for name in (*c.shifts, *c.signal_shifts)}

    def made_up(self, name: str) -> str:
        """Return a name for a source of hepbelt's own making, which no other has."""
        return unused_name(name, self._users_names)

    def by_bin(self, values: Iterable[Any]) -> Marks:
        """Return a value of each channel, repeated for its bins."""
        return np.repeat(list(values), np.diff(self.offsets))

    def column(self, field: str) -> Floats:
        """NaN in the channels that lack it."""
        column = np.full(len(self), np.nan)
        arrays = [getattr(channel, field) for channel in self.channels]
        if any(present := [array is not None for array in arrays]):
            flat = np.concatenate([array for array in arrays if array is not None], axis=None)
            column[np.repeat(present, np.diff(self.offsets))] = flat
        return column


class Matrix(NamedTuple):
    """Background errors with a correlation matrix, which is `factor` times its transpose.

    Where a row of `factor` is shorter than 1, the rest of that bin's error is its own.
    """

    errors: Floats
    factor: Floats
    description: str


class SignalErrors(NamedTuple):
    """Relative ones: the `default` of channels that have none, and one that all have besides."""

    default: float = 0.0
    shared: float = 0.0


class Sharing(NamedTuple):
    """`sources` names what is shared by two bins or more. `clipped` marks efficiency errors.

    `names` are those of the loadings' first columns.
    """

    bins: Bins
    sources: list[str]
    clipped: Any
    names: list[str]


def share(every: AllBins, shape: str, given: SignalErrors, matrix: Matrix | None) -> Sharing:
    """The averaged treatment's view. A `matrix` replaces the sharing of background errors."""
    size, signal = len(every), np.maximum(every.column("signal"), 0.0)
    moves: dict[str, Floats] = collections.defaultdict(lambda: np.zeros((2, size)))
    for number, channel in enumerate(every.channels):
        rows = every.rows(number)
        for kind, source, amounts in _moves(every, channel, given.default, matrix is None):
            moves[source][kind, rows] += np.ravel(amounts)
    if given.shared:
        moves[every.made_up("shared_efficiency_error")][1] = given.shared * (signal > 0)
    names = sorted(moves)
    loadings = (
        np.stack([moves[name] for name in names], axis=2) if names else np.zeros((2, size, 0))
    )
    errors = every.column("background_error") if matrix is None else matrix.errors
    efficiency = np.sqrt(np.square(loadings[1]).sum(axis=1))
    totals = np.array([errors, efficiency])[..., None]
    loadings = np.divide(loadings, totals, out=np.zeros_like(loadings), where=totals > 0)
    shared = [name for name in names if np.count_nonzero(moves[name]) > 1]
    if matrix is not None:
        loadings = np.concatenate([loadings, [matrix.factor, 0.0 * matrix.factor]], axis=2)
    observed = every.column("observed")
    bins = Bins(
        None if np.isnan(observed).any() else observed,
        np.maximum(every.column("background"), 0.0),
        errors,
        (~np.isnan(every.column("sideband")) | (shape == "gamma")) & (errors > 0),
        signal,
        np.minimum(efficiency, LARGEST_EFFICIENCY_ERROR),
        loadings,
    )
    return Sharing(bins, shared, (efficiency > LARGEST_EFFICIENCY_ERROR) & (signal > 0), names)


def _moves(
    every: AllBins, channel: Channel, efficiency_error: float, with_background: bool
) -> Sequence[tuple[int, str, Floats]]:
    """How each source moves the background (0) in events, and the signal (1) by its part."""
    assert channel.signal is not None
    signal, moves = channel.signal, list[tuple[int, str, Any]]()
    if with_background:
        composition = channel.composition
        moves += [(0, source, shift.signed) for source, shift in composition.shifts.items()]
        for argument, errors in composition.common_errors.items():
            moves.append((0, every.made_up(f"{argument} in {channel.name}"), errors))
    if channel.totals.takes_default_error:
        moves.append((1, every.made_up("efficiency_error"), efficiency_error * (signal > 0)))
    if (error := channel.totals.further_efficiency_error) is not None:
        moves.append(
            (1, every.made_up(f"efficiency_error in {channel.name}"), error * (signal > 0))
        )
    for source, shift in channel.signal_shifts.items():
        relative = np.divide(shift.signed, signal, out=np.zeros_like(signal), where=signal > 0)
        moves.append((1, source, relative))
    return moves
