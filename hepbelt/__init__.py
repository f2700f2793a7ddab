"""Exact confidence intervals for counting experiments with an uncertain background."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .pickling import MovedModules
from .pickling import _unpickle as _unpickle

if TYPE_CHECKING:
    from .channels.channel import Channel as Channel
    from .channels.editing.model import StatisticalModel as StatisticalModel
    from .channels.parameters import Parameter as Parameter
    from .channels.spectra.shapes import CrystalBall as CrystalBall
    from .channels.spectra.shapes import Density as Density
    from .channels.spectra.shapes import Exponential as Exponential
    from .channels.spectra.shapes import Flat as Flat
    from .channels.spectra.shapes import Peak as Peak
    from .channels.spectra.shapes import Polynomial as Polynomial
    from .channels.spectra.spectrum import Spectrum as Spectrum
    from .functions.combine import combine as combine
    from .functions.diagnose import diagnose as diagnose
    from .functions.limits import limits as limits
    from .functions.measure import measure as measure
    from .functions.region import confidence_region as confidence_region
    from .functions.scan import scan as scan
    from .functions.study import study as study
    from .messages import HepbeltWarning as HepbeltWarning
    from .readers.datacards.read import read_datacard as read_datacard
    from .readers.event_lists import read_events as read_events
    from .readers.histograms.from_hist import from_hist as from_hist
    from .readers.histograms.read import read_histograms as read_histograms
    from .readers.ntuples.read import read_ntuples as read_ntuples
    from .readers.ntuples.samples import Region as Region
    from .readers.ntuples.samples import Sample as Sample
    from .readers.results import read_limits as read_limits
    from .readers.tables.read import read_table as read_table
    from .readers.workspaces.read import read_workspace as read_workspace
    from .results.combination import Combination as Combination
    from .results.diagnosis import Diagnosis as Diagnosis
    from .results.flags import Flag as Flag
    from .results.limits import Limits as Limits
    from .results.measurement import Measurement as Measurement
    from .results.parameter import ParameterInterval as ParameterInterval
    from .results.region import ConfidenceRegion as ConfidenceRegion
    from .results.scan import Scan as Scan
    from .results.study import Study as Study
    from .searches.search import Search as Search
    from .searches.search_file import load_search as load_search
    from .statistics.one_bin.background_only import Significance as Significance
    from .statistics.one_bin.background_only import significance as significance
    from .statistics.one_bin.belt import Belt as Belt
    from .statistics.one_bin.coverage import coverage as coverage
    from .statistics.one_bin.intervals import Interval as Interval
    from .statistics.one_bin.intervals import interval as interval
    from .statistics.one_bin.model import Model as Model
    from .statistics.one_bin.sideband import Sideband as Sideband
    from .statistics.other_data.binomial import binomial_interval as binomial_interval
    from .statistics.other_data.gaussian import gaussian_interval as gaussian_interval
    from .writers.models import write_workspace as write_workspace

# Each name is imported when it is first used, so that a short command starts at once.
_HOMES = {
    "Belt": "statistics.one_bin.belt",
    "Channel": "channels.channel",
    "Combination": "results.combination",
    "ConfidenceRegion": "results.region",
    "CrystalBall": "channels.spectra.shapes",
    "Density": "channels.spectra.shapes",
    "Diagnosis": "results.diagnosis",
    "Exponential": "channels.spectra.shapes",
    "Flag": "results.flags",
    "Flat": "channels.spectra.shapes",
    "HepbeltWarning": "messages",
    "Interval": "statistics.one_bin.intervals",
    "Limits": "results.limits",
    "Measurement": "results.measurement",
    "Model": "statistics.one_bin.model",
    "Parameter": "channels.parameters",
    "ParameterInterval": "results.parameter",
    "Study": "results.study",
    "study": "functions.study",
    "Peak": "channels.spectra.shapes",
    "Polynomial": "channels.spectra.shapes",
    "Region": "readers.ntuples",
    "Sample": "readers.ntuples",
    "Scan": "results.scan",
    "Search": "searches.search",
    "Sideband": "statistics.one_bin.sideband",
    "Significance": "statistics.one_bin.background_only",
    "Spectrum": "channels.spectra.spectrum",
    "StatisticalModel": "channels.editing.model",
    "binomial_interval": "statistics.other_data.binomial",
    "combine": "functions.combine",
    "confidence_region": "functions.region",
    "coverage": "statistics.one_bin.coverage",
    "diagnose": "functions.diagnose",
    "from_hist": "readers.histograms.from_hist",
    "gaussian_interval": "statistics.other_data.gaussian",
    "interval": "statistics.one_bin.intervals",
    "limits": "functions.limits",
    "load_search": "searches.search_file",
    "measure": "functions.measure",
    "read_datacard": "readers.datacards",
    "read_events": "readers.event_lists",
    "read_histograms": "readers.histograms.read",
    "read_limits": "readers.results",
    "read_ntuples": "readers.ntuples",
    "read_table": "readers.tables",
    "read_workspace": "readers.workspaces",
    "scan": "functions.scan",
    "significance": "statistics.one_bin.background_only",
    "write_workspace": "writers.models",
}
__all__ = ["__version__"]
__all__ += _HOMES
sys.meta_path.append(MovedModules())


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hepbelt' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]
