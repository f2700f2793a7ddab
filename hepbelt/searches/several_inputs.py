"""The points of a scan that has a file, a patch or a mass for each."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any

from ..channels.channel import Channel
from ..channels.point_names import as_point
from ..channels.points import Points
from ..messages import warn
from ..readers.datacards.read import Datacard, read_datacard
from ..readers.datacards.shapes import ShapeFiles
from ..readers.histograms.patterns import POINT
from ..readers.histograms.point_patterns import files_by_point, points_in_names
from ..readers.workspaces.documents import listed_patches, load_workspace


def files_of(file: Any) -> list[tuple[str, str]]:
    """The point and the name of each, if `file` is a list or has `{point}`."""
    if isinstance(file, list | tuple):
        names = [os.fspath(name) for name in file]
        return list(zip(points_in_names(names), names, strict=True))
    several = isinstance(file, str | os.PathLike) and POINT in os.fspath(file)
    return list(files_by_point(os.fspath(file)).items()) if several else []


def points_by_input(
    reader: Callable[..., list[Channel]], arguments: Mapping[str, Any], stack: contextlib.ExitStack
) -> Points | None:
    """None if there is one input, which then has to bring its own points."""
    files = files_of(arguments.get("file"))
    if reader is read_datacard and (files or "mass" in arguments):
        return _cards(arguments, files, stack.enter_context(ShapeFiles()))
    patches = listed_patches(arguments.get("patch"))
    changes: list[tuple[str, dict[str, Any]]] = [(p, {"file": file}) for p, file in files]
    if not files and patches and isinstance(patches[0], str) and POINT in patches[0]:
        workspace = load_workspace(arguments["file"])
        changes = [
            (point, {"file": workspace, "patch": [patch, *patches[1:]]})
            for point, patch in files_of(patches[0])
        ]
    makers = [
        (point, functools.partial(reader, **{**arguments, **change})) for point, change in changes
    ]
    return Points(makers) if makers else None


def _cards(
    arguments: Mapping[str, Any], files: list[tuple[str, str]], opened: ShapeFiles
) -> Points:
    """Several cards take a mass each, or one for all, or else the number in their names."""
    given = arguments.get("mass")
    masses = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    parsed = functools.lru_cache(maxsize=1)(Datacard)

    def read(file: str, mass: Any) -> list[Channel]:
        blind, wanted = arguments.get("blind", False), arguments.get("channels")
        try:
            return parsed(file).read(mass, blind, wanted, opened)
        finally:
            opened.forget_unused()

    if not files:
        files = [("", arguments["file"])] * len(masses)
        if len(masses) > 1 and not parsed(arguments["file"]).uses_mass:
            warn(f"{arguments['file']} has no $MASS, so every mass has the same limit")
    if len(masses) == len(files):
        chosen = [(mass, file, mass) for (_, file), mass in zip(files, masses, strict=True)]
    elif len(masses) > 1:
        raise ValueError(f"there are {len(files)} cards, but {len(masses)} masses")
    else:
        chosen = [
            (p, file, masses[0] if masses else p if isinstance(as_point(p), float) else None)
            for p, file in files
        ]
    makers = [(point, functools.partial(read, file, mass)) for point, file, mass in chosen]
    numeric = masses and all(isinstance(as_point(point), float) for point, _ in makers)
    return Points(makers, ["Mass"] if numeric else [])
