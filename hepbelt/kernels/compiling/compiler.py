"""The one place that imports numba and holds its options."""

from __future__ import annotations

import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.core.registry import cpu_target
from numba.extending import overload

from . import cache
from .marks import PENDING

# No fastmath: ranks depend on ties and infinities. Kernels allocate nothing, so they need no
# reference counting (`_nrt`), and only the entry points need wrappers for Python.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}
_LOCK = threading.Lock()

DISABLED = bool(numba.config.DISABLE_JIT)


class _NotCached(Exception):
    pass


class _Watcher(event.Listener):  # type: ignore[misc]
    """Acts at the start of a compilation. numba sends no event when it loads from its cache."""

    def __init__(self, outlook: str | None) -> None:
        self.outlook, self.started, self.thread = outlook, False, threading.get_ident()

    def on_start(self, event: Any) -> None:
        if self.started or threading.get_ident() != self.thread:
            return
        if self.outlook is None:
            raise _NotCached
        self.started = True
        logging.getLogger("hepbelt.compiler").info(
            "compiling the numerical kernels; %s", self.outlook
        )

    def on_end(self, event: Any) -> None:
        pass


def _load_directly(kernel: Any) -> None:
    """Let a kernel load from the cache without setting up numba's compiler first.

    That set-up imports SciPy and every installed numba extension, and takes longer than the rest
    of a command. Kernels call nothing that it provides, and a compilation still does it itself.
    The method is private, so a numba without it just takes the slow way.
    """
    store = getattr(kernel, "_cache", None)
    if store is not None and hasattr(store, "_load_overload"):
        store.load_overload = store._load_overload


def _named_apart(choose: Callable[..., Any]) -> Callable[..., Any]:
    """`choose`, but with a name for the chosen function that no other code can have.

    numba tells the closures of one function apart, and our records too, by counters of the process
    that compiles them. Kernels cached by two processes could so share a symbol, and the one loaded
    second would then call the code of the first, without a sign.
    """

    def named(*arguments: Any) -> Any:
        chosen = choose(*arguments)
        copy = FunctionType(
            chosen.__code__, chosen.__globals__, None, chosen.__defaults__, chosen.__closure__
        )
        identity = repr((_identity(chosen), [str(kind) for kind in arguments]))
        copy.__qualname__ = (
            f"{chosen.__name__}_{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
        )
        return copy

    return named


def _identity(value: Any) -> Any:
    """The same in every process. That of a closure includes what it encloses."""
    if isinstance(value, FunctionType):
        enclosed = [_identity(cell.cell_contents) for cell in value.__closure__ or ()]
        return value.__module__, value.__qualname__, value.__code__.co_firstlineno, enclosed
    return (
        [_identity(member) for member in value] if isinstance(value, tuple | list) else repr(value)
    )


def _compile(kernel: Any, signature: tuple[Any, ...], outlook: str | None) -> bool:
    """Whether it had to be compiled. With no `outlook` that raises `_NotCached` instead."""
    watcher = _Watcher(outlook)
    with event.install_listener("numba:compile", watcher):
        kernel.compile(signature)
    kernel.disable_compile()
    return watcher.started


def compile_entry(
    function: Callable[..., Any], name: str, example: tuple[Any, ...], *, cached_only: bool = False
) -> Callable[..., Any] | None:
    """Load an entry point for arguments like `example` from the cache, or else compile it.

    `name` must be unique to the signature: see `cache.py`.
    """
    with _LOCK:
        while PENDING:
            mark = PENDING.pop()
            inline = "always" if mark.inline else "never"
            options = _INNER | {"forceinline": mark.force_inline}
            register = overload(mark.function, jit_options=options, strict=False, inline=inline)
            register(_named_apart(mark.choose))
        machine = numba.__version__, cpu_target.target_context.codegen().magic_tuple()
        function.__qualname__ = stem = cache.stem(name, machine)
        signature = tuple(numba.typeof(argument) for argument in example)
        try:
            kernel: Any = numba.njit(function, nogil=True, cache=True, **_OPTIONS)
            entry = cache.Entry(Path(kernel.stats.cache_path), stem)
            if not entry.is_sound():
                if cached_only:
                    return None
                entry.remove()
            _load_directly(kernel)
            outlook = None if cached_only else "later runs take them from the cache"
            if _compile(kernel, signature, outlook):
                entry.seal()
        except _NotCached:
            return None
        except (RuntimeError, OSError):  # no usable cache
            if cached_only:
                return None
            kernel = numba.njit(function, nogil=True, **_OPTIONS)
            _compile(kernel, signature, "to keep them, set NUMBA_CACHE_DIR to a writable folder")
    compiled: Callable[..., Any] = kernel
    return compiled
