"""A diagnosis as tables, for the files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..histograms.axes import bin_names
from .combination import FittedParameter
from .sheets import Column, Sheet

if TYPE_CHECKING:
    from .diagnosis import Diagnosis

_OF_PARAMETERS = {
    "value": "Fitted value",
    "error": "Error",
    "pull": "Pull",
    "constraint": "Constraint",
    "impact_expected": "Fall of the expected limit",
    "impact_up": "Shift of the strength, up",
    "impact_down": "Shift of the strength, down",
}
_LEADING = 15  # parameters in a paper


def of_fit(check: Diagnosis) -> Sheet:
    def column(field: str, title: str, error: float | None = None) -> Column:
        errors = None if error is None else np.array([error])
        return Column(field, title, np.array([getattr(check, field)]), errors)

    values = [
        column("statistic", "Saturated statistic"),
        column("degrees_of_freedom", "Degrees of freedom"),
        column("p_value", "p-value", check.p_value_error),
        column("strength", "Signal strength", check.strength_error),
        column("expected", "Expected limit"),
    ]
    return Sheet("fit", "Goodness of fit", [], values)


def _parameter_table(check: Diagnosis, names: Sequence[str]) -> Any:
    """Return a row for each of `_OF_PARAMETERS`."""
    unfitted, no_impact = [math.nan] * len(FittedParameter._fields), [math.nan] * 3
    rows = [[*check.parameters.get(n, unfitted), *check.impacts.get(n, no_impact)] for n in names]
    return np.reshape(rows, (len(names), len(_OF_PARAMETERS))).T


def of_parameters(check: Diagnosis) -> Sheet:
    names = list(dict.fromkeys([*check.impacts, *check.parameters]))
    table = _parameter_table(check, names)
    values = list(map(Column, _OF_PARAMETERS, _OF_PARAMETERS.values(), table))
    return Sheet(
        "parameters", "Pulls and impacts", [Column("parameter", "Parameter", names)], values
    )


def of_leading_parameters(check: Diagnosis) -> Sheet:
    names = list(check.impacts)[:_LEADING]
    value, error, pull, _, fall, up, down = _parameter_table(check, names)
    values = [
        Column("value", "Fitted", value, error),
        Column("pull", "Pull", pull, places=2),
        Column("impact_expected", "Fall of the limit [%]", 100 * fall, places=1),
        Column("impact_up", "Shift, up", up),
        Column("impact_down", "Shift, down", down),
    ]
    return Sheet("leading", "", [Column("parameter", "Leading parameters", names)], values)


def _by_bin(name: str, title: str, fields: Sequence[str], rows: list[tuple[Any, ...]]) -> Sheet:
    """The rows have these `fields`, then the yields before and after, the error and the data."""
    *keys, before, after, errors, data = zip(*rows, strict=True)
    values = [
        Column("before", "Before the fit", np.array(before)),
        Column("after", "After the fit", np.array(after), np.array(errors)),
        Column("data", "Data", np.array(data)),
    ]
    return Sheet(
        name, title, list(map(Column, fields, map(str.capitalize, fields), keys)), values, ()
    )


def _rows(check: Diagnosis, *, by_process: bool) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    for channel, y in check.yields.items():
        for k, name in enumerate(bin_names(y.axes)):
            for process in y.before if by_process else ():
                yields = y.before[process].flat[k], y.after[process].flat[k]
                rows.append((channel, name, process, *yields, math.nan, math.nan))
            totals = (a.flat[k] for a in (y.total_before, y.total_after, y.total_error, y.data))
            rows.append((channel, name, *["total"] * by_process, *totals))
    return rows


def of_yields(check: Diagnosis) -> Sheet:
    rows = _rows(check, by_process=True)
    return _by_bin("yields", "Yields before and after the fit", ("channel", "bin", "process"), rows)


def of_totals(check: Diagnosis) -> Sheet:
    return _by_bin("totals", "", ("channel", "bin"), _rows(check, by_process=False))
