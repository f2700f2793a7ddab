"""Keeps the names that hepbelt makes up apart from those in a user's model."""

from __future__ import annotations

from collections.abc import Container


def unused_name(name: str, taken: Container[str]) -> str:
    """Return the name, with as many primes as it needs to differ from those that are taken."""
    while name in taken:
        name += "'"
    return name
