"""The shapes of a spectrum's processes. Any number in them may be a `Parameter`."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..histograms.binned import inner
from ..histograms.unpacking import unpack
from ..pickling import picklable
from ..statistics.inputs import Floats, as_floats
from ..statistics.likelihood.shapes import Table

_NODES = 16_385  # at which a function is tabulated; it is taken as straight between them


@dataclasses.dataclass(frozen=True)
class Shape(abc.ABC):
    """A process, with its number of `events`."""

    events: Any

    @abc.abstractmethod
    def form(self) -> tuple[str, dict[str, Any]]:
        """Return its kind, and its further arguments by name."""

    def table(self, window: Floats, what: str) -> Table | None:
        return None


@picklable
@dataclasses.dataclass(frozen=True)
class Peak(Shape):
    """A Gaussian. `events` counts the whole peak, and the part outside the window is lost."""

    mean: Any
    width: Any

    def form(self) -> tuple[str, dict[str, Any]]:
        return "peak", {"mean": self.mean, "width": self.width}


@picklable
@dataclasses.dataclass(frozen=True)
class Flat(Shape):
    """A constant density, with so many `events` in the window."""

    def form(self) -> tuple[str, dict[str, Any]]:
        return "polynomial", {"coefficient": 1.0}


@picklable
@dataclasses.dataclass(frozen=True)
class Exponential(Shape):
    """A density in proportion to ``exp(-slope * x)``, with so many `events` in the window."""

    slope: Any

    def form(self) -> tuple[str, dict[str, Any]]:
        return "exponential", {"slope": self.slope}


@picklable
@dataclasses.dataclass(frozen=True)
class Polynomial(Shape):
    """Bernstein's, over the span of the window. Positive `coefficients` keep it positive.

    Only their ratios matter, so let one of them be a number.
    """

    coefficients: Any

    def form(self) -> tuple[str, dict[str, Any]]:
        listed = list(self.coefficients) if isinstance(self.coefficients, Iterable) else []
        if not listed:
            raise ValueError(
                f"coefficients must be a list of at least one, not {self.coefficients!r}"
            )
        return "polynomial", {f"coefficient {k}": value for k, value in enumerate(listed)}


@picklable
@dataclasses.dataclass(frozen=True)
class Density(Shape):
    """Any fixed shape: a function of arrays, a frozen SciPy distribution, or a histogram.

    It is normalised to so many `events` in the window.
    """

    function_or_histogram: Any

    def form(self) -> tuple[str, dict[str, Any]]:
        return "table", {}

    def table(self, window: Floats, what: str) -> Table:
        given = getattr(self.function_or_histogram, "pdf", self.function_or_histogram)
        if callable(given) and not hasattr(given, "axes") and not hasattr(given, "ClassName"):
            sizes = np.diff(window)[:, 0] / np.diff(window).sum()
            parts = [
                np.linspace(ends[0], ends[1], 2 + int(_NODES * size))
                for ends, size in zip(window, sizes, strict=True)
            ]
            nodes = np.concatenate(parts)
            values = as_floats(f"what the function of {what} returns", given(nodes)) + 0.0 * nodes
        else:
            edges, contents = binned(given, f"the density of {what}")
            nodes, values = edges.repeat(2)[1:-1], (contents / np.diff(edges)).repeat(2)
        is_inside = (nodes >= window.min()) & (nodes <= window.max())
        if (is_bad := is_inside & ~((values >= 0.0) & (values < np.inf))).any():
            raise ValueError(
                f"the density of {what} is {values[is_bad][0]:g} at {nodes[is_bad][0]:g}, but it "
                "must be finite and cannot be negative"
            )
        return Table(nodes, values.clip(0.0))


def binned(histogram: Any, what: str) -> tuple[Floats, Floats]:
    """Return the edges and the contents of a histogram in one variable."""
    if isinstance(histogram, tuple):  # as numpy.histogram gives it
        contents, edges = (as_floats(what, array) for array in histogram)
        return edges, contents
    first, *others = unpack(histogram, what)
    if others or len(first.axes) != 1 or first.axes[0].labels:
        raise ValueError(f"{what} must be one histogram with one axis of numbers")
    return np.array(first.axes[0].edges), inner(first.values)
