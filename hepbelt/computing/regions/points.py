"""The points of a region, checked, and as each treatment of the errors sees them."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...channels.channel import Channel
from ...channels.editing.edits import given_names, with_given_signals
from ...channels.points import Points
from ...channels.sharing import AllBins
from ...channels.spectra.spectrum import Spectrum
from ...progress import tracked
from ...statistics.averaging.bins import Bins
from ...statistics.inputs import LARGEST, Floats, Indices
from ...statistics.models.likelihood import Likelihood
from ...statistics.models.model import ChannelModel, FitParameter, merged_parameters
from ...statistics.regions.profiled import PointModels
from ..analysis import Analysis

Analyse = Callable[[Sequence[Channel]], Analysis]
_SAME = 1e-9  # relative


def with_a_signal_everywhere(channel: Channel) -> Channel:
    """Return a copy with one signal event in the bins that have none, and no points.

    Another signal then keeps the relative errors that this one has.
    """
    filled = copy.copy(channel)
    signal = np.zeros(channel.shape) if channel.signal is None else channel.signal
    filled.points = None
    if (signal <= 0).any():
        filled.signal = np.where(signal > 0, signal, 1.0)
    return filled


class RegionPoints:
    """`signals` has a row for each hypothesis, and `names` say which point the first ones are.

    They share the data and backgrounds of `analysis`. If their signals have errors of their own,
    the points have `analyses` of their own too.
    """

    def __init__(
        self,
        analysis: Analysis,
        signals: Floats,
        names: Sequence[str],
        analyses: Sequence[Analysis] = (),
    ) -> None:
        self.analysis, self.signals, self.names, self._analyses = analysis, signals, names, analyses
        every = analysis.every
        totals = np.maximum(every.column("background"), 0.0) + signals
        for is_bad, values, what in (
            (
                ~np.isfinite(signals),
                signals,
                "the signal is {:g}{}, but it must be a finite number",
            ),
            (np.abs(signals) > LARGEST, signals, "the signal is {:g}{}, and the limit is 1e9"),
            (
                totals < -_SAME * np.abs(signals),
                totals,
                "the expected count is {:.4g}{}, which is negative",
            ),
        ):
            if is_bad.any():
                k, b = np.argwhere(is_bad)[0]
                raise ValueError(f"at {names[k]}, {what.format(values[k, b], every.place(int(b)))}")
        if not signals.any():
            raise ValueError(
                "the signal is 0 in all bins at all points, so they cannot be told apart"
            )

    @classmethod
    def of(cls, points: Points, names: Sequence[str], analyse: Analyse) -> RegionPoints:
        analyses = []
        for point, name in zip(tracked("reading", points, "point"), names, strict=True):
            try:
                analyses.append(analyse(points[point]))
            except ValueError as error:
                raise ValueError(f"at {name}: {error}") from None
            check_alike(analyses[0], analyses[-1], names[0], name)
        signals = np.array([analysis.every.column("signal") for analysis in analyses])
        channels = [channel for analysis in analyses for channel in analysis.every.channels]
        errors = [analysis.every.column("efficiency_error") for analysis in analyses]
        has_own = any(c.needs_fits or c.signal_shifts for c in channels)
        errors_differ = not np.allclose(errors, errors[0], 0.0, 0.0, equal_nan=True)
        if has_own or errors_differ or analyses[0].settings.parameter:
            return cls(analyses[0], signals, names, analyses)
        filled = [with_a_signal_everywhere(channel) for channel in analyses[0].every.channels]
        return cls(analyse(filled), signals, names)

    def add(self, signal: Floats, name: str) -> int:
        """Add a hypothesis that is no point, and return its row."""
        signals = np.vstack([self.signals, signal])
        checked = RegionPoints(self.analysis, signals, [*self.names, name], self._analyses)
        self.signals, self.names = checked.signals, checked.names
        return len(signals) - 1

    def for_averaging(self) -> tuple[list[Bins], Floats]:
        """Return the bins for each hypothesis, or one for all, and the signals after any fixing."""
        analyses, signals = self._analyses or [self.analysis], self.signals.copy()
        sharings = [analysis.view.sharing for analysis in analyses]
        for analysis in analyses:
            analysis.check_for_averaging()
        before = np.array([analysis.every.column("signal") for analysis in analyses])
        after = np.array([sharing.bins.signal for sharing in sharings])
        rows = slice(len(self._analyses) or None)
        signals[rows] *= np.where(
            (signals[rows] > 0) & (before > 0), after / np.where(before > 0, before, 1.0), 1.0
        )
        columns = {name: k for k, name in enumerate(sorted({n for s in sharings for n in s.names}))}
        bins = []
        for sharing in sharings:
            named, unnamed = np.split(sharing.bins.loadings, [len(sharing.names)], axis=2)
            loadings = np.zeros((*named.shape[:2], len(columns)))
            loadings[..., [columns[name] for name in sharing.names]] = named
            bins.append(dataclasses.replace(sharing.bins, loadings=np.dstack([loadings, unnamed])))
        if self._analyses:  # the further hypotheses have no error on their signal
            bins += [bins[0].without_efficiency_error()] * (len(signals) - len(bins))
        return bins, signals

    def for_profiling(self, rows: Indices) -> tuple[PointModels, Floats]:
        """Return the models of these hypotheses and the counts, in the likelihood's order."""
        analysis, order = self.analysis, self.analysis.order
        cells = analysis.shared_cells(self._analyses)
        (shared, counts), signals = cells.counted(), self.signals[rows][:, order]
        if not self._analyses:
            models, numbers = [_likelihood(shared, is_scaled=True)], 0 * rows
            factors = signals.clip(0.0) / analysis.every.column("signal")[order]
            plain = signals.clip(None, 0.0)
        else:
            is_point = rows < len(self._analyses)
            without = [m.with_terms(t for t in m.terms if not t.is_signal) for m in shared]
            every = [
                without,
                *(cells.counted(self._analyses[k].models)[0] for k in rows[is_point]),
            ]
            every = with_all_parameters(every, ["", *(self.names[k] for k in rows[is_point])])
            models = [_likelihood(some, is_scaled=False) for some in every]
            numbers = np.where(is_point, is_point.cumsum(), 0)
            if analysis.has_events:
                signals = self._in_cells(models, numbers, signals[~is_point])
            # Only the model of a datacard or a workspace holds a negative signal itself.
            holds_it = (
                analysis.has_events
                or analysis.every.by_bin(c.is_profiled for c in analysis.every.channels)[order]
            )
            plain = np.where(
                is_point[:, None], np.where(holds_it, 0.0, signals.clip(None, 0.0)), signals
            )
        places = {name: row for row, name in enumerate(models[0].names, 1)}

        def rows_of(kind: str) -> list[int]:
            return [
                places[name]
                for k, model in enumerate(shared)
                for name in given_names(model, k, kind)
            ]

        starts = np.column_stack([model.start for model in models])[:, numbers]
        starts[0], starts[rows_of("plain")] = 1.0, plain.T
        if not self._analyses:
            starts[rows_of("factor")] = factors.T
        return PointModels(models, numbers, starts, rows_of("plain"), signals), counts

    @staticmethod
    def _in_cells(models: Sequence[Likelihood], numbers: Indices, further: Floats) -> Floats:
        """Return the signals of the hypotheses in the cells of a spectrum."""
        if further.any():
            raise ValueError("in a region of spectra, inject can only be 0, or 1 with expected_at")
        means = [m.means(np.column_stack([m.nominal, np.r_[1.0, m.nominal[1:]]])) for m in models]
        return np.asarray(np.diff(means)[numbers, :, 0])

    def at(self, row: int) -> Analysis:
        """Return the search as it is at one point, as far as that is known."""
        return self._analyses[row] if self._analyses else self.analysis


class ParameterPoints:
    """The same for a grid in a model's own parameters. `signals` has their values, not yields.

    The Alternative reference is that of an interval on one parameter.
    """

    def __init__(
        self, analysis: Analysis, parameters: Sequence[str], strengths: Sequence[str]
    ) -> None:
        models, self._counts = analysis.shared_cells().counted()
        model, self.analysis = Likelihood(models, 1.0), analysis
        self._rows = [model.row_of(name) for name in parameters]
        self._strengths = [model.row_of(name) for name in strengths if name in model.names]
        self._model, self.parameters = model.holding(self._rows), list(parameters)
        # The strengths that are not on the grid are free, and not negative.
        self._model.low = model.low.copy()
        self._model.low[sorted({*self._strengths} - {*self._rows})] = 0.0
        self.signals, self.names = np.empty((0, len(parameters))), list[str]()

    def scaled(self, row: int | None, strength: float) -> Floats:
        """Return the values of one hypothesis, or the nominal ones, with strengths multiplied."""
        values = self._model.nominal[self._rows] if row is None else self.signals[row]
        return np.where(np.isin(self._rows, self._strengths), strength * values, values)

    def add(self, values: Floats, *names: str) -> int:
        """Add hypotheses, and return the row of the last."""
        model, values = self._model, np.atleast_2d(values)
        is_outside = (values < model.low[self._rows]) | (values > model.high[self._rows])
        if is_outside.any():
            k, column = np.argwhere(is_outside)[0]
            low, high = model.low[self._rows[column]], model.high[self._rows[column]]
            raise ValueError(
                f"at {names[k]}, {self.parameters[column]!r} lies outside its range of {low:g} to "
                f"{high:g}"
            )
        self.signals, self.names = np.vstack([self.signals, values]), [*self.names, *names]
        return len(self.signals) - 1

    def for_profiling(self, rows: Indices) -> tuple[PointModels, Floats]:
        starts = np.repeat(self._model.start[:, None], len(rows), axis=1)
        starts[0], starts[self._rows] = 1.0, self.signals[rows].T
        points = PointModels([self._model], 0 * rows, starts, self._rows, self.signals[rows], True)
        return points, self._counts

    def at(self, row: int) -> Analysis:
        return self.analysis


def _likelihood(models: Sequence[ChannelModel], *, is_scaled: bool) -> Likelihood:
    return Likelihood(
        [with_given_signals(m, k, is_scaled=is_scaled) for k, m in enumerate(models)], 1.0
    )


def with_all_parameters(
    every: list[list[ChannelModel]], names: Sequence[str]
) -> list[list[ChannelModel]]:
    """The width of a Gaussian constraint may differ between points, as a staterror's does."""
    merged, union = list(map(merged_parameters, every)), dict[str, FitParameter]()
    for parameters, point in zip(merged, names, strict=True):
        for name, parameter in parameters.items():
            known = union.setdefault(name, parameter)
            if (known.constraint, known.datum) != (parameter.constraint, parameter.datum):
                raise ValueError(
                    f"the parameter {name!r} is measured differently at {point} than at another "
                    "point, but the points must share their data"
                )
    return [
        [dataclasses.replace(first, parameters={**union, **parameters}), *others]
        for (first, *others), parameters in zip(every, merged, strict=True)
    ]


def check_alike(first: Analysis, other: Analysis, first_name: str, name: str) -> None:
    def layout(every: AllBins) -> list[Any]:
        return [(channel.name, channel.shape) for channel in every.channels]

    rule = "the points must share their bins, data and backgrounds"
    if layout(first.every) != layout(other.every):
        raise ValueError(f"{name} has other channels or bins than {first_name}, but {rule}")
    for ours, theirs in zip(first.every.channels, other.every.channels, strict=True):
        if isinstance(ours, Spectrum) and not ours.has_the_data_of(theirs):
            raise ValueError(
                f"spectrum {ours.name!r} has other events, or another window, at {name} than at "
                f"{first_name}, but {rule}"
            )
    fields = ["observed", "background"]
    if other.is_averaged or not all(channel.needs_fits for channel in other.every.channels):
        fields.append("background_error")
    for field in fields:
        there, here = first.every.column(field), other.every.column(field)
        if (differs := ~np.isclose(there, here, rtol=_SAME, atol=0.0, equal_nan=True)).any():
            b = int(differs.argmax())
            raise ValueError(
                f"{field}{other.every.place(b)} is {here[b]:g} at {name} and {there[b]:g} at "
                f"{first_name}, but {rule}"
            )
