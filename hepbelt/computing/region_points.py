"""The points of a region, checked, and as each treatment of the errors sees them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..channels.given_signals import given_names, with_a_signal_everywhere, with_given_signals
from ..channels.points import Points
from ..channels.sharing import AllBins
from ..progress import tracked
from ..statistics.averaging.bins import Bins
from ..statistics.inputs import LARGEST, Floats
from ..statistics.likelihood.likelihood import Likelihood
from ..statistics.likelihood.model import Parameter, Region, merged_parameters
from ..statistics.regions.profiled import PointModels
from .analysis import Analysis

Analyse = Callable[[Sequence[Channel]], Analysis]
_SAME = 1e-9  # relative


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
            _check_alike(analyses[0], analyses[-1], names[0], name)
        signals = np.array([analysis.every.column("signal") for analysis in analyses])
        channels = [channel for analysis in analyses for channel in analysis.every.channels]
        errors = [analysis.every.column("efficiency_error") for analysis in analyses]
        if any(c.model is not None or c.signal_shifts for c in channels) or not np.allclose(
            errors, errors[0], 0.0, 0.0, True
        ):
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

    def for_profiling(self, rows: Any) -> PointModels:
        """Return the models of these hypotheses, with the bins in the likelihood's order."""
        order, regions = self.analysis.order, self.analysis.regions
        signals = self.signals[rows][:, order]
        if not self._analyses:
            models, numbers = [Likelihood(with_given_signals(regions, scaled=True), 1.0)], 0 * rows
            factors, plain = (
                signals.clip(0.0) / self.analysis.every.column("signal")[order],
                signals.clip(None, 0.0),
            )
        else:
            is_point = rows < len(self._analyses)
            without = [
                dataclasses.replace(r, terms=[t for t in r.terms if not t.is_signal])
                for r in regions
            ]
            every = [without, *(self._analyses[k].regions for k in rows[is_point])]
            every = _with_all_parameters(every, ["", *(self.names[k] for k in rows[is_point])])
            models = [Likelihood(with_given_signals(some, scaled=False), 1.0) for some in every]
            numbers = np.where(is_point, is_point.cumsum(), 0)
            # Only the model of a datacard or a workspace holds a negative signal itself.
            has_model = np.repeat(
                [c.model is not None for c in self.analysis.every.channels],
                np.diff(self.analysis.every.offsets),
            )[order]
            plain = np.where(is_point[:, None], signals.clip(None, 0.0) * ~has_model, signals)
        places = {name: row for row, name in enumerate(models[0].names, 1)}

        def rows_of(kind: str) -> list[int]:
            return [places[name] for names in given_names(regions, kind) for name in names]

        starts = np.column_stack([model.start for model in models])[:, numbers]
        starts[0], starts[rows_of("plain")] = 1.0, plain.T
        if not self._analyses:
            starts[rows_of("factor")] = factors.T
        return PointModels(models, numbers, starts, rows_of("plain"), signals)


def _with_all_parameters(every: list[list[Region]], names: Sequence[str]) -> list[list[Region]]:
    """The width of a Gaussian constraint may differ between points, as a staterror's does."""
    merged, union = list(map(merged_parameters, every)), dict[str, Parameter]()
    for parameters, point in zip(merged, names, strict=True):
        for name, parameter in parameters.items():
            known = union.setdefault(name, parameter)
            if (known.constraint, known.datum) != (parameter.constraint, parameter.datum):
                raise ValueError(
                    f"the parameter {name!r} is measured differently at {point} than at another "
                    "point, but the points of a region must share their data"
                )
    return [
        [dataclasses.replace(first, parameters={**union, **parameters}), *others]
        for (first, *others), parameters in zip(every, merged, strict=True)
    ]


def _check_alike(first: Analysis, other: Analysis, first_name: str, name: str) -> None:
    def layout(every: AllBins) -> list[Any]:
        return [(channel.name, channel.background.shape) for channel in every.channels]

    rule = "the points of a region must share their bins, data and backgrounds"
    if layout(first.every) != layout(other.every):
        raise ValueError(f"{name} has other channels or bins than {first_name}, but {rule}")
    fields = ["observed", "background"]
    if other.is_averaged or any(channel.model is None for channel in other.every.channels):
        fields.append("background_error")
    for field in fields:
        ours, theirs = first.every.column(field), other.every.column(field)
        if (differs := ~np.isclose(ours, theirs, rtol=_SAME, atol=0.0, equal_nan=True)).any():
            b = int(differs.argmax())
            raise ValueError(
                f"{field}{other.every.place(b)} is {theirs[b]:g} at {name} and {ours[b]:g} at "
                f"{first_name}, but {rule}"
            )
