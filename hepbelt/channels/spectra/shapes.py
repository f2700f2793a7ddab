"""The shapes of a spectrum's processes. Any number in them may be a `Parameter`."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...pickling import picklable
from ...statistics.inputs import Floats
from ...statistics.models.quadrature import gauss_points
from ...statistics.models.tables import Table
from ..parameters import Arithmetic
from .curves import function_of, is_function, listed, of_formula, of_function, with_steps_to_zero


class Form(NamedTuple):
    """A shape's kind as `Shaped` has it, its arguments by name, and the table of some kinds."""

    kind: str
    arguments: Mapping[str, Any] = {}
    table: Table | None = None


@dataclasses.dataclass(frozen=True)
class Shape(abc.ABC):
    """A process, with its number of `events`."""

    events: Any

    @abc.abstractmethod
    def form(self, window: Floats, events: Floats, what: str) -> Form:
        """`events` are those that were seen, and `what` names the process in messages."""

    def detected(
        self, efficiency: Any = 1.0, resolution: Any = 0.0, true_range: Any = None
    ) -> Shape:
        """Return this fixed shape as a detector sees it. Its `events` count before the detector.

        Parameters
        ----------
        efficiency, resolution
            Each is a number, a function of arrays, or a table ``(x, y)``. The shape is smeared by a
            Gaussian, whose width is the resolution at the true value. It is then multiplied by the
            efficiency at the measured value, which is 0 outside a table.
        true_range
            The true values among which `events` counts. A table, a histogram, a distribution and a
            peak have one of their own.
        """
        from .detected import Detected

        return Detected(self.events, self, efficiency, resolution, true_range)


@picklable
@dataclasses.dataclass(frozen=True)
class Peak(Shape):
    """A Gaussian. `events` counts the whole peak, and the part outside the window is lost."""

    mean: Any
    width: Any

    def form(self, window: Floats, events: Floats, what: str) -> Form:
        return Form("peak", {"mean": self.mean, "width": self.width})


@picklable
@dataclasses.dataclass(frozen=True)
class CrystalBall(Peak):
    """A Gaussian core with a tail on its `left`, its `right` or both.

    A tail is a pair ``(alpha, power)``. It begins `alpha` widths from the mean, and falls with a
    `power` above 1. `events` counts the whole peak, as for a `Peak`.
    """

    left: Any = None
    right: Any = None

    def form(self, window: Floats, events: Floats, what: str) -> Form:
        arguments = dict(super().form(window, events, what).arguments)
        tails = {"left": self.left, "right": self.right}
        if all(tail is None for tail in tails.values()):
            raise ValueError(
                f"{what} needs a tail, such as left=(1.5, 3); without one it is a Peak"
            )
        for side, tail in tails.items():
            if isinstance(tail, Sequence | np.ndarray) and len(tail) == 2:
                arguments[f"{side} alpha"], arguments[f"{side} power"] = tail
            elif tail is not None:
                raise TypeError(f"{side} of {what} must be a pair (alpha, power), not {tail!r}")
        return Form("peak", arguments)


@picklable
@dataclasses.dataclass(frozen=True)
class Flat(Shape):
    """A constant density, with so many `events` in the window."""

    def form(self, window: Floats, events: Floats, what: str) -> Form:
        return Form("polynomial", {"coefficient": 1.0})


@picklable
@dataclasses.dataclass(frozen=True)
class Exponential(Shape):
    """A density in proportion to ``exp(-slope * x)``, with so many `events` in the window."""

    slope: Any

    def form(self, window: Floats, events: Floats, what: str) -> Form:
        return Form("exponential", {"slope": self.slope})


@picklable
@dataclasses.dataclass(frozen=True)
class Polynomial(Shape):
    """Bernstein's, over the span of the window. Positive `coefficients` keep it positive.

    Only their ratios matter, so let one of them be a number.
    """

    coefficients: Any

    def form(self, window: Floats, events: Floats, what: str) -> Form:
        listed = list(self.coefficients) if isinstance(self.coefficients, Iterable) else []
        if not listed:
            raise ValueError(
                f"coefficients must be a list of at least one, not {self.coefficients!r}"
            )
        return Form("polynomial", {f"coefficient {k}": value for k, value in enumerate(listed)})


@picklable
@dataclasses.dataclass(frozen=True)
class Density(Shape):
    """Any shape: a function of arrays, a frozen SciPy distribution, a histogram or a table.

    A table ``(x, y)`` is straight between its points, and 0 outside. A function may return a
    formula of parameters. The shape is normalised to so many `events` in the window, at every value
    of them.
    """

    function_or_histogram: Any

    def form(self, window: Floats, events: Floats, what: str) -> Form:
        given, what = self.function_or_histogram, f"the density of {what}"
        if not is_function(given):
            return Form("table", table=with_steps_to_zero(listed(given, window, what), window))
        if not isinstance(function_of(given)(gauss_points(*window.T)[0][0]), Arithmetic):
            return Form("table", table=of_function(given, window, events, what))
        formula, nominal = of_formula(given, window, events, what)
        return Form("formula", {"density": formula}, nominal)
