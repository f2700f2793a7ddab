"""Pools of threads or processes and dask clusters, behind one interface."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import signal
from collections.abc import Iterator


def as_executor(executor: object) -> futures.Executor:
    if hasattr(executor, "get_executor"):
        # A dask client, which reruns the tasks of a lost worker by itself. A file may have
        # changed since an earlier call, so tasks are not pure.
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, futures.Executor):
        raise TypeError(
            "executor must be a concurrent.futures executor or a dask.distributed Client, "
            f"not {executor!r}"
        )
    return executor


def is_lost(error: BaseException) -> bool:
    """Whether a task's error says that its worker has gone."""
    broken = isinstance(error, futures.BrokenExecutor | futures.CancelledError)
    return broken or type(error).__name__ == "KilledWorker"


@contextlib.contextmanager
def process_pool(workers: int) -> Iterator[futures.Executor]:
    """Unlike the standard one, it does not run the caller's script again in each process, and it
    does not wait for running tasks after an interrupt."""
    from loky import ProcessPoolExecutor

    deaf = signal.SIGINT, signal.SIG_IGN  # Ctrl-C reaches the whole group of processes
    pool = ProcessPoolExecutor(workers, initializer=signal.signal, initargs=deaf)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
