"""The commands for one count, one measurement or one efficiency."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..formatting import number, text_table
from ..plots import figures
from ..plots.belts import plot_repeats
from ..statistics.inputs import LARGEST
from ..statistics.one_bin.belt import Belt
from ..statistics.one_bin.intervals import Interval
from ..statistics.one_bin.sideband import Sideband
from ..statistics.options import Options
from ..statistics.other_data.binomial import binomial_interval
from ..statistics.other_data.gaussian import gaussian_interval
from ..writers.safely import check_target, staged

_MOST_ROWS = 25


def _describe(belt: Belt) -> str:
    efficiency = f", efficiency error {belt.efficiency_error:g}" if belt.efficiency_error else ""
    return belt.options.describe() + efficiency


def _belts(arguments: dict[str, Any], errors: list[float]) -> list[Belt]:
    """A background beside a sideband adds to its gamma."""
    background, sideband = arguments.pop("background"), arguments.pop("sideband", None)
    if background is None and sideband is None:
        raise ValueError("give the expected background, or --sideband COUNT FACTOR")
    if sideband is None:
        return [Belt(background, error, **arguments) for error in errors]
    further = Belt(background or 0.0).background
    belts = [Belt(Sideband(*sideband), error, **arguments) for error in errors]
    return [dataclasses.replace(belt, background=belt.background + further) for belt in belts]


def run_interval(arguments: dict[str, Any]) -> None:
    observed = arguments.pop("observed")
    (belt,) = _belts(arguments, [arguments.pop("background_error", 0.0)])
    lower, upper = belt.interval(observed)
    if math.isnan(upper):
        print(f"[nan, nan]  ({_describe(belt)}): empty, as no signal fits so few events")
    else:
        print(f"[{lower:.6f}, {upper:.6f}]  ({_describe(belt)})")


def _print_limits(solve: Callable[..., Interval], arguments: dict[str, Any]) -> None:
    lower, upper = solve(**arguments)
    options = Options(**{key: arguments[key] for key in ("cl", "method") if key in arguments})
    remark = ": empty, as no allowed value fits this measurement" * math.isnan(upper)
    print(f"[{lower:.9g}, {upper:.9g}]  ({options.describe()}){remark}")


def run_gaussian(arguments: dict[str, Any]) -> None:
    _print_limits(gaussian_interval, arguments)


def run_binomial(arguments: dict[str, Any]) -> None:
    _print_limits(binomial_interval, arguments)


def run_belt(arguments: dict[str, Any]) -> None:
    output, overwrite = arguments.pop("output", None), arguments.pop("overwrite", False)
    drawing = {key: arguments.pop(key) for key in ("mu_max", "true_background") if key in arguments}
    repeat, errors = arguments.pop("repeat", False), arguments.pop("background_error", [0.0])
    coverage = arguments.pop("coverage", False) or "true_background" in drawing or repeat
    count, factor = arguments.get("sideband", (None, None))
    if repeat and factor is not None and (arguments["background"] or any(errors)):
        raise ValueError("--repeat takes a sideband alone, or a background with its error")
    belts = _belts(arguments, errors)
    if output is None and (coverage or drawing):
        raise ValueError("--coverage, --true-background and --mu-max need a picture: add -o FILE")
    if output is not None:
        path = Path(output)
        figures.check_picture_name(path)
        check_target(path, overwrite)
        ax = figures.offscreen_axes()
        for belt in belts:
            if repeat:
                measured = belt.background if factor is None else count * factor
                truth = drawing.get("true_background", measured)
                plot_repeats(ax, belt, drawing.get("mu_max"), truth, factor)
            else:
                (belt.plot_coverage if coverage else belt.plot)(ax, **drawing)
        with staged(path, overwrite) as temporary:
            figures.save(ax, temporary)
    print(f"Intervals for a background of {belts[0].background:g} ({_describe(belts[0])})\n")
    print(_belt_table(belts))


def _belt_table(belts: list[Belt]) -> str:
    b = belts[0].background
    reach = 4 * math.hypot(math.sqrt(b), max(belt.background_error for belt in belts))
    span = max(math.floor(b - reach), 0), min(math.ceil(b + reach) + 3, LARGEST)
    counts = np.unique(np.linspace(*span, _MOST_ROWS).round())
    columns = [[f"{count:.0f}" for count in counts] + ["sensitivity"]]
    for belt in belts:
        limits = zip(*belt.interval(counts), strict=True)
        cells = ["empty" if math.isnan(b) else f"[{number(a)}, {number(b)}]" for a, b in limits]
        columns.append([*cells, number(belt.sensitivity())])
    header = ["observed", *(f"error {belt.background_error:g}" for belt in belts)]
    return text_table(header, list(zip(*columns, strict=True)), text_columns=())
