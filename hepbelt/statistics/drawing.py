"""Draws blocks of toys in threads. Each block has random numbers of its own, so the result does
not depend on who draws it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..progress import foretell, progress
from .threads import in_threads

Block = TypeVar("Block")


class Drawing(NamedTuple):
    seed: int
    workers: int

    def blocks(
        self,
        make: Callable[[np.random.Generator], Block],
        numbers: Sequence[int],
        size: int,
        toys_ahead: float,
    ) -> list[Block]:
        """Return a block of `size` toys for each of the `numbers`.

        After the first, say how long `toys_ahead` will take, if that is long.
        """

        def draw(number: int) -> Block:
            block = make(np.random.default_rng([self.seed, number]))
            advance(size)
            return block

        if not numbers:
            return []
        with progress("sampling", len(numbers) * size, "toy") as advance:
            begun = time.perf_counter()
            blocks = in_threads(draw, numbers[: self.workers], self.workers)
            seconds = (time.perf_counter() - begun) * toys_ahead / (len(blocks) * size)
            foretell(f"drawing {toys_ahead:,.0f} toys", seconds)
            return blocks + in_threads(draw, numbers[self.workers :], self.workers)
