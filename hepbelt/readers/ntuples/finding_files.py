"""From the globs and URLs of a sample to its files, and to their friends."""

from __future__ import annotations

import glob
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..files.root import is_url, require_file
from ..histograms.patterns import split_file
from .trees import Friend


def find_files(locations: Sequence[str], owner: str) -> list[str]:
    """Every file, with globs expanded. None may be missing, and none may be there twice."""
    found: dict[Any, str] = {}
    for location in locations:
        for file in _expand(location, owner):
            status = None if is_url(file) else Path(file).stat()
            identity = (status.st_dev, status.st_ino) if status and status.st_ino else file
            if identity in found:
                also = "" if found[identity] == file else f" (also as {found[identity]})"
                raise ValueError(f"{owner} lists {file} twice{also}, so it would count twice")
            found[identity] = file
    return list(found.values())


def split_friend(text: str) -> tuple[str | None, str | None, str | None]:
    """The alias, the file and the tree in 'alias=file.root:tree'. Any may be absent."""
    alias, rest = None, text
    if match := re.fullmatch(r"([A-Za-z_]\w*)=(.+)", text):
        alias, rest = match[1], match[2]
    file, tree = (rest, None) if rest.endswith(".root") else split_file(rest)
    return alias, file, tree


def find_friends(texts: Sequence[str], files: Sequence[str], owner: str) -> list[list[Friend]]:
    """The friends of each file. Those of a glob are paired with the files in their order."""
    friends: list[list[Friend]] = [[] for _ in files]
    for text in texts:
        alias, location, tree = split_friend(text)
        candidates = files if location is None else _expand(location, f"a friend of {owner}")
        if len(candidates) != len(files):
            raise ValueError(
                f"{owner} has {len(files)} file(s), but its friend {text!r} has {len(candidates)}; "
                "each file needs one of its own"
            )
        if len(files) > 1 and list(files) != sorted(files) and location is not None:
            raise ValueError(
                f"{owner} lists its files out of alphabetical order, so it is not clear how those "
                f"of its friend {text!r} pair with them; sort them, or give one Sample for each"
            )
        for listed, file in zip(friends, candidates, strict=True):
            listed.append(Friend(file, tree, alias))
    return friends


def _expand(location: str, owner: str) -> list[str]:
    if "::" not in location:
        location = location.removeprefix("file://")
    if is_url(location):
        files = _expand_chain(location.split("::"))
    else:
        files = [location]
        if glob.escape(location) != location and not Path(location).exists():
            files = sorted(glob.glob(location, recursive=True))  # noqa: PTH207
        for file in files:
            require_file(Path(file))
        files = [str(Path(file).absolute()) for file in files]  # workers have their own folder
    if not files:
        raise FileNotFoundError(f"{owner}: no file matches {location}")
    return files


def _expand_chain(links: Sequence[str], done: Sequence[str] = ()) -> list[str]:
    """fsspec chains URLs as in 'zip://*.root::file:///a.zip'. The last link is opened first."""
    if not links:
        return ["::".join(done)]
    *before, link = links
    found = [link]
    # On a server, ? starts a query and [] encloses an address.
    if re.search(r"[*?[]" if re.match("file:|zip:|tar:|/", link) else r"\*", link):
        import fsspec

        system, pattern = fsspec.core.url_to_fs("::".join([link, *done]))
        found = [str(system.unstrip_protocol(path)) for path in sorted(system.glob(pattern))]
    return [file for match in found for file in _expand_chain(before, [match, *done])]
