"""`confidence_region`: gathers the points, from a function or from channels, and runs them."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..channels.given_signals import with_a_signal_everywhere
from ..channels.point_names import Point, as_point, point_name
from ..channels.points import points_of
from ..channels.sharing import AllBins
from ..computing.analysis import Analysis, check_settings
from ..computing.region import Request, compute_region
from ..computing.region_points import RegionPoints
from ..messages import check_choice, warn
from ..progress import Forecast, forecasting, tracked
from ..results.region import ConfidenceRegion
from ..statistics.drawing import Drawing
from ..statistics.inputs import Floats, as_floats
from ..statistics.options import Options, check_workers

MOST_POINTS, _MOST_SIGNALS = 100_000, 20_000_000  # the second is of points times bins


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
    precision: float = 0.03,
    seed: int = 0,
    workers: int = 1,
    executor: Any = None,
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

    Examples
    --------
    >>> from hepbelt import Channel
    >>> grid = {"c": np.linspace(-3, 3, 121)}
    >>> region = confidence_region(Channel("SR", 9, 2.0), signal=lambda c: 4 * c * c, grid=grid)
    >>> np.round(region.intervals(), 1).tolist()
    [[-1.8, -0.8], [0.8, 1.8]]
    """
    levels = _levels(cl)
    options = Options(levels[0], method, False, background_shape)
    _check_method(options, asymptotic)
    settings = check_settings(
        nuisances,
        asymptotic,
        efficiency_error,
        precision,
        seed,
        fix,
        inject,
        shared_efficiency_error,
        toys,
    )
    drawing = Drawing(seed, check_workers(workers), executor)

    def analyse(some: Any) -> Analysis:
        return Analysis(some, background_shape, settings, correlation, covariance)

    if signal is None and grid is None:
        source: _FromFunction | _FromChannels = _FromChannels(channels, analyse)
    else:
        source = _FromFunction(channels, signal, grid, analyse)
    coordinates = _coordinates(source.points, asymptotic)
    titles = [titles] if isinstance(titles, str) else list(titles or source.titles)
    if len(titles) not in (0, coordinates) or not all(isinstance(t, str) for t in titles):
        raise ValueError(f"titles needs {coordinates} here, not {titles!r}")

    hypotheses = source.hypotheses
    null = hypotheses.add(np.zeros(hypotheses.signals.shape[1]), "no signal")
    truth = null if expected_at is None else source.row_of(expected_at)
    injected = _injected(source, settings.inject, None if expected_at is None else truth, null)
    request = Request(
        len(source.points), coordinates, options.method, levels, null, truth, injected
    )
    with forecasting(Forecast("the region")):
        solution, best, flags, notes, warnings = compute_region(hypotheses, request, drawing)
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


def _check_size(points: int, bins: int = 1) -> None:
    if points > MOST_POINTS:
        raise ValueError(f"there are {points:,} points, and the limit is {MOST_POINTS:,}")
    if points * bins > _MOST_SIGNALS:
        raise ValueError(
            f"there are {points:,} points of {bins:,} bins, and the limit on their product is "
            f"{_MOST_SIGNALS:,}"
        )


def _injected(source: Any, strength: float | None, truth: int | None, null: int) -> int | None:
    if not strength:
        return None if strength is None else null
    if truth is not None and strength == 1.0:
        return truth
    signal = source.nominal_signal if truth is None else source.hypotheses.signals[truth]
    if signal is None:
        raise ValueError("inject needs a signal to multiply; name its point with expected_at")
    return int(source.hypotheses.add(strength * signal, "the injected signal"))


class _FromChannels:
    grid, nominal_signal = None, None

    def __init__(self, given: Any, analyse: Callable[[Any], Analysis]) -> None:
        every = points_of(given)
        _check_size(len(every))
        self.points, self.titles, self.shape = list(every), every.titles, (len(every),)
        self.files: set[str] = set()

        def analysed(channels: Any) -> Analysis:
            analysis = analyse(channels)
            _check_size(len(every), len(analysis.every))
            self.files |= analysis.every.files
            return analysis

        names = [f"point {point_name(point)}" for point in every]
        self.hypotheses = RegionPoints.of(every, names, analysed)

    def row_of(self, point: Any) -> int:
        names = list(map(point_name, self.points))
        check_choice("point in expected_at", name := point_name(as_point(point)), names)
        return names.index(name)


class _FromFunction:
    def __init__(
        self, channels: Any, signal: Any, grid: Any, analyse: Callable[[Any], Analysis]
    ) -> None:
        if not callable(signal) or not isinstance(grid, Mapping) or len(grid) not in (1, 2):
            raise TypeError(
                "signal must be a function, and grid a dict with the values of its one or two "
                "keywords, such as {'coupling': np.linspace(-3, 3, 121)}"
            )
        self._function, self.grid = signal, {name: _axis(name, grid[name]) for name in grid}
        self.titles, self.shape = list(grid), tuple(map(len, self.grid.values()))
        every = AllBins(channels)
        _check_size(math.prod(self.shape), len(every))
        self.files, self._bins = every.files, len(every)
        nominal = every.column("signal")
        self.nominal_signal = None if np.isnan(nominal).all() else np.nan_to_num(nominal)
        analysis = analyse([with_a_signal_everywhere(channel) for channel in every.channels])
        values = list(itertools.product(*(axis.tolist() for axis in self.grid.values())))
        self.points: list[Point] = [pair if len(pair) == 2 else pair[0] for pair in values]
        signals = np.array([self._signal(point) for point in tracked("signals", values, "point")])
        self.hypotheses = RegionPoints(analysis, signals, list(map(self._name, values)))

    def _name(self, values: Sequence[float]) -> str:
        return ", ".join(f"{key}={x:.10g}" for key, x in zip(self.grid, values, strict=True))

    def _signal(self, values: Sequence[float]) -> Floats:
        try:
            signal = self._function(**dict(zip(self.grid, values, strict=True)))
            if isinstance(signal, list | tuple) and signal and not np.isscalar(signal[0]):
                signal = np.concatenate(signal, axis=None)  # one array for each channel
            signal = as_floats("what it returns", signal).flatten()
        except Exception as error:
            raise ValueError(
                f"the signal function failed at {self._name(values)}: "
                f"{type(error).__name__}: {error}"
            ) from error
        if len(signal) != self._bins:
            raise ValueError(
                f"at {self._name(values)}, the signal function gives {len(signal)} numbers, but "
                f"the channels have {self._bins} bins"
            )
        return np.asarray(signal)

    def row_of(self, point: Any) -> int:
        """It need not lie on the grid."""
        if isinstance(point, Mapping) and point.keys() == self.grid.keys():
            point = [point[name] for name in self.grid]
        values: Any = [point] if isinstance(point, numbers.Real) else point
        if isinstance(values, Mapping | str) or np.shape(values) != (len(self.grid),):
            raise ValueError(
                f"expected_at needs a value for each of {list(self.grid)}, not {point!r}"
            )
        values = as_floats("expected_at", values).tolist()
        return self.hypotheses.add(self._signal(values), self._name(values))


def _axis(name: Any, given: Any) -> Floats:
    values = as_floats(f"grid[{name!r}]", given)
    if (
        not isinstance(name, str)
        or values.ndim != 1
        or not len(values)
        or not np.isfinite(values).all()
    ):
        raise ValueError(f"grid[{name!r}] must be a list of finite numbers, under a name")
    distinct, times = np.unique(values, return_counts=True)
    if times.max() > 1:
        raise ValueError(
            f"grid[{name!r}] has the value {distinct[times.argmax()]:g} more than once"
        )
    return values + 0.0
