"""The limits of a scan: against the point, or for pairs as a map with contours."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..results.combination import has_data
from ..results.quantity import BANDS, STRENGTH
from ..results.scan import THEORY_BAND, Scan
from ..statistics.inputs import Floats
from .bands import draw_bands, draw_bins, mark_open_limits, scale_limits
from .figures import axes_or_new, caption_of, colour_bar, finish, label_axis, name_ticks, scale_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RED = "#cc0000"
_PALE = 0.45  # white in the colours of a map, so that black and red lines stand out on it
_HATCH = "#404040"
_SHADES = 100  # of a map; enough to look continuous
_HEADROOM = 1.001  # keeps the scale of colours open if all limits are equal
_EMPTY_SCALE = (0.1, 10.0)  # of a map without any limit
_DOTS: dict[str, Any] = {"s": 14, "edgecolors": "white", "linewidths": 0.4, "zorder": 2}
# The field, the errors by which the theory is moved, the colour, the dashes, the width, the label.
_CONTOURS = (
    ("expected_minus1", 0, _RED, ":", 1.3, "Expected ±1σ"),
    ("expected_plus1", 0, _RED, ":", 1.3, "Expected ±1σ"),
    ("expected", 0, _RED, "--", 2.2, "Expected"),
    ("upper", -1, "black", "-", 0.9, "Observed ±1σ theory"),
    ("upper", 1, "black", "-", 0.9, "Observed ±1σ theory"),
    ("upper", 0, "black", "-", 2.4, "Observed"),
)


class _Shown(NamedTuple):
    """The limits, of which `upper` is the main one even if it is a lower limit, as `side` says.

    `theory` is what the nominal signal stands for, unless that is just a choice of unit.
    """

    fields: dict[str, Floats]
    title: str
    side: str
    theory: Floats | None
    band: list[Floats]


def _shown(scan: Scan, strength: bool) -> _Shown:
    names, columns = ("lower", "upper", *BANDS), scan.columns
    quantity = STRENGTH if strength else scan.quantity
    if quantity.is_strength and not strength and "cross_section" in columns:
        fields = {name: columns[f"cross_section_{name}"] for name in names}
        title = "Upper limit on the cross section" + (f" [{scan.unit}]" if scan.unit else "")
        band = [columns[field] for field in THEORY_BAND if field in columns]
        return _Shown(fields, title, "upper", columns["cross_section"], band)
    converted = quantity.from_strengths(scan.strengths)
    fields = {name: converted[name if name in BANDS else quantity.field(name)] for name in names}
    fields["lower"] = np.where(np.isinf(fields["lower"]), 0.0, fields["lower"])
    title = f"{quantity.limit.title()} limit on {quantity.phrase}{quantity.in_unit}"
    has_theory = quantity.is_strength or "cross_section" in columns
    band = [quantity.of(columns[f] / columns["cross_section"]) for f in THEORY_BAND if f in columns]
    theory = quantity.of(np.ones(len(scan))) if has_theory else None
    return _Shown(fields, title, quantity.limit, theory, band)


def plot_scan(scan: Scan, ax: Axes | None, strength: bool, chosen: bool | str) -> Axes:
    ax, shown = axes_or_new(ax), _shown(scan, strength)
    caption = caption_of(scan, chosen, scan.options.caption, scan.settings.describe())
    label_axis(ax.xaxis, scan.axis_titles[0])
    if len(scan.coordinates) == 2:
        label_axis(ax.yaxis, scan.axis_titles[1])
        is_blinded = not has_data(scan.columns).any()
        _draw_map(ax, scan, shown, is_blinded)
        if shown.theory is not None:
            _draw_contours(ax, scan, is_blinded)
        finish(ax, caption, float(ax.get_ylim()[1]))
        return ax
    has_label = "cross_section" in scan.columns and not strength
    other = "Lower limit" if shown.side == "upper" else "Upper limit"
    if scan.coordinates and len(scan) > 1:
        x = np.array(scan.coordinates[0])
        _draw_theory(ax, x, 1, shown, has_label)
        _draw_curves(ax, x, shown.fields, other)
    else:
        edges = np.arange(len(scan) + 1.0)
        _draw_theory(ax, edges.repeat(2)[1:-1], 2, shown, has_label)
        draw_bins(ax, edges, shown.fields, other)
        name_ticks(ax.xaxis, edges, [name for (name,) in scan.row_names()])
        ax.set_xlim(0, len(scan))
    label_axis(ax.yaxis, shown.title)
    others = [*shown.band, *([] if shown.theory is None else [shown.theory])]
    finish(ax, caption, scale_limits(ax, shown.fields, others, logarithmic=True))
    return ax


def _draw_theory(ax: Axes, x: Floats, repeats: int, shown: _Shown, is_labelled: bool) -> None:
    if shown.theory is not None:
        label = "Theory" if is_labelled else None
        ax.plot(x, shown.theory.repeat(repeats), color=_RED, zorder=2.5, label=label)
    if shown.band:
        low, high = (side.repeat(repeats) for side in shown.band)
        style: dict[str, Any] = {"color": _RED, "alpha": 0.3, "linewidth": 0, "zorder": 1.5}
        ax.fill_between(x, low, high, label="Theory ±1σ", **style)


def _draw_curves(ax: Axes, x: Floats, fields: dict[str, Floats], other: str) -> None:
    draw_bands(ax, x, fields)
    if (fields["lower"] > 0).any():
        lower = np.where(fields["lower"] > 0, fields["lower"], np.nan)
        ax.plot(x, lower, "k^" if other == "Lower limit" else "kv", mfc="white", label=other)
    if not np.isnan(fields["upper"]).all():
        ax.plot(x, fields["upper"], "ko-", markersize=4 * (len(x) < 60), label="Observed")
    mark_open_limits(ax, x, fields["upper"])
    ax.set_xscale("log" if 0 < 50 * x[0] < x[-1] else scale_for(x))
    ax.set_xlim(x[0], x[-1])


def _draw_map(ax: Axes, scan: Scan, shown: _Shown, is_blinded: bool) -> None:
    """The logarithm is interpolated within triangles of points."""
    from matplotlib import colormaps, rcParams
    from matplotlib.colors import ListedColormap, LogNorm

    x, y = map(np.array, scan.coordinates)
    ax.set(xscale=scale_for(x), yscale=scale_for(y))
    values = shown.fields["expected" if is_blinded else "upper"]
    finite = values[np.isfinite(values) & (values > 0)]
    low, high = (finite.min(), finite.max() * _HEADROOM) if len(finite) else _EMPTY_SCALE
    values = values.clip(low, high)  # a limit without an end gets the last colour
    usual = colormaps[rcParams["image.cmap"]]
    colours = usual(np.arange(usual.N))
    pale = ListedColormap(_PALE + (1.0 - _PALE) * colours)
    dots = ax.scatter(x, y, c=values, norm=LogNorm(low, high), cmap=pale, **_DOTS)
    colour_bar(
        ax,
        dots,
        f"Expected {shown.title[0].lower()}{shown.title[1:]}" if is_blinded else shown.title,
    )
    if triangles := _triangles(scan, np.log(values)):
        levels = np.linspace(np.log(low), np.log(high), _SHADES)
        ax.tricontourf(*triangles, levels=levels, cmap=pale, antialiased=False).set_rasterized(True)


def _draw_contours(ax: Axes, scan: Scan, is_blinded: bool) -> None:
    """The excluded side is hatched."""
    from matplotlib import rc_context
    from matplotlib.patheffects import withStroke

    heights = scan.log_strengths("expected" if is_blinded else "upper")
    if (heights < 0).any() and (triangles := _triangles(scan, heights)):
        label = "Expected exclusion" if is_blinded else "Excluded"
        with rc_context({"hatch.color": _HATCH, "hatch.linewidth": 0.4}):
            levels = [np.nanmin(heights) - 1.0, 0.0]
            ax.tricontourf(*triangles, levels=levels, colors="none", hatches=["//"])
            ax.fill([], [], facecolor="none", edgecolor=_HATCH, lw=0.4, hatch="////", label=label)
    labelled = set()
    for field, theory, colour, dashes, width, name in _CONTOURS:
        lines = scan.contours(field, theory=theory) if scan.has_theory_band or not theory else []
        outline = [withStroke(linewidth=width + 1.6, foreground="white")]
        style: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": width}
        for line in lines:
            is_expected = field.startswith("expected")  # its dashes lie on top, with no outline
            effects = [] if is_expected else outline
            ax.plot(*line.T, path_effects=effects, zorder=3 + 0.1 * is_expected, **style)
        if lines and name not in labelled:
            ax.plot([], [], label=name, **style)
            labelled.add(name)


def _triangles(scan: Scan, heights: Floats) -> tuple[Any, Floats] | None:
    """Return those whose corners all have a limit, with the heights. None if there are none."""
    from matplotlib.tri import Triangulation

    corners = scan.mesh().triangles
    corners = corners[~np.isnan(heights)[corners].any(axis=1)]
    x, y = scan.coordinates
    return (Triangulation(x, y, corners), np.nan_to_num(heights)) if len(corners) else None
