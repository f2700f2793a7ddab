"""What all kinds of result have in common."""

from __future__ import annotations

import abc
import dataclasses
import functools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

from numpy.typing import NDArray

from ..statistics.options import Options
from .printouts.report import Report, as_html, as_text
from .quantity import BANDS as BANDS
from .quantity import STRENGTH, PhysicalQuantity
from .settings import Settings
from .sheets.sheet import Histogram

if TYPE_CHECKING:
    from .sheets.sheet import Sheet


class Result(abc.ABC):
    """`columns` has each field over the rows of its main table. Writers know only its sheets."""

    kind: ClassVar[str]
    name_fields: ClassVar[tuple[str, ...]] = ()  # what a row of the main table is
    columns: dict[str, NDArray[Any]]
    options: Options
    settings: Settings
    files: frozenset[str]
    quantity: PhysicalQuantity = STRENGTH  # that the limits of a combination or a scan are on

    @property
    @abc.abstractmethod
    def title(self) -> str: ...

    @property
    def conditions(self) -> list[str]:
        """What was fixed, injected or blinded. Every printout, plot and file says so."""
        return self.settings.conditions()

    @abc.abstractmethod
    def row_names(self) -> Iterator[tuple[str, ...]]: ...

    @abc.abstractmethod
    def report(self, narrow: bool) -> Report:
        """The table for people. A `narrow` one has fewer columns."""

    @property
    def method(self) -> str:
        """How it was computed, in a few words."""
        return self.options.describe().partition(" CL, ")[2]

    @property
    def strengths(self) -> dict[str, NDArray[Any]]:
        """The `columns` as they were before `in_terms_of`."""
        return self.quantity.to_strengths(self.columns)

    @abc.abstractmethod
    def sheets(self) -> list[Sheet]:
        """Its tables, with every digit. The first is the main one."""

    def sheets_for_csv(self) -> list[Sheet]:
        return self.sheets()

    def sheets_for_root(self) -> list[Sheet]:
        return self.sheets()

    def sheet_for_yaml(self) -> Sheet:
        return self.sheets()[0]

    def sheets_for_hepdata(self) -> Iterable[Sheet]:
        return self.sheets()

    @abc.abstractmethod
    def sheets_for_paper(self) -> list[Sheet]:
        """Those that are short enough to print."""

    def constant_columns(self) -> dict[str, str]:
        """What a CSV file repeats in every row."""
        quantity = "" if self.quantity.is_strength else self.quantity.name + self.quantity.in_unit
        columns = {"quantity": quantity, "conditions": "; ".join(self.conditions)}
        return {field: text for field, text in columns.items() if text}

    def histogram_fields(self) -> Sequence[str]:
        """The fields that `write` can be asked for as histograms."""
        return ()

    def histograms(
        self, fields: Sequence[str] | None = None
    ) -> Mapping[str, Mapping[str, Histogram]]:
        """Those of a ROOT file, by directory and name. The directory "" is the top one."""
        return {}

    @abc.abstractmethod
    def contents(self) -> dict[str, Any]:
        """What a ROOT file needs beside its trees to give it back, as plain JSON values."""

    def contents_for_json(self) -> dict[str, Any]:
        return self.contents()

    def all_options(self) -> dict[str, Any]:
        return dataclasses.asdict(self.options) | dataclasses.asdict(self.settings)

    def __repr__(self) -> str:
        return as_text(self.report)

    def _repr_html_(self) -> str:
        return as_html(self.report(False))

    def write(
        self,
        path: str | os.PathLike[str],
        overwrite: bool = False,
        *,
        histograms: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """Write .root, .json, .csv, .tex, .yaml (a HEPData table) or .zip (a whole submission).

        The file appears whole or not at all. An input of this result is never replaced.

        Parameters
        ----------
        histograms
            The fields that a ROOT file of limits by bin, or of a scan, also holds as histograms.
            The default is all of them, and ``[]`` writes the tree alone, which is much faster for
            many channels.
        labels
            LaTeX to stand for the names of channels, bins or points in a .tex or .zip file. It is
            written as it is, whereas names are escaped.
        """
        from ..writers.choices import Choices
        from ..writers.formats import write

        write(self, path, overwrite, Choices(histograms, labels or {}))


class SheetResult(Result):
    """A result whose `contents` hold all of it, and whose columns follow from its sheets."""

    @classmethod
    @abc.abstractmethod
    def from_contents(
        cls, contents: Mapping[str, Any], options: Any, settings: Settings
    ) -> Self: ...

    @functools.cached_property
    def columns(self) -> dict[str, Any]:  # type: ignore[override]
        return self.sheets()[0]._replace(keys=()).plain_columns()

    def row_names(self) -> Iterator[tuple[str, ...]]:
        for sheet in self.sheets():
            yield from zip(*(map(str, key.values) for key in sheet.keys), strict=True)

    def __eq__(self, other: object) -> bool:
        def whole(result: SheetResult) -> list[Any]:
            return [result.kind, result.options, result.settings, result.contents()]

        return isinstance(other, SheetResult) and whole(self) == whole(other)
