"""A binned model: parameters with their constraints, and for each channel its processes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.likelihood import tape
from ...pickling import picklable
from ..inputs import Floats
from .graph import Graph, Slots
from .modifiers import BinErrors, Modifier, Morph, Parts

LEAST_FACTOR = 1e-10  # pyhf's lower bound on the factor of a bin
_FLOOR = 1e-9  # Combine's least share of a process in a bin
_TRACE = 1e-30  # keeps a square root off 0, where it has no slope
STRENGTH = "strength"  # what the signal strength is called where there is only one
FLAT_VARIANCE = 1.0 / 12.0  # of a flat density of width 1


@picklable
class FitParameter(NamedTuple):
    """`constraint` is "gaussian", "poisson", "sideband", "flat", "free", "fixed", "given" or
    "tested".

    A Gaussian has the `widths` below and above its `datum`. A Poisson has the mean `widths[0]`
    times the parameter, and so has a sideband, which is only averaged over differently. A given
    parameter stays where each fit starts it. A tested one takes the place of the strength: that
    counts how many of its `widths` it lies from its `start`.

    One that hepbelt has named has its name in words as its `former` one. One that `is_own` belongs
    to a single channel, and follows that channel's name. With a `spacing`, the likelihood can have
    minima so far apart all over the range, as it does in the position of a peak. The width of a
    peak has an infinite one: fits try it anew at its start alone. One that `is_in_formula` of a
    process's yields has its start as its null hypothesis.
    """

    constraint: str
    start: float
    low: float = -math.inf
    high: float = math.inf
    datum: float = 0.0
    widths: tuple[float, float] = (1.0, 1.0)
    former: str = ""
    is_own: bool = False
    spacing: float = 0.0
    is_in_formula: bool = False

    def is_like(self, other: FitParameter) -> bool:
        """Return whether the two have one measurement, whatever their ranges and starts."""
        kinds = [(p.constraint, p.datum, p.widths) for p in (self, other)]
        return kinds[0] == kinds[1]

    @classmethod
    def unit(cls, reach: float) -> FitParameter:
        return cls("gaussian", 0.0, -reach, reach)

    @classmethod
    def counted(cls, events: float, high: float = math.inf, low: float = 0.0) -> FitParameter:
        """A factor around 1 that so many events have measured."""
        return cls("poisson", 1.0, low, high, events, (events, events))

    @property
    def nominal(self) -> float:
        """Where its own measurement puts it."""
        if self.constraint in ("poisson", "sideband"):
            return max(self.datum / self.widths[0], self.low)
        return (
            min(max(self.datum, self.low), self.high)
            if self.constraint == "gaussian"
            else self.start
        )

    @property
    def in_words(self) -> str:
        error = f" +- {self.pull(self.nominal)[1]:g}" * self.is_measured
        return f"{self.constraint} around {self.nominal:g}{error}"

    @property
    def is_measured(self) -> bool:
        """Whether it has an auxiliary measurement."""
        return self.constraint in ("gaussian", "poisson", "sideband")

    def pull(self, value: float) -> tuple[float, float]:
        """Return by how many widths the value lies from the measurement, and that width."""
        if not self.is_measured:
            return math.nan, math.nan
        measured, width = self.datum, self.widths[1 if value >= self.datum else 0]
        if self.constraint != "gaussian":  # a count of 0 is given the error of a count of 1
            measured, width = self.datum / width, math.sqrt(self.datum or 1.0) / width
        return (value - measured) / width, width

    @property
    def typical(self) -> tuple[float, float, float]:
        """Its centre, and one standard deviation up and down, for averaging over it."""
        centre, (below, above) = self.nominal, self.widths
        if self.constraint in ("poisson", "sideband"):
            events = self.datum + (self.constraint == "sideband")
            centre, below = events / below, math.sqrt(max(events, _TRACE)) / below
            above = below
        elif self.constraint != "gaussian":
            below = above = (
                (self.high - self.low) * math.sqrt(FLAT_VARIANCE)
                if self.constraint == "flat"
                else 0.0
            )
        return centre, centre + above, centre - below


@picklable
@dataclasses.dataclass(frozen=True)
class Term:
    """A process in a channel.

    `morphing` says what is done with its shifted template: "plain" nothing, "floored" keeps it
    above 0, and "normalised" then restores its sum. "logarithmic" takes the shifts as logarithms
    first. `errors` are its statistical ones, where the channel pools them. A term that is
    only part of a `process` names it, and one that corrects all backgrounds has "" there.

    A signal names the `strength` that multiplies it, or has "" if it stays at its nominal yield.
    `unused_errors` are statistical ones that the likelihood does not have yet. `shared_errors` are
    those that it has as part of the bins' own errors, which all backgrounds share.
    """

    name: str
    nominal: Floats
    modifiers: Sequence[Modifier] = ()
    is_signal: bool = False
    morphing: str = "plain"
    errors: Floats | None = None
    process: str | None = None
    strength: str = STRENGTH
    unused_errors: Floats | None = None
    shared_errors: Floats | None = None

    def __post_init__(self) -> None:
        for array in (self.nominal, self.errors, self.unused_errors):
            if array is not None:
                array.flags.writeable = False

    @property
    def of_process(self) -> str:
        return self.name if self.process is None else self.process

    def with_modifiers(self, *more: Modifier) -> Term:
        return dataclasses.replace(self, modifiers=(*self.modifiers, *more)) if more else self

    def with_errors(self, change: Callable[[Floats], Floats]) -> Term:
        """Return it with its statistical errors of every kind changed."""
        old = {
            field: getattr(self, field) for field in ("errors", "unused_errors", "shared_errors")
        }
        new: dict[str, Any] = {field: change(e) for field, e in old.items() if e is not None}
        return dataclasses.replace(self, **new)

    def build(self, graph: Graph) -> tuple[Slots, Slots]:
        """The yields, and their overall scale."""
        parts = Parts()
        for modifier in self.modifiers:
            modifier.add_to(parts, graph)
        if parts.logarithms:
            parts.scales.append(graph.apply(tape.EXP, graph.sum(0.0, parts.logarithms)))
        if parts.normsys:
            parts.scales.append(graph.normsys(parts.normsys))
        scale = graph.product(1.0, parts.scales)
        constant, factors = self._template(parts, graph)
        if parts.additions:
            varied = graph.product(constant, [*factors, *parts.by_bin])
            added = graph.sum(0.0, [(varied, 1.0), *parts.additions])
            return graph.product(1.0, [scale, added]), scale
        return graph.product(constant, [scale, *factors, *parts.by_bin]), scale

    def _template(self, parts: Parts, graph: Graph) -> tuple[Floats | float, list[Slots]]:
        """As a constant and further factors."""
        nominal, total = self.nominal, float(self.nominal.sum())
        floor, restore = _FLOOR * abs(total), self.morphing in ("normalised", "logarithmic")
        if not parts.shifts:
            floored = nominal if self.morphing == "plain" else np.maximum(nominal, floor)
            return floored * (total / floored.sum() if restore else 1.0), []
        if self.morphing == "logarithmic":
            template = graph.apply(
                tape.EXP, graph.sum(np.log(np.maximum(nominal, floor)), parts.shifts)
            )
        else:
            template = graph.sum(nominal, parts.shifts)
            if self.morphing != "plain":
                template = graph.apply(tape.FLOOR, template, floor)
        if restore:
            return total, [template, graph.apply(tape.RECIPROCAL, graph.total(template))]
        return 1.0, [template]


def scaled_term(term: Term, factors: Floats | float) -> Term:
    """Return it with its yields, its shifts and its errors multiplied."""

    def changed(modifier: Modifier) -> Modifier:
        if isinstance(modifier, Morph) and term.morphing != "logarithmic":
            return dataclasses.replace(
                modifier, up=modifier.up * factors, down=modifier.down * factors
            )
        if isinstance(modifier, BinErrors):
            return dataclasses.replace(modifier, errors=modifier.errors * factors)
        return modifier

    modifiers = tuple(map(changed, term.modifiers))
    scaled = term.with_errors(lambda errors: errors * np.abs(factors))
    return dataclasses.replace(scaled, nominal=term.nominal * factors, modifiers=modifiers)


class Built(NamedTuple):
    """The slots of a channel's terms, the signal's at its nominal size, and of their total."""

    terms: list[Slots]
    total: Slots


@picklable
@dataclasses.dataclass(frozen=True)
class ChannelModel:
    """The model of one channel. `pooled` names, bin by bin, a parameter for the summed statistical
    errors of its terms (Barlow and Beeston's, in its light form).

    `groups` have their members, and `aliases` are further names of the one strength. `raised`
    says whether a negative "background" or "signal" was raised to 0. `has_efficiency_error` is None
    if any error on the signal counts as one. `mc_statistics` has the words of a card's autoMCStats.

    If its bins are the cells of a spectrum, `shares` has the part of the window that each covers,
    and the last so many are `event_cells`. `one_sided` pairs the variations that were given in one
    direction, and mirrored, with that direction.
    """

    size: int
    terms: Sequence[Term]
    parameters: Mapping[str, FitParameter]
    pooled: Sequence[str | None] = ()
    groups: Sequence[tuple[str, Sequence[str]]] = ()
    aliases: Sequence[str] = ()
    raised: Sequence[str] = ()
    has_efficiency_error: bool | None = None
    mc_statistics: Sequence[float] = ()
    shares: Floats | None = None
    event_cells: int = 0
    one_sided: Sequence[tuple[str, str]] = ()

    def with_terms(
        self, terms: Iterable[Term], more: Mapping[str, FitParameter] | None = None
    ) -> ChannelModel:
        parameters = {**(more or {}), **self.parameters}
        return dataclasses.replace(self, terms=tuple(terms), parameters=parameters)

    def build(self, graph: Graph, unit: float = 1.0, nominal_signal: bool = False) -> Built:
        """Add its bins to the graph, with the signal divided by `unit`."""
        strength = graph.product(1.0 / unit, [graph.strength])
        summands, variances, yields = [], [], []
        for term in self.terms:
            if term.is_signal and nominal_signal:
                graph.frozen = {name: of_term.nominal for name, of_term in self.parameters.items()}
            of_term, scale = term.build(graph)
            graph.frozen = {}
            yields.append(of_term)
            if term.is_signal:
                of_term, scale = (graph.product(1.0, [part, strength]) for part in (of_term, scale))
            summands.append((of_term, 1.0))
            if term.errors is not None and not (term.is_signal and nominal_signal):
                variances.append((graph.product(1.0, [scale, scale]), np.square(term.errors)))
        if any(self.pooled):
            error = graph.apply(tape.SQRT, graph.sum(_TRACE, variances))
            summands.append((graph.product(1.0, [graph.by_bin(self.pooled, 0.0), error]), 1.0))
        total = graph.sum(np.zeros(self.size), summands)
        graph.end_channel(total)
        return Built(yields, total)


def merged_parameters(regions: Iterable[ChannelModel]) -> dict[str, FitParameter]:
    """Parameters are shared by name. Of two ranges for one, the overlap holds."""
    merged: dict[str, FitParameter] = {}
    for region in regions:
        for name, new in region.parameters.items():
            old = merged.setdefault(name, new)
            if old is new:
                continue
            may_differ = ("low", "high", "spacing", "is_in_formula")
            if old._replace(**{field: getattr(new, field) for field in may_differ}) != new:
                raise ValueError(
                    f"the parameter {name!r} differs between the channels: it is {old.in_words} "
                    f"in one, and {new.in_words} in another; rename one, or make them agree"
                )
            merged[name] = old._replace(
                low=max(old.low, new.low),
                high=min(old.high, new.high),
                spacing=old.spacing or new.spacing,
                is_in_formula=old.is_in_formula or new.is_in_formula,
            )
    return dict(sorted(merged.items()))


class Tested(NamedTuple):
    """A parameter in the place of the strength, which counts `units` from its `null` value."""

    name: str
    null: float
    unit: float

    @classmethod
    def among(cls, parameters: Mapping[str, FitParameter]) -> Tested | None:
        pairs = parameters.items()
        return next(
            (cls(n, p.start, p.widths[0]) for n, p in pairs if p.constraint == "tested"), None
        )

    def value(self, strength: Any) -> Any:
        return self.null + self.unit * strength

    def strength(self, value: Any) -> Any:
        return (value - self.null) / self.unit


def new_graph(parameters: Mapping[str, FitParameter]) -> Graph:
    fixed = {name: p.start for name, p in parameters.items() if p.constraint == "fixed"}
    names = [name for name, p in parameters.items() if p.constraint not in ("fixed", "tested")]
    return Graph(names, fixed, Tested.among(parameters))
