"""Exact confidence intervals for counting experiments with an uncertain background."""

from ._version import __version__
from .channels.channel import Channel
from .messages import HepbeltWarning
from .readers.from_hist import from_hist
from .readers.histograms import read_histograms
from .readers.ntuples import Region, Sample, read_ntuples
from .readers.results import read_limits
from .readers.search_file import Search, load_search
from .readers.tables import read_table
from .results.compute_limits import limits
from .results.flags import Flag
from .results.limits import Limits
from .statistics.background_only import Significance, significance
from .statistics.belt import Belt
from .statistics.intervals import Interval, interval
from .statistics.model import Model

__all__ = [
    "Belt",
    "Channel",
    "Flag",
    "HepbeltWarning",
    "Interval",
    "Limits",
    "Model",
    "Region",
    "Sample",
    "Search",
    "Significance",
    "__version__",
    "from_hist",
    "interval",
    "limits",
    "load_search",
    "read_histograms",
    "read_limits",
    "read_ntuples",
    "read_table",
    "significance",
]
