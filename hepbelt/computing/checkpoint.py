"""A file of the finished points of a scan, from which an interrupted one goes on."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..executors import code_version
from ..messages import warn
from ..pickling import is_cached

_FIRST_LINE = b"hepbelt: the finished points of a scan\n"
_CHECKSUM_DIGITS = 16


def digest(*inputs: Any) -> str:
    """Of the contents of channels and options, and of hepbelt's own code."""
    total = hashlib.sha256(code_version().encode())
    for piece in _pieces(inputs):
        total.update(len(piece).to_bytes(8) + piece)
    return total.hexdigest()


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


def _checksum(text: bytes) -> bytes:
    return hashlib.sha256(text).hexdigest()[:_CHECKSUM_DIGITS].encode()


class Checkpoint(contextlib.ExitStack):
    """A line for each point: JSON with its `digest` and its row, and a checksum of that.

    The scan goes on if the file cannot be written to, and computes a changed point again.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.rows: dict[str, Any] = {}
        self._path, self._is_writable = path, True
        self.callback(self._remove_if_empty, path)
        try:
            self._stream = self.enter_context(path.open("a+b", buffering=0))
        except OSError as error:
            self._give_up(error)
        first = text = b""
        with contextlib.suppress(OSError):
            if path.is_file():  # a device would never end
                with path.open("rb") as stream:
                    first = stream.read(len(_FIRST_LINE))
                    text = stream.read() if first == _FIRST_LINE else b""
        if first not in (b"", _FIRST_LINE):
            self.close()
            raise FileExistsError(f"{path} exists, and is no checkpoint of a scan; choose another")
        self._read(text)
        self._write(b"\n" if first else _FIRST_LINE)

    def _read(self, text: bytes) -> None:
        changed = 0
        for line in text.splitlines():
            entry, _, checksum = line.rpartition(b" ")
            if checksum == _checksum(entry):
                key, row = json.loads(entry)
                self.rows[key] = row
            else:  # one that an interruption cut off has no whole checksum
                changed += len(checksum) == _CHECKSUM_DIGITS and entry.endswith(b"]")
        if changed:
            warn(f"{self._path} was changed in {changed} of its lines, which are not used")

    def _write(self, line: bytes) -> None:
        try:
            while line and self._is_writable:
                line = line[self._stream.write(line) :]
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self._is_writable = False
        warn(
            f"cannot keep the finished points in {self._path}: {error.strerror}. The scan goes "
            "on, but it cannot resume from here if it is interrupted"
        )

    @staticmethod
    def _remove_if_empty(path: Path) -> None:
        with contextlib.suppress(OSError):
            if path.stat().st_size == len(_FIRST_LINE) and path.read_bytes() == _FIRST_LINE:
                path.unlink()

    def add(self, key: str, row: Any) -> None:
        entry = json.dumps([key, row]).encode()
        self._write(entry + b" " + _checksum(entry) + b"\n")
