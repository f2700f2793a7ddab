"""What to read, and what to count: `Sample` and `Region`."""

from __future__ import annotations

import dataclasses
import glob
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...channels.assembly import check_number, split_direction
from ...statistics.inputs import as_floats
from ..root_files import is_url, location_of, require_file

# A ROOT selection, or a Python function of the events.
Selection = str | Callable[[Any], Any]
File = str | os.PathLike[str]


def _check_selection(argument: str, value: Any) -> None:
    if not (value is None or isinstance(value, str) or callable(value)):
        raise TypeError(f"{argument} must be text or a function of the events, not {value!r}")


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
        Each event counts as ``weight * scale``, times any weight of the tree itself.
    cut
        A selection that applies in every channel.
    variations
        Weights that replace `weight`: ``{"pileupUp": "w * pu_up", "pileupDown": "w * pu_down"}``,
        or ``{"pileup": (up, down)}``.
    """

    files: File | Sequence[File]
    tree: str | None = None
    _: dataclasses.KW_ONLY
    weight: Selection | None = None
    scale: float = 1.0
    cut: Selection | None = None
    variations: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not self.locations:
            raise ValueError("files is an empty list")
        if not isinstance(self.tree, str | None):
            raise TypeError(f"tree must be a name, not {self.tree!r}")
        check_number("scale", self.scale, signed=True)
        _check_selection("weight", self.weight)
        _check_selection("cut", self.cut)
        if not isinstance(self.variations, Mapping | None):
            raise TypeError("variations must map names such as 'pileupUp' to weights")
        for (source, _), weight in self.varied_weights.items():
            _check_selection(f"the variation {source!r}", weight)

    @property
    def locations(self) -> list[str]:
        files = self.files if isinstance(self.files, list | tuple) else [self.files]
        return [location_of(file, "files") for file in files]

    @property
    def varied_weights(self) -> dict[tuple[str, str], Any]:
        """The weight for each source and direction."""
        pairs: list[tuple[tuple[str, str], Any]] = []
        for name, given in (self.variations or {}).items():
            if isinstance(given, list | tuple) and len(given) == 2:
                given = dict(zip(("up", "down"), given, strict=True))
            if not isinstance(given, Mapping):
                pairs.append((split_direction(name), given))
            elif all(str(direction).lower() in ("up", "down") for direction in given):
                pairs += [((name, direction.lower()), w) for direction, w in given.items()]
            else:
                raise ValueError(f"the directions of the variation {name!r} must be up and down")
        if len(dict(pairs)) < len(pairs):
            raise ValueError("variations has one source and direction twice")
        return dict(pairs)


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


def _expand(location: str, owner: str) -> list[str]:
    location = location.removeprefix("file://")
    if is_url(location):
        if "*" not in location:
            return [location]
        import fsspec

        system, pattern = fsspec.core.url_to_fs(location)
        files = [str(system.unstrip_protocol(path)) for path in sorted(system.glob(pattern))]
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
