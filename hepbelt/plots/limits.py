"""The observed limit over the green and yellow expected bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..formatting import printable
from ..histograms.axes import Axis, bin_names
from ..results.limits import FIELDS, Limits
from .figures import LITERAL, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 40


def single_bin_channels(result: Limits) -> list[str]:
    return [name for name, size in zip(result.axes, result.sizes, strict=True) if size == 1]


def _contents(result: Limits, channel: str | None) -> tuple[str, Axis, dict[str, Any]]:
    """The title, the horizontal axis and the fields along it."""
    if channel is None and len(result.axes) == 1:
        (channel,) = result.axes
    if channel is None:
        names = single_bin_channels(result)
        if not names:
            raise ValueError("no channel has a single bin, so name the channel to plot")
        fields = {f: np.array([result[name][f].item() for name in names]) for f in FIELDS}
        return "", Axis(Axis.numbered(len(names)).edges, tuple(names)), fields
    axes = result.axes[channel]
    fields = {field: values.ravel() for field, values in result[channel].items()}
    axis = axes[0]
    if len(axes) > 1 or axis.is_numbered:
        names = bin_names(axes)
        title = " x ".join(filter(None, (a.title or a.name for a in axes)))
        axis = Axis(Axis.numbered(len(names)).edges, tuple(names), title=title)
    return channel, axis, fields


def plot_limits(result: Limits, channel: str | None, ax: Axes | None) -> Axes:
    title, axis, fields = _contents(result, channel)
    ax = axes_or_new(ax)
    edges = np.array(axis.edges)
    centres, x = 0.5 * (edges[1:] + edges[:-1]), np.repeat(edges, 2)[1:-1]
    for sigmas, colour in ((2, "#ffcc00"), (1, "#00cc00")):
        # Where the band's lowest counts have an empty interval, it reaches down to 0.
        low = np.nan_to_num(fields[f"expected_minus{sigmas}"]).repeat(2)
        high = fields[f"expected_plus{sigmas}"].repeat(2)
        label = f"Expected \N{PLUS-MINUS SIGN}{sigmas}\N{GREEK SMALL LETTER SIGMA}"
        ax.fill_between(x, low, high, color=colour, linewidth=0, label=label)
    ax.plot(x, fields["expected"].repeat(2), "k--", linewidth=1.2, label="Expected")
    if not np.isnan(fields["observed"]).all():
        ax.errorbar(centres, fields["upper"], xerr=np.diff(edges) / 2, fmt="ko", label="Observed")
    if (excess := fields["lower"] > 0).any():
        ax.plot(centres[excess], fields["lower"][excess], "k^", mfc="white", label="Lower end")

    _scale_bins(ax, edges)
    _scale_limits(ax, fields)
    if axis.labels:
        every = -(-len(axis) // _MOST_TICKS)
        names = [printable(name) for name in axis.bin_names()[::every]]
        slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        crowded = len(names) * max(map(len, names)) > 40
        ax.set_xticks(centres[::every], names, **LITERAL, **(slanted if crowded else {}))
        ax.tick_params(axis="x", which="minor", bottom=False, top=False)
    ax.set_xlabel(printable(axis.title or axis.name), **LITERAL)
    ax.set_ylabel("Upper limit on signal events")
    ax.set_title(title, loc="left", fontsize="medium", **LITERAL)
    ax.set_title(result.options.describe(), loc="right", fontsize="small", **LITERAL)
    ax.legend(loc="upper center", ncols=3, fontsize="small", reverse=True, frameon=False)
    return ax


def _scale_bins(ax: Axes, edges: Any) -> None:
    """Logarithmic if that rescues bins that are too narrow to see."""

    def narrowest(positions: Any) -> float:
        return float(np.diff(positions).min() / np.ptp(positions))

    if edges[0] >= 0 and narrowest(edges) < 0.015:
        positive = edges[edges > 0]
        if len(positive) > 2 and narrowest(np.log(positive)) > 2 * narrowest(edges):
            if edges[0] > 0:
                ax.set_xscale("log")
            else:
                ax.set_xscale("symlog", linthresh=positive[0], linscale=0.3, subs=range(2, 10))
    ax.set_xlim(edges[0], edges[-1])


def _scale_limits(ax: Axes, fields: dict[str, Any]) -> None:
    """Logarithmic if the bins differ widely, with room for the legend above."""
    shown = np.r_[fields["upper"], fields["expected"], fields["expected_plus2"]]
    shown = shown[shown > 0]
    if len(shown) == 0:
        return
    if np.nanmax(fields["expected"]) > 20 * np.nanmin(fields["expected"]):
        bottom = 0.5 * max(np.nanmin(np.r_[shown, fields["expected_minus2"]]), 0.1 * shown.min())
        ax.set_yscale("log")
        ax.set_ylim(bottom, shown.max() * (shown.max() / bottom) ** 0.25)
    else:
        ax.set_ylim(0, 1.25 * shown.max())
