"""Tells how a long job is going: a forecast of its time, and on a terminal a progress bar."""

from __future__ import annotations

import contextlib
import contextvars
import sys
import time
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar

from .messages import inform

_Item = TypeVar("_Item")
_LONG = 30.0  # seconds; a shorter job gets no forecast
_SEEN = 0.2  # this part of that must have passed, since the first steps are not typical
_WRONG = 2.0  # a forecast that turns out wrong by this factor is corrected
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


class Forecast:
    """Says how long some `work` will take in all. It has `repeats` parts like the current one."""

    def __init__(self, work: str, repeats: float = 1.0) -> None:
        self._work, self.repeats = work, repeats
        self._begun, self._said = time.perf_counter(), 0.0

    def update(self, seconds_ahead: float) -> None:
        if (passed := time.perf_counter() - self._begun) < _SEEN * _LONG:
            return
        seconds = (passed + seconds_ahead) * self.repeats
        if seconds > _LONG and not self._said / _WRONG < seconds < self._said * _WRONG:
            length = f"{seconds / 60:.0f} min" if seconds > 90 else f"{seconds:.0f} s"
            inform(f"{self._work} will take about {length} in all")
            self._said = seconds


_FORECAST = contextvars.ContextVar[Forecast | None]("forecast", default=None)


@contextlib.contextmanager
def forecasting(forecast: Forecast | None) -> Iterator[None]:
    """`foretell` goes to this forecast within, unless the work is part of a larger job."""
    token = _FORECAST.set(_FORECAST.get() if _QUIET.get() else forecast)
    try:
        yield
    finally:
        _FORECAST.reset(token)


def foretell(seconds_ahead: float) -> None:
    if (forecast := _FORECAST.get()) is not None:
        forecast.update(seconds_ahead)
