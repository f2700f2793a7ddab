"""The work of one task: count a range of one tree's events into all its channels."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...cuts.columns import Array
from ...cuts.parser import Parsed
from ...statistics.inputs import Floats
from .events import Chunk, Expression
from .trees import Block, Friend, Tree

# Events that are read at once, and in one task. Each is rounded up to the file's own blocks.
_STEP = 100_000
_TASK = 1_000_000
# Events that are evaluated at once, at most, so that the intermediate arrays stay small.
_CHUNK = 150_000
_FEW_EDGES = 40


class Target(NamedTuple):
    """A channel's selection and bins."""

    name: str
    cut: Expression | None
    variable: Expression | None
    edges: Sequence[float]


@dataclasses.dataclass(frozen=True)
class Job:
    """One tree of one file. `weights` holds the nominal weight, and then the varied ones.

    The events of data are counted, whatever weight their tree has. One of several signals
    `may_fail` without stopping the others.
    """

    file: str
    tree: str | None
    cut: Expression | None
    weights: tuple[Expression | None, ...]
    targets: tuple[Target, ...]
    chunk_size: int | None
    friends: tuple[Friend, ...] = ()
    is_data: bool = False
    may_fail: bool = False
    has_other_files: bool = False

    def branches(self, tree: Tree) -> Iterator[str]:
        formulas = itertools.chain.from_iterable((t.cut, t.variable) for t in self.targets)
        for expression in (self.cut, *self.weights, *formulas):
            yield from tree.expand(expression).branches if isinstance(expression, Parsed) else ()


class Filled(NamedTuple):
    """`sums` has an array for each target, over its bins, underflow and overflow.

    Its rows are the sums of each weight, and then the sum of the nominal weight's squares.
    """

    sums: list[Floats]
    remaining: list[list[int]]
    tree_weight: float
    error: Exception | None = None


def fill(job: Job, steps: list[int] | None = None) -> Filled:
    """Count the events between the first and the last of `steps`.

    Without `steps`, divide the tree into tasks, do the first, and return the others. The division
    depends on the file alone, so the sums are the same whoever runs them.
    """
    try:
        return _fill(job, steps)
    except (ValueError, OSError) as error:
        if job.may_fail:
            return Filled([], [], 1.0, error.with_traceback(None))
        raise


def _fill(job: Job, steps: list[int] | None) -> Filled:
    sums = [np.zeros((len(job.weights) + 1, len(target.edges) + 1)) for target in job.targets]
    remaining: list[list[int]] = []
    with contextlib.ExitStack() as files:
        tree = Tree(files, job.file, job.tree, job.friends, has_other_files=job.has_other_files)
        if steps is None:
            steps, *remaining = _divide(tree, job)
        for start, stop in itertools.pairwise(steps):
            block = Block(tree, start, stop)
            chunks = math.ceil((stop - start) / _CHUNK)
            bounds = np.linspace(start, stop, chunks + 1, dtype=np.int64)
            for first, last in itertools.pairwise(bounds.tolist()):
                _fill_chunk(Chunk(block, first, last), job, sums)
    for filled in () if job.is_data else sums:
        filled *= tree.weight
        filled[-1] *= tree.weight
    return Filled(sums, remaining, tree.weight)


def _divide(tree: Tree, job: Job) -> list[list[int]]:
    if tree.size == 0:
        return [[]]
    if job.chunk_size is not None:
        return [
            [i, min(i + job.chunk_size, tree.size)] for i in range(0, tree.size, job.chunk_size)
        ]
    tasks = [[0]]
    for seam in [*tree.seams(list(job.branches(tree))), tree.size]:
        if seam - tasks[-1][-1] >= _STEP or seam == tree.size > tasks[-1][-1]:
            tasks[-1].append(seam)
            if seam - tasks[-1][0] >= _TASK and seam < tree.size:
                tasks.append([seam])
    return tasks


def _fill_chunk(chunk: Chunk, job: Job, sums: list[Floats]) -> None:
    common = None if job.cut is None else chunk.passing(job.cut)
    weights = [_weight(chunk, expression) for expression in job.weights]
    for target, filled in zip(job.targets, sums, strict=True):
        masks = [common, None if target.cut is None else chunk.passing(target.cut)]
        if target.variable is not None:
            # As in ROOT, an event that lacks the element in `x[1]` is not filled.
            values, present = chunk.per_event(target.variable)
            masks.append(present)
        given = [mask for mask in masks if mask is not None] or [np.ones(chunk.size, dtype=bool)]
        entries = np.flatnonzero(functools.reduce(np.logical_and, given))
        bins = None
        if target.variable is not None:
            values = values.take(entries)
            _refuse(chunk, target.variable, entries, np.isnan(values), "NaN")
            bins = _find_bins(target.edges, values)
        for row, (expression, weight) in enumerate(zip(job.weights, weights, strict=True)):
            chosen = None
            if expression is not None and weight is not None:
                chosen = weight.take(entries)
                _refuse(
                    chunk, expression, entries, ~np.isfinite(chosen), "NaN, infinite or missing"
                )
            _add(filled[row], bins, chosen, len(entries))
            if row == 0:
                _add(filled[-1], bins, None if chosen is None else chosen * chosen, len(entries))


def _find_bins(edges: Sequence[float], values: Array) -> Array:
    """0 is the underflow. Comparing with each of a few edges is much faster than a search."""
    if len(edges) > _FEW_EDGES:
        return np.searchsorted(edges, values, side="right")
    bins = np.zeros(len(values), dtype=np.uint8)
    for edge in edges:
        bins += (values >= edge).view(np.uint8)
    return bins.astype(np.intp)


def _weight(chunk: Chunk, expression: Expression | None) -> Array | None:
    if expression is None:
        return None
    values, present = chunk.per_event(expression)
    return values if present is None else np.where(present, values, np.nan)


def _add(sums: Floats, bins: Array | None, weights: Array | None, count: int) -> None:
    if bins is not None:
        sums += np.bincount(bins, weights, len(sums))
    else:
        sums[1] += count if weights is None else weights.sum()


def _refuse(chunk: Chunk, expression: Expression, entries: Array, bad: Array, what: str) -> None:
    if bad.any():
        entry = chunk.start + int(entries[bad.argmax()])
        text = f" ({expression.text})" if isinstance(expression, Parsed) else ""
        raise ValueError(
            f"{expression.role}{text} is {what} in entry {entry} of {chunk.origin}; "
            "mend it, or leave such events out with a cut"
        )
