"""Channels from the JSON workspaces of pyhf."""

from .read import read_workspace

__all__ = ["read_workspace"]
