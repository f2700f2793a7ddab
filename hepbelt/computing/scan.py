"""Runs `combine` for each of many signal points, here or through an executor."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import dataclasses
import math
import multiprocessing
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..channels.channel import Channel
from ..channels.point_names import Point, point_name
from ..channels.points import Points
from ..executors import AnyExecutor, as_executor, is_lost, process_pool
from ..messages import inform, listing, warn
from ..progress import Forecast, forecasting, progress, quiet
from ..results.combination import COMBINED_FIELDS, INTERVAL_FIELDS
from ..results.flags import Flag
from ..results.parameter import ParameterInterval, Parts
from ..results.quantity import ModelParameter
from ..results.scan import SCALED_FIELDS, THEORY_BAND, Scan
from ..statistics.inputs import Floats
from .analysis import Request
from .checkpoint import Checkpoint, digest
from .combination import combination_of

_TELLING_START = 25  # characters, which tell the kinds of warning apart
_AHEAD = 4  # points that wait for each worker
_CLUSTER = 256  # stands for the number of workers where that may change


class _Row(NamedTuple):
    """What is kept of a `Combination`."""

    values: Sequence[float]
    nuisances: str
    assumptions: Sequence[str]
    blinded: Sequence[str]
    warnings: Sequence[str]
    efficiency_error: float
    parts: Mapping[str, Any] | None = None  # as JSON values, for the checkpoint


class CrossSections(NamedTuple):
    """The nominal one of each point, if they are known, and the `files` that they came from.

    The `band` has them one error lower and one error higher.
    """

    values: Floats | None
    unit: str
    files: Sequence[str] = ()
    band: tuple[Floats, Floats] | None = None


def compute_scan(
    every: Points,
    request: Request,
    nominal: CrossSections,
    titles: Sequence[str],
    executor: AnyExecutor,
    workers: int,
    checkpoint: Path | None,
) -> Scan:
    """The arguments are those of `scan`, checked."""
    construction, settings = request.options, request.settings
    with contextlib.ExitStack() as stack:
        kept = None if checkpoint is None else stack.enter_context(Checkpoint(checkpoint))
        # Threads would wait for each other in NumPy. A daemon may have no children, though.
        is_daemon = multiprocessing.current_process().daemon
        run, others = _Run(every, request, kept), min(workers, len(every)) - 1
        if executor is not None:
            run.go(as_executor(executor), 0)
        elif others and not is_daemon:
            run.go(stack.enter_context(process_pool(others)), 1)
        else:
            run.go(None, workers)
    failures = {point: run.failures[point] for point in every if point in run.failures}
    if not run.rows:
        point, why = next(iter(failures.items()))
        raise ValueError(f"every point failed. Point {point_name(point)}: {why}")
    fields = (*COMBINED_FIELDS, *(INTERVAL_FIELDS if construction.is_yellin else ()))
    failed = [Flag.FAILED if field == "flags" else math.nan for field in fields]
    table = np.array([run.rows.get(point, failed) for point in every], dtype=np.float64)
    columns: dict[str, Any] = dict(zip(fields, table.T.copy(), strict=True))
    columns["flags"] = columns["flags"].astype(np.int64)
    if (values := nominal.values) is not None:
        columns["cross_section"] = values
        columns |= {f"cross_section_{field}": columns[field] * values for field in SCALED_FIELDS}
    if nominal.band is not None:
        columns |= dict(zip(THEORY_BAND, nominal.band, strict=True))
    if not run.uses_efficiency_error:
        settings = dataclasses.replace(settings, efficiency_error=0.0)
    if len(run.treatments) == 1:
        settings = dataclasses.replace(settings, nuisances=run.treatments.pop())
    settings = dataclasses.replace(settings, blinded=tuple(sorted(run.blinded)))
    _warn_once({point: run.warnings[point] for point in every if point in run.warnings})
    files = frozenset([*run.files, *nominal.files])
    described = failures, run.assumptions or [], titles, nominal.unit, files
    scan = Scan(list(every), columns, construction, settings, *described)
    if not run.parts:
        return scan
    if nominal.values is not None:
        raise ValueError(f"cross_sections multiply a strength, and {settings.parameter!r} is none")
    quantity = ModelParameter(str(settings.parameter))
    parts = {point: run.parts[point] for point in every if point in run.parts}
    return dataclasses.replace(scan, quantity=quantity, parts=parts)


def _combine_point(channels: list[Channel], request: Request, workers: int = 1) -> _Row:
    with quiet():
        result, warnings = combination_of(channels, request, request.drawing(workers))
    values = [float(column.item()) for column in result.columns.values()]
    settings = result.settings
    described = result.assumptions, settings.blinded, warnings, settings.efficiency_error
    parts = result.parts.contents() if isinstance(result, ParameterInterval) else None
    return _Row(values, settings.nuisances, *described, parts)


def _warn_once(warnings: Mapping[Point, Sequence[str]]) -> None:
    """Give each kind of warning for its first point, and name the other points that have it."""
    by_kind: dict[str, dict[Point, str]] = {}
    for point, messages in warnings.items():
        for message in messages:
            by_kind.setdefault(message[:_TELLING_START], {})[point] = message
    for of_kind in by_kind.values():
        first, *others = of_kind
        likewise = f". Likewise at {listing(map(point_name, others))}" if others else ""
        warn(f"at point {point_name(first)}, {of_kind[first]}{likewise}")


class _Run:
    """Makes the channels of a point only when its turn is near, and keeps only its numbers."""

    def __init__(self, points: Points, request: Request, kept: Checkpoint | None) -> None:
        self._points, self._request, self._kept = points, request, kept
        self.rows: dict[Point, Sequence[float]] = {}
        self.parts: dict[Point, Parts] = {}
        self.failures: dict[Point, str] = {}
        self.files: set[str] = set()
        self.treatments: set[str] = set()
        self.blinded: set[str] = set()
        self.uses_efficiency_error = False
        self.warnings: dict[Point, Sequence[str]] = {}
        self.assumptions: list[str] | None = None
        self._forecast, self._resumed = Forecast("the scan"), 0

    def go(self, executor: futures.Executor | None, threads: int) -> None:
        """With any `threads`, this process takes the points for which the executor has no room."""
        size = getattr(executor, "_max_workers", _CLUSTER)
        pending: dict[futures.Future[_Row], tuple[Point, str]] = {}

        def collect(seconds: float) -> None:
            for future in futures.wait(pending, seconds, futures.FIRST_COMPLETED).done:
                point, key = pending.pop(future)
                with self._guarding(point):
                    self._finish(point, future.result(), key)

        # Until a point is finished, the forecast for the one that runs here stands for each.
        self._at_once = 1 if executor is None or size == _CLUSTER else size + bool(threads)
        self._forecast.repeats = max(len(self._points) / self._at_once, 1.0)
        bar = progress("scanning", len(self._points), "point")
        with bar as self._advance, forecasting(self._forecast):
            try:
                for left, point, key, channels in self._due():
                    collect(0)
                    while not threads and len(pending) >= _AHEAD * size:
                        collect(0.5)
                    room = size * min(_AHEAD, left)  # so that all finish at about the same time
                    with self._guarding(point):
                        if executor is None or (threads and len(pending) >= room):
                            row = _combine_point(channels, self._request, threads)
                            self._finish(point, row, key)
                        else:
                            future = executor.submit(_combine_point, channels, self._request)
                            pending[future] = point, key
                while pending:
                    collect(0.5)
            finally:
                for future in pending:
                    future.cancel()

    def _due(self) -> Iterator[tuple[int, Point, str, list[Channel]]]:
        """The points that have to be computed, each with the number that come after it."""
        for number, point in enumerate(self._points, 1):
            channels, key = [], ""
            with self._guarding(point):
                channels = self._points[point]
                self.files.update(file for c in channels for file in getattr(c, "files", ()))
                key = digest(channels, self._request) if self._kept else ""
            if self._kept and key in self._kept.rows:
                self._resumed += 1
                self._finish(point, _Row(*self._kept.rows[key]), "")
            elif point not in self.failures:
                yield len(self._points) - number, point, key, channels
        if self._resumed:
            inform(f"{self._resumed} of {len(self._points)} points were finished by an earlier run")

    def _finish(self, point: Point, row: _Row, key: str) -> None:
        if self._kept and key:
            self._kept.add(key, row)
        self.rows[point] = row.values
        if row.parts is not None:
            self.parts[point] = Parts.from_contents(row.parts)
        self.treatments.add(row.nuisances)
        self.blinded.update(row.blinded)
        self.uses_efficiency_error |= row.efficiency_error > 0
        self.warnings[point] = row.warnings
        earlier = row.assumptions if self.assumptions is None else self.assumptions
        self.assumptions = [line for line in earlier if line in row.assumptions]
        if (computed := len(self.rows) - self._resumed) >= self._at_once:
            self._forecast.repeats = (len(self._points) - self._resumed) / computed
            self._forecast.update(0.0)
        self._advance(1)

    @contextlib.contextmanager
    def _guarding(self, point: Point) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            expected = isinstance(error, ValueError | TypeError | OSError)
            why = str(error) if expected else f"{type(error).__name__}: {error}"
            self.failures[point] = f"its worker was lost ({why})" if is_lost(error) else why
            if len(self.failures) == 1 or self.rows:  # one cause that fails all is said once
                inform(f"point {point_name(point)} failed: {self.failures[point]}")
            self._advance(1)
