"""The pictures of a measurement: a profile, the contours of a pair, and the correlations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.measured import CONTOUR_LEVELS, Measured
from ..results.measurement import MOST_SHOWN, Measurement
from .figures import LITERAL, axes_or_new, caption_of, colour_bar, finish, label_axis, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE = "#3f90da"
_RED = "#bd1f01"
_SHADES = ("#6fb0e6", "#cfe4f7")
_HIGHEST = 9.0  # the rise that a profile shows
_DARK = 0.6  # A correlation above this needs white digits.
_TEXT_HEIGHT = 0.85  # of the curves
_TEXT_ACROSS = (0.35, 0.65)  # the parts of the frame at which the value may stand
_POINTS_PER_INCH = 12.0  # of the font in a cell of the correlations, for each inch of the cell
_LARGEST_DIGITS = 18.0  # points
_NAME_OVER_DIGITS = 1.4  # The parameters' names are at most so many times as large as the digits.


_ROWS_IN_A_FIGURE = 14  # strengths; more get a taller one


def plot_measurement(
    fit: Measurement, what: str | tuple[str, str], ax: Axes | None, caption: bool | str
) -> Axes:
    if not isinstance(what, str):
        return _plot_contours(fit, *what, axes_or_new(ax), caption_of(fit, caption))
    if what == "correlation" and what not in fit:
        return _plot_correlations(fit, axes_or_new(ax, (1.25, 1.25)))
    if what == "compatibility" and what not in fit and fit.strengths_compared:
        return _plot_compatibility(fit, ax, caption)
    if what not in fit:
        raise ValueError(
            f"{what!r} was not measured; plot takes one or a pair of {list(fit)}, or 'correlation'"
        )
    return _plot_profile(fit[what], what, axes_or_new(ax), caption_of(fit, caption))


def _title(name: str) -> str:
    return "Signal strength" if name == "strength" else name


def _with_errors(measured: Measured) -> str:
    def error(part: str) -> str:
        down, up = (measured.text(size).replace("inf", r"\infty") for size in measured.errors[part])
        return rf"\pm {up}" if up == down else rf"\,{{}}^{{+{up}}}_{{-{down}}}"

    value = measured.text(measured.value)
    return f"${value}{error('statistical')}$ (stat) ${{}}{error('systematic')}$ (syst)"


def _plot_profile(measured: Measured, name: str, ax: Axes, caption: str) -> Axes:
    values, rise, statistical = measured.curve
    total, statistical = (np.where(y.round(1) > _HIGHEST, np.nan, y) for y in (rise, statistical))
    ax.plot(values, total, color="black", linewidth=2, label="Total")
    ax.plot(values, statistical, color=_BLUE, linewidth=2, linestyle="--", label="Statistical only")
    for sigmas in (1, 2):
        ax.axhline(sigmas**2, color="grey", linewidth=0.8, linestyle=":")
    ends = [end for part in measured.intervals for end in part if np.isfinite(end)]
    ax.vlines(ends, 0, np.interp(ends, values, rise), color=_RED, linewidth=1)
    ax.set(xlim=(values[0], values[-1]), ylim=(0, _HIGHEST), ylabel=r"$-2\,\Delta\ln L$")
    label_axis(ax.xaxis, _title(name))
    finish(ax, caption, _HIGHEST)
    x, y = ax.transLimits.transform([measured.value, _TEXT_HEIGHT * _HIGHEST])
    style: dict[str, Any] = {"ha": "center", "fontsize": "small", "usetex": False}
    style["bbox"] = {"facecolor": "white", "linewidth": 0, "alpha": 0.8}
    ax.text(np.clip(x, *_TEXT_ACROSS), y, _with_errors(measured), transform=ax.transAxes, **style)
    return ax


def _plot_contours(fit: Measurement, first: str, second: str, ax: Axes, caption: str) -> Axes:
    for cl, shade, dashes in list(zip(CONTOUR_LEVELS, _SHADES, ("-", "--"), strict=True))[::-1]:
        for k, line in enumerate(fit.contours(first, second, cl)):
            style: dict[str, Any] = {"facecolor": shade, "edgecolor": "black", "linestyle": dashes}
            x, y = line[np.isfinite(line).all(axis=1)].T
            ax.fill(x, y, label=None if k else f"{cl:.0%} CL", **style)
    ax.plot(fit[first].value, fit[second].value, "*", color=_RED, markersize=12, label="Best fit")
    label_axis(ax.xaxis, _title(first))
    label_axis(ax.yaxis, _title(second))
    finish(ax, caption, float(ax.get_ylim()[1]))
    return ax


def _plot_correlations(fit: Measurement, ax: Axes) -> Axes:
    shown = fit.correlation.leading(len(fit), MOST_SHOWN)
    edges = np.arange(len(shown.names) + 1.0)
    mesh = ax.pcolormesh(edges, edges, shown.matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    colour_bar(ax, mesh, "Correlation")
    size = min(_POINTS_PER_INCH * ax.figure.figure.get_figwidth() / len(edges), _LARGEST_DIGITS)
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": size, **LITERAL}
    for (row, column), value in np.ndenumerate(shown.matrix):
        if round(value, 2):
            colour = "white" if abs(value) > _DARK else "black"
            ax.text(column + 0.5, row + 0.5, f"{value:.2f}", color=colour, **style)
    for axis in (ax.xaxis, ax.yaxis):
        name_ticks(axis, edges, shown.names, _NAME_OVER_DIGITS * size)
    ax.tick_params(which="both", length=0)
    ax.invert_yaxis()
    return ax


def _plot_compatibility(fit: Measurement, ax: Axes | None, caption: bool | str) -> Axes:
    names, (common, low, high) = list(fit.strengths_compared)[::-1], fit.common
    ax, rows = (
        axes_or_new(ax, (1.0, max(len(names) / _ROWS_IN_A_FIGURE, 1.0))),
        np.arange(len(names)),
    )
    ax.vlines(common, -0.5, len(names) - 0.5, color=_BLUE)
    ax.fill_betweenx([-0.5, len(names) - 0.5], low, high, color=_SHADES[1], label="Common strength")
    values = [fit[name].value for name in names]
    for part, colour, width in (("total", "black", 1.2), ("statistical", _RED, 3.0)):
        errors = np.transpose([fit[name].errors[part] for name in names])
        ax.errorbar(
            values,
            rows,
            xerr=errors,
            fmt="none",
            ecolor=colour,
            linewidth=width,
            label=f"{part.title()} error",
        )
    ax.plot(values, rows, "ko", markersize=5, zorder=3)
    name_ticks(ax.yaxis, np.arange(-0.5, len(names), dtype=np.float64), names)
    ax.set(xlabel="Signal strength", ylim=(-0.5, len(names)))
    finish(
        ax,
        caption_of(fit, caption, f"Compatibility: p = {fit.compatibility:.2g}"),
        len(names) - 0.5,
    )
    return ax
