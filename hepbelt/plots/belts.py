"""A belt as a staircase, and its coverage."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..statistics.inputs import LARGEST, Floats
from ..statistics.one_bin.belt import Belt
from ..statistics.one_bin.coverage import coverage
from .figures import LITERAL, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BENEATH_THE_LABEL = 0.84  # of the frame
_MOST_STEPS = 400
_SMOOTH = 201  # means at which the coverage is drawn between its jumps
_BESIDE = 1e-6  # the accuracy of a limit, and so the least distance to either side of a jump


def _mu_max(belt: Belt, mu_max: float | None) -> float:
    if mu_max is None:
        return float(
            max(15, math.ceil(5 * math.hypot(belt.background**0.5, belt.background_error)))
        )
    if not 0 < mu_max <= LARGEST:
        raise ValueError(f"mu_max must be above 0 and at most {LARGEST:g}, not {mu_max}")
    return mu_max


def _steps(belt: Belt, mu_max: float) -> tuple[Floats, Floats, Floats]:
    """The counts that matter up to `mu_max`, or an even sample of them, and their intervals."""
    width = math.hypot(math.sqrt(belt.background + mu_max), belt.background_error)
    first = max(belt.background - 4 * width, 0)
    last = belt.acceptance(mu_max)[1]
    last = min(last + 1 if math.isfinite(last) else belt.background + mu_max + 2 * width, LARGEST)
    counts = np.unique(np.linspace(first, last, _MOST_STEPS).round())
    return (counts, *belt.interval(counts))


def _label(belt: Belt) -> str:
    error = f" \N{PLUS-MINUS SIGN} {belt.background_error:g}" if belt.background_error else ""
    efficiency = f", efficiency error {belt.efficiency_error:g}" if belt.efficiency_error else ""
    return f"b = {belt.background:g}{error}{efficiency} ({belt.options.describe()})"


def _legend(ax: Axes, *, in_a_corner: bool) -> None:
    """In the top left corner, it stands beneath the room for ATLAS's label."""
    if not ax.get_legend_handles_labels()[0]:
        return
    corner: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0.0, _BENEATH_THE_LABEL)}
    for text in ax.legend(fontsize="small", **(corner if in_a_corner else {})).get_texts():
        text.set(**LITERAL)


def plot_belt(belt: Belt, ax: Axes | None, mu_max: float | None, style: dict[str, Any]) -> Axes:
    """Each count is a step one unit wide, from the lower to the upper limit of its interval."""
    top = _mu_max(belt, mu_max)
    counts, lower, upper = _steps(belt, top)
    ax = axes_or_new(ax)
    overlay = bool(ax.lines)
    edges = np.r_[counts[0] - 0.5, 0.5 * (counts[1:] + counts[:-1]), counts[-1] + 0.5]
    x = np.repeat(edges, 2)[1:-1]
    dashes = ("-", "--", ":", "-.")[len(ax.lines) % 4]
    if "ls" not in style:
        style = {"linestyle": dashes, **style}
    (line,) = ax.plot(
        np.r_[x, np.nan, x],
        np.r_[np.repeat(upper, 2), np.nan, np.repeat(lower, 2)],
        **{"label": _label(belt), **style},
    )
    ax.fill_between(
        x, np.repeat(lower, 2), np.repeat(upper, 2), color=line.get_color(), alpha=0.07, linewidth=0
    )
    if not overlay:
        ax.set(xlim=(edges[0], edges[-1]), ylim=(0, top))
        ax.set(xlabel="Observed events", ylabel="Mean signal")
        ax.locator_params(axis="x", integer=True)
    _legend(ax, in_a_corner=True)
    return ax


def plot_coverage(
    belt: Belt,
    ax: Axes | None,
    mu_max: float | None,
    true_background: float | None,
    style: dict[str, Any],
) -> Axes:
    """Coverage jumps at the limits of intervals, so it is also drawn to either side of them."""
    top = _mu_max(belt, mu_max)
    counts, lower, upper = _steps(belt, top)
    means = np.linspace(0, top, _SMOOTH)
    if len(counts) < _MOST_STEPS:
        limits = np.r_[lower, upper]
        limits = limits[(limits > _BESIDE) & (limits < top)]
        means = np.unique(np.r_[means, limits - _BESIDE, limits + _BESIDE])
    fixed = "" if true_background is None else f", true b = {true_background:g}"
    style = {"label": _label(belt) + fixed, **style}
    return _draw_coverage(
        axes_or_new(ax), means, belt.coverage(means, true_background), belt, style
    )


def plot_repeats(
    ax: Axes, belt: Belt, mu_max: float | None, truth: float, transfer_factor: float | None
) -> Axes:
    """`hepbelt.coverage`, for the options of `belt` and its error or the transfer factor."""
    means = np.linspace(0, _mu_max(belt, mu_max), 301)
    error = belt.background_error if transfer_factor is None else 0.0
    options: dict[str, Any] = dataclasses.asdict(belt.options) | {
        "efficiency_error": belt.efficiency_error
    }
    values = coverage(means, truth, error, transfer_factor=transfer_factor, **options)
    how = f"to \N{PLUS-MINUS SIGN}{error:g}"
    how = how if transfer_factor is None else f"in a sideband with a factor of {transfer_factor:g}"
    label = f"true b = {truth:g}, measured {how} ({belt.options.describe()})"
    return _draw_coverage(ax, means, values, belt, {"label": label})


def _draw_coverage(
    ax: Axes, means: Floats, values: Floats, belt: Belt, style: dict[str, Any]
) -> Axes:
    ax.plot(means, values, **style)
    ax.axhline(belt.cl, color="gray", linestyle="--", linewidth=1)
    ax.set(xlim=(0, means[-1]), xlabel="Mean signal", ylabel="Coverage")
    _legend(ax, in_a_corner=False)
    return ax
