"""Draws blocks of toys in threads. Each block has random numbers of its own, so the result does
not depend on who draws it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..progress import foretell, progress
from .threads import in_threads

Block = TypeVar("Block")


class Task(NamedTuple):
    """A block of so many `toys`. Its `number` chooses its random numbers."""

    number: int
    toys: int
    argument: Any = None


class Drawing(NamedTuple):
    seed: int
    workers: int

    def blocks(
        self,
        make: Callable[[np.random.Generator, int, Any], Block],
        tasks: Sequence[Task],
        toys_ahead: float = 0.0,
    ) -> list[Block]:
        """Return what `make` gives for each task.

        After the first few, say how long all will take, or `toys_ahead` if those are more.
        """

        def draw(task: Task) -> Block:
            block = make(np.random.default_rng([self.seed, task.number]), task.toys, task.argument)
            advance(task.toys)
            return block

        if not tasks:
            return []
        first, rest = tasks[: self.workers], tasks[self.workers :]
        total = sum(task.toys for task in tasks)
        with progress("sampling", total, "toy") as advance:
            begun = time.perf_counter()
            blocks = in_threads(draw, first, self.workers)
            per_toy = (time.perf_counter() - begun) / sum(task.toys for task in first)
            foretell(
                f"drawing {max(total, toys_ahead):,.0f} toys", per_toy * max(total, toys_ahead)
            )
            return blocks + in_threads(draw, rest, self.workers)
