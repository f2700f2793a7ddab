"""Exact confidence intervals for counting experiments with an uncertain background."""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from .channels.channel import Channel as Channel
    from .messages import HepbeltWarning as HepbeltWarning
    from .readers.datacards import read_datacard as read_datacard
    from .readers.from_hist import from_hist as from_hist
    from .readers.histograms import read_histograms as read_histograms
    from .readers.ntuples import Region as Region
    from .readers.ntuples import Sample as Sample
    from .readers.ntuples import read_ntuples as read_ntuples
    from .readers.results import read_limits as read_limits
    from .readers.scan import scan as scan
    from .readers.search import Search as Search
    from .readers.search_file import load_search as load_search
    from .readers.tables import read_table as read_table
    from .readers.workspaces import read_workspace as read_workspace
    from .results.combination import Combination as Combination
    from .results.compute_combination import combine as combine
    from .results.compute_limits import limits as limits
    from .results.flags import Flag as Flag
    from .results.limits import Limits as Limits
    from .results.scan import Scan as Scan
    from .statistics.background_only import Significance as Significance
    from .statistics.background_only import significance as significance
    from .statistics.belt import Belt as Belt
    from .statistics.coverage import coverage as coverage
    from .statistics.intervals import Interval as Interval
    from .statistics.intervals import interval as interval
    from .statistics.model import Model as Model
    from .statistics.sideband import Sideband as Sideband
    from .writers.workspace import write_workspace as write_workspace

# Each name is imported when it is first used, so that a short command starts at once.
_HOMES = {
    "Belt": "statistics.belt",
    "Channel": "channels.channel",
    "Combination": "results.combination",
    "Flag": "results.flags",
    "HepbeltWarning": "messages",
    "Interval": "statistics.intervals",
    "Limits": "results.limits",
    "Model": "statistics.model",
    "Region": "readers.ntuples",
    "Sample": "readers.ntuples",
    "Scan": "results.scan",
    "Search": "readers.search",
    "Sideband": "statistics.sideband",
    "Significance": "statistics.background_only",
    "combine": "results.compute_combination",
    "coverage": "statistics.coverage",
    "from_hist": "readers.from_hist",
    "interval": "statistics.intervals",
    "limits": "results.compute_limits",
    "load_search": "readers.search_file",
    "read_datacard": "readers.datacards",
    "read_histograms": "readers.histograms",
    "read_limits": "readers.results",
    "read_ntuples": "readers.ntuples",
    "read_table": "readers.tables",
    "read_workspace": "readers.workspaces",
    "scan": "readers.scan",
    "significance": "statistics.background_only",
    "write_workspace": "writers.workspace",
}
__all__ = ["__version__"]
__all__ += _HOMES


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hepbelt' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]
