"""`read_histograms`: channels from the histograms in ROOT files."""

from __future__ import annotations

import dataclasses
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from ...channels.blinding import Blind, blinded_among
from ...channels.channel import Channel
from ...channels.points import Recipe, with_signals
from ...channels.rules.assembly import Assembler, Part, select_channels
from ...channels.rules.from_histograms import parts_of, summed
from ...histograms.binned import Binned
from ...messages import listing
from ...progress import progress
from ..files.root import is_url, location_of
from .files import HistogramFile, HistogramFiles
from .patterns import (
    CHANNEL,
    Pattern,
    check_placeholders,
    misspelt_placeholder,
    process_names,
    split_cycle,
)
from .point_patterns import find_points

Names = str | Sequence[str]


def read_histograms(
    file: str | os.PathLike[str] | None = None,
    observed: Names | None = None,
    background: Names | Mapping[str, str] = (),
    *,
    signal: Names | Mapping[Any, Names] | None = None,
    channels: Names | None = None,
    variations: str | None = None,
    normalization_errors: Mapping[str, float] | None = None,
    background_error: float | str | Mapping[str, float] | None = None,
    relative_error: float | str | Mapping[str, float] | None = None,
    stat_error: str = "auto",
    rebin: Any = None,
    flow: bool = False,
    blind: Blind = False,
) -> list[Channel]:
    """Channels from TH1, TH2, TH3 or THStack objects. docs/errors.md has the rules for errors.

    Parameters
    ----------
    file
        The ROOT file. Any name below can have its own, as in ``"data.root:{channel}/data_obs"``.
    observed, background, signal
        The name of a histogram, or a list to be summed. ``{channel}``, in a key or a file's name,
        is found by matching. `background` may be a dict by process name. ``observed=None`` blinds.
        For `scan`, `signal` may hold ``{point}``, or be a dict by point.
    channels
        The channels to keep, in this order.
    variations
        The names of varied histograms, such as ``"{nominal}_{source}{direction}"``. It may also
        use ``{channel}`` and ``{process}``.
    normalization_errors
        Relative errors by process. A process is called after the last part of its key.
    background_error, relative_error
        A further error on the total background: a number, the name of a histogram of errors, or a
            dict of numbers by channel or pattern.
    stat_error
        ``"auto"`` uses stored errors, or sqrt(N) for an evidently unweighted fill. ``"poisson"``
        always uses sqrt(N), and ``"none"`` nothing.
    rebin
        ``"sum"``, ``"auto"``, or a subset of the bin edges, or a dict of those by channel.
    flow
        Fold the underflow and the overflow into the end bins.
    blind
        Do not read the data: of any channel if True, or of those with these names or patterns.

    Returns
    -------
    list of Channel
        With several signal points, they are ready for `scan`.
    """
    default = None if file is None else location_of(file, "file")
    assembler = Assembler(
        normalization_errors, background_error, relative_error, stat_error, rebin, flow
    )
    if variations is not None:
        placeholders = ["nominal", "source", "direction", "channel", "process"]
        check_placeholders("variations", variations, placeholders)
        if "{source}" not in variations or "{direction}" not in variations:
            raise ValueError(f"variations needs {{source}} and {{direction}}: {variations!r}")
    named = isinstance(background, Mapping)
    texts = list(background.values()) if isinstance(background, Mapping) else background
    patterns = _patterns("background", texts, default)
    if not patterns:
        raise ValueError("background must name at least one histogram")
    errors = {"background_error": background_error, "relative_error": relative_error}
    with HistogramFiles(variations) as files:
        reader = _Reader(
            files,
            assembler,
            _patterns("observed", observed, default),
            dict(zip(background if named else process_names(patterns), patterns, strict=True)),
            [] if isinstance(signal, Mapping) else _patterns("signal", signal, default),
            {k: Pattern.parse(k, v, default) for k, v in errors.items() if isinstance(v, str)},
            blind,
        )
        given = signal.items() if isinstance(signal, Mapping) else ()
        points = {point: _patterns("signal", names, default) for point, names in given}
        result = reader.read_all(channels, points)
    if variations is not None and not reader.any_variation:
        raise ValueError(
            f"variations {variations!r} matches no histogram for {listing(reader.background)} "
            f"in {result[0].files[0] if result[0].files else default}"
            + misspelt_placeholder(variations)
        )
    assembler.give_warnings()
    return result


def _patterns(argument: str, texts: Any, default_file: str | None) -> list[Pattern]:
    if texts is None:
        return []
    listed = texts if isinstance(texts, list | tuple) else [texts]
    if not listed and argument != "background":
        raise ValueError(f"{argument} is an empty list; leave it out if there is none")
    patterns = [Pattern.parse(argument, text, default_file) for text in listed]
    places = [(pattern.file, pattern.key) for pattern in patterns]
    for pattern, place in zip(patterns, places, strict=True):
        if places.count(place) > 1:
            raise ValueError(f"{argument} names {pattern.text!r} twice, so it would count twice")
    return patterns


@dataclasses.dataclass
class _Reader:
    files: HistogramFiles
    assembler: Assembler
    observed: list[Pattern]
    background: dict[str, Pattern]
    signal: list[Pattern]
    errors: dict[str, Pattern]
    blind: Blind

    def __post_init__(self) -> None:
        self._named = [*self.observed, *self.background.values(), *self.errors.values()]
        self._varied: set[tuple[str, str]] = set()
        self._lookalikes: dict[tuple[str, str], None] = {}
        self._present: set[Pattern] = set()
        self._used: set[str] = set()
        self._locations: dict[str, str] = {}  # of the signals' files, by origin
        data = {(pattern.file, pattern.key) for pattern in self.observed}
        for pattern in self.background.values():
            if (pattern.file, pattern.key) in data:
                raise ValueError(f"{pattern.text!r} is named both as observed and as a background")

    @property
    def any_variation(self) -> bool:
        return bool(self._varied)

    def read_all(self, wanted: Names | None, points: Mapping[Any, list[Pattern]]) -> list[Channel]:
        found = self._discover(wanted)
        names = select_channels(
            wanted, found, (self.observed or [*self.background.values()])[0].file
        )
        self.assembler.check_names(self.background, found)
        self._blinded = blinded_among(self.blind, found)
        if any(pattern.per_point for pattern in self.signal):
            points = find_points(self.files, self.signal, self._named, names, self.assembler)
            self.signal = []
        result, recipes = [], {}
        with progress("reading", len(names), "channel") as advance:
            for name in names:
                recipe = self._recipe(name)
                if points:
                    recipes[name] = recipe
                else:
                    result.append(recipe(self._signal(self.signal, name)))
                self.files.end_channel()
                advance(1)
        if points:
            result = with_signals(recipes, self._signals(points, names))
        self._note_unused(
            names, [*self.signal, *(p for patterns in points.values() for p in patterns)]
        )
        roles = [("background", p) for p in self.background.values()]
        for role, pattern in [*roles, *(("signal", p) for p in self.signal)]:
            others = set(found) - set(names)
            if pattern not in self._present and not any(self._exists(pattern, c) for c in others):
                raise self.files.missing(role, pattern, names[0])
        return result

    def _note_unused(self, channels: Sequence[str], signals: Sequence[Pattern]) -> None:
        if not self._lookalikes:
            return
        named = [*self._named, *signals]
        used = self._varied | {pattern.locate(name) for pattern in named for name in channels}
        for place in self._lookalikes:
            if place not in used:
                message = (
                    "these look like variations, but do not fit the pattern and are not used: {}"
                )
                self.assembler.note(message, repr(place[1]))

    def _exists(self, pattern: Pattern, channel: str) -> bool:
        exists = self.files.find(pattern, channel) is not None
        self.files.end_channel()
        return exists

    def _discover(self, wanted: Names | None) -> list[str]:
        """The channels are those of the data, or when blinded those of the backgrounds."""
        backgrounds = list(self.background.values())
        unseen = self.blind and any(pattern.per_channel for pattern in backgrounds)
        leading = backgrounds if unseen or not self.observed else self.observed
        first = leading[0]
        if not any(pattern.per_channel for pattern in leading):
            for pattern in (*backgrounds, *self.signal, *self.errors.values()):
                if pattern.per_channel:
                    raise ValueError(f"{pattern.text!r} has {CHANNEL}, but {first.text!r} has not")
            return [first.key.rpartition("/")[0] or PurePath(first.file).stem]
        if wanted is not None and any(is_url(p.file) and CHANNEL in p.file for p in leading):
            return [wanted] if isinstance(wanted, str) else list(wanted)

        def matching(patterns: list[Pattern]) -> dict[str, None]:
            return {c: None for p in patterns if p.per_channel for c in self.files.channels(p)}

        found = matching(leading)
        if not found:
            raise self.files.missing(
                "observed" if leading is self.observed else "background", first, None
            )
        if leading is self.observed and wanted is None:
            for name in matching([p for p in backgrounds if not is_url(p.file)]):
                if name not in found:
                    self.assembler.note("left out, with a background but no data: {}", repr(name))
        return list(found)

    def _find(self, role: str, pattern: Pattern, channel: str) -> tuple[HistogramFile, str] | None:
        place = self.files.find(pattern, channel)
        if place is not None:
            self._present.add(pattern)
            self._used.add(place[0].location)
        elif role not in ("background", "signal"):
            raise self.files.missing(role, pattern, channel)
        else:
            self.assembler.note(f"{role} {pattern.text!r} is absent from {{}}", repr(channel))
        return place

    def _members(self, role: str, patterns: Sequence[Pattern], channel: str) -> list[Binned]:
        places = filter(None, (self._find(role, pattern, channel) for pattern in patterns))
        return [member for file, key in places for member in file.read(key)]

    def _parts(self, role: str, patterns: Mapping[str, Pattern], channel: str) -> list[Part]:
        parts: list[Part] = []
        for process, pattern in patterns.items():
            if place := self._find(role, pattern, channel):
                file, key = place
                keys, others = file.varied(key, {"channel": channel, "process": process})
                self._varied.update((file.location, split_cycle(k)[0]) for k in keys.values())
                self._lookalikes.update(dict.fromkeys((file.location, k) for k in others))
                varied = {variation: summed(file.read(k)) for variation, k in keys.items()}
                members = parts_of(process, file.read(key), varied)
                if role == "signal":
                    self._locations |= {part.nominal.origin: file.location for part in members}
                parts += members
        return parts

    def _signal(self, patterns: Sequence[Pattern], channel: str) -> list[Part]:
        processes = dict(zip(process_names(patterns), patterns, strict=True))
        return self._parts("signal", processes, channel)

    def _signals(self, points: Mapping[Any, list[Pattern]], names: list[str]) -> dict[Any, Any]:
        """The parts by point and channel, in the order that opens each file once."""
        pairs = [(point, name) for name in names for point in points]
        if by_point := any(p.of_one_point for of_point in points.values() for p in of_point):
            pairs = [(point, name) for point in points for name in names]
        found: dict[Any, Any] = {point: {} for point in points}
        with progress("reading", len(pairs), "signal") as advance:
            for _, group in itertools.groupby(pairs, key=lambda pair: pair[not by_point]):
                for point, name in group:
                    try:
                        if isinstance(found[point], dict):
                            found[point][name] = self._signal(points[point], name)
                    except (ValueError, OSError) as error:
                        found[point] = error
                    advance(1)
                self.files.end_channel()
        for point, patterns in points.items():
            absent = [pattern for pattern in patterns if pattern not in self._present]
            if absent and isinstance(found[point], dict):
                found[point] = self.files.missing("signal", absent[0], names[0])
        return found

    def _recipe(self, channel: str) -> Recipe:
        """Reads all but the signal."""
        used = self._used = {pattern.locate(channel)[0] for pattern in self.observed}
        observed = self._members(
            "observed", [] if channel in self._blinded else self.observed, channel
        )
        parts = self._parts("background", self.background, channel)
        if not parts:
            first = next(iter(self.background.values()))
            raise self.files.missing(
                f"channel {channel!r} has no background at all", first, channel
            )
        errors = {k: summed(self._members(k, [p], channel)) for k, p in self.errors.items()}
        self._used, assemble, locations = set(), self.assembler.assemble, self._locations

        def recipe(signal: Sequence[Part]) -> Channel:
            of_signal = {locations[part.nominal.origin] for part in signal}
            files = sorted(f if is_url(f) else os.path.abspath(f) for f in used | of_signal)  # noqa: PTH100
            return Channel(**assemble(channel, observed, parts, signal, errors), files=files)

        return recipe
