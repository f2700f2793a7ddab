"""Making and saving figures."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..formatting import printable
from ..mathematics import as_tex
from ..messages import missing_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Keeps matplotlib from reading a user's text as mathematics or as TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_TICKS = 100
_MOST_NUMBERS = 12


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("matplotlib", "plot", "Plotting") from None


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    require_matplotlib()
    import matplotlib.pyplot as plt

    new: Axes = plt.subplots(layout="constrained")[1]
    return new


def offscreen_axes() -> Axes:
    """Axes that open no window and that pyplot does not keep alive."""
    require_matplotlib()
    from matplotlib.figure import Figure

    return Figure(layout="constrained").add_subplot()


def rendered(title: str) -> tuple[str, dict[str, Any]]:
    """A title with its mathematics, or as plain text if that does not parse, and how to set it."""
    from matplotlib.mathtext import MathTextParser

    text = as_tex(printable(title))
    try:
        MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        text = printable(title).replace("$", r"\$")
    return text, {"usetex": False}


def label_axis(axis: Any, title: str) -> None:
    text, style = rendered(title)
    axis.set_label_text(text, **style)


def colour_bar(ax: Axes, colours: Any, title: str) -> None:
    label_axis(ax.figure.colorbar(colours, ax=ax).ax.yaxis, title)


def name_ticks(axis: Any, edges: Any, names: Sequence[str]) -> None:
    """Every name, up to `_MOST_TICKS` of them, in a size at which they do not touch.

    Of names that only count the bins, the round ones are enough.
    """
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    every, across = -(-len(names) // _MOST_TICKS), axis.axis_name == "x"
    if all(name == str(number) for number, name in enumerate(names)):
        steps = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
        every = next(step for step in steps if len(names) <= _MOST_NUMBERS * step)
    texts = [printable(name) for name in names[::every]]
    room = 72 * axis.figure.figure.get_size_inches()[0 if across else 1] / len(texts)
    room *= axis.axes.get_position().size[0 if across else 1] * (1 if across else 0.7)
    usual = FontProperties(
        size=rcParams["xtick.labelsize" if across else "ytick.labelsize"]
    ).get_size_in_points()
    style: dict[str, Any] = {"fontsize": min(usual, 0.95 * room)}
    if across and 0.65 * usual * max(map(len, texts)) > room:
        slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        style |= slanted if room > 2 * usual else {"rotation": 90}
    axis.set_ticks(0.5 * (edges[1:] + edges[:-1])[::every], texts, **LITERAL, **style)
    axis.set_ticks([], minor=True)


def finish(ax: Axes, caption: Sequence[str], highest: float) -> None:
    """Put the caption and the legend inside the frame, in room that is made above `highest`.

    The strip above the frame stays free for an experiment's label.
    """
    figure: Any = ax.figure.figure
    lines = "\n".join(map(printable, filter(None, caption)))
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset fontsize"}
    text = ax.annotate(lines, (0, 1), (1, -1), va="top", fontsize="small", **place, **LITERAL)
    handles, labels = ax.get_legend_handles_labels()
    order = sorted(range(len(labels)), key=lambda i: (labels[i] != "Observed", labels[i]))
    handles, labels = [handles[i] for i in order], [labels[i] for i in order]
    style: dict[str, Any] = {"fontsize": "small", "frameon": False, "loc": "upper right"}
    boxes = []
    for columns in (2, 1):
        drawn = [text, ax.legend(handles, labels, ncols=columns, **style)] if handles else [text]
        figure.draw_without_rendering()
        boxes = [
            artist.get_window_extent().transformed(ax.transAxes.inverted()) for artist in drawn
        ]
        if not handles or boxes[0].x1 < boxes[1].x0:
            break
    else:  # a long caption, so the legend goes beneath it
        ax.legend(handles, labels, ncols=2, bbox_to_anchor=(1, boxes[0].y0), **style)
        boxes[1] = boxes[1].translated(0, boxes[0].y0 - 1 + 0.5 * boxes[1].height)
    free = max(min(box.y0 for box in boxes) - 0.03, 0.35)
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform([ax.get_ylim()[0], highest])
    ax.set_ylim(top=scale.inverted().transform([bottom + (top - bottom) / free]).item())


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg"):
        raise ValueError(f"cannot tell the format of {path}; end it in .png, .pdf or .svg")


def save(ax: Axes, path: Path) -> None:
    figure: Any = ax.figure
    figure.savefig(path, dpi=150)
