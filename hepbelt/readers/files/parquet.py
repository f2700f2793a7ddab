"""A parquet file, which formulas read as they do an RNTuple."""

from __future__ import annotations

import bisect
import contextlib
import itertools
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...cuts.parser import Parsed
from ...messages import missing_extra, suggest
from .root import require_file

if TYPE_CHECKING:
    import awkward as ak

_IN_A_LIST = re.compile(r"\.list\.(?:element|item)\b")  # how parquet spells the members of a list


def is_parquet(file: str) -> bool:
    return file.lower().endswith((".parquet", ".pq"))


def _opened(path: Path) -> Any:
    try:
        import pyarrow.parquet
    except ImportError:
        raise missing_extra("pyarrow", "parquet", f"Reading {path}") from None
    require_file(path)
    try:
        return pyarrow.parquet.ParquetFile(path)
    except pyarrow.ArrowInvalid as error:
        raise ValueError(f"{path} is no parquet file, or is damaged ({error})") from None


def parquet_rows(path: Path) -> list[list[str]]:
    """Return the header and the rows of a small table, as text. A null is an empty cell."""
    with _opened(path) as file:
        columns = file.read().to_pydict()
    cells = ([name, *("" if x is None else str(x) for x in of)] for name, of in columns.items())
    return [list(row) for row in zip(*cells, strict=True)]


class ParquetTree:
    """It stands for a `Tree`. Only the columns that are asked for are read."""

    has_other_files = False

    def __init__(self, files: contextlib.ExitStack, path: Path) -> None:
        self.origin, self._file = str(path), files.enter_context(_opened(path))
        metadata = self._file.metadata
        self._leaves = {_IN_A_LIST.sub("", leaf.path): leaf.path for leaf in self._file.schema}
        self.names = dict.fromkeys([*self._file.schema_arrow.names, *self._leaves])
        sizes = (metadata.row_group(k).num_rows for k in range(metadata.num_row_groups))
        self.seams = [0, *itertools.accumulate(sizes)]

    def alias(self, name: str) -> None:
        return None

    def expand(self, formula: Parsed) -> Parsed:
        return formula

    def member_of(self, name: str) -> str:
        return name

    def read(self, name: str, start: int, stop: int) -> ak.Array:
        """Return the entries of one row group. Raises KeyError, with a message, for no column."""
        import awkward as ak

        leaves = [path for key, path in self._leaves.items() if f"{key}.".startswith(f"{name}.")]
        if not leaves:
            raise KeyError(f"{self.origin} has no column {name!r}{suggest(name, self.names)}")
        group = bisect.bisect_right(self.seams, start) - 1
        table = self._file.read_row_group(group, leaves)
        array = ak.from_arrow(_plain(table.column(0).combine_chunks()))
        for field in filter(None, name.removeprefix(table.column_names[0]).split(".")):
            array = array[field]
        return array


def _plain(column: Any) -> Any:
    """Return it without a dictionary, and with numbers in place of decimals or digits."""
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pyarrow.types.is_decimal(column.type) or "string" in str(column.type):
        with contextlib.suppress(pyarrow.ArrowException):
            return column.cast(pyarrow.float64())
    return column
