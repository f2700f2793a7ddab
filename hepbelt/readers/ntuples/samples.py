"""What to read, and what to count: `Sample` and `Region`."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...channels.rules.assembly import check_number
from ...channels.rules.variation_names import directions_of
from ...pickling import picklable
from ...statistics.inputs import as_floats
from ..files.root import location_of

# A ROOT selection, or a Python function of the events.
Selection = str | Callable[[Any], Any]
File = str | os.PathLike[str]


def _locations(files: Any, argument: str) -> list[str]:
    listed = files if isinstance(files, list | tuple) else [files]
    return [location_of(file, argument) for file in listed]


def _check_selection(argument: str, value: Any) -> None:
    if not (value is None or isinstance(value, str) or callable(value)):
        raise TypeError(f"{argument} must be text or a function of the events, not {value!r}")


@picklable
class _Default(float):
    """A number that was not given."""


_ONE = _Default(1.0)


@picklable
@dataclasses.dataclass(frozen=True)
class Sample:
    """The events of one process, or of the data.

    Parameters
    ----------
    files
        A path, glob or URL, or a list of them.
    tree
        The TTree or RNTuple. It can be left out if there is only one. It may hold ``{channel}``,
        as `files` may.
    weight, scale
        Each event counts as ``weight * scale``, times any weight of a simulated tree itself.
    cut
        A selection that applies in every channel.
    variations
        Weights that replace `weight`: ``{"pileupUp": "w * pu_up", "pileupDown": "w * pu_down"}``,
        or ``{"pileup": (up, down)}``. In place of a weight, a `Sample` names another tree or file.
        It keeps this sample's `tree`, `weight`, `scale` and `cut` unless it has its own.
    friends
        Trees with further branches for the same events: ``"bdt.root:scores"``, ``"scores"`` for one
        in the same file, or ``"alias=bdt.root:scores"``. A glob pairs its files with `files`.
    sideband
        The events are data in a `Sideband`, and `scale` is its transfer factor.
    """

    files: File | Sequence[File]
    tree: str | None = None
    _: dataclasses.KW_ONLY
    weight: Selection | None = None
    scale: float = _ONE
    cut: Selection | None = None
    variations: Mapping[str, Any] | None = None
    friends: File | Sequence[File] = ()
    sideband: bool = False

    def __post_init__(self) -> None:
        if not self.locations:
            raise ValueError("files is an empty list")
        if not isinstance(self.tree, str | None):
            raise TypeError(f"tree must be a name, not {self.tree!r}")
        check_number("scale", self.scale, signed=True)
        if not isinstance(self.sideband, bool):
            raise TypeError(f"sideband must be True or False, not {self.sideband!r}")
        if self.sideband and (self.weight or self.scale <= 0):
            raise ValueError(
                "a sideband is a count: it has no weight, and its scale is a factor above 0"
            )
        _check_selection("weight", self.weight)
        _check_selection("cut", self.cut)
        if not isinstance(self.variations, Mapping | None):
            raise TypeError("variations must map names such as 'pileupUp' to weights")
        for (source, _), weight in self.varied_weights.items():
            if not isinstance(weight, Sample):
                _check_selection(f"the variation {source!r}", weight)
            elif weight.variations:
                raise ValueError(f"the variation {source!r} cannot have variations of its own")
        _locations(self.friends, "friends")

    @property
    def locations(self) -> list[str]:
        return _locations(self.files, "files")

    @property
    def friend_names(self) -> list[str]:
        return _locations(self.friends, "friends")

    def varied_by(self, other: Sample) -> Sample:
        """`other`, with what it leaves open taken from this sample."""
        kept = {f: getattr(self, f) for f in ("tree", "weight", "cut") if getattr(other, f) is None}
        scale = self.scale if isinstance(other.scale, _Default) else other.scale
        return dataclasses.replace(other, scale=scale, **kept)

    @property
    def varied_weights(self) -> dict[tuple[str, str], Any]:
        """The weight, or the other sample, for each source and direction."""
        pairs: list[tuple[tuple[str, str], Any]] = []
        variations = self.variations or {}
        single = directions_of(
            name for name, v in variations.items() if not isinstance(v, list | tuple | Mapping)
        )
        for name, given in variations.items():
            if isinstance(given, list | tuple) and len(given) == 2:
                given = dict(zip(("up", "down"), given, strict=True))
            if not isinstance(given, Mapping):
                pairs.append((single.get(name, (name, "up")), given))
            elif all(str(direction).lower() in ("up", "down") for direction in given):
                pairs += [((name, direction.lower()), w) for direction, w in given.items()]
            else:
                raise ValueError(f"the directions of the variation {name!r} must be up and down")
        if len(dict(pairs)) < len(pairs):
            raise ValueError("variations has one source and direction twice")
        return dict(pairs)


@picklable
@dataclasses.dataclass(frozen=True)
class Region:
    """A cut, and optionally bins in a variable. A bin holds its lower edge but not its upper."""

    cut: Selection | None = None
    variable: Selection | None = None
    edges: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _check_selection("cut", self.cut)
        _check_selection("variable", self.variable)
        if (self.variable is None or self.variable == "") != (self.edges is None):
            raise ValueError("variable and edges go together: give both or neither")
        if self.edges is not None:
            edges = as_floats("edges", self.edges)
            if not np.isfinite(edges).all():
                raise ValueError("edges must be finite; flow=True folds the rest into the end bins")
            if edges.ndim != 1 or len(edges) < 2 or not np.all(np.diff(edges) > 0):
                raise ValueError(f"edges must be at least two rising numbers, not {self.edges!r}")
            object.__setattr__(self, "edges", tuple(edges.tolist()))
