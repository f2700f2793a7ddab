"""The combined limit at each of many signal points."""

from __future__ import annotations

import dataclasses
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..channels.point_names import Point, as_point, coordinates_of, point_name
from ..messages import check_choice
from ..pickling import picklable
from ..statistics.options import Options
from .combination import COMBINED_FIELDS, LATER_FIELDS, with_later_fields
from .exclusion import excluded_ranges
from .report import Report
from .result import BANDS, Result
from .scan_report import report_scan
from .settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With nominal cross sections, each of these is also given as cross_section_<field>.
SCALED_FIELDS = ("lower", "upper", *BANDS)


def scan_fields_among(names: Container[str]) -> tuple[str, ...]:
    scaled = ("cross_section", *(f"cross_section_{field}" for field in SCALED_FIELDS))
    fields = tuple(f for f in COMBINED_FIELDS if f in names or f not in LATER_FIELDS)
    return fields + (scaled if "cross_section" in names else ())


@picklable
@dataclasses.dataclass(eq=False, repr=False)
class Scan(Result):
    """What `scan` returns. ``scan[point]`` is a dict of the fields at one point.

    Attributes
    ----------
    points
        In their order. Each is a name, a number or a pair of numbers.
    columns
        Each field of `Combination` over the points. With nominal cross sections there are also
        `cross_section`, `cross_section_upper`, `cross_section_expected` and so on.
    failures
        Why, for each point that has failed. Its fields are NaN, and its flag is `Flag.FAILED`.
    titles, unit
        What the coordinates of a point are called, and the unit of the cross sections.
    options, settings, assumptions
        As in `Combination`. The assumptions are those that hold at every point.
    """

    kind, name_fields = "scan", ("point",)

    points: list[Point]
    columns: dict[str, NDArray[Any]]
    options: Options
    settings: Settings
    failures: Mapping[Point, str]
    assumptions: Sequence[str]
    titles: Sequence[str] = ()
    unit: str = ""
    files: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        self.columns = with_later_fields(self.columns)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __getitem__(self, point: Any) -> dict[str, Any]:
        names = list(map(point_name, self.points))
        check_choice("point", name := point_name(as_point(point)), names)
        row = names.index(name)
        return {field: column[row].item() for field, column in self.columns.items()}

    def __eq__(self, other: object) -> bool:
        def words(scan: Scan) -> list[Any]:
            texts = [*scan.assumptions, *scan.titles, scan.unit, *scan.columns]
            return [scan.points, scan.options, scan.settings, scan.failures, texts]

        return (
            isinstance(other, Scan)
            and words(self) == words(other)
            and all(np.array_equal(c, other.columns[f], True) for f, c in self.columns.items())
        )

    @property
    def title(self) -> str:
        return (
            f"Limits on the signal strength ({self.options.describe()}, {self.settings.describe()})"
        )

    @property
    def coordinates(self) -> list[list[float]]:
        """Over the points: one list for numbers, two for pairs, and none otherwise."""
        return coordinates_of(self.points)

    @property
    def axis_titles(self) -> list[str]:
        defaults = (
            ["Signal point"]
            if len(self.coordinates) < 2
            else ["First coordinate", "Second coordinate"]
        )
        return list(self.titles) or defaults

    @property
    def conditions(self) -> list[str]:
        return self.settings.conditions()

    def row_names(self) -> Iterator[tuple[str, ...]]:
        return ((point_name(point),) for point in self.points)

    def report(self, narrow: bool) -> Report:
        return report_scan(self, narrow)

    def excluded(self, field: str = "upper") -> list[tuple[float, float]]:
        """The ranges in which the strength of `field`, such as ``"expected"``, is below 1.

        Its logarithm is interpolated between neighbouring points. No range reaches beyond the
        scan, or across a point without a limit.
        """
        check_choice("field", field, ("upper", *BANDS))
        if len(self.coordinates) != 1:
            raise ValueError(
                f"ranges need points that are numbers; compare columns[{field!r}] with 1 instead"
            )
        return excluded_ranges(self.coordinates[0], self.columns[field].tolist())

    def to_awkward(self) -> Any:
        """One record per point: `point`, and the fields."""
        import awkward as ak

        fields = {field: column.copy() for field, column in self.columns.items()}
        return ak.zip({"point": ak.Array(self.points), **fields}, depth_limit=1)

    def plot(
        self, ax: Axes | None = None, *, strength: bool = False, caption: bool | str = True
    ) -> Axes:
        """Draw the observed limit over the expected bands, or for pairs a map with contours.

        The limits are on the cross section where that is known, unless `strength` is set.
        """
        from ..plots.scan import plot_scan

        return plot_scan(self, ax, strength, caption)
