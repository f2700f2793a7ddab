"""A shape behind a detector, with its efficiency and its resolution."""

from __future__ import annotations

import dataclasses
import math
import numbers
from typing import Any

import numpy as np

from ...messages import listing, warn
from ...pickling import picklable
from ...statistics.cells.cells import densities_at, shapes_in
from ...statistics.cells.resolution import fine_edges, nominal_values
from ...statistics.inputs import Floats, as_floats
from ...statistics.models.detector import Smeared, measured
from ...statistics.models.tables import Table, joined, tabulated
from ..parameters import Arithmetic, Expression
from .curves import checked, is_function, listed, of_function, with_steps_to_zero
from .processes import Setting, pieces, process_of
from .shapes import CrystalBall, Density, Form, Peak, Shape

_PEAK_WIDTHS = np.linspace(-8.0, 8.0, 33)  # a Gaussian has no more than rounding beyond them
_FAR_TAIL = 1e-12  # of a distribution, which is left out
_MOST_EVENTS = 10_000  # so many become nodes of the table; more are thinned evenly
_NO_EVENTS = np.empty(0)


@picklable
@dataclasses.dataclass(frozen=True)
class Detected(Shape):
    """What `Shape.detected` returns."""

    true: Shape
    efficiency: Any
    resolution: Any
    true_range: Any

    def detected(self, *_: Any, **__: Any) -> Shape:
        raise TypeError("the shape is detected already; give efficiency and resolution in one call")

    def form(self, window: Floats, events: Floats, what: str) -> Form:
        table = self._true_table(window, what)
        true: Table | Smeared = with_steps_to_zero(table, window)
        if self._smears:
            true = Smeared(table, self._resolution(table.nodes[[0, -1]], what), what)
        seen = events[:: 1 + len(events) // _MOST_EVENTS]
        parts = (
            measured(true, self._efficiency(ends, what), seen, f"the density of {what}")
            for ends in window
        )
        return Form("detected", table=joined(parts))

    @property
    def _smears(self) -> bool:
        is_zero = isinstance(self.resolution, numbers.Real) and self.resolution == 0
        return not (is_zero or self.resolution is None)

    def _efficiency(self, ends: Floats, what: str) -> Table:
        what = f"the efficiency of {what}"
        table = _curve(1.0 if self.efficiency is None else self.efficiency, ends, what)
        if table.values.max() > 1.0:
            raise ValueError(
                f"{what} reaches {table.values.max():g}, but must be a fraction up to 1"
            )
        is_short = np.array([table.nodes[0] > ends[0], table.nodes[-1] < ends[1]])
        if (is_short & (table.values[[0, -1]] > 0.0)).any():
            warn(f"{what} is taken as 0 outside its table, {_from_to(table)}")
        return _between(table, ends)

    def _resolution(self, ends: Floats, what: str) -> Table:
        table = _curve(self.resolution, ends, what := f"the resolution of {what}")
        if table.nodes[0] > ends[0] or table.nodes[-1] < ends[1]:
            warn(f"{what} keeps its last values outside its table, {_from_to(table)}")
        return table

    def _true_table(self, window: Floats, what: str) -> Table:
        """Return the density of the true value, for one event."""
        ends = self._own_range(window, what) if self.true_range is None else self._given_range(what)
        setting = Setting(ends[None], pieces(ends, ends[None]), None)
        model = process_of("", dataclasses.replace(self.true, events=1.0), setting, what)
        if free := [name for name, p in model.parameters.items() if p.constraint != "fixed"]:
            raise ValueError(
                f"only a fixed shape can be detected, and {what} has the parameters {listing(free)}"
            )
        values = nominal_values(model)
        table = shapes_in(model)[0].table
        if table is None or model.parameters:
            hints = fine_edges(model, setting.window, values)

            def density(x: Floats) -> Floats:
                return checked(x, densities_at(model, setting.window, x, values)[0], what)

            table = tabulated(density, ends, _NO_EVENTS, hints, f"the density of {what}")
            if isinstance(self.true, Peak) and self.true_range is None:
                return table  # it counts its far tails too
        table = _between(table, ends)
        if not (whole := table.integrals(ends[:1], ends[1:])[0]) > 0.0:
            raise ValueError(f"the density of {what} is 0 over its true range, {_from_to(table)}")
        return table._replace(values=table.values / whole)

    def _given_range(self, what: str) -> Floats:
        ends = as_floats(f"true_range of {what}", self.true_range)
        if ends.shape != (2,) or not -math.inf < ends[0] < ends[1] < math.inf:
            raise ValueError(
                f"true_range of {what} must be a rising pair of finite numbers, not "
                f"{self.true_range!r}"
            )
        return ends

    def _own_range(self, window: Floats, what: str) -> Floats:
        shape, span = self.true, window.ravel()[[0, -1]]
        if isinstance(shape, Peak):
            places = _nominal(shape.mean) + _nominal(shape.width) * _PEAK_WIDTHS
            if isinstance(shape, CrystalBall):  # its tails reach all over the window, and beyond
                places = np.r_[places, span + np.ptp(span) * np.array([-1.0, 1.0])]
            return np.array([places.min(), places.max()])
        given: Any = shape.function_or_histogram if isinstance(shape, Density) else None
        if hasattr(given, "ppf"):
            return np.asarray(given.ppf([_FAR_TAIL, 1.0 - _FAR_TAIL]))
        if given is not None and not is_function(given):
            return np.asarray(listed(given, None, f"the density of {what}").nodes[[0, -1]])
        if self._smears:
            raise ValueError(
                f"{what} needs a true_range, since events can move into the window from outside"
            )
        return span


def _nominal(number: Any) -> float:
    expression = Expression.of(number, "the mean or the width of a peak")
    return float(expression.formula.at({n: p.value for n, p in expression.parameters.items()}))


def _curve(given: Any, ends: Floats, what: str) -> Table:
    if isinstance(given, Arithmetic):
        raise TypeError(f"{what} must be fixed; for an error on the yield, multiply the events")
    if isinstance(given, numbers.Real):
        return Table(ends, checked(ends, np.full(2, float(given)), what))
    if is_function(given):
        return of_function(given, ends[None], _NO_EVENTS, what)
    return listed(given, ends[None], what, per_unit=False)


def _between(table: Table, ends: Floats) -> Table:
    """Return the table from one end to the other, cut off or continued with 0."""
    nodes, values = table = with_steps_to_zero(table, ends)
    is_inside = (ends[0] < nodes) & (nodes < ends[1])
    first, last = table.at(np.nextafter(ends, ends[::-1]))
    return Table(np.r_[ends[0], nodes[is_inside], ends[1]], np.r_[first, values[is_inside], last])


def _from_to(table: Table) -> str:
    return f"which runs from {table.nodes[0]:g} to {table.nodes[-1]:g}"
