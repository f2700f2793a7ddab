"""The expected limit with its green and yellow bands."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_bands(ax: Axes, x: Any, fields: Mapping[str, Any], *, crowded: bool = False) -> None:
    """Among `crowded` points the line is solid, coloured, and on top of them."""
    for sigmas, colour in ((2, "#ffcc00"), (1, "#00cc00")):
        # Where the band's lowest counts have an empty interval, it reaches down to 0.
        low, high = (
            np.nan_to_num(fields[f"expected_minus{sigmas}"]),
            fields[f"expected_plus{sigmas}"],
        )
        label = f"Expected \N{PLUS-MINUS SIGN}{sigmas}\N{GREEK SMALL LETTER SIGMA}"
        ax.fill_between(x, low, high, color=colour, linewidth=0, label=label)
    style: dict[str, Any] = {"color": "black", "linestyle": "--"}
    style = {"color": "#0033cc", "zorder": 3} if crowded else style
    ax.plot(x, fields["expected"], linewidth=1.2, label="Expected", **style)
