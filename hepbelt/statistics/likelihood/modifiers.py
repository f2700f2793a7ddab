"""The ways in which a parameter can change a process. A new one is a class here, and nothing else.

A process is `scale * (template * by_bin + additions)`, and a modifier adds to one of those parts.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...kernels.likelihood import tape
from ...pickling import picklable
from ..inputs import Floats
from .formulas import Formula, names_in, slots_of, substituted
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


class Modifier(Protocol):
    """A named tuple. Its first field has its parameters, as `name`, `names` or `formula`."""

    def add_to(self, parts: Parts, graph: Graph) -> None: ...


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
class Morph(NamedTuple):
    """Shifts of the template: pyhf's histosys (code4p), and Combine's shape."""

    name: str
    up: Floats
    down: Floats
    reach: float = 1.0

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.shifts += _joined(graph, *self)


@picklable
class LogNormal(NamedTuple):
    """Combine's lnN and lnU, with the factors at +1 and -1."""

    name: str
    up: float
    down: float

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.logarithms += _joined(graph, self.name, math.log(self.up), math.log(self.down), 0.5)


@picklable
class NormSys(NamedTuple):
    """pyhf's normsys (code4): exponentials beyond +-1, which a polynomial joins."""

    name: str
    up: float
    down: float

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.normsys.append((graph.parameter(self.name), _normsys_constants(self.up, self.down)))


UpAndDown = Morph | LogNormal | NormSys  # the modifiers that have an effect at +1 and one at -1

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
class BinFactors(NamedTuple):
    """A factor for each bin that has a name: staterror, shapesys, shapefactor, autoMCStats."""

    names: Sequence[str | None]

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.by_bin.append(graph.by_bin(self.names, 1.0))


@picklable
class BinErrors(NamedTuple):
    """Adds its error times a parameter to each bin that has a name."""

    names: Sequence[str | None]
    errors: Floats

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.additions.append((graph.by_bin(self.names, 0.0), self.errors))


@picklable
class OwnErrors(BinFactors):
    """The Gaussian factors of the bins' own errors, which may be given a gamma's shape instead."""


@picklable
class BinScales(NamedTuple):
    """Multiplies, or divides, each bin that has a name. Its statistical errors scale with it."""

    names: Sequence[str | None]
    divides: bool = False

    def add_to(self, parts: Parts, graph: Graph) -> None:
        factors = graph.by_bin(self.names, 1.0)
        parts.scales.append(graph.apply(tape.RECIPROCAL, factors) if self.divides else factors)


@picklable
class Scaled(NamedTuple):
    """A constant factor for each bin."""

    factors: Floats

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.scales.append(graph.sum(self.factors, []))


@picklable
class Factor(NamedTuple):
    """Multiplies all bins."""

    formula: Formula

    def add_to(self, parts: Parts, graph: Graph) -> None:
        parts.scales.append(slots_of(graph, self.formula))


def parameters_of(modifier: Any) -> list[str]:
    if hasattr(modifier, "name"):
        return [modifier.name]
    return list(filter(None, getattr(modifier, "names", ()))) + names_in(
        getattr(modifier, "formula", 0.0)
    )


def with_names(modifier: Any, new: Mapping[str, str]) -> Any:
    """Return the modifier with its parameters renamed."""
    if hasattr(modifier, "name"):
        return modifier._replace(name=new[modifier.name]) if modifier.name in new else modifier
    if hasattr(modifier, "names"):
        return modifier._replace(names=tuple(new.get(name, name) for name in modifier.names))
    if hasattr(modifier, "formula"):
        return modifier._replace(formula=substituted(modifier.formula, new))
    return modifier
