"""A result row by row, without ever holding all its rows as Python objects."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..results.result import Result
from ..statistics.inputs import Floats, Indices

_CHUNK = 2000


def values_of(column: Floats | Indices) -> Iterator[Any]:
    for start in range(0, len(column), _CHUNK):
        yield from column[start : start + _CHUNK].tolist()


def rows_of(result: Result) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    """The names of each row, and its fields."""
    columns = map(values_of, result.columns.values())
    for names, *values in zip(result.row_names(), *columns, strict=True):
        yield names, dict(zip(result.columns, values, strict=True))
