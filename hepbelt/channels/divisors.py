"""Finds free factors that divide a background, and that their control region lets fall to 0."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..statistics.cells.resolution import nominal_values
from ..statistics.checking.yields import process_yields
from ..statistics.models.model import Term
from ..statistics.models.modifiers import BinScales, Factor
from .channel import Channel

WIDEN = "Widen that control region, or merge its bins"
_NEAR_ZERO = 1e-3  # events; a divisor that may expect so few is as good as 0


class EmptyDivisor(NamedTuple):
    name: str
    place: str

    @property
    def in_words(self) -> str:
        return (
            f"the data leave no events for {self.name!r}{self.place}, so the background that it "
            "divides can be any size"
        )


def _divisors(term: Term, size: int) -> list[set[str]]:
    """Return the names of those in each bin."""
    found = [set[str]() for _ in range(size)]
    for modifier in term.modifiers:
        if isinstance(modifier, BinScales) and modifier.divides:
            for of_bin, name in zip(found, modifier.names, strict=True):
                of_bin.update([name] if name else [])
        elif isinstance(modifier, Factor):
            inverses = (f for f in modifier.formula.factors() if f.operation == "inverse")
            names = {inverse.operands[0].name for inverse in inverses} - {""}
            for of_bin in found:
                of_bin.update(names)
    return found


def _empty_control_bin(channels: Sequence[Channel], name: str) -> str | None:
    """Return where the factor is measured, if the other backgrounds explain all events there."""
    places: list[str] = []
    for channel in channels:
        if name not in channel.free_parameters or channel.observed is None or channel.has_events:
            continue
        model = channel.model
        if any(name in names for t in model.terms for names in _divisors(t, model.size)):
            continue
        values, low = nominal_values(model), max(model.parameters[name].low, 0.0)
        least, more = (
            sum(process_yields(model, values | {name: x}, 0.0)[0].values(), np.zeros(model.size))
            for x in (low, low + 1.0)
        )
        bins = np.flatnonzero(more != least)
        has_excess = channel.observed.ravel()[bins].sum() > least[bins].sum()
        if has_excess or low * (more - least).sum() > _NEAR_ZERO:
            return None
        places += map(channel.place, bins.tolist())
    return places[0] if places else None


def empty_divisors(channels: Sequence[Channel]) -> list[EmptyDivisor]:
    models = [channel.model for channel in channels]
    of_bins = (names for m in models for t in m.terms for names in _divisors(t, m.size))
    places = {name: _empty_control_bin(channels, name) for name in sorted(set().union(*of_bins))}
    return [EmptyDivisor(name, place) for name, place in places.items() if place is not None]


def divisors_that_free_the_strength(channels: Sequence[Channel]) -> list[EmptyDivisor]:
    """Return the empty ones, if every bin that could fix the strength has one to itself.

    One factor that divides several bins of a signal does not count, since their shape can fix it.
    """
    of_signal_bins: list[set[str]] = []
    for channel in channels:
        model = channel.model
        by_term = [_divisors(term, model.size) for term in model.terms if not term.is_signal]
        by_bin = [set[str]().union(*names) for names in zip(*by_term, strict=True)]
        if any(by_bin) and channel.signal is not None:
            of_signal_bins += itertools.compress(by_bin, channel.signal.ravel() != 0)
        elif channel.signal is not None and channel.signal.any() and not channel.free_parameters:
            return []
    uses = collections.Counter(name for names in of_signal_bins for name in names)
    found = (
        [divisor for divisor in empty_divisors(channels) if uses[divisor.name] == 1] if uses else []
    )
    empty = {divisor.name for divisor in found}
    return found if all(names & empty for names in of_signal_bins) else []
