"""Merges the cells of spectra with fixed shapes that have one composition.

Such cells tell the same of every parameter. Hundreds of partitions so become one small channel.
See docs/algorithms.md, "Spectra".
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..inputs import Floats, Indices, Marks
from ..models.model import ChannelModel, Term
from ..models.modifiers import Factor, Modifier
from ..models.shapes import Shaped
from .losses import scores_for

_FINE_STEP = 0.25  # Cells are merged if the logarithms of their processes' ratios agree to this.
_COARSE_STEP = 1.0  # the step that will do beyond `_FINE_DEPTH`
_FINE_DEPTH = 7.0  # below the largest ratio, in the logarithm
_GREATEST_DEPTH = 20.0  # Beyond this depth all ratios are alike.
_EXACT_STEP = 1e-7  # the same for the cells of events, and for a shape with few different values
_FEW_COMPOSITIONS = 100  # up to so many different ranges are kept as they are
_HALVINGS = 5  # of the steps, if they lose too much; after that no different ranges are merged
_NEGLIGIBLE = 30.0  # in an event's cell, a process this far below another counts as absent


class Counted(NamedTuple):
    """A model with its counts, which are NaN if they are blinded."""

    model: ChannelModel
    counts: Floats


class _Kind(NamedTuple):
    """Terms of one kind differ only in their nominal yields."""

    is_signal: bool
    modifiers: tuple[Modifier, ...]

    @classmethod
    def of(cls, term: Term) -> _Kind:
        return cls(term.is_signal, tuple(term.modifiers))


def merged_cells(spectra: Sequence[Counted]) -> list[Counted]:
    """Return the spectra whose shapes are fitted as they are, and the others merged."""
    kept: list[Counted] = []
    alike: dict[tuple[frozenset[_Kind], bool], list[Counted]] = {}
    for model, counts in spectra:
        if any(isinstance(m, Shaped) for term in model.terms for m in term.modifiers):
            kept.append(Counted(model, counts))
            continue
        terms = tuple(part for term in model.terms for part in _multiplied_out(term))
        key = frozenset(map(_Kind.of, terms)), bool(np.isnan(counts).any())
        alike.setdefault(key, []).append(Counted(dataclasses.replace(model, terms=terms), counts))
    return kept + list(map(_merged, alike.values()))


def _summands(modifier: Modifier) -> list[tuple[float, list[Modifier]]]:
    """Return a modifier as a sum of products, each of a number and of what varies."""
    if not isinstance(modifier, Factor):
        return [(1.0, [modifier])]
    products = (summand.coefficient() for summand in modifier.formula.parts("+"))
    return [(float(number), list(map(Factor, factors))) for number, factors in products]


def _multiplied_out(term: Term) -> list[Term]:
    """A factor 0.6 + 0.03 x gives two terms, whose kinds other partitions have too."""
    terms = []
    for choice in itertools.product(*map(_summands, term.modifiers)):
        nominal = term.nominal * np.prod([number for number, _ in choice])
        modifiers = tuple(modifier for _, varying in choice for modifier in varying)
        terms.append(dataclasses.replace(term, nominal=nominal, modifiers=modifiers))
    return terms


def _numbered(marks: Floats) -> Indices:
    """Return a number for each column, which equal columns share."""
    order = np.lexsort(marks)
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.r_[0, np.diff(marks[:, order]).any(axis=0).cumsum()][: len(order)]
    return numbers


def _exact_groups(yields: Floats, totals: Floats, is_signal: Marks) -> Indices:
    """Return a number for each cell (columns), which cells of one composition share."""
    logs = np.log(np.abs(yields) / totals[:, None] + np.finfo(float).tiny)
    logs -= (logs if is_signal.all() else logs[~is_signal]).max(axis=0)
    return _numbered(np.vstack([yields < 0, (logs.clip(-_NEGLIGIBLE) / _EXACT_STEP).round()]))


def _close_groups(yields: Floats, totals: Floats, is_signal: Marks) -> Indices:
    """The same for compositions that are so close that toys lose next to nothing."""
    exact = _exact_groups(yields, totals, is_signal)
    if exact.max() < _FEW_COMPOSITIONS:
        return exact
    sizes = np.abs(yields) + np.finfo(float).tiny
    logs = np.log(sizes) - np.log(sizes[np.argmax(np.where(is_signal, 0.0, totals))])
    depths = (np.average(logs, 1, sizes)[:, None] - logs).clip(-_GREATEST_DEPTH, _GREATEST_DEPTH)
    fine = depths.clip(-_FINE_DEPTH, _FINE_DEPTH)
    steps = fine / _FINE_STEP + (depths - fine) / _COARSE_STEP
    # A negative signal first empties the cell where it is strongest, so that one stays apart.
    is_strongest = (logs == logs.max(axis=1, keepdims=True))[is_signal].any(axis=0)
    backgrounds = yields[~is_signal]
    total = backgrounds.sum(axis=0)
    scores = [score for s in yields[is_signal] for score in scores_for(s, total, backgrounds)]
    for halvings in range(_HALVINGS + 1):
        groups = _numbered(np.vstack([is_strongest, yields < 0, (steps * 2**halvings).round()]))
        if all(score.losses(groups).sum() <= 1.0 for score in scores):
            return groups
    return exact


def _merged(spectra: Sequence[Counted]) -> Counted:
    terms = {_Kind.of(term): term for term in spectra[0].model.terms}

    def by_kind(model: ChannelModel) -> list[Floats]:
        sums = {kind: np.zeros(model.size) for kind in terms}
        for term in model.terms:
            sums[_Kind.of(term)] += term.nominal
        return list(sums.values())

    yields = np.hstack([by_kind(spectrum.model) for spectrum in spectra])
    counts = np.concatenate([spectrum.counts for spectrum in spectra])
    is_signal, is_event = np.array([kind.is_signal for kind in terms]), counts > 0
    totals = np.abs(yields).sum(axis=1) + np.finfo(float).tiny
    groups = np.empty(len(counts), np.intp)
    groups[~is_event] = _close_groups(yields[:, ~is_event], totals, is_signal)
    ranges = int(groups[~is_event].max()) + 1
    groups[is_event] = ranges + _exact_groups(yields[:, is_event], totals, is_signal)

    def summed(values: Floats) -> Floats:
        return np.bincount(groups, values).astype(np.float64)

    pairs = zip(terms.values(), yields, strict=True)
    merged = tuple(dataclasses.replace(term, nominal=summed(row)) for term, row in pairs)
    parameters = {name: p for model, _ in spectra for name, p in model.parameters.items()}
    shares = summed(np.hstack([np.asarray(model.shares) for model, _ in spectra]))
    size = len(shares)
    model = ChannelModel(
        size, merged, parameters, shares=shares / len(spectra), event_cells=size - ranges
    )
    return Counted(model, summed(counts))
