"""Files that appear whole or not at all, under names that stay where they are put."""

from __future__ import annotations

import contextlib
import os
import secrets
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path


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
    """Gives a temporary name beside `path`, and renames it once the block has succeeded."""
    check_target(path, overwrite, inputs)
    temporary = path.with_name(f".hepbelt-{secrets.token_hex(6)}{path.suffix}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None
    try:
        yield temporary
        check_target(path, overwrite, inputs)  # in case it appeared meanwhile
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def distinct_names(
    names: Iterable[str], clean: Callable[[str], str], fold: bool, reserved: Iterable[str] = ()
) -> dict[str, str]:
    """A clean name for each name, all different. Names that are already clean have first choice.

    With `fold`, names that differ only in case count as the same.
    """
    key = str.casefold if fold else str
    taken, chosen = {key(name) for name in reserved}, {}
    for name in sorted(names, key=lambda name: clean(name) != name):
        candidate, number = clean(name), 1
        while key(candidate) in taken:
            number += 1
            candidate = f"{clean(name)}_{number}"
        taken.add(key(candidate))
        chosen[name] = candidate
    return chosen
