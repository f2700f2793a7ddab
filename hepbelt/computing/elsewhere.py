"""Adds the look-elsewhere effect to a scan."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..channels.point_names import point_name
from ..channels.points import Points
from ..messages import listing, quietly, warn
from ..results.scan import Scan
from ..statistics.checking.elsewhere import global_excess
from ..statistics.drawing import Drawing
from ..statistics.models.likelihood import Likelihood
from .analysis import Analysis, Request
from .regions.points import check_alike, with_all_parameters

_FAR_APART = 0.5  # the correlation of two Gaussian peaks that lie 1.7 widths apart


def check_for_elsewhere(look_elsewhere: Any, request: Request) -> None:
    if not isinstance(look_elsewhere, bool | np.bool_):
        raise TypeError(f"look_elsewhere must be True or False, not {look_elsewhere!r}")
    if look_elsewhere and request.options.is_yellin:
        raise ValueError("look_elsewhere needs a significance, and Yellin's methods have none")
    if look_elsewhere and request.settings.inject is not None:
        raise ValueError(
            "look_elsewhere needs one set of data, and inject gives each point its own"
        )


def with_global_significance(
    scan: Scan, points: Points, request: Request, drawing: Drawing
) -> Scan:
    if scan.settings.blinded:
        warn("look_elsewhere has no effect while channels are blinded")
        return scan
    if scan.failures:
        warn(
            "there is no global p-value, since the points "
            f"{listing(map(point_name, scan.failures))} failed"
        )
        return scan
    names = [f"point {point_name(point)}" for point in points]
    analyses = [
        Analysis(quietly(points.__getitem__, point), request.profiling()) for point in points
    ]
    for analysis, name in zip(analyses, names, strict=True):
        check_alike(analyses[0], analysis, names[0], name)
    cells = analyses[0].shared_cells(analyses)
    forms = [cells.counted(analysis.models) for analysis in analyses]
    every = with_all_parameters([models for models, _ in forms], names)
    models = [
        Likelihood(some, analysis.events) for some, analysis in zip(every, analyses, strict=True)
    ]
    data = np.r_[forms[0][1], models[0].measured]
    excess = global_excess(models, data, None if request.settings.asymptotic else drawing)
    if scan.coordinates and excess.neighbour_correlation < _FAR_APART:
        warn(
            "the points are too far apart for the width of the signal, so an excess between them "
            "would be missed; the global p-value holds for these points only"
        )
    how = f"from {excess.toys:,} toys"
    if not excess.toys:
        how = "extrapolated from the mean number of upcrossings, which needs many events"
        how += ", and is an upper bound for pairs" * (len(scan.coordinates) == 2)
    note = (
        f"The greatest excess is at {names[excess.place]}, with a likelihood ratio of "
        f"{excess.local:.2f} sigma. Its global p-value is {how}."
    )
    # Looking at more places cannot make an excess less likely, whatever the noise of the toys.
    least_local = float(np.nanmin(scan.columns["p_value"]))
    return dataclasses.replace(
        scan,
        global_p_value=max(excess.p_value, least_local),
        global_p_value_error=excess.error,
        assumptions=[*scan.assumptions, note],
    )
