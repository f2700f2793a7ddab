"""Work in threads that Ctrl-C does not wait for."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> list[Result]:
    """The results, in order. After an interrupt or an error no further item is started.

    Compiled code cannot be interrupted, and a `ThreadPoolExecutor` would wait for it.
    """
    results: list[Any] = [None] * len(items)
    errors: list[BaseException] = []
    waiting = list(range(len(items)))[::-1]

    def work() -> None:
        try:
            while waiting:
                try:
                    index = waiting.pop()
                except IndexError:
                    return
                results[index] = function(items[index])
        except BaseException as error:
            errors.append(error)
            waiting.clear()

    threads = [threading.Thread(target=work, daemon=True) for _ in range(min(workers, len(items)))]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(0.2)
    finally:
        waiting.clear()
    if errors:
        raise errors[0]
    return results
