"""A process's templates at +1 and -1 sigma of a parameter, in whatever form its model has them."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Collection, Sequence

import numpy as np

from ... import Channel
from ...statistics.inputs import Floats
from ...statistics.models.direct import Direct
from ...statistics.models.model import Term
from ...statistics.models.modifiers import LogNormal, Modifier, Morph, NormSys, UpAndDown
from ..composition import Shift
from ..histfactory import SOURCE
from ..names import Chosen, patterns_in, what_there_is
from .building import parameter_names, parameters_named

_SAME_RATIO = 1e-12  # a variation whose ratios to the nominal agree to this part is a factor


def variations_of(term: Term) -> list[str]:
    """Return the parameters that shift or scale it between an Up and a Down."""
    return list(dict.fromkeys(m.name for m in term.modifiers if isinstance(m, UpAndDown)))


def _is_of(modifier: Modifier, names: Collection[str]) -> bool:
    return isinstance(modifier, UpAndDown) and modifier.name in names


def templates(term: Term) -> dict[str, Shift]:
    """Return how each of its variations moves `term.nominal`."""
    modifiers: dict[str, list[Modifier]] = collections.defaultdict(list)
    for modifier in term.modifiers:
        if isinstance(modifier, UpAndDown):
            modifiers[modifier.name].append(modifier)

    def shift(name: str) -> Shift:
        morphs = [m for m in modifiers[name] if isinstance(m, Morph)]
        if not morphs or (term.morphing == "plain" and all(m.reach <= 1.0 for m in morphs)):
            factors = [m for m in modifiers[name] if isinstance(m, LogNormal | NormSys)]
            return Shift(
                (term.nominal + sum(m.up for m in morphs)) * math.prod(m.up for m in factors)
                - term.nominal,
                (term.nominal + sum(m.down for m in morphs)) * math.prod(m.down for m in factors)
                - term.nominal,
            )
        alone = dataclasses.replace(term, modifiers=modifiers[name])
        down, nominal, up = (alone.build(Direct({name: x}))[0] for x in (-1.0, 0.0, 1.0))
        return Shift(*np.array([up, down], np.float64) - nominal)

    return {name: shift(name) for name in modifiers}


def without_variations(term: Term, names: Collection[str]) -> Term:
    kept = tuple(modifier for modifier in term.modifiers if not _is_of(modifier, names))
    return dataclasses.replace(term, modifiers=kept)


def has_shape(term: Term, names: Collection[str]) -> bool:
    """Return whether any of these variations shifts its bins, and is not just a factor."""
    return any(isinstance(m, Morph) and m.name in names for m in term.modifiers)


def with_variation(term: Term, name: str, shift: Shift, *, is_shape: bool) -> Term:
    """Return it with a further variation, in the form that its others have."""
    nominal, total = term.nominal, float(term.nominal.sum())
    if not np.any(shift):
        return term
    factors = [1.0 + float(side.sum()) / total if total else 0.0 for side in shift]
    if min(factors) <= 0.0 or (is_shape and term.morphing == "plain"):
        return term.with_modifiers(Morph(name, *shift))
    up, down = ((nominal + side) / factor for side, factor in zip(shift, factors, strict=True))
    term = term.with_modifiers(LogNormal(name, *factors))
    if np.allclose([up, down], nominal, rtol=_SAME_RATIO, atol=0.0):
        return term
    if term.morphing == "logarithmic":
        return term.with_modifiers(Morph(name, _logarithm(up, nominal), _logarithm(down, nominal)))
    return term.with_modifiers(Morph(name, up - nominal, down - nominal))


def _logarithm(varied: Floats, nominal: Floats) -> Floats:
    are_filled = (varied > 0) & (nominal > 0)
    return np.log(np.divide(varied, nominal, out=np.ones(len(nominal)), where=are_filled))


def chosen_variations(channels: Sequence[Channel], chosen: Chosen) -> list[str]:
    """Return the Gaussian variations that names, patterns or groups stand for."""
    known = parameter_names(channels)
    every = {name for c in channels for term in c.model.terms for name in variations_of(term)}
    found: dict[str, None] = {}
    for pattern in patterns_in(chosen, "variations"):
        named = parameters_named(channels, pattern, "variations")
        some = [name for name in named if name in every and known[name].is_like(SOURCE)]
        if not some and chosen is not None:
            raise ValueError(
                f"variations names {pattern!r}, which has no Up and Down"
                f"{what_there_is(pattern, sorted(every))}"
            )
        found |= dict.fromkeys(some)
    return list(found)
