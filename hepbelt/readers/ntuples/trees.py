"""A TTree or an RNTuple, behind one interface."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...messages import listing, suggest
from ..root_files import list_keys, reading

_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")


class Tree:
    """`name` may be None if the file has just one tree."""

    def __init__(self, directory: Any, location: str, name: str | None) -> None:
        classes = list_keys(directory, location)
        trees = [key for key, kind in classes.items() if kind in _CLASSES]
        if name is None:
            if len(trees) != 1:
                found = f"the trees {listing(trees)}; choose one with tree" if trees else "no tree"
                raise ValueError(f"{location} has {found}")
            name = trees[0]
        key = name.strip("/").partition(";")[0]
        if key not in trees:
            kind = f": that is a {classes[key]}" if key in classes else ""
            raise ValueError(f"{location} has no tree {name!r}{kind}{suggest(name, trees)}")
        self.origin = f"{location}:{name}"
        self._is_ttree = "RNTuple" not in classes[key]
        with reading(self.origin):
            self._tree = directory[name.strip("/")]
            self.size = int(self._tree.num_entries)
            # Set by TTree::SetWeight.
            self.weight = float(self._tree.member("fWeight")) if self._is_ttree else 1.0

    @functools.cached_property
    def names(self) -> dict[str, str]:
        """The path of each branch, by every name that a selection can use for it."""
        with reading(self.origin):
            paths: list[str] = self._tree.keys(recursive=True)
        names = {path.replace("/", "."): path for path in paths}
        short: dict[str, list[str]] = {}
        for path in paths:
            *parents, last = path.split("/")
            for name in {last.rstrip("."), *(f"{top.rstrip('.')}.{last}" for top in parents[:1])}:
                short.setdefault(name, []).append(path)
        return {name: found[0] for name, found in short.items() if len(found) == 1} | names

    def resolve(self, name: str) -> tuple[str, list[str]] | None:
        """The branch that holds `name`, and the fields within it, as for a list of leaves."""
        parts = name.split(".")
        for count in range(len(parts), 0, -1):
            if (head := ".".join(parts[:count])) in self.names:
                return self.names[head], parts[count:]
        return None

    def absent(self, name: str) -> str:
        return f"{self.origin} has no branch {name!r}{suggest(name, self.names)}"

    def read(self, name: str, start: int, stop: int) -> Any:
        """An awkward array. Raises KeyError, with a message, if there is no such branch."""
        place = self.resolve(name)
        if place is None:
            raise KeyError(self.absent(name))
        with reading(f"the branch {name!r} of {self.origin}"):
            array = self._tree[place[0]].array(entry_start=start, entry_stop=stop)
            if len(array) != stop - start:
                raise ValueError(f"it has {len(array)} entries where {stop - start} are due")
        for field in place[1]:
            if field not in array.fields:
                raise KeyError(self.absent(name))
            array = array[field]
        return array

    def seams(self, names: Iterable[str]) -> list[int]:
        """The entries at which reading can stop without unpacking a large block twice."""
        with reading(self.origin):
            if not self._is_ttree:
                return [int(cluster.num_first_entry) for cluster in self._tree.cluster_summaries]
            places = filter(None, map(self.resolve, names))
            branches = [self._tree[path] for path, _ in places] or self._tree.branches[:1]
            offsets = [branch.entry_offsets for branch in branches if branch.num_baskets]
        coarsest: list[int] = max(offsets, key=lambda own: np.diff(own).max(), default=[])
        return [int(offset) for offset in coarsest]


class Block:
    """The entries `start` to `stop` of a tree. No branch is read twice."""

    def __init__(self, tree: Tree, start: int, stop: int) -> None:
        self.tree, self._start, self._stop = tree, start, stop
        self._arrays: dict[str, Any] = {}

    def read(self, name: str, start: int, stop: int) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self.tree.read(name, self._start, self._stop)
        return self._arrays[name][start - self._start : stop - self._start]
