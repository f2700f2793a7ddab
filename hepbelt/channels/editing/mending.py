"""Edits that mend a model's templates. None of them looks at the data."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

from ... import Channel
from ...statistics.models.model import Term
from ..composition import Shift
from ..names import Chosen
from .building import chosen_channels, chosen_terms, replaced
from .edits import without_idle
from .variations import chosen_variations, has_shape, templates, with_variation, without_variations

# The new shift of a term, from the old one.
Mend = Callable[[Term, Shift], Shift]


def _mended(
    channels: Sequence[Channel], variations: Chosen, processes: Chosen, among: Chosen, mend: Mend
) -> list[Channel]:
    some = chosen_channels(channels, among)
    names, is_chosen = (
        chosen_variations(some, variations),
        chosen_terms(some, processes, "processes"),
    )

    def changed(term: Term) -> Term:
        for name, shift in templates(term).items():
            if name in names and (new := mend(term, shift)) is not shift:
                is_shape = has_shape(term, [name])
                term = with_variation(
                    without_variations(term, [name]), name, new, is_shape=is_shape
                )
        return term

    def of_channel(channel: Channel) -> Channel:
        terms = (changed(term) if is_chosen(term) else term for term in channel.model.terms)
        return channel._with_model(without_idle(channel.model.with_terms(terms), names))

    return replaced(channels, list(map(of_channel, some)))


def symmetrized(
    channels: Sequence[Channel], variations: Chosen, processes: Chosen, among: Chosen
) -> list[Channel]:
    def mend(term: Term, shift: Shift) -> Shift:
        half = 0.5 * (shift.up - shift.down)
        return Shift(half, -half)

    some = chosen_channels(channels, among)
    names, changed = set(chosen_variations(some, variations)), []
    for channel in chosen_channels(_mended(channels, variations, processes, among, mend), among):
        left = tuple(pair for pair in channel.model.one_sided if pair[0] not in names)
        changed.append(channel._with_model(dataclasses.replace(channel.model, one_sided=left)))
    return replaced(channels, changed)
