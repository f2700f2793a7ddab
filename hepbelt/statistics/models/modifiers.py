"""The ways in which a parameter can change a process. A new one is a class here, and nothing else.

A process is `scale * (template * by_bin + additions)`, and a modifier adds to one of those parts.
"""

from __future__ import annotations

import abc
import dataclasses
import functools
import math
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from ...kernels.likelihood import tape
from ...pickling import picklable
from ..inputs import Floats, Indices
from .formulas import Formula
from .graph import Graph, Slots, Summand

_ROUNDING = 1e-15  # effects up and down that cancel to this part are symmetric


@dataclasses.dataclass
class Parts:
    shifts: list[Summand] = dataclasses.field(default_factory=list)  # of the template
    logarithms: list[Summand] = dataclasses.field(default_factory=list)  # of the scale
    scales: list[Slots] = dataclasses.field(default_factory=list)
    normsys: list[tuple[Slots, Sequence[float]]] = dataclasses.field(default_factory=list)
    by_bin: list[Slots] = dataclasses.field(default_factory=list)
    additions: list[Summand] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(frozen=True, eq=False)
class Modifier(abc.ABC):
    @abc.abstractmethod
    def add_to(self, parts: Parts, graph: Graph) -> None: ...

    @property
    def parameters(self) -> Sequence[str]:
        return ()

    def renamed(self, new: Mapping[str, str]) -> Modifier:
        return self

    def without(self, values: Mapping[str, float]) -> list[Modifier]:
        """Return what is left of it if these parameters stay at their nominal `values`."""
        return [self]

    def in_bins(self, bins: Indices) -> Modifier:
        """Return it for some of the channel's bins."""
        return self


@dataclasses.dataclass(frozen=True, eq=False)
class UpAndDown(Modifier):
    """It has an effect at +1 of one parameter, and one at -1."""

    name: str

    @property
    def parameters(self) -> Sequence[str]:
        return (self.name,)

    def renamed(self, new: Mapping[str, str]) -> Modifier:
        return dataclasses.replace(self, name=new[self.name]) if self.name in new else self

    def without(self, values: Mapping[str, float]) -> list[Modifier]:
        return [] if self.name in values else [self]


@dataclasses.dataclass(frozen=True, eq=False)
class ByBin(Modifier):
    """It has a parameter for each bin that has a name."""

    names: Sequence[str | None]

    @property
    def parameters(self) -> Sequence[str]:
        return list(filter(None, self.names))

    def renamed(self, new: Mapping[str, str]) -> Modifier:
        return dataclasses.replace(self, names=tuple(n and new.get(n, n) for n in self.names))

    def without(self, values: Mapping[str, float]) -> list[Modifier]:
        if values.keys().isdisjoint(self.names):
            return [self]
        left = tuple(None if name in values else name for name in self.names)
        kept: list[Modifier] = [dataclasses.replace(self, names=left)] * any(left)
        factors = self._factors(np.array([values.get(name or "", 1.0) for name in self.names]))
        return kept if (factors == 1.0).all() else [*kept, Scaled(factors)]

    def _factors(self, values: Floats) -> Floats:
        return values

    def in_bins(self, bins: Indices) -> Modifier:
        return dataclasses.replace(self, names=tuple(self.names[i] for i in bins))


@dataclasses.dataclass(frozen=True, eq=False)
class OfFormula(Modifier):
    formula: Formula

    def __post_init__(self) -> None:
        object.__setattr__(self, "formula", Formula.of(self.formula))  # for earlier pickles

    @property
    def parameters(self) -> Sequence[str]:
        return self.formula.names

    def renamed(self, new: Mapping[str, str]) -> Modifier:
        return dataclasses.replace(self, formula=self.formula.substituted(new))

    def without(self, values: Mapping[str, float]) -> list[Modifier]:
        return [dataclasses.replace(self, formula=self.formula.substituted(values))]


def _joined(
    graph: Graph, name: str, up: Floats | float, down: Floats | float, reach: float
) -> list[Summand]:
    """`up` for each unit above 0 and `down` for each below, joined smoothly within `reach`."""
    x = graph.parameter(name)
    straight = [(x, 0.5 * (up - down))]
    if not np.any(np.abs(up + down) > _ROUNDING * np.abs(up)):
        return straight
    return [*straight, (graph.apply(tape.SMOOTH, x, reach), 0.5 * (up + down))]


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class Morph(UpAndDown):
    """Shifts of the template: pyhf's histosys (code4p), and Combine's shape."""

    up: Floats
    down: Floats
    reach: float = 1.0

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.shifts += _joined(graph, self.name, self.up, self.down, self.reach)

    def in_bins(self, bins: Indices) -> Modifier:
        return dataclasses.replace(self, up=self.up[bins], down=self.down[bins])


@picklable
@dataclasses.dataclass(frozen=True)
class LogNormal(UpAndDown):
    """Combine's lnN and lnU, with the factors at +1 and -1."""

    up: float
    down: float

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.logarithms += _joined(graph, self.name, math.log(self.up), math.log(self.down), 0.5)


@picklable
@dataclasses.dataclass(frozen=True)
class NormSys(UpAndDown):
    """pyhf's normsys (code4): exponentials beyond +-1, which a polynomial joins."""

    up: float
    down: float

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.normsys.append((graph.parameter(self.name), _normsys_constants(self.up, self.down)))


# The coefficients of x, x^3, x^5 and of x^2, x^4, x^6, from the value, slope and curvature at 1.
_ODD_POWERS = ((15 / 8, -7 / 8, 1 / 8), (-5 / 4, 5 / 4, -1 / 4), (3 / 8, -3 / 8, 1 / 8))
_EVEN_POWERS = ((3.0, -9 / 8, 1 / 8), (-3.0, 7 / 4, -1 / 4), (1.0, -5 / 8, 1 / 8))


@functools.lru_cache(maxsize=1024)
def _normsys_constants(up: float, down: float) -> tuple[float, ...]:
    """Return ln(up), ln(down), and the coefficients of x to x^6.

    The odd and the even powers each match a value, a slope and a curvature at 1.
    """
    a, b = math.log(up), math.log(down)
    odd = [0.5 * (up * a**k - down * b**k) for k in range(3)]
    even = [0.5 * (up * a**k + down * b**k) - (k == 0) for k in range(3)]
    coefficients = [
        sum(map(operator.mul, row, derivatives))
        for rows in zip(_ODD_POWERS, _EVEN_POWERS, strict=True)
        for row, derivatives in zip(rows, (odd, even), strict=True)
    ]
    return a, b, *coefficients


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class BinFactors(ByBin):
    """A factor for each bin that has a name: staterror, shapesys, shapefactor, autoMCStats."""

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.by_bin.append(graph.by_bin(self.names, 1.0))


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class BinErrors(ByBin):
    """Adds its error times a parameter to each bin that has a name."""

    errors: Floats

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.additions.append((graph.by_bin(self.names, 0.0), self.errors))

    def _factors(self, values: Floats) -> Floats:
        return np.ones(len(values))

    def in_bins(self, bins: Indices) -> Modifier:
        return BinErrors([self.names[i] for i in bins], self.errors[bins])


@picklable
class OwnErrors(BinFactors):
    """The Gaussian factors of the bins' own errors, which may be given a gamma's shape instead."""


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class BinScales(ByBin):
    """Multiplies, or divides, each bin that has a name. Its statistical errors scale with it."""

    divides: bool = False

    def add_to(self, parts: Parts, graph: Graph) -> None:
        factors = graph.by_bin(self.names, 1.0)
        parts.scales.append(graph.apply(tape.RECIPROCAL, factors) if self.divides else factors)

    def _factors(self, values: Floats) -> Floats:
        return 1.0 / values if self.divides else values


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class Scaled(Modifier):
    """A constant factor for each bin."""

    factors: Floats

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.scales.append(graph.sum(self.factors, []))

    def in_bins(self, bins: Indices) -> Modifier:
        return Scaled(self.factors[bins])


@picklable
@dataclasses.dataclass(frozen=True)
class Factor(OfFormula):
    """Multiplies all bins, or each by its own number if the formula has arrays."""

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.scales.append(self.formula.slots(graph))

    def in_bins(self, bins: Indices) -> Modifier:
        return Factor(self.formula.in_bins(bins))
