"""Matches the labels of a matrix, or of a table of signals, to the bins of channels."""

from __future__ import annotations

import collections
import re
from collections.abc import Collection, Mapping, Sequence

from ...messages import inform, listing, suggest, warn
from .headings import words

Labels = Mapping[str, Sequence[str]]  # of the bins, by channel


def full_names(bins: Labels) -> list[str]:
    """Return a name for each bin. It leaves out the channel or the label if there is only one."""
    return [
        channel if len(labels) == 1 else f"{channel} " * (len(bins) > 1) + (label or str(k))
        for channel, labels in bins.items()
        for k, label in enumerate(labels)
    ]


def places_by_name(
    origin: str, names: Sequence[str], bins: Labels, labelled: Collection[str]
) -> list[int] | None:
    """Return the place among the `names` of each bin, if they name any. There may be more of them.

    In a `labelled` channel, a label that no other has names its bin on its own.
    """
    places, order, absent = {name: i for i, name in enumerate(names)}, [], []
    uses = collections.Counter(label for channel in labelled for label in bins[channel])
    for channel, labels in bins.items():
        for label in labels:
            options = [channel] * (len(labels) == 1) + [f"{channel}{s}{label}" for s in "_ :/"]
            options += [label] * (uses[label] == 1)
            options += [label[1:-1].replace(", ", " to ")] * (len(bins) == 1 and "," in label)
            found = [places[option] for option in options if option in places]
            order += found[:1]
            absent += [] if found else options[:1]
    if absent and len(names) == len(order) + len(absent) and _count_up(names):
        return None  # these bins are counted from 0, and the channels from 1, or the reverse
    if order and (absent or len(places) < len(names)):
        problem = (
            f"no row {listing(absent)}{suggest(absent[0], names)}" if absent else "a label twice"
        )
        raise ValueError(f"{origin} is labelled by bin, but has {problem}")
    return order or None


def _count_up(names: Sequence[str]) -> bool:
    return any(list(names) == [str(k + first) for k in range(len(names))] for first in (0, 1))


def places_by_label(origin: str, labels: Sequence[str], bins: Sequence[str]) -> list[int]:
    """Return the place among the `labels` of each bin. There are as many of both.

    Spelling decides if it can, then the numbers in the names, and then the position.
    """
    if len(set(labels)) == len(labels) and set(labels) == set(bins):
        return list(map(list(labels).index, bins))
    in_order = list(range(len(bins)))

    def pairs(places: Sequence[int]) -> str:
        shown = [f"{labels[k]!r} as {name!r}" for k, name in zip(places, bins, strict=True)]
        return ", ".join(shown[:8]) + f" and {len(shown) - 8} more" * (len(shown) > 8)

    theirs, ours = _numbers(labels), _numbers(bins)
    counts_from_zero = theirs == [(float(k),) for k in in_order]  # as a data frame's index does
    spellings = [[words(name).replace(" ", "") for name in names] for names in (labels, bins)]
    for given, wanted in (spellings, (None if counts_from_zero else theirs, ours)):
        if given and wanted and len(set(given)) == len(given) and set(given) == set(wanted):
            place_of = {key: place for place, key in enumerate(given)}
            places = [place_of[key] for key in wanted]
            inform(f"{origin}: reading {pairs(places)}")
            return places

    if theirs and _ranks(theirs) != (_ranks(ours) if ours else in_order):
        raise ValueError(
            f"{origin} has the labels {listing(labels)}, whose numbers run in another order than "
            f"the bins {listing(bins)}; label it with the names of the bins"
        )
    message = f"{origin}: its labels name no bins, so it is read by position: {pairs(in_order)}"
    (inform if theirs else warn)(message)
    return in_order


def _numbers(names: Sequence[str]) -> list[tuple[float, ...]] | None:
    """Return the numbers in each name, if they tell all names apart."""
    pattern = r"(?:(?<![\w.])-)?\d+(?:\.\d+)?"
    found = [tuple(map(float, re.findall(pattern, name))) for name in names]
    return found if all(found) and len(set(found)) == len(found) else None


def _ranks(numbers: Sequence[tuple[float, ...]]) -> list[int]:
    return sorted(range(len(numbers)), key=numbers.__getitem__)
