"""Runs a task in plain Python, until the work done or the work ahead pays for compiled code.

Both ways run the same source and give identical results, so the clock may decide between them.
"""

from __future__ import annotations

import contextlib
import contextvars
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import cache

_IMPORT = 0.6  # seconds of plain Python that are worth importing numba
_LOAD = 0.03  # seconds that are worth loading a kernel
_COMPILE = 3.0  # seconds that are worth compiling one


_MAY_COMPILE = contextvars.ContextVar("may compile", default=True)


@contextlib.contextmanager
def without_compiling() -> Iterator[None]:
    """Work within uses kernels that are loaded already, and never leads to loading any."""
    token = _MAY_COMPILE.set(False)
    try:
        yield
    finally:
        _MAY_COMPILE.reset(token)


def _is_set(variable: str) -> bool:
    return os.environ.get(variable, "0").strip() not in ("", "0")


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
        if self._compiled is None and _MAY_COMPILE.get():
            self._example = arguments
            self._switch(max(seconds, self._ahead))
            self._ahead = 0.0
        if self._compiled is not None:
            return self._compiled(*arguments)
        begun = time.thread_time()
        with np.errstate(all="ignore"):
            result = self._function(*arguments)
        self._spent += (time.thread_time() - begun) * _MAY_COMPILE.get()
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
