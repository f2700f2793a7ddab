"""The p-value, or CLs, of a combination against the signal strength."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..results.combination import Combination, has_data
from ..results.quantity import BANDS
from .bands import draw_bands
from .figures import axes_or_new, caption_of, finish, label_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BEYOND = 1.25  # The axis reaches this factor beyond the greatest limit.
_LEAST_PART = 0.2  # the part of the curve that the axis covers at least
_NEAREST = 0.15  # of the least limit, where an axis cannot start at no signal
_STEPS = 200  # along the axis, which need not be linear in the strength


def plot_combination(result: Combination, ax: Axes | None, caption: bool | str) -> Axes:
    ax, alpha, quantity = axes_or_new(ax), 1.0 - result.options.cl, result.quantity
    strengths, curve = result.strengths, result.curve
    if not len(curve["strength"]):
        raise ValueError(
            "a blinded limit by Yellin's method has no curve; use spectrum.plot(result)"
        )
    limits = [strengths[field].item() for field in ("upper", *BANDS)]
    last = _BEYOND * max([*filter(np.isfinite, limits), _LEAST_PART * curve["strength"][-1]])
    last, first = min(last, curve["strength"][-1]), 0.0
    if quantity.power < 0:  # no signal lies at infinity
        first = _NEAREST * min([limit for limit in (*limits, last) if limit > 0])
    x = np.union1d(curve["strength"], np.linspace(first, last, _STEPS))
    x = x[(x >= first) & (x <= last)]
    shown = {
        field: np.interp(x, curve["strength"], values, np.nan) for field, values in curve.items()
    }
    if not result.options.is_yellin:
        draw_bands(ax, quantity.of(x), shown)
    if has_data(result.columns).all():
        ax.plot(quantity.of(x), shown["observed"], "k-", label="Observed")
    ax.axhline(alpha, color="#cc0000", linewidth=1)
    limits = [limit for limit in (result.lower, result.upper) if 0 < limit < np.inf]
    ax.vlines(limits, 0, alpha, color="#cc0000", linewidth=1)
    name = r"$\mathrm{CL_s}$" if result.options.method == "cls" else "p-value"
    ax.set_xscale("log" if quantity.power < 0 else "linear")
    ax.set(xlim=sorted(quantity.of([first, last])), ylim=(0, 1.05), ylabel=name)
    is_word = quantity.phrase != quantity.name
    title = quantity.name[0].upper() + quantity.name[1:] if is_word else quantity.name
    label_axis(ax.xaxis, title + quantity.in_unit)
    finish(ax, caption_of(result, caption, result.options.caption, result.settings.describe()), 1.0)
    ax.set_yticks(np.linspace(0, 1, 6))
    return ax
