"""A channel from the model of a datacard or a workspace: each parameter is moved by one sigma."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Sequence

import numpy as np

from ..histograms.axes import Axis
from ..statistics.inputs import LARGEST_EFFICIENCY_ERROR, Floats
from ..statistics.likelihood.graph import evaluate_at
from ..statistics.likelihood.model import Region, new_graph
from .channel import Channel
from .composition import Composition, Process, Shift

_MOST_VALUES = 20_000_000  # that are held at once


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
    graph, names = new_graph(model.parameters)
    slots = model.build(graph)
    recorded = graph.tape()
    typical = np.array([(0.0, 0.0, 0.0), *(model.parameters[own].typical for own in names[1:])])
    # A parameter of one bin moves nothing else, so one of each bin can be moved at a time.
    turns, taken = np.empty(len(names), np.intp), collections.Counter[int]()
    shared = np.flatnonzero(graph.homes < 0)
    turns[shared] = np.arange(len(shared))
    for k in np.flatnonzero(graph.homes >= 0):
        turns[k] = len(shared) + taken[graph.homes[k]]
        taken[graph.homes[k]] += 1
    points = np.repeat(typical[:, :1], 2 * turns.max() + 2, axis=1)
    for side in (0, 1):
        points[np.arange(len(names)), 2 * turns + side] = typical[:, 1 + side]
    rows = np.array([recorded.outputs, *(np.broadcast_to(own, model.size) for own in slots)])
    parts = np.array_split(
        points, 1 + points.shape[1] * len(recorded.operations) // _MOST_VALUES, 1
    )
    background, *terms = np.concatenate(
        [evaluate_at(recorded, part)[rows] for part in parts], axis=2
    )
    if not np.isfinite([background, *terms]).all():
        raise ValueError(f"the yields of channel {name!r} are not finite; check its formulas")
    signal = sum(
        (y for y, t in zip(terms, model.terms, strict=True) if t.is_signal), 0.0 * background
    )

    def shifts(yields: Floats, chosen: Iterable[int]) -> dict[str, Shift]:
        found = {}
        for k in chosen:
            moved = yields[:, 2 * turns[k] : 2 * turns[k] + 2] - yields[:, :1]
            moved[np.abs(moved) <= 1e-13 * np.abs(yields[:, :1])] = 0.0
            if graph.homes[k] >= 0:
                moved[np.arange(model.size) != graph.homes[k]] = 0.0
            if moved.any():
                found[names[k]] = Shift(*moved.T)
        return found

    named, signal_shifts = shifts(background, shared), shifts(signal, range(len(names)))
    sources = {source: shift.size for source, shift in named.items()}
    own = (background[:, 2 * len(shared) :] - background[:, :1]).reshape(model.size, -1, 2)
    if own.any():
        sources["statistical"] = np.sqrt(np.square(own).max(axis=2).sum(axis=1))
    processes = {
        term.name: Process(yields[:, 0], shifts(yields, shared))
        for term, yields in zip(model.terms, terms, strict=True)
        if not term.is_signal
    }
    efficiency = None
    if signal_shifts:
        spread = np.sqrt(sum(np.square(shift.size) for shift in signal_shifts.values()))
        efficiency = np.divide(spread, signal[:, 0], out=0.0 * spread, where=signal[:, 0] > 0)
        efficiency = efficiency.clip(0, LARGEST_EFFICIENCY_ERROR)
    return Channel(
        name,
        observed,
        background[:, 0],
        np.sqrt(sum((size * size for size in sources.values()), np.zeros(model.size))),
        signal=signal[:, 0] if has_signal else None,
        efficiency_error=efficiency,
        axes=None if axis is None else [axis],
        error_sources=sources,
        files=files,
        sidebands=sidebands,
        composition=Composition(processes, named, signal_shifts, model=model),
    )
