"""`read_limits`: a result back from a ROOT or JSON file."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from ..results.file_description import FORMAT_VERSION, rebuild
from ..results.limits import Limits, fields_among
from .root_files import location_of, open_root, reading
from .text import read_text


def read_limits(path: str | os.PathLike[str]) -> Limits:
    """The result that `Limits.write` wrote to a .root or .json file, equal to the original."""
    location = location_of(path, "path")
    suffix = Path(location).suffix.lower()
    if suffix not in (".root", ".json"):
        raise ValueError(
            f"cannot read limits from {location}: only .root and .json hold them whole"
        )
    try:
        return _from_root(location) if suffix == ".root" else _from_json(location)
    except _NewerFormat as error:
        raise ValueError(f"{location} {error}") from None
    except (KeyError, IndexError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{location} is not a hepbelt result: {cause}") from None


class _NewerFormat(Exception):
    pass


def _parse(text: str) -> Any:
    description = json.loads(text)
    if description["format_version"] > FORMAT_VERSION:
        raise _NewerFormat(
            f"has format version {description['format_version']}, but this hepbelt reads up to "
            f"{FORMAT_VERSION}; upgrade hepbelt"
        )
    return description


def _from_root(location: str) -> Limits:
    with open_root(location) as file:
        if "hepbelt" not in file:
            raise KeyError("hepbelt")
        with reading(location):
            text = str(file["hepbelt"])
        description = _parse(text)
        with reading(location):
            columns = file["limits"].arrays(list(fields_among(file["limits"].keys())), library="np")
    return rebuild(description, columns)


def _from_json(location: str) -> Limits:
    document = _parse(read_text(Path(location)))
    columns = {
        field: [float("nan" if v is None else v) for c in document["channels"] for v in c[field]]
        for field in fields_among(document["channels"][0])
    }
    return rebuild(document, columns)
