"""Turns a list of events into cells, so that the binned likelihood is the unbinned one.

Fine ranges without any counts give the integral of the density, and toys fill them. A cell of a
tiny width at each event gives the logarithm of the density there. See docs/algorithms.md,
"Spectra".
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..inputs import Floats
from ..models.direct import Direct
from ..models.formulas import Formula
from ..models.model import ChannelModel, FitParameter, Term
from ..models.modifiers import Factor, LogNormal, Modifier, NormSys
from ..models.shapes import Cells, Shaped

MOST_CELLS = 6000  # ranges in one spectrum
# A peak starts with so many cells in each width, which costs its toys 0.3 % of their information.
_CELLS_PER_WIDTH = 4.0
_PEAK_REACH = 5.5  # widths, beyond which its density is below the tolerance for ties
_PULL_REACH = 3.0  # errors, over which a constrained parameter may move a peak
# A width that is fitted gets all those cells down to its start over this, and at least one below.
_NARROWER = 2.0
_SMOOTH_CELLS = 16  # that a shape with parameters starts with, across the window
_SAME_SPACING = 1.001  # two sets of edges are equally fine if only rounding tells them apart


class _Reach(NamedTuple):
    """A formula's nominal value, and the least and the greatest that fits may give it."""

    nominal: float
    least: float
    greatest: float

    @classmethod
    def of(cls, formula: Formula, parameters: Mapping[str, FitParameter]) -> _Reach:
        nominal = {name: parameters[name].nominal for name in formula.names}
        least = greatest = value = formula.at(nominal)
        for name in nominal:
            values = [formula.at(nominal | {name: x}) for x in _ends(parameters[name])]
            moves = np.nan_to_num(np.array(values) - value, nan=math.inf)
            least += min(moves.min(), 0.0)
            greatest += max(moves.max(), 0.0)
        return cls(value, least, greatest)


def _ends(parameter: FitParameter) -> Floats:
    if not (parameter.is_measured or parameter.constraint == "fixed"):
        return np.array([parameter.low, parameter.high])
    centre, up, down = parameter.typical
    ends = centre + _PULL_REACH * (np.array([down, up]) - centre)
    return np.asarray(ends.clip(parameter.low, parameter.high))


def _edges_for_peak(mean: _Reach, width: _Reach, span: Floats) -> Floats:
    step = min(max(width.least, width.nominal / _NARROWER) / _CELLS_PER_WIDTH, width.least)
    reach = _PEAK_REACH * min(width.greatest, _NARROWER * width.nominal)
    ends = np.clip([mean.least - reach, mean.greatest + reach], *span)
    first, last = np.floor((ends - span[0]) / step)
    return np.asarray(span[0] + step * np.arange(first, min(last, first + MOST_CELLS) + 2))


def _edges_for(shape: Shaped, parameters: Mapping[str, FitParameter], span: Floats) -> Floats:
    kind, arguments = shape.formula.operation, shape.formula.operands
    smooth = np.linspace(span[0], span[1], _SMOOTH_CELLS + 1)
    if kind != "peak":
        return smooth if shape.formula.names else np.empty(0)
    mean, width = (_Reach.of(argument, parameters) for argument in arguments[:2])
    may_grow_wide = width.greatest > _NARROWER * width.nominal
    return np.hstack([_edges_for_peak(mean, width, span), smooth if may_grow_wide else []])


def shapes_in(model: ChannelModel) -> list[Shaped]:
    return [m for term in model.terms for m in term.modifiers if isinstance(m, Shaped)]


def first_edges(window: Floats, models: Sequence[ChannelModel]) -> Floats:
    """Return edges at every step of a shape, and wherever a fit may move a peak."""
    edges = np.unique(window)
    by_shape = {
        (shape.formula, id(shape.table)): (shape, model.parameters)
        for model in models
        for shape in shapes_in(model)
    }
    for shape, parameters in by_shape.values():
        wanted = np.unique(_edges_for(shape, parameters, window.ravel()[[0, -1]]))
        if len(wanted) > 1:  # where earlier shapes have edges as close, none are added
            widths_there = np.diff(edges)[edges.searchsorted(wanted).clip(1, len(edges) - 1) - 1]
            edges = np.union1d(edges, wanted[widths_there > _SAME_SPACING * np.gradient(wanted)])
    for table in (shape.table for shape, _ in by_shape.values() if shape.table is not None):
        if len(table.steps) <= MOST_CELLS // 2:  # finer steps are as good as smooth
            edges = np.union1d(edges, table.steps)
    return np.unique(edges.clip(window.min(), window.max()))


def ranges_between(edges: Floats, window: Floats) -> Cells:
    """Return those that lie in the window, which has a row for each of its parts."""
    is_inside = window.ravel().searchsorted(edges[:-1], side="right") % 2 == 1
    return Cells(edges[None, :-1][:, is_inside], edges[None, 1:][:, is_inside])


def with_idle_peaks_at_rest(
    model: ChannelModel, window: Floats, events: Floats, own: Container[str]
) -> ChannelModel:
    """Take the small errors on its position and width out of each peak that has no event near it.

    The data's likelihood stays exactly as it is, and that of a toy all but so. The parameters must
    be the spectrum's `own`, and may move the peak by no more than a width within their reach.
    """

    def at_rest(modifier: Modifier) -> Modifier:
        if not isinstance(modifier, Shaped) or modifier.kind != "peak":
            return modifier
        if len(modifier.formula.operands) > 2:  # every event feels a tail
            return modifier
        names = modifier.formula.names
        if not all(name in own and model.parameters[name].is_measured for name in names):
            return modifier
        mean, width = (
            _Reach.of(argument, model.parameters) for argument in modifier.formula.operands
        )
        moves = [x.greatest - x.nominal for x in (mean, width)]
        moves += [x.nominal - x.least for x in (mean, width)]
        reach = _PEAK_REACH * width.nominal + max(moves)
        low, high = mean.nominal - reach, mean.nominal + reach
        is_within = ((window[:, 0] < low) & (high < window[:, 1])).any()
        if max(moves) > width.nominal or not is_within or ((low < events) & (events < high)).any():
            return modifier
        return dataclasses.replace(
            modifier, formula=Formula.applied("peak", mean.nominal, width.nominal)
        )

    terms = [
        dataclasses.replace(t, modifiers=tuple(map(at_rest, t.modifiers))) for t in model.terms
    ]
    resting = dataclasses.replace(model, terms=tuple(terms))
    counts = [sum(len(s.formula.names) for s in shapes_in(m)) for m in (model, resting)]
    return resting if counts[0] > counts[1] else model


@np.errstate(all="ignore")
def yields_in(model: ChannelModel, cells: Cells, values: Mapping[str, float]) -> Floats:
    """Return those of each term (rows), with the signal at a strength of 1."""
    yields = np.empty((len(model.terms), cells.size))
    for row, term in zip(yields, model.terms, strict=True):
        modifiers = [
            dataclasses.replace(m, cells=cells) if isinstance(m, Shaped) else m
            for m in term.modifiers
        ]
        row[:] = Term(term.name, np.ones(1), modifiers).build(Direct(values))[0]
    return yields


def densities_at(
    model: ChannelModel, window: Floats, x: Floats, values: Mapping[str, float]
) -> Floats:
    """Return the events per unit of each term (rows), with the signal at a strength of 1."""
    cells = Cells(window[None, :, 0], window[None, :, 1], x, np.ones(len(x)))
    return yields_in(model, cells, values)[:, len(window) :]


def in_cells(model: ChannelModel, cells: Cells) -> ChannelModel:
    """Return a spectrum's model on other cells. What is constant goes into the nominal yields."""
    fixed = {name: p.start for name, p in model.parameters.items() if p.constraint == "fixed"}
    terms = []
    for term in model.terms:
        modifiers = [new for m in term.modifiers for new in _in_cells(m, cells, fixed, term.name)]
        constant = [modifier for modifier in modifiers if not modifier.parameters]
        with np.errstate(all="ignore"):
            nominal: Any = Term(term.name, np.ones(cells.size), constant).build(Direct({}))[0]
        varying = tuple(modifier for modifier in modifiers if modifier.parameters)
        terms.append(dataclasses.replace(term, nominal=nominal, modifiers=varying))
    sizes = (cells.highs - cells.lows).sum(axis=0)
    return dataclasses.replace(
        model,
        size=cells.size,
        terms=tuple(terms),
        shares=np.r_[sizes, cells.widths] / sizes.sum(),
        event_cells=len(cells.points),
    )


def _in_cells(
    modifier: Modifier, cells: Cells, fixed: Mapping[str, float], process: str
) -> list[Modifier]:
    if isinstance(modifier, LogNormal | NormSys):
        return [modifier]
    if isinstance(modifier, Factor) and not modifier.formula.shape:
        return list(map(Factor, modifier.formula.substituted(fixed).factors()))
    if isinstance(modifier, Shaped):
        formula = modifier.formula.substituted(fixed)
        return [dataclasses.replace(modifier, formula=formula, cells=cells)]
    raise ValueError(f"{process!r} has factors by bin, which a list of events has no use for")
