"""A file of the finished points of a scan, from which an interrupted one goes on."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..pickling import is_cached

_FIRST_LINE = b"hepbelt: the finished points of a scan\n"


def digest(*inputs: Any) -> str:
    """Of the contents of channels and options, and of hepbelt's own code."""
    total = hashlib.sha256(_code())
    for piece in _pieces(inputs):
        total.update(len(piece).to_bytes(8) + piece)
    return total.hexdigest()


@functools.cache
def _code() -> bytes:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _pieces(value: Any) -> Iterator[bytes]:
    """A pickle would differ from run to run."""
    yield type(value).__name__.encode()
    if isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, Mapping | list | tuple | set | frozenset):
        items = value.items() if isinstance(value, Mapping) else value
        yield str(len(value)).encode()
        for item in sorted(items) if isinstance(value, set | frozenset) else items:
            yield from _pieces(item)
    elif hasattr(value, "__dict__"):
        # Neither where a channel came from nor what it has cached changes the result.
        kept = {k: v for k, v in vars(value).items() if not is_cached(value, k)}
        yield from _pieces({k: v for k, v in kept.items() if k not in ("files", "points")})
    else:
        yield repr(value).encode()


def holds_points(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as stream:
        return stream.read(len(_FIRST_LINE)) == _FIRST_LINE
    return False


class Checkpoint(contextlib.ExitStack):
    """A line of JSON for each point, under its `digest`. A line that was cut off is passed over."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.rows: dict[str, Any] = {}
        self.callback(self._remove_if_empty, path)
        try:
            self._stream = self.enter_context(path.open("a+b", buffering=0))
        except OSError as error:
            raise type(error)(
                f"cannot keep the finished points in {path}: {error.strerror}"
            ) from None
        self._stream.seek(0)
        if (first := self._stream.read(len(_FIRST_LINE))) not in (b"", _FIRST_LINE):
            self.close()
            raise FileExistsError(f"{path} exists, and is no checkpoint of a scan; choose another")
        for line in self._stream.read().splitlines():
            with contextlib.suppress(ValueError, TypeError):
                key, row = json.loads(line)
                self.rows[key] = row
        self._stream.write(b"\n" if first else _FIRST_LINE)

    @staticmethod
    def _remove_if_empty(path: Path) -> None:
        with contextlib.suppress(OSError):
            if path.stat().st_size == len(_FIRST_LINE) and path.read_bytes() == _FIRST_LINE:
                path.unlink()

    def add(self, key: str, row: Any) -> None:
        self._stream.write(json.dumps([key, row]).encode() + b"\n")
