"""The limits of a scan: against the point, or for pairs as a map with contours."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.result import BANDS
from ..results.scan import Scan
from .bands import draw_bands, draw_bins, mark_open_limits, scale_limits
from .figures import axes_or_new, caption_of, colour_bar, finish, label_axis, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RED = "#cc0000"
_OPEN = 1e6  # stands for an infinite strength, so that a contour passes close to its neighbour


def plot_scan(scan: Scan, ax: Axes | None, strength: bool, chosen: bool | str) -> Axes:
    ax = axes_or_new(ax)
    caption = caption_of(scan, chosen, scan.options.caption, scan.settings.describe())
    prefix = "" if strength or "cross_section" not in scan.columns else "cross_section_"
    fields = {field: scan.columns[prefix + field] for field in ("lower", "upper", *BANDS)}
    unit = f" [{scan.unit}]" if scan.unit else ""
    title = "Upper limit on the " + (f"cross section{unit}" if prefix else "signal strength")
    label_axis(ax.xaxis, scan.axis_titles[0])
    if len(scan.coordinates) == 2:
        label_axis(ax.yaxis, scan.axis_titles[1])
        finish(ax, caption, _draw_map(ax, scan, fields, title))
        return ax
    theory = scan.columns["cross_section"] if prefix else np.ones(len(scan))
    style: dict[str, Any] = {"color": _RED, "label": "Theory" if prefix else None}
    if scan.coordinates and len(scan) > 1:
        x = np.array(scan.coordinates[0])
        ax.plot(x, theory, zorder=2.5, **style)
        draw_bands(ax, x, fields)
        if (fields["lower"] > 0).any():
            lower = np.where(fields["lower"] > 0, fields["lower"], np.nan)
            ax.plot(x, lower, "k^", mfc="white", label="Lower limit")
        if not np.isnan(fields["upper"]).all():
            ax.plot(x, fields["upper"], "ko-", markersize=4 * (len(x) < 60), label="Observed")
        mark_open_limits(ax, x, fields["upper"])
        ax.set_xscale("log" if x[0] > 0 and x[-1] > 50 * x[0] else "linear")
        ax.set_xlim(x[0], x[-1])
    else:
        edges = np.arange(len(scan) + 1.0)
        ax.stairs(theory, edges, baseline=None, zorder=2.5, **style)
        draw_bins(ax, edges, fields)
        name_ticks(ax.xaxis, edges, [name for (name,) in scan.row_names()])
        ax.set_xlim(0, len(scan))
    label_axis(ax.yaxis, title)
    finish(ax, caption, scale_limits(ax, fields, theory, logarithmic=True))
    return ax


def _draw_map(ax: Axes, scan: Scan, fields: dict[str, Any], title: str) -> float:
    """The logarithm is interpolated within triangles of points. Gives the highest coordinate."""
    from matplotlib.colors import LogNorm

    x, y = map(np.array, scan.coordinates)
    blinded = np.isnan(scan.columns["best"]).all()
    values = fields["expected" if blinded else "upper"]
    shown = values[np.isfinite(values) & (values > 0)]
    norm = LogNorm(shown.min(), shown.max() * 1.001) if len(shown) else LogNorm(0.1, 10)
    values = np.minimum(values, norm.vmax or 0.0)  # a limit without an end gets the last colour
    dots = ax.scatter(x, y, 14, values, norm=norm, edgecolors="white", linewidths=0.4, zorder=3)
    colour_bar(ax, dots, title.replace("Upper", "Expected upper") if blinded else title)
    if (mesh := _mesh(x, y, values)) is not None:
        low, high = np.log(dots.get_clim())
        filled = ax.tricontourf(*mesh, levels=np.linspace(low, high, 100), antialiased=False)
        filled.set_rasterized(True)
    lines = {
        "expected_minus1": (_RED, ":", 1, None),
        "expected_plus1": (_RED, ":", 1, "Expected ±1σ"),
        "expected": (_RED, "--", 1.8, "Expected"),
        "upper": ("black", "-", 1.8, "Observed"),
    }
    for field, (colour, dashes, width, label) in lines.items():
        strengths = np.where(np.isinf(scan.columns[field]), _OPEN, scan.columns[field])
        if (strengths < 1).any() and (strengths > 1).any() and (mesh := _mesh(x, y, strengths)):
            ax.tricontour(*mesh, levels=[0], colors=colour, linestyles=dashes, linewidths=width)
            ax.plot([], [], color=colour, linestyle=dashes, linewidth=width, label=label)
    return float(ax.get_ylim()[1])


def _mesh(x: Any, y: Any, values: Any) -> tuple[Any, Any] | None:
    """The triangles whose corners all have a limit, and the logarithms. None if there are none."""
    from matplotlib.tri import Triangulation

    try:
        scaled = [(axis - axis.min()) / (np.ptp(axis) or 1.0) for axis in (x, y)]
        triangles = Triangulation(scaled[0], scaled[1]).triangles
    except (ValueError, RuntimeError):  # too few points, or all on a line
        return None
    known = np.isfinite(values) & (values > 0)
    triangles = triangles[known[triangles].all(axis=1)]
    logarithms = np.log(np.where(known, values, 1.0))
    return (Triangulation(x, y, triangles), logarithms) if len(triangles) else None
