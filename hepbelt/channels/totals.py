"""A channel's totals, for limits by bin and for averaging, and how they follow from its model."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ..pickling import picklable
from ..statistics.inputs import LARGEST_EFFICIENCY_ERROR, Floats, Marks
from ..statistics.models.evaluation import outputs_at, outputs_when_moved
from ..statistics.models.likelihood import MOST_SHARED
from ..statistics.models.model import ChannelModel, new_graph
from .composition import Composition, Process, Shift
from .names import unused_name

# Reading a channel takes time as the square of its shared parameters: a few seconds for so many.
MOST_READ = 10_000
_ROUNDING = 1e-13  # a yield that changes by less than this part of itself has not moved


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class Totals:
    """The arrays have the shape of the channel. `Channel` says what they are.

    The `further_efficiency_error` is the part of `efficiency_error` that the signal's shifts do not
    hold. A channel that `takes_default_error` gets the `efficiency_error` of `combine` or `limits`.
    Only the oldest pickles lack a `composition`.
    """

    background: Floats
    background_error: Floats
    signal: Floats | None
    efficiency_error: Floats | None
    further_efficiency_error: Floats | None
    takes_default_error: bool
    error_sources: Mapping[str, Floats]
    composition: Composition | None
    sideband: Floats | None = None
    transfer_factor: Floats | None = None
    is_error_lowered: Marks | bool = False  # where that on the signal was cut to the largest

    def __post_init__(self) -> None:
        for array in (*vars(self).values(), *self.error_sources.values()):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False


def check_readable(shared_parameters: int, origin: str) -> None:
    if shared_parameters > MOST_READ:
        raise ValueError(
            f"{origin} has {shared_parameters} parameters that are shared by bins. The limit is "
            f"{MOST_SHARED} for profiling them, and {MOST_READ} for reading them at all"
        )


class _Variations:
    """The yields of a model's processes, and how each parameter moves them up and down."""

    def __init__(self, name: str, model: ChannelModel, shape: tuple[int, ...]) -> None:
        self._shape, self._parameters = shape, model.parameters
        graph = new_graph(model.parameters)
        built = model.build(graph)
        slots = [np.broadcast_to(term, model.size) for term in (*built.terms, built.total)]
        self._names, self._bin_of, self._turns = graph.names, graph.bin_of[1:], graph.turns()[1:]
        self._shared_turns = int((graph.bin_of < 0).sum())
        check_readable(self._shared_turns - 1, f"channel {name!r}")
        tape, table = graph.tape(np.ravel(slots)), (len(slots), model.size, -1)
        typical = [(0.0, 0.0, 0.0), *(model.parameters[key].typical for key in graph.names)]
        centre, up, down = np.array(typical).T
        # By process, bin and turn. The last process is the total at a strength of 0.
        self.yields = outputs_at(tape, centre[:, None]).reshape(table)[..., 0]
        self._up, self._down = (
            outputs_when_moved(tape, centre, moved, graph.turns()).reshape(table)
            for moved in (up, down)
        )
        if not all(np.isfinite(array).all() for array in (self.yields, self._up, self._down)):
            raise ValueError(f"the yields of channel {name!r} are not finite; check its formulas")

    def _moves(self, terms: Sequence[int]) -> Floats:
        """Return the moves of the sum of these processes, by direction, bin and turn."""
        total = self.yields[terms].sum(axis=0)[:, None]
        moves = np.array([self._up[terms].sum(axis=0), self._down[terms].sum(axis=0)]) - total
        moves[np.abs(moves) <= _ROUNDING * np.abs(total)] = 0.0
        return np.asarray(moves)

    def shifts(self, terms: Sequence[int], *, shared_only: bool = True) -> dict[str, Shift]:
        moves, shifts = self._moves(terms), {}
        has_moved = np.take(moves.any(axis=(0, 1)), self._turns)
        for k in np.flatnonzero(has_moved & (self._bin_of < 0) if shared_only else has_moved):
            shift = moves[:, :, self._turns[k]].copy()
            if self._bin_of[k] >= 0:
                shift[:, np.arange(shift.shape[1]) != self._bin_of[k]] = 0.0
            if shift.any():
                source = self._parameters[self._names[k]].former or self._names[k]
                shifts[source] = Shift(*shift.reshape(2, *self._shape))
        return shifts

    def single_bin_errors(self, terms: Sequence[int]) -> Floats:
        moves = self._moves(terms)[..., self._shared_turns :]
        return np.asarray(np.sqrt(np.square(moves).max(axis=0).sum(axis=1))).reshape(self._shape)

    def sidebands(self, total: int) -> tuple[Floats | None, Floats | None]:
        """Return the summed counts behind each bin and their mean transfer factor, or NaN."""
        counts, shapes, means = np.zeros((3, self.yields.shape[1]))
        moves = self._moves([total])[0]
        for k, name in enumerate(self._names):
            if (parameter := self._parameters[name]).constraint == "sideband":
                is_own = (self._bin_of[k] < 0) | (np.arange(len(counts)) == self._bin_of[k])
                errors = moves[:, self._turns[k]] * is_own
                counts += parameter.datum * (errors > 0)
                shapes += (parameter.datum + 1.0) * (errors > 0)
                means += errors.clip(0.0) * np.sqrt(parameter.datum + 1.0)
        if not shapes.any():
            return None, None
        shapes[shapes == 0] = np.nan
        return np.where(shapes > 0, counts, np.nan).reshape(self._shape), (means / shapes).reshape(
            self._shape
        )


def totals_of(name: str, model: ChannelModel, shape: tuple[int, ...], has_signal: bool) -> Totals:
    """Move each parameter by one sigma. A channel that `has_signal` may have one of 0."""
    variations = _Variations(name, model, shape)
    signals = [k for k, term in enumerate(model.terms) if term.is_signal]
    total = [len(model.terms)]

    shifts = variations.shifts(total)
    sources = {source: shift.size for source, shift in shifts.items()}
    if (statistical := variations.single_bin_errors(total)).any():
        sources[unused_name("statistical", sources)] = statistical
    members: dict[str, list[int]] = {}
    for k, term in enumerate(model.terms):
        if not term.is_signal:
            members.setdefault(term.of_process or term.name, []).append(k)
    processes = {
        process: Process(variations.yields[terms].sum(0).reshape(shape), variations.shifts(terms))
        for process, terms in members.items()
    }

    signal, efficiency = variations.yields[signals].sum(axis=0).reshape(shape), None
    if signal_shifts := variations.shifts(signals, shared_only=False):
        spread = np.sqrt(sum(np.square(shift.size) for shift in signal_shifts.values()))
        efficiency = np.divide(spread, signal, out=0.0 * spread, where=signal > 0)
    has_own = model.has_efficiency_error
    return Totals(
        variations.yields[-1].reshape(shape),
        np.sqrt(sum((size * size for size in sources.values()), np.zeros(shape))),
        signal if has_signal else None,
        None if efficiency is None else efficiency.clip(0, LARGEST_EFFICIENCY_ERROR),
        None,
        efficiency is None if has_own is None else not has_own,
        sources,
        Composition(processes, shifts, signal_shifts, one_sided=model.one_sided),
        *variations.sidebands(*total),
        is_error_lowered=efficiency is not None and efficiency >= LARGEST_EFFICIENCY_ERROR,
    )
