"""Finds what `{point}` stands for, in the names of histograms and of files."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence

from ...channels.rules.assembly import Assembler
from ...channels.rules.variation_names import has_direction
from .files import HistogramFiles
from .patterns import POINT, Pattern, matcher


def find_points(
    files: HistogramFiles,
    signal: Sequence[Pattern],
    others: Sequence[Pattern],
    channels: Sequence[str],
    assembler: Assembler,
) -> dict[str, list[Pattern]]:
    """The signal's patterns for each point. The histograms of the `others` are no points."""
    found: dict[str, None] = {}
    varying = [pattern for pattern in signal if pattern.per_point]
    for channel in channels:
        taken = {(os.path.normpath(file), key) for file, key in (p.locate(channel) for p in others)}
        for pattern in varying:
            points = files.points(pattern, channel)
            known = set(points)
            for point in points:
                file, key = pattern.at(point).locate(channel)
                stems = (point[: match.start()] for match in re.finditer("[_.-]", point))
                if any(stem in known and has_direction(point[len(stem) + 1 :]) for stem in stems):
                    assembler.note("these look like variations, and are no points: {}", repr(key))
                elif (os.path.normpath(file), key) not in taken:
                    found[point] = None
        files.end_channel()
    if not found:
        raise files.missing("signal", varying[0], channels[0])
    return {point: [pattern.at(point) for pattern in signal] for point in found}


def files_by_point(pattern: str) -> dict[str, str]:
    paths = sorted(glob.glob(glob.escape(pattern).replace(POINT, "*")))  # noqa: PTH207
    found = {m["point"]: path for path in paths if (m := matcher(pattern).fullmatch(path))}
    if not found:
        raise FileNotFoundError(f"no file matches {pattern}")
    return found


def points_in_names(files: Sequence[str]) -> list[str]:
    """What tells the names apart, in whole numbers and words: 200 and 250 in m200.txt, m250.txt."""
    pieces = [re.findall(r"\d+(?:[.p]\d+)?|[^\W\d_]+|.", file, re.DOTALL) for file in files]
    for end in (0, -1):
        while all(len(of_name) > 1 and of_name[end] == pieces[0][end] for of_name in pieces):
            pieces = [of_name[1:] if end == 0 else of_name[:-1] for of_name in pieces]
    names = ["".join(of_name) for of_name in pieces]
    numbers = [
        list(dict.fromkeys(piece for piece in of_name if piece[0].isdigit())) for of_name in pieces
    ]
    # As in 200/card_200.txt, or mX300_mY100.txt.
    words = {tuple(piece for piece in of_name if not piece[0].isdigit()) for of_name in pieces}
    counts = {len(of_name) for of_name in numbers}
    if len(words) == 1 and counts in ({1}, {2}) and len(set(map(tuple, numbers))) == len(files):
        return ["_".join(of_name) for of_name in numbers]
    return names
