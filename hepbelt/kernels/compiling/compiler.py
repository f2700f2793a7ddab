"""The one place that imports numba and holds its options."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any, cast

import numba
from numba.core import event
from numba.extending import overload

from . import cache
from .marks import PENDING

# No fastmath: ranks depend on ties and infinities. Kernels allocate nothing, so they need no
# reference counting (`_nrt`), and only the entry points need wrappers for Python.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}
Kernel = Callable[..., Any]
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
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        logging.getLogger("hepbelt.compiler").log(
            logging.WARNING if on_terminal else logging.INFO,
            "compiling the numerical kernels, which takes some 10 s; %s",
            self.outlook,
        )

    def on_end(self, event: Any) -> None:
        pass


def _kept_in(folder: Path, function: Callable[..., Any]) -> Any:
    """Return the kernel, with its cache in this folder.

    numba itself passes over a folder that it cannot write to, and over a cache whose sources have
    been copied. The kernel's name already holds a digest of those.
    """
    from numba.core import caching

    locator = SimpleNamespace(
        ensure_cache_path=lambda: None,
        get_cache_path=lambda: str(folder),
        get_source_stamp=lambda: 0,
        get_disambiguator=lambda: "0",
    )

    class Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (SimpleNamespace(from_function=lambda *_: locator),)

    class Store(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Files

        def load_overload(self, *arguments: Any) -> Any:
            """numba would first set up its compiler, which takes longer than a short command.

            Kernels call nothing that it provides, and a compilation still does it itself.
            """
            return self._load_overload(*arguments)

    kernel = numba.njit(function, nogil=True, **_OPTIONS)
    kernel._cache = Store(function)
    return kernel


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


def _compile(kernel: Any, signature: tuple[Any, ...], outlook: str | None) -> Kernel:
    """With no `outlook` to tell the user, raise `_NotCached` unless the cache has it."""
    with event.install_listener("numba:compile", _Watcher(outlook)):
        kernel.compile(signature)
    kernel.disable_compile()
    return cast(Kernel, kernel)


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
        signature = tuple(numba.typeof(argument) for argument in example)
        try:
            return _with_our_cache(function, name, signature, cached_only)
        except (AttributeError, ImportError, TypeError):  # numba's internals have changed
            function.__qualname__ = cache.stem(f"{name}_public", numba.__version__)
            return None if cached_only else _with_public_cache(function, signature)


def _with_our_cache(
    function: Callable[..., Any], name: str, signature: tuple[Any, ...], cached_only: bool
) -> Kernel | None:
    from numba.core.registry import cpu_target

    machine = numba.__version__, cpu_target.target_context.codegen().magic_tuple()
    function.__qualname__ = stem = cache.stem(name, machine)
    if (folder := cache.folder_with(stem)) is not None:
        with contextlib.suppress(_NotCached, OSError):
            return _compile(_kept_in(folder, function), signature, None)
    return None if cached_only else _compile_and_keep(function, signature)


def _with_public_cache(function: Callable[..., Any], signature: tuple[Any, ...]) -> Kernel:
    """It loads more slowly, and only from a folder that can be written to."""
    try:
        kernel = numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:
        kernel = numba.njit(function, nogil=True, **_OPTIONS)
    return _compile(kernel, signature, "numba keeps them if it can")


def _compile_and_keep(function: Callable[..., Any], signature: tuple[Any, ...]) -> Kernel:
    try:
        folder = Path(numba.njit(function, cache=True).stats.cache_path)  # one that is writable
        entry = cache.Entry(folder, function.__qualname__)
        entry.remove()
        outlook = "this happens once, and later runs take them from the cache"
        kernel = _compile(_kept_in(folder, function), signature, outlook)
        entry.seal()
        return kernel
    except (RuntimeError, OSError):
        outlook = "to keep them, set NUMBA_CACHE_DIR to a writable folder"
        return _compile(numba.njit(function, nogil=True, **_OPTIONS), signature, outlook)
