"""`from_hist`: channels from histograms with category axes, as coffea makes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...channels.blinding import Blind, blinded_among, blinds_all
from ...channels.channel import Channel
from ...channels.points import Recipe, with_signals
from ...channels.rules.assembly import Assembler, Part, as_names, select_channels
from ...channels.rules.from_histograms import error_histograms
from .datasets import AxisNames, Dataset, Datasets

Names = str | int | Sequence[str | int]


def from_hist(
    h: Any,
    *,
    background: Names | Mapping[str, Names],
    observed: Names | None = None,
    signal: Names | Mapping[Any, Names] | None = None,
    process_axis: str = "dataset",
    channel_axis: str | None = None,
    variation_axis: str | None = None,
    nominal: str = "nominal",
    scale: float | Mapping[Any, float] | None = None,
    channels: Names | None = None,
    blind: Blind = False,
    **rules: Any,
) -> list[Channel]:
    """One channel for each category of `channel_axis`, sorted by name.

    Every axis that is not named here stays as an axis of the channels.

    Parameters
    ----------
    h
        A `hist.Hist`, or a boost-histogram with named axes, in any order. Or a `hist.Stack`, or a
        dict of histograms by dataset, which may be nested.
    observed, background, signal
        A dataset, or a list to be summed. A dataset is a category of `process_axis` or a key of
        the dict, and stands for all that is nested in it. `background` may also be a dict that
        groups them into processes. ``observed=None`` blinds the channels. For `scan`, `signal` may
        be a dict by point.
    variation_axis, nominal
        Every other category of this axis is a variation, paired by its Up or Down. A dataset that
        is empty under a variation, or lacks the axis, counts as unvaried.
    scale
        A factor for each simulated dataset, such as luminosity times cross section over the sum
        of weights. Datasets that are not named keep a factor of 1. One number scales all the
        simulation.
    channels
        The categories to keep, in this order.
    blind
        Do not read the data: of any channel if True, or of those with these names or patterns.
    rules
        `normalization_errors`, `background_error`, `relative_error`, `stat_error`, `rebin` and
        `flow`, as in `read_histograms`.

    Returns
    -------
    list of Channel
        With a dict of signals by point, they are ready for `scan`.
    """
    assembler = Assembler.of("from_hist", rules)
    axes = AxisNames(process_axis, channel_axis, variation_axis, str(nominal))
    datasets = Datasets(h, axes, {} if scale is None else scale)
    pairs = (
        background.items()
        if isinstance(background, Mapping)
        else [(name, name) for name in as_names(background)]
    )
    backgrounds = [(str(name), d) for name, group in pairs for d in datasets.select(group)]
    if not backgrounds:
        raise ValueError("background must name at least one dataset")
    data = datasets.select(None if blinds_all(blind) else observed, is_data=True)
    several = isinstance(signal, Mapping)
    given = signal.items() if isinstance(signal, Mapping) else [(None, signal)]
    named = {
        point: [(name, d) for name in as_names(of_point) for d in datasets.select(name)]
        for point, of_point in given
    }
    signals = {point: [dataset for _, dataset in pairs] for point, pairs in named.items()}
    used = [*data, *(dataset for _, dataset in backgrounds)]
    for of_point in signals.values():
        _check([*used, *of_point], data, axes)
    used += [dataset for of_point in signals.values() for dataset in of_point]
    found = sorted({name for dataset in used for name in dataset.channels})
    advice = " (a category that was never filled is absent from a growing axis)"
    names = select_channels(channels, found, f"axis {channel_axis!r}", advice)
    assembler.check_names([process for process, _ in backgrounds], found)
    blinded = blinded_among(blind, found)

    def recipe(name: str) -> Recipe:
        counts = [dataset.take(name) for dataset in data if name not in blinded]
        errors = error_histograms(assembler)
        parts = [dataset.part(process, name, assembler) for process, dataset in backgrounds]
        return lambda of_point: Channel(**assembler.assemble(name, counts, parts, of_point, errors))

    def parts_at(point: Any, name: str) -> list[Part]:
        return [dataset.part(process, name, assembler) for process, dataset in named[point]]

    if several:
        by_point = {point: {name: parts_at(point, name) for name in names} for point in signals}
        result = with_signals({name: recipe(name) for name in names}, by_point)
    else:
        result = [recipe(name)(parts_at(None, name)) for name in names]
    assembler.give_warnings()
    return result


def _check(used: Sequence[Dataset], data: Sequence[Dataset], axes: AxisNames) -> None:
    names = [dataset.name for dataset in used]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"dataset {name!r} is named twice, so it would count twice")
    for dataset in data:
        if dataset.scale != 1:
            raise ValueError(f"{dataset.name!r} is observed data, which cannot be scaled")
    if axes.variation is not None and not any(dataset.has_variation_axis for dataset in used):
        raise used[0].missing_axis(axes.variation)
