"""Draws blocks of toys, in threads or through an executor.

Each block has random numbers of its own, so the result does not depend on who draws it.
"""

from __future__ import annotations

import concurrent.futures as futures
import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..executors import AnyExecutor, as_executor, is_lost
from ..progress import foretell, progress
from .construction.p_value import GROUPS
from .threads import in_threads

Block = TypeVar("Block")
Maker = Callable[[np.random.Generator, int, Any], Block]

# An executor gets a round in at most so many parcels, since the model is sent with each.
_MOST_PARCELS = 128
_HELD_BLOCKS = 4  # that are drawn before they are added up
_BLOCKS_AHEAD = 16  # the same where an executor needs work ahead
_PATIENCE = 0.5  # seconds between looks at an executor, in which Ctrl-C has to wait


class Task(NamedTuple):
    """A block of so many `toys`. Its `number` chooses its random numbers."""

    number: int
    toys: int
    argument: Any = None


def _draw(make: Maker[Block], seed: int, tasks: Sequence[Task]) -> list[Block]:
    return [make(np.random.default_rng([seed, t.number]), t.toys, t.argument) for t in tasks]


class Drawing:
    def __init__(self, seed: int, workers: int, executor: AnyExecutor = None) -> None:
        self.workers, self.seed = workers, seed
        self._executor = None if executor is None else as_executor(executor)
        self._tasks_made = 0

    def tasks(self, toys: float, block_size: int, argument: Any = None) -> list[Task]:
        """Return new tasks of equal size, for at least so many toys."""
        blocks = max(math.ceil(toys / block_size), 0)
        size = GROUPS * math.ceil(toys / max(blocks, 1) / GROUPS)
        self._tasks_made += blocks
        return [Task(k, size, argument) for k in range(self._tasks_made - blocks, self._tasks_made)]

    def total(
        self, make: Maker[Block], tasks: Sequence[Task], add: Callable[[Block, Block], Block]
    ) -> Block:
        """Return the sum of the blocks, of which only so many are held at a time."""
        at_a_time = max(_BLOCKS_AHEAD if self._executor else _HELD_BLOCKS, self.workers)
        toys = sum(task.toys for task in tasks)
        sums: list[Block] = []
        for first in range(0, len(tasks), at_a_time):
            some = tasks[first : first + at_a_time]
            sums = [functools.reduce(add, sums + self.blocks(make, some, toys))]
            toys -= sum(task.toys for task in some)
        return sums[0]

    def blocks(
        self, make: Maker[Block], tasks: Sequence[Task], toys_ahead: float = 0.0
    ) -> list[Block]:
        """Return what `make` gives for each task.

        Meanwhile, say how long all will take, or `toys_ahead` if those are more.
        """
        total, begun, done = sum(task.toys for task in tasks), time.perf_counter(), list[int]()
        draw = functools.partial(_draw, make, self.seed)
        with progress("sampling", total, "toy") as advance:

            def count(finished: Sequence[Task]) -> None:
                done.extend(task.toys for task in finished)
                advance(sum(task.toys for task in finished))

            def draw_here(task: Task) -> Block:
                (block,) = draw([task])
                count([task])
                return block

            if self._executor is not None:
                return _elsewhere(self._executor, draw, tasks, count)
            blocks: list[Block] = []
            while len(blocks) < len(tasks):  # in waves that double, with a forecast after each
                wave = tasks[len(blocks) : 2 * len(blocks) + self.workers]
                blocks += in_threads(draw_here, wave, self.workers)
                per_toy = (time.perf_counter() - begun) / sum(done)
                foretell(per_toy * (max(total, toys_ahead) - sum(done)))
            return blocks


def _elsewhere(
    executor: futures.Executor,
    draw: Callable[[Sequence[Task]], list[Block]],
    tasks: Sequence[Task],
    count: Callable[[Sequence[Task]], None],
) -> list[Block]:
    size = max(math.ceil(len(tasks) / _MOST_PARCELS), 1)
    parcels = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    submitted = {executor.submit(draw, parcel): parcel for parcel in parcels}
    pending = set(submitted)
    try:
        while pending:
            finished, pending = futures.wait(pending, _PATIENCE, futures.FIRST_COMPLETED)
            for future in finished:
                future.result()
                count(submitted[future])
    except Exception as error:
        if is_lost(error):
            raise OSError(f"a worker was lost while it drew toys ({error!r})") from None
        raise
    finally:
        for future in pending:
            future.cancel()
    return [block for future in submitted for block in future.result()]
