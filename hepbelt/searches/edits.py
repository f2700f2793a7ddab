"""The tables of a search file that are named after the methods of `StatisticalModel`."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from ..channels.channel import Channel
from ..channels.editing.model import StatisticalModel
from ..messages import suggest

_NAMED = (
    "with_normalization_error",
    "with_free_factor",
    "with_abcd",
    "with_envelope",
    "with_replicas",
)  # their first key is `name`
_METHODS = (
    *_NAMED,
    "with_signal_statistics",
    "renamed",
    "without",
    "symmetrized",
    "with_strengths",
    "with_groups",
)
# Each may be written without its "with_".
EDITS = {key: method for method in _METHODS for key in (method, method.removeprefix("with_"))}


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
    elif isinstance(value, Mapping) and keys[0] in value:
        yield dict(value)
    elif isinstance(value, bool) and keys[0] == "variations":
        yield from [{}] * value
    elif isinstance(value, Mapping) and keys[0] == "variations":
        yield dict(value)
    elif method not in _NAMED:
        yield {keys[0]: value}
    elif isinstance(value, Mapping) and all(isinstance(item, Mapping) for item in value.values()):
        yield from ({"name": name, **table} for name, table in value.items())
    elif isinstance(value, Mapping) and keys[1] == "variations":
        yield from ({"name": name, "variations": family} for name, family in value.items())
    else:
        raise ValueError(f"it needs the keys {', '.join(keys)}")


def with_edits(channels: list[Channel], settings: Mapping[str, Any], where: str) -> list[Channel]:
    """Apply them in the order in which their kinds first stand in the file."""
    for key in [key for key in settings if key in EDITS]:
        try:
            for call in _calls(EDITS[key], settings[key]):
                edit = getattr(StatisticalModel(channels), EDITS[key])
                keywords = {
                    name.strip().casefold().replace("-", "_"): v for name, v in call.items()
                }
                for name in keywords.keys() - (known := inspect.signature(edit).parameters):
                    raise ValueError(f"unknown key {name!r}{suggest(name, known)}")
                inspect.signature(edit).bind(**keywords)
                channels = list(edit(**keywords))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{where}{key}: {error}") from None
    return channels
