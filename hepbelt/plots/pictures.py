"""The pictures that a result has, and the names of their files."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any

from ..results.limits import Limits
from ..writers.safely import distinct_names
from .limits import single_bin_channels

_SIDE_BY_SIDE = "single_bin_channels"


def _clean(name: str) -> str:
    return re.sub(r"[^\w.+=-]|^[.-]", "_", name).encode()[:120].decode(errors="ignore")


def pictures_of(result: Any, strength: bool) -> dict[str, Callable[..., Any]]:
    """Limits have one for each channel with several bins, and one for all the others."""
    if not isinstance(result, Limits):
        chosen = {"strength": strength} if result.kind == "scan" else {}
        return {result.kind: functools.partial(result.plot, **chosen)}
    single = set(single_bin_channels(result))
    several = [name for name in result.axes if name not in single]
    stems: dict[Any, str] = distinct_names(several, _clean, True, reserved=[_SIDE_BY_SIDE])
    stems |= {None: _SIDE_BY_SIDE} if single else {}
    return {stem: functools.partial(result.plot, c, strength=strength) for c, stem in stems.items()}
