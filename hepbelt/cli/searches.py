"""The commands that go from any kind of input to a table and files."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from ..channels.point_names import point_name
from ..computing.checkpoint import holds_points
from ..executors import process_pool
from ..messages import inform, listing, missing_extra, warn
from ..readers.ntuples.read import read_ntuples
from ..results.result import Result
from ..searches.joining import read_joined
from ..searches.search import Search
from ..searches.search_file import load_search
from ..statistics.options import check_workers
from ..writers.models import write_workspace
from ..writers.safely import check_target
from .outputs import Outputs

Computed = TypeVar("Computed", bound=Result)
_NAMED_INPUT = re.compile(r"([\w.-]+)=(.+)")


def run_limits(arguments: dict[str, Any]) -> None:
    _run(arguments, "limits", Search.limits)


def run_combine(arguments: dict[str, Any]) -> None:
    has_search_file = any(name.lower().endswith(".toml") for name in arguments.get("file", ()))
    if "unit" in arguments and "in_terms_of" not in arguments and not has_search_file:
        warn("--unit has no effect without --in-terms-of")
    _run(arguments, "combination", Search.combine)


def run_diagnose(arguments: dict[str, Any]) -> None:
    strength = arguments.pop("fitted_strength", 0.0)
    show_yields = arguments.pop("show_yields", False)
    check = _run(arguments, "diagnosis", functools.partial(Search.diagnose, strength=strength))
    if show_yields:
        print(f"\n{check.table_of_yields()}")


def run_measure(arguments: dict[str, Any]) -> None:
    choices = {"parameters": arguments.pop("measured", None)}
    choices |= {"cl": arguments.pop("cl")} if "cl" in arguments else {}
    _run(arguments, "measurement", functools.partial(Search.measure, **choices))


def run_study(arguments: dict[str, Any]) -> None:
    keys = {"true_strengths": "strengths", "experiments": "toys", "cl": "cl"}
    choices = {key: arguments.pop(flag) for flag, key in keys.items() if flag in arguments}
    if "truth" in arguments:
        truth = {"file": arguments.pop("truth")}
        if "blind" in arguments or "blind_channels" in arguments:
            truth["blind"] = arguments.get("blind") or arguments["blind_channels"]
        choices["truth"] = _search(truth).model()
    _run(arguments, "study", functools.partial(Search.study, **choices))


def run_model(arguments: dict[str, Any]) -> None:
    paths, overwrite = arguments.pop("output", []), arguments.pop("overwrite", False)
    paths += [arguments.pop("write_workspace")] if "write_workspace" in arguments else []
    inputs, show_errors = _inputs(arguments), arguments.pop("show_errors", False)
    for path in paths:
        check_target(Path(path), overwrite, inputs)
    workers, exact = check_workers(arguments.pop("workers", 1)), arguments.pop("exact", False)
    scheduler = arguments.pop("scheduler", None)
    for flag in arguments.keys() & {"plots", "plot_format", "caption", "histograms", "labels"}:
        raise ValueError(f"--{flag.replace('_', '-')} is for results; diagnose draws a model")
    search = _search(arguments)
    with _executor(search, workers, scheduler) as executor:
        model = search.model(executor=executor)
    for path in paths:
        model.write(path, overwrite, exact=exact)
    print(model)
    for channel in model if show_errors else ():
        print(f"\n{channel.error_table()}")


def _inputs(arguments: dict[str, Any], *, are_points: bool = False) -> list[str]:
    """Return the files, and put them under "file" or "join". Several may be signal points."""
    given: list[str] = arguments.pop("file", [])
    matches = [None if Path(text).exists() else _NAMED_INPUT.fullmatch(text) for text in given]
    named = {match[1]: match[2] for match in matches if match}
    if named and len(named) < len(given):
        raise ValueError("give every input a name of its own, as in y17=a.txt y18=b.toml, or none")
    if named or (len(given) > 1 and not are_points):
        arguments["join"] = named or given
    elif given:
        arguments["file"] = given if len(given) > 1 else given[0]
    return list(named.values()) or given


def _run(arguments: dict[str, Any], kind: str, compute: Callable[..., Computed]) -> Computed:
    outputs = Outputs(arguments, _inputs(arguments), kind)
    show_errors, scheduler = arguments.pop("show_errors", False), arguments.pop("scheduler", None)
    workers = check_workers(arguments.pop("workers", 1))
    workspace = arguments.pop("write_workspace", None)
    if workspace is not None:
        check_target(Path(workspace), outputs.overwrite)
    search = _search(arguments)
    may_read_ntuples = search.reader in (read_ntuples, read_joined)
    if scheduler is not None and kind == "limits" and not may_read_ntuples:
        raise ValueError("--scheduler applies to limits only if the search file reads ntuples")
    with _executor(search, workers, scheduler) as executor:
        channels = search.read(executor=executor)
        outputs.check_plots(channels)
        result = compute(search, channels, workers=workers, executor=scheduler and executor)
    if workspace is not None:
        write_workspace(search.model(channels), workspace, outputs.overwrite)
    outputs.write(result, channels)
    print(result)
    for channel in channels if show_errors else ():
        print(f"\n{channel.error_table()}")
    return result


def _files_of_points(arguments: dict[str, Any]) -> list[str]:
    files = _inputs(arguments, are_points=True)
    for flag in arguments.keys() & {"write_workspace", "show_errors"}:
        raise ValueError(f"--{flag.replace('_', '-')} is for one point: use it with combine")
    return files


def run_region(arguments: dict[str, Any]) -> None:
    outputs = Outputs(arguments, _files_of_points(arguments), "region")
    workers, scheduler = (
        check_workers(arguments.pop("workers", 1)),
        arguments.pop("scheduler", None),
    )
    search = _search(arguments)
    with _executor(search, workers, scheduler) as executor:
        result = search.region(executor=executor, workers=workers)
    outputs.write(result)
    print(result)


def run_scan(arguments: dict[str, Any]) -> int:
    """The exit status is 1 if a point has failed."""
    files = _files_of_points(arguments)
    outputs, scheduler = Outputs(arguments, files, "scan"), arguments.pop("scheduler", None)
    workers, chosen = check_workers(arguments.pop("workers", 1)), arguments.pop("checkpoint", None)
    checkpoint = Path(chosen) if chosen else _checkpoint(outputs, arguments)
    search = _search(arguments)
    try:
        with _executor(search, workers, scheduler) as executor:
            result = search.scan(executor=executor, workers=workers, checkpoint=checkpoint)
        outputs.write(result)
    except BaseException:
        if checkpoint and holds_points(checkpoint):
            inform(f"the finished points are in {checkpoint}; the same command goes on from them")
        raise
    if checkpoint and not (chosen or result.failures):
        checkpoint.unlink(missing_ok=True)
    print(result)
    if result.failures:
        inform(f"error: the points {listing(map(point_name, result.failures))} have failed")
    return 1 if result.failures else 0


def _checkpoint(outputs: Outputs, arguments: dict[str, Any]) -> Path | None:
    """Beside the first output, or else in the working folder if that can be written to."""
    if outputs.paths:
        return outputs.paths[0].with_name(f"{outputs.paths[0].name}.checkpoint")
    name = hashlib.sha256(repr(sorted(arguments.items())).encode()).hexdigest()[:8]
    return Path(f"scan-{name}.checkpoint") if os.access(".", os.W_OK) else None


def _is_search_file(arguments: dict[str, Any]) -> bool:
    return isinstance(file := arguments.get("file"), str) and file.lower().endswith(".toml")


def _search(arguments: dict[str, Any]) -> Search:
    """The flags, over the search file if there is one."""
    for key in arguments.keys() & {"normalization_errors", "fix", "columns", "strengths", "groups"}:
        arguments[key] = (
            "channels" if arguments[key] == [("channels", [])] else dict(arguments[key])
        )
    if "blind_channels" in arguments:
        names = arguments.pop("blind_channels")
        arguments.setdefault("blind", names)
    if words := [edge for edge in arguments.get("rebin", ()) if isinstance(edge, str)]:
        if len(arguments["rebin"]) > 1:
            raise ValueError(f"--rebin takes bin edges, or 'sum' or 'auto' alone, not {words[0]!r}")
        arguments["rebin"] = words[0]
    if _is_search_file(arguments):
        return load_search(arguments.pop("file"), **arguments)
    file = arguments.get("file", "")
    if isinstance(file, list) and any(name.lower().endswith(".toml") for name in file):
        raise ValueError("give one search file, with a signal for each point in it")
    return Search(arguments)


@contextlib.contextmanager
def _executor(search: Search, workers: int, scheduler: str | None) -> Iterator[Any]:
    if scheduler is not None:
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("dask.distributed", "dask", "--scheduler") from None
        with Client(scheduler, set_as_default=False) as client:
            yield client
    elif search.reader in (read_ntuples, read_joined) and workers > 1:
        with process_pool(workers) as pool:
            yield pool
    else:
        yield None
