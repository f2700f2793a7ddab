"""Reads several searches, cards, workspaces or tables as one model."""

from __future__ import annotations

import contextvars
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..channels.assembly import as_names, select_channels
from ..channels.blinding import Blind, blinded_among, blinds_all
from ..channels.channel import Channel
from ..channels.model import StatisticalModel
from ..executors import AnyExecutor
from ..messages import quietly
from ..readers.datacards import read_datacard

_JOINING = contextvars.ContextVar[tuple[Path, ...]]("the files that are being joined", default=())


def read_joined(
    join: Mapping[str, Any] | Sequence[Any],
    blind: Blind = False,
    channels: str | Sequence[str] | None = None,
    mass: Any = None,
    executor: AnyExecutor = None,
) -> list[Channel]:
    """The keys of a dict go before the channels' names. `blind` and `channels` take those names."""
    is_named = isinstance(join, Mapping)
    listed = [join] if isinstance(join, str) else join
    files: dict[Any, Any] = dict(listed if isinstance(listed, Mapping) else enumerate(listed))
    if not files or not all(isinstance(file, str | os.PathLike) for file in files.values()):
        raise TypeError(
            f"join must list files, as in join = {{y17 = 'a.txt', y18 = 'b.toml'}}, not {join!r}"
        )
    hidden: dict[Any, Blind] = dict.fromkeys(files, blinds_all(blind))
    if blind and not blinds_all(blind):  # the names are learnt without a look at the data
        names = {
            f"{key}_{channel.name}" if is_named else channel.name: (key, channel.name)
            for key, file in files.items()
            for channel in quietly(_read, file, True, mass, executor)
        }
        blinded = [names[name] for name in sorted(blinded_among(blind, names))]
        hidden = {key: [name for owner, name in blinded if owner == key] for key in files}
    parts = {key: _read(file, hidden[key], mass, executor) for key, file in files.items()}
    joined = StatisticalModel.join(parts if is_named else list(parts.values()))
    return [
        joined[name] for name in select_channels(channels, [c.name for c in joined], "the join")
    ]


def _read(file: Any, blind: Blind, mass: Any, executor: AnyExecutor) -> list[Channel]:
    """What a search file blinds itself stays blinded."""
    from .search import Search
    from .search_file import load_search

    if (path := Path(file).resolve()) in _JOINING.get():
        raise ValueError(f"{file} joins itself")
    token = _JOINING.set((*_JOINING.get(), path))
    try:
        search = load_search(file) if path.suffix.lower() == ".toml" else Search({"file": file})
        changes = {}
        if mass is not None and search.reader in (read_datacard, read_joined):
            changes["mass"] = mass
        own = search.settings.get("blind", False)
        if blinds_all(blind):
            changes["blind"] = True
        elif blind and not blinds_all(own):
            changes["blind"] = as_names(blind) + as_names(own or None)
        return Search({**search.settings, **changes}, search.path).part(executor)
    finally:
        _JOINING.reset(token)
