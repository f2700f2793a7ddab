"""`hepbelt limits` and `combine`: from any kind of input to a table and files."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..messages import missing_extra
from ..readers.ntuples import read_ntuples
from ..readers.search_file import Search, load_search
from ..results.result import Result
from ..statistics.options import check_workers
from ..writers.safely import check_target
from ..writers.workspace import write_workspace
from .outputs import Outputs

_OF_THE_MODEL = ("background_shape", "efficiency_error", "correlation", "covariance")


def run_limits(arguments: dict[str, Any]) -> None:
    _run(arguments, Search.limits)


def run_combine(arguments: dict[str, Any]) -> None:
    _run(arguments, Search.combine)


def _run(arguments: dict[str, Any], compute: Callable[..., Result]) -> None:
    outputs = Outputs(arguments, [arguments["file"]] if "file" in arguments else [])
    show_errors, scheduler = arguments.pop("show_errors", False), arguments.pop("scheduler", None)
    workers = check_workers(arguments.pop("workers", 1))
    workspace = arguments.pop("write_workspace", None)
    if workspace is not None:
        check_target(Path(workspace), outputs.overwrite)
    search = _search(arguments)
    with _executor(search, workers, scheduler) as executor:
        channels = search.read(executor=executor)
    result = compute(search, channels, workers=workers)
    if workspace is not None:
        options = {k: v for k, v in search.combining(channels).items() if k in _OF_THE_MODEL}
        write_workspace(channels, workspace, outputs.overwrite, **options)
    outputs.write(result)
    print(result)
    for channel in channels if show_errors else ():
        print(f"\n{channel.error_table()}")


def _search(arguments: dict[str, Any]) -> Search:
    """The flags, over the search file if there is one."""
    if "normalization_errors" in arguments:
        arguments["normalization_errors"] = dict(arguments["normalization_errors"])
    if words := [edge for edge in arguments.get("rebin", ()) if isinstance(edge, str)]:
        if len(arguments["rebin"]) > 1:
            raise ValueError(f"--rebin takes bin edges, or 'sum' alone, not {words[0]!r}")
        arguments["rebin"] = words[0]
    if arguments.get("file", "").lower().endswith(".toml"):
        return load_search(arguments.pop("file"), **arguments)
    return Search(arguments)


@contextlib.contextmanager
def _executor(search: Search, workers: int, scheduler: str | None) -> Iterator[Any]:
    ntuples = search.reader is read_ntuples
    if scheduler is not None:
        if not ntuples:
            raise ValueError("--scheduler applies to a search file that reads ntuples")
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("dask.distributed", "dask", "--scheduler") from None
        with Client(scheduler, set_as_default=False) as client:
            yield client
    elif ntuples and workers > 1:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        yield None
