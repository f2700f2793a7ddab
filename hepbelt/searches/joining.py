"""Reads several searches, cards, workspaces or tables as one model."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..channels.blinding import Blind, blinded_among, blinds_all
from ..channels.channel import Channel
from ..channels.editing.model import StatisticalModel
from ..channels.rules.assembly import as_names, select_channels
from ..executors import AnyExecutor
from ..messages import quietly
from ..readers.datacards.read import read_datacard
from .edits import EDITS

if TYPE_CHECKING:
    from .search import Search

_JOINING = contextvars.ContextVar[tuple[Path, ...]]("the files that are being joined", default=())


def read_joined(
    join: Mapping[str, Any] | Sequence[Any],
    blind: Blind = False,
    channels: str | Sequence[str] | None = None,
    mass: Any = None,
    executor: AnyExecutor = None,
) -> list[Channel]:
    """The keys of a dict go before the channels' names. `blind` and `channels` take those names."""
    files, is_named = _files(join), isinstance(join, Mapping)
    hidden: dict[Any, Blind] = dict.fromkeys(files, blinds_all(blind))
    if blind and not blinds_all(blind):  # the names are learnt without a look at the data
        names = _names(join, mass, executor)
        blinded = [names[name] for name in sorted(blinded_among(blind, names))]
        hidden = {key: [name for owner, name in blinded if owner == key] for key in files}
    parts = {key: _read(file, hidden[key], mass, executor) for key, file in files.items()}
    joined = StatisticalModel.join(parts if is_named else list(parts.values()))
    return [
        joined[name] for name in select_channels(channels, [c.name for c in joined], "the join")
    ]


def _files(join: Any) -> dict[Any, Any]:
    listed = [join] if isinstance(join, str) else join
    files: dict[Any, Any] = dict(listed if isinstance(listed, Mapping) else enumerate(listed))
    if not files or not all(isinstance(file, str | os.PathLike) for file in files.values()):
        raise TypeError(
            f"join must list files, as in join = {{y17 = 'a.txt', y18 = 'b.toml'}}, not {join!r}"
        )
    return files


@contextlib.contextmanager
def _opened(file: Any, mass: Any) -> Iterator[Search]:
    from .search import Search
    from .search_file import load_search

    if (path := Path(file).resolve()) in _JOINING.get():
        raise ValueError(f"{file} joins itself")
    token = _JOINING.set((*_JOINING.get(), path))
    try:
        search = load_search(file) if path.suffix.lower() == ".toml" else Search({"file": file})
        takes_mass = mass is not None and search.reader in (read_datacard, read_joined)
        yield _with(search, mass=mass) if takes_mass else search
    finally:
        _JOINING.reset(token)


def _with(search: Search, **changes: Any) -> Search:
    return dataclasses.replace(search, settings={**search.settings, **changes})


def _names(join: Any, mass: Any, executor: AnyExecutor) -> dict[str, tuple[Any, str]]:
    """Return the key and the own name of each channel. Edits may need data, so none is made."""
    names: dict[str, tuple[Any, str]] = {}
    for key, file in _files(join).items():
        with _opened(file, mass) as search:
            settings = {k: v for k, v in search.settings.items() if k not in (*EDITS, "fix")}
            if search.reader is read_joined:
                own = list(_names(settings["join"], settings.get("mass"), executor))
            else:
                bare = dataclasses.replace(search, settings=settings | {"blind": True})
                own = [channel.name for channel in quietly(bare.part, executor)]
        names |= {f"{key}_{n}" if isinstance(join, Mapping) else n: (key, n) for n in own}
    return names


def _read(file: Any, blind: Blind, mass: Any, executor: AnyExecutor) -> list[Channel]:
    """What a search file blinds itself stays blinded."""
    with _opened(file, mass) as search:
        own = search.settings.get("blind", False)
        if blinds_all(blind):
            search = _with(search, blind=True)
        elif blind and not blinds_all(own):
            search = _with(search, blind=as_names(blind) + as_names(own or None))
        return search.part(executor)
