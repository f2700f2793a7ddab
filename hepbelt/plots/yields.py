"""The data over the stacked processes after a fit, with a panel of ratios."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..formatting import printable
from ..histograms.axes import Axis
from ..results.diagnosis import Diagnosis, Yields
from .figures import LITERAL, axes_or_new, finish, in_a_row, label_axis, name_ticks, scale_bins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Petroff's colours (arXiv:2107.02270), which stay apart for colour-blind readers, without his red.
_COLOURS = "#3f90da #ffa90e #94a4a2 #832db6 #a96b59 #e76300 #b9ac70 #717581 #92dadd".split()
_RED = "#bd1f01"
_RATIO_PANEL = (0.0, -0.34, 1.0, 0.3)  # in parts of the main frame
_WIDE_RANGE = 30.0  # yields that differ by this factor get a logarithmic axis
_ONE_SIGMA_TAIL = 0.1587


def single_bin_channels(check: Diagnosis) -> list[str]:
    return [name for name, yields in check.yields.items() if yields.data.size == 1]


def side_by_side(check: Diagnosis) -> Yields:
    """Return the single-bin channels as the bins of one."""
    names = single_bin_channels(check)
    parts = [check.yields[name] for name in names]

    def by_process(stage: str) -> dict[str, Any]:
        stages = [getattr(part, stage) for part in parts]
        processes = dict.fromkeys(name for processes in stages for name in processes)
        return {p: np.array([np.sum(s.get(p, 0.0)) for s in stages]) for p in processes}

    totals = [
        np.concatenate(arrays, axis=None) for arrays in zip(*(p[:5] for p in parts), strict=True)
    ]
    signals = [name for part in parts for name in part.signals]
    axis = Axis(Axis.numbered(len(names)).edges, tuple(names))
    return Yields._make([*totals, by_process("before"), by_process("after"), signals, (axis,)])


def _poisson_errors(counts: Any) -> Any:
    """Return the distances to the ends of Garwood's central 68 % interval."""
    from scipy.special import gammaincinv

    low = np.where(counts > 0, gammaincinv(counts, _ONE_SIGMA_TAIL), 0.0)
    return np.array([counts - low, gammaincinv(counts + 1.0, 1.0 - _ONE_SIGMA_TAIL) - counts])


def _draw_stack(ax: Axes, edges: Any, yields: Yields) -> None:
    """The smallest process is at the bottom. Those for which there is no colour are summed."""
    processes: list[tuple[str, Any]] = [(n, y.ravel()) for n, y in yields.after.items() if y.any()]
    signals = [y for name, y in processes if name in yields.signals]
    layers = sorted((p for p in processes if p[0] not in yields.signals), key=lambda p: -p[1].sum())
    if len(layers) > len(_COLOURS):
        layers[len(_COLOURS) - 1 :] = [("Others", sum(y for _, y in layers[len(_COLOURS) - 1 :]))]
    stack = [(*layer, colour) for layer, colour in zip(layers, _COLOURS, strict=False)][::-1]
    stack += [("Fitted signal", sum(signals), _RED)] if signals else []
    bottom = np.zeros(len(edges) - 1)
    for name, values, colour in stack:
        # A space keeps matplotlib from leaving out a name that starts with an underscore.
        label = " " * name.startswith("_") + printable(name)
        ax.stairs(bottom + values, edges, baseline=bottom, fill=True, color=colour, label=label)
        bottom = bottom + values


def _draw_comparison(ax: Axes, edges: Any, yields: Yields, unit: Any) -> None:
    """The error band, the total before the fit, and the data, all divided by `unit`."""
    total, error, data = (a.ravel() for a in (yields.total_after, yields.total_error, yields.data))
    hatched: dict[str, Any] = {"fill": False, "hatch": "////", "linewidth": 0, "color": "#444444"}
    band = np.nan_to_num([(total - error) / unit, (total + error) / unit])
    ax.stairs(band[1], edges, baseline=band[0], label="Error of the fit", **hatched)
    dashed: dict[str, Any] = {"baseline": None, "color": "black", "linestyle": ":"}
    ax.stairs(yields.total_before.ravel() / unit, edges, label="Before the fit", **dashed)
    if not np.isnan(data).all():
        centres, errors = 0.5 * (edges[1:] + edges[:-1]), _poisson_errors(data) / unit
        ax.errorbar(centres, data / unit, errors, fmt="ko", markersize=4, label="Data")


def plot_yields(yields: Yields, ax: Axes | None, caption: str) -> Axes:
    ax, axis = axes_or_new(ax, (1.25, 1.25)), in_a_row(yields.axes)
    edges, total = np.array(axis.edges), yields.total_after.ravel()
    _draw_stack(ax, edges, yields)
    _draw_comparison(ax, edges, yields, 1.0)
    if yields.signal.any():
        line: dict[str, Any] = {"baseline": None, "color": _RED, "linewidth": 2}
        ax.stairs(yields.signal.ravel(), edges, label="Nominal signal", **line)
    tops = [total + yields.total_error.ravel(), yields.total_before, yields.signal]
    tops.append(yields.data.ravel() + _poisson_errors(yields.data.ravel())[1])
    highest = float(np.nanmax(np.concatenate([*tops, [1e-3]], axis=None)))
    least = total[total > 0].min(initial=highest)
    if highest > _WIDE_RANGE * least:
        ax.set_yscale("log")
        ax.set_ylim(max(0.1 * least, min(0.01, 1e-3 * highest)), highest)
    else:
        ax.set_ylim(0, highest)
    ax.set_ylabel("Events")

    ratio = ax.inset_axes(_RATIO_PANEL, sharex=ax)
    unit = np.where(total > 0, total, np.nan)
    _draw_comparison(ratio, edges, yields, unit)
    ratio.axhline(1, color="black", linewidth=0.6)
    spreads = np.abs([yields.data.ravel() / unit - 1, yields.total_error.ravel() / unit])
    reach = float(np.clip(1.3 * np.nanmax([0.0, *spreads.ravel()]), 0.25, 2.0))
    ratio.set(ylim=(max(1 - reach, 0), 1 + reach))
    ratio.set_ylabel("Data / fit", loc="center")
    scale_bins(ax, edges)
    if axis.labels:
        name_ticks(ratio.xaxis, edges, axis.bin_names())
    label_axis(ratio.xaxis, axis.title or axis.name)
    ax.tick_params(labelbottom=False)

    handles, labels = ax.get_legend_handles_labels()
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    for text in ax.legend(handles[::-1], labels[::-1], fontsize="small", **place).get_texts():
        text.set(**LITERAL)
    finish(ax, caption, highest, legend=False)
    return ax
