"""The events of a spectrum over its shapes."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channels.spectra.spectrum import Spectrum
from ..results.combination import Combination
from ..results.parameter import ParameterInterval
from ..statistics.cells.resolution import fine_edges, nominal_values
from ..statistics.inputs import Floats
from ..statistics.models.model import STRENGTH
from .figures import axes_or_new, caption_of, finish, label_axis, text_in_legend
from .styles import COLOURS, SIGNAL_COLOUR
from .yields import events_per_unit, poisson_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW = 150  # events are drawn one by one up to so many, and else in bins
_STEPS = 400  # along a curve, beside those that resolve its peaks
_WIDE_RANGE = 100.0  # Densities that differ by this factor get a logarithmic axis.
_WIDEST_RANGE = 1e6  # the greatest factor that such an axis spans
_ROOM_BELOW = 0.3  # It begins at this part of the least density.
_UNEVEN = 10.0  # if the last bin is so many times as wide as the first, the axis is logarithmic
_GAP_HEIGHT = 0.65  # of the frame, which leaves the legend clear
_LEAST_PART = 0.2  # of a bin must lie in the window for its count to be drawn


def plot_spectrum(
    spectrum: Spectrum, result: Combination | None, ax: Axes | None, caption: bool | str
) -> Axes:
    if not isinstance(result, Combination | None):
        raise TypeError(f"result must be what combine returns, not {type(result).__name__}")
    ax, window = axes_or_new(ax, (1.2, 1.0)), spectrum.window
    total = _draw_shapes(ax, spectrum, result)
    highest = max(np.nanmax(total), _draw_events(ax, spectrum))
    gaps = [(low, high) for low, high in window.ravel()[1:-1].reshape(-1, 2) if high > low]
    for k, gap in enumerate(gaps):
        label = None if k else "Not used"
        ax.axvspan(*gap, ymax=_GAP_HEIGHT, color="#dddddd", linewidth=0, label=label)
    if result is not None and not math.isnan(result.interval_low):
        interval = result.interval_low, result.interval_high
        ax.axvspan(*interval, ymax=_GAP_HEIGHT, color="#ffe9a8", zorder=0, label="Sets the limit")
    lowest = np.nanmin(np.where(total > 0, total, np.inf))
    widths = np.diff(spectrum.axes[0].edges)
    is_steep = widths[-1] > _UNEVEN * widths[0]
    if is_steep and window.min() > 0.0:
        ax.set_xscale("log")
    if highest > _WIDE_RANGE * lowest and (spectrum.background.any() or is_steep):
        ax.set(yscale="log", ylim=(max(_ROOM_BELOW * lowest, highest / _WIDEST_RANGE), highest))
    else:
        ax.set_ylim(0, highest)
    ax.set_xlim(window.min(), window.max())
    label_axis(ax.xaxis, title := spectrum.axes[0].title)
    label_axis(ax.yaxis, events_per_unit(title))
    if result is not None:
        text = caption_of(result, caption, spectrum.name, result.options.caption)
    else:
        text = spectrum.name if caption is True else caption or ""
    finish(ax, text, highest)
    return ax


def _draw_shapes(ax: Axes, spectrum: Spectrum, result: Combination | None) -> Floats:
    """Stack them, and return their sum, which is NaN in the gaps of the window."""
    values, strength, label, window = {}, 1.0, "Nominal signal", spectrum.window
    if result is not None:
        values = {name: fitted.value for name, fitted in result.parameters.items()}
        values |= {name: value for name, value in result.settings.fix if value is not None}
    if isinstance(result, ParameterInterval):
        values[result.parameter] = result.null if math.isnan(result.best) else result.best
        strength, label = values.get(STRENGTH, 1.0), "Signal at the best fit"
    elif result is not None:
        for field, words in (("expected", "expected limit"), ("upper", "limit")):
            if math.isfinite(limit := result.strengths[field].item()):
                strength, label = limit, f"Signal at its {words}"
    edges = fine_edges(spectrum.model, window, nominal_values(spectrum.model) | values)
    even = np.linspace(window.min(), window.max(), _STEPS)
    x = np.unique(np.r_[edges, even, spectrum.axes[0].edges])
    backgrounds, signals = spectrum.densities(x, values, strength)
    is_inside = ((window[:, :1] <= x) & (x <= window[:, 1:])).any(axis=0)
    total = np.where(is_inside, 0.0, np.nan)
    for colour, (name, density) in zip(itertools.cycle(COLOURS), backgrounds.items()):
        ax.fill_between(
            x, total, total + density, color=colour, linewidth=0, label=text_in_legend(name)
        )
        total = total + density
    if signals:
        total = total + sum(signals.values())
        ax.plot(x, total, color=SIGNAL_COLOUR, linewidth=1.5, label=label)
    return total


def _draw_events(ax: Axes, spectrum: Spectrum) -> float:
    """Return the highest value that is drawn."""
    if spectrum.observed is None:
        return 0.0
    if spectrum.events is not None and len(spectrum.events) <= _FEW and not spectrum.has_given_bins:
        style: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "markersize": 22}
        ax.plot(spectrum.events, 0.0 * spectrum.events + 0.03, "k|", label="Events", **style)
        return 0.0
    edges, window = np.array(spectrum.axes[0].edges), spectrum.window
    widths = np.diff(edges.clip(window[:, :1], window[:, 1:])).sum(axis=0)
    is_used = widths > _LEAST_PART * np.diff(edges)
    counts, widths = spectrum.observed[is_used], widths[is_used]
    errors, centres = poisson_errors(counts) / widths, 0.5 * (edges[1:] + edges[:-1])[is_used]
    halves = (
        None if np.allclose(np.diff(edges), edges[1] - edges[0]) else 0.5 * np.diff(edges)[is_used]
    )
    ax.errorbar(centres, counts / widths, errors, halves, fmt="ko", markersize=3, label="Data")
    return float((counts / widths + errors[1]).max())
