"""Brings channels into the forms that a datacard has. See docs/datacards.md, "Writing"."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..channels.editing import edits
from ..histograms.axes import Axis
from ..statistics.models.formulas import Formula
from ..statistics.models.model import ChannelModel, Term, scaled_term
from ..statistics.models.modifiers import BinFactors, BinScales, ByBin, Factor, Modifier, Morph
from .plain_terms import Plain, floored

AS_THEY_ARE = 2.0  # the mode of autoMCStats in which templates are morphed without normalising them


def _is_by_bin(modifier: Modifier) -> bool:
    has_arrays = isinstance(modifier, Factor) and bool(modifier.formula.shape)
    return has_arrays or isinstance(modifier, ByBin)


def _without_added_shifts(model: ChannelModel) -> ChannelModel:
    """A process without events does not exist in a card, so the largest takes over its shifts."""
    empty = [t for t in model.terms if not (t.nominal.any() or t.is_signal or t.of_process)]
    others = [t for t in model.terms if not any(t is term for term in empty)]
    if not empty or all(term.is_signal for term in others):
        return model
    largest = max(others, key=lambda term: (not term.is_signal, float(term.nominal.sum())))
    shifts = [m for term in empty for m in term.modifiers if isinstance(m, Morph)]
    return model.with_terms(t.with_modifiers(*shifts) if t is largest else t for t in others)


def _with_signs_apart(model: ChannelModel) -> ChannelModel:
    """Combine floors a template, so the negative bins of a signal become a process of their own."""

    def parts(term: Term) -> list[Term]:
        is_mixed = term.nominal.min() < 0 < term.nominal.max()
        if not (is_mixed and term.is_signal and term.morphing == "plain"):
            return [term]
        is_negative = np.where(term.nominal < 0, 1.0, 0.0)
        negative = dataclasses.replace(scaled_term(term, is_negative), name=f"{term.name}_negative")
        return [scaled_term(term, 1.0 - is_negative), negative]

    return model.with_terms(part for term in model.terms for part in parts(term))


def _without_cards_own(model: ChannelModel) -> ChannelModel:
    """The parameters of a card's autoMCStats come back when it is read."""
    if not model.mc_statistics:
        return model
    own = [n for n, p in model.parameters.items() if p.is_own and n.startswith("prop_bin")]
    settings = model.mc_statistics if own else (-1.0, *model.mc_statistics[1:])
    return dataclasses.replace(edits.without(model, own), mc_statistics=settings)


def _with_pooled_errors(model: ChannelModel) -> ChannelModel:
    """Turn the bins' own statistical factors into errors of the templates, for autoMCStats."""
    kinds = ("gaussian", "poisson")
    own = {name: p for name, p in model.parameters.items() if p.is_own and p.constraint in kinds}
    variances, names = np.zeros((len(model.terms), model.size)), set[str]()
    acting: dict[tuple[str | None, ...], list[int]] = {}
    for k, term in enumerate(model.terms):
        for modifier in term.modifiers:
            if isinstance(modifier, BinFactors) and own.keys() >= set(modifier.parameters):
                acting.setdefault(tuple(modifier.names), []).append(k)
    if not acting or model.mc_statistics:
        return model
    nominals = np.array([term.nominal for term in model.terms])
    for by_bin, terms in acting.items():
        widths = np.array([own[name].pull(1.0)[1] if name else 0.0 for name in by_bin])
        sizes = np.abs(nominals[terms]) + np.finfo(float).tiny
        shares = sizes / sizes.sum(axis=0)
        variances[terms] += shares * np.square(widths * nominals[terms].sum(axis=0))
        names.update(filter(None, by_bin))
    is_process = np.array([bool(term.of_process) for term in model.terms])
    ranks = [(bool(t.of_process), not t.is_signal, t.nominal.sum()) for t in model.terms]
    variances[ranks.index(max(ranks))] += variances[~is_process].sum(axis=0)
    model = edits.without(model, names)
    pairs = zip(model.terms, np.sqrt(variances), strict=True)
    kept = tuple(dataclasses.replace(t, errors=errors) for t, errors in pairs if t.of_process)
    return dataclasses.replace(model, terms=kept, mc_statistics=(0.0, 0.0, 1.0))


def _in_one_bin(term: Term, i: int) -> Term:
    if term.morphing == "logarithmic":
        raise ValueError(
            f"a datacard cannot hold {term.name!r}, which has both a shapeN and factors by bin"
        )
    modifiers: list[Any] = []
    for modifier in term.modifiers:
        if isinstance(modifier, Morph):
            if modifier.up[i] or modifier.down[i]:
                modifiers.append(
                    dataclasses.replace(modifier, up=modifier.up[[i]], down=modifier.down[[i]])
                )
        elif isinstance(modifier, Factor):
            modifiers.append(Factor(modifier.formula.in_bins(i)))
        elif not isinstance(modifier, BinFactors | BinScales):
            modifiers.append(modifier)
        elif name := modifier.names[i]:
            divides = isinstance(modifier, BinScales) and modifier.divides
            modifiers.append(
                Factor(Formula.applied("inverse", name) if divides else Formula.of(name))
            )
    nominal, errors = floored(term)[[i]], None if term.errors is None else term.errors[[i]]
    return dataclasses.replace(
        term, nominal=nominal, modifiers=tuple(modifiers), morphing="plain", errors=errors
    )


def card_channels(channel: Plain, *, by_bin: bool) -> Iterator[Plain]:
    """Return it whole if a card can have it so, and else a channel for each of its bins.

    With `by_bin`, it is split unless it came from a card, since that is exact.
    """
    model = _without_cards_own(_with_signs_apart(_without_added_shifts(channel.model)))
    has_own_shapes = any(
        t.morphing == "plain" and isinstance(m, Morph) for t in model.terms for m in t.modifiers
    )
    is_counting = model.size == 1 and not has_own_shapes
    whole = model if by_bin or is_counting else _with_pooled_errors(model)
    if not any(_is_by_bin(m) for term in whole.terms for m in term.modifiers):
        if by_bin and has_own_shapes:
            whole = dataclasses.replace(whole, mc_statistics=(0.0, 0.0, AS_THEY_ARE))
        yield channel._replace(model=whole)
        return
    for i in range(model.size):
        terms = tuple(_in_one_bin(term, i) for term in model.terms)
        has_shapes = any(isinstance(m, Morph) for term in terms for m in term.modifiers)
        settings: tuple[float, ...] = ()
        if has_shapes or model.mc_statistics:
            settings = (*(model.mc_statistics or (0.0, 0.0))[:2], AS_THEY_ARE)
        yield Plain(
            f"{channel.name}_bin{i}" if model.size > 1 else channel.name,
            None if channel.observed is None else channel.observed[[i]],
            dataclasses.replace(model, size=1, terms=terms, mc_statistics=settings),
            Axis(channel.axis.edges[i : i + 2], title=channel.axis.title),
        )
