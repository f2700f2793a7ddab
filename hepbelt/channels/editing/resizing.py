"""Edits that give a model other bins, other sizes or other data."""

from __future__ import annotations

import copy
import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...messages import check_choice
from ...statistics.inputs import Indices
from ...statistics.models.formulas import Formula
from ...statistics.models.model import Term
from ...statistics.models.modifiers import Factor
from ..channel import Channel
from ..names import Chosen
from ..rules.assembly import check_number
from ..sources import FromModel
from ..spectra.spectrum import Spectrum
from .building import chosen_channels, chosen_terms, replaced
from .edits import without_idle
from .formulas import with_own_statistics


def _bin_numbers(bins: Any, channel: Channel) -> Indices:
    """They are those of the first axis. A text such as "2:" is a slice."""
    if isinstance(bins, str) and (match := re.fullmatch(r"\s*(-?\d*)\s*:\s*(-?\d*)\s*", bins)):
        bins = slice(*(int(end) if end else None for end in match.groups()))
    if not isinstance(bins, slice):
        raise TypeError(f"bins must be a slice, such as slice(2, None) or '2:', not {bins!r}")
    if not len(numbers := np.arange(channel.shape[0])[bins]):
        raise ValueError(f"bins leaves none of the {channel.shape[0]} bins of {channel.name!r}")
    return numbers


def _term_in(term: Term, bins: Indices, channel: str) -> Term:
    """A template that Combine normalises is left as it is, since its shifts add up to 0."""
    if term.morphing == "logarithmic":
        raise ValueError(
            f"the bins of {channel!r} cannot be cut: a shapeN normalises {term.name!r} over all of "
            "them"
        )
    errors = {f: getattr(term, f) for f in ("errors", "unused_errors", "shared_errors")}
    cut: dict[str, Any] = {field: None if e is None else e[bins] for field, e in errors.items()}
    nominal = term.nominal
    if term.morphing == "normalised":
        cut["morphing"], nominal = "floored", nominal * nominal.sum() / nominal.clip(0.0).sum()
    modifiers = tuple(modifier.in_bins(bins) for modifier in term.modifiers)
    return dataclasses.replace(term, nominal=nominal[bins], modifiers=modifiers, **cut)


def _in_bins(channel: Channel, chosen: Any) -> Channel:
    if isinstance(channel, Spectrum):
        raise ValueError(
            f"the bins of the spectrum {channel.name!r} cannot be cut, since its shapes are "
            "normalised "
            "in its window; give it a narrower window"
        )
    numbers, model = _bin_numbers(chosen, channel), channel.model
    bins = np.arange(model.size).reshape(channel.shape)[numbers]
    model = dataclasses.replace(
        model,
        size=bins.size,
        terms=tuple(_term_in(term, bins.ravel(), channel.name) for term in model.terms),
        pooled=tuple(model.pooled[i] for i in bins.ravel()) if model.pooled else (),
    )
    cut = copy.copy(channel)
    cut._source = FromModel(
        channel.name, without_idle(model, model.parameters), bins.shape, channel.has_signal
    )
    cut.axes = (channel.axes[0].part(numbers), *channel.axes[1:])
    cut._observed = None if channel.observed is None else channel.observed[numbers]
    return cut


def only(channels: Sequence[Channel], among: Chosen, bins: Any) -> list[Channel]:
    names = {channel.name for channel in chosen_channels(channels, among)}
    kept = [channel for channel in channels if channel.name in names]
    return kept if bins is None else [_in_bins(channel, bins) for channel in kept]


def _multiplied(channel: Channel, factor: float, is_chosen: Callable[[Term], bool]) -> Channel:
    if not all(is_chosen(term) for term in channel.model.terms if not term.is_signal):
        channel = with_own_statistics(channel, is_chosen)
    model, modifier = channel.model, Factor(Formula.of(factor))
    return channel._with_model(
        model.with_terms(t.with_modifiers(modifier) if is_chosen(t) else t for t in model.terms)
    )


def scaled(
    channels: Sequence[Channel], factor: float, processes: Chosen, among: Chosen
) -> list[Channel]:
    """What corrects all backgrounds, such as an error of a whole matrix, scales only with them
    all."""
    check_number("factor", factor)
    some, changed = chosen_channels(channels, among), []
    is_named = chosen_terms(some, processes, "processes")
    for channel in some:
        backgrounds = [t for t in channel.model.terms if t.of_process and not t.is_signal]
        has_all = all(map(is_named, backgrounds))

        def is_chosen(term: Term, has_all: bool = has_all) -> bool:
            return is_named(term) if term.of_process else has_all

        changed.append(_multiplied(channel, factor, is_chosen))
    return replaced(channels, changed)


def without_data(channel: Channel) -> Channel:
    blinded = copy.copy(channel)
    blinded.observed = None
    return blinded


def projected(channels: Sequence[Channel], factor: float) -> list[Channel]:
    check_number("factor", factor)
    if not factor:
        raise ValueError("factor is the ratio of two luminosities, and must be above 0")
    return [_multiplied(without_data(channel), factor, lambda _: True) for channel in channels]


def with_data(channels: Sequence[Channel], data: Mapping[str, Any]) -> list[Channel]:
    if not isinstance(data, Mapping):
        raise TypeError(f"data must be a dict by channel, such as {{'SR': [4, 0]}}, not {data!r}")
    by_name = {channel.name: channel for channel in channels}
    for name in data:
        check_choice("channel in data", name, by_name)
    return replaced(channels, [by_name[name].with_data(given) for name, given in data.items()])
