"""Pools of threads or processes and dask clusters, behind one interface."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import functools
import hashlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import hepbelt


@runtime_checkable
class DaskClient(Protocol):
    def get_executor(self, *, pure: bool) -> futures.Executor: ...

    def run(self, function: Callable[[], str]) -> Mapping[str, str]: ...


AnyExecutor = futures.Executor | DaskClient | None
_WATCH = 0.25  # seconds between a worker's looks at its parent


def _check_versions(client: DaskClient) -> None:
    """Workers with other code could give other numbers, without a sign."""
    ours = code_version()

    def theirs() -> str:
        try:
            from .executors import code_version
        except ImportError:
            return "an older one, or none"
        return code_version()

    for address, version in client.run(theirs).items():
        if version != ours:
            raise ValueError(
                f"the dask worker {address} has another hepbelt ({version}) than this process "
                f"({ours}); install the same version on all"
            )


def code_version() -> str:
    """Return the version with a digest of the sources, since a checkout can change within one."""
    return f"{hepbelt.__version__}+{_digest_of_sources()}"


@functools.cache
def _digest_of_sources() -> str:
    sources = (file.read_bytes() for file in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(sources).replace(b"\r\n", b"\n")).hexdigest()[:12]


def as_executor(executor: object) -> futures.Executor:
    if isinstance(executor, DaskClient):
        # A dask client, which reruns the tasks of a lost worker by itself. A file may have
        # changed since an earlier call, so tasks are not pure.
        _check_versions(executor)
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


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers, so they watch for that."""
    while os.getppid() == parent:
        time.sleep(_WATCH)
    os._exit(1)


def _start_worker(parent: int) -> None:
    from loky import process_executor

    process_executor._USE_PSUTIL = False  # or it takes compiling for a leak, and restarts us
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group of processes
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if os.name == "posix":
        threading.Thread(target=_end_with, args=[parent], daemon=True).start()


@contextlib.contextmanager
def process_pool(workers: int) -> Iterator[futures.Executor]:
    """One that never runs the caller's script again, nor waits for tasks after an interrupt.

    A fork saves each worker a second of imports, but is safe only on Linux and from a lone thread.
    """
    from loky import ProcessPoolExecutor

    class Pool(ProcessPoolExecutor):  # type: ignore[misc]
        def submit(self, *arguments: Any) -> Any:
            future = super().submit(*arguments)
            future.cancel = lambda: False  # loky trips over cancelled tasks as it kills workers
            return future

    may_fork = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork") if may_fork else None
    pool = Pool(workers, context=context, initializer=_start_worker, initargs=[os.getpid()])
    try:
        pool.submit(int)  # which starts the workers, before any other thread
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
