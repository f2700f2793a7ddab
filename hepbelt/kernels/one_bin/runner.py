"""Runs a task for single bins over rows, in plain Python or compiled."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiling.lazy import Lazy
from .state import STATES
from .tasks import entry_point

Floats = NDArray[np.float64]

_LOOK_EVERY = 20_000  # units of `work`, about 10 ms
_LONGEST_RUN = 0.1  # seconds of plain Python, after which the caller gets to show progress
_COLUMNS = 5  # of a row: see `codes.py`


class _TooSlow(Exception):
    pass


class _Record:
    """Stands in for the NumPy record of a model, and looks at the clock as its work grows."""

    def __init__(self, dtype: np.dtype[Any], give_up: Callable[[], bool]) -> None:
        self._work, self._give_up = 0, give_up
        for name in dtype.names or ():
            zero = 0 if dtype[name].base.kind == "i" else np.float64(0.0)
            setattr(self, name, [zero] * dtype[name].shape[0] if dtype[name].shape else zero)

    @property
    def work(self) -> int:
        return self._work

    @work.setter
    def work(self, value: int) -> None:
        if value // _LOOK_EVERY > self._work // _LOOK_EVERY and self._give_up():
            raise _TooSlow
        self._work = value


class Runner(Lazy):
    """One task over rows of single bins, for one kind of record."""

    def __init__(self, task: str, kind: str) -> None:
        super().__init__(f"{task}_{kind}", entry_point(task))
        self._dtype = STATES[kind]
        arrays = np.empty(1, self._dtype), np.empty((1, _COLUMNS)), np.empty((1, 1))
        self._example = (*arrays, 0, 0, (0, 0, 0.5, 1.0))

    def __call__(
        self, rows: Floats, out: Floats, start: int, stop: int, options: tuple[Any, ...]
    ) -> int:
        """Works on the rows from `start` on, and returns the one to go on from."""
        if self._compiled is None and not self._switch(0.0):
            return self.interpret(rows, out, start, stop, options)
        assert self._compiled is not None
        return int(self._compiled(np.empty(1, self._dtype), rows, out, start, stop, options))

    def interpret(
        self, rows: Floats, out: Floats, start: int, stop: int, options: tuple[Any, ...]
    ) -> int:
        """The same in plain Python. It returns early, for a while or for the compiled kernel."""
        begun = time.thread_time()
        record = _Record(self._dtype, lambda: self._switch(time.thread_time() - begun))
        options = (*options[:2], *map(np.float64, options[2:]))
        row, elapsed = start, 0.0
        try:
            with np.errstate(all="ignore"):
                while row < stop and elapsed < _LONGEST_RUN:
                    row = self._function([record], rows, out, row, row + 1, options)
                    elapsed = time.thread_time() - begun
        except _TooSlow:
            return row
        if row < stop:
            self._switch(elapsed * (stop - start) / (row - start))
        self._spent += elapsed
        return row


runner = functools.cache(Runner)
