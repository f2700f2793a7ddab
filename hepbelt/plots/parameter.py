"""The p-value against any parameter, and its intervals along a scan."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..channels.point_names import point_name
from ..results.parameter import ParameterInterval
from .bands import GREEN
from .figures import axes_or_new, caption_of, finish, label_axis, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..results.scan import Scan

_MARGIN = 0.25  # of the span of the intervals, that is shown on either side
_BAR_HEIGHT = 0.02  # of the frame; the bar that marks the accepted values must hide no curve
_TOP = 1.05  # of the axis, so that a p-value of 1 stays off the frame
_RED = "#cc0000"
_BLUE = "#3f90da"


def plot_parameter(result: ParameterInterval, ax: Axes | None, caption: bool | str) -> Axes:
    ax, curve, alpha = axes_or_new(ax), result.curve, 1.0 - result.options.cl
    x = curve["strength"]
    for number, (low, high) in enumerate(result.intervals):
        label = None if number else "Accepted"
        ax.axvspan(
            max(low, x[0]), min(high, x[-1]), ymax=_BAR_HEIGHT, color=_RED, linewidth=0, label=label
        )
    ax.plot(x, curve["expected"], "k--", linewidth=1.2, label="Expected")
    if not (np.isnan(curve["asymptotic"]).all() or result.settings.asymptotic):
        ax.plot(x, curve["asymptotic"], color=_BLUE, linewidth=1.2, label="Wilks' theorem")
    if not np.isnan(result.best):
        ax.plot(x, curve["observed"], "k-", label="Observed")
    ax.axhline(alpha, color=_RED, linewidth=1)
    ends = np.clip([end for row in result.parts.rows() for end in row[1:]] or x, x[0], x[-1])
    shown = np.array([ends.min(), ends.max()]) + _MARGIN * np.ptp(ends) * np.array([-1.0, 1.0])
    name = r"$\mathrm{CL_s}$" if result.options.method == "cls" else "p-value"
    ax.set(xlim=shown.clip(x[0], x[-1]), ylim=(0, _TOP), ylabel=name)
    label_axis(ax.xaxis, result.parameter)
    finish(ax, caption_of(result, caption, result.options.caption, result.settings.describe()), 1.0)
    ax.set_yticks(np.linspace(0, 1, 6))
    return ax


def plot_parts(scan: Scan, ax: Axes | None, caption: bool | str) -> Axes:
    """Each point has a bar for every part. An end at infinity leaves the frame."""
    ax, is_numeric = axes_or_new(ax), len(scan.coordinates) == 1
    places = dict(
        zip(scan.points, scan.coordinates[0] if is_numeric else range(len(scan)), strict=True)
    )
    ends = [end for parts in scan.parts.values() for row in parts.rows() for end in row[1:]]
    finite = np.array([0.0, *filter(math.isfinite, ends)])
    room = _MARGIN * (np.ptp(finite) or 1.0)
    bottom, top = finite.min() - room, finite.max() + room
    for kind, label, colour, width in (
        ("expected_intervals", "Expected", GREEN, 9),
        ("intervals", "Observed", "black", 2),
    ):
        bars = [
            (places[p], *part) for p, parts in scan.parts.items() for part in getattr(parts, kind)
        ]
        x, *sides = np.reshape(bars, (-1, 3)).T
        low, high = np.clip(sides, bottom, top)
        ax.vlines(x, low, high, color=colour, linewidth=width, label=label * bool(bars))
    ax.plot(list(places.values()), scan.columns["best"], "ko", markersize=4)
    if not is_numeric:
        name_ticks(
            ax.xaxis,
            np.arange(-0.5, len(scan), dtype=np.float64),
            list(map(point_name, scan.points)),
        )
    label_axis(ax.xaxis, ", ".join(scan.axis_titles))
    label_axis(ax.yaxis, scan.quantity.name)
    ax.set_ylim(bottom, top)
    finish(ax, caption_of(scan, caption, scan.options.caption, scan.settings.describe()), top)
    return ax
