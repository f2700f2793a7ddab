"""Warnings, and the wording that error messages share."""

from __future__ import annotations

import contextvars
import difflib
import logging
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

Result = TypeVar("Result")


class HepbeltWarning(UserWarning):
    """The input was read, but perhaps not as its author meant."""


_IS_QUIET = contextvars.ContextVar("is quiet", default=False)


def quietly(function: Callable[..., Result], *arguments: Any, **keywords: Any) -> Result:
    """Call it without our warnings and notes, which an earlier call has given already."""
    token = _IS_QUIET.set(True)
    try:
        return function(*arguments, **keywords)
    finally:
        _IS_QUIET.reset(token)


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside hepbelt."""
    if _IS_QUIET.get():
        return
    package = Path(__file__).parent
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HepbeltWarning, stacklevel=level)


def inform(message: str) -> None:
    """Say how input was understood. Unless logging is set up, this goes to standard error."""
    if not _IS_QUIET.get():
        logging.getLogger("hepbelt").warning(message)


def listing(names: Iterable[Any], most: int = 8) -> str:
    """Quoted names, cut short if there are many."""
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def nearest(name: str, known: Collection[str], cutoff: float = 0.6) -> str:
    """The end of a message that proposes the nearest known name, or nothing."""
    folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=cutoff)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""


def suggest(name: str, known: Collection[str], cutoff: float = 0.6) -> str:
    """The end of a message: the nearest known name, or else what there is."""
    return nearest(name, known, cutoff) or (f"; there are {listing(known)}" if known else "")


def check_choice(argument: str, value: Any, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        hint = nearest(str(value), choices)
        raise ValueError(f"unknown {argument} {value!r} (choose from {listing(choices)}){hint}")


def missing_extra(package: str, extra: str, purpose: str) -> ImportError:
    return ImportError(
        f"{purpose} needs {package}, which is not installed. Install hepbelt's '{extra}' extra: "
        f'pip install ".[{extra}]" in its folder'
    )
