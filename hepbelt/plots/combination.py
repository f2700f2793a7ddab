"""The p-value, or CLs, of a combination against the signal strength."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..results.combination import Combination
from ..results.result import BANDS
from .bands import draw_bands
from .figures import axes_or_new, caption_of, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_combination(result: Combination, ax: Axes | None, caption: bool | str) -> Axes:
    ax, alpha, curve = axes_or_new(ax), 1.0 - result.options.cl, result.curve
    limits = [getattr(result, field) for field in ("upper", *BANDS)]
    last = 1.25 * max([*filter(np.isfinite, limits), 0.2 * curve["strength"][-1]])
    shown = slice(int(curve["strength"].searchsorted(last)) + 1)
    x = curve["strength"][shown]
    draw_bands(ax, x, {field: values[shown] for field, values in curve.items()})
    if not np.isnan(result.best):
        ax.plot(x, curve["observed"][shown], "k-", label="Observed")
    ax.axhline(alpha, color="#cc0000", linewidth=1)
    limits = [limit for limit in (result.lower, result.upper) if 0 < limit < np.inf]
    ax.vlines(limits, 0, alpha, color="#cc0000", linewidth=1)
    name = r"$\mathrm{CL_s}$" if result.options.method == "cls" else "p-value"
    ax.set(xlim=(0, min(last, x[-1])), ylim=(0, 1.05), xlabel="Signal strength", ylabel=name)
    finish(ax, caption_of(result, caption, result.options.caption, result.settings.describe()), 1.0)
    ax.set_yticks(np.linspace(0, 1, 6))
    return ax
