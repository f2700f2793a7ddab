"""Making and saving figures."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..formatting import printable
from ..histograms.axes import Axis, bin_names
from ..mathematics import as_tex
from ..messages import missing_extra
from ..statistics.inputs import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..results.result import Result

# Keeps matplotlib from reading a user's text as mathematics or as TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_TICKS = 100
_MOST_NUMBERS = 12
_ROUND_DIGITS = (1, 2, 5)
_FILL = 0.95  # the part of its room that a name's height may be
_LINE_SHARE = 0.7  # the part of the frame that lines of text may fill
_LETTER_WIDTH = 0.65  # as a part of its height
_POINTS_PER_INCH = 72
_SLANTED = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
_NARROW_BIN = 0.015  # of the frame
_DECADES = 10.0  # values that differ by this factor may get a logarithmic axis
_OURS = "hepbelt"  # marks a figure that has not been drawn on yet
_CAPTION_WIDTH = 42  # characters
# ATLAS puts its label inside the frame, at the top left. So many lines of text stay free for it.
_LABEL_LINES = 3.6
_MARGIN = 0.03  # of the frame, below the texts
_LEAST_ROOM = 0.35  # of the frame, that is left for the curves


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("matplotlib", "plot", "Plotting") from None


def axes_or_new(ax: Axes | None, stretch: tuple[float, float] = (1.0, 1.0)) -> Axes:
    """A figure of our own making is so many times as wide and as high as the style has it."""
    ax = _new_axes() if ax is None else ax
    figure: Any = ax.figure
    if figure.get_gid() == _OURS:
        figure.set_size_inches(*(figure.get_size_inches() * stretch))
        figure.set_gid(None)
    return ax


def _new_axes() -> Axes:
    require_matplotlib()
    import matplotlib.pyplot as plt

    new: Axes = plt.subplots(layout="constrained")[1]
    new.figure.set_gid(_OURS)
    return new


def offscreen_axes() -> Axes:
    """Axes that open no window and that pyplot does not keep alive."""
    require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    figure.set_gid(_OURS)
    return figure.add_subplot()


def rendered(title: str) -> tuple[str, dict[str, Any]]:
    """A title with its mathematics, or as plain text if that does not parse, and how to set it."""
    from matplotlib.mathtext import MathTextParser

    text = as_tex(printable(title))
    try:
        MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        text = printable(title).replace("$", r"\$")
    return text, {"usetex": False}


def text_in_legend(text: str, is_users: bool = False) -> str:
    """A name stays text, and a label may hold mathematics. A space keeps a leading underscore."""
    text = rendered(text)[0] if is_users else printable(text).replace("$", r"\$")
    return " " * text.startswith("_") + text


def label_axis(axis: Any, title: str) -> None:
    text, style = rendered(title)
    axis.set_label_text(text, **style)


def colour_bar(ax: Axes, colours: Any, title: str) -> None:
    label_axis(ax.figure.colorbar(colours, ax=ax).ax.yaxis, title)


def name_ticks(axis: Any, edges: Floats, names: Sequence[str], largest: float = math.inf) -> None:
    """Every name, up to `_MOST_TICKS` of them, in a size at which they do not touch.

    Of names that only count the bins, the round ones are enough.
    """
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    every, is_across = math.ceil(len(names) / _MOST_TICKS), axis.axis_name == "x"
    if all(name == str(number) for number, name in enumerate(names)):
        steps = (digit * 10**power for power in itertools.count() for digit in _ROUND_DIGITS)
        every = next(step for step in steps if len(names) <= _MOST_NUMBERS * step)
    texts = [printable(name) for name in names[::every]]
    inches = axis.figure.figure.get_size_inches() * axis.axes.get_position().size
    room = _POINTS_PER_INCH * (inches[0] if is_across else _LINE_SHARE * inches[1]) / len(texts)
    font = FontProperties(size=rcParams["xtick.labelsize" if is_across else "ytick.labelsize"])
    usual = min(font.get_size_in_points(), largest)
    style: dict[str, Any] = {"fontsize": min(usual, _FILL * room)}
    if is_across and _LETTER_WIDTH * usual * max(map(len, texts)) > room:
        style |= _SLANTED if room > 2 * usual else {"rotation": 90}
    axis.set_ticks(0.5 * (edges[1:] + edges[:-1])[::every], texts, **LITERAL, **style)
    axis.set_ticks([], minor=True)


def caption_of(result: Result, chosen: bool | str, *lines: str, width: int = _CAPTION_WIDTH) -> str:
    """Return the user's own caption, none, or these lines with the result's conditions."""
    if not isinstance(chosen, bool | str):
        raise TypeError(f"caption must be True, False or a text, not {chosen!r}")
    if chosen is not True:
        return "\n".join(map(printable, (chosen or "").split("\n")))
    conditions = [
        textwrap.shorten(c, 2 * _CAPTION_WIDTH, placeholder=" ...") for c in result.conditions
    ]
    lines = (*filter(None, lines), *conditions)
    return "\n".join(textwrap.fill(printable(line), width) for line in lines)


def finish(ax: Axes, caption: str, highest: float, *, legend: bool = True) -> None:
    """Put the caption and the legend inside the frame, in room that is made above `highest`.

    The strip above the frame stays free for CMS's label, and the top left corner for ATLAS's.
    """
    from matplotlib import rcParams

    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    offset = rcParams["font.size"], -_LABEL_LINES * 1.2 * rcParams["font.size"]
    text = ax.annotate(
        caption or " ", (0, 1), offset, va="top", fontsize="small", **place, **LITERAL
    )
    drawn: list[Any] = [text]
    handles, labels = ax.get_legend_handles_labels()
    if handles and legend:
        order = sorted(range(len(labels)), key=lambda i: (labels[i] != "Observed", labels[i]))
        style: dict[str, Any] = {"fontsize": "small", "frameon": False, "loc": "upper right"}
        drawn.append(ax.legend([handles[i] for i in order], [labels[i] for i in order], **style))
    ax.figure.figure.draw_without_rendering()
    boxes = [artist.get_window_extent().transformed(ax.transAxes.inverted()) for artist in drawn]
    if len(boxes) == 2 and boxes[0].overlaps(boxes[1]):  # a long caption goes beneath the legend
        text.xy, text.xyann = (0, boxes[1].y0), (offset[0], 0)
        boxes[0] = boxes[0].translated(0, boxes[1].y0 - boxes[0].y1)
    free = max(min(box.y0 for box in boxes) - _MARGIN, _LEAST_ROOM)
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform([ax.get_ylim()[0], highest])
    ax.set_ylim(top=scale.inverted().transform([bottom + (top - bottom) / free]).item())
    if not caption:
        text.remove()


def scale_for(values: Floats) -> str:
    """Return "log" for values that span decades, unless they are evenly spaced over a few."""
    values = np.unique(values)
    if len(values) < 3 or values[0] <= 0 or values[-1] < _DECADES * values[0]:
        return "linear"
    is_even = np.ptp(np.diff(values)) < 0.5 * np.diff(values).mean()
    return "linear" if is_even and values[-1] < 5 * _DECADES * values[0] else "log"


def scale_bins(ax: Axes, edges: Floats) -> None:
    """Make the x axis logarithmic if that rescues bins that are too narrow to see."""

    def narrowest(positions: Floats) -> float:
        return float(np.diff(positions).min() / np.ptp(positions))

    if edges[0] >= 0 and narrowest(edges) < _NARROW_BIN:
        positive = edges[edges > 0]
        if len(positive) > 2 and narrowest(np.log(positive)) > 2 * narrowest(edges):
            if edges[0] > 0:
                ax.set_xscale("log")
            else:
                ax.set_xscale("symlog", linthresh=positive[0], linscale=0.3, subs=range(2, 10))
    ax.set_xlim(edges[0], edges[-1])


def in_a_row(axes: Sequence[Axis]) -> Axis:
    """Return one axis for all bins. Numbered bins and those of several axes get labels."""
    if len(axes) == 1 and not axes[0].is_numbered:
        return axes[0]
    names = bin_names(tuple(axes))
    title = " x ".join(filter(None, (a.title or a.name for a in axes)))
    return Axis(Axis.numbered(len(names)).edges, tuple(names), title=title)


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg"):
        raise ValueError(f"cannot tell the format of {path}; end it in .png, .pdf or .svg")


def save(ax: Axes, path: Path) -> None:
    figure: Any = ax.figure
    figure.savefig(path, dpi=150)
