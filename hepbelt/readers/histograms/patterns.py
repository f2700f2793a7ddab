"""Patterns for the names of histograms, such as 'data.root:{channel}/ttbar'."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from ...channels.rules.variation_names import (
    DIRECTION,
    Variation,
    direction_of,
    has_direction,
    read_labels,
)
from ...messages import listing, nearest

CHANNEL = "{channel}"
POINT = "{point}"
# Braces around any other word are part of the name, as in m_{ll}.
_NAMES = ("channel", "nominal", "source", "direction", "process", "point")
_PLACEHOLDER = re.compile(r"\{(%s)\}" % "|".join(_NAMES))  # noqa: UP031
_WILD = {"channel": "[^/]+", "point": "[^/]+", "source": "[^/]+?", "direction": DIRECTION}
_SYSTEMATIC = re.compile(r"sigma|syst|shift|(?<![a-z])sys(?![a-z])|[-+]1$", re.IGNORECASE)


def check_placeholders(argument: str, pattern: Any, allowed: Collection[str]) -> None:
    if not isinstance(pattern, str):
        raise TypeError(f"{argument} must be text, not {pattern!r}")
    for name in _PLACEHOLDER.findall(pattern):
        if name not in allowed:
            raise ValueError(f"{argument} cannot have {{{name}}}, only {listing(allowed)}")


def misspelt_placeholder(pattern: str) -> str:
    """The end of a message about a pattern that matches nothing."""
    for name in re.findall(r"\{(\w+)\}", pattern):
        if name not in _NAMES and (hint := nearest(name, _NAMES, cutoff=0.7)):
            return f": {{{name}}} is no placeholder{hint}"
    return ""


def split_cycle(key: str) -> tuple[str, str]:
    """'tt;1' gives ('tt', ';1')."""
    match = re.fullmatch(r"(.*)(;\d+)", key)
    return (match[1], match[2]) if match else (key, "")


@functools.lru_cache(maxsize=64)
def matcher(pattern: str) -> re.Pattern[str]:
    """A regular expression with a group for each placeholder. Repeats must match alike."""
    pieces, seen = _PLACEHOLDER.split(pattern), set()
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            pieces[index] = re.escape(piece)
        else:
            pieces[index] = f"(?P={piece})" if piece in seen else f"(?P<{piece}>{_WILD[piece]})"
            seen.add(piece)
    return re.compile("".join(pieces))


@dataclasses.dataclass(frozen=True)
class Pattern:
    """A file and a key in it. Either may hold `{channel}`, and a signal's also `{point}`."""

    text: str
    file: str
    key: str
    of_one_point: bool = False  # true of the file

    @classmethod
    def parse(cls, argument: str, text: Any, default_file: str | None) -> Pattern:
        check_placeholders(argument, text, ["channel"] + ["point"] * (argument == "signal"))
        file, key = split_file(text)
        if (file := file or default_file) is None:
            raise ValueError(
                f"{argument} {text!r} has no file; give one, or write FILE.root:{text}"
            )
        return cls(text, file, key.lstrip("/"))

    @property
    def per_channel(self) -> bool:
        return CHANNEL in self.file or CHANNEL in self.key

    @property
    def per_point(self) -> bool:
        return POINT in self.file or POINT in self.key

    def at(self, point: str) -> Pattern:
        text, file, key = (text.replace(POINT, point) for text in (self.text, self.file, self.key))
        return Pattern(text, file, key, POINT in self.file)

    def locate(self, channel: str) -> tuple[str, str]:
        return self.file.replace(CHANNEL, channel), self.key.replace(CHANNEL, channel)


def split_file(text: str) -> tuple[str | None, str]:
    """'a.root:x/y' gives ('a.root', 'x/y')."""
    file, separator, key = text.rpartition(".root:")
    return (f"{file}.root", key) if separator else (None, text)


def process_names(patterns: Sequence[Pattern]) -> list[str]:
    """The last part of each key, or else its directory or its file: whichever tells them apart."""

    def candidates(pattern: Pattern) -> list[str]:
        parts = [*split_cycle(pattern.key)[0].split("/")[::-1][:2], ""][:2]
        names = [*parts, PurePath(pattern.file).stem, pattern.key]
        return [
            re.sub(r"[_.-]*\{(?:channel|point)\}[_.-]*", "_", name).strip("_/") for name in names
        ]

    table = [candidates(pattern) for pattern in patterns]
    return [
        next((n for i, n in enumerate(row) if n and [r[i] for r in table].count(n) == 1), p.text)
        for row, p in zip(table, patterns, strict=True)
    ]


class VariationIndex:
    """Finds the variations of a histogram among the keys of one file, without a scan for each."""

    def __init__(self, pattern: str, keys: Collection[str]) -> None:
        self._keys = keys
        wild = [m for m in _PLACEHOLDER.finditer(pattern) if m[1] in ("source", "direction")]
        self._head, self._tail = pattern[: wild[0].start()], pattern[wild[-1].end() :]
        self._middle = pattern[wild[0].start() : wild[-1].end()]
        self._forwards, self._backwards = sorted(keys), sorted(key[::-1] for key in keys)

    def find(self, nominal: str, names: Mapping[str, str]) -> dict[Variation, str]:
        """The key for each source and direction. `names` fills the other placeholders."""
        found: dict[Variation, str] = {}
        for key, variation in self._matches({**names, "nominal": nominal}):
            if self._belongs_elsewhere(key, nominal, variation[0]):
                continue
            if variation in found:
                raise ValueError(f"{listing([found[variation], key])} are the same variation")
            found[variation] = key
        return found

    def lookalikes(self, nominal: str, found: Mapping[Variation, str]) -> Iterator[str]:
        """The keys that are named like variations of `nominal`, but are not among those found."""
        used, sources = set(found.values()), {source for source, _ in found}
        for key in _starting_with(self._forwards, nominal):
            rest = key[len(nominal) :]
            label = rest.lstrip("_.-/")
            if key in used or label == rest or self._belongs_elsewhere(key, nominal, label):
                continue
            lone = (s for s in sources if not {(s, "up"), (s, "down")} <= found.keys())
            if (
                has_direction(label)
                or _SYSTEMATIC.search(label)
                or any(map(label.startswith, lone))
            ):
                yield key

    def _matches(self, names: Mapping[str, str]) -> Iterator[tuple[str, Variation]]:
        def fill(text: str) -> str:
            return _PLACEHOLDER.sub(lambda match: names.get(match[1], match[0]), text)

        head, tail = fill(self._head), fill(self._tail)
        keys: Iterable[str] = _starting_with(self._forwards, head)
        if len(tail) > len(head):
            keys = (key[::-1] for key in _starting_with(self._backwards, tail[::-1]))
        labels = {
            key[len(head) : len(key) - len(tail)]: key
            for key in keys
            if key.startswith(head) and key.endswith(tail)
        }
        if between := re.fullmatch(r"\{source\}([_.-]*)\{direction\}", self._middle):
            # The direction may then stand anywhere, as in btag_up_2018.
            for label, reading in read_labels(x for x in labels if "/" not in x).items():
                if label[: reading.start].removesuffix("1").endswith(between[1]):
                    yield labels[label], reading.variation
            return
        for label, key in labels.items():
            if match := matcher(fill(self._middle)).fullmatch(label):
                yield key, (match["source"], direction_of(match["direction"]))

    def _belongs_elsewhere(self, key: str, nominal: str, source: str) -> bool:
        """'tt_semi_jesUp' is the source 'jes' of 'tt_semi', if that exists, and not one of 'tt'."""
        separator = self._head.rpartition("}")[2]
        if not separator or not key.startswith(nominal + separator + source):
            return False
        cuts = (match.start() for match in re.finditer(re.escape(separator), source))
        return any(nominal + separator + source[:cut] in self._keys for cut in cuts)


def _starting_with(ordered: Sequence[str], prefix: str) -> Sequence[str]:
    return ordered[
        bisect.bisect_left(ordered, prefix) : bisect.bisect(ordered, prefix + "\U0010ffff")
    ]
