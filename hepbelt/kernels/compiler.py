"""The one place that holds numba's options, lazy compilation and the cache."""

from __future__ import annotations

import functools
import hashlib
import logging
import pickle
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: ranks depend on ties and infinities. Kernels allocate nothing, so they need no
# reference counting (`_nrt`), and only the entry points need wrappers for Python.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}


def jit(function: Function) -> Function:
    """Make a function callable from kernels. It is compiled when a kernel first needs it."""
    overload(function, jit_options=_INNER, strict=False)(lambda *args: function)
    return function


def by_field(field: str, present: Function, absent: Function) -> Function:
    """Choose between two functions at compile time, by whether the model record has `field`.

    The other one is not compiled at all, which keeps the first call short.
    """

    def chosen(model: Any, *args: Any) -> Any:
        return (present if field in model.dtype.names else absent)(model, *args)

    overload(chosen, jit_options=_INNER, strict=False)(
        lambda *args: present if field in args[0].fields else absent
    )
    return cast(Function, chosen)


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _Announcer(event.Listener):  # type: ignore[misc]
    """Logs the start of a compilation. numba sends no event when it loads from its cache."""

    def __init__(self, outlook: str) -> None:
        self.outlook, self.announced = outlook, False

    def on_start(self, event: Any) -> None:
        if not self.announced:
            self.announced = True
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
    cache = getattr(kernel, "_cache", None)
    if cache is not None and hasattr(cache, "_load_overload"):
        cache.load_overload = cache._load_overload


def _compile(kernel: Any, signature: tuple[Any, ...], outlook: str) -> None:
    with event.install_listener("numba:compile", _Announcer(outlook)):
        kernel.compile(signature)


_LOCK = threading.Lock()


def compile_entry(function: Function, name: str, example: tuple[Any, ...]) -> Function:
    """Compile an entry point for arguments like `example`, or load it from the cache.

    numba names its cache files after the function and notices edits to that one file only, so
    the name holds a digest of every kernel file. `name` must be unique to the signature: two
    processes that add different signatures to one cache index at once can mix them up.
    """
    function.__qualname__ = f"{name}_{_source_digest()}"
    signature = tuple(numba.typeof(argument) for argument in example)
    with _LOCK:
        try:
            kernel = numba.njit(function, nogil=True, cache=True, **_OPTIONS)
            _load_directly(kernel)
            _compile(kernel, signature, "later runs take them from the cache")
        except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):  # no usable cache
            kernel = numba.njit(function, nogil=True, **_OPTIONS)
            _compile(kernel, signature, "to keep them, set NUMBA_CACHE_DIR to a writable folder")
    kernel.disable_compile()
    return cast(Function, kernel)
