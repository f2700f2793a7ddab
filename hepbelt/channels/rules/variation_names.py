"""How people spell the two directions of a variation: jesUp, jes_DN, btag_up_2018, jes__1down."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...messages import listing

# A variation is known by its source and its direction, "up" or "down".
Variation = tuple[str, str]

# The clear words mean a direction wherever they stand. The others may well mean a region.
_CLEAR = {"up": "up", **dict.fromkeys(["down", "dwn", "dn", "dw"], "down")}
_WORDS = {
    **_CLEAR,
    **dict.fromkeys(["high", "hi", "plus"], "up"),
    **dict.fromkeys(["low", "lo", "minus"], "down"),
}
DIRECTION = f"(?i:1?(?:{'|'.join(_WORDS)}))"
_WORD = re.compile(f"(?=({'|'.join(_WORDS)}))", re.IGNORECASE)
_SEPARATORS = "_.- "


class Reading(NamedTuple):
    """One way to read a label. `alone` says whether it holds without the opposite direction."""

    variation: Variation
    alone: bool
    clear: bool
    start: int  # of the direction's word


def direction_of(word: str) -> str:
    return _WORDS[word.lower().removeprefix("1")]


def _readings(label: str) -> Iterator[Reading]:
    for match in _WORD.finditer(label):
        word, start = match[1], match.start()
        before, after = label[:start], label[start + len(word) :]
        if after[:1].islower() or (word.isupper() and after[:1].isupper()):
            continue
        camel = word[0].isupper() and not (word.isupper() and before[-1:].isupper())
        apart = camel or not before[-1:].isalpha()
        if after and not apart:
            continue
        before = re.sub("__1$", "", before)  # ATLAS writes __1up
        ends = before.rstrip(_SEPARATORS), after.lstrip(_SEPARATORS)
        clear = word.lower() in _CLEAR
        # LO is a leading order, unless there is a HI.
        alone = (clear and (apart or not after)) or (apart and not after and len(word) > 2)
        if source := "_".join(filter(None, ends)):
            yield Reading((source, _WORDS[word.lower()]), alone, clear, start)


def read_labels(labels: Iterable[str]) -> dict[str, Reading]:
    """The labels that have a direction. A reading that pairs two labels comes first."""
    options = {label: list(_readings(label)) for label in labels}
    known = {reading.variation for readings in options.values() for reading in readings}

    def paired(reading: Reading) -> bool:
        source, direction = reading.variation
        return (source, "down" if direction == "up" else "up") in known

    chosen = {}
    for label, readings in options.items():
        if possible := [reading for reading in readings if reading.alone or paired(reading)]:
            chosen[label] = max(possible, key=lambda r: (paired(r), r.clear, r.start))
    return chosen


def directions_of(labels: Iterable[str]) -> dict[str, Variation]:
    """For labels that are all variations. One with no direction is a one-sided source."""
    listed = list(labels)
    readings = read_labels(listed)
    found: dict[Variation, str] = {}
    for label in listed:
        variation = readings[label].variation if label in readings else (label, "up")
        if variation in found:
            raise ValueError(f"{listing([found[variation], label])} are the same variation")
        found[variation] = label
    return {label: variation for variation, label in found.items()}


def has_direction(label: str) -> bool:
    """Whether a word of the label could be one."""
    return any(r.alone or not label[r.start - 1].islower() for r in _readings(label))


def lists_variations(labels: Iterable[str]) -> bool:
    """Whether the categories of an axis are a nominal and its variations."""
    folded = {label.casefold(): label for label in labels}
    clear = [r.variation[0] for r in read_labels(folded.values()).values() if r.clear]
    base = folded.keys() & {"nom", "central", "base", "default", "nosys", ""}
    pair = len(set(clear)) < len(clear)
    return len(folded) > 1 and ("nominal" in folded or pair or bool(clear and base))
