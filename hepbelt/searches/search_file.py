"""`load_search`: a whole search from one TOML file."""

from __future__ import annotations

import dataclasses
import glob
import inspect
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from ..channels.rules.assembly import GIVEN_ERRORS
from ..messages import suggest
from ..readers.files.nested import parse_toml
from ..readers.files.root import is_url, location_of
from ..readers.files.text import read_text
from ..readers.histograms.patterns import split_file
from ..readers.ntuples.finding_files import split_friend
from ..readers.ntuples.samples import Region, Sample
from ..results.settings import MATRICES, OPTIONS
from ..statistics.options import parse_fraction
from .kinds import TABLES
from .search import KEYS, parameters_of
from .search import Search as Search

_PATTERNS = ("observed", "background", "signal", "background_error", "relative_error")


def load_search(path: str | os.PathLike[str], **overrides: Any) -> Search:
    """A search file: the arguments of one reader, and those of `limits`, `combine` or `scan`.

    Paths in it are relative to the file. Keywords replace its keys, except that a list of
    `channels` selects among those that it defines. docs/search_file.md has the format.

    Returns
    -------
    Search
        Nothing is read until one of its methods is called.
    """
    file = Path(location_of(path, "path"))
    text = read_text(file)
    try:
        settings = _settings(_known_keys(parse_toml(text, "it"), KEYS, ""), file.parent)
        overrides = _known_keys(overrides, KEYS, "")
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{file} is not valid TOML: {error}{_toml_advice(text, error)}") from None
    except (TypeError, ValueError) as error:
        raise type(error)(f"{file}: {error}") from None
    defined, wanted = settings.get("channels"), overrides.get("channels")
    if isinstance(defined, dict) and isinstance(wanted, list | tuple):
        for name in wanted:
            if name not in defined:
                raise ValueError(f"{file} has no channel {name!r}{suggest(name, defined)}")
        overrides["channels"] = {name: defined[name] for name in wanted}
    if "in_terms_of" in overrides:  # another quantity has a factor, a power and a unit of its own
        is_its_unit = "in_terms_of" in settings and "cross_sections" not in settings | overrides
        for key in ("factor", "power", *["unit"] * is_its_unit):
            settings.pop(key, None)
    unblinded = settings.get("blind") if "blind" in overrides else None
    return Search(settings | overrides, str(file), unblinded)


def _toml_advice(text: str, error: Exception) -> str:
    match = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(match[1]) - 1] if match else ""
    for pattern, advice in (
        ("[\u201c\u201d\u2018\u2019]", "use straight quotes"),
        ("\N{NO-BREAK SPACE}", "the line has a no-break space"),
        (r"=\s*\d+,\d", "write decimals with a point"),
        (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
        (r'".*\\', "write paths with / or in single quotes"),
    ):
        if re.search(pattern, line):
            return f"; {advice}"
    return ""


def _known_keys(table: Mapping[str, Any], known: Collection[str], where: str) -> dict[str, Any]:
    """The table with its keys as Python spells them, whatever their case or dashes."""
    clean: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().casefold().replace("-", "_")
        if name not in known:
            raise ValueError(f"unknown key {key!r}{where}{suggest(name, known)}")
        if name in clean:
            raise ValueError(f"the key {name!r}{where} is given twice")
        clean[name] = value
    return clean


def _beside(folder: Path, location: Any) -> str:
    text = location_of(location, "a file")
    return text if is_url(text) else str(folder / text)


def _settings(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    words, fractions = ([n for n in OPTIONS if OPTIONS[n].kind == k] for k in ("word", "fraction"))
    for key in ("method", "background_shape", "stat_error", "rebin", *words):
        if isinstance(table.get(key), str):
            table[key] = table[key].strip().lower()
    for key in ("cl", *fractions):
        if isinstance(table.get(key), str):
            table[key] = parse_fraction(table[key], key)
    for key in ("file", "cross_sections", *MATRICES):
        if key == "file" and isinstance(table.get(key), list):
            table[key] = [_beside(folder, file) for file in table[key]]
        elif isinstance(table.get(key), str) or (key == "file" and key in table):
            table[key] = _beside(folder, table[key])
    if isinstance(join := table.get("join"), dict):
        table["join"] = {name: _beside(folder, file) for name, file in join.items()}
    elif join is not None:
        table["join"] = [
            _beside(folder, file) for file in (join if isinstance(join, list) else [join])
        ]
    for key in table.keys() & {"spectrum", "with_covariance"}:
        table[key] = _with_files(table[key], folder)
    if "patch" in table:
        patches = table["patch"] if isinstance(table["patch"], list) else [table["patch"]]
        table["patch"] = [_beside(folder, patch) for patch in patches]
    for key in table.keys() & _PATTERNS:
        value = table[key]
        if key in GIVEN_ERRORS and isinstance(value, dict):  # by channel
            continue
        # A table of signals by point has none of a sample's keys.
        points = key == "signal" and isinstance(value, dict) and not _has_sample_keys(value)
        table[key] = _input(value, folder, key, by_process=points or key == "background")
    if isinstance(table.get("channels"), dict):
        table["channels"] = {
            name: _build(Region, region, f"channels.{name}") if isinstance(region, dict) else region
            for name, region in table["channels"].items()
        }
    return table


def _with_files(value: Any, folder: Path, key: str = "") -> Any:
    """Return it with its files made relative to the search file."""
    if isinstance(value, dict):
        return {name: _with_files(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_files(item, folder, key) for item in value]
    if isinstance(value, str) and key in ("file", "files", "table", "matrix"):
        return _beside(folder, value)
    return _input(value, folder, key) if key in ("events", "histogram") else value


def _has_sample_keys(table: Mapping[str, Any]) -> bool:
    keys = {key.strip().casefold() for key in table}
    return not table or not keys.isdisjoint(["file", *parameters_of(Sample)])


def _input(value: Any, folder: Path, where: str, by_process: bool = False) -> Any:
    """Histogram names and samples, with their files made relative to the search file."""
    if isinstance(value, list):
        return [_input(item, folder, where) for item in value]
    if isinstance(value, str):
        file, key = split_file(value)
        if where == "signal" and not file and value.lower().endswith((*TABLES, ".json")):
            return _beside(folder, value)
        return f"{_beside(folder, file)}:{key}" if file else value
    if not isinstance(value, dict):
        return value
    if by_process:
        if "files" in value:
            raise ValueError("each background sample needs a name, as in [background.ttbar]")
        return {name: _input(item, folder, f"{where}.{name}") for name, item in value.items()}
    return _sample(value, folder, where)


def _sample(table: Mapping[str, Any], folder: Path, where: str) -> Sample:
    def varied(value: Any, name: str) -> Any:
        if isinstance(value, list):
            return [varied(item, name) for item in value]
        if isinstance(value, dict) and "files" in map(str.casefold, value):
            return _sample(value, folder, name)
        if isinstance(value, dict):
            return {key: varied(item, f"{name}.{key}") for key, item in value.items()}
        return value

    arguments = _known_keys(table, parameters_of(Sample), f" in [{where}]")
    if "variations" in arguments:
        arguments["variations"] = varied(arguments["variations"], f"{where}.variations")
    sample: Sample = _build(Sample, arguments, where)
    literal = Path(glob.escape(str(folder)))  # the folder's own name is no pattern
    friends = []
    for text in sample.friend_names:
        file = split_friend(text)[1]
        friends.append(text.replace(file, _beside(literal, file), 1) if file else text)
    files = [_beside(literal, file) for file in sample.locations]
    return dataclasses.replace(sample, files=files, friends=friends)


def _build(kind: Callable[..., Any], table: Mapping[str, Any], where: str) -> Any:
    arguments = _known_keys(table, parameters_of(kind), f" in [{where}]")
    try:
        inspect.signature(kind).bind(**arguments)
        return kind(**arguments)
    except (TypeError, ValueError) as error:
        raise type(error)(f"[{where}]: {error}") from None
