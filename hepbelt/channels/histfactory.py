"""The likelihood of a channel from our own readers, as a HistFactory model."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..statistics.inputs import Floats
from ..statistics.likelihood.model import LEAST_FACTOR, Parameter, Region, Term
from ..statistics.likelihood.modifiers import BinFactors, Modifier, Morph, NormSys
from .channel import Channel
from .composition import Composition, Process, Shift, normalization_source
from .sharing import AllBins, Matrix, SignalErrors

_EMPTY = 1e-3  # a yield below this part of its error is too small for a factor to move it so far
# A bin's factor may reach 10, as in pyhf. A wide one may go so many widths up, and one that rests
# on few events so many events further.
_HIGHEST_FACTOR, _WIDTHS_UP, _EVENTS_UP = 10.0, 8.0, 30.0


def regions_of(
    every: AllBins,
    shape: str,
    given: SignalErrors,
    matrix: Matrix | None = None,
    *,
    averaged: bool = False,
) -> list[Region]:
    """A datacard or a workspace brings its own, unless `averaged` errors are given another form."""
    regions = []
    for number, channel in enumerate(every.channels):
        if channel.model is None or (averaged and (matrix is not None or shape != "gaussian")):
            rows = every.rows(number)
            part = matrix and matrix._replace(
                errors=matrix.errors[rows], factor=matrix.factor[rows]
            )
            regions.append(_Builder(every, channel, shape == "gamma", part).region(given.default))
            continue
        if matrix is not None or shape != "gaussian":
            raise ValueError(
                f"channel {channel.name!r} has the constraints of its datacard or workspace, so "
                "correlation, covariance and background_shape apply with nuisances='average' only"
            )
        regions.append(channel.model)
        if channel.efficiency_error is None:
            source = every.efficiency_source(channel)
            regions[-1] = _with_signal_error(channel.model, source, given.default)
    source = every.made_up("shared_efficiency_error")
    return [_with_signal_error(region, source, given.shared) for region in regions]


def _with_signal_error(region: Region, source: str, error: float) -> Region:
    if not error:
        return region
    terms = [
        dataclasses.replace(term, modifiers=[*term.modifiers, _normsys(source, error)])
        if term.is_signal
        else term
        for term in region.terms
    ]
    parameters = {**region.parameters, source: Parameter.unit(5.0)}
    return dataclasses.replace(region, terms=terms, parameters=parameters)


def _normsys(source: str, error: float) -> NormSys:
    return NormSys(source, 1.0 + error, 1.0 / (1.0 + error))


class _Builder:
    def __init__(
        self, every: AllBins, channel: Channel, is_gamma: bool, matrix: Matrix | None
    ) -> None:
        self._every = every
        self._channel, self._size = channel, channel.background.size
        self._is_gamma, self._parameters = is_gamma, dict[str, Parameter]()
        self._background, self._total = channel.background.ravel(), channel.background_error.ravel()
        self._composition = Composition({"background": Process(self._background)})
        self._columns: dict[str, Floats] = {}
        if matrix is None:
            self._composition = channel.composition
            errors = self._composition.common_errors
            self._columns = {
                f"{key} in {channel.name}": column.ravel() for key, column in errors.items()
            }
        else:
            self._total = matrix.errors
            columns = enumerate((matrix.errors[:, None] * matrix.factor).T, 1)
            self._columns = {
                f"correlated error {k}": column for k, column in columns if column.any()
            }
        self._columns = {every.made_up(name): column for name, column in self._columns.items()}
        self._is_relative = matrix is None

    def region(self, efficiency_error: float) -> Region:
        composition = self._composition
        shared = [*self._columns.values(), *(s.size.ravel() for s in composition.shifts.values())]
        variance = np.square(self._total) - sum(map(np.square, shared))
        common, additive = self._common()
        terms, sidebands = [], []
        for name, process in composition.processes.items():
            scales, yields = list(common), process.yields.ravel().copy()
            if process.normalization_error > 0:
                scales.append(self._scale(normalization_source(name), process.normalization_error))
            for number, (count, factor) in enumerate(process.sidebands, 1):
                label = f"{name} sideband" + (f" {number}" if number > 1 else "")
                term = self._sideband(label, count.ravel(), factor.ravel(), scales)
                sidebands.append(dataclasses.replace(term, process=name))
                yields -= sidebands[-1].nominal
                variance -= sidebands[-1].nominal * factor.ravel()
            rounding = np.abs(yields) < 1e-12 * np.abs(process.yields.ravel())
            yields[rounding | (self._background < 0)] = 0
            terms.append(Term(name, yields, [*scales, *self._morphs(process.shifts)]))
        errors = np.sqrt(np.where(variance > 1e-12 * np.square(self._total), variance, 0.0))
        terms = [
            term
            for term in self._with_own_errors(terms, errors)
            if term.nominal.any() or term.modifiers
        ]
        terms += sidebands + (
            [Term("shared errors", np.zeros(self._size), additive, process="")] if additive else []
        )
        return Region(self._size, [*self._signal(efficiency_error), *terms], self._parameters)

    def _scale(self, source: str, error: float) -> Modifier:
        self._parameters[source] = Parameter.unit(5.0)
        return _normsys(source, error)

    def _morphs(self, shifts: Mapping[str, Shift], kept: Any = 1.0) -> list[Modifier]:
        self._parameters |= dict.fromkeys(shifts, Parameter.unit(5.0))
        return [
            Morph(source, up.ravel() * kept, down.ravel() * kept)
            for source, (up, down) in shifts.items()
        ]

    def _common(self) -> tuple[list[Modifier], list[Modifier]]:
        """One relative error on all bins scales every process. Any other error is added."""
        scales, shifts, size = [], {}, np.abs(self._background)
        for source, error in self._columns.items():
            ratio = error.sum() / size.sum() if size.any() else 0.0
            relative = self._is_relative and source.startswith("relative_error")
            if relative and ratio > 0 and np.allclose(error, ratio * size, rtol=1e-9, atol=0.0):
                scales.append(self._scale(source, ratio))
            elif error.any():
                shifts[source] = Shift(error, -error)
        return scales, self._morphs(shifts)

    def _factors(self, label: str, parameters: Mapping[int, Parameter]) -> list[Modifier]:
        names = {
            i: self._every.made_up(f"{label} in {self._channel.name}[{i}]") for i in parameters
        }
        self._parameters |= {names[i]: parameter for i, parameter in parameters.items()}
        return [BinFactors([names.get(i) for i in range(self._size)])] if names else []

    def _sideband(self, name: str, count: Floats, factor: Floats, scales: list[Modifier]) -> Term:
        counted = {
            int(i): Parameter("sideband", 1.0, LEAST_FACTOR, 50.0, count[i], (count[i] + 1.0,) * 2)
            for i in np.flatnonzero(factor > 0)
        }
        return Term(name, factor * (count + 1.0), [*scales, *self._factors(name, counted)])

    def _with_own_errors(self, terms: list[Term], errors: Floats) -> list[Term]:
        """A bin's own error is a factor on its processes, or a further one if they are empty."""
        total = sum(term.nominal for term in terms) + np.zeros(self._size)
        filled = (errors > 0) & (total > _EMPTY * errors)
        relative = np.divide(errors, total, out=np.ones(self._size), where=filled)

        def gaussian(centre: float, width: float) -> Parameter:
            high = max(_HIGHEST_FACTOR, centre + _WIDTHS_UP * width)
            return Parameter(
                "gaussian", max(centre, LEAST_FACTOR), LEAST_FACTOR, high, centre, (width, width)
            )

        if self._is_gamma:
            # Gammas of one scale add up to a gamma, so each process can have its own.
            positive = sum(term.nominal.clip(0.0) for term in terms) + np.zeros(self._size)
            factors = []
            for term in terms:
                filled_bins = np.flatnonzero(filled & (term.nominal > 0))
                events = (
                    term.nominal[filled_bins]
                    * positive[filled_bins]
                    / np.square(errors[filled_bins])
                )
                counted = {
                    int(i): Parameter.counted(n, _HIGHEST_FACTOR + _EVENTS_UP / n, LEAST_FACTOR)
                    for i, n in zip(filled_bins, events, strict=True)
                }
                factors.append(self._factors(f"own error of {term.name}", counted))
        else:
            widths = {int(i): gaussian(1.0, relative[i]) for i in np.flatnonzero(filled)}
            factors = [self._factors("own error", widths)] * len(terms)
        terms = [
            dataclasses.replace(t, modifiers=[*t.modifiers, *f])
            for t, f in zip(terms, factors, strict=True)
        ]
        if (empty := (errors > 0) & ~filled).any():
            of_empty = self._factors(
                "empty bins", {int(i): gaussian(0.0, 1.0) for i in np.flatnonzero(empty)}
            )
            terms.append(Term("empty bins", errors * empty, of_empty, process=""))
        return terms

    def _signal(self, efficiency_error: float) -> list[Term]:
        channel = self._channel
        if channel.signal is None or not (channel.signal > 0).any():
            return []
        signal = channel.signal.ravel().clip(0.0)
        modifiers = self._morphs(channel.signal_shifts, 1.0 * (channel.signal.ravel() >= 0))
        given = (
            efficiency_error
            if channel.efficiency_error is None
            else channel.efficiency_error.ravel()
        )
        if channel.model is not None and channel.efficiency_error is not None:
            given = 0.0  # it only sums up the shifts
        errors, source = np.broadcast_to(given, self._size), self._every.efficiency_source(channel)
        if np.ptp(errors[signal > 0]) > 0:  # a normsys is the same in every bin
            modifiers += self._morphs(
                {source: Shift(signal * errors, -signal * errors / (1 + errors))}
            )
        elif (error := float(errors[signal > 0][0])) > 0:
            modifiers.append(self._scale(source, error))
        return [Term("signal", signal, modifiers, is_signal=True)]
