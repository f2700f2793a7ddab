"""A parameter's templates, and the summary of the validation regions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..statistics.inputs import Floats
from .bands import GREEN, YELLOW
from .figures import axes_or_new, caption_of, finish, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..results.diagnosis import Diagnosis

_UP = "#bd1f01"
_DOWN = "#3f90da"
_FIGURE = (1.3, 1.0)  # times the usual width and height, since channels stand side by side
_MOST_PANELS = 12  # templates in one picture; those that move most are drawn
_LEAST_REACH = 3.0  # standard deviations, that the axis of significances shows


def _name_blocks(ax: Axes, names: Sequence[str], sizes: Sequence[int]) -> Floats:
    """Mark runs of bins along the axis, and return the edges of all bins."""
    ends = np.r_[0.0, np.cumsum(sizes)]
    for end in ends[1:-1] if max(sizes) > 1 else ():
        ax.axvline(end, color="grey", linewidth=0.6)
    name_ticks(ax.xaxis, ends, names)
    ax.set_xlim(0, ends[-1])
    return np.arange(ends[-1] + 1.0)


def plot_templates(check: Diagnosis, name: str, ax: Axes | None, caption: bool | str) -> Axes:
    """The bins of each channel that it acts on stand side by side."""
    every = check.templates[name]
    ratios = [
        100.0 * np.array(t[3:]) / np.where(t.nominal != 0.0, t.nominal, np.nan) for t in every
    ]
    sizes = [-np.nan_to_num(np.abs(ratio)).max() for ratio in ratios]
    shown = sorted(np.argsort(sizes, kind="stable")[:_MOST_PANELS].tolist())
    ax, (up, down) = axes_or_new(ax, _FIGURE), np.hstack([ratios[k] for k in shown])
    labels = [every[k].channel + ", signal" * every[k].is_signal for k in shown]
    edges = _name_blocks(ax, labels, [len(every[k].nominal) for k in shown])
    for values, colour, label in ((up, _UP, "Up"), (down, _DOWN, "Down")):
        ax.stairs(values, edges, baseline=None, color=colour, linewidth=1.5, label=label)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set_ylabel("Change of what it acts on [%]")
    finish(ax, caption_of(check, caption, name, *check.suspects.get(name, ())), ax.get_ylim()[1])
    return ax


def plot_validation(check: Diagnosis, ax: Axes | None, caption: bool | str) -> Axes:
    ax, z = axes_or_new(ax, _FIGURE), np.concatenate(list(check.validation.values()), axis=None)
    edges = _name_blocks(
        ax, list(check.validation), [some.size for some in check.validation.values()]
    )
    for sigmas, colour in ((2, YELLOW), (1, GREEN)):
        ax.axhspan(-sigmas, sigmas, color=colour, linewidth=0, alpha=0.5)
    ax.bar(edges[:-1] + 0.5, z, 0.7, color="black")
    reach = 1.1 * max([_LEAST_REACH, *np.abs(z[np.isfinite(z)])])
    ax.set(ylim=(-reach, reach), ylabel="Significance of data \N{MINUS SIGN} prediction")
    finish(ax, caption_of(check, caption, "Validation regions", check.title), reach)
    return ax
