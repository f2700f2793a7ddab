"""Runs the jobs, here or through an executor, and adds their sums in a fixed order."""

from __future__ import annotations

import concurrent.futures as futures
import pickle
from collections.abc import Callable, Sequence
from typing import Any

from ...executors import AnyExecutor, as_executor, is_lost
from ...histograms.binned import add_up
from ...progress import progress
from .fill import Filled, Job, fill


def run_jobs(jobs: Sequence[Job], executor: AnyExecutor) -> list[Filled]:
    """The sums of each whole job."""
    with progress("reading", len(jobs), "file") as advance:
        if executor is None:
            pieces = [_run_here(job, advance) for job in jobs]
        else:
            pieces = _run_on(_checked(executor, jobs), jobs, advance)
    return [_total([of_job[index] for index in range(len(of_job))]) for of_job in pieces]


def _total(pieces: Sequence[Filled]) -> Filled:
    for piece in pieces:
        if piece.error is not None:
            return piece
    by_target = zip(*(piece.sums for piece in pieces), strict=True)
    return Filled([add_up(sums) for sums in by_target], [], pieces[0].tree_weight)


def _run_here(job: Job, advance: Callable[[float], Any]) -> dict[int, Filled]:
    pieces = {0: fill(job)}
    share = 1 / (len(pieces[0].remaining) + 1)
    advance(share)
    for index, steps in enumerate(pieces[0].remaining, 1):
        pieces[index] = fill(job, steps)
        advance(share)
    return pieces


def _checked(executor: object, jobs: Sequence[Job]) -> futures.Executor:
    executor = as_executor(executor)
    if type(executor) is futures.ProcessPoolExecutor:
        try:
            pickle.dumps(jobs)
        except (pickle.PicklingError, AttributeError) as error:
            raise TypeError(
                f"a process pool cannot be sent a lambda or a local function ({error}); "
                "define it at the top of a module, or use threads or dask"
            ) from None
    return executor


def _run_on(
    executor: futures.Executor, jobs: Sequence[Job], advance: Callable[[float], Any]
) -> list[dict[int, Filled]]:
    pieces: list[dict[int, Filled]] = [{} for _ in jobs]
    pending = {executor.submit(fill, job): (number, 0) for number, job in enumerate(jobs)}
    try:
        while pending:
            for future in futures.wait(pending, return_when=futures.FIRST_COMPLETED).done:
                number, index = pending.pop(future)
                pieces[number][index] = filled = _result(future, jobs[number])
                for later, steps in enumerate(filled.remaining, 1):
                    pending[executor.submit(fill, jobs[number], steps)] = number, later
                advance(1 / (len(pieces[number][0].remaining) + 1))
    finally:
        for future in pending:
            future.cancel()
    return pieces


def _result(future: futures.Future[Filled], job: Job) -> Filled:
    try:
        return future.result()
    except Exception as error:
        if is_lost(error):
            raise OSError(f"the workers were lost while reading {job.file}: {error}") from error
        raise
