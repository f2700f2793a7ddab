"""The model of one channel of a datacard, by the formulas of Combine v10."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...messages import warn
from ...statistics.inputs import Floats
from ...statistics.models.formulas import Formula
from ...statistics.models.model import ChannelModel, FitParameter, Term
from ...statistics.models.modifiers import Factor, LogNormal, Modifier, Morph
from .entries import Nuisance
from .formulas import formula_of
from .header import Column, Header
from .mc_statistics import with_mc_statistics
from .nuisances import Nuisances
from .shapes import Shape, Shapes

_IN_SINGLE = 1.0 + 1e-6  # allows for the rounding of a histogram to single precision


def card_parameters(nuisances: Nuisances) -> dict[str, FitParameter]:
    """One name is one parameter, on however many lines it stands."""
    parameters = dict(nuisances.parameters)
    for nuisance in nuisances.by_column:
        parameter = FitParameter.unit(4.0 if nuisance.kind in ("shape", "shape?") else 7.0)
        if nuisance.kind in ("lnU", "shapeU"):
            parameter = FitParameter("flat", 0.0, -1.0, 1.0)
        elif nuisance.kind == "gmN":
            parameter = FitParameter("sideband", nuisance.events + 1.0, 0.0, datum=nuisance.events)
        old = parameters.setdefault(nuisance.name, parameter)
        if (old.constraint, old.datum) != (parameter.constraint, parameter.datum):
            raise nuisance.line.error(
                f"{nuisance.name!r} has another type, or another count, in an earlier line"
            )
        parameters[nuisance.name] = min(old, parameter, key=lambda p: p.high)
    for name in nuisances.frozen & parameters.keys():
        parameters[name] = FitParameter("fixed", parameters[name].start)
    return parameters


class RegionBuilder:
    def __init__(self, channel: str, header: Header, nuisances: Nuisances, shapes: Shapes) -> None:
        self._channel, self._header = channel, header
        self._nuisances, self._shapes = nuisances, shapes
        self._columns = header.columns_by_channel[channel]
        self._used: set[str] = set()
        self._negative: dict[str, str] = {}  # the origins of templates whose sums are negative
        self._totals: dict[bool, Floats | float] = {False: 0.0, True: 0.0}  # by `is_signal`
        self.first: Shape | None = None  # which sets the bins
        shaped = [shapes.line(channel, column.process) is not None for column in self._columns]
        self.is_counting = not any(shaped) and shapes.line(channel, "data_obs") is None
        self._statistical = None if self.is_counting else nuisances.statistical.get(channel)

    def region(self, parameters: dict[str, FitParameter]) -> ChannelModel:
        terms = [term for column in self._columns if (term := self._term(column)) is not None]
        for column in self._columns:
            total = self._totals[False] + column.is_signal * self._totals[True]
            if column.process in self._negative and (np.min(total) < 0 or not np.any(total)):
                raise self._header.rate.error(
                    f"{self._negative[column.process]} is negative, and leaves {np.min(total):g} "
                    f"events in bin {np.argmin(total)}; the total must stay above 0"
                )
        size = 1 if self.first is None else len(self.first.values)
        region = ChannelModel(size, terms, {name: parameters[name] for name in sorted(self._used)})
        if self._statistical is None:
            return region
        region = dataclasses.replace(region, mc_statistics=tuple(map(float, self._statistical[1:])))
        if self._statistical.threshold < 0 or not terms:
            return region
        return with_mc_statistics(region, self._channel, self._statistical, self._nuisances.names)

    def checked(self, shape: Shape) -> Shape:
        """Histograms are matched by the numbers of their bins."""
        first = self.first = self.first or shape
        if len(shape.values) != len(first.values):
            raise ValueError(
                f"{shape.origin} has {len(shape.values)} bins, but {first.origin} "
                f"{len(first.values)}"
            )
        edges = shape.axis.edges, first.axis.edges
        if edges[0] != edges[1] and np.abs(np.subtract(*edges)).max() > first.axis.tolerance:
            warn(f"{shape.origin} and {first.origin} differ in their edges; their bins are paired")
        return shape

    def _term(self, column: Column) -> Term | None:
        acting = self._nuisances.acting[column]
        counted = [nuisance for nuisance in acting if nuisance.kind == "gmN"]
        if column.rate == 0 and not counted:
            return None
        nominal, shape = self._nominal(column, column.rate or 1e-6)
        if not nominal.any():
            return None
        modifiers: list[Modifier] = []
        morphs = dict.fromkeys(nuisance for nuisance in acting if self._is_shape(nuisance, column))
        for nuisance in acting:
            entry = nuisance.entries[column]
            if nuisance.kind == "gmN":
                modifiers.append(self._gamma(nuisance, column, nominal, len(counted)))
            elif nuisance not in morphs:
                modifiers.append(
                    LogNormal(nuisance.name, entry.value, entry.down or 1.0 / entry.value)
                )
        self._used.update(nuisance.name for nuisance in acting)
        for name in self._nuisances.rates[column]:
            formula, used, _ = formula_of(name, self._nuisances)
            modifiers.append(Factor(Formula.of(formula)))
            self._used |= used
        if shape is None:
            return Term(column.process, nominal, modifiers, column.is_signal)
        morphing = "floored" if self._statistical else "normalised"
        if shape.values.sum() < 0:  # its shape is morphed and floored as a positive one's is
            nominal, shape = -nominal, shape._replace(values=-shape.values)
            modifiers.append(Factor(Formula.of(-1.0)))
        if any("shapeN" in nuisance.kind for nuisance in morphs):
            morphing = "logarithmic"
            if plain := [nuisance for nuisance in morphs if "shapeN" not in nuisance.kind]:
                raise plain[0].line.error(
                    f"shape and shapeN both act on {column.process!r} in {self._channel!r}"
                )
        reach = min([1.0, *(nuisance.entries[column].value for nuisance in morphs)])
        for nuisance in morphs:
            modifiers += self._morph(nuisance, column, shape, nominal, reach)
        errors = shape.errors if self._statistical else None
        unused = shape.errors if column.is_signal and errors is None else None
        return Term(
            column.process,
            nominal,
            modifiers,
            column.is_signal,
            morphing,
            errors,
            unused_errors=unused,
        )

    def _nominal(self, column: Column, rate: float) -> tuple[Floats, Shape | None]:
        line, where = self._header.rate, f"{column.process!r} in {self._channel!r}"
        if self.is_counting:
            if rate == -1:
                raise line.error(
                    f"the rate of {where} is -1, but no shapes line gives its histogram"
                )
            return np.array([rate]), None
        if self._shapes.line(self._channel, column.process) is None:
            raise line.error(f"no shapes line gives the histogram of {where}")
        shape = self.checked(self._shapes.read(self._channel, column.process))
        total = float(shape.values.sum())
        if rate != -1 and abs(rate - total) > 0.01 * max(1.0, abs(rate)):
            raise line.error(f"the rate of {where} is {rate:g}, but {shape.origin} holds {total:g}")
        if total == 0 and (rate > 0 or shape.values.any()):
            raise line.error(f"{shape.origin} holds 0 in all; drop it with a rate of 0")
        if total < 0:
            self._negative[column.process] = shape.origin
        self._totals[column.is_signal] += shape.values
        if self._statistical and not np.isfinite(shape.errors).all():
            raise self._statistical.line.error(f"{shape.origin} has errors that are not finite")
        return shape.values * (1.0 if rate == -1 or self._statistical else rate / total), shape

    def _gamma(self, nuisance: Nuisance, column: Column, nominal: Floats, count: int) -> Modifier:
        factor, rate = nuisance.entries[column].value, float(nominal.sum())
        where = f"{column.process!r} in {self._channel!r}"
        if count > 1:
            raise nuisance.line.error(f"more than one gmN acts on {where}")
        if abs(factor * nuisance.events - rate) > max(0.05 * max(rate, 1.0), factor * _IN_SINGLE):
            raise nuisance.line.error(
                f"{nuisance.events} times {factor:g} is not the rate {rate:g} of {where}"
            )
        # With autoMCStats the histogram gives the yield at N events, or at one if N is 0,
        # whatever the card's factor.
        per_event = 1.0 / max(nuisance.events, 1) if self._statistical else factor / rate
        return Factor(Formula.applied("*", per_event, nuisance.name))

    def _is_shape(self, nuisance: Nuisance, column: Column) -> bool:
        if not nuisance.kind.startswith("shape"):
            return False
        if nuisance.kind.endswith("?"):
            return self._shapes.has(self._channel, column.process, f"{nuisance.histograms}Up")
        if self.is_counting:
            raise nuisance.line.error(
                f"the bin {self._channel!r} has no histograms for a {nuisance.kind}"
            )
        return True

    def _morph(
        self, nuisance: Nuisance, column: Column, shape: Shape, nominal: Floats, reach: float
    ) -> list[Modifier]:
        """The change of shape, and that of the sum as a factor of its own."""
        scale, total, shifts, ratios = nuisance.entries[column].value, shape.values.sum(), [], []
        if nuisance.entries[column].down is not None:
            raise nuisance.line.error(
                f"{column.process!r} has varied histograms, so it takes no down/up"
            )
        whole = self._statistical is not None and self._statistical.mode == 2
        for direction in ("Up", "Down"):
            varied = self.checked(
                self._shapes.read(self._channel, column.process, nuisance.histograms + direction)
            )
            sign = -1.0 if column.process in self._negative else 1.0
            if not sign * varied.values.sum() > 0:
                raise nuisance.line.error(f"{varied.origin} holds {varied.values.sum():g} in all")
            varied = varied._replace(values=sign * varied.values)
            ratios.append(1.0 if whole else float(varied.values.sum() / total))
            values = varied.values * (nominal.sum() / total / ratios[-1])
            if "shapeN" in nuisance.kind:
                both = (values > 0) & (nominal > 0)
                shifts.append(
                    np.log(np.divide(values, nominal, out=np.ones(len(values)), where=both))
                )
            else:
                shifts.append(values - nominal)
        modifiers: list[Modifier] = [
            Morph(nuisance.name, scale * shifts[0], scale * shifts[1], reach / scale)
        ]
        if max(abs(ratio - 1.0) for ratio in ratios) >= 1e-3:
            modifiers.append(LogNormal(nuisance.name, ratios[0] ** scale, ratios[1] ** scale))
        return modifiers
