"""The pictures of a diagnosis: the pulls, the ranking by impact, and the fitted yields."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..formatting import number, printable
from ..messages import check_choice
from ..results.diagnosis import Diagnosis
from .bands import GREEN, YELLOW
from .figures import LITERAL, axes_or_new, caption_of
from .yields import Look, plot_yields, side_by_side, single_bin_channels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROWS_PER_PAGE = {"pulls": 30, "impacts": 20}
_LONGEST_NAME, _CAPTION_WIDTH = 40, 70  # characters
_ROW_HEIGHT, _FRAME_HEIGHT = 0.05, 0.32  # of the style's figure: for each row, and for the rest
_UP, _DOWN = "#3f90da", "#92dadd"
_PULL_RANGE, _PULL_MARGIN = 2.6, 0.2  # the axis reaches so far, or so far beyond a pull's error
_ROW_MARGIN, _LEGEND_ROOM = 0.6, 0.7  # rows: above and below the pulls, and for the legend
_BAR_HEIGHTS, _LONGEST_BAR = (0.8, 0.55), 0.95  # in rows, up and down; of the half frame
_BOX = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
_NOISE_PLACES = 9  # a free value is rounded to so many, so that one at a bound reads as 0


def ranked_names(check: Diagnosis, what: str) -> list[str]:
    if what == "impacts":
        return [name for name in check.impacts if name not in check.groups]
    return sorted(check.parameters, key=lambda name: -check.parameters[name].notability)


def pages_of(check: Diagnosis, what: str) -> int:
    return math.ceil(len(ranked_names(check, what)) / ROWS_PER_PAGE[what])


def plot_diagnosis(
    check: Diagnosis, what: str, ax: Axes | None, page: int, caption: bool | str, look: Look
) -> Axes:
    """A channel that is called "pulls" or "impacts" is drawn as "yields/pulls"."""
    if what not in ROWS_PER_PAGE:
        if (
            what in ("yields", "yields/")
            and what not in check.yields
            and single_bin_channels(check)
        ):
            name, yields = "", side_by_side(check)
        else:
            name = what if what in check.yields else str(what).removeprefix("yields/")
            check_choice("plot", name, [*ROWS_PER_PAGE, *check.yields])
            yields = check.yields[name]
        title = check.title if look.fit == "after" else "Before the fit"
        return plot_yields(yields, ax, caption_of(check, caption, name, title), look)
    pages, rows = pages_of(check, what), ROWS_PER_PAGE[what]
    if page not in range(max(pages, 1)):
        raise ValueError(
            f"page is {page!r}, but the {what} have the pages 0 to {max(pages - 1, 0)}"
        )
    every = ranked_names(check, what)
    names = every[page * rows : (page + 1) * rows]
    ax = axes_or_new(ax, (1.3, _FRAME_HEIGHT + _ROW_HEIGHT * max(len(names) + 1, 4)))
    _draw_pulls(ax, check, names, with_bands=what == "pulls")
    if what == "impacts":
        _draw_impacts(ax, check, names)
    which = f"parameters {page * rows + 1} to {page * rows + len(names)} of {len(every)}"
    line = check.title + f"; {which}" * (pages > 1) if every else "The model has no parameters"
    text = caption_of(check, caption, line, width=_CAPTION_WIDTH)
    ax.annotate(
        text,
        (0.5, 0),
        (0, -0.5),
        xycoords=ax.xaxis.label,
        textcoords="offset fontsize",
        ha="center",
        va="top",
        fontsize="small",
        **LITERAL,
    )
    return ax


def _shortened(name: str) -> str:
    half = _LONGEST_NAME // 2
    return printable(name if len(name) <= _LONGEST_NAME else f"{name[: half - 3]}...{name[-half:]}")


def _draw_pulls(ax: Axes, check: Diagnosis, names: Sequence[str], *, with_bands: bool) -> None:
    """A parameter without a measurement has no pull, and its value is written out."""
    fitted, rows = [check.parameters[name] for name in names], np.arange(len(names))
    pulls, errors = np.reshape([(p.pull, p.constraint) for p in fitted], (-1, 2)).T
    if with_bands:
        for sigmas, colour in ((2, YELLOW), (1, GREEN)):
            ax.axvspan(-sigmas, sigmas, color=colour, linewidth=0, alpha=0.75)
    else:
        for sigmas in (-1, 1):
            ax.axvline(sigmas, color="black", linestyle="--", linewidth=0.8)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.errorbar(pulls, rows, xerr=errors, fmt="ko", markersize=4, linewidth=1.2, label="Pull")
    for row, (value, error, pull, _) in enumerate(fitted):
        if math.isnan(pull):
            value = round(value, _NOISE_PLACES)
            text = f"{number(value, 3)} \N{PLUS-MINUS SIGN} {number(error, 2)} (free)"
            ax.text(0, row, text, ha="center", va="center", fontsize="x-small", bbox=_BOX)
    reach = np.nanmax([_PULL_RANGE, *(np.abs(pulls) + np.minimum(errors, 1.0) + _PULL_MARGIN)])
    ax.set(xlim=(-reach, reach), ylim=(max(len(names) - 1, 0) + _ROW_MARGIN, -_ROW_MARGIN))
    ax.set_xlabel("(fitted \N{MINUS SIGN} measured) / width", loc="center")
    ax.set_yticks(rows, list(map(_shortened, names)), fontsize="small", **LITERAL)
    ax.tick_params(axis="y", which="both", left=False, right=False)


def _draw_impacts(ax: Axes, check: Diagnosis, names: Sequence[str]) -> None:
    """The bars have their own scale on top, and the falls of the expected limit stand beside."""
    impacts, rows = [check.impacts[name] for name in names], np.arange(len(names))
    falls, up, down = np.reshape(impacts, (-1, 3)).T
    every = [shift for impact in check.impacts.values() for shift in impact[1:]]
    scale = _LONGEST_BAR * ax.get_xlim()[1] / (np.nanmax(np.abs([0.0, *every])) or 1.0)
    bars = zip((up, down), (_UP, _DOWN), _BAR_HEIGHTS, ("up", "down"), strict=True)
    for shifts, colour, height, side in bars:
        label = f"Fixed one error {side}"
        ax.barh(rows, scale * shifts, height, color=colour, zorder=0.5, label=label)
    both_ways: Any = (lambda x: x / scale, lambda x: x * scale)
    top = ax.secondary_xaxis("top", functions=both_ways)
    top.set_xlabel("Shift of the best-fit strength", loc="center")
    ax.tick_params(axis="x", which="both", top=False)
    right = ax.secondary_yaxis("right")
    texts = ["" if math.isnan(fall) else f"{max(fall, 0.0):.1%}" for fall in falls]
    right.set_yticks(rows, texts, fontsize="small", **LITERAL)
    right.tick_params(which="both", length=0)
    right.set_ylabel("Fall of the expected limit", loc="center")
    ax.set_ylim(bottom=len(names) + _LEGEND_ROOM)
    ax.legend(loc="lower center", ncols=3, fontsize="x-small", frameon=True, framealpha=1.0)
