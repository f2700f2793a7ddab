"""The data over the stacked processes after a fit, with a panel of ratios."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..histograms.axes import Axis
from ..results.diagnosis import Diagnosis, Yields
from ..statistics.inputs import Floats
from .figures import (
    axes_or_new,
    finish,
    in_a_row,
    label_axis,
    name_ticks,
    scale_bins,
    text_in_legend,
)
from .styles import SIGNAL_COLOUR, Layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATIO_PANEL = (0.0, -0.34, 1.0, 0.3)  # in parts of the main frame
_WIDE_RANGE = 30.0  # yields that differ by this factor get a logarithmic axis
_CROWDED = 80  # bins; with more, the points get smaller and the figure wider,
_WIDEST = 2.5  # up to so many times
_ONE_SIGMA_TAIL = 0.1587
_EVEN = 1e-3  # bins whose widths differ by less than this part show plain events
_ROOM_BELOW = 0.1  # A logarithmic axis starts at this part of the least yield.
# It need not start below so many events, which also give an empty plot its height,
_FEW_EVENTS = 0.01
_TRACE = 1e-3  # unless this part of the highest yield is lower.
_RATIO_ROOM = 1.3  # the factor that leaves room around the ratios
_RATIO_REACH = (0.25, 2.0)  # the least and the most that the panel reaches from 1


def single_bin_channels(check: Diagnosis) -> list[str]:
    return [name for name, yields in check.yields.items() if yields.data.size == 1]


def summed(check: Diagnosis, names: Sequence[str]) -> tuple[Yields, bool]:
    """Return the sum of some channels, and whether its error is exact, or only a bound."""
    first, *_ = parts = [check.yields[name] for name in names]
    for name, part in zip(names, parts, strict=True):
        if [axis.edges for axis in part.axes] != [axis.edges for axis in first.axes]:
            raise ValueError(
                f"the channels {names[0]!r} and {name!r} have different bins, and cannot be "
                "summed; give them the same edges with rebin"
            )
    pairs = list(itertools.combinations(names, 2))
    is_exact = all(("after", *pair) in check.covariances for pair in pairs)

    def error(fit: str) -> Floats:
        errors = np.array([part.error_of("", fit) for part in parts])
        if not is_exact:
            return np.asarray(errors.sum(axis=0))
        shared = sum((check.covariances[fit, a, b] for a, b in pairs), np.zeros(first.data.size))
        return np.asarray(
            np.sqrt(
                (np.square(errors).sum(axis=0) + 2.0 * shared.reshape(first.data.shape)).clip(0.0)
            )
        )

    def by_process(stage: str) -> dict[str, Any]:
        stages = [getattr(part, stage) for part in parts]
        return {p: sum(s.get(p, 0.0) for s in stages) for processes in stages for p in processes}

    totals = [sum(arrays) for arrays in zip(*(part[:4] for part in parts), strict=True)]
    signals = [name for part in parts for name in part.signals]
    rest: tuple[Any, ...] = (
        by_process("before"),
        by_process("after"),
        signals,
        first.axes,
        {"before": {"": error("before")}},
        {},
    )
    return Yields._make([*totals, error("after"), *rest]), is_exact


def side_by_side(check: Diagnosis, names: Sequence[str]) -> Yields:
    """Return single-bin channels as the bins of one."""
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
    before = {"": np.concatenate([part.error_of("", "before") for part in parts], axis=None)}
    stages = by_process("before"), by_process("after")
    return Yields._make([*totals, *stages, signals, (axis,), {"before": before}, {}])


def poisson_errors(counts: Floats) -> Floats:
    """Return the distances to the ends of Garwood's central 68 % interval."""
    from scipy.special import gammaincinv

    low = np.where(counts > 0, gammaincinv(counts, _ONE_SIGMA_TAIL), 0.0)
    return np.array([counts - low, gammaincinv(counts + 1.0, 1.0 - _ONE_SIGMA_TAIL) - counts])


class Look(NamedTuple):
    """`fit` is "before" or "after". `log` is None where the yields are to decide."""

    layers: Sequence[Layer]
    labels: Mapping[str, str]
    signal_colour: str = SIGNAL_COLOUR
    fit: str = "after"
    log: bool | None = None


def _draw_stack(ax: Axes, edges: Floats, yields: Yields, look: Look, unit: Floats) -> None:
    """The process that is smallest in the whole model is at the bottom."""
    stage, bottom = getattr(yields, look.fit), np.zeros(len(edges) - 1)
    fitted = Layer(yields.signals, "Fitted signal", look.signal_colour)
    for layer in [*look.layers[::-1], *[fitted] * (look.fit == "after")]:
        names = [name for name in dict.fromkeys(layer.processes) if name in stage]
        values = sum(stage[name].ravel() for name in names) / unit
        if np.any(values):
            label = text_in_legend(layer.label, layer.label in look.labels.values())
            ax.stairs(
                bottom + values, edges, baseline=bottom, fill=True, color=layer.colour, label=label
            )
            bottom = bottom + values


def _prediction(yields: Yields, fit: str) -> tuple[Any, Any]:
    """Return the total with its error. Before the fit it has no signal."""
    total = getattr(yields, f"total_{fit}").ravel()
    if fit == "before":
        total = total - sum(yields.before[name].ravel() for name in dict.fromkeys(yields.signals))
    return total, np.nan_to_num(yields.error_of("", fit).ravel())


def _draw_comparison(ax: Axes, edges: Floats, yields: Yields, fit: str, unit: Floats) -> None:
    """The error band, any total before the fit, and the data, all divided by `unit`."""
    (total, error), data = _prediction(yields, fit), yields.data.ravel()
    hatched: dict[str, Any] = {"fill": False, "hatch": "////", "linewidth": 0, "color": "#444444"}
    band = np.nan_to_num([(total - error) / unit, (total + error) / unit])
    label = "Error of the fit" if fit == "after" else "Error"
    ax.stairs(band[1], edges, baseline=band[0], label=label, **hatched)
    if fit == "after":
        dashed: dict[str, Any] = {"baseline": None, "color": "black", "linestyle": ":"}
        ax.stairs(yields.total_before.ravel() / unit, edges, label="Before the fit", **dashed)
    if not np.isnan(data).all():
        centres, errors = 0.5 * (edges[1:] + edges[:-1]), poisson_errors(data) / unit
        sizes: dict[str, Any] = (
            {"markersize": 4} if len(data) <= _CROWDED else {"markersize": 1.5, "linewidth": 0.5}
        )
        ax.errorbar(centres, data / unit, errors, fmt="ko", label="Data", **sizes)


def _draw_ratios(ax: Axes, edges: Floats, yields: Yields, fit: str) -> Axes:
    ratio, (total, error) = ax.inset_axes(_RATIO_PANEL, sharex=ax), _prediction(yields, fit)
    unit = np.where(total > 0, total, np.nan)
    _draw_comparison(ratio, edges, yields, fit, unit)
    ratio.axhline(1, color="black", linewidth=0.6)
    spreads = np.abs([yields.data.ravel() / unit - 1, error / unit])
    reach = float(np.clip(_RATIO_ROOM * np.nanmax([0.0, *spreads.ravel()]), *_RATIO_REACH))
    ratio.set(ylim=(max(1 - reach, 0), 1 + reach))
    ratio.set_ylabel("Data / fit" if fit == "after" else "Data / pred.", loc="center")
    return ratio


def events_per_unit(title: str) -> str:
    """Return the label of a density, for an observable such as "Mass [GeV]"."""
    return f"Events / {title[title.rfind('[') + 1 : -1] if title.endswith(']') else 'unit'}"


def _set_range(ax: Axes, yields: Yields, look: Look, unit: Floats) -> float:
    """Choose the vertical axis, and return the highest value that is drawn."""
    (total, error), data = _prediction(yields, look.fit), yields.data.ravel()
    tops = [total + error, yields.total_before.ravel(), yields.signal.ravel()]
    tops.append(data + poisson_errors(data)[1])
    highest = float(np.nanmax([*np.ravel(tops / unit), _TRACE / unit.max()]))
    least = (total / unit)[total > 0].min(initial=highest)
    if highest > _WIDE_RANGE * least if look.log is None else look.log:
        floor = min(_FEW_EVENTS / unit.max(), _TRACE * highest)
        ax.set(yscale="log", ylim=(max(_ROOM_BELOW * least, floor), highest))
    else:
        ax.set_ylim(0, highest)
    return highest


def plot_yields(yields: Yields, ax: Axes | None, caption: str, look: Look) -> Axes:
    """Bins of different widths show events per unit."""
    axis = in_a_row(yields.axes)
    ax = axes_or_new(ax, (1.25 * float(np.clip(len(axis) / _CROWDED, 1.0, _WIDEST)), 1.25))
    edges, title = np.array(axis.edges), axis.title or axis.name
    is_even = np.ptp(np.diff(edges)) < _EVEN * np.diff(edges).min()
    unit = np.ones(len(axis)) if is_even else np.diff(edges)
    _draw_stack(ax, edges, yields, look, unit)
    _draw_comparison(ax, edges, yields, look.fit, unit)
    if yields.signal.any():
        line: dict[str, Any] = {"baseline": None, "color": look.signal_colour, "linewidth": 2}
        given = [look.labels[name] for name in ("signal", *yields.signals) if name in look.labels]
        label = text_in_legend(given[0] if given else "Nominal signal", True)
        ax.stairs(yields.signal.ravel() / unit, edges, label=label, **line)
    highest = _set_range(ax, yields, look, unit)
    label_axis(ax.yaxis, "Events" if is_even else events_per_unit(title))

    ratio = _draw_ratios(ax, edges, yields, look.fit)
    scale_bins(ax, edges)
    if axis.labels:
        name_ticks(ratio.xaxis, edges, axis.bin_names())
    label_axis(ratio.xaxis, title)
    ax.tick_params(labelbottom=False)
    handles, labels = ax.get_legend_handles_labels()
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    for text in ax.legend(handles[::-1], labels[::-1], fontsize="small", **place).get_texts():
        text.set(usetex=False)
    finish(ax, caption, highest, legend=False)
    return ax
