"""A diagnosis on one screen, with what needs a look first."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...formatting import number, pdg_decimals, text_table
from ...histograms.axes import bin_names
from ...statistics.checking.poor_fit import sigmas_of
from ..combination import notable_among, table_of_parameters
from ..sheets.diagnosis import of_processes, of_validation
from .report import Report, Table, as_sentences, with_errors

if TYPE_CHECKING:
    from ..diagnosis import Diagnosis

_MOST_ROWS = 5
_MOST_BINS = 3
_MOST_GROUPS = 3
_NOTABLE_SIGMAS = 2.0  # of a bin
_NOTABLE_IMPACT = 0.0005  # it would print as 0.0%
_LOW_P_VALUE = 0.05


def report_diagnosis(check: Diagnosis) -> Report:
    notable = notable_among(check.parameters)
    notable = dict(sorted(notable.items(), key=lambda item: item[0] in check.of_single_bins))
    tables = [_bins(check), _validation(check), table_of_parameters(notable, _MOST_ROWS)]
    tables += [_impacts(check), _suspects(check)]
    notes = as_sentences(check.conditions)
    shown = min(len(notable), _MOST_ROWS)
    notes.append(
        f"Parameters that are free, or strongly pulled or constrained: {len(notable)} of "
        f"{len(check.parameters)}"
        + (f", of which {shown} are shown." if shown < len(notable) else ".")
    )
    if len(check.suspects) > _MOST_ROWS:
        notes.append(f"{len(check.suspects)} variations are suspect; all are in `suspects`.")
    return Report(
        f"{check.title}: {_verdict(check)}",
        [table for table in tables if table.rows],
        [*notes, *check.assumptions, *check.flags.explanations()],
    )


def _verdict(check: Diagnosis) -> str:
    if math.isnan(check.statistic):
        return "no data to compare with"
    p = f"= {check.p_value:.2g}" + f" +- {check.p_value_error:.1g}" * (check.p_value_error > 0)
    p = f"< {3 * check.p_value_error:.1g}" if check.p_value == 0 and check.p_value_error else p
    word = "acceptable" if check.p_value > _LOW_P_VALUE else "doubtful"
    word = "POOR" if check.flags & check.flags.POOR_FIT else word
    verdict = f"{word} (p {p}, statistic {number(check.statistic, 3)})"
    if math.isnan(check.p_value):
        verdict = "POOR, " * (word == "POOR") + "no degrees of freedom to judge it by"
    if not math.isnan(check.strength_error):
        name = check.quantity.name if check.quantity.is_parameter else "strength"
        verdict += f", {name} {with_errors(check.strength, check.strength_error)}"
    return verdict


def _bins(check: Diagnosis) -> Table:
    rows = []
    for channel, yields in check.yields.items():
        data, after = yields.data.ravel(), yields.total_after.ravel()
        sigmas = np.nan_to_num(sigmas_of(data, after)) * (channel not in check.validation)
        names = bin_names(yields.axes)
        for k in np.flatnonzero(np.abs(sigmas) > _NOTABLE_SIGMAS):
            name = f"{channel} {names[k]}" if len(names) > 1 else channel
            fitted = with_errors(after[k], yields.total_error.flat[k])
            rows.append((abs(sigmas[k]), [name, f"{data[k]:.10g}", fitted, f"{sigmas[k]:+.1f}"]))
    worst = [row for _, row in sorted(rows, reverse=True)[:_MOST_BINS]]
    return Table(["bin far from the fit", "data", "fitted", "sigmas"], worst, {0})


def _validation(check: Diagnosis) -> Table:
    """The bins that lie farthest from the prediction."""
    columns = of_validation(check).plain_columns().values()
    bins = [row for row in zip(*columns, strict=True) if not math.isnan(row[-1])]
    rows = [
        [
            f"{channel} {name}" if check.validation[channel].size > 1 else channel,
            f"{data:.10g}",
            with_errors(*predicted),
            f"{z:+.1f}",
        ]
        for channel, name, data, *predicted, z in sorted(bins, key=lambda row: -abs(row[-1]))
    ]
    return Table(["validation bin", "data", "predicted", "sigmas"], rows[:_MOST_ROWS], {0})


def _suspects(check: Diagnosis) -> Table:
    rows = [[name, "; ".join(faults)] for name, faults in check.suspects.items()]
    return Table(["suspect variation", "why"], rows[:_MOST_ROWS], {0, 1})


def _impacts(check: Diagnosis) -> Table:
    def shift(value: float) -> str:
        return "-" if math.isnan(value) else f"{value:+.2g}"

    is_free = not math.isnan(check.strength_error)  # then the shifts count too
    ranked = [
        n for n, impact in check.impacts.items() if is_free or not impact.expected < _NOTABLE_IMPACT
    ]
    single = [name for name in ranked if name not in check.groups][:_MOST_ROWS]
    groups = [name for name in ranked if name in check.groups][:_MOST_GROUPS]
    rows = []
    for name in single + groups:
        expected, up, down = check.impacts[name]
        label = f"{name} (group of {len(check.groups[name])})" if name in check.groups else name
        rows.append(
            [label, "-" if math.isnan(expected) else f"{expected:.1%}", shift(up), shift(down)]
        )
    header = [
        "impact of",
        f"on expected limit {number(check.expected, 3)}",
        "on best fit: up",
        "down",
    ]
    return Table(header, rows, {0})


def table_of_yields(check: Diagnosis) -> str:
    def cell(value: float, error: float) -> str:
        if not 0.0 < error < math.inf:
            return number(value)
        places = pdg_decimals(error)
        return " +- ".join(f"{round(x, places) + 0.0:.{max(places, 0)}f}" for x in (value, error))

    columns = of_processes(check).plain_columns().values()
    rows = [
        [
            channel,
            process,
            cell(*numbers[:2]),
            cell(*numbers[2:]),
            "" if math.isnan(data) else f"{data:.10g}",
        ]
        for channel, process, *numbers, data in zip(*columns, strict=True)
    ]
    return text_table(
        ["channel", "process", "before the fit", "after the fit", "data"], rows, text_columns={0, 1}
    )
