"""Edits that give a model other bins, other sizes or other data."""

from __future__ import annotations

import copy
import dataclasses
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...messages import check_choice
from ...statistics.inputs import Floats, Indices
from ...statistics.models.formulas import Formula
from ...statistics.models.model import ChannelModel, FitParameter, Term, scaled_term
from ...statistics.models.modifiers import Factor, OwnErrors
from ..channel import Channel
from ..histfactory import gaussian_factor
from ..names import Chosen
from ..rules.assembly import check_number
from ..sources import FromModel
from ..spectra.spectrum import Spectrum
from .building import chosen_channels, chosen_terms, replaced
from .edits import without_idle

_LEAST_VARIANCE = 1e-18  # relative, of a bin whose only uncertain process is scaled to 0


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
    term = term.with_errors(lambda errors: errors[bins])
    if term.morphing == "normalised":
        floored = term.nominal * term.nominal.sum() / term.nominal.clip(0.0).sum()
        term = dataclasses.replace(term, morphing="floored", nominal=floored)
    modifiers = tuple(modifier.in_bins(bins) for modifier in term.modifiers)
    return dataclasses.replace(term, nominal=term.nominal[bins], modifiers=modifiers)


def _in_bins(channel: Channel, chosen: Any) -> Channel:
    if isinstance(channel, Spectrum):
        raise ValueError(
            f"the bins of the spectrum {channel.name!r} cannot be cut, since its shapes are "
            "normalised in its window; give it a narrower window"
        )
    numbers, model = _bin_numbers(chosen, channel), channel.model
    bins = np.arange(model.size).reshape(channel.shape)[numbers]
    model = dataclasses.replace(
        model,
        size=bins.size,
        terms=tuple(_term_in(term, bins.ravel(), channel.name) for term in model.terms),
        pooled=tuple(model.pooled[i] for i in bins.ravel().tolist()) if model.pooled else (),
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
    model = channel.model
    if isinstance(channel, Spectrum):  # its yields are in its shapes
        scale = Factor(Formula.of(factor))
        terms = [t.with_modifiers(scale) if is_chosen(t) else t for t in model.terms]
        return channel._with_model(model.with_terms(terms))
    terms = [scaled_term(t, factor) if is_chosen(t) else t for t in model.terms]
    parameters = {**model.parameters, **_own_errors_after(model, terms)}
    return channel._with_model(
        dataclasses.replace(model, terms=tuple(terms), parameters=parameters)
    )


def _own_errors_after(model: ChannelModel, terms: Sequence[Term]) -> dict[str, FitParameter]:
    """Return the factors that a bin's processes share, for the errors of the new terms.

    What no process accounts for, such as an error on the whole background, keeps its relative size.
    """
    sharing = [
        (old, new, modifier.names)
        for old, new in zip(model.terms, terms, strict=True)
        for modifier in old.modifiers
        if isinstance(modifier, OwnErrors)
    ]
    if not sharing:
        return {}
    old, new, names = zip(*sharing, strict=True)
    before, after = _relative_variances(old), _relative_variances(new)
    return {
        name: gaussian_factor(1.0, math.sqrt(max(p.widths[0] ** 2 + change, _LEAST_VARIANCE)))
        for name, change in zip(names[0], (after - before).tolist(), strict=True)
        if name and (p := model.parameters[name]).constraint == "gaussian"
    }


def _relative_variances(terms: Sequence[Term]) -> Floats:
    total = np.sum([term.nominal for term in terms], axis=0)
    variance = sum(t.shared_errors**2 for t in terms if t.shared_errors is not None)
    return np.asarray(variance / np.where(total != 0.0, total, np.inf) ** 2)


def scaled(
    channels: Sequence[Channel], factor: float, processes: Chosen, among: Chosen
) -> list[Channel]:
    """What corrects all backgrounds, such as a matrix of errors, scales only with them all."""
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
