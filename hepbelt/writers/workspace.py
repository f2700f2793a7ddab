"""A model as a pyhf workspace."""

from __future__ import annotations

import collections
import dataclasses
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.histfactory import SOURCE, gaussian_factor
from ..channels.names import unused_name
from ..formatting import distinct_names
from ..messages import listing
from ..readers.workspaces.read import read_workspace
from ..statistics.inputs import Floats
from ..statistics.models.formulas import Formula
from ..statistics.models.model import (
    LEAST_FACTOR,
    STRENGTH,
    FitParameter,
    Term,
    merged_parameters,
    scaled_term,
)
from ..statistics.models.modifiers import (
    BinErrors,
    BinFactors,
    BinScales,
    ByBin,
    Factor,
    LogNormal,
    Modifier,
    Morph,
    NormSys,
)
from .plain_terms import Draft, Plain, finite_range, floored, is_symmetric

_FIXED = FitParameter("fixed", 1.0, LEAST_FACTOR, 10.0, 1.0)
_OFF_THE_BOUND = 1e-3  # pyhf's optimiser fails where a parameter starts on its bound
_FEW_EVENTS = 10.0  # A limit in one bin lies below so many events,
_SIGMAS = 4.0  # plus so many Poisson errors and half the background.
_BEYOND = 5.0  # The strength's range is so many times that.
_START = 0.02  # The strength starts at no more than this part of its range.
_HIGHEST_FACTOR = 50.0  # of a sideband's shapesys


def workspace_of(channels: Sequence[Plain], target: Path) -> Draft:
    writer = _Workspace(channels)
    text = json.dumps(writer.document(), indent=1) + "\n"
    approximations = [f"{kind} ({listing(names, 4)})" for kind, names in writer.approximate.items()]
    files = {target.name: lambda path: path.write_text(text, encoding="utf-8")}
    return Draft(files, lambda: read_workspace(json.loads(text)), approximations, writer.notes)


def _reach(channels: Sequence[Plain]) -> float:
    """pyhf needs a range for the strength. This one is far beyond any limit."""
    reaches: list[float] = []
    for _, observed, model, _ in channels:
        yields = np.zeros((2, model.size))
        for term in model.terms:
            yields[int(term.is_signal)] += term.nominal
        background, signal = yields.clip(0.0)
        seen = background if observed is None else np.maximum(observed, background)
        events = _FEW_EVENTS + seen - 0.5 * background + _SIGMAS * np.sqrt(background)
        reaches += (events[signal > 0] / signal[signal > 0]).tolist()
    return _BEYOND * min(reaches, default=2.0)


def _entry(name: str, kind: str, data: Any = None) -> dict[str, Any]:
    return {"name": name, "type": kind, "data": data}


class _Workspace:
    def __init__(self, channels: Sequence[Plain]) -> None:
        self._channels, self._parameters = channels, merged_parameters(c.model for c in channels)
        self._settings: dict[str, dict[str, Any]] = {}
        self._by_bins: dict[tuple[str | None, ...], str] = {}
        self.approximate: dict[str, dict[str, None]] = {}
        self.notes: list[str] = []
        aliases = [alias for channel in channels for alias in channel.model.aliases]
        self._strengths: dict[str, str] = {}
        for term in (term for channel in channels for term in channel.model.terms):
            if term.is_signal and term.strength:
                name = [*aliases, "mu"][0] if term.strength == STRENGTH else term.strength
                self._strengths[term.strength] = unused_name(name, self._parameters)

    def _set(self, name: str, **values: Any) -> None:
        self._settings.setdefault(name, {"name": name}).update(values)

    def _note(self, kind: str, name: str) -> None:
        self.approximate.setdefault(kind, {})[name] = None

    def document(self) -> dict[str, Any]:
        reach = _reach(self._channels)
        for name in self._strengths.values():
            start = min(1.0, _START * reach) if len(self._strengths) == 1 else 1.0
            self._set(name, bounds=[[0.0, max(reach, 2 * start)]], inits=[start])
        channels = [{"name": c.name, "samples": self._samples(c)} for c in self._channels]
        observations = [
            {"name": c.name, "data": np.asarray(c.observed).tolist()} for c in self._channels
        ]
        samples: list[Any] = [sample for entry in channels for sample in entry["samples"]]
        self._rename([*channels, *observations])
        modifiers = [modifier for sample in samples for modifier in sample["modifiers"]]
        self._rename([*modifiers, *self._settings.values()])
        self._rename(samples)
        poi = self._settings[next(iter(self._strengths.values()))]["name"]
        if len(self._strengths) > 1:
            self.notes.append(
                f"{poi!r} is the parameter of interest, and the other strengths are free"
            )
        config = {"poi": poi, "parameters": list(self._settings.values())}
        measurements = [{"name": "hepbelt", "config": config}]
        return {
            "channels": channels,
            "observations": observations,
            "measurements": measurements,
            "version": "1.0.0",
        }

    def _rename(self, entries: Sequence[Any]) -> None:
        """pyhf joins names with slashes, and cannot load a name that has one."""
        names = dict.fromkeys(entry["name"] for entry in entries)
        if unfit := [name for name in names if "/" in name]:
            renamed = distinct_names(unfit, lambda name: name.replace("/", "_"), False, list(names))
            for entry in entries:
                entry["name"] = renamed.get(entry["name"], entry["name"])
            self.notes.append(f"pyhf takes no / in a name, so it has {listing(renamed.values())}")

    def _samples(self, channel: Plain) -> list[dict[str, Any]]:
        terms = [self._in_pyhfs_terms(term, channel) for term in self._without_pooling(channel)]
        samples: dict[str, dict[str, Any]] = {}
        for term in terms:
            modifiers = [self._modifier(modifier, term, terms) for modifier in term.modifiers]
            if term.is_signal and term.strength:
                modifiers.append(_entry(self._strengths[term.strength], "normfactor"))
            uses = collections.Counter((entry["name"], entry["type"]) for entry in modifiers)
            if twice := [name for (name, _), count in uses.items() if count > 1]:
                raise ValueError(
                    f"a workspace cannot hold {twice[0]!r}, which acts on {term.name!r} twice"
                )
            name = unused_name(term.name, samples)
            samples[name] = {"name": name, "data": term.nominal.tolist(), "modifiers": modifiers}
        empty = {"name": "background", "data": [0.0] * channel.model.size, "modifiers": []}
        return list(samples.values()) or [empty]

    def _factors_for(
        self, names: Sequence[str | None], errors: Floats, yields: Floats
    ) -> BinFactors:
        kept = [name if y > 0 else None for name, y in zip(names, yields, strict=True)]
        for name, error, y in zip(kept, errors, yields, strict=True):
            if name:
                self._parameters[name] = gaussian_factor(1.0, error / y)
                self._note("autoMCStats as staterror", name)
        return BinFactors(tuple(kept))

    def _without_pooling(self, channel: Plain) -> list[Term]:
        terms, pooled = list(channel.model.terms), channel.model.pooled
        if not any(pooled):
            return terms
        backgrounds = [term for term in terms if not term.is_signal and term.errors is not None]
        errors = np.sqrt(sum(np.square(np.asarray(term.errors)) for term in backgrounds))
        total = np.sum([term.nominal for term in backgrounds], axis=0)
        factors = self._factors_for(pooled, errors, total)
        return [term if term.is_signal else term.with_modifiers(factors) for term in terms]

    def _in_pyhfs_terms(self, term: Term, channel: Plain) -> Term:
        modifiers, scale = list[Modifier](), 1.0
        for modifier in term.modifiers:
            if isinstance(modifier, BinErrors):
                modifier = self._factors_for(modifier.names, modifier.errors, term.nominal)
            elif isinstance(modifier, Morph):
                modifier = self._as_histosys(modifier, term)
            elif isinstance(modifier, BinScales):
                if len(set(modifier.names)) == 1 and not modifier.divides:
                    modifier = Factor(Formula.of(str(modifier.names[0])))
            elif isinstance(modifier, Factor) and modifier.formula.name:
                modifier, unit = self._measured_factor(modifier.formula.name, channel.model.size)
                scale *= unit
            if modifier.parameters:
                modifiers.append(modifier)
        changes: dict[str, Any] = {"modifiers": tuple(modifiers), "morphing": "plain"}
        return scaled_term(dataclasses.replace(term, nominal=floored(term), **changes), scale)

    def _as_histosys(self, morph: Morph, term: Term) -> Morph:
        if term.morphing != "plain" or morph.reach != 1.0:
            self._note("a datacard's shapes as histosys", morph.name)
        if term.morphing != "logarithmic":
            return morph
        up, down = (term.nominal * np.expm1(side) for side in (morph.up, morph.down))
        return Morph(morph.name, up, down)

    def _measured_factor(self, name: str, bins: int) -> tuple[Modifier, float]:
        """Return it as a shapesys or a normsys if it must be one, and the value that is then 1."""
        parameter = self._parameters[name]
        datum, width = parameter.datum, parameter.widths[0]
        if parameter.constraint in ("poisson", "sideband") and bins == 1:
            self._parameters[name] = parameter._replace(
                start=1.0, low=LEAST_FACTOR, high=_HIGHEST_FACTOR, widths=(datum + 1.0,) * 2
            )
            return BinFactors((name,)), (datum + 1.0) / width
        if parameter.constraint == "gaussian" and name != "lumi" and datum > width:
            self._note("Gaussian factors as normsys", name)
            self._set(name)
            below, above = np.array(parameter.widths) / datum
            return NormSys(name, 1.0 + above, 1.0 - below), datum
        return Factor(Formula.of(name)), 1.0

    def _modifier(self, modifier: Modifier, term: Term, terms: Sequence[Term]) -> dict[str, Any]:
        name = modifier.parameters[0]
        parameter = self._parameters[name]
        is_gaussian = parameter.constraint == "gaussian"
        is_plain = isinstance(modifier, Factor) and modifier.formula.name == name
        start = {"inits": [parameter.start], "bounds": [list(finite_range(parameter))]}
        if isinstance(modifier, BinFactors) or (
            isinstance(modifier, BinScales) and not modifier.divides
        ):
            return self._of_bins(modifier, term, terms)
        if is_plain and parameter.constraint == "free":
            self._set(name, **start)
            return _entry(name, "normfactor")
        if is_plain and is_gaussian and name == "lumi":
            self._set(name, **start, auxdata=[parameter.datum], sigmas=[parameter.widths[0]])
            return _entry(name, "lumi")
        is_source = is_gaussian and (parameter.widths == (1.0, 1.0) or name in self._settings)
        if not (is_source and isinstance(modifier, NormSys | LogNormal | Morph)):
            is_formula = isinstance(modifier, Factor | BinScales) and not is_plain
            raise ValueError(
                f"a workspace cannot hold what {listing(modifier.parameters, 4)} does to "
                f"{term.name!r}, which is {'a formula' if is_formula else parameter.in_words}; "
                "write a datacard"
            )
        if name not in self._settings and parameter[1:5] != SOURCE[1:5]:
            self._set(name, **start, auxdata=[parameter.datum])
        if isinstance(modifier, Morph):
            high, low = ((term.nominal + side).tolist() for side in (modifier.up, modifier.down))
            return _entry(name, "histosys", {"hi_data": high, "lo_data": low})
        if isinstance(modifier, LogNormal) and not is_symmetric(modifier):
            self._note("asymmetric lnN as normsys", name)
        return _entry(name, "normsys", {"hi": modifier.up, "lo": modifier.down})

    def _of_bins(
        self, modifier: BinFactors | BinScales, term: Term, terms: Sequence[Term]
    ) -> dict[str, Any]:
        names, used = tuple(modifier.names), modifier.parameters
        is_first = names not in self._by_bins
        stem = re.sub(r"\[\d+\]$|_bin\d+(?=$|_)", "", used[0])
        taken = {*self._settings, *(self._parameters.keys() - set(used))}
        name = self._by_bins.setdefault(names, unused_name(stem, taken))
        constraints = " ".join({self._parameters[key].constraint for key in used})
        kind = {"free": "shapefactor", "gaussian": "staterror"}.get(constraints, "shapesys")
        elsewhere = {key for other in self._by_bins if other != names for key in other}
        is_shared = len(set(used)) < len(used) or not elsewhere.isdisjoint(used)
        if is_shared or (kind == "shapesys" and not is_first):
            raise ValueError(
                f"a workspace cannot hold {used[0]!r}, which several bins or processes share; "
                "write a datacard"
            )
        parameters = [self._parameters[key] if key else _FIXED for key in names]
        self._set(name, bounds=[list(map(float, finite_range(p))) for p in parameters])
        self._set(name, inits=[max(float(p.nominal), _OFF_THE_BOUND) for p in parameters])
        if kind == "shapefactor":
            return _entry(name, kind)
        self._set(name, auxdata=[float(p.datum) for p in parameters])
        widths = np.array([self._parameters[key].widths[0] if key else 0.0 for key in names])
        if kind == "shapesys":
            errors = np.divide(term.nominal, np.sqrt(widths), out=0.0 * widths, where=widths > 0)
        else:  # pyhf sums over the samples that have it, so the first one carries all of it
            total = np.sum([other.nominal for other in terms if _has_factors(other, names)], axis=0)
            errors = widths * total * is_first
        return _entry(name, kind, errors.tolist())


def _has_factors(term: Term, names: tuple[str | None, ...]) -> bool:
    return any(isinstance(m, ByBin) and tuple(m.names) == names for m in term.modifiers)
