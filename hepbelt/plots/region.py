"""A confidence region: its contours in a plane, or its p-value against one parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channels.point_names import point_name
from ..results.crossings.contours import Scale
from ..results.region import ConfidenceRegion, in_sigmas
from .figures import axes_or_new, caption_of, finish, label_axis, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE = "#1f5fa8"
_RED = "#cc0000"
_LIGHTEST = 0.25  # of the colour map, for the widest region
_DARKEST = 0.7  # for the narrowest region
_BELOW_ALPHA = 0.03  # the axis of p-values reaches down to this part of the least alpha


def _percent(level: float) -> str:
    return f"{100 * level:.10g}% CL"


def _set_scale(ax: Axes, letter: str, scale: Scale) -> None:
    """A logarithmic axis leaves out a value of 0."""
    values = scale.values[scale.values > 0] if scale.is_logarithmic else scale.values
    ax.set(**{f"{letter}scale": "log" if scale.is_logarithmic else "linear"})
    if len(values) > 1:
        ax.set(**{f"{letter}lim": (values[0], values[-1])})


def plot_region(
    region: ConfidenceRegion, ax: Axes | None, levels: Sequence[float], chosen: bool | str
) -> Axes:
    ax, levels = axes_or_new(ax), sorted(levels, reverse=True)
    draw = _draw_contours if len(region.coordinates) == 2 else _draw_p_values
    highest = draw(ax, region, levels)
    label_axis(ax.xaxis, region.axis_titles[0])
    lines = f"{region.options.method.capitalize()} ordering", region.settings.describe()
    finish(ax, caption_of(region, chosen, *lines), highest)
    return ax


def _draw_contours(ax: Axes, region: ConfidenceRegion, levels: Sequence[float]) -> float:
    from matplotlib import colormaps
    from matplotlib.tri import Triangulation

    for letter, scale in zip("xy", region.mesh.scales, strict=True):
        _set_scale(ax, letter, scale)
    colours = colormaps["Blues"](np.linspace(_LIGHTEST, _DARKEST, len(levels) + 1))
    # The shading is drawn in the mesh's own coordinates, so that it meets the contours.
    places = region.mesh.places
    for level, colour in zip(levels if region.best is not None else (), colours[1:], strict=False):
        heights, limit = in_sigmas(region.p_value.ravel()), float(in_sigmas(1.0 - level))
        if len(region.mesh.triangles) and heights.min() < limit:
            mesh = Triangulation(places[:, 0], places[:, 1], region.mesh.triangles)
            shading = ax.tricontourf(mesh, heights, levels=[-1.0, limit], colors=[colour])
            for path in shading.get_paths():
                vertices: Any = path.vertices
                vertices[:] = np.column_stack(
                    [s.value(c) for s, c in zip(region.mesh.scales, vertices.T, strict=True)]
                )
        for line in region.contours(level):
            ax.plot(*line.T, color=_BLUE, linewidth=0.8)
        ax.fill_between([], [], facecolor=colour, edgecolor=_BLUE, label=_percent(level))
    level = region.levels[0] if region.levels[0] in levels else levels[-1]
    for k, line in enumerate(region.contours(level, expected=True)):
        label = None if k else f"Sensitivity, {_percent(level)}"
        ax.plot(*line.T, color="black", linestyle="--", linewidth=1.2, label=label)
    if isinstance(region.best, tuple):
        x = max(region.best[0], ax.get_xlim()[0]), max(region.best[1], ax.get_ylim()[0])
        ax.plot(*x, "*", color=_RED, markersize=11, label="Best fit", clip_on=False, zorder=5)
    label_axis(ax.yaxis, region.axis_titles[1])
    return float(ax.get_ylim()[1])


def _draw_p_values(ax: Axes, region: ConfidenceRegion, levels: Sequence[float]) -> float:
    x, marker = np.arange(len(region.points)) + 0.5, "o"
    if region.coordinates:
        x, marker = region.coordinates[0], ""
        _set_scale(ax, "x", Scale.of(x))
    else:
        name_ticks(ax.xaxis, np.arange(len(x) + 1.0), list(map(point_name, region.points)))
    order = x.argsort()
    ax.plot(
        x[order],
        region.expected_p_value[order],
        f"k{marker or '--'}",
        mfc="white",
        label="Expected",
    )
    if region.best is not None:
        ax.plot(x[order], region.p_value[order], marker or "-", color=_BLUE, label="Observed")
        best = region.points.index(region.best)
        ax.plot(x[best], region.p_value[best], "*", color=_RED, markersize=11, label="Best fit")
    for level in levels:
        ax.axhline(1.0 - level, color=_RED, linewidth=1)
        place: dict[str, Any] = {
            "xycoords": ("axes fraction", "data"),
            "textcoords": "offset points",
        }
        ax.annotate(
            _percent(level),
            (1, 1.0 - level),
            (-8, 2),
            ha="right",
            color=_RED,
            fontsize="small",
            **place,
        )
        for span in (
            region.intervals(level) if region.coordinates and region.best is not None else ()
        ):
            ax.fill_between(span, 1e-300, 1.0 - level, color=_BLUE, alpha=0.15, linewidth=0)
    ax.set(yscale="log", ylim=(_BELOW_ALPHA * (1.0 - levels[0]), 1.0), ylabel="p-value")
    return 1.0
