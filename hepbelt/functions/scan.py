"""`scan`: gathers the points and their cross sections, however they are given, and runs them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..channels.point_names import by_point, point_name
from ..channels.points import Points, points_of
from ..channels.rules.assembly import check_number
from ..computing.analysis import Request
from ..computing.elsewhere import check_for_elsewhere, with_global_significance
from ..computing.scan import CrossSections, compute_scan
from ..executors import AnyExecutor
from ..messages import listing, warn
from ..readers.cross_sections import CrossSection, read_cross_sections
from ..results.scan import Scan
from ..statistics.options import check_workers


def scan(
    points: Mapping[Any, Channel | Iterable[Channel]] | Iterable[Channel],
    executor: AnyExecutor = None,
    *,
    cross_sections: Mapping[Any, Any] | str | os.PathLike[str] | None = None,
    unit: str = "",
    titles: str | Sequence[str] = (),
    checkpoint: str | os.PathLike[str] | None = None,
    look_elsewhere: bool = False,
    workers: int = 1,
    **options: Any,
) -> Scan:
    """`combine` at each signal point, with the very result that it would give there on its own.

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
        limits are then also given on the cross section. In a dict, ``(120, 10)`` has an error
        too, and ``(120, 10, 8)`` has one up and one down.
    titles
        What the one or two coordinates of a point are called, such as ``"m [GeV]"``.
    checkpoint
        A file that keeps each finished point. A later call takes from it those whose channels and
        options are unchanged.
    look_elsewhere
        Also give the global p-value of the greatest excess. The points must share their data and
        backgrounds.
    options
        Those of `combine`.

    Returns
    -------
    Scan
        ``result[point]`` has the fields of a `Combination`.

    Examples
    --------
    >>> signals = {200: 12.0, 400: 3.0, 800: 0.4}
    >>> result = scan({m: Channel("SR", 2, 1.5, signal=s) for m, s in signals.items()})
    >>> [(low, round(high)) for low, high in result.excluded()]
    [(200.0, 344)]
    """
    every, workers = points_of(points), check_workers(workers)
    titles = [titles] if isinstance(titles, str) else list(titles or every.titles)
    pairs = all(isinstance(point, tuple) for point in every)
    if len(titles) not in (0, 1 + pairs) or not all(isinstance(t, str) for t in (*titles, unit)):
        raise ValueError(f"unit is text, and titles needs {1 + pairs} here, not {titles!r}")
    nominal = _nominal(cross_sections, unit, every)
    kept = None if checkpoint is None else Path(checkpoint).expanduser()
    request = Request.checked("scan", options)
    check_for_elsewhere(look_elsewhere, request)
    result = compute_scan(every, request, nominal, titles, executor, workers, kept)
    if look_elsewhere and result.parts:
        raise ValueError(
            f"look_elsewhere is for a signal strength, and {result.quantity.name!r} is none"
        )
    if look_elsewhere:
        return with_global_significance(result, every, request, request.drawing(workers, executor))
    return result


def _nominal(given: Any, unit: str, points: Points) -> CrossSections:
    if given is None:
        if unit:
            warn(f"unit={unit!r} (--unit) has no effect, since no cross sections are given")
        return CrossSections(None, "")
    origin, files = "cross_sections", []
    if isinstance(given, str | os.PathLike):
        origin, (given, stated) = os.fspath(given), read_cross_sections(given)
        if unit and stated and unit != stated:
            raise ValueError(f"{origin} is in {stated}, but unit is {unit!r}; nothing is converted")
        unit, files = unit or stated, [str(Path(origin).expanduser().absolute())]
    if not isinstance(given, Mapping):
        raise TypeError(f"cross_sections must be a dict by point or a CSV file, not {given!r}")
    known = by_point(given.items())
    if absent := [point_name(point) for point in points if point not in known]:
        raise ValueError(f"{origin} has no cross section for the points {listing(absent)}")
    rows = [
        _checked(known[point], f"{origin}: the cross section at {point_name(point)}")
        for point in points
    ]
    values, up, down = np.array(rows, np.float64).T
    band = (values - down, values + up) if up.any() or down.any() else None
    return CrossSections(values, unit, files, band)


def _checked(given: Any, what: str) -> CrossSection:
    """It is a number, a number with its error, or a number with its errors up and down."""
    numbers = list(given) if isinstance(given, tuple | list) and 0 < len(given) < 4 else [given]
    for number in numbers:
        check_number(what, number)
    cross_section = CrossSection(*numbers, *numbers[1:] * (len(numbers) == 2))
    if cross_section.value == 0:
        raise ValueError(f"{what} must be above 0")
    if cross_section.down >= cross_section.value:
        raise ValueError(
            f"{what} is {cross_section.value:g}, and its error of {cross_section.down:g} is no "
            "smaller; if that is relative, write it with a % sign"
        )
    return cross_section
