"""The cells of one spectrum, which are divided until they are shown to be fine enough.

See docs/algorithms.md, "Spectra".
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Floats, Indices, Marks
from ..models.model import ChannelModel
from ..models.quadrature import two_points
from ..models.shapes import Cells
from .cells import (
    MOST_CELLS,
    densities_at,
    first_edges,
    in_cells,
    ranges_between,
    shapes_in,
    yields_in,
)
from .losses import Score, scores_for
from .merging import Counted

_TINY = 1e-9  # the width of an event's cell, over that of its range; so much is expected twice
_FEW_EVENTS = 200  # up to so many events each keep a cell of their own
_MOST_POOLS = 200_000
_NO_DENSITY = 1e-300  # stands in for 0 in a logarithm
_EVENTS_AT_ONCE = 1_000_000  # in the exact sum over events, which bounds its memory
# Cells are judged against finer ones: so many in each width of a peak and each e-fold of a slope.
_PER_SCALE = 16
_PEAK_SCALES = np.arange(-6 * _PER_SCALE, 6 * _PER_SCALE + 1) / _PER_SCALE
_TAIL_SCALES = _PEAK_SCALES[-1] * np.exp(np.arange(1, 40 * _PER_SCALE) / (2 * _PER_SCALE))
_SLOPE_SCALES = np.arange(40 * _PER_SCALE) / _PER_SCALE
# And these across the window, with thin ones at its ends, where a density may touch 0.
_ACROSS = np.r_[1e-6, np.linspace(0.0, 1.0, 1025), 1.0 - 1e-6]
_MOST_NODES = 8192  # of a table that are taken as fine edges, beside its steps
_NUDGE = 1e-6  # relative, of a parameter, to see how it changes a shape
# A fit may hide a negative density within a cell, as long as that would give the whole window no
# more than so many negative events. It then gains about as much in ln L.
_HIDDEN_DEFICIT = 0.003


class FitPlace(NamedTuple):
    """The values of a model's parameters, and of the strength."""

    values: Mapping[str, float]
    strength: float


def fine_edges(model: ChannelModel, window: Floats, values: Mapping[str, float]) -> Floats:
    """Return edges between which every shape is all but straight, at these values."""
    low, high = window.min(), window.max()
    edges = [window.ravel()]
    for shape in shapes_in(model):
        kind, arguments = shape.kind, shape.formula.operands
        has_tails = kind == "peak" and len(arguments) > 2
        if shape.table is not None:
            nodes = shape.table.nodes
            edges += [nodes[:: 1 + len(nodes) // _MOST_NODES], shape.table.steps]
            edges += [] if shape.panels is None else [shape.panels]
        elif kind == "peak":
            scales = np.r_[_PEAK_SCALES, _TAIL_SCALES, -_TAIL_SCALES] if has_tails else _PEAK_SCALES
            edges.append(arguments[0].at(values) + arguments[1].at(values) * scales)
        elif kind == "exponential" and (slope := arguments[0].at(values)) != 0.0:
            edges.append((low if slope > 0.0 else high) + _SLOPE_SCALES / slope)
        if kind != "peak" and (kind != "polynomial" or len(arguments) > 1):
            edges.append(low + (high - low) * _ACROSS)
    every = np.concatenate(edges)
    return np.unique(every[(low <= every) & (every <= high)])


class Resolution:
    """Ranges between `edges` cover the window. Pools of neighbouring `events` stand for those.

    It serves all the `models`, which are one spectrum at several signal points.
    """

    def __init__(
        self, name: str, window: Floats, events: Floats | None, models: Sequence[ChannelModel]
    ) -> None:
        self._name, self._window, self._events = name, window, events
        self._set_edges(first_edges(window, models))
        # The first event of each pool, among the sorted events.
        self._firsts = np.arange(0 if events is None else min(len(events), _FEW_EVENTS + 1))
        self.is_pooled = len(self._firsts) > _FEW_EVENTS
        self._firsts = self._firsts[: 1 if self.is_pooled else None]
        self.has_fitted_shapes = any(s.formula.names for m in models for s in shapes_in(m))
        for model in models:
            self._resolve_shapes(model, nominal_values(model))

    def _set_edges(self, edges: Floats) -> None:
        if len(edges) > MOST_CELLS:
            raise ValueError(
                f"spectrum {self._name!r} needs over {MOST_CELLS} cells to resolve its shapes; "
                "give the means and widths of its peaks narrower ranges, or narrow the window"
            )
        self._edges = edges

    def _pools(self) -> Indices:
        """No pool reaches across an edge."""
        assert self._events is not None
        firsts = np.union1d(self._firsts, self._events.searchsorted(self._edges))
        return np.asarray(firsts[firsts < len(self._events)])

    def counted(self, model: ChannelModel) -> Counted:
        """Return the model in these cells, with their counts."""
        ranges = ranges_between(self._edges, self._window)
        if self._events is None:
            return Counted(in_cells(model, ranges), np.full(ranges.size, np.nan))
        points, counts = (both.ravel() for both in two_points(self._events, self._pools()))
        points, counts = points[counts > 0.0], counts[counts > 0.0]
        owners = ranges.lows[0].searchsorted(points, side="right") - 1
        widths = _TINY * (ranges.highs - ranges.lows)[0, owners]
        cells = ranges._replace(points=points, widths=widths)
        return Counted(in_cells(model, cells), np.r_[np.zeros(ranges.size), counts])

    def refine(self, model: ChannelModel, places: Sequence[FitPlace], tolerance: float) -> bool:
        """Divide the cells that are too coarse at these places, and return whether any were.

        The pools may miss the exact ln L by the `tolerance`.
        """
        before = len(self._edges), len(self._firsts)
        for place in places:
            place = place._replace(values={**nominal_values(model), **place.values})
            self._resolve_shapes(model, place.values, place.strength)
            if self.is_pooled:
                self._resolve_events(model, place, tolerance)
        return before != (len(self._edges), len(self._firsts))

    def _resolve_shapes(
        self, model: ChannelModel, values: Mapping[str, float], strength: float = 0.0
    ) -> None:
        """Halve the ranges that lose information, or that hide a negative density."""
        edges = np.union1d(self._edges, fine_edges(model, self._window, values))
        fine = ranges_between(edges, self._window)
        lows, yields = fine.lows[0], yields_in(model, fine, values)
        if not np.isfinite(yields).all():
            return  # no fit stays at such a place
        is_signal = np.array([term.is_signal for term in model.terms])
        signal, background = yields[is_signal].sum(axis=0), yields[~is_signal].sum(axis=0)
        others = np.vstack([yields[~is_signal], *_changes_of_shape(model, fine, values, yields)])
        scores = scores_for(signal, background, others)
        is_first = np.isin(lows, self._edges)
        is_first |= _around_deficit(background + strength * signal, fine)
        while len(halves := _halves(scores, is_first)):
            is_first[halves] = True
        self._set_edges(np.union1d(self._edges, lows[is_first]))

    def _resolve_events(self, model: ChannelModel, place: FitPlace, tolerance: float) -> None:
        """Halve the pools whose two points miss the exact sum over their events."""
        events = self._events
        assert events is not None
        factors = np.array([place.strength if term.is_signal else 1.0 for term in model.terms])

        def logs(x: Floats) -> Floats:
            densities = densities_at(model, self._window, x, place.values)
            return np.asarray(np.log(np.fmax(np.einsum("p,px", factors, densities), _NO_DENSITY)))

        exact = np.hstack(
            list(map(logs, np.array_split(events, 1 + len(events) // _EVENTS_AT_ONCE)))
        )
        while True:
            firsts = self._pools()
            points, counts = two_points(events, firsts)
            pooled = (counts * logs(points.ravel()).reshape(2, -1)).sum(axis=0)
            sizes = np.diff(firsts, append=len(events))
            misses = np.abs(pooled - np.add.reduceat(exact, firsts)) * (sizes > 2)
            if misses.sum() <= tolerance:
                return
            if len(firsts) > _MOST_POOLS:
                raise ValueError(
                    f"the shapes of spectrum {self._name!r} cannot be resolved at so many events, "
                    f"near {events[firsts[misses.argmax()]]:g}; give the events as a histogram"
                )
            middles = (firsts + sizes // 2)[misses > 0.5 * tolerance / len(firsts)]
            self._firsts = np.union1d(self._firsts, middles)


def nominal_values(model: ChannelModel) -> dict[str, float]:
    return {name: parameter.nominal for name, parameter in model.parameters.items()}


def _changes_of_shape(
    model: ChannelModel, fine: Cells, values: Mapping[str, float], yields: Floats
) -> Iterator[Floats]:
    """Yield how the total background changes with each parameter of its shapes."""
    is_background = np.array([not term.is_signal for term in model.terms])
    backgrounds = model.with_terms(term for term in model.terms if not term.is_signal)
    for name in sorted({name for s in shapes_in(backgrounds) for name in s.formula.names}):
        moved = {**values, name: values[name] + _NUDGE * (abs(values[name]) or 1.0)}
        changes = yields_in(backgrounds, fine, moved) - yields[is_background]
        yield np.nan_to_num(changes.sum(axis=0))


def _around_deficit(means: Floats, fine: Cells) -> Marks:
    """Mark both edges of the fine cell that has the most negative density."""
    sizes = (fine.highs - fine.lows)[0]
    in_whole_window, marks = means / sizes * sizes.sum(), np.zeros(len(sizes), bool)
    lowest = int(in_whole_window.argmin())
    marks[lowest : lowest + 2] = in_whole_window[lowest] < -_HIDDEN_DEFICIT
    return marks


def _halves(scores: Sequence[Score], is_first: Marks) -> Indices:
    """Return the middles of the cells that lose more than their share, if all lose too much."""
    firsts, groups = np.flatnonzero(is_first), is_first.cumsum() - 1
    sizes, is_coarse = np.diff(firsts, append=len(groups)), np.zeros(len(firsts), bool)
    for score in scores:
        if (losses := score.losses(groups) * (sizes > 1)).sum() > 1.0:
            is_coarse |= losses >= 0.5 * losses.max()
    return np.asarray((firsts + sizes // 2)[is_coarse])
