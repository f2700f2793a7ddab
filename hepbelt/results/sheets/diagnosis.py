"""A diagnosis as tables, for the files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...histograms.axes import bin_names
from ...statistics.inputs import Floats
from ..combination import FittedParameter
from .sheet import Column, Sheet

if TYPE_CHECKING:
    from ..diagnosis import Diagnosis, Yields

_OF_PARAMETERS = {
    "value": "Fitted value",
    "error": "Error",
    "pull": "Pull",
    "constraint": "Constraint",
    "impact_expected": "Fall of the expected limit",
    "impact_up": "Shift of the strength, up",
    "impact_down": "Shift of the strength, down",
}
ALL_BACKGROUNDS = "all backgrounds"
_LEADING = 15  # parameters in a paper


def of_fit(check: Diagnosis) -> Sheet:
    def column(field: str, title: str, error: float | None = None) -> Column:
        errors = None if error is None else np.array([error])
        return Column(field, title, np.array([getattr(check, field)]), errors)

    values = [
        column("statistic", "Saturated statistic"),
        column("degrees_of_freedom", "Degrees of freedom"),
        column("p_value", "p-value", check.p_value_error),
        column(
            "strength",
            check.quantity.name if check.quantity.is_parameter else "Signal strength",
            check.strength_error,
        ),
        column("expected", "Expected limit"),
    ]
    return Sheet("fit", "Goodness of fit", [], values)


def _parameter_table(check: Diagnosis, names: Sequence[str]) -> Floats:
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


def _of_rows(name: str, title: str, fields: Sequence[str], rows: list[tuple[Any, ...]]) -> Sheet:
    """The rows have these `fields`, the yields before and after with their errors, and the data."""
    *keys, before, errors_before, after, errors, data = zip(*rows, strict=True)
    values = [
        Column("before", "Before the fit", np.array(before), np.array(errors_before)),
        Column("after", "After the fit", np.array(after), np.array(errors)),
        Column("data", "Data", np.array(data)),
    ]
    return Sheet(
        name, title, list(map(Column, fields, map(str.capitalize, fields), keys)), values, ()
    )


def _arrays(yields: Yields, process: str) -> list[Floats]:
    """Return the last five columns of those rows, by bin. "" is the total."""
    before, after = yields.total_before, yields.total_after
    if process in yields.before:
        before, after = yields.before[process], yields.after[process]
    elif process:  # all backgrounds
        before = before - sum(yields.before[name] for name in yields.signals)
        after = after - sum(yields.after[name] for name in yields.signals)
    data = np.full(before.shape, np.nan) if process else yields.data
    return [
        before,
        yields.error_of(process, "before"),
        after,
        yields.error_of(process, "after"),
        data,
    ]


def _rows(check: Diagnosis, *, by_process: bool) -> list[tuple[Any, ...]]:
    rows: list[tuple[Any, ...]] = []
    for channel, y in check.yields.items():
        arrays = {
            process: _arrays(y, process) for process in [*(y.before if by_process else ()), ""]
        }
        for k, name in enumerate(bin_names(y.axes)):
            for process, some in arrays.items():
                keys = (channel, name, process or y.total_name) if by_process else (channel, name)
                rows.append((*keys, *(array.flat[k] for array in some)))
    return rows


def of_yields(check: Diagnosis) -> Sheet:
    rows = _rows(check, by_process=True)
    return _of_rows(
        "yields", "Yields before and after the fit", ("channel", "bin", "process"), rows
    )


def of_totals(check: Diagnosis) -> Sheet:
    return _of_rows("totals", "", ("channel", "bin"), _rows(check, by_process=False))


def of_processes(check: Diagnosis) -> Sheet:
    """Return the sums over each channel's bins. A fit without a signal shows the nominal one."""
    rows, nan = [], math.nan
    for channel, y in check.yields.items():
        has_signal = any(y.before[name].any() or y.after[name].any() for name in y.signals)
        backgrounds = [name for name in y.before if name not in y.signals]
        for process in [*backgrounds, ALL_BACKGROUNDS, *(y.signals if has_signal else ()), ""]:
            before, _, after, _, data = (float(array.sum()) for array in _arrays(y, process))
            errors = [y.sum_errors.get(fit, {}).get(process, nan) for fit in ("before", "after")]
            rows.append(
                (channel, process or y.total_name, before, errors[0], after, errors[1], data)
            )
        if y.signal.any() and not has_signal:
            rows.append((channel, "nominal signal", float(y.signal.sum()), nan, nan, nan, nan))
    return _of_rows("processes", "Yields of the processes", ("channel", "process"), rows)


def of_validation(check: Diagnosis) -> Sheet:
    rows = [
        (channel, name, *numbers)
        for channel, z in check.validation.items()
        for y in [check.yields[channel]]
        for name, *numbers in zip(
            bin_names(y.axes),
            y.data.flat,
            y.total_after.flat,
            y.total_error.flat,
            z.flat,
            strict=True,
        )
    ]
    channels, bins, *columns = zip(*rows, strict=True) if rows else [()] * 6
    data, predicted, errors, z = map(np.array, columns)
    values = [
        Column("data", "Data", data),
        Column("predicted", "Predicted", predicted, errors),
        Column("significance", "Significance", z, places=1),
    ]
    keys = [Column("channel", "Channel", channels), Column("bin", "Bin", bins)]
    return Sheet("validation", "Validation regions", keys, values, ())
