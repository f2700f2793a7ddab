"""What a signal point can be: a name, a number or a pair of numbers."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from ..messages import listing

Point = str | float | tuple[float, float]
Value = TypeVar("Value")

_NUMBER = r"([-+]?(?:\d+(?:p\d+|\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?)"
_PAIR = re.compile(rf"\(?\s*{_NUMBER}(?:\s*[_,;x-]\s*|\s+){_NUMBER}\s*\)?")


def as_point(given: Any) -> Point:
    """Text that spells a number (200, 1p5) or a pair (300_100, '300, 100') becomes one."""
    if isinstance(given, str):
        text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", given.strip())
        if match := re.fullmatch(_NUMBER, text) or _PAIR.fullmatch(text):
            values = [float(part.replace("p", ".")) for part in match.groups()]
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


def coordinates_of(points: Sequence[Any]) -> list[list[float]]:
    """Return one list over the points for numbers, two for pairs, and none otherwise."""
    if all(isinstance(point, tuple) for point in points):
        return [list(column) for column in zip(*points, strict=True)]
    return [list(points)] if all(isinstance(point, float) for point in points) else []
