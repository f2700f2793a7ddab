"""The value of one observable for each event, from ROOT, CSV or parquet files."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..channels.spectra.spectrum import MOST_EVENTS
from ..cuts import columns
from ..cuts.evaluation import Evaluator
from ..cuts.parser import parse
from ..statistics.inputs import Floats
from .files.parquet import ParquetTree, is_parquet
from .files.root import location_of
from .ntuples.events import Chunk
from .ntuples.finding_files import find_files
from .ntuples.trees import Block, Tree
from .tables.grids import WORKBOOKS
from .tables.named_columns import NamedColumns, TableOptions, names_in_texts

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".tex", *WORKBOOKS)
_STEP = 500_000  # events that are read at once
Files = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def read_events(
    files: Files,
    variable: str,
    *,
    tree: str | None = None,
    cut: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Floats:
    """Return the values of a variable, for a `Spectrum`.

    Parameters
    ----------
    files
        A path or a glob, or a list of them: ROOT files with a TTree or an RNTuple, parquet files,
        or tables as `read_table` takes them.
    variable, cut
        A branch or a column, or a formula of those, and a selection. They mean what they mean in
        `read_ntuples`.
    tree
        It can be left out if there is only one.
    encoding, decimal, sheet
        As in `read_table`.

    Returns
    -------
    numpy.ndarray
        One number for each event that passes. An event with a null in the cut or the variable
        does not.
    """
    return labelled_events(
        files, Selection(variable, cut, tree), TableOptions(encoding, decimal, sheet)
    )[0]


class Selection(NamedTuple):
    """`label` is the column that says to which partition an event belongs."""

    variable: str
    cut: str | None = None
    tree: str | None = None
    label: str | None = None


class Labelled(NamedTuple):
    values: Floats
    labels: list[str]


def labelled_events(files: Files, selection: Selection, reading: TableOptions) -> Labelled:
    listed = [files] if isinstance(files, str | os.PathLike) else files
    parts = [Labelled(np.empty(0), [])]
    for file in find_files([location_of(name, "files") for name in listed], "the events"):
        if file.lower().endswith(_TABLES):
            parts.append(_from_table(Path(file), selection, reading))
        else:
            parts += _from_tree(file, selection)
        if (count := sum(len(part.values) for part in parts)) > MOST_EVENTS:
            raise ValueError(
                f"{count:,} events pass up to {file}, and the limit is {MOST_EVENTS:,}"
            )
    labels = [as_label(label) for part in parts for label in part.labels]
    return Labelled(np.concatenate([part.values for part in parts]), labels)


def as_label(cell: Any) -> str:
    """Return one spelling for 3, 3.0 and '3'."""
    try:
        return f"{float(cell):.15g}"
    except (TypeError, ValueError):
        return str(cell)


def _from_table(path: Path, selection: Selection, reading: TableOptions) -> Labelled:
    variable, cut, _, label = selection
    wanted = names_in_texts([text for text in (variable, cut, label) if text])
    table = NamedColumns.read(path, wanted, reading, may_be_empty=True)
    if cut:
        table = table.only(columns.passing(Evaluator(table)(parse(cut, "the cut")), table.size))
    if variable in table:
        values = np.asarray(table.array(variable))
    else:
        values = Evaluator(table)(parse(variable, "the variable")).doubles() + np.zeros(table.size)
    if np.isnan(values).any():
        where = table.where(int(np.isnan(values).argmax()))
        raise ValueError(f"{where}: {variable} is NaN; leave the event out with a cut")
    return Labelled(values, table.texts(label) if label else [])


def _from_tree(file: str, selection: Selection) -> Iterator[Labelled]:
    variable, cut, name, label = selection
    formula, condition = parse(variable, "the variable"), cut and parse(cut, "the cut")
    with contextlib.ExitStack() as stack:
        tree: Any
        if is_parquet(file):
            tree = ParquetTree(stack, Path(file))
            seams = sorted(set(tree.seams))
        else:
            tree = Tree(stack, file, name, (), has_other_files=False)
            seams = [*range(0, tree.size, _STEP), tree.size]
        if variable in tree.names:
            formula = parse(f"`{variable}`", "the variable")
        for start, stop in itertools.pairwise(seams):
            chunk = Chunk(block := Block(tree, start, stop), start, stop)
            values, present = chunk.per_event(formula)
            passes = chunk.passing(condition) if condition else np.ones(chunk.size, bool)
            passes = passes if present is None else passes & present
            labels = []
            if label in tree.names:
                labels = block.read(str(label), start, stop)[passes].tolist()
            elif label:
                labels = chunk.per_event(parse(label, "match"))[0][passes].tolist()
            yield Labelled(values[passes], labels)
