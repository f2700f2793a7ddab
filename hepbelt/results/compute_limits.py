"""`limits`: every field of the result, for all bins of all channels in one batch."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..statistics import batch
from ..statistics.background_only import expected_limits, tails
from ..statistics.inputs import Floats, Place, as_floats, check, check_model, no_gamma
from ..statistics.intervals import ends, within
from ..statistics.options import Options, check_workers
from .flags import Flag
from .limits import BANDS, FIELDS, SIDEBAND_FIELDS, Limits

_DEFICIT = 0.01
# An error is sizeable above this part of sqrt(background). The paper finds 0.12 negligible.
_SIZEABLE = 0.2


def limits(
    channels: Channel | Iterable[Channel],
    *,
    cl: float = 0.9,
    method: str = "unified",
    monotone: bool = False,
    background_shape: str = "gaussian",
    efficiency_error: float = 0.0,
    workers: int = 1,
) -> Limits:
    """The interval, the expected limits and the significance in every bin of every channel.

    The options are those of `interval`. `efficiency_error` applies to the channels that have none
    of their own. A bin that needs care gets a `Flag`, and does not stop the others.

    Examples
    --------
    >>> result = limits([Channel("SR", [6, 0], 3.0)])
    >>> result["SR"]["upper"].round(3)
    array([8.469, 0.953])
    """
    options = Options(cl, method, monotone, background_shape)
    workers = check_workers(workers)
    default = as_floats("efficiency_error", efficiency_error)
    if default.ndim:
        raise TypeError("efficiency_error must be one number; a Channel takes one for each bin")
    check("efficiency_error", default, lambda _: "")
    listed = _check_channels(channels)
    offsets = np.cumsum([0, *(channel.background.size for channel in listed)])

    def place(index: int) -> str:
        number = int(np.searchsorted(offsets, index, side="right")) - 1
        return listed[number].place(index - int(offsets[number]))

    columns: dict[str, Any] = {field: np.full(offsets[-1], np.nan) for field in FIELDS}
    for field in ("observed", "background", "background_error", "signal", "efficiency_error"):
        _gather(listed, field, columns[field], offsets)
    columns["efficiency_error"][np.isnan(columns["efficiency_error"])] = default
    gamma = np.zeros(offsets[-1], dtype=bool)
    if any(channel.sideband is not None for channel in listed):
        for field in SIDEBAND_FIELDS:
            columns[field] = np.full(offsets[-1], np.nan)
            _gather(listed, field, columns[field], offsets)
        gamma = ~np.isnan(columns["sideband"])
    columns["flags"] = np.zeros(offsets[-1], dtype=np.int64)
    if not gamma.any():
        _fill(columns, options, place, workers)
    else:
        for rows, shape in ((~gamma, options.background_shape), (gamma, "gamma")):
            part = {field: column[rows] for field, column in columns.items()}
            own = dataclasses.replace(options, background_shape=shape)
            _fill(part, own, within(place, np.flatnonzero(rows)), workers)
            for field, column in part.items():
                columns[field][rows] = column
    return Limits(
        {channel.name: channel.axes for channel in listed},
        columns,
        options,
        float(default),
        files={file for channel in listed for file in channel.files},
    )


def _check_channels(channels: Any) -> list[Channel]:
    listed = list(channels) if isinstance(channels, Iterable) else [channels]
    if not all(isinstance(channel, Channel) for channel in listed):
        raise TypeError("channels must be a list of hepbelt.Channel, such as the readers return")
    if not listed:
        raise ValueError("channels is empty")
    name, times = collections.Counter(channel.name for channel in listed).most_common(1)[0]
    if times > 1:
        raise ValueError(f"{times} channels are called {name!r}; give each its own name")
    return listed


def _gather(channels: Sequence[Channel], field: str, column: Floats, offsets: Any) -> None:
    arrays = [getattr(channel, field) for channel in channels]
    present = [array is not None for array in arrays]
    if any(present):
        flat = np.concatenate([array for array in arrays if array is not None], axis=None)
        column[np.repeat(present, np.diff(offsets))] = flat


def _fill(columns: dict[str, Any], options: Options, place: Place, workers: int) -> None:
    """Compute the other fields from the inputs."""
    n, s, e = columns["observed"], columns["background_error"], columns["efficiency_error"]
    b = np.maximum(columns["background"], 0.0)
    undefined = no_gamma(b, s) & (options.background_shape == "gamma")
    check_model(options, np.where(undefined, s, b), s, e, place)
    valid = np.flatnonzero(~undefined)
    has_count = ~np.isnan(n) & ~undefined
    seen = np.flatnonzero(has_count)

    columns["lower"][seen], columns["upper"][seen] = ends(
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
    signal = np.where(columns["signal"] > 0, columns["signal"], np.nan)
    with np.errstate(over="ignore"):
        for field in ("lower", "upper", "expected"):
            columns[f"strength_{field}"] = columns[field] / signal

    deficit = np.zeros(len(b), dtype=bool)
    deficit[valid] = null.below < np.log(_DEFICIT)
    plain_gamma = (options.background_shape == "gamma") & np.isnan(columns.get("sideband", np.nan))
    # The gamma stands for (b / s)^2 events, and one more would raise b by s^2 / b.
    few = (s * s > _SIZEABLE * b * np.sqrt(b + s * s)) | (s * s > _SIZEABLE * b * b)
    marks = {
        Flag.DEFICIT: deficit & has_count,
        Flag.NO_EVENTS: (n == 0) & (s > _SIZEABLE * np.sqrt(b)),
        Flag.LARGE_ERROR: s > b,
        Flag.NEGATIVE_BACKGROUND: columns["background"] < 0,
        Flag.ZERO_BACKGROUND: (b == 0) & (s == 0),
        Flag.EMPTY_INTERVAL: has_count & np.isnan(columns["upper"]),
        Flag.NO_GAMMA: undefined,
        Flag.FEW_EVENTS: plain_gamma & few & ~undefined,
    }
    columns["flags"] = sum(int(flag) * mask.astype(np.int64) for flag, mask in marks.items())
