"""A progress bar on standard error: only on a terminal, and only once a job has taken a second."""

from __future__ import annotations

import contextlib
import contextvars
import sys
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar

from .messages import inform

_Item = TypeVar("_Item")
_LONG = 30.0  # seconds
_QUIET = contextvars.ContextVar("quiet", default=False)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """No bars within, for work that is part of a larger job."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


@contextlib.contextmanager
def progress(description: str, total: float, unit: str) -> Iterator[Callable[[float], Any]]:
    """Gives a function to call with each amount of finished work."""
    if _QUIET.get() or sys.stderr is None or not sys.stderr.isatty():
        yield lambda amount: None
        return
    from tqdm import tqdm

    with tqdm(
        desc=description, total=total, unit=unit, unit_scale=True, delay=1.0, leave=False
    ) as bar:
        yield bar.update


def tracked(description: str, items: Collection[_Item], unit: str) -> Iterator[_Item]:
    """The items, with a bar that follows the loop over them."""
    with progress(description, len(items), unit) as advance:
        for item in items:
            yield item
            advance(1)


def foretell(work: str, seconds: float) -> None:
    """Say how long it will take, if that is long."""
    if seconds > _LONG:
        length = f"{seconds / 60:.0f} min" if seconds > 90 else f"{seconds:.0f} s"
        inform(f"{work} will take about {length}")
