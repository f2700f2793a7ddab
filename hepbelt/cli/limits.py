"""`hepbelt limits`: from histograms, a counts table or a search file to a table and files."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..messages import missing_extra
from ..plots import figures
from ..plots.limits import picture_names
from ..progress import progress
from ..readers.ntuples import read_ntuples
from ..readers.search_file import Search, load_search
from ..results.limits import Limits
from ..statistics.options import check_workers
from ..writers.formats import writer_for
from ..writers.safely import check_target, staged


def run_limits(arguments: dict[str, Any]) -> None:
    outputs = [Path(name) for name in dict.fromkeys(arguments.pop("output", []))]
    plots = Path(arguments.pop("plots")) if "plots" in arguments else None
    overwrite, show_errors = arguments.pop("overwrite", False), arguments.pop("show_errors", False)
    scheduler = arguments.pop("scheduler", None)
    workers = check_workers(arguments.pop("workers", 1))

    # Whatever can be refused is refused before the long part.
    for path in outputs:
        writer_for(path)
        check_target(path, overwrite, [arguments["file"]] if "file" in arguments else [])
    if plots is not None:
        figures.require_matplotlib()
        if plots.exists() and not plots.is_dir():
            raise NotADirectoryError(f"--plots needs a folder, and {plots} is a file")
    search = _search(arguments)

    with _executor(search, workers, scheduler) as executor:
        channels = search.read(executor=executor)
    result = search.limits(channels, workers=workers)
    _write(result, outputs, plots, overwrite)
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


def _write(result: Limits, outputs: list[Path], plots: Path | None, overwrite: bool) -> None:
    """No file is renamed into place until all of them are written."""
    with contextlib.ExitStack() as stack:

        def temporary(path: Path) -> Path:
            return stack.enter_context(staged(path, overwrite, result.files))

        for path in outputs:
            writer_for(path)(result, temporary(path))
        if plots is None:
            return
        plots.mkdir(parents=True, exist_ok=True)
        pictures = {c: temporary(plots / name) for c, name in picture_names(result).items()}
        with progress("plotting", len(pictures), "channel") as advance:
            for channel, path in pictures.items():
                figures.save(result.plot(channel, figures.offscreen_axes()), path)
                advance(1)
