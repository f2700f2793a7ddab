"""The tables of a search file that are named after the methods of `StatisticalModel`."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..channels.channel import Channel
from ..channels.editing.building import chosen_channels
from ..channels.editing.model import StatisticalModel
from ..channels.rules.assembly import as_names
from ..messages import suggest
from ..readers.formulas import expression_in, parameter_in
from ..readers.matrices import read_matrix

_NAMED = (
    "with_normalization_error",
    "with_free_factor",
    "with_abcd",
    "with_envelope",
    "with_replicas",
    "with_morphing",
    "with_covariance",
)  # their first key is `name`
_METHODS = (
    *_NAMED,
    "with_signal_statistics",
    "renamed",
    "with_factor",
    "without",
    "symmetrized",
    "with_strengths",
    "with_groups",
    "smoothed",
    "pruned",
    "only",
    "scaled",
    "projected",
    "with_data",
    "at",
)
# Each may be written without its "with_".
EDITS = {key: method for method in _METHODS for key in (method, method.removeprefix("with_"))}
del EDITS["factor"], EDITS["covariance"]  # those are options of a result


def _calls(method: str, value: Any) -> Iterator[dict[str, Any]]:
    """Return the keywords of each call that a value stands for."""
    keys = list(inspect.signature(getattr(StatisticalModel, method)).parameters)[1:]
    if isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
        for item in value:
            yield from _calls(method, item)
    elif not keys:
        if not isinstance(value, bool | Mapping):
            raise TypeError(f"it must be true or false, not {value!r}")
        yield from [] if value is False else [{} if value is True else dict(value)]
    elif isinstance(value, Mapping) and (keys[0] in value or "formula" in value):
        yield dict(value)
    elif isinstance(value, bool) and keys[0] == "variations":
        yield from [{}] * value
    elif isinstance(value, Mapping) and keys[0] in ("variations", "channels"):
        yield dict(value)
    elif method not in _NAMED:
        yield {keys[0]: value}
    elif isinstance(value, Mapping) and all(isinstance(item, Mapping) for item in value.values()):
        yield from ({"name": name, **table} for name, table in value.items())
    elif isinstance(value, Mapping) and keys[1] == "variations":
        yield from ({"name": name, "variations": family} for name, family in value.items())
    else:
        raise ValueError(f"it needs the keys {', '.join(keys)}")


def _as_objects(
    keywords: dict[str, Any], stated: Mapping[str, Any], channels: Sequence[Channel]
) -> dict[str, Any]:
    """Return the keywords with what their texts stand for: formulas, parameters and matrices."""

    def meaning(name: str) -> Any:
        if name in stated:
            return parameter_in(name, stated[name], lambda value, _: value)
        return StatisticalModel(channels).parameters.get(name)

    def formula(text: Any) -> Any:
        return (
            expression_in(text, "the formula", meaning, stated) if isinstance(text, str) else text
        )

    if "factor" in keywords:
        return keywords | {"factor": formula(keywords["factor"])}
    if "parameters" in keywords:
        return keywords | {"parameters": list(map(formula, as_names(keywords["parameters"])))}
    if isinstance(keywords.get("matrix"), str):
        chosen = chosen_channels(channels, keywords.get("channels"))
        return keywords | {"matrix": read_matrix(keywords["matrix"], chosen, "covariance")}
    return keywords


def with_edits(channels: list[Channel], settings: Mapping[str, Any], where: str) -> list[Channel]:
    """Apply them in the order in which their kinds first stand in the file."""
    for key in [key for key in settings if key in EDITS]:
        try:
            for call in _calls(EDITS[key], settings[key]):
                edit = getattr(StatisticalModel(channels), EDITS[key])
                keywords = {
                    name.strip().casefold().replace("-", "_"): v for name, v in call.items()
                }
                if "formula" in keywords:
                    keywords["factor"] = keywords.pop("formula")
                for name in keywords.keys() - (known := inspect.signature(edit).parameters):
                    raise ValueError(f"unknown key {name!r}{suggest(name, known)}")
                inspect.signature(edit).bind(**keywords)
                channels = list(
                    edit(**_as_objects(keywords, settings.get("parameters", {}), channels))
                )
        except (TypeError, ValueError) as error:
            raise type(error)(f"{where}{key}: {error}") from None
    return channels
