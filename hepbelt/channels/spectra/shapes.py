"""The shapes of a spectrum's processes. Any number in them may be a `Parameter`."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...histograms.binned import Binned, inner, is_weighted
from ...histograms.unpacking import unpack
from ...pickling import picklable
from ...statistics.inputs import Floats, as_floats
from ...statistics.models.tables import Table, tabulated

_QUANTILES = np.linspace(0.0, 1.0, 66)[1:-1]  # of a distribution, at which its table is checked
_INTEGRAL_TOLERANCE = 1e-5  # relative, between a distribution's table and its cdf


@dataclasses.dataclass(frozen=True)
class Shape(abc.ABC):
    """A process, with its number of `events`."""

    events: Any

    @abc.abstractmethod
    def form(self) -> tuple[str, dict[str, Any]]:
        """Return its kind, and its further arguments by name."""

    def table(self, window: Floats, events: Floats, what: str) -> Table | None:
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

    def table(self, window: Floats, events: Floats, what: str) -> Table:
        given = self.function_or_histogram
        function = getattr(given, "pdf", given)
        if not callable(function) or hasattr(function, "axes") or hasattr(function, "ClassName"):
            edges, contents = binned(given, f"the density of {what}")
            is_inside = (edges[1:, None] > window[:, 0]) & (edges[:-1, None] < window[:, 1])
            _check(edges[:-1], np.where(is_inside.any(axis=1), contents, 0.0), what)
            densities = np.where(is_inside.any(axis=1), contents / np.diff(edges), 0.0)
            return Table(edges.repeat(2)[1:-1], densities.repeat(2))

        def checked(x: Floats) -> Floats:
            values = as_floats(f"what the function of {what} returns", function(x)) + 0.0 * x
            return _check(x, values, what)

        quantiles = getattr(given, "ppf", getattr(given, "icdf", None))
        hints = np.empty(0) if quantiles is None else quantiles(_QUANTILES)
        parts = []
        for ends in window:
            inside = events[(ends[0] <= events) & (events <= ends[1])]
            parts.append(tabulated(checked, ends, inside, hints, what))
            if hasattr(given, "cdf"):
                _check_integral(parts[-1], given, ends, what)
        return Table(*map(np.concatenate, zip(*parts, strict=True)))


def _check(x: Floats, values: Floats, what: str) -> Floats:
    if (is_bad := ~((values >= 0.0) & (values < np.inf))).any():
        raise ValueError(
            f"the density of {what} is {values[is_bad][0]:g} at {x[is_bad][0]:g}, but it must be "
            "finite and cannot be negative"
        )
    return values


def _check_integral(table: Table, distribution: Any, ends: Floats, what: str) -> None:
    below, above = distribution.cdf(ends)
    found = float(table.integrals(ends[:1], ends[1:])[0])
    # A cdf that comes from a numerical integral has only about eight digits.
    if abs(found - (above - below)) > _INTEGRAL_TOLERANCE * (found + 0.01 * above):
        raise ValueError(
            f"the density of {what} cannot be resolved: from {ends[0]:g} to {ends[1]:g} it "
            f"integrates to {found:.6g}, and its cdf gives {above - below:.6g}. Give a histogram"
        )


def binned(histogram: Any, what: str, *, is_data: bool = False) -> tuple[Floats, Floats]:
    """Return the edges and the contents of a histogram in one variable."""
    if isinstance(histogram, tuple):  # as numpy.histogram gives it
        contents, edges = (as_floats(what, array) for array in histogram)
        return edges, contents
    first, *others = unpack(histogram, what)
    if others or len(first.axes) != 1 or first.axes[0].labels:
        raise ValueError(f"{what} must be one histogram with one axis of numbers")
    if is_data:
        refuse_weighted(first)
    return np.array(first.axes[0].edges), inner(first.values)


def refuse_weighted(histogram: Binned) -> None:
    if is_weighted(histogram):
        raise ValueError(
            f"the variances of {histogram.origin} are not its contents, so it holds weighted "
            "events or a difference. A spectrum's data must be plain counts; for expected limits, "
            "give no data"
        )
