"""Which channels a reader is to leave blinded."""

from __future__ import annotations

import fnmatch
import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..messages import suggest
from .rules.assembly import as_names

# All channels or none, or the names or shell patterns of some.
Blind = bool | str | Sequence[str]


def blinds_all(blind: Any) -> bool:
    return isinstance(blind, numbers.Number | np.bool_) and bool(blind)


def blinded_among(blind: Any, names: Collection[str]) -> set[str]:
    """A name that matches nothing is refused, since a slip would unblind a channel."""
    if blind is None or isinstance(blind, numbers.Number | np.bool_):
        return set(names) if blind else set()
    blinded: set[str] = set()
    for pattern in as_names(blind):
        matches = [n for n in names if n == pattern or fnmatch.fnmatchcase(n, pattern)]
        if not matches:
            raise ValueError(
                f"blind names {pattern!r}, which is no channel{suggest(pattern, names)}"
            )
        blinded.update(matches)
    return blinded


def matching(blind: Blind, names: Sequence[str]) -> list[str]:
    """Return those of the names that it blinds, whether or not its patterns all match."""
    patterns = ["*"] if blinds_all(blind) else as_names(blind)
    return [n for n in names if any(n == p or fnmatch.fnmatchcase(n, p) for p in patterns)]
