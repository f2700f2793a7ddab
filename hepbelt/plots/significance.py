"""The local p-values of a scan."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.scan import Scan
from .figures import axes_or_new, caption_of, finish, label_axis, name_ticks, scale_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RED = "#cc0000"
_LEAST_P_VALUE = 1e-300
_MOST_MARKED = 60  # points; more are drawn as a line alone
_FEWEST_LINES = 3  # at whole numbers of sigmas
_MOST_LINES = 10  # at whole numbers of sigmas
_ROOM_BELOW = 0.3  # the axis ends at this part of the least p-value


def plot_significance(scan: Scan, ax: Axes | None, caption: bool | str) -> Axes:
    p_values = scan.columns["p_value"].clip(_LEAST_P_VALUE)
    if np.isnan(p_values).all():
        raise ValueError("the data are blinded, so there are no p-values to draw")
    ax = axes_or_new(ax)
    if len(scan.coordinates) == 1 and len(scan) > 1:
        x = np.array(scan.coordinates[0])
        ax.set(xscale=scale_for(x), xlim=(x[0], x[-1]))
        ax.plot(x, p_values, "ko-" if len(x) < _MOST_MARKED else "k-", markersize=3)
    else:
        ax.plot(np.arange(len(scan)) + 0.5, p_values, "ko")
        name_ticks(ax.xaxis, np.arange(len(scan) + 1.0), [name for (name,) in scan.row_names()])
    lowest = max(_ROOM_BELOW * _draw_sigmas(ax, float(np.nanmin(p_values))), _LEAST_P_VALUE)
    ax.set(yscale="log", ylim=(lowest, 1.0), ylabel="Local p-value")
    label_axis(ax.xaxis, ", ".join(scan.axis_titles))
    line = f"Global significance {scan.global_significance:.1f}σ (p = {scan.global_p_value:.2g})"
    finish(ax, caption_of(scan, caption, "" if math.isnan(scan.global_p_value) else line), 1.0)
    ax.set_yticks([tick for tick in ax.get_yticks() if lowest <= tick <= 1.0])
    ax.set_yticks([], minor=True)
    return ax


def _draw_sigmas(ax: Axes, least: float) -> float:
    """Draw lines down to the `least` p-value, and return the lowest height that is in use."""
    highest = max(math.ceil(-NormalDist().inv_cdf(min(least, 0.5))), _FEWEST_LINES)
    style: dict[str, Any] = {"ha": "right", "color": _RED, "fontsize": "small"}
    for z in range(1, highest + 1, 1 + highest // _MOST_LINES):
        p = 0.5 * math.erfc(z / math.sqrt(2.0))
        ax.axhline(p, color=_RED, linewidth=0.8, linestyle="--")
        ax.annotate(f"{z}σ", (1, p), (-10, 2), ax.get_yaxis_transform(), "offset points", **style)
        least = min(least, p)
    return least
