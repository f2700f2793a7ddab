"""Runs a task over many rows, in threads, and turns its failures into errors."""

from __future__ import annotations

import threading

import numpy as np

from ...kernels.one_bin import codes
from ...kernels.one_bin.runner import runner
from ...progress import progress
from ..inputs import Floats, Indices, Place
from ..options import Options
from ..threads import in_threads

_LARGEST_CHUNK = 2048
_FAILED = codes.NOT_CONVERGED | codes.OUT_OF_REACH


def make_rows(
    b: Floats | float,
    s: Floats | float,
    e: Floats | float,
    count: Floats | float,
    value: Floats | bool | float = 0.0,
) -> Floats:
    """The kernels' input, with the columns of `codes`."""
    columns = (b, s, e, count, value)
    rows = np.empty((np.broadcast(*columns).size, len(columns)))
    for index, column in enumerate(columns):
        rows[:, index] = column
    return rows


def kind_of_model(has_error: bool, has_efficiency: bool) -> str:
    return "efficiency" if has_efficiency else "smeared" if has_error else "known"


def run(
    task: str,
    rows: Floats,
    outputs: int,
    options: Options,
    place: Place,
    *,
    workers: int = 1,
    relative_tails: bool = False,
) -> Floats:
    """The task's `outputs` columns for every row, and the status as one more.

    `relative_tails` asks for full relative precision in tails far smaller than `1 - cl`.
    """
    out = np.empty((len(rows), outputs + 1))
    if len(rows) == 0:
        return out
    kind = kind_of_model(bool(rows[:, codes.ERROR].any()), bool(rows[:, codes.EFFICIENCY].any()))
    kernel = runner(task, kind)
    method, shape, alpha, z = options.for_kernels
    settings = (method, shape, 0.0 if relative_tails else alpha, z)
    stopped = threading.Event()

    def work(start: int, stop: int) -> None:
        while start < stop and not stopped.is_set():
            reached = kernel(rows, out, start, stop, settings)
            advance(reached - start)
            start = reached

    with progress("computing", len(rows), "bin") as advance:
        first = 0
        while first < len(rows) and not kernel.is_compiled:  # plain Python gains nothing by threads
            reached = kernel(rows, out, first, len(rows), settings)
            advance(reached - first)
            first = reached
        if workers == 1 and kind != "efficiency":
            work(first, len(rows))
        elif first < len(rows):
            size = min(-(-len(rows) // (8 * workers)), _LARGEST_CHUNK)
            starts = range(first, len(rows), size)
            try:
                in_threads(lambda i: work(i, min(i + size, len(rows))), starts, workers)
            finally:
                stopped.set()
    if out[:, -1].any():
        _raise_failure(rows, out[:, -1].astype(np.int64), options, place)
    return out


def _raise_failure(rows: Floats, status: Indices, options: Options, place: Place) -> None:
    failed = np.flatnonzero(status & _FAILED)
    if len(failed) == 0:
        return
    index = int(failed[0])
    b, s, e, n, _ = rows[index]
    case = f"{n:.0f} events on {b:.12g} +- {s:.12g} with efficiency_error {e:g}{place(index)}"
    if status[index] & codes.OUT_OF_REACH:
        raise ValueError(
            f"the upper limit for {case} ({options.describe()}) lies beyond {codes.REACH:g} events "
            "and cannot be computed; lower cl or efficiency_error"
        )
    raise ValueError(
        f"the calculation for {case} ({options.describe()}) did not converge, so there is no "
        "result; please report these numbers as a fault in hepbelt"
    )
