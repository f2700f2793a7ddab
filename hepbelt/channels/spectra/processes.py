"""Turns a shape into a process of a model, with ranges that keep its parameters meaningful."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...statistics.cells.panels import first_panels
from ...statistics.inputs import Floats
from ...statistics.models.formulas import Formula
from ...statistics.models.model import ChannelModel, FitParameter, Term
from ...statistics.models.modifiers import Factor
from ...statistics.models.shapes import Cells, Shaped
from ..parameters import Expression, as_fit_parameter
from .shapes import Shape

_NARROWEST = 0.05  # a fit keeps a peak's width above this part of its starting value
# What a tail's numbers must lie between. A fit keeps them above the first by `_NARROWEST` of their
# distance. At the second a tail is gone, or is an exponential, and beyond it only rounding changes.
_TAIL_RANGES = {"alpha": (0.0, 40.0), "power": (1.0, 1e6)}


class Setting(NamedTuple):
    """What all processes of a spectrum share."""

    window: Floats
    cells: Cells
    events: Floats | None


def pieces(edges: Floats, window: Floats) -> Cells:
    """Return the bins, each with its piece in every part of the window."""
    return Cells(*(ends.clip(window[:, :1], window[:, 1:]) for ends in (edges[:-1], edges[1:])))


def process_of(
    name: str, shape: Any, setting: Setting, what: str, *, is_signal: bool = False
) -> ChannelModel:
    window, cells, seen = setting
    if not isinstance(shape, Shape):
        raise TypeError(
            f"{what} must be a Peak, CrystalBall, Flat, Exponential, Polynomial or Density, not "
            f"{shape!r}"
        )
    kind, arguments, table = shape.form(window, np.empty(0) if seen is None else seen, what)
    given = {"events": shape.events, **arguments}
    expressions = {key: Expression.of(x, f"the {key} of {what}") for key, x in given.items()}
    formulas = {key: expression.formula for key, expression in expressions.items()}
    if any(formula.shape for key, formula in formulas.items() if key != "density"):
        raise TypeError(f"the arguments of {what} must be numbers or parameters, and no arrays")
    stated = Expression.applied("", *expressions.values()).parameters
    parameters = {key: as_fit_parameter(parameter) for key, parameter in stated.items()}
    events = formulas.pop("events")
    if not 0.0 <= (value := events.at(_nominal(parameters))) < math.inf:
        raise ValueError(f"the events of {what} are {value:g}, but must be finite and not negative")
    operands = (
        _of_a_peak(formulas, parameters, window, what) if kind == "peak" else formulas.values()
    )
    panels = first_panels(window, table.steps) if table is not None and kind == "formula" else None
    shaped = Shaped(Formula.applied(kind, *operands), cells, table, panels)
    term = Term(name, np.ones(cells.size), (Factor(events), shaped), is_signal)
    return ChannelModel(cells.size, (term,), parameters)


def _nominal(parameters: Mapping[str, FitParameter]) -> dict[str, float]:
    return {name: parameter.nominal for name, parameter in parameters.items()}


def _of_a_peak(
    formulas: Mapping[str, Formula], parameters: dict[str, FitParameter], window: Floats, what: str
) -> list[Formula]:
    """Return its operands, and narrow the ranges of its `parameters`."""
    nominal = _nominal(parameters)

    def kept_within(key: str, low: float, high: float) -> Formula:
        formula = formulas[key]
        if not low < (value := formula.at(nominal)) < high:
            must = "positive" if high == math.inf else f"above {low:g} and below {high:g}"
            raise ValueError(f"the {key} of {what} is {value:g}, but it must be {must}")
        room = _NARROWEST * (value - low)
        if formula.name:
            old = parameters[formula.name]
            parameters[formula.name] = old._replace(
                low=max(old.low, low + room), high=min(old.high, high)
            )
        elif high < math.inf:
            formula = Formula.applied("min", formula, high)
        return Formula.applied("max", formula, low + 0.5 * room)

    mean, width = formulas["mean"], formulas["width"]
    operands = [mean, kept_within("width", 0.0, math.inf)]
    parameters |= _in_the_window(parameters, mean, width, width.at(nominal), window)
    for side in ("left", "right"):
        if f"{side} alpha" in formulas:
            tail = (kept_within(f"{side} {key}", *ends) for key, ends in _TAIL_RANGES.items())
            operands.append(Formula.applied(side, *tail))
    return operands


def _in_the_window(
    parameters: Mapping[str, FitParameter],
    mean: Formula,
    width: Formula,
    nominal_width: float,
    window: Floats,
) -> dict[str, FitParameter]:
    """A free peak stays in the window, no wider than that, and is looked for all over it."""
    changed = {}
    if width.name:
        old = parameters[width.name]
        changed[width.name] = old._replace(
            high=min(old.high, float(np.ptp(window)) + nominal_width),
            spacing=math.inf,
        )
    free = {name for name in mean.names if parameters[name].constraint == "free"}
    if len(free) == 1 and mean.is_straight(free):
        (name,), nominal = free, {key: p.nominal for key, p in parameters.items()}
        old, far = parameters[name], abs(parameters[name].start) + float(np.abs(window).max())
        at_zero, at_far = (mean.at(nominal | {name: x}) for x in (0.0, far))
        if slope := (at_far - at_zero) / far:
            ends = (window.ravel() - at_zero) / slope
            low, high = min(ends.min(), old.start), max(ends.max(), old.start)
            changed[name] = old._replace(
                low=max(old.low, low), high=min(old.high, high), spacing=nominal_width / abs(slope)
            )
    return changed
