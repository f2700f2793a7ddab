"""Keeps numba's cache of compiled kernels from handing back code that is stale, damaged or foreign.

numba names its files after a function, and notices edits to that function's own file only. It keeps
the code for all signatures and processors under one index, which two processes that write at once
can mix up. And it runs whatever bytes it finds. So each name here stands for one signature, one
state of the sources and one kind of machine, and a digest is kept beside its files.
"""

from __future__ import annotations

import functools
import hashlib
import os
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_SOURCES = Path(__file__).parents[1]
_PYTHON = "py{}{}".format(*sys.version_info)


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_SOURCES.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def stem(name: str, machine: Any) -> str:
    """The name for numba. `machine` describes the compiler and the processor."""
    kind = hashlib.sha256(repr((machine, _PYTHON)).encode()).hexdigest()[:10]
    return f"{name}_{_source_digest()}_{kind}"


def _seals(pattern: str) -> Iterator[Path]:
    """Return those with such a stem, in the places where numba keeps its cache."""
    name = f"{pattern}.sha256"
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises where there is none)
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        yield from Path(folder).glob(f"*/{name}")
        return
    yield from _SOURCES.rglob(f"__pycache__/{name}")
    user_cache = Path(os.environ.get("XDG_CACHE_HOME", home / ".cache"))
    for place in (user_cache, home / "Library/Caches", home / "AppData/Local"):
        yield from place.glob(f"numba/*/{name}")
        yield from place.glob(f"numba/Cache/*/{name}")


def may_hold(name: str) -> bool:
    """A look without numba, which does not know the machine yet."""
    return any(_seals(f"{name}_{_source_digest()}_*"))


def folder_with(stem: str) -> Path | None:
    """Return a folder that has this kernel whole. It need not be writable."""
    return next((s.parent for s in _seals(stem) if Entry(s.parent, stem).is_sound()), None)


class Entry:
    """The files of one kernel."""

    def __init__(self, folder: Path, stem: str) -> None:
        self._folder, self._pattern = folder, f"*.{stem}-*.nb[ic]"
        self._seal = folder / f"{stem}.sha256"

    def is_sound(self) -> bool:
        try:
            return self._seal.read_bytes() == self._digest()
        except OSError:
            return False

    def remove(self) -> None:
        for path in (self._seal, *self._folder.glob(self._pattern)):
            path.unlink(missing_ok=True)

    def seal(self) -> None:
        """If another process writes meanwhile, the digest fails, and the next one compiles anew."""
        temporary = self._seal.with_suffix(f".{secrets.token_hex(6)}")
        try:
            temporary.write_bytes(self._digest())
            temporary.replace(self._seal)
        except OSError:
            temporary.unlink(missing_ok=True)

    def _digest(self) -> bytes:
        digest = hashlib.sha256()
        for path in sorted(self._folder.glob(self._pattern)):
            digest.update(path.name.encode() + path.read_bytes())
        return digest.hexdigest().encode()
