"""The three ways to state the points of a region: channels, parameters, or a function."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...channels.editing.strengths import aliases_of, with_strengths_as_parameters
from ...channels.names import ByName, what_there_is
from ...channels.point_names import Point, as_point, point_name
from ...channels.points import MOST_POINTS, points_of
from ...channels.sharing import AllBins
from ...messages import check_choice
from ...progress import tracked
from ...statistics.inputs import Floats, as_floats
from ...statistics.models.model import merged_parameters
from ..analysis import Analysis, Request
from .points import ParameterPoints, RegionPoints, with_a_signal_everywhere

_MOST_SIGNALS = 20_000_000  # points times bins


def _check_size(points: int, bins: int = 1) -> None:
    if points > MOST_POINTS:
        raise ValueError(f"there are {points:,} points, and the limit is {MOST_POINTS:,}")
    if points * bins > _MOST_SIGNALS:
        raise ValueError(
            f"there are {points:,} points of {bins:,} bins, and the limit on their product is "
            f"{_MOST_SIGNALS:,}"
        )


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


class FromChannels(_OfSignals):
    grid = None

    def __init__(self, given: Any, request: Request) -> None:
        every = points_of(given)
        _check_size(len(every))
        self.points, self.titles, self.shape = list(every), every.titles, (len(every),)
        self.files: set[str] = set()

        def analysed(channels: Any) -> Analysis:
            analysis = Analysis(channels, request, raises_signal=True)  # the points add it again
            _check_size(len(every), len(analysis.every))
            if analysis.is_tested:
                raise ValueError(
                    f"{request.settings.parameter!r} is no strength; for a region in it, give it a "
                    "grid"
                )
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


class FromParameters(_Grid):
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
        if not strengths:
            changed = [c._with_model(c.model, gains_signal=True) for c in changed]
        analysis = Analysis(changed, request.profiling())
        known = ByName(
            {n: n for n, p in merged_parameters(analysis.models).items() if p.constraint != "fixed"}
        )
        known.aliases = aliases_of(every.channels)
        for name in self.grid.keys() - {name for name in self.grid if name in known}:
            raise ValueError(
                f"grid names {name!r}, which is no parameter that is fitted, and there is no "
                f"signal function{what_there_is(name, known)}"
            )
        self.files = every.files
        self.hypotheses = ParameterPoints(analysis, [known[name] for name in self.grid], strengths)
        self.hypotheses.add(np.array(self._values), *map(self._name, self._values))

    def row_of(self, point: Any) -> int:
        values = self._values_of(point)
        return self.hypotheses.add(np.array(values), self._name(values))

    def scaled(self, row: int | None, strength: float) -> Floats:
        return self.hypotheses.scaled(row, strength)


class FromFunction(_Grid, _OfSignals):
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
