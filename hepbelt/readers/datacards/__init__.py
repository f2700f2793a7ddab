"""Channels from the datacards of CMS Combine."""

from .header import is_datacard
from .read import read_datacard

__all__ = ["is_datacard", "read_datacard"]
