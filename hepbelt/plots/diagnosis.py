"""The pictures of a diagnosis: the pulls, the ranking by impact, and the fitted yields."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channels.names import matches
from ..formatting import number, printable
from ..messages import check_choice
from ..results.diagnosis import Diagnosis, Yields
from .bands import GREEN, YELLOW
from .figures import LITERAL, axes_or_new, caption_of
from .templates import plot_templates, plot_validation
from .yields import Look, plot_yields, side_by_side, single_bin_channels, summed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CHANNELS_PER_PAGE = 50
ROWS_PER_PAGE = {"pulls": 30, "impacts": 20}
_LONGEST_NAME = 40  # characters
_CAPTION_WIDTH = 70  # characters
_ROW_HEIGHT = 0.05  # of the style's figure, for each row
_FRAME_HEIGHT = 0.32  # of the style's figure, for all else
_UP = "#3f90da"
_DOWN = "#92dadd"
_PULL_RANGE = 2.6  # The axis of the pulls reaches at least so far.
_PULL_MARGIN = 0.2  # by which it reaches beyond a pull's error
_ROW_MARGIN = 0.6  # rows, above and below the pulls
_LEGEND_ROOM = 0.7  # rows
_BAR_HEIGHTS = (0.8, 0.55)  # in rows, of the bars for up and for down
_LONGEST_BAR = 0.95  # of the half frame
_BOX = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
_NOISE_PLACES = 9  # a free value is rounded to so many, so that one at a bound reads as 0


def ranked_names(check: Diagnosis, what: str) -> list[str]:
    if what == "impacts":
        return [name for name in check.impacts if name not in check.groups]
    last = set(check.of_single_bins)
    return sorted(check.parameters, key=lambda n: (n in last, -check.parameters[n].notability))


def pages_of(check: Diagnosis, what: str) -> int:
    return math.ceil(len(ranked_names(check, what)) / ROWS_PER_PAGE[what])


def _yields_called(check: Diagnosis, what: str, page: int) -> tuple[Yields, list[str]]:
    """Return them with the first lines of their caption."""
    if (
        what in ("yields", "yields/")
        and what not in check.yields
        and (names := single_bin_channels(check))
    ):
        some = names[(page - 1) * CHANNELS_PER_PAGE : page * CHANNELS_PER_PAGE] if page else names
        if not some or page < 0:
            raise ValueError(
                f"page is {page!r}, but there are only {len(names)} single-bin channels"
            )
        return side_by_side(check, some), []
    name = what if what in check.yields else what.removeprefix("yields/")
    if name in check.yields:
        return check.yields[name], [name + ", not fitted" * (name in check.validation)]
    if not (names := matches(name, check.yields)):
        check_choice("plot", name, [*ROWS_PER_PAGE, *check.yields, *check.templates])
    yields, is_exact = summed(check, names)
    return yields, [
        f"{name}, the sum of {len(names)} channels",
        "" if is_exact else "their errors are added linearly",
    ]


def plot_diagnosis(
    check: Diagnosis, what: str, ax: Axes | None, page: int, caption: bool | str, look: Look
) -> Axes:
    """A channel that is called "pulls" or "impacts" is drawn as "yields/pulls"."""
    if what == "validation" and check.validation:
        return plot_validation(check, ax, caption)
    if what in check.templates and what not in (*ROWS_PER_PAGE, *check.yields):
        return plot_templates(check, what, ax, caption)
    if what not in ROWS_PER_PAGE:
        yields, lines = _yields_called(check, str(what), page)
        title = check.title if look.fit == "after" else "Before the fit"
        return plot_yields(yields, ax, caption_of(check, caption, *lines, title), look)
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
    title = check.title
    if not math.isnan(check.strength_error):
        title += (
            f": {number(check.strength, 3)} \N{PLUS-MINUS SIGN} {number(check.strength_error, 2)}"
        )
    line = title + f"; {which}" * (pages > 1) if every else "The model has no parameters"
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
    name = check.quantity.name if check.quantity.is_parameter else "strength"
    top.set_xlabel(f"Shift of the best-fit {name}", loc="center", **LITERAL)
    ax.tick_params(axis="x", which="both", top=False)
    right = ax.secondary_yaxis("right")
    texts = ["" if math.isnan(fall) else f"{max(fall, 0.0):.1%}" for fall in falls]
    right.set_yticks(rows, texts, fontsize="small", **LITERAL)
    right.tick_params(which="both", length=0)
    right.set_ylabel("Fall of the expected limit", loc="center")
    ax.set_ylim(bottom=len(names) + _LEGEND_ROOM)
    ax.legend(loc="lower center", ncols=3, fontsize="x-small", frameon=True, framealpha=1.0)
