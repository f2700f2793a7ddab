"""What all kinds of result have in common."""

from __future__ import annotations

import abc
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import NDArray

from ..statistics.options import Options
from .quantity import BANDS as BANDS
from .quantity import STRENGTH, PhysicalQuantity
from .report import Report, as_html, as_text

if TYPE_CHECKING:
    from .sheets import Sheet


class Result(abc.ABC):
    """A table: `columns` has each field over the rows, and `name_fields` say what a row is."""

    kind: ClassVar[str]
    name_fields: ClassVar[tuple[str, ...]]
    columns: dict[str, NDArray[Any]]
    options: Options
    files: frozenset[str]
    quantity: PhysicalQuantity = STRENGTH  # that the limits of a combination or a scan are on

    @property
    @abc.abstractmethod
    def title(self) -> str: ...

    @property
    @abc.abstractmethod
    def conditions(self) -> list[str]:
        """What was fixed, injected or blinded. Every printout, plot and file says so."""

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

    def sheets(self) -> list[Sheet]:
        """Further tables, beyond the rows of `columns`."""
        return []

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
            The fields that a ROOT file of limits by bin also holds as histograms. The default is
            all of them, and ``[]`` writes the tree alone, which is much faster for many channels.
        labels
            LaTeX to stand for the names of channels, bins or points in a .tex or .zip file. It is
            written as it is, whereas names are escaped.
        """
        from ..writers.choices import Choices
        from ..writers.formats import write

        write(self, path, overwrite, Choices(histograms, labels or {}))
