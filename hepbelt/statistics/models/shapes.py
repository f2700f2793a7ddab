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
from .formulas import Formula
from .graph import Graph, Slots, Summand
from .modifiers import OfFormula, Parts
from .quadrature import gauss_points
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
    """The operation of its formula is its `kind`.

    A "peak" has a mean, a width, and any tails: the operations "left" and "right" on an alpha and a
    power. An "exponential" has a slope, and a "polynomial" coefficients. A "table" has its `table`,
    and so has a "detected" one, which is not normalised. A "formula" has one operand, whose arrays
    hold their values at the nodes of its nominal `table`. It is integrated between `panels`.
    """

    cells: Cells
    table: Table | None = None
    panels: Floats | None = None

    @property
    def kind(self) -> str:
        return self.formula.operation

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.by_bin.append(shares := self.shares(graph))
        if self.kind not in ("peak", "detected"):  # those lose what lies outside the window
            whole = graph.total(shares[: self.cells.lows.shape[1]])
            parts.scales.append(graph.apply(tape.RECIPROCAL, whole))

    def shares(self, graph: Graph) -> Slots:
        """Return the integral over each cell, before any normalisation."""
        cells, operands = self.cells, self.formula.operands
        if self.kind == "formula":
            return self._of_formula(graph)
        if self.table is not None:
            return graph.sum(_of_table(self.table, cells), [])
        if self.kind == "peak":
            return _peak(graph, cells, *operands)
        slots = [operand.slots(graph) for operand in operands]
        return (_exponential if self.kind == "exponential" else _polynomial)(graph, cells, *slots)

    def formula_at(self, x: Floats) -> Formula:
        """Return the density of a "formula", with arrays for these places."""
        assert self.table is not None
        nodes = self.table.nodes
        return self.formula.operands[0].rebuilt(
            lambda leaf: np.interp(x, nodes, np.ravel(leaf.number)) if leaf.shape else leaf
        )

    def _of_formula(self, graph: Graph) -> Slots:
        """The panels cut each range into pieces, and Gauss's rule integrates those."""
        assert self.panels is not None
        lows, highs, points, widths = self.cells
        edges = np.unique(np.r_[self.panels, lows.ravel(), highs.ravel()])
        firsts, lasts = (edges.searchsorted(ends.T) for ends in (lows, highs))
        counts = (lasts - firsts).ravel()
        pieces = np.arange(counts.sum()) + (lasts.ravel() - counts.cumsum()).repeat(counts)
        x, weights = gauss_points(edges[pieces], edges[pieces + 1])
        heights = self.formula_at(np.r_[x.ravel(), points]).slots(graph)
        sizes = np.r_[x.shape[1] * (lasts - firsts).sum(axis=1), np.ones(len(points), np.int64)]
        return graph.totals(heights, np.r_[weights.ravel(), widths], sizes)


def _peak(graph: Graph, cells: Cells, mean: Formula, width: Formula, *tails: Formula) -> Slots:
    """A Gaussian core, which ends where a tail begins. The whole has the integral 1."""
    edges, places = np.unique(np.vstack([cells.lows, cells.highs]), return_inverse=True)
    pulls = Formula.applied("/", Formula.applied("-", np.r_[edges, cells.points], mean), width)
    z = core = pulls.slots(graph)
    sides = [_Tail(graph, z, tail) for tail in tails]
    for tail in sides:
        core = tail.cut(core)
    rises = [(tail.areas_beyond(slice(len(edges))), -tail.side) for tail in sides]
    rises.append((graph.apply(tape.NORMAL_CDF, core[: len(edges)]), 1.0))
    # Each rise is differenced alone, so that what is constant in a range cancels exactly.
    pieces = list(zip(*places.reshape(2, *cells.lows.shape), strict=True))
    differences = [
        (graph.sum(0.0, [(rise[high], 1.0), (rise[low], -1.0)]), sign)
        for rise, sign in rises
        for low, high in pieces
    ]
    shares = differences[0][0] if len(differences) == 1 else graph.sum(0.0, differences)
    if len(cells.points):
        logs = [(tail.logs(slice(len(edges), None)), 1.0) for tail in sides]
        squares = graph.product(-0.5, [core[len(edges) :]] * 2)
        heights = graph.apply(
            tape.EXP, graph.sum(0.0, [(squares, 1.0), *logs]) if logs else squares
        )
        inverse = graph.apply(tape.RECIPROCAL, width.slots(graph))
        at_points = graph.product(cells.widths / tape.ROOT_OF_TAU, [heights, inverse])
        shares = np.hstack([shares, at_points])
    if not tails:
        return shares
    whole = graph.sum(1.0, [summand for tail in sides for summand in tail.gain()])
    return graph.product(1.0, [shares, graph.apply(tape.RECIPROCAL, whole)])


class _Tail:
    """A power law from `alpha` widths on, which meets the core with its height and slope.

    At t widths beyond that it is (1 + alpha t / power) ** -power times as high. Areas are in units
    of the whole Gaussian.
    """

    def __init__(self, graph: Graph, z: Slots, tail: Formula) -> None:
        self._graph, self.side = graph, -1.0 if tail.operation == "left" else 1.0
        self._alpha, self._power = alpha, power = [x.slots(graph) for x in tail.operands]
        beyond = graph.apply(tape.FLOOR, graph.sum(0.0, [(z, self.side), (alpha, -1.0)]), 0.0)
        ratio = graph.product(1.0, [alpha, graph.apply(tape.RECIPROCAL, power)])
        stretch = graph.sum(1.0, [(graph.product(1.0, [ratio, beyond]), 1.0)])
        self._log_stretch = graph.apply(tape.LOG, stretch)
        self._decay = graph.sum(-1.0, [(power, 1.0)])
        height = graph.apply(tape.EXP, graph.product(-0.5, [alpha, alpha]))
        length = graph.apply(tape.RECIPROCAL, graph.product(1.0, [ratio, self._decay]))
        self._area = graph.product(1.0 / tape.ROOT_OF_TAU, [height, length])

    def cut(self, z: Slots) -> Slots:
        """Return the pulls, but none beyond its beginning."""
        graph = self._graph
        inward = graph.sum(0.0, [(z, -self.side), (self._alpha, 1.0)])
        inside = graph.apply(tape.FLOOR, inward, 0.0)
        return graph.sum(0.0, [(self._alpha, self.side), (inside, -self.side)])

    def logs(self, some: slice) -> Slots:
        """Return the logarithms of the heights, over that at its beginning."""
        return self._graph.product(-1.0, [self._power, self._log_stretch[some]])

    def areas_beyond(self, some: slice) -> Slots:
        graph = self._graph
        logs = graph.product(-1.0, [self._decay, self._log_stretch[some]])
        return graph.product(1.0, [self._area, graph.apply(tape.EXP, logs)])

    def gain(self) -> list[Summand]:
        """Return its area, less that of the Gaussian's tail which it replaces."""
        replaced = self._graph.apply(tape.NORMAL_CDF, self._graph.product(-1.0, [self._alpha]))
        return [(self._area, 1.0), (replaced, -1.0)]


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
