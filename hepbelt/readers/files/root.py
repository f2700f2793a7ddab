"""Opening ROOT files, with errors that name the file and the cause."""

from __future__ import annotations

import contextlib
import functools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...messages import nearest

if TYPE_CHECKING:
    import uproot

_UNSUPPORTED = ("NotImplementedError", "UnknownInterpretation", "CannotBeAwkward")
_VERSION = slice(4, 8)  # A ROOT file's header has its version at these bytes,
_LENGTH = slice(12, 16)  # its length at these,
_LARGE_LENGTH = slice(12, 20)  # or at these if the file is large.
_LARGE_VERSION = 1_000_000  # A version from this on marks a large file.
_HEADER_BYTES = 100
_KEPT_FOLDERS = 512  # enough for a folder by process and variation, which are read in turn


def is_url(location: str) -> bool:
    return "://" in location or re.match(r"\w+::", location) is not None


def location_of(path: Any, argument: str) -> str:
    """A path or a URL as text."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{argument} must be the name of a file, not {path!r}")
    location = str(os.fspath(path))
    return os.path.expanduser(location)  # noqa: PTH111 (a Path would mangle a URL)


def require_file(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file")
    if not path.exists():
        beside = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = nearest(path.name, [name for name in beside if name.endswith(path.suffix)])
        raise FileNotFoundError(f"{path} does not exist{hint}")


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    """Damaged bytes make uproot and the decompressors raise nearly anything, so the other causes
    are the ones that are told by their class."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        kind, cause = type(error).__name__, " ".join(str(error).split())[:200]
        if kind in _UNSUPPORTED:
            raise ValueError(f"cannot read {what}: its type is not supported ({cause})") from error
        outside = isinstance(error, ImportError | KeyError) or getattr(error, "errno", None)
        network = type(error).__module__.startswith(("aiohttp", "http", "urllib", "XRootD"))
        sound = outside or network or isinstance(error, ConnectionError | TimeoutError)
        doubt = "" if sound else "; the file may be damaged"
        raise OSError(f"cannot read {what}{doubt} ({kind}: {cause})") from error


@contextlib.contextmanager
def open_root(location: str, **options: Any) -> Iterator[Any]:
    """The top directory of a local or remote file. `options` are uproot's."""
    import uproot

    with contextlib.ExitStack() as stack:
        options |= {"object_cache": None, "array_cache": None}
        if is_url(location):
            try:
                directory = uproot.open({location: None}, **options)
            except Exception as error:
                cause = " ".join(str(error).split())[:300]
                raise OSError(
                    f"cannot open {location} ({type(error).__name__}: {cause})"
                ) from error
        else:
            # Given a name, uproot would read colons and wildcards into it.
            require_file(Path(location))
            stream = stack.enter_context(Path(location).open("rb"))
            _check_header(stream.read(20), os.fstat(stream.fileno()).st_size, location)
            with reading(location):
                directory = uproot.open(stream, use_threads=False, **options)
        yield stack.enter_context(directory)


def _check_header(header: bytes, size: int, location: str) -> None:
    if not header.startswith(b"root"):
        raise OSError(f"{location} is {'not a ROOT file' if header else 'empty'}")
    large = int.from_bytes(header[_VERSION]) >= _LARGE_VERSION
    expected = int.from_bytes(header[_LARGE_LENGTH if large else _LENGTH])
    if size < max(expected, _HEADER_BYTES):
        total = f" of {expected}" if expected > size else ""
        raise OSError(f"{location} is truncated: it has {size}{total} bytes; copy it again")


class Folders:
    """The objects of an open file by their paths. uproot would read a folder anew for each."""

    def __init__(self, top: uproot.ReadOnlyDirectory) -> None:
        self._top = top
        self._folder = functools.lru_cache(_KEPT_FOLDERS)(self.get)

    def get(self, key: str) -> Any:
        return self.key(key).get()

    def key(self, key: str) -> uproot.ReadOnlyKey:
        """Given a whole path, uproot would also read the colons in it as separators."""
        folder, _, name = key.strip("/").rpartition("/")
        return (self._folder(folder) if folder else self._top).key(name)

    def __contains__(self, key: str) -> bool:
        folder, _, name = key.rpartition("/")
        return name in (self._folder(folder) if folder else self._top)


def list_keys(directory: uproot.ReadOnlyDirectory, location: str) -> dict[str, str]:
    """The class of every object but the directories, by its path."""
    with reading(f"the list of keys in {location}"):
        classes = directory.classnames(recursive=True, cycle=False)
    return {key: name for key, name in classes.items() if not name.startswith("TDirectory")}
