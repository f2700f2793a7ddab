"""The model of each channel of a workspace, by the formulas of pyhf 0.7."""

from __future__ import annotations

import collections
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...channels.names import unused_name
from ...messages import listing
from ...statistics.inputs import Floats
from ...statistics.models.formulas import Formula
from ...statistics.models.model import LEAST_FACTOR, ChannelModel, FitParameter, Term
from ...statistics.models.modifiers import BinFactors, Factor, Modifier, Morph, NormSys

_FREE = FitParameter("free", 1.0, 0.0, 10.0)
# pyhf fixes the factor of a bin without an error. If a measurement frees it, it is one of these.
_FREED = {
    "staterror": FitParameter("gaussian", 1.0, LEAST_FACTOR, 10.0, 1.0),
    "shapesys": FitParameter.counted(1.0, 10.0, LEAST_FACTOR),
}
_TYPES = ("normfactor", "shapefactor", "lumi", "normsys", "histosys", "shapesys", "staterror")


def entry(table: Any, key: str, where: str, kind: Any = object) -> Any:
    if not isinstance(table, Mapping) or key not in table:
        raise ValueError(f"{where} has no {key!r}")
    if not isinstance(table[key], kind):
        raise ValueError(f"{where} has a {type(table[key]).__name__} as its {key!r}")
    return table[key]


def by_name(tables: Sequence[Any], where: str) -> dict[str, Any]:
    found = {entry(table, "name", f"one of the {where}", str): table for table in tables}
    if len(found) < len(tables):
        name = collections.Counter(table["name"] for table in tables).most_common(1)[0][0]
        raise ValueError(f"two of the {where} are called {name!r}")
    return found


def numbers(table: Any, key: str, where: str, size: int | None = None) -> Floats:
    given = entry(table, key, where, list)
    if (
        not given
        or not all(type(number) in (int, float, np.float64, np.int64) for number in given)
        or not np.isfinite(given).all()
    ):
        raise ValueError(f"the {key!r} of {where} must be finite numbers")
    if size is not None and len(given) != size:
        raise ValueError(
            f"the {key!r} of {where} has {len(given)} numbers, but there are {size} bins"
        )
    return np.array(given, dtype=np.float64)


def _modifier_names(channels: Mapping[str, Any]) -> set[str]:
    """What is malformed is passed over here, and refused when it is read."""

    def listed(table: Any, key: str) -> list[Any]:
        return table[key] if isinstance(table, Mapping) and isinstance(table.get(key), list) else []

    samples = [sample for table in channels.values() for sample in listed(table, "samples")]
    modifiers = [modifier for sample in samples for modifier in listed(sample, "modifiers")]
    return {str(modifier.get("name")) for modifier in modifiers if isinstance(modifier, Mapping)}


class Regions:
    """Parameters are shared by name. Those with one for each bin are called `name[k]`."""

    def __init__(self, channels: Mapping[str, Any], poi: str, settings: Mapping[str, Any]) -> None:
        self._poi, self._settings = poi, settings
        self._types: dict[str, str] = {}
        self._components: dict[str, list[FitParameter]] = collections.defaultdict(list)
        self.has_signal = False
        self._users_names = _modifier_names(channels)
        # pyhf numbers the bins of a staterror through the channels in their sorted order.
        drafts = {name: self._terms(name, channels[name]) for name in sorted(channels)}
        parameters: dict[str, FitParameter] = {}
        for name, components in self._components.items():
            scalar = self._types[name] not in ("shapefactor", "shapesys", "staterror")
            names = [name] if scalar else [self._component(name, k) for k in range(len(components))]
            parameters |= zip(names, self._configured(name, components), strict=True)
        self.regions = {
            name: ChannelModel(
                len(terms[0].nominal),
                terms,
                {used_name: parameters[used_name] for used_name in sorted(used)},
                aliases=(poi,),
            )
            for name, (terms, used) in drafts.items()
        }

    def _component(self, name: str, k: int) -> str:
        return unused_name(f"{name}[{k}]", self._users_names)

    def _terms(self, channel: str, table: Any) -> tuple[list[Term], set[str]]:
        samples = by_name(
            entry(table, "samples", f"channel {channel!r}", list), f"samples of {channel!r}"
        )
        if not samples:
            raise ValueError(f"channel {channel!r} has no samples")
        terms, size, used = [], None, set[str]()
        pooled: dict[str, tuple[list[str | None], Floats, Floats]] = {}
        for name, sample in samples.items():
            where = f"sample {name!r} of channel {channel!r}"
            nominal = numbers(sample, "data", where, size)
            size, modifiers, seen = len(nominal), list[Modifier](), set[tuple[str, str]]()
            for modifier in entry(sample, "modifiers", where, list):
                key = tuple(
                    entry(modifier, item, f"a modifier of {where}", str)
                    for item in ("name", "type")
                )
                place = f"the {key[1]} {key[0]!r} of {where}"
                if key in seen:
                    raise ValueError(f"{place} stands there twice")
                seen.add(key)
                if key != (self._poi, "normfactor"):
                    modifiers.append(self._modifier(modifier, nominal, place, used, pooled))
            is_signal = (self._poi, "normfactor") in seen
            self.has_signal |= is_signal
            terms.append(Term(name, nominal, modifiers, is_signal))
        for name, (_, total, variance) in pooled.items():
            for mean, error in zip(total.tolist(), np.sqrt(variance).tolist(), strict=True):
                width = error / mean if mean > 0 else 0.0
                item = FitParameter("gaussian", 1.0, LEAST_FACTOR, 10.0, 1.0, (width, width))
                self._components[name].append(item if width > 0 else FitParameter("fixed", 1.0))
        return terms, used

    def _modifier(
        self, table: Any, nominal: Floats, where: str, used: set[str], pooled: dict[str, Any]
    ) -> Modifier:
        name, kind, size = table["name"], table["type"], len(nominal)
        if kind not in _TYPES:
            raise ValueError(f"{where} is not supported, only {listing(_TYPES)}")
        if name == self._poi:
            raise ValueError(f"{where} is the parameter of interest, which must be a normfactor")
        known, family = name in self._types, kind.replace("histosys", "normsys")
        if self._types.setdefault(name, family) != family or (known and kind == "shapesys"):
            raise ValueError(f"{where} has the name of another {self._types[name]}")
        components = self._components[name]
        if kind in ("shapefactor", "shapesys", "staterror"):
            first = len(components) if kind == "staterror" else 0
            names: list[str | None] = [self._component(name, first + k) for k in range(size)]
            used.update(map(str, names))
            if kind == "shapefactor":
                if known and len(components) != size:
                    raise ValueError(f"{where} has another number of bins elsewhere")
                components[:] = [_FREE] * size
                return BinFactors(names)
            errors = numbers(table, "data", where, size)
            if kind == "staterror":
                _, total, variance = pooled.setdefault(
                    name, (names, np.zeros(size), np.zeros(size))
                )
                total += nominal
                variance += errors * errors
            else:
                components += [
                    FitParameter.counted((mean / error) ** 2, 10.0, LEAST_FACTOR)
                    if mean > 0 and error > 0
                    else FitParameter("fixed", 1.0)
                    for mean, error in zip(nominal.tolist(), errors.tolist(), strict=True)
                ]
            return BinFactors(names)
        used.add(name)
        if kind == "lumi":
            for key in ("auxdata", "sigmas"):
                entry(self._settings.get(name), key, f"the measurement's setting for {name!r}")
        components[:] = [
            {"normfactor": _FREE, "lumi": FitParameter("gaussian", 1.0, 0.0)}.get(
                kind, FitParameter.unit(5.0)
            )
        ]
        if kind == "histosys":
            up, down = (
                numbers(entry(table, "data", where), k, where, size) for k in ("hi_data", "lo_data")
            )
            return Morph(name, up - nominal, down - nominal)
        if kind == "normsys":
            high, low = (
                entry(entry(table, "data", where), k, where, int | float) for k in ("hi", "lo")
            )
            if not (0 < high < np.inf and 0 < low < np.inf):
                raise ValueError(f"{where} has the factors {high} and {low}, which must be above 0")
            return NormSys(name, float(high), float(low))
        return Factor(Formula.of(name))

    def _configured(self, name: str, components: Sequence[FitParameter]) -> list[FitParameter]:
        """With the measurement's settings."""
        setting, where = self._settings.get(name, {}), f"the measurement's setting for {name!r}"
        given = {
            key: numbers(setting, key, where, len(components)).tolist()
            for key in ("inits", "auxdata", "sigmas", "factors")
            if key in setting
        }
        bounds = entry(setting, "bounds", where, list) if "bounds" in setting else None
        if bounds is not None and len(bounds) != len(components):
            raise ValueError(f"{where} has {len(bounds)} bounds for {len(components)} parameter(s)")
        configured = []
        for k, component in enumerate(components):
            if component.constraint == "fixed" and setting.get("fixed") is False:
                component = _FREED[self._types[name]]
            low, high = (
                component[2:4]
                if bounds is None
                else numbers({"bounds": bounds[k]}, "bounds", where, 2).tolist()
            )
            start = given["inits"][k] if "inits" in given else component.start
            scale = given.get("factors" if component.constraint == "poisson" else "sigmas")
            widths = component.widths if scale is None else (scale[k], scale[k])
            datum = given["auxdata"][k] if "auxdata" in given else component.datum
            if setting.get("fixed") or component.constraint == "fixed":
                configured.append(FitParameter("fixed", start))
            elif low == high:
                configured.append(FitParameter("fixed", low))
            elif low > high or not widths[0] > 0:
                raise ValueError(
                    f"{where} has bounds in the wrong order, or a width that is not above 0"
                )
            else:
                configured.append(
                    FitParameter(
                        component.constraint, min(max(start, low), high), low, high, datum, widths
                    )
                )
        return configured
