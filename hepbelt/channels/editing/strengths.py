"""Models with several signal strengths, and the choice of the one that a limit is set on."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Container, Mapping, Sequence

from ...messages import listing
from ...statistics.models.formulas import Formula
from ...statistics.models.model import STRENGTH, ChannelModel, FitParameter, Term, merged_parameters
from ...statistics.models.modifiers import Factor
from ..channel import Channel
from ..names import Chosen, check_name, unused_name, what_there_is
from . import edits
from .building import FREE_FACTOR, chosen_terms, parameter_names
from .edits import nominal_signal

_ROOM = 2.0  # times its start; a factor whose range ends sooner is no strength, but an efficiency


def strengths_of(channels: Sequence[Channel]) -> list[str]:
    terms = (term for channel in channels for term in channel.model.terms if term.is_signal)
    return list(dict.fromkeys(term.strength for term in terms if term.strength))


def aliases_of(channels: Sequence[Channel]) -> dict[str, str]:
    """A workspace's parameter of interest is the one strength."""
    return {alias: STRENGTH for channel in channels for alias in channel.model.aliases}


def at_nominal_yields(channels: Sequence[Channel]) -> list[str]:
    """Return the signal processes that no strength multiplies."""
    terms = (term for channel in channels for term in channel.model.terms if term.is_signal)
    return list(dict.fromkeys(term.of_process for term in terms if not term.strength))


def _with_its_own_strength(taken: Container[str], channel: Channel) -> Channel:
    """A signal of 0 needs none."""
    model = channel.model
    name = unused_name(channel.name, taken) if nominal_signal(model).any() else ""
    terms = (dataclasses.replace(t, strength=name) if t.is_signal else t for t in model.terms)
    return channel._with_model(model.with_terms(t for t in terms if name or not t.is_signal))


def with_strengths(
    channels: Sequence[Channel], strengths: Mapping[str, Chosen] | str
) -> list[Channel]:
    if strengths == "channels":
        return list(
            map(functools.partial(_with_its_own_strength, parameter_names(channels)), channels)
        )
    if not isinstance(strengths, Mapping) or not strengths:
        raise TypeError(
            f"strengths must be 'channels', or a dict such as {{'ggH': 'ggH*'}}, not {strengths!r}"
        )
    taken, by_process = parameter_names(channels), dict[str, str]()
    for name, processes in strengths.items():
        if check_name(name, "the name of a strength") in taken:
            raise ValueError(f"the name {name!r} is taken by a parameter{what_there_is('', taken)}")
        is_chosen = chosen_terms(channels, processes, f"the strength {name!r}", only_signals=True)
        for term in (t for c in channels for t in c.model.terms if is_chosen(t)):
            if by_process.setdefault(term.of_process, name) != name:
                raise ValueError(
                    f"the process {term.of_process!r} belongs to the strengths "
                    f"{by_process[term.of_process]!r} and {name!r}, and may have only one"
                )

    def changed(term: Term) -> Term:
        name = by_process.get(term.of_process, "")
        return dataclasses.replace(term, strength=name) if term.is_signal else term

    return [c._with_model(c.model.with_terms(map(changed, c.model.terms))) for c in channels]


def with_strengths_as_parameters(channels: Sequence[Channel]) -> tuple[list[Channel], list[str]]:
    """Return channels whose strengths are free factors of any sign, and the names of those."""
    taken, free = parameter_names(channels), FitParameter("free", 1.0, -math.inf)
    names = {strength: unused_name(strength, taken) for strength in strengths_of(channels)}

    def changed(channel: Channel) -> Channel:
        terms, parameters = [], {}
        for term in channel.model.terms:
            if term.is_signal and term.strength:
                parameters[names[term.strength]] = free
                term = term.with_modifiers(Factor(Formula.of(names[term.strength])))
            terms.append(dataclasses.replace(term, strength=STRENGTH))
        return channel._with_model(channel.model.with_terms(terms, parameters))

    return [changed(c) if c.has_signal else c for c in channels], list(names.values())


def focused(channels: Sequence[Channel], parameter: str | None) -> list[Channel]:
    """Return channels whose signal is what `parameter` multiplies.

    The other strengths become free factors that are not negative.
    """
    if parameter is None and not any(channel._source.has_named_strengths for channel in channels):
        return list(channels)
    strengths, taken = strengths_of(channels), parameter_names(channels)
    if parameter is None and len(strengths) > 1:
        raise ValueError(
            f"the model has the strengths {listing(strengths)}; choose one with parameter= "
            "(--parameter), or use measure or confidence_region for several"
        )
    chosen = parameter or (strengths or [STRENGTH])[0]
    chosen = aliases_of(channels).get(chosen, chosen) if STRENGTH in strengths else chosen
    factors = _plain_free_factors(channels)
    if chosen not in (*strengths, *factors):
        raise ValueError(
            f"parameter is {parameter!r}, which is no strength and no plain free factor"
            f"{what_there_is(chosen, [*strengths, *factors])}"
        )

    def changed(model: ChannelModel) -> ChannelModel:
        terms, parameters = [], {}
        for term in model.terms:
            has_it = term.is_signal and term.strength == chosen
            if term.is_signal and term.strength and not has_it:
                parameters[name := unused_name(term.strength, taken)] = FREE_FACTOR
                term = term.with_modifiers(Factor(Formula.of(name)))
            has_it |= chosen not in strengths and _has_factor(term, chosen)
            terms.append(dataclasses.replace(term, is_signal=has_it, strength=STRENGTH))
        model = model.with_terms(terms, parameters)
        if chosen in strengths:
            return model
        return edits.without(edits.with_fixed(model, {chosen: 1.0}), [chosen])

    return [c._with_model(changed(c.model), gains_signal=True) for c in channels]


def _has_factor(term: Term, name: str) -> bool:
    return any(isinstance(m, Factor) and m.formula.name == name for m in term.modifiers)


def _plain_free_factors(channels: Sequence[Channel]) -> list[str]:
    """Return those that do nothing but multiply whole processes, and each of those once."""
    free = dict.fromkeys(name for channel in channels for name in channel.free_parameters)
    for term in (term for channel in channels for term in channel.model.terms):
        names = [name for modifier in term.modifiers for name in modifier.parameters]
        for name in free.keys() & names:
            if names.count(name) > 1 or not _has_factor(term, name):
                del free[name]
    return list(free)


def is_tested_as_it_is(channels: Sequence[Channel], name: str | None, is_one_sided: bool) -> bool:
    """Return whether it is a parameter whose own value and range count, and no strength.

    A plain free factor of a card, a workspace or `with_free_factor` is taken for a strength, unless
    its range says otherwise. A one-sided method always takes it so.
    """
    if name is None or name in (*strengths_of(channels), *aliases_of(channels)):
        return False
    known = merged_parameters(edits.kept_apart([channel.model for channel in channels]))
    if name not in known or known[name].constraint != "free":
        free = [key for key, parameter in known.items() if parameter.constraint == "free"]
        kind = f"is {known[name].in_words}, and not free" if name in known else "the model lacks"
        hint = what_there_is(name, [*strengths_of(channels), *free])
        raise ValueError(f"parameter is {name!r}, which {kind}{hint}")
    parameter = known[name]
    if parameter.is_in_formula or parameter.low > 0.0 or name not in _plain_free_factors(channels):
        return True
    has_room = parameter.low in (0.0, -math.inf) and parameter.high > _ROOM * parameter.start
    return not (has_room or is_one_sided)


def without_strengths(channels: Sequence[Channel]) -> list[Channel]:
    """Return channels whose signals are backgrounds, with their strengths as free factors."""
    taken = parameter_names(channels)

    def changed(model: ChannelModel) -> ChannelModel:
        terms, parameters = [], {}
        for term in model.terms:
            if term.is_signal and term.strength:
                parameters[name := unused_name(term.strength, taken)] = FREE_FACTOR
                term = term.with_modifiers(Factor(Formula.of(name)))
            terms.append(dataclasses.replace(term, is_signal=False, strength=STRENGTH))
        return model.with_terms(terms, parameters)

    return [c._with_model(changed(c.model), gains_signal=True) for c in channels]
