"""The pulls and the coverage of a study, against the true value."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..results.study import Study
from .figures import axes_or_new, caption_of, finish, label_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COVERAGE_PANEL = (0.0, -0.54, 1.0, 0.5)  # in parts of the main frame
_BLUE = "#3f90da"
_RED = "#bd1f01"
_APART = 0.01  # of the axis; two points at one value are drawn so far to either side


def plot_study(study: Study, ax: Axes | None, caption: bool | str) -> Axes:
    ax, x = axes_or_new(ax, (1.0, 1.35)), study.true_values
    lower, span = ax.inset_axes(_COVERAGE_PANEL, sharex=ax), np.ptp(x) or 1.0
    for panel, field, label, style, ideal, side in (
        (ax, "pull_mean", "Mean", "ko", 0.0, 0),
        (ax, "pull_width", "Width", "s", 1.0, 0),
        (lower, "coverage", "Profile likelihood", "ko", study.options.cl, -1),
        (
            lower,
            "asymptotic_coverage",
            f"Asymptotic, {study.options.method}",
            "s",
            study.options.cl,
            1,
        ),
    ):
        panel.axhline(ideal, color=_RED, linewidth=0.8)
        errors, colour = study.fields[f"{field}_error"], "black" if "k" in style else _BLUE
        panel.errorbar(
            x + side * _APART * span,
            study.fields[field],
            errors,
            fmt=style[-1],
            color=colour,
            markersize=5,
            label=label,
        )
    ax.set(xlim=(x.min() - 0.15 * span, x.max() + 0.15 * span), ylabel="Pulls")
    ax.tick_params(labelbottom=False)
    lower.set_ylabel("Coverage", loc="center")
    lower.margins(y=0.6)
    lower.legend(fontsize="x-small", frameon=False, ncols=2, loc="upper center")
    label_axis(lower.xaxis, f"True {study.parameter}")
    finish(
        ax, caption_of(study, caption, f"{study.toys:,} pseudo-experiments each"), ax.get_ylim()[1]
    )
    return ax
