"""Runs a task in plain Python, until the work done or the work ahead pays for compiled code.

Both ways run the same source and give the same bits, so the clock may decide between them.
"""

from __future__ import annotations

import functools
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import cache
from .state import STATES
from .tasks import entry_point

Floats = NDArray[np.float64]

# Seconds of plain Python that are worth importing numba, loading a kernel, and compiling one.
_IMPORT, _LOAD, _COMPILE = 0.6, 0.03, 3.0
_LOOK_EVERY = 20_000  # units of `work`, about 10 ms


def _is_set(variable: str) -> bool:
    return os.environ.get(variable, "0").strip() not in ("", "0")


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


class Lazy:
    """An entry point that remembers how long it has run in plain Python."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name, self._function = name, function
        self._compiled: Callable[..., Any] | None = None
        self._example: tuple[Any, ...] = ()
        self._spent, self._ahead, self._cache_tried = 0.0, 0.0, False

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def expect(self, seconds: float) -> None:
        """Count so much work ahead, in plain Python, at the next call."""
        self._ahead = seconds

    def call(self, seconds: float, *arguments: Any) -> Any:
        """Runs it once. `seconds` is roughly the work ahead, in plain Python."""
        if self._compiled is None:
            self._example = arguments
            self._switch(max(seconds, self._ahead))
            self._ahead = 0.0
        if self._compiled is not None:
            return self._compiled(*arguments)
        begun = time.thread_time()
        with np.errstate(all="ignore"):
            result = self._function(*arguments)
        self._spent += time.thread_time() - begun
        return result

    def _switch(self, more: float) -> bool:
        """Get the compiled kernel if it is worth the time spent so far and `more`."""
        seconds = self._spent + more
        if self._compiled is not None or _is_set("NUMBA_DISABLE_JIT"):
            return self.is_compiled
        if seconds > _COMPILE or _is_set("HEPBELT_COMPILE"):
            self.compile()
        elif not self._cache_tried and seconds > (_LOAD if "numba" in sys.modules else _IMPORT):
            self._cache_tried = True
            if cache.may_hold(self._name):
                self.compile(cached_only=True)
        return self.is_compiled

    def compile(self, *, cached_only: bool = False) -> None:
        from . import compiler

        if not compiler.DISABLED and self._compiled is None:
            compiled = compiler.compile_entry(
                self._function, self._name, self._example, cached_only=cached_only
            )
            self._compiled = self._compiled or compiled


class Runner(Lazy):
    """One task over rows of single bins, for one kind of record."""

    def __init__(self, task: str, kind: str) -> None:
        super().__init__(f"{task}_{kind}", entry_point(task))
        self._dtype = STATES[kind]
        arrays = np.empty(1, self._dtype), np.empty((1, 5)), np.empty((1, 1))
        self._example = (*arrays, 0, 0, (0, 0, 0.1, 1.6))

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
                while row < stop and elapsed < 0.1:
                    row = self._function([record], rows, out, row, row + 1, options)
                    elapsed = time.thread_time() - begun
        except _TooSlow:
            return row
        if row < stop:
            self._switch(elapsed * (stop - start) / (row - start))
        self._spent += elapsed
        return row


runner = functools.cache(Runner)
