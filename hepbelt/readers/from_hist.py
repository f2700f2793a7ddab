"""`from_hist`: channels from one histogram with category axes, as coffea makes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..channels.assembly import Assembler, Part, check_number, select_channels, split_direction
from ..channels.channel import Channel
from ..channels.from_histograms import error_histograms
from ..histograms.axes import Axis
from ..histograms.binned import Binned
from ..histograms.unpacking import from_protocol
from ..messages import listing, suggest

Names = str | Sequence[str]


def from_hist(
    h: Any,
    *,
    background: Names | Mapping[str, Names],
    observed: Names | None = None,
    signal: Names | None = None,
    process_axis: str = "dataset",
    channel_axis: str | None = None,
    variation_axis: str | None = None,
    nominal: str = "nominal",
    scale: Mapping[str, float] | None = None,
    channels: Names | None = None,
    **rules: Any,
) -> list[Channel]:
    """One channel for each category of `channel_axis`, sorted by name.

    Every axis that is not named here stays as an axis of the channels.

    Parameters
    ----------
    h
        A `hist.Hist`, or a boost-histogram with named axes, in any order.
    observed, background, signal
        A category of `process_axis`, or a list to be summed. `background` may also be a dict
        that groups them into processes. ``observed=None`` blinds the channels.
    variation_axis, nominal
        Every other category of this axis is a variation, paired by its ending, Up or Down. A
        dataset that is empty under a variation counts as unvaried.
    scale
        A factor for each simulated dataset, such as luminosity times cross section over the sum
        of weights. Datasets that are not named keep a factor of 1.
    channels
        The categories to keep, in this order.
    rules
        `normalization_errors`, `background_error`, `relative_error`, `stat_error`, `rebin` and
        `flow`, as in `read_histograms`.
    """
    assembler = Assembler(**rules)
    cube = _Cube(h, process_axis, channel_axis, variation_axis, nominal, scale or {})
    groups = background if isinstance(background, Mapping) else {n: n for n in _names(background)}
    processes = [(name, dataset) for name, group in groups.items() for dataset in _names(group)]
    if not processes:
        raise ValueError("background must name at least one dataset")
    listed = [d for _, d in processes] if groups is background else _names(background)
    cube.check_datasets(_names(observed), [*listed, *_names(signal)])
    advice = " (a category that was never filled is absent from a growing axis)"
    names = select_channels(channels, sorted(cube.channels), f"axis {channel_axis!r}", advice)
    assembler.check_names(groups, cube.channels)
    result = [
        Channel(
            **assembler.assemble(
                name,
                [cube.take(dataset, name, nominal) for dataset in _names(observed)],
                [cube.part(process, dataset, name, assembler) for process, dataset in processes],
                [cube.take(dataset, name, nominal) for dataset in _names(signal)],
                error_histograms(assembler),
            )
        )
        for name in names
    ]
    assembler.give_warnings()
    return result


def _names(names: Any) -> list[str]:
    if names is None:
        return []
    return [str(names)] if isinstance(names, str | int) else [str(name) for name in names]


class _Cube:
    """The histogram with its axes in the order dataset, channel, variation, bins."""

    def __init__(
        self,
        histogram: Any,
        process_axis: str,
        channel_axis: str | None,
        variation_axis: str | None,
        nominal: str,
        scale: Mapping[str, float],
    ) -> None:
        whole = from_protocol(histogram, "the histogram")
        names = [axis.name for axis in whole.axes]
        named = (process_axis, channel_axis, variation_axis)
        used = [name for name in named if name is not None]
        if len(set(used)) < len(used):
            raise ValueError("process_axis, channel_axis and variation_axis must differ")
        for name in used:
            if name not in names:
                raise ValueError(f"the histogram has no axis {name!r}{suggest(name, names)}")
            if whole.axes[names.index(name)].labels is None:
                raise ValueError(f"the histogram's axis {name!r} is not a category axis")
        self.axes = tuple(axis for axis in whole.axes if axis.name not in used)
        for axis in self.axes:
            if variation_axis is None and nominal in (axis.labels or ()):
                raise ValueError(
                    f"axis {axis.name!r} has a category {nominal!r}; name it as variation_axis"
                )

        def arrange(array: Any) -> Any:
            array = np.moveaxis(array, [names.index(n) for n in used], range(len(used)))
            array = array[tuple(None if name is None else slice(1, -1) for name in named)]
            return array if self.axes else np.pad(array[..., None], [(0, 0)] * 3 + [(1, 1)])

        self.values = arrange(whole.values)
        self.variances = None if whole.variances is None else arrange(whole.variances)
        defaults = ("", getattr(histogram, "name", None) or "channel", nominal)
        self.datasets, self.channels, self.variations = (
            [default] if name is None else list(whole.axes[names.index(name)].labels or ())
            for name, default in zip(named, defaults, strict=True)
        )
        self.process_axis, self.nominal, self.scale = process_axis, nominal, scale
        if nominal not in self.variations:
            hint = suggest(nominal, self.variations)
            raise ValueError(f"axis {variation_axis!r} has no nominal category {nominal!r}{hint}")

    def check_datasets(self, observed: Sequence[str], simulated: Sequence[str]) -> None:
        used = [*observed, *simulated]
        for name in (*used, *self.scale):
            if name not in self.datasets:
                raise ValueError(
                    f"axis {self.process_axis!r} has no category {name!r} (one that was never "
                    f"filled is absent from a growing axis){suggest(name, self.datasets)}"
                )
        for name in used:
            if used.count(name) > 1:
                raise ValueError(f"dataset {name!r} is named twice, so it would count twice")
            filled = [v for v in self.variations if self._filled(name, v)]
            if filled and self.nominal not in filled:
                raise ValueError(
                    f"dataset {name!r} is filled under {listing(filled)}, "
                    f"but not under {self.nominal!r}"
                )
        for name, factor in self.scale.items():
            check_number(f"the scale of {name!r}", factor, signed=True)
            if name in observed and factor != 1:
                raise ValueError(f"{name!r} is observed data, which cannot be scaled")

    def _filled(self, dataset: str, variation: str) -> bool:
        index = self.datasets.index(dataset), slice(None), self.variations.index(variation)
        return bool(self.values[index].any())

    def take(self, dataset: str, channel: str, variation: str) -> Binned:
        index = (
            self.datasets.index(dataset),
            self.channels.index(channel),
            self.variations.index(variation),
        )
        under = "" if variation == self.nominal else f" under {variation!r}"
        return Binned(
            f"dataset {dataset!r} in {channel!r}{under}",
            self.axes or (Axis.numbered(1),),
            self.values[index],
            None if self.variances is None else self.variances[index],
            self.scale.get(dataset, 1.0),
        )

    def part(self, process: str, dataset: str, channel: str, assembler: Assembler) -> Part:
        nominal = self.take(dataset, channel, self.nominal)
        variations = {}
        for label in sorted(set(self.variations) - {self.nominal}):
            varied = self.take(dataset, channel, label)
            if varied.values.any():
                variations[split_direction(label)] = varied
            elif nominal.values.any() and self._filled(dataset, label):
                assembler.note(
                    "{}: empty, though filled in other channels, and taken as unvaried. "
                    "If the variation really moves every event out, the error is too small",
                    varied.origin,
                )
        return Part(process, nominal, variations)
