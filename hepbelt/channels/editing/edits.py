"""Changes to the model of one channel. Each returns a new model."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...statistics.inputs import Floats
from ...statistics.models.direct import Direct
from ...statistics.models.formulas import Formula
from ...statistics.models.model import ChannelModel, FitParameter, Term
from ...statistics.models.modifiers import (
    BinFactors,
    BinScales,
    ByBin,
    Factor,
    LogNormal,
    Modifier,
    Morph,
    NormSys,
    Scaled,
)
from ..histfactory import SOURCE, normsys
from ..names import plain_name, short_name, unused_name


def _with_each_modifier(
    model: ChannelModel, change: Callable[[Modifier], Sequence[Modifier]]
) -> tuple[Term, ...]:
    def changed(term: Term) -> Term:
        modifiers = tuple(new for modifier in term.modifiers for new in change(modifier))
        return dataclasses.replace(term, modifiers=modifiers)

    return tuple(map(changed, model.terms))


def renamed(model: ChannelModel, new: Mapping[str, str], **fields: Any) -> ChannelModel:
    """Rename parameters. Those that are renamed get the `fields`."""
    if not (new := {old: name for old, name in new.items() if old in model.parameters}):
        return model
    parameters = {name: p for name, p in model.parameters.items() if name not in new}
    for old, name in new.items():
        parameters.setdefault(name, model.parameters[old]._replace(**fields))
    return dataclasses.replace(
        model,
        terms=_with_each_modifier(model, lambda modifier: [modifier.renamed(new)]),
        parameters=parameters,
        pooled=tuple(name and new.get(name, name) for name in model.pooled),
        one_sided=tuple((new.get(name, name), side) for name, side in model.one_sided),
        groups=tuple((group, tuple(new.get(m, m) for m in of)) for group, of in model.groups),
    )


def renamed_in(
    model: ChannelModel, new: Mapping[str, str], is_chosen: Callable[[Term], bool], **fields: Any
) -> ChannelModel:
    """Rename parameters in some terms. They keep their names in the others."""
    changed = renamed(model, new, **fields)
    if all(map(is_chosen, model.terms)):
        return changed
    pairs = zip(model.terms, changed.terms, strict=True)
    groups = zip(model.groups, changed.groups, strict=True)
    both = dataclasses.replace(
        model,
        terms=tuple(after if is_chosen(before) else before for before, after in pairs),
        parameters={**changed.parameters, **model.parameters},
        groups=tuple((name, tuple(dict.fromkeys([*a, *b]))) for (name, a), (_, b) in groups),
        one_sided=tuple(dict.fromkeys([*model.one_sided, *changed.one_sided])),
    )
    return without_idle(both, [*new, *new.values()])


def acting_parameters(terms: Iterable[Term]) -> set[str]:
    return {name for term in terms for m in term.modifiers for name in m.parameters}


def without_idle(model: ChannelModel, names: Collection[str]) -> ChannelModel:
    """Drop those of these parameters that act on nothing."""
    idle = set(names) - acting_parameters(model.terms) - set(model.pooled)
    kept = {name: parameter for name, parameter in model.parameters.items() if name not in idle}
    return dataclasses.replace(model, parameters=kept)


def without(model: ChannelModel, names: Collection[str]) -> ChannelModel:
    """Drop parameters. The yields stay what they are at their nominal values."""
    values = {name: model.parameters[name].nominal for name in names if name in model.parameters}
    if not values:
        return model

    return dataclasses.replace(
        model,
        terms=_with_each_modifier(model, lambda modifier: modifier.without(values)),
        parameters={name: p for name, p in model.parameters.items() if name not in values},
        pooled=tuple(None if name in values else name for name in model.pooled),
    )


def with_fixed(model: ChannelModel, values: Mapping[str, float]) -> ChannelModel:
    fixed = {
        name: model.parameters[name]._replace(constraint="fixed", start=values[name])
        for name in values.keys() & model.parameters
    }
    return dataclasses.replace(model, parameters={**model.parameters, **fixed}) if fixed else model


def with_parameter(model: ChannelModel, name: str, parameter: FitParameter) -> ChannelModel:
    """Put it in the place of the one that has this name, if there is one."""
    parameters = {**model.parameters, name: parameter}
    return dataclasses.replace(model, parameters=parameters) if name in model.parameters else model


def with_signal_error(model: ChannelModel, words: str, error: float) -> ChannelModel:
    """Add a relative error, which is shared with all channels that get one of this name."""
    if not error:
        return model
    name = unused_name(short_name(words), model.parameters)
    terms = (t.with_modifiers(normsys(name, error)) if t.is_signal else t for t in model.terms)
    return model.with_terms(terms, {name: SOURCE._replace(former=words)})


def parameters_of_single_bins(model: ChannelModel) -> set[str]:
    by_bin = (m for term in model.terms for m in term.modifiers if isinstance(m, ByBin))
    return {*filter(None, model.pooled), *(name for m in by_bin for name in m.parameters)}


def with_own_marked(model: ChannelModel) -> ChannelModel:
    """Mark the statistical parameters of a card's or a workspace's bins as the channel's own."""
    own = {
        name: model.parameters[name]._replace(is_own=True)
        for name in parameters_of_single_bins(model)
        if model.parameters[name].constraint != "free"
    }
    return dataclasses.replace(model, parameters={**model.parameters, **own})


def in_channel(model: ChannelModel, old: str, new: str) -> ChannelModel:
    """Let the channel's own parameters follow its name."""
    names, parameters = {}, dict(model.parameters)
    for name, parameter in model.parameters.items():
        if parameter.is_own and parameter.former:
            words = f" in {new}".join(parameter.former.rsplit(f" in {old}", 1))
            names[name], parameters[name] = short_name(words), parameter._replace(former=words)
        elif parameter.is_own:
            holds_it = plain_name(old) in name.removeprefix("prop_bin")
            stem = "prop_bin" * name.startswith("prop_bin")
            rest = name.removeprefix(stem).replace(plain_name(old), plain_name(new), 1)
            names[name] = stem + rest if holds_it else f"{plain_name(new)}_{name}"
    others = parameters.keys() - names.keys()
    names = {name: unused_name(wanted, others) for name, wanted in names.items()}
    return renamed(dataclasses.replace(model, parameters=parameters), names)


def kept_apart(models: Sequence[ChannelModel]) -> list[ChannelModel]:
    """Rename parameters that only happen to have one name. The user's own names stay."""
    owners: dict[str, Any] = {
        name: "" for m in models for name, p in m.parameters.items() if not (p.former or p.is_own)
    }
    taken, apart = {name for model in models for name in model.parameters}, []
    chosen: dict[tuple[Any, str], str] = {}
    for number, model in enumerate(models):
        new = {}
        for name, parameter in model.parameters.items():
            owner = number if parameter.is_own else parameter.former
            if owners.setdefault(name, owner) != owner:
                new[name] = chosen.setdefault((owner, name), unused_name(name, taken))
                taken.add(new[name])
        apart.append(renamed(model, new))
    return apart


def scaled(model: ChannelModel, factors: Floats, *, signal: bool) -> ChannelModel:
    """Multiply the signals or the backgrounds, and their errors, bin by bin."""
    is_uniform = np.allclose(factors, factors[0], rtol=1e-12, atol=0.0)
    modifier: Modifier = Factor(Formula.of(factors[0])) if is_uniform else Scaled(factors)
    return model.with_terms(
        term.with_modifiers(modifier) if term.is_signal == signal else term for term in model.terms
    )


def with_further_signal(model: ChannelModel, yields: Floats) -> ChannelModel:
    """Add signal to bins that have none. It gets the largest signal's relative errors."""
    signals = [term for term in model.terms if term.is_signal]
    if not signals:
        return model.with_terms([*model.terms, Term("signal", yields, is_signal=True)])
    largest = max(signals, key=lambda term: float(term.nominal.sum()))
    modifiers: list[Modifier] = []
    for modifier in largest.modifiers:
        if isinstance(modifier, Morph):
            up, down = (
                yields * side.sum() / largest.nominal.sum() for side in (modifier.up, modifier.down)
            )
            modifiers.append(dataclasses.replace(modifier, up=up, down=down))
        elif isinstance(modifier, LogNormal | NormSys):
            modifiers.append(modifier)
    term = Term(largest.name, yields, tuple(modifiers), is_signal=True, strength=largest.strength)
    return model.with_terms([*model.terms, term])


def with_given_signals(model: ChannelModel, number: int, *, is_scaled: bool) -> ChannelModel:
    """Add a "plain" signal to each bin, which has no errors, and is given anew for each fit.

    If `is_scaled`, the channel's own signal gets a given factor in each bin too.
    """
    plain, factors = (given_names(model, number, kind) for kind in ("plain", "factor"))
    terms = [
        t.with_modifiers(BinScales(factors)) if is_scaled and t.is_signal else t
        for t in model.terms
    ]
    terms.append(Term("plain signal", np.ones(model.size), (BinFactors(plain),)))
    given = dict.fromkeys(plain + factors * is_scaled, FitParameter("given", 0.0))
    return model.with_terms(terms, given)


def given_names(model: ChannelModel, number: int, kind: str) -> list[str]:
    """Return one for each bin. No user's parameter has such a name."""
    return [f"\0{kind} {number} {i}" for i in range(model.size)]


def nominal_signal(model: ChannelModel) -> Floats:
    """Return the signal in each bin, with every parameter at its nominal value."""
    values = Direct({name: parameter.nominal for name, parameter in model.parameters.items()})
    yields = (term.build(values)[0] for term in model.terms if term.is_signal)
    return np.asarray(sum(yields, np.zeros(model.size)))


def with_signal_raised(model: ChannelModel) -> ChannelModel:
    """Raise the signal to 0 in the bins where it is negative."""
    if not (is_negative := nominal_signal(model) < 0).any():
        return model
    model = scaled(model, np.where(is_negative, 0.0, 1.0), signal=True)
    return dataclasses.replace(model, raised=tuple({*model.raised, "signal"}))
