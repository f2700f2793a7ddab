"""Turns the curves that users give into tables: functions, distributions, histograms and points."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...histograms.binned import Binned, inner, is_weighted
from ...histograms.unpacking import unpack
from ...statistics.inputs import Floats, as_floats
from ...statistics.models.formulas import Formula
from ...statistics.models.tables import Table, joined, tabulated, within
from ..parameters import Arithmetic, Expression

_QUANTILES = np.linspace(0.0, 1.0, 66)[1:-1]  # of a distribution, at which its table is checked
_INTEGRAL_TOLERANCE = 1e-5  # relative, between a distribution's table and its cdf
# The arrays of a formula are tabulated more finely than a density, since a parameter such as an
# exponent can multiply their errors a hundredfold.
_ARRAY_TOLERANCE = 1e-8


def function_of(given: Any) -> Any:
    return getattr(given, "pdf", given)


def is_function(given: Any) -> bool:
    function = function_of(given)
    return callable(function) and not _is_histogram_object(function)


def _is_histogram_object(given: Any) -> bool:
    return hasattr(given, "ClassName") or (hasattr(given, "axes") and not hasattr(given, "iloc"))


def is_histogram(given: Any) -> bool:
    """It may also be what numpy.histogram returns."""
    if isinstance(given, tuple) and len(given) == 2 and all(np.ndim(part) == 1 for part in given):
        return len(given[1]) == len(given[0]) + 1
    return _is_histogram_object(given)


def listed(given: Any, ranges: Floats | None, what: str, *, per_unit: bool = True) -> Table:
    """Return a histogram or a table (x, y). It may be negative only outside the `ranges`."""
    if is_histogram(given):
        edges, contents = binned(given, what)
        if ranges is not None:
            is_inside = (edges[1:, None] > ranges[:, 0]) & (edges[:-1, None] < ranges[:, 1])
            contents = np.where(is_inside.any(axis=1), contents, 0.0)
        heights = checked(edges[:-1], contents, what) / (np.diff(edges) if per_unit else 1.0)
        return Table(edges.repeat(2)[1:-1], heights.repeat(2))
    try:
        x, y = (as_floats(what, column) for column in given)
    except (TypeError, ValueError):
        raise TypeError(
            f"{what} must be a function, a distribution, a histogram, or a table (x, y) of two "
            "lists of numbers"
        ) from None
    if x.ndim != 1 or x.shape != y.shape or not np.isfinite(x).all() or len(np.unique(x)) < 2:
        raise ValueError(
            f"the table (x, y) for {what} needs two or more finite x, and one y for each; it has "
            f"{x.size} and {y.size}"
        )
    if x[0] > x[-1]:
        x, y = x[::-1], y[::-1]
    if (is_back := np.diff(x) < 0.0).any():
        raise ValueError(f"the table for {what} turns back at x = {x[is_back.argmax()]:g}; sort it")
    return Table(x.copy(), checked(x, y.copy(), what))


def with_steps_to_zero(table: Table, window: Floats) -> Table:
    """Make a step of each end that lies inside the window."""
    nodes, values = table
    before, after = int(nodes[0] > window.min()), int(nodes[-1] < window.max())
    return Table(np.pad(nodes, (before, after), "edge"), np.pad(values, (before, after)))


def of_function(given: Any, ranges: Floats, events: Floats, what: str) -> Table:
    def values(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            returned = function_of(given)(x)
        if isinstance(returned, Arithmetic):
            raise TypeError(f"{what} must be fixed, but it has parameters")
        return checked(
            x, as_floats(f"what the function for {what} returns", returned) + 0.0 * x, what
        )

    quantiles = getattr(given, "ppf", getattr(given, "icdf", None))
    hints = np.empty(0) if quantiles is None else quantiles(_QUANTILES)
    parts = []
    for ends in ranges:
        parts.append(tabulated(values, ends, within(events, ends), hints, what))
        if hasattr(given, "cdf"):
            _check_integral(parts[-1], given, ends, what)
    return joined(parts)


def of_formula(
    function: Callable[[Floats], Any], window: Floats, events: Floats, what: str
) -> tuple[Expression, Table]:
    """Return it with its arrays at nodes that follow each of them, and its nominal table there.

    So the function is needed no more, and the model can be pickled.
    """

    def expression(x: Floats) -> Expression:
        try:
            with np.errstate(all="ignore"):
                return Expression.applied("+", function(x), np.zeros(len(x)))
        except (TypeError, ValueError) as error:
            raise type(error)(f"the function for {what} has failed: {error}") from None

    def array(number: int, x: Floats) -> Floats:
        return list(_arrays_in(expression(x).formula))[number]

    def nominal(x: Floats) -> Floats:
        whole = expression(x)
        values = {name: parameter.value for name, parameter in whole.parameters.items()}
        return checked(x, whole.formula.at(values), what)

    tables = [of_function(nominal, window, events, what)]
    for number, _ in enumerate(_arrays_in(expression(tables[0].nodes[:2]).formula)):
        one, none = functools.partial(array, number), np.empty(0)
        tables += [tabulated(one, ends, none, none, what, _ARRAY_TOLERANCE) for ends in window]
    steps = np.unique(np.concatenate([table.steps for table in tables]))
    places = np.sort(
        np.r_[np.unique(np.hstack([t.nodes for t in tables])), np.nextafter(steps, -np.inf)]
    )
    nodes = places.copy()
    nodes[places.searchsorted(steps) - 1] = steps
    return expression(places), Table(nodes, nominal(places))


def _arrays_in(formula: Formula) -> Iterator[Floats]:
    if formula.is_number and formula.shape:
        yield np.ravel(formula.number)
    for operand in formula.operands:
        yield from _arrays_in(operand)


def checked(x: Floats, values: Floats, what: str) -> Floats:
    if (is_bad := ~((values >= 0.0) & (values < np.inf))).any():
        raise ValueError(
            f"{what} is {values[is_bad][0]:g} at {x[is_bad][0]:g}, but it must be "
            "finite and cannot be negative"
        )
    return values


def _check_integral(table: Table, distribution: Any, ends: Floats, what: str) -> None:
    below, above = distribution.cdf(ends)
    found = float(table.integrals(ends[:1], ends[1:])[0])
    # A cdf that comes from a numerical integral has only about eight digits.
    if abs(found - (above - below)) > _INTEGRAL_TOLERANCE * (found + 0.01 * above):
        raise ValueError(
            f"{what} cannot be resolved: from {ends[0]:g} to {ends[1]:g} it "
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
