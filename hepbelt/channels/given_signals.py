"""Models whose signal is given anew for each fit, so that one serves many points."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np

from ..statistics.likelihood.model import Parameter, Region, Term
from ..statistics.likelihood.modifiers import BinErrors, BinFactors
from .channel import Channel

_GIVEN = Parameter("given", 0.0)


def with_a_signal_everywhere(channel: Channel) -> Channel:
    """Return a copy with one signal event in the bins that have none, and no points.

    Another signal then keeps the relative errors that this one has.
    """
    filled = copy.copy(channel)
    signal = np.zeros(channel.background.shape) if channel.signal is None else channel.signal
    filled.signal, filled.points = np.where(signal > 0, signal, 1.0), None
    if (model := channel.model) is not None and (signal <= 0).any():
        term = Term("signal", (filled.signal - signal).ravel(), is_signal=True)
        model = dataclasses.replace(model, terms=[*model.terms, term])
        filled._composition = dataclasses.replace(channel.composition, model=model)
    return filled


def given_names(regions: Sequence[Region], kind: str) -> list[list[str]]:
    """Return one for each bin of each channel. No user's parameter has such a name."""
    return [[f"\0{kind} {k} {i}" for i in range(r.size)] for k, r in enumerate(regions)]


def with_given_signals(regions: Sequence[Region], *, scaled: bool) -> list[Region]:
    """Return the models with a further, "plain" signal in each bin, which has no errors.

    If `scaled`, their own signal gets a factor in each bin too, and loses its statistical errors.
    """
    extended = []
    names = zip(given_names(regions, "plain"), given_names(regions, "factor"), strict=True)
    for region, (plain, factors) in zip(regions, names, strict=True):
        terms = [_scaled(t, factors) if scaled and t.is_signal else t for t in region.terms]
        terms.append(Term("plain signal", np.ones(region.size), [BinFactors(plain)]))
        parameters = {**region.parameters, **dict.fromkeys(plain + factors * scaled, _GIVEN)}
        extended.append(dataclasses.replace(region, terms=terms, parameters=parameters))
    return extended


def _scaled(term: Term, factors: Sequence[str]) -> Term:
    kept = [modifier for modifier in term.modifiers if not isinstance(modifier, BinErrors)]
    return dataclasses.replace(term, modifiers=[*kept, BinFactors(factors)], errors=None)
