"""The yields of each process before and after a fit, with their errors."""

from __future__ import annotations

import numpy as np

from ..channels.names import unused_name
from ..results.diagnosis import Yields
from ..statistics.checking.goodness import BestFit
from ..statistics.checking.yields import MOST_SLOPES, errors_of_yields, process_yields
from ..statistics.inputs import Floats
from ..statistics.likelihood.errors import Errors
from .analysis import Analysis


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
    units = np.r_[analysis.events, np.ones(len(model.names))]
    points = {"before": model.nominal.copy(), "after": fit.point / units}
    points["before"][0] = 1.0 if fit.fits_strength else points["after"][0]
    places, yields = {name: row for row, name in enumerate(model.names, 1)}, {}
    for k, (channel, of_channel) in enumerate(
        zip(every.channels, analysis.models_as_given, strict=True)
    ):
        names = [name for name in of_channel.parameters if name in places]
        rows, shape = np.array([0, *map(places.get, names)]), channel.shape
        backgrounds, signals = process_yields(
            of_channel, dict(zip(names, model.nominal[rows[1:]], strict=True)), 1.0
        )
        signal_names = [unused_name(name, backgrounds) for name in signals]
        stages, by_bin, of_sums = {}, {}, {}
        for stage, point in points.items():
            values = dict(zip(names, point[rows[1:]], strict=True))
            processes, of_signal = process_yields(of_channel, values, point[0])
            processes |= zip(signal_names, of_signal.values(), strict=True)
            stages[stage] = {name: array.reshape(shape) for name, array in processes.items()}
            if of_channel.size * len(processes) * len(rows) > MOST_SLOPES:
                continue
            covariance = np.diag(np.square(model.widths[rows]))
            if stage == "after":
                covariance = errors.covariance(rows) / np.outer(units[rows], units[rows])
            found = errors_of_yields(of_channel, names, point[rows], covariance)
            named = dict(zip(processes, found, strict=False)) | {"": found[-1]}
            by_bin[stage] = {name: array[:-1].reshape(shape) for name, array in named.items()}
            of_sums[stage] = {name: float(array[-1]) for name, array in named.items()}
        yields[channel.name] = Yields(
            data=counts[every.rows(k)].reshape(shape),
            signal=sum(signals.values(), np.zeros(of_channel.size)).reshape(shape),
            total_before=sum(stages["before"].values(), np.zeros(shape)),
            total_after=sum(stages["after"].values(), np.zeros(shape)),
            total_error=by_bin["after"][""]
            if analysis.has_events and by_bin
            else total_errors[every.rows(k)].reshape(shape),
            before=stages["before"],
            after=stages["after"],
            signals=signal_names,
            axes=channel.axes,
            errors=by_bin,
            sum_errors=of_sums,
        )
    return yields
