"""Matches the labels of a matrix or of a table of signals to bins that are called otherwise."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...messages import inform, listing, warn
from .headings import words


def places_by_label(origin: str, labels: Sequence[str], bins: Sequence[str]) -> list[int]:
    """Return the place among the `labels` of each bin. There are as many of both.

    Spelling decides if it can, then the numbers in the names, and then the position.
    """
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
