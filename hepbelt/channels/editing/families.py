"""Families of variations that stand for one error: an envelope, or a set of replicas."""

from __future__ import annotations

import collections
import dataclasses
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ... import Channel
from ...messages import listing
from ...statistics.inputs import Floats
from ...statistics.models.model import Term
from ..composition import Shift
from ..histfactory import SOURCE
from ..names import Chosen, check_name
from .building import parameter_names
from .edits import without_idle
from .variations import (
    chosen_variations,
    has_shape,
    templates,
    variations_of,
    with_variation,
    without_variations,
)

_KEPT_VARIANCE = 0.99  # of each bin, by the eigenvectors of a set of replicas
_LEAST_FAMILY = 3  # one-sided variations with names alike, which then get a warning
_NUMBER = re.compile(r"\d+(?:[.p]\d+)?")
_ROUNDING = 1e-12  # of the greatest shift; a bin that moves by less has not moved


def of_families(channels: Sequence[Channel]) -> list[str]:
    """Return a warning for each family whose members count as independent errors."""
    alike: dict[str, dict[str, None]] = collections.defaultdict(dict)
    for channel in channels:
        for name, _ in channel._source.one_sided:
            alike[_NUMBER.sub("*", name)][name] = None
    return [
        f"the {len(names)} one-sided variations {listing(names, 3)} count as independent errors. "
        f"That is right for Hessian eigenvectors; confirm it with model.symmetrized({pattern!r}). "
        f"For replicas use model.with_replicas(NAME, {pattern!r}), and for scale variations "
        f"model.with_envelope(NAME, {pattern!r})"
        for pattern, names in alike.items()
        if len(names) >= _LEAST_FAMILY
    ]


class _Family:
    """`shifts` has a matrix for each term of each channel: a row for each varied template."""

    def __init__(self, channels: Sequence[Channel], name: str, variations: Chosen) -> None:
        self._channels, self._members = channels, chosen_variations(channels, variations)
        if check_name(name, "name") in parameter_names(channels).keys() - self._members:
            raise ValueError(f"the name {name!r} is taken by a parameter")
        given: dict[str, set[str]] = collections.defaultdict(set)
        for model in (channel.model for channel in channels):
            one_sided = dict(model.one_sided)
            for member in model.parameters.keys() & self._members:
                given[member] |= {one_sided[member]} if member in one_sided else {"up", "down"}
        self._sides = [(m, side) for m in self._members for side in sorted(given[m])]
        self.terms = [term for channel in channels for term in channel.model.terms]
        self.shifts = list(map(self._matrix, self.terms))

    def _matrix(self, term: Term) -> Floats:
        known = templates(without_variations(term, {*variations_of(term)} - {*self._members}))
        none = np.zeros(len(term.nominal))
        return np.array([getattr(known[m], s) if m in known else none for m, s in self._sides])

    def replaced(self, new: Mapping[str, Sequence[Shift]], group: str = "") -> list[Channel]:
        """Return the channels with new variations in its place. Each has a shift for every term."""
        members, changed, number = set(self._members), [], 0
        for channel in self._channels:
            model, terms = channel.model, []
            for old in model.terms:
                term, is_shape = without_variations(old, members), has_shape(old, members)
                for name, shifts in new.items():
                    term = with_variation(term, name, shifts[number], is_shape=is_shape)
                terms.append(term)
                number += 1
            groups = {
                key: (*of, *new) if members.intersection(of) else of for key, of in model.groups
            }
            model = dataclasses.replace(
                model.with_terms(terms, dict.fromkeys(new, SOURCE)),
                groups=tuple((groups | ({group: tuple(new)} if group else {})).items()),
                one_sided=tuple(pair for pair in model.one_sided if pair[0] not in members),
            )
            changed.append(channel._with_model(without_idle(model, [*members, *new])))
        return changed


def with_envelope(channels: Sequence[Channel], name: str, variations: Chosen) -> list[Channel]:
    family = _Family(channels, name, variations)
    shifts = [Shift(m.max(axis=0, initial=0.0), m.min(axis=0, initial=0.0)) for m in family.shifts]
    return family.replaced({name: shifts})


def with_replicas(channels: Sequence[Channel], name: str, variations: Chosen) -> list[Channel]:
    """The backgrounds choose their eigenvectors first, so that all signal points share those."""
    family = _Family(channels, name, variations)
    shifts = np.hstack(family.shifts) / math.sqrt(len(family.shifts[0]))
    sizes = [len(term.nominal) for term in family.terms]
    is_signal = np.repeat([term.is_signal for term in family.terms], sizes)
    first = _leading(shifts[:, ~is_signal], np.zeros((0, len(shifts))))
    further = _leading(shifts[:, is_signal], first)
    vectors = np.vstack([first @ shifts, further @ shifts * is_signal])
    new = {
        f"{name}_{k}": [Shift(part, -part) for part in np.split(vector, np.cumsum(sizes)[:-1])]
        for k, vector in enumerate(vectors, 1)
    }
    if taken := new.keys() & parameter_names(family.replaced({})):
        raise ValueError(f"the name {min(taken)!r}, which the replicas {name!r} need, is taken")
    return family.replaced(new, group=name)


def _leading(shifts: Floats, known: Floats) -> Floats:
    """Return the fewest mixtures of replicas that, with the `known` ones, keep every variance."""
    errors = np.linalg.norm(shifts, axis=0)
    has_moved = errors > _ROUNDING * errors.max(initial=0.0)
    rest = shifts[:, has_moved] / errors[has_moved]
    rest = rest - known.T @ (known @ rest)
    mixtures, sizes, bins = np.linalg.svd(rest, full_matrices=False)
    # The part of each bin's variance that is lost without this eigenvector and the later ones.
    lost = np.square(sizes[:, None] * bins)[::-1].cumsum(axis=0)[::-1]
    is_needed = lost.max(axis=1, initial=0.0) > 1.0 - _KEPT_VARIANCE
    return np.asarray((mixtures * np.copysign(1.0, bins.sum(axis=1))).T[is_needed])
