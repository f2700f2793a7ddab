"""`scan`: `combine` for each of many signal points, here or through an executor."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import dataclasses
import inspect
import math
import multiprocessing
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..channels.assembly import check_number
from ..channels.channel import Channel
from ..channels.points import Point, Points, by_point, point_name, points_of
from ..executors import as_executor, is_lost, process_pool
from ..messages import inform, listing, suggest
from ..progress import progress, quiet
from ..statistics.inputs import Floats
from ..statistics.options import Options, check_workers
from .checkpoint import Checkpoint, digest
from .combination import COMBINED_FIELDS, Settings
from .compute_combination import check_settings, combine
from .flags import Flag
from .scan import SCALED_FIELDS, Scan

_AHEAD = 1024  # points that wait on a cluster, whose size may change


class _Row(NamedTuple):
    """What is kept of a `Combination`."""

    values: Sequence[float]
    nuisances: str
    assumptions: Sequence[str]


def scan(
    points: Mapping[Any, Channel | Iterable[Channel]] | Iterable[Channel],
    executor: Any = None,
    *,
    cross_sections: Mapping[Any, float] | str | os.PathLike[str] | None = None,
    unit: str = "",
    titles: str | Sequence[str] = (),
    checkpoint: str | os.PathLike[str] | None = None,
    workers: int = 1,
    **options: Any,
) -> Scan:
    """`combine` at each signal point, with the same options and the same bits as on its own.

    A point that fails is named and flagged, and the others go on. If all fail, that is an error.

    Parameters
    ----------
    points
        The channels by point, which is a name, a number or a pair of numbers. Or the channels of a
        reader that was given several signals.
    executor, workers
        A `concurrent.futures` executor or a `dask.distributed` client, or else so many processes.
    cross_sections, unit
        The cross section that the signal stands for at each point, as a dict or a CSV file. The
        limits are then also given on the cross section.
    titles
        What the one or two coordinates of a point are called, such as ``"m [GeV]"``.
    checkpoint
        A file that keeps each finished point. A later call takes from it those whose channels and
        options are unchanged.
    options
        Those of `combine`.

    Examples
    --------
    >>> signals = {200: 12.0, 400: 3.0, 800: 0.4}
    >>> result = scan({m: Channel("SR", 2, 1.5, signal=s) for m, s in signals.items()})
    >>> [(low, round(high)) for low, high in result.excluded()]
    [(200.0, 344)]
    """
    every, workers = points_of(points), check_workers(workers)
    options, construction, settings = _checked(options)
    nominal, unit = _nominal(cross_sections, unit, every)
    titles = [titles] if isinstance(titles, str) else list(titles or every.titles)
    pairs = all(isinstance(point, tuple) for point in every)
    if len(titles) not in (0, 1 + pairs) or not all(isinstance(t, str) for t in (*titles, unit)):
        raise ValueError(f"unit is text, and titles needs {1 + pairs} here, not {titles!r}")
    with contextlib.ExitStack() as stack:
        kept = None if checkpoint is None else stack.enter_context(Checkpoint(Path(checkpoint)))
        # Threads would wait for each other in NumPy. A daemon may have no children, though.
        is_daemon = multiprocessing.current_process().daemon
        if executor is None and min(workers, len(every)) > 1 and not is_daemon:
            executor = stack.enter_context(process_pool(min(workers, len(every))))
        run = _Run(every, options, kept)
        run.go(None if executor is None else as_executor(executor), workers)
    failures = {point: run.failures[point] for point in every if point in run.failures}
    if not run.rows:
        point, why = next(iter(failures.items()))
        raise ValueError(f"every point failed. Point {point_name(point)}: {why}")
    failed = [math.nan] * (len(COMBINED_FIELDS) - 1) + [Flag.FAILED]
    table = np.array([run.rows.get(point, failed) for point in every], dtype=np.float64)
    columns: dict[str, Any] = dict(zip(COMBINED_FIELDS, table.T.copy(), strict=True))
    columns["flags"] = columns["flags"].astype(np.int64)
    if nominal is not None:
        columns["cross_section"] = nominal
        columns |= {f"cross_section_{field}": columns[field] * nominal for field in SCALED_FIELDS}
    if len(run.treatments) == 1:
        settings = dataclasses.replace(settings, nuisances=run.treatments.pop())
    if isinstance(cross_sections, str | os.PathLike):
        run.files.add(str(Path(cross_sections).expanduser().absolute()))
    described = failures, run.assumptions or [], titles, unit, frozenset(run.files)
    return Scan(list(every), columns, construction, settings, *described)


def _checked(given: Mapping[str, Any]) -> tuple[dict[str, Any], Options, Settings]:
    """The options with their defaults. A bad one is refused before any point is run."""
    parameters = list(inspect.signature(combine).parameters.values())[1:]
    defaults = {own.name: own.default for own in parameters if own.name != "workers"}
    for key in given.keys() - defaults.keys():
        raise TypeError(f"scan has no option {key!r}{suggest(key, defaults)}")
    own = defaults | dict(given)
    construction = Options(own["cl"], own["method"], False, own["background_shape"])
    names = inspect.signature(check_settings).parameters
    return own, construction, check_settings(*(own[name] for name in names))


def _nominal(given: Any, unit: str, points: Points) -> tuple[Floats | None, str]:
    if given is None:
        return None, unit
    origin = "cross_sections"
    if isinstance(given, str | os.PathLike):
        from ..readers.cross_sections import read_cross_sections

        origin, (given, stated) = os.fspath(given), read_cross_sections(given)
        if unit and stated and unit != stated:
            raise ValueError(f"{origin} is in {stated}, but unit is {unit!r}; nothing is converted")
        unit = unit or stated
    if not isinstance(given, Mapping):
        raise TypeError(f"cross_sections must be a dict by point or a CSV file, not {given!r}")
    known = by_point(given.items())
    if absent := [point_name(point) for point in points if point not in known]:
        raise ValueError(f"{origin} has no cross section for the points {listing(absent)}")
    for point in points:
        check_number(what := f"{origin}: the cross section at {point_name(point)}", known[point])
        if known[point] == 0:
            raise ValueError(f"{what} must be above 0")
    return np.array([known[point] for point in points], dtype=np.float64), unit


def _combine_point(channels: list[Channel], options: Mapping[str, Any], workers: int = 1) -> _Row:
    with quiet():
        result = combine(channels, workers=workers, **options)
    values = [float(result.columns[field].item()) for field in COMBINED_FIELDS]
    return _Row(values, result.settings.nuisances, result.assumptions)


class _Run:
    """Makes the channels of a point only when its turn is near, and keeps only its numbers."""

    def __init__(self, points: Points, options: Mapping[str, Any], kept: Checkpoint | None) -> None:
        self._points, self._options, self._kept = points, options, kept
        self.rows: dict[Point, Sequence[float]] = {}
        self.failures: dict[Point, str] = {}
        self.files: set[str] = set()
        self.treatments: set[str] = set()
        self.assumptions: list[str] | None = None

    def go(self, executor: futures.Executor | None, workers: int) -> None:
        ahead = 2 * getattr(executor, "_max_workers", _AHEAD // 2)
        pending: dict[futures.Future[_Row], tuple[Point, str]] = {}

        def collect(most: int) -> None:
            while len(pending) > most:
                for future in futures.wait(pending, 0.5, futures.FIRST_COMPLETED).done:
                    point, key = pending.pop(future)
                    with self._guarding(point):
                        self._finish(point, future.result(), key)

        with progress("scanning", len(self._points), "point") as self._advance:
            try:
                for point, key, channels in self._due():
                    with self._guarding(point):
                        if executor is None:
                            self._finish(
                                point, _combine_point(channels, self._options, workers), key
                            )
                        else:
                            future = executor.submit(_combine_point, channels, self._options)
                            pending[future] = point, key
                    collect(ahead)
                collect(0)
            finally:
                for future in pending:
                    future.cancel()

    def _due(self) -> Iterator[tuple[Point, str, list[Channel]]]:
        """The points that have to be computed."""
        options = {k: np.asarray(v) if np.ndim(v) else v for k, v in self._options.items()}
        resumed = 0
        for point in self._points:
            channels, key = [], ""
            with self._guarding(point):
                channels = self._points[point]
                self.files.update(file for c in channels for file in getattr(c, "files", ()))
                key = digest(channels, options) if self._kept else ""
            if self._kept and key in self._kept.rows:
                self._finish(point, _Row(*self._kept.rows[key]), "")
                resumed += 1
            elif point not in self.failures:
                yield point, key, channels
        if resumed:
            inform(f"{resumed} of {len(self._points)} points were finished by an earlier run")

    def _finish(self, point: Point, row: _Row, key: str) -> None:
        if self._kept and key:
            self._kept.add(key, row)
        self.rows[point] = row.values
        self.treatments.add(row.nuisances)
        earlier = row.assumptions if self.assumptions is None else self.assumptions
        self.assumptions = [line for line in earlier if line in row.assumptions]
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
