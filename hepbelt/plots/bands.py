"""The expected limit with its green and yellow bands."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.quantity import BANDS
from ..statistics.construction.solution import MEDIAN
from ..statistics.inputs import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GREEN = "#00cc00"
YELLOW = "#ffcc00"
WIDE_RANGE = 20  # limits that differ by more than this factor get a logarithmic scale
_DEEPEST = 0.1  # Such a scale follows the lowest band down to this part of the least limit.
_MARGIN = 0.6  # the factor that leaves a margin below that
_PLAIN_TICKS = (1e-4, 1e5)  # beyond these, matplotlib takes a common factor out of the ticks
_CROWDED = 60  # bins
_FAR = 1e6  # times the largest finite limit


def beyond_the_frame(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the limits with a large number for inf, which matplotlib would leave out."""
    limits = np.concatenate([fields[field] for field in fields if field.startswith(("exp", "upp"))])
    far = _FAR * limits[np.isfinite(limits)].max(initial=0.0) or _FAR
    return {field: np.where(values == np.inf, far, values) for field, values in fields.items()}


def mark_open_limits(ax: Axes, x: Floats, upper: Floats) -> None:
    """Draw an arrowhead on the top of the frame for each observed limit that is inf."""
    if (is_open := np.isinf(upper)).any():
        style: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(x[is_open], np.ones(is_open.sum()), "k^", label="No limit", **style)


def draw_bands(ax: Axes, x: Floats, fields: Mapping[str, Any], *, crowded: bool = False) -> None:
    """Among `crowded` points the line is solid, coloured, and on top of them.

    A band without an end leaves the frame at its top.
    """
    fields = beyond_the_frame(fields)
    for sigmas, colour in ((2, YELLOW), (1, GREEN)):
        # Where the band's lowest counts have an empty interval, it reaches down to 0.
        low = np.nan_to_num(fields[f"expected_minus{sigmas}"])
        high = fields[f"expected_plus{sigmas}"]
        label = f"Expected \N{PLUS-MINUS SIGN}{sigmas}\N{GREEK SMALL LETTER SIGMA}"
        ax.fill_between(x, low, high, color=colour, linewidth=0, label=label)
    style: dict[str, Any] = {"color": "black", "linestyle": "--"}
    style = {"color": "#0033cc", "zorder": 3} if crowded else style
    ax.plot(x, fields["expected"], linewidth=1.2, label="Expected", **style)


def draw_bins(
    ax: Axes, edges: Floats, fields: Mapping[str, Any], other: str = "Lower limit"
) -> None:
    """Draw the bands as steps, and the observed limits as points. `other` names their far side."""
    centres, crowded = 0.5 * (edges[1:] + edges[:-1]), len(edges) > _CROWDED
    steps = {field: values.repeat(2) for field, values in fields.items()}
    draw_bands(ax, np.repeat(edges, 2)[1:-1], steps, crowded=crowded)
    size = 2 if crowded else 5
    if (excess := fields["lower"] > 0).any():
        lower = fields["lower"][excess]
        ax.plot(centres[excess], lower, "k^", ms=size + 1, mfc="white", label=other)
    if not np.isnan(fields["upper"]).all():
        widths = None if crowded else np.diff(edges) / 2
        upper = np.where(np.isinf(fields["upper"]), np.nan, fields["upper"])
        ax.errorbar(centres, upper, xerr=widths, fmt="ko", ms=size, label="Observed")
    mark_open_limits(ax, centres, fields["upper"])


def scale_limits(
    ax: Axes, fields: Mapping[str, Any], others: Any = (), *, logarithmic: bool = False
) -> float:
    """Logarithmic also if the expected limits differ widely. Gives the highest value drawn."""
    shown = np.concatenate([*(fields[f] for f in ("upper", *BANDS[MEDIAN:])), np.ravel(others)])
    shown = shown[np.isfinite(shown) & (shown > 0)]
    if len(shown) == 0:
        ax.set_ylim(0, 1)
        return 1.0
    expected = fields["expected"][np.isfinite(fields["expected"]) & (fields["expected"] > 0)]
    if logarithmic or (len(expected) and expected.max() > WIDE_RANGE * expected.min()):
        lowest = max(np.nanmin(np.r_[shown, fields["expected_minus2"]]), _DEEPEST * shown.min())
        ax.set_yscale("log")
        ax.set_ylim(_MARGIN * lowest, shown.max())
    else:
        ax.set_ylim(0, shown.max())
        if not _PLAIN_TICKS[0] < shown.max() < _PLAIN_TICKS[1]:  # it would stand above the frame
            ax.yaxis.set_major_formatter("{x:g}")
    return float(shown.max())
