"""The value of one observable for each event, from ROOT, CSV or parquet files."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..channels.names import what_there_is
from ..channels.spectrum import MOST_EVENTS
from ..cuts import columns
from ..cuts.evaluation import Evaluator
from ..cuts.parser import parse
from ..messages import missing_extra
from ..statistics.inputs import Floats
from .files.root import location_of, require_file
from .files.text import delimited_rows, read_text
from .ntuples.events import Chunk
from .ntuples.finding_files import find_files
from .ntuples.trees import Block, Tree
from .tables.cells import NumberFormat

_STEP = 500_000  # events that are read at once
Files = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def read_events(
    files: Files, variable: str, *, tree: str | None = None, cut: str | None = None
) -> Floats:
    """Return the values of a variable, for a `Spectrum`.

    Parameters
    ----------
    files
        A path or a glob, or a list of them: ROOT files with a TTree or an RNTuple, or tables in
        CSV or parquet.
    variable, cut
        A branch or a column, or a formula of those, and a selection. They mean what they mean in
        `read_ntuples`.
    tree
        It can be left out if there is only one.

    Returns
    -------
    numpy.ndarray
        One number for each event that passes.
    """
    listed = [files] if isinstance(files, str | os.PathLike) else files
    parts: list[Floats] = [np.empty(0)]
    for file in find_files([location_of(name, "files") for name in listed], "the events"):
        if is_table(file):
            parts.append(Columns(Path(file)).values(variable, cut))
        else:
            parts += _from_tree(file, tree, variable, cut)
        if (count := sum(map(len, parts))) > MOST_EVENTS:
            raise ValueError(
                f"{count:,} events pass up to {file}, and the limit is {MOST_EVENTS:,}"
            )
    return np.concatenate(parts)


def is_table(file: str) -> bool:
    return file.lower().endswith((".csv", ".tsv", ".txt", ".dat", ".parquet", ".pq"))


def _from_tree(file: str, name: str | None, variable: str, cut: str | None) -> list[Floats]:
    formula, selection, parts = parse(variable, "the variable"), cut and parse(cut, "the cut"), []
    with contextlib.ExitStack() as stack:
        tree = Tree(stack, file, name, (), has_other_files=False)
        for start, stop in itertools.pairwise([*range(0, tree.size, _STEP), tree.size]):
            chunk = Chunk(Block(tree, start, stop), start, stop)
            values, present = chunk.per_event(formula)
            passes = chunk.passing(selection) if selection else np.ones(chunk.size, bool)
            parts.append(values[passes if present is None else passes & present])
    return parts


class Columns:
    """A table of events or of partitions. `texts` has its cells by heading."""

    has_other_files = False

    def __init__(self, path: Path) -> None:
        self.origin, self.start, self._delimiter, self._lines = str(path), 0, ",", list[int]()
        self._numbers: dict[str, Floats] = {}
        if path.suffix.lower() in (".parquet", ".pq"):
            self.texts = self._from_parquet(path)
        else:
            self._delimiter, (_, *self._lines), (heading, *rows) = delimited_rows(
                path, read_text(path)
            )
            for line, row in zip(self._lines, rows, strict=True):
                if len(row) != len(heading):
                    raise ValueError(
                        f"{path}, line {line}: the header has {len(heading)} cells, and this row "
                        f"{len(row)}"
                    )
            self.texts = {name: [row[k] for row in rows] for k, name in enumerate(heading)}
        self.size = len(next(iter(self.texts.values())))

    def _from_parquet(self, path: Path) -> dict[str, list[str]]:
        try:
            import pyarrow.parquet
        except ImportError:
            raise missing_extra("pyarrow", "parquet", f"Reading {path}") from None
        require_file(path)
        table = pyarrow.parquet.read_table(path)
        for name in table.column_names:
            with contextlib.suppress(ValueError, TypeError):
                self._numbers[name] = table[name].to_numpy().astype(np.float64)
        return {name: table[name].to_numpy() for name in table.column_names}

    def __contains__(self, name: str) -> bool:
        return name in self.texts

    def numbers(self, name: str) -> Floats:
        if name not in self.texts:
            raise ValueError(
                f"{self.origin} has no column {name!r}{what_there_is(name, self.texts)}"
            )
        if name not in self._numbers:
            cells, values = list(map(str, self.texts[name])), []
            reader = NumberFormat(cells[:1000], self._delimiter, None)
            for k, cell in enumerate(cells):
                try:
                    values.append(np.nan if cell.lower() in ("", "nan") else reader.parse(cell))
                except ValueError as error:
                    where = f"line {self._lines[k]}" if self._lines else f"row {k}"
                    raise ValueError(f"{self.origin}, {where}, column {name!r}: {error}") from None
            self._numbers[name] = np.array(values)
        return self._numbers[name]

    def array(self, name: str) -> object:
        import awkward as ak

        return ak.Array(self.numbers(name))

    def sizes(self, name: str) -> object:
        raise KeyError(f"{name} in {self.origin} is not a collection, so it has no size")

    def passing(self, cut: str | None) -> columns.Array:
        if not cut:
            return np.ones(self.size, bool)
        return columns.passing(Evaluator(self)(parse(cut, "the cut")), self.size)

    def values(self, variable: str, cut: str | None = None) -> Floats:
        if variable in self.texts:
            return self.numbers(variable)[self.passing(cut)]
        values = Evaluator(self)(parse(variable, "the variable")).doubles()
        return np.asarray(np.broadcast_to(values, self.size)[self.passing(cut)])
