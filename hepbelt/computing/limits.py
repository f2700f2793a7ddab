"""Every field of the limits by bin, for all bins of all channels in one batch."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..channels.editing.families import of_families
from ..channels.editing.strengths import focused
from ..channels.points import refuse_points
from ..channels.sharing import AllBins, SignalErrors
from ..messages import listing, warn
from ..results.flags import Flag
from ..results.limits import FIELDS, SIDEBAND_FIELDS, Limits
from ..results.quantity import BANDS
from ..results.settings import Settings
from ..statistics.inputs import Floats, Marks, Place, check, check_model, no_gamma
from ..statistics.one_bin import batch
from ..statistics.one_bin.background_only import DEFICIT, expected_limits, tails
from ..statistics.one_bin.intervals import solve_limits, within
from ..statistics.options import Options
from .power import with_power_constraint

# An error is sizeable above this part of sqrt(background). The paper finds 0.12 negligible.
_SIZEABLE = 0.2


def limits_by_bin(
    channels: Channel | Iterable[Channel], options: Options, settings: Settings, workers: int
) -> Limits:
    every = AllBins(focused(AllBins(channels).channels, settings.parameter))
    for message in of_families(every.channels):
        warn(message)
    default, shared = signal_errors(settings, every.channels)
    # A table has a row for each point, and so a limit for each.
    refuse_points(channel for channel in every.channels if not channel.has_signal)
    every.require_whole_counts()
    place = every.place
    if free := sorted({name for channel in every.channels for name in channel.free_parameters}):
        warn(
            f"the free parameters {listing(free)} are held at their starting values and have no "
            "error here, so these limits may be too strong; combine fits them"
        )
    columns: dict[str, Any] = {field: np.full(len(every), np.nan) for field in FIELDS}
    for field in ("observed", "background", "background_error", "signal", "efficiency_error"):
        columns[field] = every.column(field)
    defaults = default * every.by_bin(c.totals.takes_default_error for c in every.channels)
    own = np.hypot(np.nan_to_num(columns["efficiency_error"]), defaults)
    columns["efficiency_error"] = np.hypot(own, shared)
    check("efficiency_error", columns["efficiency_error"], place)
    gamma = ~np.isnan(every.column("sideband"))
    if gamma.any():
        columns |= {field: every.column(field) for field in SIDEBAND_FIELDS}
    columns["flags"] = np.zeros(len(every), dtype=np.int64)
    if not gamma.any():
        _fill(columns, options, place, workers)
    else:
        for rows, shape in ((~gamma, options.background_shape), (gamma, "gamma")):
            part = {field: column[rows] for field, column in columns.items()}
            with_shape = dataclasses.replace(options, background_shape=shape)
            _fill(part, with_shape, within(place, np.flatnonzero(rows)), workers)
            for field, column in part.items():
                columns[field][rows] = column
    for number, channel in enumerate(every.channels):
        if np.any(is_lowered := channel.totals.is_error_lowered):
            columns["flags"][every.rows(number)] |= np.ravel(is_lowered) * int(
                Flag.LARGE_SIGNAL_ERROR
            )
    columns = with_power_constraint(
        columns, settings.power_constraint, ~np.isnan(columns["observed"])
    )
    signal = np.where(columns["signal"] > 0, columns["signal"], np.nan)
    with np.errstate(over="ignore"):
        for field in ("lower", "upper", "expected"):
            columns[f"strength_{field}"] = columns[field] / signal
    axes = {channel.name: channel.axes for channel in every.channels}
    return Limits(axes, columns, options, default, files=every.files)


def effective_efficiency_error(
    error: float, channels: Sequence[Channel]
) -> tuple[float, list[str]]:
    """Return it, or else 0 and a warning if none of the channels would use it."""
    if not error or any(channel.totals.takes_default_error for channel in channels):
        return error, []
    return 0.0, [
        f"efficiency_error={error:g} (--efficiency-error) has no effect, since every channel has "
        "its own error on the signal; to have both, give it as shared_efficiency_error "
        "(--shared-efficiency-error)"
    ]


def signal_errors(settings: Settings, channels: Sequence[Channel]) -> SignalErrors:
    """Return those that apply. It warns if the default has no effect."""
    default, warnings = effective_efficiency_error(settings.efficiency_error, channels)
    for message in warnings:
        warn(message)
    return SignalErrors(default, settings.shared_efficiency_error)


def rests_on_few_events(b: Floats, s: Floats) -> Marks:
    """A gamma stands for (b / s)^2 events, and one more would raise b by s^2 / b."""
    return s * s > _SIZEABLE * b * np.minimum(np.sqrt(b + s * s), b)


def _fill(columns: dict[str, Any], options: Options, place: Place, workers: int) -> None:
    """Compute the other fields from the inputs."""
    n, s, e = columns["observed"], columns["background_error"], columns["efficiency_error"]
    b = np.maximum(columns["background"], 0.0)
    undefined = no_gamma(b, s) & (options.background_shape == "gamma")
    check_model(options, np.where(undefined, s, b), s, e, place)
    valid = np.flatnonzero(~undefined)
    has_count = ~np.isnan(n) & ~undefined
    seen = np.flatnonzero(has_count)

    columns["lower"][seen], columns["upper"][seen] = solve_limits(
        n[seen], b[seen], s[seen], e[seen], options, within(place, seen), workers=workers
    )
    rows = batch.make_rows(b, s, e, np.nan_to_num(n))[valid]
    null = tails(rows, options, within(place, valid), bands=True, workers=workers)
    expected = expected_limits(
        rows, null.quantiles, columns["upper"][valid], options, within(place, valid), workers
    )
    for field, values in zip(BANDS, expected.T, strict=True):
        columns[field][valid] = values
    for field, values in zip(("p_value", "significance"), null.significance(), strict=True):
        columns[field][seen] = values[has_count[valid]]

    deficit = np.zeros(len(b), dtype=bool)
    deficit[valid] = null.below < np.log(DEFICIT)
    plain_gamma = (options.background_shape == "gamma") & np.isnan(columns.get("sideband", np.nan))
    marks = {
        Flag.DEFICIT: deficit & has_count,
        Flag.NO_EVENTS: (n == 0) & (s > _SIZEABLE * np.sqrt(b)),
        Flag.LARGE_ERROR: s > b,
        Flag.NEGATIVE_BACKGROUND: columns["background"] < 0,
        Flag.ZERO_BACKGROUND: (b == 0) & (s == 0),
        Flag.EMPTY_INTERVAL: has_count & np.isnan(columns["upper"]),
        Flag.NO_GAMMA: undefined,
        Flag.FEW_EVENTS: plain_gamma & rests_on_few_events(b, s) & ~undefined,
    }
    columns["flags"] = sum(int(flag) * mask.astype(np.int64) for flag, mask in marks.items())
