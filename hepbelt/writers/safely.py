"""Files that appear whole or not at all, under names that stay where they are put."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from ..termination import orderly_termination


def check_target(path: Path, overwrite: bool, inputs: Collection[str] = ()) -> None:
    """Refuse a place that cannot, or must not, be written to."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.exists() and any(Path(name).exists() and path.samefile(name) for name in inputs):
        raise ValueError(f"{path} is an input, and is never overwritten; choose another name")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists; pass overwrite=True (--overwrite) to replace it")


@contextlib.contextmanager
def staged(path: Path, overwrite: bool, inputs: Collection[str] = ()) -> Iterator[Path]:
    """Gives a temporary name beside `path`, and renames it once the block has succeeded.

    A file that is replaced keeps its mode. Through a link, it is the target that is replaced.
    """
    check_target(path, overwrite, inputs)
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is no ordinary file")
    temporary = target.with_name(f".hepbelt-{secrets.token_hex(6)}{path.suffix}")
    with orderly_termination():
        try:
            with naming(path):
                temporary.touch(0o600 if target.exists() else 0o666, exist_ok=False)
            yield temporary
            check_target(path, overwrite, inputs)  # in case it appeared meanwhile
            with naming(path):
                if overwrite:
                    with contextlib.suppress(FileNotFoundError):
                        shutil.copymode(target, temporary)
                    temporary.replace(target)
                else:
                    _rename_unless_taken(temporary, target)
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """An error of the system names `path`, and not its temporary file."""
    try:
        yield
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}") from None


def _rename_unless_taken(temporary: Path, target: Path) -> None:
    """In one step, so that only one of two runs can succeed."""
    try:
        os.link(temporary, target)
    except FileExistsError:
        raise
    except OSError:  # a file system without hard links
        target.touch(exist_ok=False)
        temporary.replace(target)
