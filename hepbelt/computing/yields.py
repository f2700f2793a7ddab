"""The yields of each process before and after a fit, with their errors."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..channels.names import unused_name
from ..results.diagnosis import Yields
from ..results.sheets.diagnosis import ALL_BACKGROUNDS
from ..statistics.algebra import product
from ..statistics.checking.goodness import BestFit
from ..statistics.checking.yields import MOST_SLOPES, errors_of_yields, process_yields
from ..statistics.fitting.errors import Errors
from ..statistics.inputs import Floats, Indices
from ..statistics.models.evaluation import slopes_along
from ..statistics.models.likelihood import Likelihood
from ..statistics.models.model import ChannelModel
from .analysis import Analysis

_MOST_SUMMED = 60  # channels of one shape, whose covariances are kept for plots of their sums
_MOST_COVARIANCES = 4_000_000  # numbers in the matrices that those come from


class _Stage(NamedTuple):
    """Before or after the fit. The `point` has the strength in multiples of the nominal signal."""

    point: Floats
    covariance: Callable[[Indices], Floats]


class _OfStage(NamedTuple):
    """By process. In the errors, which a very large channel lacks, "" is the total."""

    yields: dict[str, Floats]
    errors: dict[str, Floats]
    sum_errors: dict[str, float]


def yields_of(analysis: Analysis, fit: BestFit, errors: Errors, data: Floats) -> dict[str, Yields]:
    """Before the fit, a strength that is fitted is 1, and only constrained parameters have errors.

    The `data` start with the counts of the bins, in the likelihood's order.
    """
    model, every = fit.model, analysis.every
    counts, total_errors = np.full((2, len(every)), np.nan)
    counts[analysis.order] = data[: len(every)]
    if analysis.settings.inject is None:
        counts[np.isnan(every.column("observed"))] = np.nan
    if not analysis.has_events:
        total_errors[analysis.order] = errors.of_means()
    stages = _stages(fit, errors, analysis.events)
    rows, yields = {name: row for row, name in enumerate(model.names, 1)}, {}
    for k, channel in enumerate(every.channels):
        of_channel, shape = analysis.models_as_given[k], channel.shape
        own = {name: rows[name] for name in of_channel.parameters if name in rows}
        nominal = {name: model.nominal[row] for name, row in own.items()}
        backgrounds, signals = process_yields(of_channel, nominal, 1.0)
        signal_names = [unused_name(name, backgrounds) for name in signals]
        processes = [*backgrounds, *signal_names]
        before, after = (_at(stage, of_channel, own, processes, shape) for stage in stages)
        total_error = total_errors[every.rows(k)].reshape(shape)
        yields[channel.name] = Yields(
            data=counts[every.rows(k)].reshape(shape),
            signal=sum(signals.values(), np.zeros(of_channel.size)).reshape(shape),
            total_before=sum(before.yields.values(), np.zeros(shape)),
            total_after=sum(after.yields.values(), np.zeros(shape)),
            total_error=after.errors.get("", total_error) if analysis.has_events else total_error,
            before=before.yields,
            after=after.yields,
            signals=signal_names,
            axes=channel.axes,
            errors={"before": before.errors, "after": after.errors},
            sum_errors={"before": before.sum_errors, "after": after.sum_errors},
        )
    return yields


def _stages(fit: BestFit, errors: Errors, events: float) -> tuple[_Stage, _Stage]:
    model = fit.model
    units = np.r_[events, np.ones(len(model.names))]
    after = fit.point / units
    before = np.r_[model.usual_strength if fit.fits_strength else after[0], model.nominal[1:]]
    return (
        _Stage(before, lambda rows: np.diag(np.square(model.widths[rows]))),
        _Stage(after, lambda rows: errors.covariance(rows) / np.outer(units[rows], units[rows])),
    )


def _at(
    stage: _Stage,
    model: ChannelModel,
    own: Mapping[str, int],
    processes: Sequence[str],
    shape: tuple[int, ...],
) -> _OfStage:
    """`own` has the row of each of the channel's parameters."""
    values = {name: stage.point[row] for name, row in own.items()}
    backgrounds, signals = process_yields(model, values, stage.point[0])
    arrays = [array.reshape(shape) for array in (*backgrounds.values(), *signals.values())]
    yields = dict(zip(processes, arrays, strict=True))
    rows = np.array([0, *own.values()])
    if model.size * len(processes) * len(rows) > MOST_SLOPES:
        return _OfStage(yields, {}, {})
    found = errors_of_yields(model, list(own), stage.point[rows], stage.covariance(rows))
    errors = dict(zip([*processes, ALL_BACKGROUNDS, ""], found, strict=True))
    by_bin = {name: array[:-1].reshape(shape) for name, array in errors.items()}
    return _OfStage(yields, by_bin, {name: float(array[-1]) for name, array in errors.items()})


def covariances_of(
    analysis: Analysis, fit: BestFit, errors: Errors
) -> dict[tuple[str, str, str], Floats]:
    """Return those between the totals of channels that have one shape, bin by bin."""
    every, alike = analysis.every, collections.defaultdict(list)
    for k, channel in enumerate(every.channels):
        alike[channel.shape].append(k)
    groups = [numbers for numbers in alike.values() if 1 < len(numbers) <= _MOST_SUMMED]
    size = len(fit.point)
    if not groups or size * max(size, len(every)) > _MOST_COVARIANCES:
        return {}
    model, found = Likelihood(analysis.models_as_given, 1.0), {}
    for name, stage in zip(("before", "after"), _stages(fit, errors, analysis.events), strict=True):
        slopes = slopes_along(model.tape, np.tile(stage.point[:, None], size), np.eye(size))
        moved = product(slopes, stage.covariance(np.arange(size)))
        for a, b in (pair for numbers in groups for pair in itertools.combinations(numbers, 2)):
            key = name, every.channels[a].name, every.channels[b].name
            found[key] = (moved[every.rows(a)] * slopes[every.rows(b)]).sum(axis=1)
    return found
