"""The pictures that a result has, and the names of their files."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from ..channels.channel import Channel
from ..results.diagnosis import Diagnosis
from ..results.limits import Limits
from ..writers.safely import distinct_names
from . import diagnosis, yields
from .limits import single_bin_channels

_MOST_PAGES = 10  # of pulls; later ones have nothing notable
_SIDE_BY_SIDE = "single_bin_channels"


def _clean(name: str) -> str:
    return re.sub(r"[^\w.+=-]|^[.-]", "_", name).encode()[:120].decode(errors="ignore")


def _stems(channels: Iterable[str], single: Collection[str], *reserved: str) -> dict[Any, str]:
    """Each channel with several bins gets a picture, and None stands for all the others."""
    several = [name for name in channels if name not in single]
    stems: dict[Any, str] = distinct_names(several, _clean, True, [_SIDE_BY_SIDE, *reserved])
    return stems | ({None: _SIDE_BY_SIDE} if single else {})


def stems_of(kind: str, channels: Sequence[Channel]) -> list[str]:
    """Return the names of the pictures that a kind of result is sure to have."""
    own = {"limits": [], "diagnosis": ["impacts", "pulls"]}.get(kind, [kind])
    if kind not in ("limits", "diagnosis"):
        return own
    single = {channel.name for channel in channels if channel.background.size == 1}
    return [*own, *_stems((channel.name for channel in channels), single, *own).values()]


def _of_diagnosis(check: Diagnosis) -> dict[str, Callable[..., Any]]:
    """Of the impacts only the leading page is drawn."""
    pictures: dict[str, Callable[..., Any]] = {"impacts": functools.partial(check.plot, "impacts")}
    for page in range(min(diagnosis.pages_of(check, "pulls"), _MOST_PAGES)):
        stem = f"pulls_{page + 1}" if page else "pulls"
        pictures[stem] = functools.partial(check.plot, "pulls", page=page)
    for channel, stem in _stems(check.yields, yields.single_bin_channels(check), *pictures).items():
        pictures[stem] = functools.partial(check.plot, f"yields/{channel or ''}")
    return pictures


def pictures_of(result: Any, strength: bool) -> dict[str, Callable[..., Any]]:
    if isinstance(result, Diagnosis):
        return _of_diagnosis(result)
    if not isinstance(result, Limits):
        chosen = {"strength": strength} if result.kind == "scan" else {}
        return {result.kind: functools.partial(result.plot, **chosen)}
    stems = _stems(result.axes, set(single_bin_channels(result)))
    return {stem: functools.partial(result.plot, c, strength=strength) for c, stem in stems.items()}
