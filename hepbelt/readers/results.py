"""`read_limits`: a result back from a ROOT or JSON file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ..results.file_description import FORMAT_VERSION, fields_of, is_whole, rebuild
from ..results.json_values import from_json
from ..results.result import Result
from .files.nested import parse_json
from .files.root import location_of, open_root, reading
from .files.text import read_text


def read_limits(path: str | os.PathLike[str]) -> Any:
    """Return the result, of any kind, that `write` put into a .root or .json file.

    Returns
    -------
    Limits, Combination, Scan, Diagnosis, ConfidenceRegion or Measurement
        It equals the one that was written.
    """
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
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{location} is not a hepbelt result: {cause}") from None


class _NewerFormat(Exception):
    pass


def _parse(text: str) -> Any:
    description = parse_json(text, "it")
    if description["format_version"] > FORMAT_VERSION:
        raise _NewerFormat(
            f"has format version {description['format_version']}, but this hepbelt reads up to "
            f"{FORMAT_VERSION}; upgrade hepbelt"
        )
    return description


def _from_root(location: str) -> Result:
    with open_root(location) as file:
        if "hepbelt" not in file:
            raise KeyError("hepbelt")
        with reading(location):
            text = str(file["hepbelt"])
        description = _parse(text)
        if is_whole(description):
            return rebuild(description, {})
        with reading(location):
            tree = file["limits"]
            columns = tree.arrays(list(fields_of(description, tree.keys())), library="np")
    return rebuild(description, columns)


def _from_json(location: str) -> Result:
    document = _parse(read_text(Path(location)))
    if is_whole(document):
        return rebuild(document, {})
    by_bin = document.get("kind", "limits") == "limits"
    parts = document["channels"] if by_bin else [document["fields"]]
    fields = fields_of(document, parts[0])
    return rebuild(document, {f: from_json(v for part in parts for v in part[f]) for f in fields})
