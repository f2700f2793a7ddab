"""`confidence_region`: Neyman's construction among signal points that compete."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..channels.point_names import Point
from ..computing.analysis import Request
from ..computing.regions.inputs import FromChannels, FromFunction, FromParameters
from ..computing.regions.region import Asked, compute_region
from ..executors import AnyExecutor
from ..messages import warn
from ..progress import Forecast, forecasting
from ..results.region import ConfidenceRegion
from ..statistics.inputs import Floats
from ..statistics.options import Options


def confidence_region(
    channels: Any,
    *,
    signal: Callable[..., Any] | None = None,
    grid: Mapping[str, Any] | None = None,
    cl: float | Sequence[float] = 0.9,
    method: str = "unified",
    nuisances: str = "auto",
    asymptotic: bool = False,
    toys: str = "frequentist",
    expected_at: Any = None,
    titles: str | Sequence[str] = (),
    background_shape: str = "gaussian",
    efficiency_error: float = 0.0,
    shared_efficiency_error: float = 0.0,
    correlation: Any = None,
    covariance: Any = None,
    fix: Sequence[str] | Mapping[str, float | None] = (),
    inject: float | None = None,
    parameter: str | None = None,
    precision: float = 0.03,
    seed: int = 0,
    workers: int = 1,
    executor: AnyExecutor = None,
) -> ConfidenceRegion:
    """Return the points, in one or two parameters, that Neyman's construction accepts.

    Each point is a hypothesis with its own signal, and the points compete. The keywords that are
    not listed are those of `combine`. docs/regions.md has the definitions.

    Parameters
    ----------
    channels
        The channels, if `signal` is given. Otherwise anything that `scan` takes as its points.
    signal, grid
        A function, and the values of each of its one or two keywords. It gets floats, and gives
        the signal in all bins in their order. That may be negative, as with interference.
        Without a `signal`, the grid is in the model's own parameters, and all others are profiled.
    cl
        One confidence level or several. The first is the default of the result's methods.
    method
        ``"unified"`` or ``"alternative"``.
    asymptotic
        Use Wilks' theorem.
    expected_at
        The point for which the expected p-values are given. By default that is no signal.
    inject
        This multiple of the signal at `expected_at`, or else of the channels' own, is injected.
    titles
        What the coordinates are called in plots and tables.
    precision
        The relative standard error that toys may leave on the p-values near 1 - `cl`.

    Returns
    -------
    ConfidenceRegion
        The p-value of each point, with its `intervals` or `contours`.

    Examples
    --------
    >>> from hepbelt import Channel
    >>> grid = {"c": np.linspace(-3, 3, 121)}
    >>> region = confidence_region(Channel("SR", 9, 2.0), signal=lambda c: 4 * c * c, grid=grid)
    >>> np.round(region.intervals(), 1).tolist()
    [[-1.8, -0.8], [0.8, 1.8]]
    """
    request = Request.of(
        method=method,
        background_shape=background_shape,
        nuisances=nuisances,
        asymptotic=asymptotic,
        toys=toys,
        efficiency_error=efficiency_error,
        shared_efficiency_error=shared_efficiency_error,
        correlation=correlation,
        covariance=covariance,
        fix=fix,
        inject=inject,
        parameter=parameter,
        precision=precision,
        seed=seed,
        cl=_levels(cl)[0],
    )
    options, settings, levels = request.options, request.settings, _levels(cl)
    _check_method(options, asymptotic)
    drawing = request.drawing(workers, executor)
    source: FromChannels | FromFunction | FromParameters
    if signal is not None:
        source = FromFunction(channels, signal, grid, request)
    elif grid is not None:
        source = FromParameters(channels, grid, request)
    else:
        source = FromChannels(channels, request)
    coordinates = _coordinates(source.points, asymptotic)
    titles = [titles] if isinstance(titles, str) else list(titles or source.titles)
    if len(titles) not in (0, coordinates) or not all(isinstance(t, str) for t in titles):
        raise ValueError(f"titles needs {coordinates} here, not {titles!r}")

    hypotheses = source.hypotheses
    null = hypotheses.add(source.scaled(None, 0.0), "no signal")
    truth = null if expected_at is None else source.row_of(expected_at)
    injected = _injected(source, settings.inject, None if expected_at is None else truth, null)
    asked = Asked(len(source.points), coordinates, options.method, levels, null, truth, injected)
    with forecasting(Forecast("the region")):
        solution, best, flags, notes, warnings = compute_region(hypotheses, asked, drawing)
    if expected_at is not None:
        notes.append(f"The expected p-values are for a true signal at {hypotheses.names[truth]}.")

    def shaped(values: Floats, is_known: bool = True) -> Floats:
        return np.where(is_known, values, np.nan).reshape(source.shape)

    region = ConfidenceRegion(
        points=source.points,
        grid=source.grid,
        titles=titles,
        levels=levels,
        p_value=shaped(solution.observed.values, best is not None),
        p_value_error=shaped(solution.observed.errors, best is not None),
        expected_p_value=shaped(solution.expected.values),
        best=None if best is None else source.points[best],
        flags=flags,
        assumptions=notes,
        options=options,
        settings=hypotheses.analysis.settings,
        files=frozenset(source.files),
    )
    for message in warnings + region.on_coarseness():
        warn(message)
    return region


def _levels(cl: Any) -> list[float]:
    several = list(cl) if isinstance(cl, Iterable) and not isinstance(cl, str) else [cl]
    if not several:
        raise ValueError("cl is an empty list")
    return list(dict.fromkeys(Options(level).cl for level in several))


def _check_method(options: Options, asymptotic: Any) -> None:
    if not options.ranked:
        raise ValueError(
            f"method={options.method!r} has no meaning for a region, whose points have no order "
            "from less signal to more; use 'unified' or 'alternative', or scan for limits"
        )
    if asymptotic is True and options.method == "alternative":
        raise ValueError("asymptotic=True is Wilks' theorem, which has no Alternative form")


def _coordinates(points: Sequence[Point], asymptotic: bool) -> int:
    if len(points) < 2:
        raise ValueError("a region needs at least two points, since they compete")
    if asymptotic and len({type(point) for point in points} | {float, tuple}) > 2:
        raise ValueError("Wilks' theorem needs points that are numbers, and these are names")
    return 1 + all(isinstance(point, tuple) for point in points)


def _injected(source: Any, strength: float | None, truth: int | None, null: int) -> int | None:
    if not strength:
        return None if strength is None else null
    if truth is not None and strength == 1.0:
        return truth
    return int(source.hypotheses.add(source.scaled(truth, strength), "the injected signal"))
