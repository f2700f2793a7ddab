"""Channels straight from the events in TTrees and RNTuples."""

from .read import read_ntuples
from .samples import Region, Sample

__all__ = ["Region", "Sample", "read_ntuples"]
