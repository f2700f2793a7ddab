"""A search: the arguments of one reader, and the options of its limits."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..channels.blinding import Blind, matching
from ..channels.channel import Channel
from ..channels.editing.model import StatisticalModel
from ..channels.point_names import Point
from ..channels.points import Points, points_of
from ..computing.analysis import Request, with_options_built_in
from ..executors import AnyExecutor
from ..functions.combine import combine
from ..functions.diagnose import diagnose
from ..functions.limits import limits
from ..functions.measure import measure
from ..functions.region import confidence_region
from ..functions.scan import scan
from ..functions.study import study
from ..histograms.axes import Axis
from ..messages import check_choice, listing, quietly, warn
from ..pickling import picklable
from ..readers.datacards.read import read_datacard
from ..readers.histograms.patterns import split_file
from ..readers.histograms.read import read_histograms
from ..readers.matrices import read_matrix
from ..readers.ntuples.read import read_ntuples
from ..readers.spectra import read_spectra
from ..readers.tables.read import read_table
from ..readers.workspaces.read import read_workspace
from ..results.combination import Combination
from ..results.diagnosis import Diagnosis
from ..results.limits import Limits
from ..results.measurement import Measurement
from ..results.quantity import PhysicalQuantity, physical_quantity
from ..results.region import ConfidenceRegion
from ..results.scan import Scan
from ..results.settings import MATRICES, OPTIONS
from ..results.study import Study
from ..statistics.options import Options
from .edits import EDITS, with_edits
from .joining import read_joined
from .kinds import reader_for
from .several_inputs import files_of, points_by_input

Reader = Callable[..., list[Channel]]

_CONSTRUCTION = ("cl", "method", "monotone", "background_shape")
_SCANNING = ("cross_sections", "unit", "titles", "look_elsewhere")
_QUANTITY = ("in_terms_of", "factor", "power")
_OPTIONS = (*_CONSTRUCTION, *OPTIONS, *_SCANNING, *_QUANTITY, "expected_at", "validation", *EDITS)
# The options that are part of the model, so that writing or joining it must keep them.
_OF_THE_MODEL = (
    "background_shape",
    "efficiency_error",
    "shared_efficiency_error",
    "fix",
    *MATRICES,
)
_INPUTS: dict[Reader, str] = {
    read_histograms: "histograms",
    read_table: "a counts table",
    read_ntuples: "ntuples",
    read_datacard: "a datacard",
    read_workspace: "a workspace",
    read_spectra: "spectra",
    read_joined: "joined inputs",
}
_NO_POINTS: dict[Reader, str] = {
    read_histograms: "put {point} into the name of the signal (--signal)",
    read_table: "add a column 'point' to it, or to a table of signals (--signal)",
    read_ntuples: "give a signal for each, as in [signal.200]",
    read_datacard: "give the masses (--mass), or several cards",
    read_workspace: "give a patchset, or patches with {point} in their name (--patch)",
    read_spectra: "list them as points, and use 'point' in the signal's formulas",
    read_joined: "join inputs that have some, or give the masses of cards (--mass)",
}


def parameters_of(function: Callable[..., Any]) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name != "executor"]


def _binnings(channels: list[Channel]) -> list[tuple[str, tuple[Axis, ...]]]:
    return [(channel.name, channel.axes) for channel in channels]


KEYS = [*_OPTIONS, *dict.fromkeys(key for reader in _INPUTS for key in parameters_of(reader))]


@picklable
@dataclasses.dataclass(frozen=True)
class Search:
    """What `load_search` returns: the arguments of one reader, and the options of its results.

    Attributes
    ----------
    settings, path
        The keys with their values, and the file that they come from.
    """

    settings: Mapping[str, Any]
    path: str | None = None
    replaced_blind: Blind | None = None  # the file's own, where a flag or a keyword replaces it

    def __post_init__(self) -> None:
        allowed = [*parameters_of(self.reader), *_OPTIONS, "parameters"]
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
            options = self._among(*_CONSTRUCTION)
            levels = options.pop("cl", Options.cl)
            for level in levels if isinstance(levels, list) else [levels]:  # a region takes several
                Options(level, **options)
            self._quantity()
        except (TypeError, ValueError) as error:
            raise type(error)(f"{self._where}{error}") from None

    @functools.cached_property
    def reader(self) -> Reader:
        """The one for what the settings describe, or for what their file holds."""
        for key, reader in (("join", read_joined), ("spectrum", read_spectra)):
            if key in self.settings:
                return reader
        background = self.settings.get("background")
        if isinstance(background, Mapping) and not all(
            isinstance(value, str) for value in background.values()
        ):
            return read_ntuples
        file = self.settings.get("file", "")
        readers = {reader_for(path) for path in [name for _, name in files_of(file)] or [file]}
        if len(readers) > 1:
            kinds = " and ".join(sorted(_INPUTS[reader] for reader in readers))
            raise ValueError(f"{self._where}the files are of different kinds: {kinds}")
        return readers.pop()

    def read(self, *, executor: AnyExecutor = None) -> list[Channel]:
        """The channels. `executor` is for ntuples, as in `read_ntuples`."""
        if files_of(self.settings.get("file")):
            raise ValueError(f"{self._where}there is a file for each of several points; use scan")
        return self._finished(self.reader(**self._arguments(executor)))

    def _finished(self, channels: list[Channel]) -> list[Channel]:
        return self._with_files(with_edits(channels, self.settings, self._where))

    def model(
        self, channels: list[Channel] | None = None, *, executor: AnyExecutor = None
    ) -> StatisticalModel:
        """Its channels, with the options that are part of a model, such as `efficiency_error`."""
        chosen = self.read(executor=executor) if channels is None else channels
        if not (options := {k: v for k, v in self.combining(chosen).items() if k in _OF_THE_MODEL}):
            return StatisticalModel(chosen)
        request = Request.of(**options)
        return StatisticalModel(chosen)._edited(lambda some: with_options_built_in(some, request))

    def part(self, executor: AnyExecutor) -> list[Channel]:
        """Its model, as one of several that are joined. Its points are read at once."""
        for key in self._among("inject", *MATRICES):
            raise ValueError(f"{self._where}{key} cannot be joined; give it for the whole")
        with contextlib.ExitStack() as stack:
            points, has_masses = None, isinstance(self.settings.get("mass"), list)
            if has_masses or files_of(self.settings.get("file")):
                points = points_by_input(self.reader, self._arguments(executor), stack)
            if points is None:
                return list(self.model(executor=executor))
            read = {point: self._finished(points[point]) for point in points}
        shown = list(StatisticalModel(next(iter(read.values()))))
        held = Points(
            ((p, functools.partial(list, some)) for p, some in read.items()), points.titles
        )
        return list(self.model(held.attached_to(shown)))

    def _arguments(self, executor: AnyExecutor) -> dict[str, Any]:
        arguments = {key: value for key, value in self.settings.items() if key not in _OPTIONS}
        if self.reader is not read_spectra:  # the edits use them
            arguments.pop("parameters", None)
        return arguments | (
            {"executor": executor} if self.reader in (read_ntuples, read_joined) else {}
        )

    def _with_files(self, channels: list[Channel]) -> list[Channel]:
        seen = [channel.name for channel in channels if channel.observed is not None]
        if self.replaced_blind and (unblinded := matching(self.replaced_blind, seen)):
            warn(
                f"{self._where}the file blinds {listing(unblinded, len(unblinded))}, but blind "
                "(--blind-channels) replaces that, so these data are unblinded"
            )
        named = [self.path, *(self.settings.get(key) for key in MATRICES)]
        files = [split_file(str(n))[0] or n for n in named if isinstance(n, str | os.PathLike)]
        for channel in channels if files else ():
            channel.files += tuple(str(Path(file).absolute()) for file in files)
        return channels

    def limits(
        self,
        channels: list[Channel] | None = None,
        *,
        workers: int = 1,
        executor: AnyExecutor = None,
    ) -> Limits:
        """The limits with the search's options, on its own channels unless others are given."""
        if "covariance" in self.settings:
            raise ValueError(
                f"{self._where}covariance replaces the errors of a combination, and limits by bin "
                "would not use it; leave it out, and give each bin its background_error"
            )
        for key in self._among("fix", "inject"):
            raise ValueError(
                f"{self._where}{key} applies to a combination, and not to limits by bin"
            )
        self._warn_of_quantity("limits by bin")
        options = self._among(*_CONSTRUCTION, *(name for name in OPTIONS if OPTIONS[name].for_bins))
        chosen = self.read(executor=executor) if channels is None else channels
        return limits(chosen, workers=workers, **options)

    def combine(
        self,
        channels: list[Channel] | None = None,
        *,
        workers: int = 1,
        executor: AnyExecutor = None,
    ) -> Combination:
        """The same for the combination of the channels. `executor` also draws its toys."""
        chosen = self.read(executor=executor) if channels is None else channels
        result = combine(chosen, workers=workers, executor=executor, **self.combining(chosen))
        return result.in_terms_of(*quantity[:4]) if (quantity := self._quantity()) else result

    def diagnose(
        self, channels: list[Channel] | None = None, *, executor: AnyExecutor = None, **choices: Any
    ) -> Diagnosis:
        """The checks of its model. `choices` are `strength` and `workers`."""
        chosen = self.read(executor=executor) if channels is None else channels
        options = self.combining(chosen) | self._among("validation")
        options.pop("power_constraint", None)
        return diagnose(chosen, executor=executor, **options, **choices)

    def measure(
        self, channels: list[Channel] | None = None, *, executor: AnyExecutor = None, **choices: Any
    ) -> Measurement:
        """Its best fits. `choices` are `parameters` and `cl`; the file's own `cl` is for limits."""
        chosen = self.read(executor=executor) if channels is None else channels
        options = {
            k: v for k, v in self.combining(chosen).items() if k in (*_OF_THE_MODEL, "inject")
        }
        return measure(chosen, **options, **choices)

    def study(
        self, channels: list[Channel] | None = None, *, executor: AnyExecutor = None, **choices: Any
    ) -> Study:
        """Its pseudo-experiments. `choices` are `strengths`, `truth`, `toys` and their kin."""
        chosen = self.read(executor=executor) if channels is None else channels
        keys = (*_OF_THE_MODEL, "method", "parameter", "seed")
        options = {key: value for key, value in self.combining(chosen).items() if key in keys}
        return study(chosen, executor=executor, **options, **choices)

    def scan(self, *, executor: AnyExecutor = None, **running: Any) -> Scan:
        """The same at each of its signal points. `running` is `workers` and `checkpoint`."""
        scanning, quantity = self._among(*_SCANNING), self._quantity()
        if self._unit_is_the_quantitys:
            del scanning["unit"]
        with self._points(executor) as (points, options):
            result = scan(points, executor, **options, **scanning, **running)
        return result.in_terms_of(*quantity[:4]) if quantity else result

    def region(self, *, executor: AnyExecutor = None, **choices: Any) -> ConfidenceRegion:
        """The confidence region among its signal points. `choices` are further keywords."""
        self._warn_of_quantity("a region")
        with self._points(executor) as (points, options):
            options |= self._among("titles", "expected_at") | choices
            if options.pop("power_constraint", None) is not None:
                warn(f"{self._where}power_constraint has no effect on a region")
            return confidence_region(points, executor=executor, **options)

    @contextlib.contextmanager
    def _points(self, executor: AnyExecutor) -> Iterator[tuple[Points, dict[str, Any]]]:
        """Give the points, whose files stay open meanwhile, and the keywords of `combine`."""
        with contextlib.ExitStack() as stack:
            points = points_by_input(self.reader, self._arguments(executor), stack)
            finish = self._with_files if points is None else self._finished
            if points is None:
                channels = self.read(executor=executor)
                if all(channel.points is None for channel in channels):
                    raise ValueError(
                        f"{self._where}there are no signal points; {_NO_POINTS[self.reader]}"
                    )
                points = points_of(channels)
            has_matrix = any(
                isinstance(value, str | os.PathLike) for value in self._among(*MATRICES).values()
            )
            first = next(iter(points.values())) if has_matrix else []

            def make(point: Point) -> list[Channel]:
                channels = points[point]
                if first and _binnings(channels) != _binnings(first):
                    raise ValueError(
                        "its bins are not those of the first point, which the matrix has"
                    )
                is_first = point == next(iter(points))
                return finish(channels) if is_first else quietly(finish, channels)

            checked = Points(((p, functools.partial(make, p)) for p in points), points.titles)
            yield checked, self.combining(first)

    @property
    def _unit_is_the_quantitys(self) -> bool:
        """Otherwise it is that of the cross sections."""
        name = self.settings.get("in_terms_of")
        if "unit" not in self.settings or name is None:
            return False
        is_plain = isinstance(name, str) and not name.endswith("]")
        return is_plain or "cross_sections" not in self.settings

    def _quantity(self) -> PhysicalQuantity | None:
        """`in_terms_of` is a name, a name with its unit in brackets, or a dict of all four keys."""
        given, keys = self.settings.get("in_terms_of"), self._among("factor", "power")
        if given is None:
            for key in keys:
                raise ValueError(
                    f"{key} needs the name of a quantity in in_terms_of (--in-terms-of)"
                )
            return None
        keys |= self._among("unit") if self._unit_is_the_quantitys else {}
        keys = (dict(given) if isinstance(given, Mapping) else {"name": given}) | keys
        for key in keys:
            check_choice("key of in_terms_of", key, ("name", "unit", "factor", "power"))
        return physical_quantity(**{"name": None} | keys)

    def _warn_of_quantity(self, result: str) -> None:
        if "in_terms_of" in self.settings:
            warn(f"{self._where}in_terms_of has no effect on {result}; it is for combine and scan")

    def _among(self, *keys: str) -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if key in keys}

    def combining(self, channels: list[Channel]) -> dict[str, Any]:
        """The keywords of `combine`, with the matrices that are named by their files."""
        options = self._among(*_CONSTRUCTION, *OPTIONS)
        if options.pop("monotone", False):
            raise ValueError(f"{self._where}monotone is defined for single bins only")
        for key in MATRICES:
            if isinstance(location := options.get(key), str | os.PathLike):
                options[key] = read_matrix(str(location), channels, key)
        return options

    @property
    def _where(self) -> str:
        return f"{self.path}: " if self.path else ""
