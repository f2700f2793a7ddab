"""`load_search`: a whole search from one TOML file."""

from __future__ import annotations

import dataclasses
import functools
import glob
import inspect
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from ..channels.channel import Channel
from ..messages import suggest
from ..results.combination import Combination
from ..results.compute_combination import combine
from ..results.compute_limits import limits
from ..results.limits import Limits
from ..statistics.options import Options, parse_fraction
from .datacards import read_datacard
from .histograms import read_histograms
from .kinds import reader_for
from .matrices import read_matrix
from .ntuples import Region, Sample, read_ntuples
from .ntuples.finding_files import split_friend
from .patterns import split_file
from .root_files import is_url, location_of
from .tables import read_table
from .text import read_text
from .workspaces import read_workspace

Reader = Callable[..., list[Channel]]

_CONSTRUCTION = ("cl", "method", "monotone", "background_shape")
_MATRICES = ("correlation", "covariance")
_COMBINING = ("nuisances", "asymptotic", "precision", "seed", *_MATRICES)
_OPTIONS = (*_CONSTRUCTION, "efficiency_error", *_COMBINING)
_INPUTS: dict[Reader, str] = {
    read_histograms: "histograms",
    read_table: "a counts table",
    read_ntuples: "ntuples",
    read_datacard: "a datacard",
    read_workspace: "a workspace",
}
_PATTERNS = ("observed", "background", "signal", "background_error", "relative_error")


def _parameters(function: Callable[..., Any]) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name != "executor"]


@dataclasses.dataclass(frozen=True)
class Search:
    """The arguments of one reader and of `limits` or `combine`. `path` is their file."""

    settings: Mapping[str, Any]
    path: str | None = None

    def __post_init__(self) -> None:
        allowed = [*_parameters(self.reader), *_OPTIONS]
        for key in self.settings:
            if key not in allowed:
                inputs = _INPUTS[self.reader]
                raise ValueError(f"{self._where}{key} does not apply to {inputs}")
        if self.reader is read_histograms and "background" not in self.settings:
            raise ValueError(
                f"{self._where}no background is named; name its histograms (--background), "
                "or give a table of counts, a datacard, a workspace or a search file (.toml)"
            )
        try:
            Options(**{key: self.settings[key] for key in _CONSTRUCTION if key in self.settings})
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self._where}{error}") from None

    @functools.cached_property
    def reader(self) -> Reader:
        """The one for what the settings describe, or for what their file holds."""
        background = self.settings.get("background")
        if isinstance(background, Mapping) and not all(
            isinstance(value, str) for value in background.values()
        ):
            return read_ntuples
        return reader_for(self.settings.get("file", ""))

    def read(self, *, executor: Any = None) -> list[Channel]:
        """The channels. `executor` is for ntuples, as in `read_ntuples`."""
        arguments = {key: value for key, value in self.settings.items() if key not in _OPTIONS}
        if self.reader is read_ntuples:
            arguments["executor"] = executor
        channels = self.reader(**arguments)
        named = [self.path, *(self.settings.get(key) for key in _MATRICES)]
        files = [split_file(str(n))[0] or n for n in named if isinstance(n, str | os.PathLike)]
        for channel in channels if files else ():
            channel.files += tuple(str(Path(file).absolute()) for file in files)
        return channels

    def limits(
        self, channels: list[Channel] | None = None, *, workers: int = 1, executor: Any = None
    ) -> Limits:
        """The limits with the search's options, on its own channels unless others are given."""
        if "covariance" in self.settings:
            raise ValueError(
                f"{self._where}covariance replaces the errors of a combination, and limits by bin "
                "would not use it; leave it out, and give each bin its background_error"
            )
        options = {k: v for k, v in self.settings.items() if k in _OPTIONS and k not in _COMBINING}
        chosen = self.read(executor=executor) if channels is None else channels
        return limits(chosen, workers=workers, **options)

    def combine(
        self, channels: list[Channel] | None = None, *, workers: int = 1, executor: Any = None
    ) -> Combination:
        """The same for the combination of the channels."""
        chosen = self.read(executor=executor) if channels is None else channels
        return combine(chosen, workers=workers, **self.combining(chosen))

    def combining(self, channels: list[Channel]) -> dict[str, Any]:
        """The keywords of `combine`, with the matrices that are named by their files."""
        options = {key: value for key, value in self.settings.items() if key in _OPTIONS}
        if options.pop("monotone", False):
            raise ValueError(f"{self._where}monotone is defined for single bins only")
        for key in _MATRICES:
            if isinstance(location := options.get(key), str | os.PathLike):
                options[key] = read_matrix(str(location), channels)
        return options

    @property
    def _where(self) -> str:
        return f"{self.path}: " if self.path else ""


def load_search(path: str | os.PathLike[str], **overrides: Any) -> Search:
    """A search file, whose keys are the arguments of one reader and of `limits`.

    Paths in it are relative to the file. Keywords replace its keys, except that a list of
    `channels` selects among those that it defines. docs/search_file.md has the format.
    """
    file = Path(location_of(path, "path"))
    text = read_text(file)
    known = [*_OPTIONS, *dict.fromkeys(key for reader in _INPUTS for key in _parameters(reader))]
    try:
        settings = _settings(_known_keys(tomllib.loads(text), known, ""), file.parent)
        overrides = _known_keys(overrides, known, "")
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
    return Search(settings | overrides, str(file))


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
    for key in ("method", "background_shape", "stat_error", "rebin", "nuisances"):
        if isinstance(table.get(key), str):
            table[key] = table[key].strip().lower()
    for key in ("cl", "efficiency_error", "precision"):
        if isinstance(table.get(key), str):
            table[key] = parse_fraction(table[key], key)
    for key in ("file", *_MATRICES):
        if isinstance(table.get(key), str) or (key == "file" and key in table):
            table[key] = _beside(folder, table[key])
    if "patch" in table:
        patches = table["patch"] if isinstance(table["patch"], list) else [table["patch"]]
        table["patch"] = [_beside(folder, patch) for patch in patches]
    for key in table.keys() & _PATTERNS:
        table[key] = _input(table[key], folder, key, by_process=key == "background")
    if isinstance(table.get("channels"), dict):
        table["channels"] = {
            name: _build(Region, region, f"channels.{name}") if isinstance(region, dict) else region
            for name, region in table["channels"].items()
        }
    return table


def _input(value: Any, folder: Path, where: str, by_process: bool = False) -> Any:
    """Histogram names and samples, with their files made relative to the search file."""
    if isinstance(value, list):
        return [_input(item, folder, where) for item in value]
    if isinstance(value, str):
        file, key = split_file(value)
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

    arguments = _known_keys(table, _parameters(Sample), f" in [{where}]")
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
    arguments = _known_keys(table, _parameters(kind), f" in [{where}]")
    try:
        inspect.signature(kind).bind(**arguments)
        return kind(**arguments)
    except (TypeError, ValueError) as error:
        raise type(error)(f"[{where}]: {error}") from None
