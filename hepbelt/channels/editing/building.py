"""The edits by which users build a model. Each takes channels, and returns new ones."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...histograms.axes import Axis
from ...messages import listing, warn
from ...statistics.inputs import Floats
from ...statistics.models.formulas import Formula
from ...statistics.models.model import STRENGTH, ChannelModel, FitParameter, Term
from ...statistics.models.modifiers import BinFactors, BinScales, Factor, LogNormal, Modifier
from ...statistics.options import parse_fraction
from ..channel import Channel
from ..histfactory import Naming, gaussian_factor
from ..names import Chosen, check_name, choose, patterns_in, plain_name, what_there_is
from ..rules.assembly import check_number
from . import edits
from .fixing import groups_of, matching_parameters

FREE_FACTOR = FitParameter("free", 1.0, 0.0)
_LOG_NORMAL = FitParameter.unit(7.0)  # with Combine's range
_LEAST_START = 0.5  # events, at which a control region starts at the least
_LEAST_DIVISOR = 1e-6  # events, above which a control region that divides is kept
_RESERVED_GROUPS = ("total", "statistical", "systematic")


def parameter_names(channels: Sequence[Channel]) -> dict[str, FitParameter]:
    return {name: p for channel in channels for name, p in channel.model.parameters.items()}


def chosen_channels(channels: Sequence[Channel], chosen: Chosen) -> list[Channel]:
    by_name = {channel.name: channel for channel in channels}
    return [by_name[name] for name in choose(chosen, by_name, "channel", "channels")]


def chosen_terms(
    channels: Sequence[Channel], chosen: Chosen, argument: str, *, only_signals: bool = False
) -> Callable[[Term], bool]:
    """Return a test for the terms of these processes. "signal" stands for all signals."""
    terms = [t for c in channels for t in c.model.terms if t.is_signal or not only_signals]
    known = dict.fromkeys(term.of_process for term in terms if term.of_process)
    known |= dict.fromkeys("signal" for term in terms if term.is_signal)
    patterns = patterns_in(chosen, argument)
    noun = "signal process" if only_signals else f"process in {listing(c.name for c in channels)}"
    names = set(choose(patterns, known, noun, argument))
    # A pattern such as 's*' means the processes that are so called, if there are any.
    has_all = "signal" in patterns or names == {"signal"}

    def is_chosen(term: Term) -> bool:
        is_meant = term.of_process in names or (term.is_signal and has_all)
        return is_meant and (term.is_signal or not only_signals)

    return is_chosen


def replaced(channels: Sequence[Channel], new: Sequence[Channel]) -> list[Channel]:
    by_name = {channel.name: channel for channel in new}
    return [by_name.get(channel.name, channel) for channel in channels]


def _with_modifier(
    channel: Channel,
    is_chosen: Callable[[Term], bool],
    modifier: Modifier,
    parameters: Mapping[str, FitParameter],
    *,
    is_control: bool = False,
) -> Channel:
    """A channel that `is_control` region needs no signal of its own."""
    model = channel.model
    if not any(map(is_chosen, model.terms)):
        return channel
    for term in filter(is_chosen, model.terms if model.parameters.keys() & parameters else ()):
        if twice := parameters.keys() & {n for m in term.modifiers for n in m.parameters}:
            raise ValueError(
                f"the name {min(twice)!r} is taken: it acts on {term.of_process!r} in "
                f"{channel.name!r} already{what_there_is('', model.parameters)}"
            )
    terms = (term.with_modifiers(modifier) if is_chosen(term) else term for term in model.terms)
    return channel._with_model(model.with_terms(terms, parameters), gains_signal=is_control)


def check_unused(channels: Sequence[Channel], new: Mapping[str, FitParameter]) -> None:
    """A name may come again for a parameter of the same kind, which then acts on more."""
    known = parameter_names(channels)
    strengths = {STRENGTH, *(term.strength for c in channels for term in c.model.terms)}
    for name, parameter in new.items():
        check_name(name, "a parameter's name")
        old = known.get(name, parameter)
        if name in strengths or not old.is_like(parameter):
            kind = "a strength" if name in strengths else f"a {old.constraint} parameter"
            raise ValueError(f"the name {name!r} is taken by {kind}{what_there_is('', known)}")


def _factors_of(name: str, error: Any) -> tuple[float, float]:
    """Return those at +1 and at -1 sigma."""
    is_pair = isinstance(error, Sequence | np.ndarray) and not isinstance(error, str)
    if is_pair and len(error) != 2:
        raise ValueError(
            f"the error of {name!r} must be a number or a pair (down, up), not {error!r}"
        )
    shifts, what = [], f"the error of {name!r}"
    for given in error if is_pair else [error]:
        shifts.append(shift := parse_fraction(given, what) if isinstance(given, str) else given)
        check_number(what, shift, signed=True)
        if shift <= -1.0:
            raise ValueError(f"{what} is {shift:g}, which leaves no events; it must be above -1")
        if shift > 1.0 and not (isinstance(given, str) and "%" in given):
            warn(
                f"{what} is {shift:g}, which is {shift:.0%}. For a datacard's factor write "
                f"{shift - 1:.6g}; if you mean it, write '{100 * shift:.6g}%'"
            )
    return 1.0 + shifts[-1], 1.0 + shifts[0] if is_pair else 1.0 / (1.0 + shifts[0])


def with_normalization_error(
    channels: Sequence[Channel], name: str, error: Any, processes: Chosen, among: Chosen
) -> list[Channel]:
    some, parameters = chosen_channels(channels, among), {name: _LOG_NORMAL}
    check_unused(channels, parameters)
    is_chosen = chosen_terms(some, processes, "processes")
    modifier = LogNormal(name, *_factors_of(name, error))
    parameters = {name: parameter_names(channels).get(name, _LOG_NORMAL)}
    return replaced(channels, [_with_modifier(c, is_chosen, modifier, parameters) for c in some])


def _goes_with(axis: Axis, other: Axis) -> bool:
    """Bins that only have numbers go with any others, if they are as many."""
    has_same_edges = np.allclose(axis.edges, other.edges, 0.0, other.tolerance)
    return axis.is_numbered or (axis.labels == other.labels and has_same_edges)


def _check_binnings(what: str, channels: Sequence[Channel]) -> None:
    first = max(channels, key=lambda channel: not channel.axes[0].is_numbered)
    for channel in channels:
        channel.require_bins(what)
        if channel.shape != first.shape or not all(map(_goes_with, channel.axes, first.axes)):
            ours, theirs = (" by ".join(a.describe() for a in c.axes) for c in (channel, first))
            raise ValueError(
                f"{what} needs one binning, but the binnings differ: {channel.name!r} has {ours}, "
                f"and {first.name!r} has {theirs}"
            )


def with_free_factor(
    channels: Sequence[Channel], name: str, processes: Chosen, among: Chosen, per_bin: bool
) -> list[Channel]:
    some = chosen_channels(channels, among)
    check_unused(channels, {name: FREE_FACTOR})
    is_chosen, what = chosen_terms(some, processes, "processes"), f"the free factor {name!r}"
    some = [channel for channel in some if any(map(is_chosen, channel.model.terms))]
    terms = [term for channel in some for term in channel.model.terms if is_chosen(term)]
    if not any(term.nominal.any() for term in terms):
        raise ValueError(f"no data can fix {what}: its processes have no events")
    modifier: Modifier = Factor(Formula.of(name))
    names = [name]
    if per_bin:
        _check_binnings(what, some)
        if len(some) == 1 and any(term.is_signal for term in some[0].model.terms):
            raise ValueError(
                f"no data can fix {what} bin by bin: it acts on {some[0].name!r} alone, where it "
                "can make up for any signal. Add a control "
                f"region{what_there_is('', [c.name for c in channels])}"
            )
        names = [f"{name}_bin{i}" for i in range(some[0].model.size)]
        modifier = BinScales(tuple(names))
        check_unused(channels, dict.fromkeys(names, FREE_FACTOR))
    known, is_control = parameter_names(channels), any(c.has_signal for c in channels)
    parameters = {key: known.get(key, FREE_FACTOR) for key in names}
    changed = [
        _with_modifier(c, is_chosen, modifier, parameters, is_control=is_control) for c in some
    ]
    return replaced(channels, changed)


def with_abcd(channels: Sequence[Channel], name: str, regions: Mapping[str, str]) -> list[Channel]:
    """`regions` has the names of the channels a, b, c and d."""
    by_name, what = {c.name: c for c in channels}, f"the ABCD estimate {check_name(name, 'name')!r}"
    for letter, given in regions.items():
        if not isinstance(given, str) or given not in by_name:
            hint = what_there_is(str(given), by_name)
            raise ValueError(f"{letter} is {given!r}, which is no channel{hint}")
    if len(set(regions.values())) < len(regions):
        raise ValueError(f"{what} needs four different channels, not {listing(regions.values())}")
    a, *controls = (by_name[channel] for channel in regions.values())
    for channel in controls:
        channel.require_bins(what)
    _check_binnings(what, [a, *(c for c in controls if c.model.size > 1)])
    for channel in (a, *controls):
        if name in (processes := dict.fromkeys(t.of_process for t in channel.model.terms)):
            raise ValueError(
                f"the name {name!r} is taken by a process in "
                f"{channel.name!r}{what_there_is('', processes)}"
            )
    changed, scales, parameters = [], [], dict[str, FitParameter]()
    has_signal = any(channel.has_signal for channel in channels)
    for channel in controls:
        divides, starts = channel is controls[-1], _events_left(channel)
        own = {
            plain_name(f"{name}_{channel.name}_bin{i}"): FitParameter(
                "free", start, _LEAST_DIVISOR * divides
            )
            for i, start in enumerate(starts.tolist())
        }
        if taken := own.keys() & {*parameter_names(channels), *parameters}:
            raise ValueError(f"the name {min(taken)!r}, which {what} needs, is taken")
        term = Term(name, np.ones(len(own)), (BinScales(tuple(own)),))
        model = channel.model.with_terms([*channel.model.terms, term], own)
        changed.append(channel._with_model(model, gains_signal=has_signal))
        scales.append(BinScales(tuple(own) * (a.model.size // len(own)), divides))
        parameters |= own
    term = Term(name, np.ones(a.model.size), tuple(scales))
    changed.append(a._with_model(a.model.with_terms([*a.model.terms, term], parameters)))
    return replaced(channels, changed)


def _events_left(channel: Channel) -> Floats:
    """Return what the data of a control region leave after the other backgrounds."""
    if channel.observed is None:
        raise ValueError(
            f"no data can fix an ABCD estimate while its control region {channel.name!r} is "
            "blinded; blind the signal region alone"
        )
    return np.asarray(np.maximum(channel.observed - channel.background, _LEAST_START).ravel())


def with_signal_statistics(channels: Sequence[Channel]) -> list[Channel]:
    def changed(channel: Channel) -> Channel:
        model, terms = channel.model, []
        naming = Naming(channel.name, model.parameters)
        for term in model.terms:
            if (errors := term.unused_errors) is not None:
                bins = np.flatnonzero((errors > 0) & (term.nominal != 0)).tolist()
                factors = {i: gaussian_factor(1.0, errors[i] / abs(term.nominal[i])) for i in bins}
                names = naming.by_bin(f"own error of {term.name}", factors, model.size)
                term = dataclasses.replace(term, unused_errors=None)
                term = term.with_modifiers(*[BinFactors(names)] * bool(bins))
            terms.append(term)
        return channel._with_model(model.with_terms(terms, naming.parameters))

    signals = [term for channel in channels for term in channel.model.terms if term.is_signal]
    if all(term.errors is None and term.unused_errors is None for term in signals):
        raise ValueError(
            "the signal has no sums of squared weights, or they are in the model already; read it "
            "from histograms that store them, or from ntuples"
        )
    return list(map(changed, channels))


def parameters_named(channels: Sequence[Channel], chosen: Chosen, argument: str) -> list[str]:
    known, found = parameter_names(channels), dict[str, None]()
    groups = groups_of([channel.model for channel in channels])
    for pattern in patterns_in(chosen, argument):
        if not (some := matching_parameters(pattern, known, groups)):
            raise ValueError(
                f"{argument} names {pattern!r}, which matches no parameter"
                f"{what_there_is(pattern, known)}"
            )
        found |= dict.fromkeys(some)
    return list(found)


def renamed(
    channels: Sequence[Channel], names: Mapping[str, str], among: Chosen, processes: Chosen
) -> list[Channel]:
    if not isinstance(names, Mapping):
        raise TypeError(f"renamed takes a dict such as {{'jes': 'jes_2017'}}, not {names!r}")
    some, new = chosen_channels(channels, among), dict[str, str]()
    is_chosen = chosen_terms(some, processes, "processes")
    acting = edits.acting_parameters(t for c in some for t in c.model.terms if is_chosen(t))
    for pattern, name in names.items():
        found = parameters_named(some, pattern, "renamed")
        if processes is not None and acting.isdisjoint(found):
            raise ValueError(f"renamed names {pattern!r}, which does not act on {processes!r}")
        new |= dict.fromkeys(found, name)

    def changed(model: ChannelModel) -> ChannelModel:
        if processes is None:
            return edits.renamed(model, new, former="", is_own=False)
        return edits.renamed_in(model, new, is_chosen, former="", is_own=False)

    known, edited = parameter_names(some), [c._with_model(changed(c.model)) for c in some]
    others = [c._with_model(edits.without(c.model, new)) if c in some else c for c in channels]
    for old, name in new.items():
        check_unused(others, {name: known[old]})
        check_unused(edited, {name: known[old]})
    return replaced(channels, edited)


def without(channels: Sequence[Channel], names: Chosen, among: Chosen) -> list[Channel]:
    some = chosen_channels(channels, among)
    dropped = parameters_named(some, names, "without")
    return replaced(channels, [c._with_model(edits.without(c.model, dropped)) for c in some])


def with_groups(channels: Sequence[Channel], groups: Mapping[str, Chosen]) -> list[Channel]:
    if not isinstance(groups, Mapping):
        raise TypeError(f"groups must be a dict such as {{'theory': ['pdf*']}}, not {groups!r}")
    new, taken = {}, parameter_names(channels)
    for name, members in groups.items():
        if check_name(name, "a group's name") in (*_RESERVED_GROUPS, *taken):
            by = "a parameter" if name in taken else "a part of every measurement's error"
            raise ValueError(f"the name {name!r} is taken by {by}")
        new[name] = tuple(parameters_named(channels, members, f"the group {name!r}"))

    def changed(model: ChannelModel) -> ChannelModel:
        return dataclasses.replace(model, groups=tuple((dict(model.groups) | new).items()))

    return [channel._with_model(changed(channel.model)) for channel in channels]


def free_in_single_bins(channels: Sequence[Channel]) -> set[str]:
    models = [channel.model for channel in channels]
    pairs = ((m, name) for m in models for name in edits.parameters_of_single_bins(m))
    return {name for model, name in pairs if model.parameters[name].constraint == "free"}


def with_prefixed(channels: Sequence[Channel], names: Iterable[str], prefix: str) -> list[Channel]:
    """Put it before the names of these parameters."""
    new = {name: f"{plain_name(prefix)}_{name}" for name in names}
    return [channel._with_model(edits.renamed(channel.model, new)) for channel in channels]


def with_prefix(channels: Sequence[Channel], prefix: str) -> list[Channel]:
    """Put it before the names of the channels, and of the parameters of single bins."""
    changed = with_prefixed(channels, free_in_single_bins(channels), prefix)
    for channel in changed:
        channel.name = f"{prefix}_{channel.name}"
    return changed
