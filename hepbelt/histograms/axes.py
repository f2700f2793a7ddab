"""A histogram axis, free of any one histogram library."""

from __future__ import annotations

import copy
import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..pickling import picklable
from ..statistics.inputs import Floats, Indices


@picklable
@dataclasses.dataclass(frozen=True)
class Axis:
    """Bin edges, and a label for each bin if there are any (an empty one where a bin has none)."""

    edges: tuple[float, ...]
    labels: tuple[str, ...] | None = None
    name: str = ""
    title: str = ""
    # The boost-histogram axis that this was made from, to hand back unchanged.
    original: Any = dataclasses.field(default=None, compare=False, repr=False)
    # Where `edges` only number the bins: their true edges, if those are infinite or are the
    # integers that label them, or () for integers with gaps.
    true_edges: tuple[float, ...] | None = dataclasses.field(
        default=None, compare=False, repr=False
    )

    @classmethod
    def between(cls, edges: Sequence[float], name: str, title: str, original: Any = None) -> Axis:
        """Files and plots need finite edges, so the bins of an open-ended axis get labels."""
        edges = tuple(edges)
        if math.isfinite(edges[0]) and math.isfinite(edges[-1]):
            return cls(edges, None, name, title, original)
        numbers = cls.numbered(len(edges) - 1).edges
        return cls(numbers, tuple(_ranges(edges)), name, title, original, edges)

    @classmethod
    def around(cls, centres: Floats, title: str) -> Axis:
        """The axis with a bin around each of these rising values."""
        halves = 0.5 * np.diff(centres) if len(centres) > 1 else np.array([0.5])
        edges = np.r_[centres[0] - halves[0], centres + np.r_[halves, halves[-1]][: len(centres)]]
        return cls(tuple(edges.tolist()), title=title)

    @classmethod
    def numbered(cls, size: int, labels: tuple[str, ...] | None = None) -> Axis:
        """The axis of bins that came without edges."""
        return cls(tuple(map(float, range(size + 1))), labels, name="bin")

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def is_numbered(self) -> bool:
        return self.name == "bin" and self.edges == tuple(range(len(self.edges)))

    @property
    def is_categorical(self) -> bool:
        """Whether every bin has a label of its own."""
        return self.labels is not None and len(set(self.labels) - {""}) == len(self)

    @property
    def is_ordered(self) -> bool:
        """Whether its overflow lies next to its last bin, and is not just any other category."""
        if self.original is not None:
            return not any("Category" in kind.__name__ for kind in type(self.original).__mro__)
        return bool(self.true_edges) or not self.is_categorical

    @property
    def is_regular(self) -> bool:
        even = np.linspace(self.edges[0], self.edges[-1], len(self.edges))
        return bool(np.abs(even - self.edges).max() <= 1e-12 * (even[1] - even[0]))

    @property
    def tolerance(self) -> float:
        """How far two edges may differ and be the same: the rounding of single precision."""
        narrowest = float(np.diff(self.edges).min())
        return min(2e-7 * max(abs(self.edges[0]), abs(self.edges[-1])), 1e-3 * narrowest)

    def part(self, numbers: Indices) -> Axis:
        """Return the axis of some bins. Unless they adjoin and have edges, they get labels."""
        if (np.diff(numbers) == 1).all() and not (self.labels or self.is_numbered):
            return Axis(self.edges[numbers[0] : numbers[-1] + 2], None, self.name, self.title)
        names = self.bin_names()
        edges = Axis.numbered(len(numbers)).edges
        return Axis(edges, tuple(names[i] for i in numbers), self.name, self.title)

    def bin_names(self) -> list[str]:
        """What people call each bin: its label, its range or its number."""
        if self.is_numbered:
            names = [str(index) for index in range(len(self))]
        else:
            names = _ranges(self.edges)
        return [label or name for label, name in zip(self.labels or names, names, strict=True)]

    def describe(self) -> str:
        shown = list(self.labels) if self.labels else [f"{edge:.7g}" for edge in self.edges]
        if len(shown) > 12:
            shown[8:-2] = ["..."]
        return f"{len(self)} bins with {'labels' if self.labels else 'edges'} {', '.join(shown)}"

    def to_boost(self) -> Any:
        import boost_histogram as bh

        if self.original is not None:
            return copy.copy(self.original)
        axis: Any
        if self.labels is not None and self.is_categorical:
            axis = bh.axis.StrCategory(self.labels)
        elif self.is_regular:
            axis = bh.axis.Regular(len(self), self.edges[0], self.edges[-1])
        else:
            axis = bh.axis.Variable(self.edges)
        axis.name, axis.label = self.name, self.title
        return axis


def _ranges(edges: Sequence[float]) -> list[str]:
    return [f"[{low:.7g}, {high:.7g})" for low, high in itertools.pairwise(edges)]


def bin_names(axes: tuple[Axis, ...]) -> list[str]:
    """The names of all bins, with the last axis running fastest."""
    return [" x ".join(names) for names in itertools.product(*(a.bin_names() for a in axes))]


def name_bin(axes: tuple[Axis, ...], index: int) -> str:
    """For messages: a bin's number, counted from 0, and its name."""
    name = bin_names(axes)[index]
    return f"bin {index}" if name == str(index) else f"bin {index} ({name})"
