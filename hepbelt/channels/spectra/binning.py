"""The bins of a spectrum: those of its histogram, or those in which its events are shown."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from ...statistics.inputs import Floats, as_floats

_MOST_BINS = 60  # by default
_MOST_GIVEN = 10_000
_ALIGNED = 1e-6  # of a bin's width; an edge of the window may miss that of a bin by so much
_LEAST_EVENTS = 20  # that a spectrum needs to be called steep
_CROWDED = 0.5  # It is steep if this part of its events would fall into one even bin.


def edges_for(events: Floats | None, window: Floats) -> Floats:
    """Return the usual number of bins for a chi-square test, 2 n^(2/5).

    In a steep spectrum, each has an equal share of the window and the events together.
    """
    low, high = window.min(), window.max()
    if events is None:
        return np.linspace(low, high, _MOST_BINS + 1)
    bins = min(max(round(2.0 * math.pow(len(events), 2 / 5)), 1), _MOST_BINS)
    even = np.linspace(low, high, bins + 1)
    if len(events) < _LEAST_EVENTS or np.histogram(events, even)[0].max() <= _CROWDED * len(events):
        return even
    places = np.r_[low, np.quantile(events, np.linspace(0.0, 1.0, 4 * bins + 1)[1:-1]), high]
    shares = np.linspace(0.0, 1.0, len(places)) + (places - low) / (high - low)
    return np.unique(np.interp(np.linspace(0.0, 2.0, bins + 1), shares, places))


def given_edges(bins: Any, window: Floats, where: str) -> Floats:
    """They are cut to the window. What they leave of it at an end becomes a further bin."""
    low, high = window.min(), window.max()
    if isinstance(bins, numbers.Integral) and 1 <= int(bins) <= _MOST_GIVEN:
        return np.linspace(low, high, int(bins) + 1)
    edges = as_floats(f"the bins of {where}", bins)
    if edges.ndim != 1 or not 2 <= len(edges) <= _MOST_GIVEN + 1 or not (np.diff(edges) > 0).all():
        raise ValueError(
            f"the bins of {where} must be rising edges, or a whole number, for 1 to "
            f"{_MOST_GIVEN:,} bins"
        )
    margin = _ALIGNED * min(np.diff(edges).min(), high - low)
    return np.hstack([low, edges[(low + margin < edges) & (edges < high - margin)], high])


def bins_within(
    edges: Floats, counts: Floats, window: Floats, where: str
) -> tuple[Floats, Floats, float]:
    """Return the bins that the window spans, emptied in its gaps, and what is left out."""
    nearest = np.abs(edges - window.reshape(-1, 1)).argmin(axis=1)
    if (is_off := np.abs(edges[nearest] - window.ravel()) > _ALIGNED * np.diff(edges).min()).any():
        raise ValueError(
            f"the window of {where} ends at {window.flat[is_off.argmax()]:g}, which is no edge of "
            "its histogram"
        )
    is_inside = nearest.searchsorted(np.arange(len(counts)), side="right") % 2 == 1
    first, last = nearest[[0, -1]]
    outside = float(counts[~is_inside].sum())
    return edges[first : last + 1], (counts * is_inside)[first:last], outside
