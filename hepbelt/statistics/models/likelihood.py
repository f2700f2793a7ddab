"""The likelihood of all channels together. See docs/algorithms.md, "The likelihood"."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from ...kernels.likelihood import tape
from ...kernels.likelihood.objective import (
    GAUSSIAN,
    POISSON,
    TRACE,
    UNCONSTRAINED,
    Constraints,
    Evaluation,
)
from ..algebra import product
from ..inputs import Floats, Marks
from . import ranges
from .evaluation import evaluate, outputs_at
from .model import ChannelModel, FitParameter, Tested, merged_parameters, new_graph

MOST_SHARED = 3000  # parameters that act on more than one bin
_KINDS = {"gaussian": GAUSSIAN, "poisson": POISSON, "sideband": POISSON}
# Fits start this many widths above the nominal values, where a symmetric likelihood has no slope.
_OFF_CENTRE = 0.1
LARGEST_MEAN = 1e15  # that NumPy draws a count from
# The `TRACE` of the cell of an event. A density can be far smaller than any bin's mean, and its
# logarithm still counts. The square of its inverse must not overflow.
_EVENT_TRACE = 1e-120
# A negative strength presses against the wall where a mean reaches 0. With this hardness a fit gets
# no further in than about 2e-4 events, and Minuit still copes.
_HARDNESS = 4.0


def _walls(region: ChannelModel) -> Floats:
    """Return the traces and the hardness of its bins. See `Constraints`.

    A cell is penalised as if the whole window had its density, so that narrow cells hold as well.
    """
    is_event = np.arange(region.size) >= region.size - region.event_cells
    hardness = np.ones(region.size) if region.shares is None else 1.0 / region.shares
    return np.array([np.where(is_event, _EVENT_TRACE, TRACE), hardness])


class Likelihood:
    """A point has the strength and then the parameters `names`, in its rows.

    The strength multiplies the signal divided by `unit`. A set of data has the counts of the bins,
    and then an auxiliary measurement for each row of a point. Several points, or several sets of
    data, stand side by side as columns.
    """

    def __init__(
        self, regions: Sequence[ChannelModel], unit: float, nominal_signal: bool = False
    ) -> None:
        self.unit, by_name = unit, merged_parameters(regions)
        graph, self.tested = new_graph(by_name), Tested.among(by_name)
        self._nothing = graph.sum(0.0, [])
        built = [region.build(graph, unit, nominal_signal) for region in regions]
        self.names, self.bin_of, self.turns = graph.names, graph.bin_of, graph.turns()
        if (shared := int((self.bin_of[1:] < 0).sum())) > MOST_SHARED:
            raise ValueError(
                f"the model has {shared} parameters that are shared by bins, and the limit is "
                f"{MOST_SHARED}"
            )
        self.tape, self.bins = graph.tape(), sum(region.size for region in regions)
        # A tape for the yield of every process in every bin.
        firsts = np.cumsum([0, *(region.size for region in regions)])
        terms = [(t, np.arange(*firsts[k : k + 2])) for k, b in enumerate(built) for t in b.terms]
        slots = [np.broadcast_to(term, len(bins)) for term, bins in terms]
        self.processes = self.tape._replace(outputs=np.concatenate([np.empty(0, int), *slots]))
        self.bin_of_process = np.concatenate([np.empty(0, int), *(bins for _, bins in terms)])
        first = FitParameter("free", 0.0, low=0.0)
        if (tested := self.tested) is not None:
            low, high = by_name[tested.name].low, by_name[tested.name].high
            first = FitParameter("free", 0.0, tested.strength(low), tested.strength(high))
        self.parameters = [first, *(by_name[name] for name in self.names)]
        kinds = np.array([_KINDS.get(p.constraint, UNCONSTRAINED) for p in self.parameters])
        below, above = np.array([p.widths for p in self.parameters], dtype=float).T.copy()
        self.constraints = Constraints(
            kinds, below, above, *np.hstack([_walls(r) for r in regions])
        )
        self.low, self.high = np.array([(p.low, p.high) for p in self.parameters], dtype=float).T
        self.nominal = np.array([p.nominal for p in self.parameters], dtype=float)
        self.measured = np.array([p.datum for p in self.parameters], dtype=float)
        centre, up, _ = np.array([p.typical for p in self.parameters]).T
        self.widths = up - centre  # 0 for a free parameter
        self.inverse_widths = 1.0 / np.where(self.widths > 0.0, self.widths, np.inf)
        self.start = np.clip(centre + _OFF_CENTRE * self.widths, self.low, self.high)
        self.is_gaussian, self.is_counted = kinds == GAUSSIAN, kinds == POISSON
        self.is_given = np.array([p.constraint == "given" for p in self.parameters])
        self.is_curved = self._curved_parameters()
        self.units = ranges.natural_units(self)
        self._choose_places(regions)
        # The rows of a set of data that are counts, and those that are Gaussian.
        self.count_rows = np.r_[: self.bins, self.bins + np.flatnonzero(self.is_counted)]
        self.gaussian_rows = self.bins + np.flatnonzero(self.is_gaussian)
        # In proportion to the time of one step of a fit.
        self.cost = len(self.tape.arguments) + shared * shared + 4 * (self.bins + len(kinds))
        # The same for the `Curvature` of one fit.
        last_edges = self.tape.edges[self.tape.outputs - len(kinds) + 1]
        self.curvature_cost = int((last_edges - self.tape.edges[self.tape.firsts]).sum()) // 2
        self.curvature_cost += self.bins**2 * (len(kinds) + self.bins)

    def _choose_places(self, regions: Sequence[ChannelModel]) -> None:
        """Set the values, by row, at which the free parameters are tried that are not linear.

        Every fit tries those of the `peaks` and of the `bent` formulas. The data try all
        that are `searched`. An `unresolved` one oscillates too often for that.
        """
        rows = {name: row for row, name in enumerate(self.names, 1)}
        free = {name for name in rows if self.parameters[rows[name]].constraint == "free"}
        of_peaks = {name for name in free if self.parameters[rows[name]].spacing}
        bent = ranges.in_bent_formulas(regions, free) - of_peaks
        self.is_width = np.array([p.spacing == np.inf for p in self.parameters])
        self.is_width &= np.r_[False, [name in free for name in self.names]].astype(bool)
        self.peaks = {
            row: ranges.places_of_peak(self.parameters[row])
            for row in sorted(rows[name] for name in of_peaks)
        }
        found = {
            row: ranges.places_along(self, row, ranges.MOST_PLACES)
            for row in sorted(rows[n] for n in bent | ranges.in_shapes(regions, free) - of_peaks)
        }
        self.searched = {row: places for row, (places, _) in found.items()}
        can_oscillate = np.isin(self.tape.operations, (tape.SIN, tape.COS)).any()
        self.unresolved = [
            row for row, (_, enough) in found.items() if can_oscillate and not enough
        ]
        self.bent = {row: x for row, x in self.searched.items() if self.names[row - 1] in bent}

    def _curved_parameters(self) -> np.ndarray:
        """Return which parameters have effects up and down that need not be mirror images."""
        operations = np.repeat(self.tape.operations, np.diff(self.tape.edges))
        slots = self.tape.arguments[np.isin(operations, (tape.SMOOTH, tape.NORMSYS))]
        return np.isin(np.arange(len(self.parameters)), slots)

    @property
    def usual_strength(self) -> float:
        """One signal event, or else the null value of a tested parameter."""
        return 0.0 if self.tested else 1.0

    def in_words(self, strength: float) -> str:
        if self.tested is None:
            return f"a signal of {strength:.4g} events"
        return f"{self.tested.name} = {self.tested.value(strength):.4g}"

    def values_at(self, point: Sequence[float]) -> dict[str, float]:
        """Return those of all parameters that are not fixed, by name."""
        tested = {self.tested.name: self.tested.value(point[0])} if self.tested else {}
        return dict(zip(self.names, point[1:], strict=True)) | tested

    def with_negative_strengths(self) -> Likelihood:
        freed = copy.copy(self)
        freed.low = self.low if self.tested else np.r_[-np.inf, self.low[1:]]
        return freed

    def with_strengths_up_to(self, highest: float) -> Likelihood:
        bounded = copy.copy(self)
        bounded.high = np.r_[min(highest, self.high[0]), self.high[1:]]
        return bounded

    def with_harder_walls(self) -> Likelihood:
        """Return it for fits in which a strength may be negative."""
        harder = copy.copy(self)
        hardness = np.maximum(self.constraints.hardness, _HARDNESS)
        harder.constraints = self.constraints._replace(hardness=hardness)
        return harder

    def seeing(self, is_seen: Marks) -> Likelihood:
        """Return it with no events expected in the other bins, which so drop out of a fit."""
        masked = copy.copy(self)
        masked.tape = self.tape._replace(
            outputs=np.where(is_seen, self.tape.outputs, self._nothing)
        )
        return masked

    def holding(self, rows: Sequence[int]) -> Likelihood:
        """Return it with these parameters given. Their constraints still count."""
        held = copy.copy(self)
        held.is_given = self.is_given | np.isin(np.arange(len(self.start)), rows)
        return held

    def row_of(self, name: str) -> int:
        return 1 + self.names.index(name)

    def starting_at(self, point: Floats) -> Likelihood:
        moved = copy.copy(self)
        moved.start = point
        return moved

    def evaluate(self, points: Floats, data: Floats, *, jacobian: bool = False) -> Evaluation:
        return evaluate(self.tape, self.constraints, points, data, jacobian=jacobian)

    def means(self, points: Floats) -> Floats:
        """Return the expected counts."""
        return outputs_at(self.tape, points)

    def asimov(self, points: Floats) -> Floats:
        """Return the data that are expected, with their auxiliary measurements."""
        scale = np.where(self.is_counted, self.constraints.below, 1.0)
        return np.vstack([self.means(points).clip(0.0), scale[:, None] * points])

    def draw(self, rng: np.random.Generator, expected: Floats) -> Floats:
        """Return a toy for each column of `expected` data."""
        toys = expected.copy()
        toys[self.count_rows] = rng.poisson(expected[self.count_rows].clip(0.0, LARGEST_MEAN))
        below, above = self._gaussian_widths()
        pulls = rng.standard_normal((len(below), toys.shape[1]))
        if not np.array_equal(below, above):
            # A measurement above its parameter leaves the parameter on the side of the lower width.
            is_high = rng.random(pulls.shape) * (below + above) < below
            pulls = np.abs(pulls) * np.where(is_high, 1.0, -above / below)
        toys[self.gaussian_rows] += pulls * below
        return toys

    def log_probabilities(self, data: Floats, expected: Floats) -> Floats:
        """Return the log-probability of each set of data (columns) under each expectation (rows).

        Terms that depend on the data alone are left out.
        """
        means = expected[self.count_rows] + TRACE
        result = product(np.log(means).T, data[self.count_rows])
        result -= means.sum(axis=0)[:, None]
        below, above = self._gaussian_widths()
        measured, centres = data[self.gaussian_rows], expected[self.gaussian_rows]
        if np.array_equal(below, above):  # then the squares can be multiplied out, which is quicker
            nominal = self.measured[self.gaussian_rows - self.bins, None]
            measured, centres = (measured - nominal) / below, (centres - nominal) / below
            result += product(centres.T, measured)
            result -= 0.5 * (
                np.square(centres).sum(axis=0)[:, None] + np.square(measured).sum(axis=0)
            )
        else:
            for row, centre in zip(result, centres.T, strict=True):
                pulls = measured - centre[:, None]
                pulls /= np.where(pulls > 0.0, below, above)
                row -= 0.5 * np.einsum("kt,kt->t", pulls, pulls)
        return np.asarray(result - np.log(below + above).sum())

    def _gaussian_widths(self) -> tuple[Floats, Floats]:
        rows = self.gaussian_rows - self.bins
        return self.constraints.below[rows, None], self.constraints.above[rows, None]
