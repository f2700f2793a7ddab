"""Signal points: the hypotheses of a scan, and the channels of each."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from ..messages import listing
from ..pickling import picklable
from .channel import Channel
from .point_names import Point, as_point, by_point, point_name
from .rules.assembly import Part

MOST_POINTS = 100_000


@picklable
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

    def __getstate__(self) -> dict[str, Any]:
        """The makers may hold open files, so a pickle has the channels that they make."""
        made: Any = {point: functools.partial(list, channels) for point, channels in self.items()}
        return vars(self) | {"_makers": made}

    def changed(self, change: Callable[[list[Channel]], list[Channel]]) -> Points:
        """Return points whose channels are changed as they are made."""

        def make(point: Point) -> list[Channel]:
            return change(self[point])

        return Points(((point, functools.partial(make, point)) for point in self), self.titles)

    def of_one(self, old: str, new: str, change: Callable[[Channel], Channel]) -> Points:
        """Return the points of one channel, which has been changed and may have a new name."""
        points = self.changed(lambda channels: [change(c) for c in channels if c.name == old])
        points.attached = {new}
        return points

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
    sources = {id(c.points): c.points for c in channels if isinstance(c.points, Points)}
    if not sources:
        raise ValueError(
            "these channels have no signal points; give a dict such as {200: channels}, or read "
            "several signals"
        )

    def make(point: Point) -> list[Channel]:
        if any(point not in source for source in sources.values()):
            raise ValueError("some of the channels have no signal for this point")
        made = {key: {c.name: c for c in source[point]} for key, source in sources.items()}
        chosen = (c if c.points is None else made[id(c.points)].get(c.name) for c in channels)
        # A patch may add channels.
        added = [
            c for k, s in sources.items() for c in made[k].values() if c.name not in s.attached
        ]
        return [channel for channel in chosen if channel is not None] + added

    every = dict.fromkeys(point for source in sources.values() for point in source)
    titles = next(iter(sources.values())).titles
    return Points(((point, functools.partial(make, point)) for point in every), titles)


def _listed(given: Mapping[Any, Any], key: Any) -> list[Channel]:
    channels = given[key]
    return list(channels) if isinstance(channels, Iterable) else [channels]


def refuse_points(channels: Iterable[Channel]) -> None:
    for channel in channels:
        if channel.points is not None and (len(channel.points) > 1 or not channel.has_signal):
            raise ValueError(
                f"channel {channel.name!r} has the signal points "
                f"{listing(map(point_name, channel.points))}; scan runs them all, and "
                "StatisticalModel.at (--at) chooses one"
            )
