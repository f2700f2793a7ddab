"""The names that hepbelt makes up for parameters, and how users choose among names."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Collection, Container, Mapping, Sequence
from typing import Any, TypeVar

from ..messages import listing, nearest
from ..pickling import picklable

Value = TypeVar("Value")
# A name, a shell pattern, or a list of them. None stands for all.
Chosen = str | Sequence[str] | None

# Each parameter that hepbelt makes has a name in words, and a short one that follows from it.
_SHORT_FORMS = [
    (re.compile(words), short)
    for words, short in (
        (r"own error of (.*) in (.*)\[(\d+)\]", r"stat_\1_\2_bin\3"),
        (r"own error in (.*)\[(\d+)\]", r"stat_\1_bin\2"),
        (r"empty bins in (.*)\[(\d+)\]", r"empty_\1_bin\2"),
        (r"(.*) sideband( \d+)? in (.*)\[(\d+)\]", r"sideband_\1\2_\3_bin\4"),
        (r"normalization of (.*)", r"norm_\1"),
        (r"(\w+_error) in (.*)", r"\1_\2"),
        (r"(correlated error \d+)", r"\1"),
    )
]


def plain_name(text: str) -> str:
    """Return it as a datacard and a workspace can hold it."""
    return re.sub(r"\W", "_", text, flags=re.ASCII)


def short_name(words: str) -> str:
    """Return 'stat_SR_bin0' for 'own error in SR[0]'. Any other name stays as it is."""
    for pattern, short in _SHORT_FORMS:
        if match := pattern.fullmatch(words):
            return plain_name(match.expand(short))
    return words


def unused_name(name: str, taken: Container[str]) -> str:
    """Return the name, with as many underscores as it needs to differ from those that are taken."""
    while name in taken:
        name += "_"
    return name


@picklable
class ByName(dict[str, Value]):
    """A dict by parameter, which also knows their names in words, and further `aliases`."""

    aliases: Mapping[str, str] = {}

    def _key(self, name: Any) -> Any:
        if not isinstance(name, str) or super().__contains__(name):
            return name
        return self.aliases.get(name) or short_name(name)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(self._key(name))

    def __missing__(self, name: str) -> Value:
        if name not in self:
            raise KeyError(f"there is no parameter {name!r}{what_there_is(str(name), self)}")
        return self[self._key(name)]

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(self._key(name), default)


def what_there_is(name: str, known: Collection[str]) -> str:
    """Return the end of a message: what there is, and the nearest name."""
    there_are = f"there are {listing(known, 30)}" if known else "there are none"
    return f"; {there_are}{nearest(name, known)}"


def matches(pattern: str, names: Collection[str]) -> list[str]:
    return [pattern] if pattern in names else [n for n in names if fnmatch.fnmatchcase(n, pattern)]


def patterns_in(chosen: Chosen, argument: str) -> list[str]:
    patterns = ["*"] if chosen is None else [chosen] if isinstance(chosen, str) else chosen
    if not isinstance(patterns, Collection) or not all(isinstance(p, str) for p in patterns):
        raise TypeError(f"{argument} must be a name, a pattern or a list of them, not {chosen!r}")
    if not patterns:
        raise ValueError(f"{argument} is an empty list")
    return list(patterns)


def choose(chosen: Chosen, names: Collection[str], noun: str, argument: str) -> list[str]:
    """Return the names that are meant. A pattern that matches nothing is an error."""
    found: dict[str, None] = {}
    for pattern in patterns_in(chosen, argument):
        if not (some := matches(pattern, names)):
            raise ValueError(
                f"{argument} names {pattern!r}, which matches no {noun}"
                f"{what_there_is(pattern, names)}"
            )
        found |= dict.fromkeys(some)
    return list(found)


def check_name(name: Any, what: str) -> str:
    if not isinstance(name, str):
        raise TypeError(f"{what} must be text, not {name!r}")
    if not name.strip() or re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", name):
        raise ValueError(f"{what} must be one line of text, not {name!r}")
    return str(name)
