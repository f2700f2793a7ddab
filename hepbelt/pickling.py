"""Keeps pickles working when classes move.

A pickle names a class by its key in `CLASSES`, and no module but `hepbelt` itself. Those of earlier
releases name modules, so the ones that have moved can still be imported by their old names.
"""

from __future__ import annotations

import copyreg
import enum
import functools
import importlib
import importlib.machinery
import sys
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

# The keys never change. Each gives the module and the name that its class has today.
CLASSES = {
    "Axis": "histograms.axes.Axis",
    "Belt": "statistics.one_bin.belt.Belt",
    "Best": "results.limits.Best",
    "BinErrors": "statistics.models.modifiers.BinErrors",
    "BinFactors": "statistics.models.modifiers.BinFactors",
    "BinScales": "statistics.models.modifiers.BinScales",
    "ByName": "channels.names.ByName",
    "ByProcess": "results.diagnosis.ByProcess",
    "Cells": "statistics.models.shapes.Cells",
    "Channel": "channels.channel.Channel",
    "ChannelModel": "statistics.models.model.ChannelModel",
    "Combination": "results.combination.Combination",
    "Composition": "channels.composition.Composition",
    "ConfidenceRegion": "results.region.ConfidenceRegion",
    "Correlations": "results.measured.Correlations",
    "Curve": "results.measured.Curve",
    "DefaultScale": "readers.ntuples.samples._Default",
    "CrystalBall": "channels.spectra.shapes.CrystalBall",
    "Detected": "channels.spectra.detected.Detected",
    "Density": "channels.spectra.shapes.Density",
    "DensityTable": "statistics.models.tables.Table",
    "Diagnosis": "results.diagnosis.Diagnosis",
    "Exponential": "channels.spectra.shapes.Exponential",
    "Expression": "channels.parameters.Expression",
    "Factor": "statistics.models.modifiers.Factor",
    "Fitted": "results.combination.Fitted",
    "FittedParameter": "results.combination.FittedParameter",
    "Flag": "results.flags.Flag",
    "Flat": "channels.spectra.shapes.Flat",
    "Formula": "statistics.models.formulas.Formula",
    "FromModel": "channels.sources.FromModel",
    "FromTotals": "channels.sources.FromTotals",
    "Impact": "results.diagnosis.Impact",
    "Interval": "statistics.one_bin.intervals.Interval",
    "Limits": "results.limits.Limits",
    "LogNormal": "statistics.models.modifiers.LogNormal",
    "Measured": "results.measured.Measured",
    "Measurement": "results.measurement.Measurement",
    "Model": "statistics.one_bin.model.Model",
    "Morph": "statistics.models.modifiers.Morph",
    "NormSys": "statistics.models.modifiers.NormSys",
    "Options": "statistics.options.Options",
    "OwnErrors": "statistics.models.modifiers.OwnErrors",
    "Parameter": "statistics.models.model.FitParameter",
    "ParameterInterval": "results.parameter.ParameterInterval",
    "Parts": "results.parameter.Parts",
    "Peak": "channels.spectra.shapes.Peak",
    "ModelParameter": "results.quantity.ModelParameter",
    "PhysicalQuantity": "results.quantity.PhysicalQuantity",
    "Points": "channels.points.Points",
    "Polynomial": "channels.spectra.shapes.Polynomial",
    "Process": "channels.composition.Process",
    "Region": "readers.ntuples.samples.Region",
    "Sample": "readers.ntuples.samples.Sample",
    "Scaled": "statistics.models.modifiers.Scaled",
    "Scan": "results.scan.Scan",
    "Search": "searches.search.Search",
    "Settings": "results.settings.Settings",
    "Shaped": "statistics.models.shapes.Shaped",
    "Shift": "channels.composition.Shift",
    "Sideband": "statistics.one_bin.sideband.Sideband",
    "Significance": "statistics.one_bin.background_only.Significance",
    "Spectrum": "channels.spectra.spectrum.Spectrum",
    "StatisticalModel": "channels.editing.model.StatisticalModel",
    "Study": "results.study.Study",
    "Template": "results.diagnosis.Template",
    "Term": "statistics.models.model.Term",
    "Totals": "channels.totals.Totals",
    "UsersParameter": "channels.parameters.Parameter",
    "Yields": "results.diagnosis.Yields",
}
# The modules that earlier pickles name. `hepbelt.search` was a package.
_MOVED = {
    "search": "searches",
    "search.axes": "histograms.axes",
    "search.channel": "channels.channel",
    "search.flags": "results.flags",
    "search.result": "results.limits",
    "readers.search": "searches.search",
    "readers.search_file": "searches.search_file",
    "statistics.background_only": "statistics.one_bin.background_only",
    "statistics.belt": "statistics.one_bin.belt",
    "statistics.intervals": "statistics.one_bin.intervals",
    "statistics.model": "statistics.one_bin.model",
    "statistics.sideband": "statistics.one_bin.sideband",
}
# In these modules, classes have been renamed, or are no longer tuples.
_CHANGED = (
    "statistics.likelihood",
    "statistics.likelihood.model",
    "statistics.likelihood.modifiers",
)
_FORMER_NAMES = {"Region": "ChannelModel"}
_KEYS = {f"hepbelt.{path}": key for key, path in CLASSES.items()}


def picklable(cls: Class) -> Class:
    """Have the objects of this class pickled by its key."""
    key = _KEYS[f"{cls.__module__}.{cls.__qualname__}"]
    copyreg.pickle(cls, functools.partial(_reduced, key))
    return cls


def _reduced(key: str, instance: Any) -> tuple[Any, ...]:
    if isinstance(instance, enum.Enum):
        return _unpickle, (key, instance.value)
    if isinstance(instance, float):
        return _unpickle, (key, float(instance))
    if isinstance(instance, dict):
        return _unpickle, (key, dict(instance)), dict(vars(instance))
    if isinstance(instance, tuple):
        return _unpickle, (key, *instance)
    state = instance.__getstate__() or {}
    return _unpickle, (key,), {k: v for k, v in state.items() if not is_cached(instance, k)}


def is_cached(instance: Any, attribute: str) -> bool:
    return isinstance(getattr(type(instance), attribute, None), functools.cached_property)


def _unpickle(key: str, *values: Any) -> Any:
    module, _, name = CLASSES[key].rpartition(".")
    cls = getattr(importlib.import_module(f"hepbelt.{module}"), name)
    return cls(*values) if values else cls.__new__(cls)


_unpickle.__module__ = "hepbelt"


def _stand_in(name: str) -> type:
    """Return a class that makes today's object from the values of a former one."""
    if (key := _FORMER_NAMES.get(name, name)) not in CLASSES:
        raise AttributeError(name)
    return type(name, (), {"__new__": lambda _, *values: _unpickle(key, *values)})


class MovedModules:
    """An entry of `sys.meta_path` that gives a moved module for its old name."""

    def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
        is_moved = name.startswith("hepbelt.") and name.removeprefix("hepbelt.") in (
            *_MOVED,
            *_CHANGED,
        )
        return importlib.machinery.ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: importlib.machinery.ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        if (name := module.__name__.removeprefix("hepbelt.")) in _CHANGED:
            module.__path__, module.__getattr__ = [], _stand_in
        else:
            sys.modules[module.__name__] = importlib.import_module(f"hepbelt.{_MOVED[name]}")
