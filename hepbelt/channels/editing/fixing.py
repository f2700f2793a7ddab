"""Finds the parameters that `fix` names, and their values."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from ...messages import suggest
from ...statistics.models.model import ChannelModel, FitParameter, merged_parameters
from ..names import matches

# Combine's name for all parameters that have an auxiliary measurement.
ALL_CONSTRAINED = "allConstrainedNuisances"


def groups_of(regions: Sequence[ChannelModel]) -> dict[str, list[str]]:
    groups: dict[str, dict[str, None]] = {}
    for region in regions:
        for name, members in region.groups:
            groups.setdefault(name, {}).update(dict.fromkeys(members))
    return {name: list(members) for name, members in groups.items()}


def matching_parameters(
    name: str, parameters: Mapping[str, FitParameter], groups: Mapping[str, list[str]]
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
    names = {
        **{p.former: key for key, p in parameters.items() if p.former},
        **{k: k for k in parameters},
    }
    by_bin = re.compile(rf"{re.escape(name)}(?:\[\d+\]|_bin\d+)?")
    found = list(filter(by_bin.fullmatch, names)) or matches(name, names)
    return list(dict.fromkeys(names[key] for key in found))


def fixed_values(
    regions: Sequence[ChannelModel], requests: Mapping[str, float | None]
) -> dict[str, float]:
    """Return the value of each parameter that is named. A given value beats a nominal one."""
    parameters, groups, values = merged_parameters(regions), groups_of(regions), {}
    for name, value in sorted(requests.items(), key=lambda request: request[1] is not None):
        if not (found := matching_parameters(name, parameters, groups)):
            hint = suggest(name, [*groups, *parameters]) or "; the model has no parameters"
            raise ValueError(f"fix names {name!r}, which matches no parameter or group{hint}")
        for match in found:
            low, high = parameters[match].low, parameters[match].high
            if value is not None and not low <= value <= high:
                raise ValueError(
                    f"fix puts {match!r} at {value:g}, outside its range of {low:g} to {high:g}"
                )
            values[match] = parameters[match].nominal if value is None else value
    return dict(sorted(values.items()))
