"""The datasets in a coffea output: categories of an axis, entries of nested dicts, or both."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...channels.rules.assembly import Assembler, Part, Stack, as_names, check_number
from ...channels.rules.variation_names import directions_of
from ...histograms.axes import Axis
from ...histograms.binned import Binned
from ...histograms.unpacking import from_protocol, is_stack
from ...messages import listing, suggest

Path = tuple[str, ...]


class AxisNames(NamedTuple):
    process: str
    channel: str | None
    variation: str | None
    nominal: str


class _Cube:
    """One histogram, unpacked on first use, with the axes dataset, channel, variation, bins."""

    def __init__(self, histogram: Any, path: Path, axes: AxisNames) -> None:
        self.histogram, self._named = histogram, axes[:3]
        self.origin = f"the histogram {'/'.join(path)!r}" if path else "the histogram"

    @functools.cached_property
    def whole(self) -> Binned:
        return from_protocol(self.histogram, self.origin)

    @functools.cached_property
    def names(self) -> list[str]:
        return [axis.name for axis in self.whole.axes]

    def labels(self, name: str | None) -> list[str] | None:
        if name not in self.names:
            return None
        labels = self.whole.axes[self.names.index(name)].labels
        if labels is None:
            raise ValueError(f"the axis {name!r} of {self.origin} is not a category axis")
        return list(labels)

    def missing_axis(self, name: str) -> ValueError:
        return ValueError(f"{self.origin} has no axis {name!r}{suggest(name, self.names)}")

    @functools.cached_property
    def bins(self) -> tuple[Axis, ...]:
        return tuple(axis for axis in self.whole.axes if axis.name not in self._named)

    @functools.cached_property
    def arrays(self) -> list[Any]:
        """The values and the variances."""
        places = [self.names.index(name) for name in self._named if name in self.names]

        def arrange(array: Any) -> Any:
            array = np.moveaxis(array, places, range(len(places)))
            array = array[tuple(slice(1, -1) if n in self.names else None for n in self._named)]
            return array if self.bins else np.pad(array[..., None], [(0, 0)] * 3 + [(1, 1)])

        return [a if a is None else arrange(a) for a in (self.whole.values, self.whole.variances)]


class Dataset:
    """The contents of one dataset, by channel and variation."""

    def __init__(self, name: str, cube: _Cube, row: int, axes: AxisNames, scale: float) -> None:
        self.name, self.scale, self.missing_axis = name, scale, cube.missing_axis
        channels, variations = cube.labels(axes.channel), cube.labels(axes.variation)
        if axes.channel is not None and channels is None:
            raise cube.missing_axis(axes.channel)
        histogram_name = (
            getattr(cube.histogram, "name", None) if axes.process in cube.names else None
        )
        self.channels = [histogram_name or "channel"] if channels is None else channels
        self.has_variation_axis = variations is not None
        self._variations = [axes.nominal] if variations is None else variations
        self._nominal, self._bins = axes.nominal, cube.bins or (Axis.numbered(1),)
        self._arrays: list[Any] = [a if a is None else a[row] for a in cube.arrays]
        for axis in cube.bins:
            if axes.variation is None and axes.nominal in (axis.labels or ()):
                raise ValueError(
                    f"axis {axis.name!r} has a category {axes.nominal!r}; name it as variation_axis"
                )
        if self._variations and axes.nominal not in self._variations:
            raise ValueError(
                f"the axis {axes.variation!r} of {cube.origin} has no nominal category "
                f"{axes.nominal!r}{suggest(axes.nominal, self._variations)}"
            )
        self._filled = [v for i, v in enumerate(self._variations) if self._arrays[0][:, i].any()]
        if self._filled and axes.nominal not in self._filled:
            raise ValueError(
                f"dataset {name!r} is filled under {listing(self._filled)}, "
                f"but not under {axes.nominal!r}"
            )
        self._directions = directions_of(sorted(set(self._variations) - {axes.nominal}))
        self._varied_rows = list(map(self._variations.index, self._directions))

    def take(self, channel: str) -> Binned:
        """Return the nominal. A channel that a growing axis lacks is empty."""
        values: Any = np.zeros(self._arrays[0].shape[2:])
        variances = values
        if channel in self.channels and self._variations:
            index = self.channels.index(channel), self._variations.index(self._nominal)
            values, variances = (a if a is None else a[index] for a in self._arrays)
        origin = f"dataset {self.name!r} in {channel!r}"
        return Binned(origin, self._bins, values, variances, self.scale)

    def part(self, process: str, channel: str, assembler: Assembler) -> Part:
        nominal = self.take(channel)
        if channel not in self.channels or not self._directions:
            return Part(process, nominal)
        values = self._arrays[0][self.channels.index(channel)][self._varied_rows]
        is_filled = values.reshape(len(values), -1).any(axis=1)
        for label in itertools.compress(self._directions, ~is_filled & nominal.values.any()):
            if label in self._filled:
                assembler.note(
                    "{}: empty, though filled in other channels, and taken as unvaried. "
                    "If the variation really moves every event out, the error is too small",
                    f"{nominal.origin} under {label!r}",
                )
        labels = {v: label for label, v in itertools.compress(self._directions.items(), is_filled)}
        return Part(process, nominal, Stack(nominal, labels, values[is_filled]))


class Datasets:
    """Finds datasets by name. A histogram that is not asked for is not looked into."""

    def __init__(self, output: Any, axes: AxisNames, scale: float | Mapping[Any, float]) -> None:
        named = [name for name in axes[:3] if name is not None]
        if len(set(named)) < len(named):
            raise ValueError("process_axis, channel_axis and variation_axis must differ")
        self._axes = axes
        single = not (isinstance(output, Mapping) or is_stack(output))
        self._where = f"axis {axes.process!r} has no category" if single else "there is no dataset"
        self._rows = {path: (cube, row) for path, cube, row in self._walk(output, ())}
        self._scales, self._of_simulation = dict.fromkeys(self._rows, 1.0), 1.0
        if not isinstance(scale, Mapping):
            check_number("scale, unless it is a dict by dataset,", scale)
            self._of_simulation, scale = scale, {}
        for name, factor in scale.items():
            check_number(f"the scale of {name!r}", factor, signed=True)
            for path in self._paths(str(name)):
                self._scales[path] *= factor

    def select(self, names: Any, *, is_data: bool = False) -> list[Dataset]:
        factor = 1.0 if is_data else self._of_simulation
        for name in as_names(names):
            self._check_one_observable(name)
        return [
            Dataset("/".join(path), *self._rows[path], self._axes, factor * self._scales[path])
            for name in as_names(names)
            for path in self._paths(name)
        ]

    def _check_one_observable(self, name: str) -> None:
        """Histograms of different observables hold the same events, which would count twice."""
        found: dict[tuple[str, ...], Path] = {}
        for path in self._paths(name):
            bins = self._rows[path][0].bins
            observable = tuple(axis.name or axis.title for axis in bins)
            if all(observable):
                found.setdefault(observable, path)
        if len(found) > 1:
            paths = ["/".join(path) for path in found.values()]
            raise ValueError(
                f"{name!r} holds {listing(paths)}, which are histograms of different observables "
                f"and cannot be added; name one of them, such as {paths[0]!r}"
            )

    def _walk(self, node: Any, path: Path) -> Iterator[tuple[Path, _Cube, int]]:
        if is_stack(node):
            names = [histogram.name for histogram in node]
            if None in names or len(set(names)) < len(names):
                raise ValueError("each histogram of the stack needs a name of its own")
            node = dict(zip(names, node, strict=True))
        if isinstance(node, Mapping):
            for key, inner in node.items():
                yield from self._walk(inner, (*path, str(key)))
            return
        cube, process = _Cube(node, path, self._axes), self._axes.process
        if path and all(getattr(a, "name", "") != process for a in getattr(node, "axes", ())):
            yield path, cube, 0
        elif (labels := cube.labels(process)) is None:
            raise cube.missing_axis(process)
        else:
            yield from (((*path, label), cube, row) for row, label in enumerate(labels))

    @functools.cached_property
    def _groups(self) -> dict[str, dict[Path, list[Path]]]:
        """For each name, the entries that it fits and the datasets nested in each."""
        outer: dict[str, dict[Path, list[Path]]] = {}
        nested: dict[str, dict[Path, list[Path]]] = {}
        for path in self._rows:
            for entry in (path[:depth] for depth in range(1, len(path) + 1)):
                outer.setdefault("/".join(entry), {}).setdefault(entry, []).append(path)
                nested.setdefault(entry[-1], {}).setdefault(entry, []).append(path)
        return nested | outer

    def _paths(self, name: str) -> list[Path]:
        if name not in self._groups:
            raise ValueError(
                f"{self._where} {name!r} (one that was never filled is absent from a growing "
                f"axis){suggest(name, self._groups)}"
            )
        entries = self._groups[name]
        if len({path for paths in entries.values() for path in paths}) > max(
            map(len, entries.values())
        ):
            fits = listing("/".join(entry) for entry in entries)
            raise ValueError(f"the name {name!r} fits the datasets {fits}; write one of these")
        return max(entries.values(), key=len)
