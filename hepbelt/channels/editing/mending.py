"""Edits that mend a model's templates. None of them looks at the data."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ... import Channel
from ...statistics import smoothing
from ...statistics.inputs import Floats
from ...statistics.models.direct import Direct
from ...statistics.models.model import ChannelModel, Term
from ...statistics.options import Options
from ...statistics.profiling.asymptotic import Asymptotic
from ...statistics.profiling.treatment import Profiled
from ..composition import Shift
from ..in_cells import InCells
from ..names import Chosen
from ..rules.assembly import check_number
from .building import chosen_channels, chosen_terms, replaced
from .edits import acting_parameters, kept_apart, nominal_signal, without_idle
from .resizing import without_data
from .strengths import focused
from .variations import (
    chosen_variations,
    has_shape,
    templates,
    variations_of,
    with_variation,
    without_variations,
)

# The new shift of a term in a channel, from the old one.
Mend = Callable[[Channel, Term, Shift], Shift]
_NOTABLE = 0.005  # a variation that moves no bin by this part is never suspect
_EQUAL = 0.02  # Up and Down count as equal if they differ by less than this part of their size
_ONE_WAY = 0.25  # both sides go one way if the smaller is at least this part of the greater
_LEAST_ROUGH_BINS = 6  # with fewer, noise cannot be told from a shape
_NOISY = 0.5  # the part of a variation's spread that its jumps from bin to bin must explain


def _mended(
    channels: Sequence[Channel], variations: Chosen, processes: Chosen, among: Chosen, mend: Mend
) -> list[Channel]:
    some = chosen_channels(channels, among)
    names, is_chosen = (
        chosen_variations(some, variations),
        chosen_terms(some, processes, "processes"),
    )

    def changed(channel: Channel, term: Term) -> Term:
        for name, shift in templates(term).items():
            if name in names and (new := mend(channel, term, shift)) is not shift:
                is_shape = has_shape(term, [name])
                term = with_variation(
                    without_variations(term, [name]), name, new, is_shape=is_shape
                )
        return term

    def of_channel(channel: Channel) -> Channel:
        terms = (
            changed(channel, term) if is_chosen(term) else term for term in channel.model.terms
        )
        return channel._with_model(without_idle(channel.model.with_terms(terms), names))

    return replaced(channels, list(map(of_channel, some)))


def symmetrized(
    channels: Sequence[Channel], variations: Chosen, processes: Chosen, among: Chosen
) -> list[Channel]:
    def mend(channel: Channel, term: Term, shift: Shift) -> Shift:
        half = 0.5 * (shift.up - shift.down)
        return Shift(half, -half)

    some = chosen_channels(channels, among)
    names, changed = set(chosen_variations(some, variations)), []
    for channel in chosen_channels(_mended(channels, variations, processes, among, mend), among):
        left = tuple(pair for pair in channel.model.one_sided if pair[0] not in names)
        changed.append(channel._with_model(dataclasses.replace(channel.model, one_sided=left)))
    return replaced(channels, changed)


def smoothed(
    channels: Sequence[Channel], variations: Chosen, processes: Chosen, among: Chosen
) -> list[Channel]:
    def mend(channel: Channel, term: Term, shift: Shift) -> Shift:
        is_filled = term.nominal > 0
        nominal = term.nominal[is_filled]
        if len(nominal) < 3 or np.allclose(
            np.ptp(np.array(shift)[:, is_filled] / nominal, axis=1), 0.0
        ):
            return shift
        if len(channel.axes) > 1:
            raise ValueError(
                f"smoothed needs bins in a row, and {channel.name!r} has several axes; choose "
                "other channels"
            )
        edges = np.array(channel.axes[0].edges)
        centres, sides = 0.5 * (edges[1:] + edges[:-1])[is_filled], np.array(shift)
        for side in sides:
            curve = nominal * smoothing.smoothed(
                centres, side[is_filled] / nominal, _weights(term)[is_filled]
            )
            side[is_filled] = (
                curve + nominal * (side[is_filled].sum() - curve.sum()) / nominal.sum()
            )
        return Shift(*sides)

    return _mended(channels, variations, processes, among, mend)


def _weights(term: Term) -> Floats:
    """Return the simulated events that each bin stands for, up to a common factor."""
    known = (e for e in (term.errors, term.shared_errors, term.unused_errors) if e is not None)
    errors = next(
        (e for e in known if (e[term.nominal > 0] > 0).all()), np.sqrt(np.abs(term.nominal))
    )
    return np.square(np.divide(term.nominal, errors, out=0.0 * errors, where=errors > 0))


def _scales(model: ChannelModel) -> list[Floats]:
    """Return by how much each term's nominal yields are multiplied, at the nominal parameters."""
    values = Direct({name: parameter.nominal for name, parameter in model.parameters.items()})
    bare = (without_variations(term, variations_of(term)) for term in model.terms)
    return [np.asarray(term.build(values)[1] + np.zeros(model.size)) for term in bare]


def pruned(
    channels: Sequence[Channel], threshold: float, processes: Chosen, among: Chosen
) -> list[Channel]:
    """A process with a formula keeps all, since its size at other values is not known."""
    check_number("threshold", threshold)
    if threshold >= 1.0:
        raise ValueError(
            f"threshold is a part of a bin's yield, such as 0.005, and not {threshold:g}"
        )
    some = chosen_channels(channels, among)
    is_chosen, changed = chosen_terms(some, processes, "processes"), []
    for channel in some:
        model, terms = channel.model, []
        pairs = list(zip(model.terms, _scales(model), strict=True))
        totals = {
            kind: np.abs(
                sum(term.nominal * scale for term, scale in pairs if term.is_signal == kind)
            )
            for kind in (False, True)
        }
        for term, scale in pairs:
            has_formula = any(
                model.parameters[name].is_in_formula for name in acting_parameters([term])
            )
            shifts = templates(term) if is_chosen(term) and not has_formula else {}
            least = threshold * totals[term.is_signal]
            small = {
                name
                for name, shift in shifts.items()
                if (np.abs(shift.size * scale) <= least).all()
            }
            terms.append(without_variations(term, small))
        every = [name for term in model.terms for name in variations_of(term)]
        changed.append(channel._with_model(without_idle(model.with_terms(terms), every)))
    return replaced(channels, changed)


def count_variations(channels: Sequence[Channel]) -> int:
    """Each counts once for every process in every channel that it acts on."""
    return sum(len(variations_of(term)) for channel in channels for term in channel.model.terms)


def expected_limit(channels: Sequence[Channel]) -> float:
    """Return the asymptotic one with all data blinded, or NaN if there is none."""
    try:
        blinded = focused(list(map(without_data, channels)), None)
        models = kept_apart([channel.model for channel in blinded])
        if not (events := sum(np.abs(nominal_signal(model)).sum() for model in models)):
            return math.nan
        treatment = Profiled(*InCells(blinded, models).counted(), events)
        return float(Asymptotic(treatment, Options(0.95, "cls")).bands((0.0,))[0] / events)
    except ValueError:
        return math.nan


def faults_of(nominal: Floats, shift: Shift) -> list[str]:
    """Return what is suspect about a variation of one process."""
    up, down = ratios = np.array(shift)[:, nominal > 0] / nominal[nominal > 0]
    sizes = np.abs(ratios).max(axis=0)
    if not (sizes > _NOTABLE).any():
        return []
    if np.abs(up - down).max() < _EQUAL * sizes.max():
        return ["Up and Down are equal"]
    is_one_way = (up * down > 0) & (
        np.abs(ratios).min(axis=0) > np.maximum(_ONE_WAY * sizes, _NOTABLE)
    )
    faults = ["moves a bin the same way up and down"] * bool(is_one_way.any())
    if len(up) >= _LEAST_ROUGH_BINS:
        # Noise of variance v gives second differences the variance 6 v, and a smooth shape none.
        noise = np.square(np.diff(ratios, 2)).mean(axis=1) / 6.0
        is_noisy = (noise > _NOISY * ratios.var(axis=1)) & (noise > _NOTABLE**2)
        faults += ["looks like noise"] * bool(is_noisy.any())
    return faults


class Varied(NamedTuple):
    """How a parameter moves one process in one channel, in events."""

    parameter: str
    process: str
    is_signal: bool
    nominal: Floats
    shift: Shift


def varied_in(model: ChannelModel) -> Iterator[Varied]:
    for term, scale in zip(model.terms, _scales(model), strict=True):
        for name, (up, down) in templates(term).items():
            shift = Shift(up * scale, down * scale)
            yield Varied(
                name, term.of_process or term.name, term.is_signal, term.nominal * scale, shift
            )
