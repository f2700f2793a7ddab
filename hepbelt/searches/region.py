"""`confidence_region`: gathers the points, from a function or from channels, and runs them."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..channels.names import ByName, what_there_is
from ..channels.point_names import Point, as_point, point_name
from ..channels.points import MOST_POINTS, points_of
from ..channels.sharing import AllBins
from ..channels.strengths import aliases_of, with_strengths_as_parameters
from ..computing.analysis import Analysis, Request
from ..computing.region import Asked, compute_region
from ..computing.region_points import ParameterPoints, RegionPoints, with_a_signal_everywhere
from ..executors import AnyExecutor
from ..messages import check_choice, warn
from ..progress import Forecast, forecasting, tracked
from ..results.region import ConfidenceRegion
from ..statistics.inputs import Floats, as_floats
from ..statistics.likelihood.model import merged_parameters
from ..statistics.options import Options

_MOST_SIGNALS = 20_000_000  # points times bins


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
    request = Request.of(locals(), cl=_levels(cl)[0])
    options, settings, levels = request.options, request.settings, _levels(cl)
    _check_method(options, asymptotic)
    drawing = request.drawing(workers, executor)
    source: _FromChannels | _FromFunction | _FromParameters
    if signal is not None:
        source = _FromFunction(channels, signal, grid, request)
    elif grid is not None:
        source = _FromParameters(channels, grid, request)
    else:
        source = _FromChannels(channels, request)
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
    return int(source.hypotheses.add(source.scaled(truth, strength), "the injected signal"))


class _OfSignals:
    """Points whose hypotheses are signals in each bin."""

    hypotheses: RegionPoints
    nominal_signal: Floats | None = None

    def scaled(self, row: int | None, strength: float) -> Floats:
        """Return a multiple of one hypothesis, or else of the nominal signal."""
        row = 0 if row is None and not strength else row
        signal = self.nominal_signal if row is None else self.hypotheses.signals[row]
        if signal is None:
            raise ValueError("inject needs a signal to multiply; name its point with expected_at")
        return np.asarray(strength * signal + 0.0)


class _FromChannels(_OfSignals):
    grid = None

    def __init__(self, given: Any, request: Request) -> None:
        every = points_of(given)
        _check_size(len(every))
        self.points, self.titles, self.shape = list(every), every.titles, (len(every),)
        self.files: set[str] = set()

        def analysed(channels: Any) -> Analysis:
            analysis = Analysis(channels, request, raises_signal=True)  # the points add it again
            _check_size(len(every), len(analysis.every))
            self.files |= analysis.every.files
            return analysis

        names = [f"point {point_name(point)}" for point in every]
        self.hypotheses = RegionPoints.of(every, names, analysed)

    def row_of(self, point: Any) -> int:
        names = list(map(point_name, self.points))
        check_choice("point in expected_at", name := point_name(as_point(point)), names)
        return names.index(name)


class _Grid:
    def __init__(self, grid: Any) -> None:
        if not isinstance(grid, Mapping) or len(grid) not in (1, 2):
            raise TypeError(
                "grid must be a dict with the values of one or two parameters, such as "
                "{'coupling': np.linspace(-3, 3, 121)}, and any signal must be a function of those"
            )
        self.grid = {name: _axis(name, grid[name]) for name in grid}
        self.titles, self.shape = list(grid), tuple(map(len, self.grid.values()))
        _check_size(math.prod(self.shape))
        self._values = list(itertools.product(*(axis.tolist() for axis in self.grid.values())))
        self.points: list[Point] = [pair if len(pair) == 2 else pair[0] for pair in self._values]

    def _name(self, values: Sequence[float]) -> str:
        return ", ".join(f"{key}={x:.10g}" for key, x in zip(self.grid, values, strict=True))

    def _values_of(self, point: Any) -> list[float]:
        """It need not lie on the grid."""
        if isinstance(point, Mapping) and point.keys() == self.grid.keys():
            point = [point[name] for name in self.grid]
        values: Any = [point] if isinstance(point, numbers.Real) else point
        if isinstance(values, Mapping | str) or np.shape(values) != (len(self.grid),):
            raise ValueError(
                f"expected_at needs a value for each of {list(self.grid)}, not {point!r}"
            )
        return list(as_floats("expected_at", values).tolist())


class _FromParameters(_Grid):
    def __init__(self, channels: Any, grid: Any, request: Request) -> None:
        super().__init__(grid)
        if request.settings.nuisances == "average" or request.settings.parameter:
            raise ValueError(
                "a region in a model's own parameters profiles all others; leave out nuisances "
                "and parameter"
            )
        every = AllBins(channels)
        _check_size(len(self.points), len(every))
        changed, strengths = with_strengths_as_parameters(every.channels)
        analysis = Analysis(changed, request.profiling())
        known = ByName(
            {n: n for n, p in merged_parameters(analysis.models).items() if p.constraint != "fixed"}
        )
        known.aliases = aliases_of(every.channels)
        for name in self.grid.keys() - {name for name in self.grid if name in known}:
            raise ValueError(
                f"grid names {name!r}, which is no parameter that is fitted, and there is no "
                "signal "
                f"function{what_there_is(name, known)}"
            )
        self.files = every.files
        self.hypotheses = ParameterPoints(analysis, [known[name] for name in self.grid], strengths)
        self.hypotheses.add(np.array(self._values), *map(self._name, self._values))

    def row_of(self, point: Any) -> int:
        values = self._values_of(point)
        return self.hypotheses.add(np.array(values), self._name(values))

    def scaled(self, row: int | None, strength: float) -> Floats:
        return self.hypotheses.scaled(row, strength)


class _FromFunction(_Grid, _OfSignals):
    def __init__(self, channels: Any, signal: Any, grid: Any, request: Request) -> None:
        if not callable(signal):
            raise TypeError(
                "signal must be a function, and grid a dict with the values of its keywords"
            )
        super().__init__(grid)
        every, self._function = AllBins(channels), signal
        _check_size(len(self.points), len(every))
        if request.settings.parameter or any(channel.has_events for channel in every.channels):
            raise ValueError(
                "a signal function gives all the signal in each bin, so it goes with no spectrum "
                "and no parameter=; give the grid alone, in the model's own parameters"
            )
        self.files, self._bins = every.files, len(every)
        nominal = every.column("signal")
        self.nominal_signal = None if np.isnan(nominal).all() else np.nan_to_num(nominal)
        analysis = Analysis(list(map(with_a_signal_everywhere, every.channels)), request)
        signals = np.array([self._signal(x) for x in tracked("signals", self._values, "point")])
        self.hypotheses = RegionPoints(analysis, signals, list(map(self._name, self._values)))
        if sources := [source for channel in every.channels for source in channel.signal_shifts]:
            for number, channel in enumerate(every.channels):
                if signals[:, every.rows(number)].any() and not np.any(channel.signal):
                    raise ValueError(
                        f"the function puts a signal into {channel.name!r}, which has none, so the "
                        f"effect of {sources[0]!r} there is not known; give it a nominal signal"
                    )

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
        values = self._values_of(point)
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
