"""The pulls and the coverage of a study, against the true value."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.study import Study
from .figures import axes_or_new, caption_of, finish, label_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COVERAGE_PANEL = (0.0, -0.54, 1.0, 0.5)  # in parts of the main frame
_FIGURE = (1.0, 1.35)  # its width and height, over those of the style
_MARGIN = 0.15  # of the span of the true values
_LEGEND_ROOM = 0.6  # of the span of the coverages
_BLUE = "#3f90da"
_RED = "#bd1f01"
_APART = 0.01  # of the axis; two points at one value are drawn so far to either side


def plot_study(study: Study, ax: Axes | None, caption: bool | str) -> Axes:
    ax, x = axes_or_new(ax, _FIGURE), study.true_values
    lower, span = ax.inset_axes(_COVERAGE_PANEL, sharex=ax), np.ptp(x) or 1.0

    def draw(panel: Axes, field: str, label: str, ideal: float, is_first: bool) -> None:
        shift = _APART * span * (-1.0 if is_first else 1.0)
        style: dict[str, Any] = {"fmt": "ko"} if is_first else {"fmt": "s", "color": _BLUE}
        values, errors = study.fields[field], study.fields[f"{field}_error"]
        panel.axhline(ideal, color=_RED, linewidth=0.8)
        panel.errorbar(x + shift, values, errors, markersize=5, label=label, **style)

    cl, method = study.options.cl, study.options.method
    draw(ax, "pull_mean", "Mean", 0.0, True)
    draw(ax, "pull_width", "Width", 1.0, False)
    draw(lower, "coverage", "Profile likelihood", cl, True)
    draw(lower, "asymptotic_coverage", f"Asymptotic, {method}", cl, False)
    ax.set(xlim=(x.min() - _MARGIN * span, x.max() + _MARGIN * span), ylabel="Pulls")
    ax.tick_params(labelbottom=False)
    lower.set_ylabel("Coverage", loc="center")
    lower.margins(y=_LEGEND_ROOM)
    lower.legend(fontsize="x-small", frameon=False, ncols=2, loc="upper center")
    label_axis(lower.xaxis, f"True {study.parameter}")
    text = caption_of(study, caption, f"{study.toys:,} pseudo-experiments each")
    finish(ax, text, ax.get_ylim()[1])
    return ax
