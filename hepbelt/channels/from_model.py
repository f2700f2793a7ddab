"""A channel from the model of a datacard or a workspace: each parameter is moved by one sigma."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..histograms.axes import Axis
from ..statistics.inputs import LARGEST_EFFICIENCY_ERROR, Floats
from ..statistics.likelihood.evaluation import outputs_at, outputs_when_moved
from ..statistics.likelihood.likelihood import MOST_SHARED
from ..statistics.likelihood.model import Region, new_graph
from .channel import Channel
from .composition import Composition, Process, Shift
from .names import unused_name

# Reading a channel takes time as the square of its shared parameters: a few seconds for so many.
MOST_READ = 10_000
_ROUNDING = 1e-13  # a yield that changes by less than this part of itself has not moved


def check_readable(shared_parameters: int, origin: str) -> None:
    if shared_parameters > MOST_READ:
        raise ValueError(
            f"{origin} has {shared_parameters} parameters that are shared by bins. The limit is "
            f"{MOST_SHARED} for profiling them, and {MOST_READ} for reading them at all"
        )


class _Variations:
    """The yields of a model's processes, and how each parameter moves them up and down."""

    def __init__(self, name: str, model: Region) -> None:
        graph = new_graph(model.parameters)
        built = model.build(graph)
        slots = [np.broadcast_to(term, model.size) for term in (*built.terms, built.total)]
        self._names, self._bin_of, self._turns = graph.names, graph.bin_of[1:], graph.turns()[1:]
        self._shared_turns = int((graph.bin_of < 0).sum())
        check_readable(self._shared_turns - 1, f"channel {name!r}")
        tape, shape = graph.tape(np.ravel(slots)), (len(slots), model.size, -1)
        typical = [(0.0, 0.0, 0.0), *(model.parameters[key].typical for key in graph.names)]
        centre, up, down = np.array(typical).T
        # By process, bin and turn. The last process is the total at a strength of 0.
        self.yields = outputs_at(tape, centre[:, None]).reshape(shape)[..., 0]
        self._up, self._down = (
            outputs_when_moved(tape, centre, moved, graph.turns()).reshape(shape)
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
                shifts[self._names[k]] = Shift(*shift)
        return shifts

    def single_bin_errors(self, terms: Sequence[int]) -> Floats:
        moves = self._moves(terms)[..., self._shared_turns :]
        return np.asarray(np.sqrt(np.square(moves).max(axis=0).sum(axis=1)))


def channel_of(
    name: str,
    observed: Floats | None,
    model: Region,
    files: Sequence[str],
    *,
    has_signal: bool,
    axis: Axis | None = None,
    sidebands: tuple[Floats, Floats] | None = None,
) -> Channel:
    """`has_signal` says whether the search has one: a channel without it then has a signal of 0."""
    variations = _Variations(name, model)
    signals = [k for k, term in enumerate(model.terms) if term.is_signal]
    backgrounds = [k for k, term in enumerate(model.terms) if not term.is_signal]
    total = [len(model.terms)]
    shifts = variations.shifts(total)
    sources = {source: shift.size for source, shift in shifts.items()}
    if (statistical := variations.single_bin_errors(total)).any():
        sources[unused_name("statistical", sources)] = statistical
    processes = {
        model.terms[k].name: Process(variations.yields[k], variations.shifts([k]))
        for k in backgrounds
    }
    signal, efficiency = variations.yields[signals].sum(axis=0), None
    if signal_shifts := variations.shifts(signals, shared_only=False):
        spread = np.sqrt(sum(np.square(shift.size) for shift in signal_shifts.values()))
        efficiency = np.divide(spread, signal, out=0.0 * spread, where=signal > 0)
        efficiency = efficiency.clip(0, LARGEST_EFFICIENCY_ERROR)
    return Channel(
        name,
        observed,
        variations.yields[-1],
        np.sqrt(sum((size * size for size in sources.values()), np.zeros(model.size))),
        signal=signal if has_signal else None,
        efficiency_error=efficiency,
        axes=None if axis is None else [axis],
        error_sources=sources,
        files=files,
        sidebands=sidebands,
        composition=Composition(processes, shifts, signal_shifts, model=model),
    )
