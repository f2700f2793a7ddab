"""The ROOT files that one call of `read_histograms` draws on."""

from __future__ import annotations

import contextlib
import functools
import glob
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...channels.rules.variation_names import Variation
from ...histograms.binned import Binned
from ...histograms.unpacking import GRAPHS, unpack
from ...messages import listing, suggest
from ..files.root import Folders, is_url, list_keys, open_root, reading, require_file
from .containers import CANVASES, LISTS, members_of
from .patterns import (
    CHANNEL,
    POINT,
    Pattern,
    VariationIndex,
    matcher,
    misspelt_placeholder,
    split_cycle,
)

if TYPE_CHECKING:
    import uproot

_DENSITIES = re.compile("/?shapes_(?:prefit|fit_[bs])/")


class HistogramFile:
    """One open file. A key without a cycle means the newest cycle.

    A canvas or a list counts as a folder. It is opened when a key first leads into it.
    """

    def __init__(
        self, location: str, directory: uproot.ReadOnlyDirectory, variations: str | None
    ) -> None:
        self.location, self._folders, self._variations = location, Folders(directory), variations
        self.classes = list_keys(directory, location)
        self._closed = {key for key, kind in self.classes.items() if kind in (*CANVASES, *LISTS)}
        self._members: dict[str, Any] = {}

    def open_containers(self, pattern: str) -> None:
        """Open those that a key, or a pattern of keys, leads through."""
        for slash in re.finditer("/", pattern) if self._closed else ():
            above = pattern[: slash.start()]
            fitting = filter(matcher(above).fullmatch, self._closed) if "{" in above else [above]
            for container in sorted(self._closed.intersection(fitting)):
                with reading(f"{self.location}:{container}"):
                    members = members_of(self._folders.key(container))
                for name, member in members.items():
                    self._members[f"{container}/{name}"] = member
                    self.classes[f"{container}/{name}"] = member.classname
                self._closed.remove(container)
                vars(self).pop("variations", None)  # so that they are indexed anew

    def __contains__(self, key: str) -> bool:
        self.open_containers(key)
        name, cycle = split_cycle(key)
        return key in self.classes or (
            bool(cycle) and name in self.classes and key in self._folders
        )

    @functools.cached_property
    def variations(self) -> VariationIndex | None:
        return VariationIndex(self._variations, self.classes) if self._variations else None

    def varied(self, key: str, names: Mapping[str, str]) -> tuple[dict[Variation, str], list[str]]:
        """The keys of a histogram's variations, and those that only look like some.

        The variations of an older cycle are read in that cycle, where they have it.
        """
        if self.variations is None:
            return {}, []
        nominal, cycle = split_cycle(key)
        found = self.variations.find(nominal, names)
        keys = {
            v: varied_key + cycle if varied_key + cycle in self else varied_key
            for v, varied_key in found.items()
        }
        return keys, list(self.variations.lookalikes(nominal, found))

    def read(self, key: str) -> list[Binned]:
        """The histogram, or the members of a stack."""
        origin = f"{self.location}:{key}"
        kind = self.classes.get(key) or self.classes[split_cycle(key)[0]]
        if kind in (*CANVASES, *LISTS):
            self.open_containers(f"{key}/")
            inside = [name for name in self._members if name.startswith(f"{key}/")]
            advice = f"name what is in it: {listing(inside)}" if inside else "it holds none"
            raise ValueError(f"{origin} is a {kind}, not a histogram; {advice}")
        if key in self._members:
            return unpack(self._members[key], origin)
        if not kind.startswith(("TH", "TProfile")) and kind not in GRAPHS:
            advice = "; read events with read_ntuples" if re.search("Tree|Tuple", kind) else ""
            raise ValueError(f"{origin} is a {kind}, not a histogram{advice}")
        with reading(origin):
            histogram = self._folders.get(key)
        members = unpack(histogram, origin)
        if _DENSITIES.match(key) and not all(
            np.allclose(np.diff(axis.edges), 1.0) for member in members for axis in member.axes
        ):
            raise ValueError(
                f"{origin} is from Combine's fitDiagnostics, which divides each bin by its width, "
                "so it holds no counts; read the datacard instead"
            )
        return members


class HistogramFiles(contextlib.AbstractContextManager["HistogramFiles"]):
    """Opens files on demand. Those of a single channel are closed again after it."""

    def __init__(self, variations: str | None) -> None:
        self._variations = variations
        self._open: dict[str, tuple[HistogramFile, contextlib.ExitStack]] = {}
        self._passing: set[str] = set()

    def __exit__(self, *_: object) -> None:
        self._passing.update(self._open)
        self.end_channel()

    def end_channel(self) -> None:
        while self._passing:
            self._open.pop(self._passing.pop())[1].close()

    def find(self, pattern: Pattern, channel: str) -> tuple[HistogramFile, str] | None:
        """The file and the key, or None if this channel lacks them."""
        location, key = pattern.locate(channel)
        if location not in self._open:
            optional = CHANNEL in pattern.file or pattern.of_one_point
            if optional and not is_url(location) and not Path(location).exists():
                return None
            with contextlib.ExitStack() as stack:
                directory = stack.enter_context(open_root(location))
                file = HistogramFile(location, directory, self._variations)
                self._open[location] = file, stack.pop_all()
            if optional:
                self._passing.add(location)
        file = self._open[location][0]
        return (file, key) if key in file else None

    def channels(self, pattern: Pattern) -> list[str]:
        """What `{channel}` can stand for, in the order of the keys or of the files' names."""
        if CHANNEL not in pattern.file:
            self.find(pattern, "")
            file = self._open[pattern.file][0]
            file.open_containers(pattern.key)
            wanted = matcher(split_cycle(pattern.key)[0])
            matches = [m for key in file.classes if (m := wanted.fullmatch(key))]
            varied: set[str] = set()
            if file.variations:
                for match in matches:
                    varied.update(file.variations.find(match[0], match.groupdict()).values())
            return [match["channel"] for match in matches if match[0] not in varied]
        if is_url(pattern.file):
            raise ValueError(f"cannot list the files {pattern.file}; name them with channels")
        paths = sorted(glob.glob(glob.escape(pattern.file).replace(CHANNEL, "*")))  # noqa: PTH207
        return [m["channel"] for path in paths if (m := matcher(pattern.file).fullmatch(path))]

    def points(self, pattern: Pattern, channel: str) -> list[str]:
        """What `{point}` can stand for in a channel."""
        file, key = (text.replace(POINT, CHANNEL) for text in pattern.locate(channel))
        if is_url(file) and CHANNEL in file:
            raise ValueError(f"cannot list the files {pattern.file}; give a signal for each point")
        absent = CHANNEL in pattern.file and CHANNEL not in file and not is_url(file)
        if absent and not Path(file).exists():
            return []
        return self.channels(Pattern(pattern.text, file, key, CHANNEL in pattern.file))

    def missing(self, role: str, pattern: Pattern, channel: str | None) -> Exception:
        """The error for a pattern that matches nothing, with the nearest key."""
        location, key = (
            pattern.locate(channel) if channel is not None else (pattern.file, pattern.key)
        )
        if hint := misspelt_placeholder(pattern.text):
            return ValueError(f"{role}: nothing matches {pattern.text!r}{hint}")
        if CHANNEL in location or POINT in location:
            return FileNotFoundError(f"{role}: no file matches {location}")
        if not is_url(location):
            require_file(Path(location))
        self.find(pattern, channel or "")
        keys = list(self._open[location][0].classes)
        siblings = [k for k in keys if k.rpartition("/")[0] == key.rpartition("/")[0]]
        hint = suggest(key.replace(CHANNEL, ""), (siblings or keys)[:5000], cutoff=0.4)
        return ValueError(f"{role}: {location} has no histogram {key!r}{hint}")


def read_named(file: str, key: str) -> list[Binned]:
    """Return the one object of this name, as its histograms."""
    with open_root(file) as directory:
        source = HistogramFile(file, directory, None)
        if key not in source:
            raise ValueError(f"{file} has no histogram {key!r}{suggest(key, source.classes)}")
        return source.read(key)
