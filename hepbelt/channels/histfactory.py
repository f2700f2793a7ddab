"""The model of a channel that was stated by its yields and errors, in HistFactory's terms."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from ..statistics.inputs import Floats, Marks
from ..statistics.models.model import LEAST_FACTOR, ChannelModel, FitParameter, Term
from ..statistics.models.modifiers import BinFactors, Modifier, Morph, NormSys, OwnErrors
from .composition import Composition, Process, Shift, normalization_source
from .names import short_name, unused_name
from .totals import Totals

SOURCE = FitParameter.unit(5.0)  # of a variation or a normalization error, with pyhf's range
_EMPTY = 1e-3  # a yield below this part of its error is too small for a factor to move it so far
_HIGHEST_FACTOR = 10.0  # A bin's factor may reach this, as in pyhf.
_WIDTHS_UP = 8.0  # widths that a wide factor may go up
_EVENTS_UP = 30.0  # events that a factor which rests on few may go up further
_NOISE = 2.0  # a negative signal within so many of its statistical errors of 0 is taken for 0
_ROUNDING = 1e-12  # relative, of what is left when parts are taken off their sum


def normsys(name: str, error: float) -> NormSys:
    return NormSys(name, 1.0 + error, 1.0 / (1.0 + error))


def gaussian_factor(centre: float, width: float) -> FitParameter:
    high = max(_HIGHEST_FACTOR, centre + _WIDTHS_UP * width)
    start = max(centre, LEAST_FACTOR)
    return FitParameter("gaussian", start, LEAST_FACTOR, high, centre, (width, width))


class Naming:
    """Collects the `parameters` of a channel, and gives ours names that no others have."""

    def __init__(self, channel: str, taken: Mapping[str, FitParameter]) -> None:
        self._channel, self.parameters = channel, dict(taken)

    def shared(self, words: str, parameter: FitParameter = SOURCE) -> str:
        name = short_name(words)
        while name in self.parameters and self.parameters[name].former != words:
            name = unused_name(name, [name])
        self.parameters[name] = parameter._replace(former=words)
        return name

    def own(self, words: str, parameter: FitParameter = SOURCE, suffix: str = "") -> str:
        return self.shared(f"{words} in {self._channel}{suffix}", parameter._replace(is_own=True))

    def by_bin(
        self, words: str, parameters: Mapping[int, FitParameter], size: int
    ) -> tuple[str | None, ...]:
        names = {i: self.own(words, parameter, f"[{i}]") for i, parameter in parameters.items()}
        return tuple(map(names.get, range(size)))


def model_of(
    name: str, totals: Totals, composition: Composition, columns: Floats | None = None
) -> ChannelModel:
    """Return the model. The `columns` of a matrix's root are further errors that bins share."""
    return _Builder(name, totals, composition).model(columns)


class _Builder:
    def __init__(self, name: str, totals: Totals, composition: Composition) -> None:
        self._totals, self._composition = totals, composition
        self._background, self._size = totals.background.ravel(), totals.background.size
        ours = set(map(normalization_source, composition.processes))
        sources = [s for s in (*composition.shifts, *composition.signal_shifts) if s not in ours]
        self._naming = Naming(name, dict.fromkeys(sources, SOURCE))

    def model(self, columns: Floats | None) -> ChannelModel:
        composition, total = self._composition, self._totals.background_error.ravel()
        common, additive, shared = self._common(columns)
        shared += [shift.size.ravel() for shift in composition.shifts.values()]
        variance = np.square(total) - sum(map(np.square, shared))
        terms, sidebands = [], []
        for name, process in composition.processes.items():
            scales, yields = list(common), process.yields.ravel().copy()
            if process.normalization_error > 0:
                source = self._naming.shared(normalization_source(name))
                scales.append(normsys(source, process.normalization_error))
            for number, (count, factor) in enumerate(process.sidebands, 1):
                label = f"{name} sideband" + (f" {number}" if number > 1 else "")
                term = self._sideband(label, count.ravel(), factor.ravel(), scales)
                sidebands.append(dataclasses.replace(term, process=name))
                yields -= term.nominal
                variance -= term.nominal * factor.ravel()
            is_rounding = np.abs(yields) < _ROUNDING * np.abs(process.yields.ravel())
            yields[is_rounding | (self._background < 0)] = 0
            modifiers = (*scales, *self._morphs(process.shifts))
            own = None if process.errors is None else process.errors.ravel()
            terms.append(Term(name, yields, modifiers, shared_errors=own))
        errors = np.sqrt(np.where(variance > _ROUNDING * np.square(total), variance, 0.0))
        terms = self._with_own_errors(terms, errors)
        terms = [
            t
            for t in terms
            if t.nominal.any() or t.modifiers or t.name not in {s.process for s in sidebands}
        ]
        if additive:
            sidebands.append(Term("shared errors", np.zeros(self._size), additive, process=""))
        terms = [*self._signals(), *terms, *sidebands]
        is_raised = {"background": self._background < 0, "signal": ~self._kept_signal()}
        return ChannelModel(
            self._size,
            tuple(terms),
            self._naming.parameters,
            raised=tuple(kind for kind, marks in is_raised.items() if marks.any()),
            one_sided=composition.one_sided,
            has_efficiency_error=not self._totals.takes_default_error,
        )

    def _morphs(self, shifts: Mapping[str, Shift], kept: Floats | None = None) -> list[Modifier]:
        morphs: list[Modifier] = []
        for source, shift in shifts.items():
            name = source if source in self._naming.parameters else self._naming.shared(source)
            up, down = (side.ravel() if kept is None else side.ravel() * kept for side in shift)
            morphs.append(Morph(name, up, down))
        return morphs

    def _common(
        self, columns: Floats | None
    ) -> tuple[list[Modifier], list[Modifier], list[Floats]]:
        """Return what scales every process, what is added to them, and the sizes of both.

        One relative error on all bins is a scale.
        """
        scales: list[Modifier] = []
        added: list[Modifier] = []
        errors, size = self._composition.common_errors, np.abs(self._background)
        for source, error in errors.items():
            error = error.ravel()
            ratio = error.sum() / size.sum() if size.any() else 0.0
            is_proportional = ratio > 0 and np.allclose(error, ratio * size, 1e-9, 0.0)
            if source == "relative_error" and is_proportional:
                scales.append(normsys(self._naming.own(source), ratio))
            elif error.any():
                added.append(Morph(self._naming.own(source), error, -error))
        further = [] if columns is None else list(columns.T)
        for k, column in enumerate(further, 1):
            if column.any():
                added.append(Morph(self._naming.shared(f"correlated error {k}"), column, -column))
        return scales, added, [*(error.ravel() for error in errors.values()), *further]

    def _sideband(self, name: str, count: Floats, factor: Floats, scales: list[Modifier]) -> Term:
        counted = {
            i: FitParameter("sideband", 1.0, LEAST_FACTOR, 50.0, count[i], (count[i] + 1.0,) * 2)
            for i in np.flatnonzero(factor > 0).tolist()
        }
        factors = BinFactors(self._naming.by_bin(name, counted, self._size))
        return Term(name, factor * (count + 1.0), (*scales, *[factors] * bool(counted)))

    def _with_own_errors(self, terms: list[Term], errors: Floats) -> list[Term]:
        """A bin's own error is a factor on its processes, or a further one if they are empty."""
        total = sum(term.nominal for term in terms) + np.zeros(self._size)
        is_filled = (errors > 0) & (total > _EMPTY * errors)
        if filled := np.flatnonzero(is_filled).tolist():
            factors = {i: gaussian_factor(1.0, errors[i] / total[i]) for i in filled}
            modifier = OwnErrors(self._naming.by_bin("own error", factors, self._size))
            terms = [term.with_modifiers(modifier) for term in terms]
        if (is_empty := (errors > 0) & ~is_filled).any():
            factors = dict.fromkeys(np.flatnonzero(is_empty).tolist(), gaussian_factor(0.0, 1.0))
            names = self._naming.by_bin("empty bins", factors, self._size)
            terms.append(Term("empty bins", errors * is_empty, (BinFactors(names),), process=""))
        return terms

    def _kept_signal(self) -> Marks:
        """Return where it is not raised to 0. A negative one needs a background to take from."""
        if self._totals.signal is None:
            return np.ones(self._size, bool)
        signal, processes = self._totals.signal.ravel(), (self._composition.signals or {}).values()
        variance = sum(np.square(p.errors.ravel()) for p in processes if p.errors is not None)
        is_meant = (signal < -_NOISE * np.sqrt(variance)) & (self._background > 0)
        return np.asarray((signal >= 0) | is_meant)

    def _signals(self) -> list[Term]:
        totals, terms = self._totals, []
        kept = self._kept_signal().astype(np.float64)
        if totals.signal is None or not (totals.signal.ravel() * kept).any():
            return []
        whole = {"signal": Process(totals.signal, self._composition.signal_shifts)}
        errors = np.zeros(self._size)
        if totals.further_efficiency_error is not None:
            errors = totals.further_efficiency_error.ravel()
        used = errors[totals.signal.ravel() * kept != 0]
        for name, process in (self._composition.signals or whole).items():
            signal, modifiers = process.yields.ravel() * kept, self._morphs(process.shifts, kept)
            if np.ptp(used) > 0:  # a normsys is the same in every bin
                source = self._naming.own("efficiency_error")
                modifiers.append(Morph(source, signal * errors, -signal * errors / (1 + errors)))
            elif used[0] > 0:
                modifiers.append(normsys(self._naming.own("efficiency_error"), float(used[0])))
            unused = None if process.errors is None else process.errors.ravel() * kept
            terms.append(Term(name, signal, tuple(modifiers), is_signal=True, unused_errors=unused))
        return terms


def with_gamma_errors(channel: str, model: ChannelModel) -> ChannelModel:
    """Give the bins' own errors the shape of a gamma.

    Gammas of one scale add up to a gamma, so each process can have its own.
    """
    found = [(t, m) for t in model.terms for m in t.modifiers if isinstance(m, OwnErrors)]
    if not found:
        return model
    names = found[0][1].names
    widths = np.array([model.parameters[name].widths[0] if name else np.inf for name in names])
    errors = widths * np.maximum(sum(term.nominal for term, _ in found), LEAST_FACTOR)
    positive = sum(term.nominal.clip(0.0) for term, _ in found)
    naming = Naming(channel, {n: p for n, p in model.parameters.items() if n not in set(names)})

    def changed(term: Term) -> Term:
        others = tuple(m for m in term.modifiers if not isinstance(m, OwnErrors))
        if len(others) == len(term.modifiers):
            return term
        events = term.nominal * positive / np.square(errors)
        counted = {
            i: FitParameter.counted(
                events[i], _HIGHEST_FACTOR + _EVENTS_UP / events[i], LEAST_FACTOR
            )
            for i in np.flatnonzero(events > 0).tolist()
        }
        factors = BinFactors(naming.by_bin(f"own error of {term.name}", counted, model.size))
        return dataclasses.replace(term, modifiers=others + (factors,) * bool(counted))

    terms = tuple(map(changed, model.terms))
    return dataclasses.replace(model, terms=terms, parameters=naming.parameters)
