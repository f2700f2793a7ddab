"""The events of a spectrum over its shapes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channels.spectrum import Spectrum
from ..formatting import printable
from ..results.combination import Combination
from ..statistics.likelihood.cells import fine_ranges
from .figures import LITERAL, axes_or_new, caption_of, finish, label_axis
from .styles import COLOURS, SIGNAL_COLOUR
from .yields import poisson_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW = 150  # events are drawn one by one up to so many, and else in bins
_STEPS = 400


def plot_spectrum(
    spectrum: Spectrum, result: Combination | None, ax: Axes | None, caption: bool | str
) -> Axes:
    if not isinstance(result, Combination | None):
        raise TypeError(f"result must be what combine returns, not {type(result).__name__}")
    ax, window = axes_or_new(ax, (1.2, 1.0)), spectrum.window
    values, strength, label = {}, 1.0, "Nominal signal"
    if result is not None:
        values = {name: fitted.value for name, fitted in result.parameters.items()}
        for field, words in (("expected", "expected limit"), ("upper", "limit")):
            if math.isfinite(limit := result.strengths[field].item()):
                strength, label = limit, f"Signal at its {words}"
    ranges = fine_ranges(window, [spectrum.model])
    x = np.unique(
        np.r_[ranges.lows[0], ranges.highs[0], np.linspace(window.min(), window.max(), _STEPS)]
    )
    backgrounds, signals = spectrum.densities(x, values, strength)
    is_inside = ((window[:, :1] <= x) & (x <= window[:, 1:])).any(axis=0)
    total = np.where(is_inside, 0.0, np.nan)
    for k, (name, density) in enumerate(backgrounds.items()):
        name = " " * name.startswith("_") + printable(name)
        ax.fill_between(
            x, total, total + density, color=COLOURS[k % len(COLOURS)], linewidth=0, label=name
        )
        total = total + density
    if signals:
        total = total + sum(signals.values())
        ax.plot(x, total, color=SIGNAL_COLOUR, linewidth=1.5, label=label)
    highest = max(np.nanmax(total), _draw_events(ax, spectrum))
    for k, (low, high) in enumerate(window.ravel()[1:-1].reshape(-1, 2)):
        if high > low:
            ax.axvspan(
                low, high, ymax=0.65, color="#dddddd", linewidth=0, label=None if k else "Not used"
            )
    lowest = np.nanmin(np.where(total > 0, total, np.inf))
    if highest > 100 * lowest and backgrounds:
        ax.set(yscale="log", ylim=(max(0.3 * lowest, 1e-6 * highest), highest))
    else:
        ax.set_ylim(0, highest)
    title = spectrum.axes[0].title
    unit = title[title.rfind("[") + 1 : -1] if title.endswith("]") else "unit"
    ax.set_xlim(window.min(), window.max())
    label_axis(ax.xaxis, title)
    label_axis(ax.yaxis, f"Events / {unit}")
    text = (
        caption_of(result, caption, spectrum.name, result.options.caption)
        if result
        else spectrum.name * (caption is True) or caption or ""
    )
    finish(ax, str(text), highest)
    for entry in ax.get_legend().get_texts() if ax.get_legend() else ():  # type: ignore[union-attr]
        entry.set(**LITERAL)
    return ax


def _draw_events(ax: Axes, spectrum: Spectrum) -> float:
    """Return the highest value that is drawn."""
    if spectrum.observed is None:
        return 0.0
    if spectrum.events is not None and len(spectrum.events) <= _FEW:
        style: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "markersize": 22}
        ax.plot(spectrum.events, 0.0 * spectrum.events + 0.03, "k|", label="Events", **style)
        return 0.0
    edges, window = np.array(spectrum.axes[0].edges), spectrum.window
    widths = np.diff(edges.clip(window[:, :1], window[:, 1:])).sum(axis=0)
    is_used = widths > 0.2 * np.diff(edges)
    counts, widths = spectrum.observed[is_used], widths[is_used]
    errors, centres = poisson_errors(counts) / widths, 0.5 * (edges[1:] + edges[:-1])[is_used]
    ax.errorbar(centres, counts / widths, errors, fmt="ko", markersize=3, label="Data")
    return float((counts / widths + errors[1]).max())
