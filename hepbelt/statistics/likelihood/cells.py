"""Turns a list of events into cells, so that the binned likelihood is the unbinned one.

Fine ranges without any counts give the integral of the density, and toys fill them. A cell of a
tiny width at each event gives the logarithm of the density there. See docs/algorithms.md,
"Spectra".
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..inputs import Floats
from .evaluation import outputs_at, value_of
from .graph import Graph
from .model import ChannelModel, FitParameter, Term
from .modifiers import Factor, Formula, LogNormal, Modifier, NormSys, names_in, substituted
from .shapes import Cells, Shaped

MOST_CELLS = 6000  # in one spectrum
# A peak gets so many cells in each width, which costs its toys 0.3 % of their information on the
# strength, and as far as so many widths, where its density is below the tolerance for ties.
_CELLS_PER_WIDTH, _PEAK_REACH = 4.0, 5.5
_SMOOTH_CELLS = 48  # across the window, for a shape that is not flat
_PULL_REACH = 3.0  # errors, over which a constrained parameter may move a peak
# A width that is fitted gets all those cells down to its start over this, and at least one below.
_NARROWER = 2.0
_TINY = 1e-7  # the width of an event's cell, over that of its range; so much is expected twice
# Cells are merged if the logarithms of their processes' ratios agree to the first step. So far
# below the largest ratio the second step will do, and beyond the last depth all are alike.
_FINE_STEP, _COARSE_STEP, _FINE_DEPTH, _GREATEST_DEPTH = 0.25, 1.0, 7.0, 20.0
_EXACT_STEP = 1e-7  # the same for the cells of events


def _reach(formula: Formula, parameters: Mapping[str, FitParameter]) -> tuple[float, float, float]:
    """Return a formula's nominal value, and the least and the greatest that fits may give it."""
    nominal = {name: parameters[name].nominal for name in names_in(formula)}
    low = high = value = value_of(formula, nominal)
    for name in nominal:
        parameter, (centre, up, down) = parameters[name], parameters[name].typical
        ends = np.array([parameter.low, parameter.high])
        if parameter.is_measured or parameter.constraint == "fixed":
            ends = np.clip(centre + _PULL_REACH * (np.array([down, up]) - centre), *ends)
        moves = np.nan_to_num(
            [value_of(formula, nominal | {name: x}) - value for x in ends], nan=math.inf
        )
        low, high = low + min(moves.min(), 0.0), high + max(moves.max(), 0.0)
    return value, low, high


def _edges_for(shape: Shaped, parameters: Mapping[str, FitParameter], span: Floats) -> Floats:
    from scipy.special import ndtr

    kind, *arguments = shape.formula
    smooth = np.linspace(span[0], span[1], _SMOOTH_CELLS + 1)
    if shape.table is not None:  # its quantiles are those that would divide a Gaussian evenly
        areas, pulls = shape.table.areas, np.arange(-_PEAK_REACH, _PEAK_REACH, 1 / _CELLS_PER_WIDTH)
        return np.hstack([smooth, np.interp(areas[-1] * ndtr(pulls), areas, shape.table.nodes)])
    if kind != "peak":
        return smooth if len(arguments) > 1 or kind == "exponential" else smooth[:0]
    (_, least, greatest), (width, narrowest, widest) = (_reach(a, parameters) for a in arguments)
    step = min(max(narrowest, width / _NARROWER) / _CELLS_PER_WIDTH, narrowest)
    reach = _PEAK_REACH * min(widest, _NARROWER * width)
    first, last = (
        math.floor((np.clip(x, *span) - span[0]) / step) for x in (least - reach, greatest + reach)
    )
    fine = span[0] + step * np.arange(first, min(last + 1, first + MOST_CELLS + 1) + 1)
    return np.hstack([fine, smooth if widest > _NARROWER * width else []])


def fine_ranges(window: Floats, models: Sequence[ChannelModel]) -> Cells:
    """Return ranges that resolve all shapes of these models. `window` has a row for each part."""
    span, spacing, edges = window.ravel()[[0, -1]], {}, [window.ravel()]
    for model in models:
        for shape in (m for term in model.terms for m in term.modifiers if isinstance(m, Shaped)):
            spacing[shape.formula, id(shape.table)] = _edges_for(shape, model.parameters, span)
    for own in spacing.values():  # where earlier shapes have edges as close, none are added
        known = np.unique(np.concatenate(edges))
        after = known.searchsorted(own := np.unique(own)).clip(1, len(known) - 1)
        gaps = np.gradient(own) if len(own) > 1 else 0.0
        edges.append(own[np.diff(known)[after - 1] > 1.001 * gaps])
    every = np.unique(np.concatenate(edges))
    is_inside = window.ravel().searchsorted(0.5 * (every[1:] + every[:-1])) % 2 == 1
    return Cells(every[None, :-1][:, is_inside], every[None, 1:][:, is_inside])


def with_events(ranges: Cells, events: Floats) -> tuple[Cells, Floats]:
    """Return the ranges with cells for the events, and the counts of all.

    Two points stand for the events of a range, one standard deviation to either side of their mean.
    For one or two events these are the events themselves, and for more the error is of third order.
    """
    lows, highs = ranges.lows[0], ranges.highs[0]
    places = lows.searchsorted(events, side="right") - 1
    counts = np.bincount(places, minlength=len(lows)).astype(np.float64)
    means = np.bincount(places, events, len(lows)) / counts.clip(1.0)
    spreads = np.sqrt(
        np.bincount(places, np.square(events - means[places]), len(lows)) / counts.clip(1.0)
    )
    single, double = (counts > 0) & (spreads == 0), spreads > 0
    points = np.r_[means[single], (means - spreads)[double], (means + spreads)[double]]
    owners = np.r_[np.flatnonzero(single), np.tile(np.flatnonzero(double), 2)]
    cells = ranges._replace(
        points=points.clip(lows[owners], highs[owners]), widths=_TINY * (highs - lows)[owners]
    )
    return cells, np.r_[np.zeros(len(lows)), (counts / (1.0 + double))[owners]]


def factors_in(formula: Formula) -> list[Formula]:
    if isinstance(formula, tuple) and formula[0] == "*":
        return [*factors_in(formula[1]), *factors_in(formula[2])]
    if isinstance(formula, tuple) and formula[0] == "/" and not names_in(formula[2]):
        return [*factors_in(formula[1]), ("/", 1.0, formula[2])]
    return [formula]


def in_cells(model: ChannelModel, cells: Cells) -> ChannelModel:
    """Return a spectrum's model on other cells. What is constant goes into the nominal yields."""
    fixed = {name: p.start for name, p in model.parameters.items() if p.constraint == "fixed"}

    def changed(term: Term) -> Term:
        constant: list[Modifier] = []
        varying: list[Modifier] = []
        for modifier in term.modifiers:
            if isinstance(modifier, LogNormal | NormSys):
                varying.append(modifier)
                continue
            if not isinstance(modifier, Factor | Shaped):
                raise ValueError(
                    f"{term.name!r} has factors by bin, which a list of events has no use for"
                )
            formula: Any = substituted(modifier.formula, fixed)
            parts = (
                [modifier._replace(formula=formula, cells=cells)]
                if isinstance(modifier, Shaped)
                else list(map(Factor, factors_in(formula)))
            )
            for part in parts:
                (varying if names_in(part.formula) else constant).append(part)
        graph = Graph([], {})
        slots, _ = Term(term.name, np.ones(cells.size), constant).build(graph)
        nominal = outputs_at(graph.tape(slots), np.zeros((1, 1)))[:, 0]
        return dataclasses.replace(term, nominal=nominal, modifiers=tuple(varying))

    return dataclasses.replace(model, size=cells.size, terms=tuple(map(changed, model.terms)))


def merged_cells(
    spectra: Sequence[tuple[ChannelModel, Floats]],
) -> list[tuple[ChannelModel, Floats]]:
    """Return the models and counts with cells of one composition merged, where shapes are fixed.

    Such cells tell the same of every parameter. Hundreds of partitions so become one small channel.
    """
    kept, alike = [], dict[Any, list[tuple[ChannelModel, Floats]]]()
    for model, counts in spectra:
        if any(isinstance(m, Shaped) for term in model.terms for m in term.modifiers):
            kept.append((model, counts))
        else:
            kinds = frozenset(map(_kind, model.terms)), bool(np.isnan(counts).any())
            alike.setdefault(kinds, []).append((model, counts))
    return kept + list(map(_merged, alike.values()))


def _kind(term: Term) -> tuple[bool, str]:
    return term.is_signal, repr(term.modifiers)


def _merged(spectra: Sequence[tuple[ChannelModel, Floats]]) -> tuple[ChannelModel, Floats]:
    terms = {_kind(term): term for term in spectra[0][0].terms}
    counts = np.concatenate([of_one for _, of_one in spectra])
    yields: Floats = np.hstack(
        [
            [np.sum([t.nominal for t in m.terms if _kind(t) == kind], axis=0) for kind in terms]
            for m, _ in spectra
        ]
    )
    logs = np.log(np.abs(yields) + np.finfo(float).tiny)
    is_signal = np.array([term.is_signal for term in terms.values()])
    logs -= logs[np.argmax(np.where(is_signal, 0.0, np.abs(yields).sum(axis=1)))]
    weights = np.abs(yields) + np.finfo(float).tiny
    depths = (np.average(logs, 1, weights)[:, None] - logs).clip(-_GREATEST_DEPTH, _GREATEST_DEPTH)
    fine = depths.clip(-_FINE_DEPTH, _FINE_DEPTH)
    steps = np.where(
        counts > 0, depths / _EXACT_STEP, fine / _FINE_STEP + (depths - fine) / _COARSE_STEP
    )
    groups = np.unique(
        np.vstack([counts > 0, yields < 0, steps.round()]), axis=1, return_inverse=True
    )[1].ravel()
    merged = [
        dataclasses.replace(term, nominal=np.bincount(groups, row).astype(np.float64))
        for term, row in zip(terms.values(), yields, strict=True)
    ]
    parameters = {name: p for model, _ in spectra for name, p in model.parameters.items()}
    model = ChannelModel(int(groups.max()) + 1, tuple(merged), parameters)
    return model, np.bincount(groups, counts).astype(np.float64)
