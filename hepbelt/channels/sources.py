"""A channel is stated by its totals or by its model. The other one follows, when it is needed."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from ..messages import listing
from ..pickling import picklable
from ..statistics.inputs import Floats
from ..statistics.models.model import STRENGTH, ChannelModel, Term
from .composition import Composition, Process, Shift, scaled, summed_shifts
from .editing import edits
from .histfactory import Naming, model_of, normsys
from .rules.variation_names import Variation
from .totals import Totals, totals_of


def _ratios(new: Floats, old: Floats) -> Floats:
    """Where there was nothing, the ratio is that of the first bin that had something."""
    ratios = new[old != 0] / old[old != 0]
    filled = np.full(new.shape, ratios[0] if len(ratios) else 1.0)
    filled[old != 0] = ratios
    return filled


def _unshared(name: str, field: str, why: str, remedy: str) -> ValueError:
    return ValueError(
        f"the new {field} of channel {name!r} cannot be shared among its processes, since {why}; "
        f"{remedy}"
    )


_NEW_CHANNEL = "make a new Channel with the yields of each process"


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class FromTotals:
    name: str
    totals: Totals

    @property
    def shape(self) -> tuple[int, ...]:
        return self.totals.background.shape

    @property
    def has_signal(self) -> bool:
        return self.totals.signal is not None

    @property
    def free_parameters(self) -> list[str]:
        return []

    has_named_strengths = needs_fits = False

    @property
    def one_sided(self) -> Sequence[Variation]:
        return self.totals.composition.one_sided if self.totals.composition else ()

    @property
    def unused_signal_errors(self) -> list[Floats]:
        signals = self.totals.composition and self.totals.composition.signals
        return [p.errors for p in signals.values() if p.errors is not None] if signals else []

    @property
    def composition(self) -> Composition:
        if self.totals.composition is not None:
            return self.totals.composition
        if self.totals.error_sources.keys() - {"statistical", "background_error"}:
            raise ValueError(
                f"channel {self.name!r} was pickled by a hepbelt that kept no signs for its errors "
                f"{listing(self.totals.error_sources)}; read it again, or give combine a "
                "correlation"
            )
        return Composition({"background": Process(self.totals.background)})

    @functools.cached_property
    def model(self) -> ChannelModel:
        return model_of(self.name, self.totals, self.composition)

    def renamed(self, name: str) -> FromTotals:
        return FromTotals(name, self.totals)

    def _with(self, **fields: object) -> FromTotals:
        return FromTotals(self.name, dataclasses.replace(self.totals, **fields))  # type: ignore[arg-type]

    def with_signal(self, signal: Floats | None) -> FromTotals:
        """Its errors stay the same part of it."""
        old, parts = self.totals.signal, self.totals.composition
        if parts is None:
            return self._with(signal=signal)
        if signal is None or old is None or not old.any():
            parts = dataclasses.replace(parts, signal_shifts={}, signals=None)
            return self._with(signal=signal, composition=parts)
        ratios, further = _ratios(signal, old), signal * (old == 0)
        signals = dict(parts.signals or {"signal": Process(old, parts.signal_shifts)})
        signals = {name: process.scaled(name, ratios, ratios) for name, process in signals.items()}
        if further.any():  # bins that had none get the relative errors of the sum
            name = max(signals, key=lambda name: float(signals[name].yields.sum()))
            largest, shifts = signals[name], dict(signals[name].shifts)
            for source, shift in parts.signal_shifts.items():
                added = np.multiply.outer([side.sum() / old.sum() for side in shift], further)
                shifts[source] = Shift(*(added + np.array(shifts.get(source, 0.0))))
            signals[name] = dataclasses.replace(
                largest, yields=largest.yields + further, shifts=shifts
            )
        parts = dataclasses.replace(parts, signal_shifts=summed_shifts(signals), signals=signals)
        return self._with(signal=signal, composition=parts)

    def with_background(self, background: Floats) -> FromTotals:
        """Its errors stay as many events."""
        old, parts = self.totals.background, self.totals.composition
        if parts is not None:
            processes = {
                n: p.scaled(n, _ratios(background, old), 1.0) for n, p in parts.processes.items()
            }
            if len(processes) == 1:
                processes = {
                    n: dataclasses.replace(p, yields=background) for n, p in processes.items()
                }
            elif background[old == 0].any():
                raise _unshared(self.name, "background", "a bin had none", _NEW_CHANNEL)
            parts = dataclasses.replace(parts, processes=processes)
        return self._with(background=background, composition=parts)

    def with_background_error(self, error: Floats) -> FromTotals:
        """A smaller one lowers all its sources. What a larger one adds is each bin's own."""
        totals, parts = self.totals, self.totals.composition
        ratios = np.minimum(_ratios(error, totals.background_error), 1.0)
        sources = {source: size * ratios for source, size in totals.error_sources.items()}
        if (further := np.square(error) - np.square(totals.background_error)).max() > 0:
            own = np.square(sources.get("background_error", 0.0))
            sources["background_error"] = np.sqrt(own + further.clip(0.0))
        if parts is not None and ratios.min() < 1.0:
            parts = dataclasses.replace(
                parts,
                processes={n: p.scaled(n, 1.0, ratios) for n, p in parts.processes.items()},
                shifts=scaled(parts.shifts, ratios),
                common_errors={key: size * ratios for key, size in parts.common_errors.items()},
            )
        return self._with(background_error=error, error_sources=sources, composition=parts)

    def with_error_sources(self, sources: Mapping[str, Floats]) -> FromTotals:
        return self._with(error_sources=sources)

    def with_efficiency_error(self, error: Floats | None) -> FromTotals:
        return self._with(
            efficiency_error=error,
            further_efficiency_error=error,
            takes_default_error=error is None,
        )


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class FromModel:
    name: str
    model: ChannelModel
    shape: tuple[int, ...]
    has_signal: bool

    @property
    def free_parameters(self) -> list[str]:
        return [name for name, p in self.model.parameters.items() if p.constraint == "free"]

    @property
    def needs_fits(self) -> bool:
        """Averaging needs an error for each parameter, and takes its effect for a straight line."""
        return any(
            p.constraint == "free" or p.is_in_formula for p in self.model.parameters.values()
        )

    @property
    def has_named_strengths(self) -> bool:
        return any(term.strength != STRENGTH for term in self.model.terms)

    @property
    def one_sided(self) -> Sequence[Variation]:
        return [pair for pair in self.model.one_sided if pair[0] in self.model.parameters]

    @property
    def unused_signal_errors(self) -> list[Floats]:
        signals = (term for term in self.model.terms if term.is_signal)
        return [term.unused_errors for term in signals if term.unused_errors is not None]

    @functools.cached_property
    def totals(self) -> Totals:
        return totals_of(self.name, self.model, self.shape, self.has_signal)

    @property
    def composition(self) -> Composition:
        assert self.totals.composition is not None
        return self.totals.composition

    def renamed(self, name: str) -> FromModel:
        return dataclasses.replace(
            self, name=name, model=edits.in_channel(self.model, self.name, name)
        )

    def with_signal(self, signal: Floats | None) -> FromModel:
        model, old = self.model, None if signal is None else self.totals.signal
        if signal is None or old is None or not old.any():
            model = model.with_terms(term for term in model.terms if not term.is_signal)
            old = np.zeros(self.shape)
        if signal is not None:
            model = edits.scaled(model, _ratios(signal, old).ravel(), signal=True)
            if (further := signal * (old == 0)).any():
                model = edits.with_further_signal(model, further.ravel())
        return FromModel(self.name, model, self.shape, signal is not None)

    def with_background(self, background: Floats) -> FromModel:
        old = self.totals.background
        if background[old == 0].any():
            raise _unshared(self.name, "background", "a bin had none", _NEW_CHANNEL)
        model = edits.scaled(self.model, _ratios(background, old).ravel(), signal=False)
        return dataclasses.replace(self, model=model)

    def with_background_error(self, error: Floats) -> FromModel:
        if np.array_equal(error, self.totals.background_error):
            return self
        raise _unshared(self.name, "background_error", "it follows from their parameters", _EDIT)

    def with_error_sources(self, sources: Mapping[str, Floats]) -> FromModel:
        raise _unshared(self.name, "error_sources", "they follow from their parameters", _EDIT)

    def with_efficiency_error(self, error: Floats | None) -> FromModel:
        if self.totals.efficiency_error is not None or (error is not None and np.ptp(error)):
            raise _unshared(
                self.name, "efficiency_error", "it follows from their parameters", _EDIT
            )
        if error is None:
            return self
        naming = Naming(self.name, self.model.parameters)
        modifier = normsys(naming.own("efficiency_error"), float(error.flat[0]))

        def changed(term: Term) -> Term:
            return term.with_modifiers(modifier) if term.is_signal else term

        model = self.model.with_terms(map(changed, self.model.terms), naming.parameters)
        return dataclasses.replace(
            self, model=dataclasses.replace(model, has_efficiency_error=True)
        )


_EDIT = "use a StatisticalModel's with_normalization_error or without"
Source = FromTotals | FromModel
