"""The observed limit over the green and yellow expected bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..formatting import number
from ..histograms.axes import Axis
from ..results.limits import Limits
from ..results.quantity import BANDS
from ..statistics.inputs import Floats
from .bands import WIDE_RANGE, draw_bins, scale_limits
from .figures import (
    axes_or_new,
    caption_of,
    colour_bar,
    finish,
    in_a_row,
    label_axis,
    name_ticks,
    scale_bins,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PRINTED = 8  # bins along each axis of a map whose cells show their numbers
_BRIGHTNESS = (0.3, 0.59, 0.11)  # of red, green and blue to the eye


def single_bin_channels(result: Limits) -> list[str]:
    return [name for name, size in zip(result.axes, result.sizes, strict=True) if size == 1]


def _contents(result: Limits, channel: str | None) -> tuple[str, tuple[Axis, ...], dict[str, Any]]:
    """The title, one or two axes, and the fields over them."""
    if channel is None and len(result.axes) == 1:
        (channel,) = result.axes
    if channel is None:
        names = single_bin_channels(result)
        if not names:
            raise ValueError("no channel has a single bin, so name the channel to plot")
        rows = np.repeat(np.equal(result.sizes, 1), result.sizes)
        fields = {field: column[rows] for field, column in result.columns.items()}
        return "", (Axis(Axis.numbered(len(names)).edges, tuple(names)),), fields
    axes = result.axes[channel]
    if len(axes) == 2:
        return channel, axes, result[channel]
    fields = {field: values.ravel() for field, values in result[channel].items()}
    return channel, (in_a_row(axes),), fields


def plot_limits(
    result: Limits, channel: str | None, ax: Axes | None, strength: bool, caption: bool | str
) -> Axes:
    name, axes, given = _contents(result, channel)
    signal = np.where(given["signal"] > 0, given["signal"], np.nan) if strength else 1.0
    if np.isnan(signal).all():
        raise ValueError(
            f"a plot of the strength needs a signal, and {name or 'each channel'!r} has none"
        )
    fields = {field: given[field] / signal for field in ("lower", "upper", *BANDS)}
    title = f"Upper limit on {'the signal strength' if strength else 'signal events'}"
    ax, edges = axes_or_new(ax), [np.array(axis.edges) for axis in axes]
    if len(axes) == 2:
        blinded = np.isnan(given["observed"]).all()
        values = fields["expected" if blinded else "upper"]
        _draw_map(ax, edges, values, title.replace("Upper", "Expected upper") if blinded else title)
        highest = edges[1][-1]
    else:
        draw_bins(ax, edges[0], fields)
        highest = scale_limits(ax, fields)
        label_axis(ax.yaxis, title)
    scale_bins(ax, edges[0])
    for drawn, axis, axis_edges in zip((ax.xaxis, ax.yaxis), axes, edges, strict=False):
        if axis.labels or axis.is_numbered:
            name_ticks(drawn, axis_edges, axis.bin_names())
        label_axis(drawn, axis.title or axis.name)
    finish(ax, caption_of(result, caption, name, result.options.caption), highest)
    return ax


def _draw_map(ax: Axes, edges: list[Any], values: Floats, title: str) -> None:
    shown = values[values > 0]
    norm = "log" if len(shown) and shown.max() > WIDE_RANGE * shown.min() else "linear"
    cells = ax.pcolormesh(*edges, np.ma.masked_invalid(values.T), norm=norm)
    colour_bar(ax, cells, title)
    if max(values.shape) > _MOST_PRINTED:
        return
    centres = [0.5 * (some[1:] + some[:-1]) for some in edges]
    for (i, j), value in np.ndenumerate(values):
        if np.isfinite(value):
            is_dark = np.dot(cells.to_rgba(np.array(value))[:3], _BRIGHTNESS) < 0.5
            style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small"}
            colour = "white" if is_dark else "black"
            ax.text(centres[0][i], centres[1][j], number(value, 3), color=colour, **style)
