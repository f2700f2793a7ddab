"""A TTree or an RNTuple, with its aliases and friends, behind one interface."""

from __future__ import annotations

import contextlib
import functools
import posixpath
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...cuts import aliases
from ...cuts.functions import CONSTANTS
from ...cuts.parser import Parsed
from ...messages import listing, suggest
from ..files.root import Folders, is_url, list_keys, open_root, reading
from .branches import Place, index_names, read_branch, read_field

if TYPE_CHECKING:
    import awkward as ak

_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")


class Friend(NamedTuple):
    """A tree whose entries go with those of another. `alias` qualifies its branches."""

    file: str
    tree: str | None
    alias: str | None = None


class Tree:
    """`name` may be None if the file has just one tree. `files` keeps its files open."""

    def __init__(
        self,
        files: contextlib.ExitStack,
        location: str,
        name: str | None,
        friends: Sequence[Friend] = (),
        *,
        has_other_files: bool = False,
    ) -> None:
        self.has_other_files = has_other_files  # in its sample
        directory = files.enter_context(open_root(location))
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
        self.origin, self.name = f"{location}:{name}", key.rpartition("/")[2]
        self._files, self._location, self._key = files, location, name.strip("/")
        self._is_ttree = "RNTuple" not in classes[key]
        with reading(self.origin):
            self._tree = Folders(directory).get(self._key)
            self.size = int(self._tree.num_entries)
            members = self._tree.all_members if self._is_ttree else {}
            self.weight = float(members.get("fWeight", 1.0))  # Geant4's trees store none
            self._aliases = dict(self._tree.aliases) if members.get("fAliases") else {}
        self._friends = [self._befriend(friend) for friend in friends]
        self._expanded: dict[str, Parsed] = {}

    @functools.cached_property
    def names(self) -> dict[str, list[Place]]:
        """The tree's own branches, by every name that a selection can use for them."""
        with reading(self.origin):
            return index_names(self._tree, self._is_ttree)

    def alias(self, name: str) -> str | None:
        """The text for which a name stands. As in ROOT, a branch outranks an alias."""
        if name in self.names or name in CONSTANTS:
            return None
        head, dot, members = name.partition(".")
        for tree in self._circle():
            if name in tree._aliases:
                return str(tree._aliases[name])
            if dot and head in tree._aliases and head not in self.names:
                return f"{tree._aliases[head].strip()}.{members}"
            if tree._resolve(name):
                break
        return None

    def expand(self, formula: Parsed) -> Parsed:
        """With its aliases written out."""
        key = f"{formula.role}: {formula.text}"
        if key not in self._expanded:
            self._expanded[key] = aliases.expand(formula, self.alias)
        return self._expanded[key]

    def read(self, name: str, start: int, stop: int) -> ak.Array:
        """An awkward array. Raises KeyError, with a message, unless one branch has the name."""
        tree, place = self._find(name)
        with reading(f"the branch {name!r} of {tree.origin}"):
            if tree._is_ttree:
                array = read_branch(place.branch, start, stop)
            else:
                array = read_field(place.branch[place.path], start, stop)
            if len(array) != stop - start:
                raise ValueError(f"it has {len(array)} entries where {stop - start} are due")
        for field in place.fields:
            if field not in array.fields:
                raise KeyError(self._absent(name))
            array = array[field]
        return array

    def member_of(self, name: str) -> str:
        """A branch with a value for each object in the collection `name`, which may be split."""
        tree, place = self._find(name)
        if tree._is_ttree and place.branch.member("fType", none_if_missing=True) in (3, 4):
            members = [b.name for b in place.branch.branches if not b.name.endswith("fBits")]
            return f"{name}.{members[0].partition('.')[2].partition('[')[0]}"
        return name

    def seams(self, names: Sequence[str]) -> list[int]:
        """The entries at which reading can stop without unpacking a large block twice."""
        with reading(self.origin):
            if not self._is_ttree:
                return [int(cluster.num_first_entry) for cluster in self._tree.cluster_summaries]
            branches = [place.branch for name in names for place in self._resolve(name)]
            branches = branches or self._tree.branches[:1]
            offsets = [branch.entry_offsets for branch in branches if branch.num_baskets]
        coarsest: list[int] = max(offsets, key=lambda starts: np.diff(starts).max(), default=[])
        return [int(offset) for offset in coarsest]

    def _resolve(self, name: str) -> list[Place]:
        """The branches that hold `name`, which may go on into the fields of an unsplit object."""
        parts = name.split(".")
        for count in range(len(parts), 0, -1):
            if places := self.names.get(".".join(parts[:count])):
                return [p._replace(fields=(*p.fields, *parts[count:])) for p in places]
        return []

    def _find(self, name: str) -> tuple[Tree, Place]:
        """As in ROOT, the friends that are stored in the file serve only names that are left."""

        def among(named: Iterable[tuple[str, Tree]]) -> Iterator[tuple[Tree, Place]]:
            for alias, tree in named:
                places = tree._resolve(name)
                if not places and name.startswith(f"{alias}."):
                    rest = name.removeprefix(f"{alias}.")
                    places = tree._resolve(f"/{rest}") or tree._resolve(rest)
                yield from ((tree, place) for place in places)

        found = list(among([(self.name, self), *self._friends]))
        found = found or list(among(self._stored_friends))
        if not found:
            raise KeyError(self._absent(name))
        if len(found) > 1:
            fits = [f"{tree.name}.{place.path}".replace("/", ".") for tree, place in found]
            advice = "; write the one that you mean" if len(set(fits)) == len(fits) else ""
            raise KeyError(
                f"{name!r} fits {len(fits)} branches of {self.origin}: {listing(fits)}{advice}"
            )
        tree = found[0][0]
        if tree is not self:
            self._check_friend(tree)
        return found[0]

    def _absent(self, name: str) -> str:
        known = [n for tree in self._circle() for n in (*tree.names, *tree._aliases)]
        hint = suggest(name, [n for n in dict.fromkeys(known) if "/" not in n])
        if re.search(r"'[^']*[^\w.:'][^']*'\?$", hint):
            hint += " Put such a name between backticks"
        return f"{self.origin} has no branch {name!r}{hint}"

    def _circle(self) -> Iterator[Tree]:
        """The tree and its friends. Those stored with it are opened only if they are reached."""
        yield self
        yield from (tree for _, tree in self._friends)
        yield from (tree for _, tree in self._stored_friends)

    def _befriend(self, friend: Friend) -> tuple[str, Tree]:
        tree = Tree(self._files, friend.file, friend.tree)
        return friend.alias or tree.name, tree

    def _check_friend(self, friend: Tree) -> None:
        if friend._rarely_read("fTreeIndex") is not None:
            raise ValueError(
                f"the friend {friend.origin} is matched to {self.origin} by an index "
                "(BuildIndex), which is not supported; write it in the order of that tree"
            )
        if friend.size != self.size:
            raise ValueError(
                f"the friend {friend.origin} has {friend.size} entries, "
                f"but {self.origin} has {self.size}"
            )

    @functools.cached_property
    def _stored_friends(self) -> list[tuple[str, Tree]]:
        """Those of `TTree::AddFriend`, and theirs in turn, unless they were given anew."""
        found: list[tuple[str, Tree]] = []
        seen = {self.name, *(alias for alias, _ in self._friends)}
        waiting = [self]
        while waiting:
            tree = waiting.pop()
            for element in tree._rarely_read("fFriends") or ():
                alias, file, name = (str(element.member(f"f{m}")) for m in _FRIEND_MEMBERS)
                if alias not in seen:
                    seen.add(alias)
                    try:
                        found.append(self._befriend(Friend(tree._beside(file), name, alias)))
                    except FileNotFoundError as error:
                        raise FileNotFoundError(
                            f"{tree.origin} has a friend {alias!r}, but {error}; "
                            f"say where it is with friends=['{alias}=FILE.root:{name}']"
                        ) from None
                    waiting.append(found[-1][1])
        return found

    def _beside(self, stored: str) -> str:
        """Where a friend's file is. Files that were moved together are found too."""
        if not stored or is_url(stored):
            return stored or self._location
        folder = posixpath.dirname(self._location)
        places = [posixpath.join(folder, name) for name in (stored, posixpath.basename(stored))]
        return next((p for p in [*places, stored] if is_url(p) or Path(p).exists()), stored)

    @functools.cached_property
    def _all_members(self) -> dict[str, Any]:
        """uproot skips a tree's last members unless asked, and fails on some that users add."""
        with (
            open_root(self._location, minimal_ttree_metadata=False) as directory,
            reading(f"the list of friends of {self.origin}"),
        ):
            return dict(Folders(directory).get(self._key).all_members)

    def _rarely_read(self, member: str) -> Any:
        return self._all_members.get(member) if self._is_ttree else None


_FRIEND_MEMBERS = ("Name", "Title", "TreeName")


class Block:
    """The entries `start` to `stop` of a tree. No branch is read twice."""

    def __init__(self, tree: Tree, start: int, stop: int) -> None:
        self.tree, self._start, self._stop = tree, start, stop
        self._arrays: dict[str, Any] = {}

    def read(self, name: str, start: int, stop: int) -> ak.Array:
        if name not in self._arrays:
            self._arrays[name] = self.tree.read(name, self._start, self._stop)
        return self._arrays[name][start - self._start : stop - self._start]
