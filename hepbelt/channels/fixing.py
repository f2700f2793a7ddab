"""Holds parameters at given values, in the models of the channels."""

from __future__ import annotations

import dataclasses
import fnmatch
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..messages import suggest
from ..statistics.likelihood.model import Parameter, Region, merged_parameters
from .assembly import check_number
from .channel import Channel
from .from_model import channel_of

# Combine's name for all parameters that have an auxiliary measurement.
ALL_CONSTRAINED = "allConstrainedNuisances"


def as_requests(fix: Any) -> dict[str, float | None]:
    """Return the value for each name, pattern or group. None stands for the nominal one."""
    fix = [fix] if isinstance(fix, str) else () if fix is None else fix
    if not isinstance(fix, Collection) or not all(isinstance(name, str) for name in fix):
        raise TypeError(f"fix must be a list of names, or a dict of values by name, not {fix!r}")
    requests = dict(fix) if isinstance(fix, Mapping) else dict.fromkeys(fix)
    for name, value in requests.items():
        if value is not None:
            check_number(f"the value at which {name!r} is fixed", value, signed=True)
            requests[name] = float(value)
    return requests


def groups_of(regions: Sequence[Region]) -> dict[str, list[str]]:
    groups: dict[str, dict[str, None]] = {}
    for region in regions:
        for name, members in region.groups:
            groups.setdefault(name, {}).update(dict.fromkeys(members))
    return {name: list(members) for name, members in groups.items()}


def _matches(
    name: str, parameters: Mapping[str, Parameter], groups: Mapping[str, list[str]]
) -> list[str]:
    if name in parameters:
        return [name]
    if name in groups:
        return [member for member in groups[name] if member in parameters]
    if name == ALL_CONSTRAINED:
        return [key for key, parameter in parameters.items() if parameter.is_measured]
    if name == "autoMCStats":
        return [key for key in parameters if key.startswith("prop_bin")]
    if match := re.fullmatch(r"(rgx|var)\{(.*)\}", name):  # the first is for nuisances only
        try:
            found = [key for key in parameters if re.fullmatch(match[2], key)]
        except re.error as error:
            raise ValueError(f"{name!r} holds no regular expression: {error}") from None
        return [key for key in found if match[1] == "var" or parameters[key].is_measured]
    by_bin = [key for key in parameters if re.fullmatch(rf"{re.escape(name)}\[\d+\]", key)]
    return by_bin or [key for key in parameters if fnmatch.fnmatchcase(key, name)]


def fixed_values(
    regions: Sequence[Region], requests: Mapping[str, float | None]
) -> dict[str, float]:
    """Return the value of each parameter that is named. A given value beats a nominal one."""
    parameters, groups, values = merged_parameters(regions), groups_of(regions), {}
    for name, value in sorted(requests.items(), key=lambda request: request[1] is not None):
        if not (matches := _matches(name, parameters, groups)):
            hint = suggest(name, [*groups, *parameters]) or "; the model has no parameters"
            raise ValueError(f"fix names {name!r}, which matches no parameter or group{hint}")
        for match in matches:
            low, high = parameters[match].low, parameters[match].high
            if value is not None and not low <= value <= high:
                raise ValueError(
                    f"fix puts {match!r} at {value:g}, outside its range of {low:g} to {high:g}"
                )
            values[match] = parameters[match].nominal if value is None else value
    return dict(sorted(values.items()))


def with_fixed(region: Region, values: Mapping[str, float]) -> Region:
    fixed = {name: Parameter("fixed", values[name]) for name in values.keys() & region.parameters}
    return dataclasses.replace(region, parameters={**region.parameters, **fixed})


def for_averaging(channel: Channel, region: Region) -> Channel:
    """Return the channel with the yields and errors of this model, which has fixed parameters."""

    def of(model: Region, sidebands: Any = None) -> Channel:
        observed = None if channel.observed is None else channel.observed.ravel()
        return channel_of(channel.name, observed, model, (), has_signal=True, sidebands=sidebands)

    if channel.sideband is None or channel.transfer_factor is None:
        return of(region)
    # A bin keeps its gamma if a sideband still adds to its error.
    counted = {n: p.typical[0] for n, p in region.parameters.items() if p.constraint == "sideband"}
    is_kept = of(with_fixed(region, counted)).background_error < of(region).background_error
    sidebands = channel.sideband.ravel(), channel.transfer_factor.ravel()
    return of(region, tuple(np.where(is_kept, array, np.nan) for array in sidebands))
