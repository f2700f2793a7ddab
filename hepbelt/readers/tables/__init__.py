"""Channels from tables of counts, in text files and workbooks."""

from .read import read_table

__all__ = ["read_table"]
