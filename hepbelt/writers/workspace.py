"""A model as a pyhf workspace."""

from __future__ import annotations

import dataclasses
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.histfactory import SOURCE, gaussian_factor
from ..channels.names import unused_name
from ..messages import listing
from ..statistics.inputs import Floats
from ..statistics.likelihood.model import (
    LEAST_FACTOR,
    STRENGTH,
    FitParameter,
    Term,
    merged_parameters,
)
from ..statistics.likelihood.modifiers import (
    BinErrors,
    BinFactors,
    BinScales,
    Factor,
    LogNormal,
    Morph,
    NormSys,
    parameters_of,
)
from .plain_terms import Draft, Plain, finite_range, scaled_term
from .safely import distinct_names

_FIXED = FitParameter("fixed", 1.0, LEAST_FACTOR, 10.0, 1.0)
_OFF_THE_BOUND = 1e-3  # pyhf's optimiser fails where a parameter starts on its bound
_SYMMETRIC = 1e-3  # an lnN whose factors multiply to 1 within this is all but a normsys


def workspace_of(channels: Sequence[Plain], target: Path) -> Draft:
    writer = _Workspace(channels)
    text = json.dumps(writer.document(), indent=1) + "\n"
    approximations = [f"{kind} ({listing(names, 4)})" for kind, names in writer.approximate.items()]
    return Draft(
        {target.name: lambda path: path.write_text(text, encoding="utf-8")},
        approximations,
        writer.notes,
    )


def _reach(channels: Sequence[Plain]) -> float:
    """pyhf needs a range for the strength. This one is far beyond any limit."""
    reaches = [np.inf]
    for _, observed, model, _ in channels:
        signal, b = (
            sum((t.nominal for t in model.terms if t.is_signal == kind), np.zeros(model.size)).clip(
                0
            )
            for kind in (True, False)
        )
        events = (
            10.0
            + np.maximum(observed if observed is not None else 0.0, b)
            - 0.5 * b
            + 4.0 * np.sqrt(b)
        )
        reaches += (events[signal > 0] / signal[signal > 0]).tolist()
    return 5.0 * min(reaches) if len(reaches) > 1 else 10.0


class _Workspace:
    def __init__(self, channels: Sequence[Plain]) -> None:
        self._channels, self._parameters = channels, merged_parameters(c.model for c in channels)
        self._settings: dict[str, dict[str, Any]] = {}
        self._by_bins: dict[tuple[str | None, ...], str] = {}
        self.approximate: dict[str, dict[str, None]] = {}
        self.notes: list[str] = []
        signals = (term for channel in channels for term in channel.model.terms if term.is_signal)
        aliases = [alias for channel in channels for alias in channel.model.aliases]
        self._strengths = {
            term.strength: unused_name(
                [*aliases, "mu"][0] if term.strength == STRENGTH else term.strength,
                self._parameters,
            )
            for term in signals
            if term.strength
        }

    def _note(self, kind: str, name: str) -> None:
        self.approximate.setdefault(kind, {})[name] = None

    def document(self) -> dict[str, Any]:
        reach = _reach(self._channels)
        for name in self._strengths.values():
            start = min(1.0, 0.02 * reach) if len(self._strengths) == 1 else 1.0
            self._settings[name] = {
                "name": name,
                "bounds": [[0.0, max(reach, 2 * start)]],
                "inits": [start],
            }
        channels = [{"name": c.name, "samples": self._samples(c)} for c in self._channels]
        observations = [
            {"name": c.name, "data": np.asarray(c.observed).tolist()} for c in self._channels
        ]
        samples: list[Any] = [sample for entry in channels for sample in entry["samples"]]
        self._rename([*channels, *observations])
        self._rename(
            [*(m for sample in samples for m in sample["modifiers"]), *self._settings.values()]
        )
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
                modifiers.append(
                    {"name": self._strengths[term.strength], "type": "normfactor", "data": None}
                )
            keys = [(modifier["name"], modifier["type"]) for modifier in modifiers]
            for name, _ in (
                {key for key in keys if keys.count(key) > 1} if len(set(keys)) < len(keys) else ()
            ):
                raise ValueError(
                    f"a workspace cannot hold {name!r}, which acts on {term.name!r} twice"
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
        factors = self._factors_for(
            pooled, errors, np.sum([t.nominal for t in backgrounds], axis=0)
        )
        return [term if term.is_signal else term.with_modifiers(factors) for term in terms]

    def _in_pyhfs_terms(self, term: Term, channel: Plain) -> Term:
        modifiers, scale = list[Any](), 1.0
        for modifier in term.modifiers:
            if isinstance(modifier, BinErrors):
                modifier = self._factors_for(modifier.names, modifier.errors, term.nominal)
            elif isinstance(modifier, Morph) and (
                term.morphing != "plain" or modifier.reach != 1.0
            ):
                self._note("a datacard's shapes as histosys", modifier.name)
                if term.morphing == "logarithmic":
                    up, down = (term.nominal * np.expm1(side) for side in modifier[1:3])
                    modifier = Morph(modifier.name, up, down)
            elif (
                isinstance(modifier, BinScales)
                and len(set(modifier.names)) == 1
                and not modifier.divides
            ):
                modifier = Factor(str(modifier.names[0]))
            elif isinstance(modifier, Factor) and isinstance(name := modifier.formula, str):
                parameter = self._parameters[name]
                if parameter.constraint in ("poisson", "sideband") and channel.model.size == 1:
                    scale *= (unit := (parameter.datum + 1.0) / parameter.widths[0])
                    self._parameters[name] = parameter._replace(
                        start=1.0,
                        low=LEAST_FACTOR,
                        high=50.0,
                        widths=(unit * parameter.widths[0],) * 2,
                    )
                    modifier = BinFactors((name,))
                elif (
                    parameter.constraint == "gaussian"
                    and name != "lumi"
                    and parameter.datum > parameter.widths[0]
                ):
                    self._note("Gaussian factors as normsys", name)
                    below, above = np.array(parameter.widths) / parameter.datum
                    modifier, scale = (
                        NormSys(name, 1.0 + above, 1.0 - below),
                        scale * parameter.datum,
                    )
                    self._settings.setdefault(name, {"name": name})
            modifiers += [modifier] * bool(parameters_of(modifier))
        nominal = (
            term.nominal
            if term.morphing == "plain" or term.nominal.sum() < 0
            else term.nominal.clip(0.0)
        )
        return scaled_term(
            dataclasses.replace(
                term, nominal=nominal, modifiers=tuple(modifiers), morphing="plain"
            ),
            scale,
        )

    def _modifier(self, modifier: Any, term: Term, terms: Sequence[Term]) -> dict[str, Any]:
        name = parameters_of(modifier)[0]
        parameter = self._parameters[name]
        if isinstance(modifier, BinFactors | BinScales) and not getattr(modifier, "divides", False):
            return self._of_bins(modifier, term, terms)
        is_plain = isinstance(modifier, Factor) and modifier.formula == name
        if is_plain and (
            parameter.constraint == "free" or (name, parameter.constraint) == ("lumi", "gaussian")
        ):
            setting = {
                "name": name,
                "inits": [parameter.start],
                "bounds": [list(finite_range(parameter))],
            }
            if parameter.constraint == "gaussian":
                setting |= {"auxdata": [parameter.datum], "sigmas": [parameter.widths[0]]}
            self._settings[name] = setting
            return {
                "name": name,
                "type": "normfactor" if parameter.constraint == "free" else "lumi",
                "data": None,
            }
        is_source = parameter.constraint == "gaussian" and (
            parameter.widths == (1.0, 1.0) or name in self._settings
        )
        if not (is_source and isinstance(modifier, NormSys | LogNormal | Morph)):
            why = (
                "is a formula"
                if isinstance(modifier, Factor | BinScales) and not is_plain
                else f"is {parameter.in_words}"
            )
            raise ValueError(
                f"a workspace cannot hold what {listing(parameters_of(modifier), 4)} does to "
                f"{term.name!r}, which {why}; write a datacard"
            )
        if name not in self._settings and parameter[1:5] != SOURCE[1:5]:
            values = {
                "inits": [parameter.start],
                "auxdata": [parameter.datum],
                "bounds": [list(finite_range(parameter))],
            }
            self._settings[name] = {"name": name, **values}
        if isinstance(modifier, Morph):
            data = {
                "hi_data": (term.nominal + modifier.up).tolist(),
                "lo_data": (term.nominal + modifier.down).tolist(),
            }
            return {"name": name, "type": "histosys", "data": data}
        if isinstance(modifier, LogNormal) and abs(modifier.up * modifier.down - 1.0) > _SYMMETRIC:
            self._note("asymmetric lnN as normsys", name)
        return {"name": name, "type": "normsys", "data": {"hi": modifier.up, "lo": modifier.down}}

    def _of_bins(
        self, modifier: BinFactors | BinScales, term: Term, terms: Sequence[Term]
    ) -> dict[str, Any]:
        names, used = tuple(modifier.names), parameters_of(modifier)
        is_first = names not in self._by_bins
        stem = re.sub(r"\[\d+\]$|_bin\d+(?=$|_)", "", used[0])
        taken = {*self._settings, *(self._parameters.keys() - set(used))}
        name = self._by_bins.setdefault(names, unused_name(stem, taken))
        parameters = [self._parameters[key] if key else _FIXED for key in names]
        kinds = {self._parameters[key].constraint for key in used}
        kind = (
            "shapefactor"
            if kinds == {"free"}
            else "staterror"
            if kinds == {"gaussian"}
            else "shapesys"
        )
        elsewhere = {key for other in self._by_bins if other != names for key in other}
        if (
            len(set(used)) < len(used)
            or elsewhere & set(used)
            or (kind == "shapesys" and not is_first)
        ):
            raise ValueError(
                f"a workspace cannot hold {used[0]!r}, which several bins or processes share; "
                "write a datacard"
            )
        self._settings[name] = {
            "name": name,
            "bounds": [list(map(float, finite_range(p))) for p in parameters],
            "inits": [max(float(p.nominal), _OFF_THE_BOUND) for p in parameters],
        }
        if kind == "shapefactor":
            return {"name": name, "type": kind, "data": None}
        self._settings[name]["auxdata"] = [float(p.datum) for p in parameters]
        widths = np.array(
            [p.widths[0] if key else 0.0 for key, p in zip(names, parameters, strict=True)]
        )
        if kind == "shapesys":
            errors = np.divide(term.nominal, np.sqrt(widths), out=0.0 * widths, where=widths > 0)
        else:  # pyhf sums over the samples that have it, so the first one carries all of it
            sharing = [
                t.nominal
                for t in terms
                if any(tuple(getattr(m, "names", ())) == names for m in t.modifiers)
            ]
            errors = widths * np.sum(sharing, axis=0) * is_first
        return {"name": name, "type": kind, "data": errors.tolist()}
