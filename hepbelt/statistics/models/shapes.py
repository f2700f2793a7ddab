"""Densities in one observable, as a modifier that gives each cell its share of a process.

See docs/algorithms.md, "Spectra".
"""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ...kernels.likelihood import tape
from ...pickling import picklable
from ..inputs import Floats
from .graph import Graph, Slots
from .modifiers import OfFormula, Parts
from .tables import Table


@picklable
class Cells(NamedTuple):
    """Ranges of the observable, and then `points`, each of which stands for so small a width.

    A range may have several pieces, which are the rows of `lows` and `highs`. Together the ranges
    make up the window.
    """

    lows: Floats
    highs: Floats
    points: Floats = np.empty(0)
    widths: Floats = np.empty(0)

    @property
    def size(self) -> int:
        return int(self.lows.shape[1]) + len(self.points)


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class Shaped(OfFormula):
    """The operation of its formula is "peak", "exponential", "polynomial" or "table"."""

    cells: Cells
    table: Table | None = None

    def add_to(self, parts: Parts, graph: Graph) -> None:
        kind = self.formula.operation
        slots = [argument.slots(graph) for argument in self.formula.operands]
        if kind == "peak":  # what lies outside the window is lost
            parts.by_bin.append(_peak(graph, self.cells, *slots))
            return
        if self.table is not None:
            shares = graph.sum(_of_table(self.table, self.cells), [])
        else:
            shares = (_exponential if kind == "exponential" else _polynomial)(
                graph, self.cells, *slots
            )
        whole = graph.total(shares[: self.cells.lows.shape[1]])
        parts.by_bin.append(shares)
        parts.scales.append(graph.apply(tape.RECIPROCAL, whole))


def _peak(graph: Graph, cells: Cells, mean: Slots, width: Slots) -> Slots:
    inverse = graph.apply(tape.RECIPROCAL, width)

    def pulls(x: Floats) -> Slots:
        return graph.product(1.0, [graph.sum(x, [(mean, -1.0)]), inverse])

    edges, places = np.unique(np.vstack([cells.lows, cells.highs]), return_inverse=True)
    below = graph.apply(tape.NORMAL_CDF, pulls(edges))[places.reshape(2, *cells.lows.shape)]
    pieces = [graph.sum(0.0, [(high, 1.0), (low, -1.0)]) for low, high in zip(*below, strict=True)]
    ranges = pieces[0] if len(pieces) == 1 else graph.sum(0.0, [(piece, 1.0) for piece in pieces])
    if not len(cells.points):
        return ranges
    z = pulls(cells.points)
    heights = graph.apply(tape.EXP, graph.product(-0.5, [z, z]))
    return np.hstack([ranges, graph.product(cells.widths / tape.ROOT_OF_TAU, [heights, inverse])])


def _exponential(graph: Graph, cells: Cells, slope: Slots) -> Slots:
    """It is 1 at its higher end, so that it cannot overflow, and its integral cannot underflow."""
    low, high = cells.lows.min(), cells.highs.max()
    rise = graph.apply(tape.FLOOR, graph.product(low - high, [slope]), 0.0)

    def heights(x: Floats, *further: Slots) -> Slots:
        summands = [(slope, low - x), (rise, -1.0), *((log, 1.0) for log in further)]
        return graph.apply(tape.EXP, graph.sum(0.0, summands))

    pieces = []
    for lows, highs in zip(cells.lows, cells.highs, strict=True):
        sizes, places = np.unique(highs - lows, return_inverse=True)
        means = graph.apply(tape.LOG_MEAN_EXP, graph.product(-sizes, [slope]))
        pieces.append((heights(lows, means[places]), highs - lows))
    ranges = graph.sum(0.0, pieces)
    if not len(cells.points):
        return ranges
    return np.hstack([ranges, graph.product(cells.widths, [heights(cells.points)])])


def _polynomial(graph: Graph, cells: Cells, *coefficients: Slots) -> Slots:
    """Bernstein's, over the span of the window. The integral of each term is a beta function."""
    from scipy.special import betainc

    low, degree = cells.lows.min(), len(coefficients) - 1
    span, summands = cells.highs.max() - low, []
    for k, coefficient in enumerate(coefficients):
        below, above = (
            betainc(k + 1, degree - k + 1, ((x - low) / span).clip(0, 1)) for x in cells[:2]
        )
        t = (cells.points - low) / span
        heights = math.comb(degree, k) * t**k * (1.0 - t) ** (degree - k)
        shares = np.r_[(above - below).sum(axis=0) / (degree + 1), heights * cells.widths / span]
        summands.append((coefficient, shares))
    return graph.sum(0.0, summands)


def _of_table(table: Table, cells: Cells) -> Floats:
    ranges = table.integrals(cells.lows, cells.highs).sum(axis=0)
    return np.hstack([ranges.clip(0.0), table.at(cells.points) * cells.widths])
