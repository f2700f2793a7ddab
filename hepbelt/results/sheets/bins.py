"""What the bins of some channels are called in a published table."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from ...histograms.axes import Axis
from .sheet import Column, Name

Axes = Mapping[str, Sequence[Axis]]  # by channel


def _is_numeric(axis: Axis) -> bool:
    return not (axis.labels or axis.is_numbered)


def _title(axis: Axis) -> str:
    return "Bin" if axis.is_numbered else axis.title or axis.name or "Bin"


def _shown(axes: Sequence[Axis]) -> list[Axis]:
    return [axis for axis in axes if len(axis) > 1 or not axis.is_numbered]


def bin_titles(every: Axes) -> dict[str, str]:
    """Return what the bins of each channel are in, for those whose axes say so."""
    return {
        name: " \N{MULTIPLICATION SIGN} ".join(axis.title or axis.name for axis in axes)
        for name, axes in every.items()
        if not any(axis.is_numbered or not (axis.title or axis.name) for axis in axes)
    }


def shared_bin_title(every: Axes) -> str:
    titles = bin_titles(every)
    is_shared = len(titles) == len(every) and len(set(titles.values())) == 1
    return next(iter(titles.values())) if is_shared else ""


def as_ranges(every: Axes) -> Column | None:
    """Return the edges of each bin, if all channels have one axis of numbers."""
    if not all(len(axes) == 1 and _is_numeric(axes[0]) for axes in every.values()):
        return None
    spans = [span for (axis,) in every.values() for span in itertools.pairwise(axis.edges)]
    titles = {axis.title or axis.name for (axis,) in every.values()}
    return Column("bin", Name((titles.pop() if len(titles) == 1 else "") or "bin"), spans)


def alike(every: Axes) -> list[list[str]]:
    """Return the channels in groups whose axes are of the same kinds."""
    groups: dict[Any, list[str]] = {}
    for name, axes in every.items():
        kinds = tuple((_title(axis), _is_numeric(axis)) for axis in _shown(axes))
        groups.setdefault(kinds, []).append(name)
    return list(groups.values())


def by_axis(every: Axes, channels: Sequence[str]) -> list[Column]:
    """Return a column for the channel and one for each axis, for channels that are alike."""

    def entries(axis: Axis) -> list[Any]:
        edges = (float(f"{edge:.10g}") for edge in axis.edges)
        return list(itertools.pairwise(edges)) if _is_numeric(axis) else axis.bin_names()

    rows = (r for n in channels for r in itertools.product([n], *map(entries, _shown(every[n]))))
    titles = ["Channel", *map(_title, _shown(every[channels[0]]))]
    return list(map(Column, titles, titles, zip(*rows, strict=True)))
