"""Tells the kind of an input by what it holds."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from ..channels.channel import Channel
from ..readers.datacards.header import is_datacard
from ..readers.datacards.read import read_datacard
from ..readers.files.root import is_url, location_of
from ..readers.files.text import read_text
from ..readers.histograms.read import read_histograms
from ..readers.tables.formats.hepdata import is_hepdata
from ..readers.tables.read import read_table
from ..readers.workspaces.read import read_workspace

TABLES = tuple(".csv .tsv .txt .dat .xlsx .xlsm .xls .ods .tex .yaml .yml".split())
_BY_SUFFIX: dict[str, Callable[..., list[Channel]]] = dict.fromkeys(TABLES, read_table)
_BY_SUFFIX[".json"] = read_workspace
_BINARY = (b"root", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how ROOT files and workbooks start


def reader_for(file: str | os.PathLike[str]) -> Callable[..., list[Channel]]:
    """Where the contents do not tell, the suffix does, and that reader says what is wrong."""
    path = Path(location := location_of(file, "file"))
    suffix = path.suffix.lower()
    by_suffix = _BY_SUFFIX.get(suffix, read_histograms)
    if suffix == ".root" or is_url(location) or not path.is_file():
        return by_suffix
    with path.open("rb") as stream:
        if by_suffix is read_histograms and stream.read(4) in _BINARY:
            return by_suffix
    try:
        text = read_text(path, lenient=True)
    except ValueError:
        return by_suffix
    if is_hepdata(text) or suffix in (".yaml", ".yml", ".tex"):
        return read_table
    if text.lstrip().startswith(("{", "[{")) or suffix == ".json":
        return read_workspace
    return read_datacard if is_datacard(text) else read_table
