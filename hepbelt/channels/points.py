"""Signal points: the hypotheses of a scan, and the channels of each."""

from __future__ import annotations

import functools
import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from ..messages import listing
from .assembly import Part
from .channel import Channel

Point = str | float | tuple[float, float]
Value = TypeVar("Value")

_NUMBER = r"([-+]?(?:\d+(?:p\d+|\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?)"
_PAIR = re.compile(rf"\(?\s*{_NUMBER}(?:\s*[_,;x-]\s*|\s+){_NUMBER}\s*\)?")


def as_point(given: Any) -> Point:
    """Text that spells a number (200, 1p5) or a pair (300_100, '300, 100') becomes one."""
    if isinstance(given, str):
        if match := re.fullmatch(_NUMBER, given.strip()) or _PAIR.fullmatch(given.strip()):
            values = [float(text.replace("p", ".")) for text in match.groups()]
            return as_point(values if len(values) == 2 else values[0])
        if given.strip() and given.isprintable():
            return str(given)
    elif _is_number(given):
        return float(given) + 0.0
    elif isinstance(given, tuple | list) and len(given) == 2 and all(map(_is_number, given)):
        return float(given[0]) + 0.0, float(given[1]) + 0.0
    raise ValueError(f"a point is a name, a number or a pair of numbers, not {given!r}")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def point_name(point: Point) -> str:
    if isinstance(point, tuple):
        return f"({point_name(point[0])}, {point_name(point[1])})"
    return point if isinstance(point, str) else repr(point).removesuffix(".0")


def _rank(point: Point) -> tuple[int, Any]:
    """The numbers within names sort as numbers too."""
    if not isinstance(point, str):
        return int(isinstance(point, tuple)), point
    pieces = re.split(r"(\d+(?:\.\d+)?)", point)
    return 2, ([float(piece) if i % 2 else piece for i, piece in enumerate(pieces)], point)


def by_point(items: Iterable[tuple[Any, Value]]) -> dict[Point, Value]:
    """Sorted, and with each point once."""
    found: dict[Point, tuple[Any, Value]] = {}
    for given, value in items:
        if (point := as_point(given)) in found:
            raise ValueError(f"{listing([found[point][0], given])} are the same point")
        found[point] = given, value
    return {point: found[point][1] for point in sorted(found, key=_rank)}


class Points(Mapping[Point, list[Channel]]):
    """The channels of each point. They are made when asked for, so that memory stays flat.

    `titles` are those of the points' coordinates, where the input names them.
    """

    def __init__(
        self,
        makers: Iterable[tuple[Any, Callable[[], list[Channel]]]],
        titles: Sequence[str] = (),
    ) -> None:
        self._makers, self.titles = by_point(makers), tuple(titles)
        self.attached: set[str] = set()
        if not self._makers:
            raise ValueError("there are no signal points")

    def __getitem__(self, point: Any) -> list[Channel]:
        return self._makers[as_point(point)]()

    def __contains__(self, point: object) -> bool:
        return point in self._makers

    def __iter__(self) -> Iterator[Point]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __reduce__(self) -> tuple[Any, ...]:
        made: list[Any] = [
            (point, functools.partial(list, channels)) for point, channels in self.items()
        ]
        return Points, (made, self.titles), {"attached": self.attached}

    def attached_to(self, channels: list[Channel]) -> list[Channel]:
        for channel in channels:
            channel.points = self
        self.attached = {channel.name for channel in channels}
        return channels


Recipe = Callable[[Sequence[Part]], Channel]


def with_signals(
    recipes: Mapping[str, Recipe], signals: Mapping[Any, Mapping[str, Sequence[Part]] | Exception]
) -> list[Channel]:
    """Channels without a signal, whose `points` have one each.

    A recipe makes a channel from the parts of a signal. `signals` has those parts by point and
    channel, or the error with which reading them failed.
    """

    def make(parts: Mapping[str, Sequence[Part]] | Exception) -> list[Channel]:
        if isinstance(parts, Exception):
            raise parts
        return [recipe(parts[name]) for name, recipe in recipes.items()]

    points = Points((point, functools.partial(make, parts)) for point, parts in signals.items())
    return points.attached_to([recipe([]) for recipe in recipes.values()])


def points_of(given: Any) -> Points:
    """From a dict by point, or from channels that have `points`. Those without go to every one."""
    if isinstance(given, Points):
        return given
    if isinstance(given, Mapping):
        return Points((key, functools.partial(_listed, given, key)) for key in given)
    channels = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(channel, Channel) for channel in channels):
        raise TypeError(
            "scan takes a dict with the channels of each point, such as {200: channels}"
        )
    sources = {id(c.points): c.points for c in channels if c.points is not None}
    if not sources:
        raise ValueError(
            "these channels have no signal points; give a dict such as {200: channels}, or read "
            "several signals"
        )

    def make(point: Point) -> list[Channel]:
        if any(point not in source for source in sources.values()):
            raise ValueError("some of the channels have no signal for this point")
        made = {key: {c.name: c for c in source[point]} for key, source in sources.items()}
        own = (c if c.points is None else made[id(c.points)].get(c.name) for c in channels)
        # A patch may add channels.
        added = [
            c for k, s in sources.items() for c in made[k].values() if c.name not in s.attached
        ]
        return [channel for channel in own if channel is not None] + added

    every = dict.fromkeys(point for source in sources.values() for point in source)
    titles = next(iter(sources.values())).titles
    return Points(((point, functools.partial(make, point)) for point in every), titles)


def _listed(given: Mapping[Any, Any], key: Any) -> list[Channel]:
    channels = given[key]
    return list(channels) if isinstance(channels, Iterable) else [channels]


def refuse_points(channels: Iterable[Channel]) -> None:
    for channel in channels:
        if channel.points is not None and (len(channel.points) > 1 or channel.signal is None):
            raise ValueError(
                f"channel {channel.name!r} has the signal points "
                f"{listing(map(point_name, channel.points))}; scan runs them all, or choose one"
            )
