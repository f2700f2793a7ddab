"""The combined limit at each of many signal points."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from ..channels.point_names import Point, as_point, coordinates_of, point_name
from ..histograms.axes import Axis
from ..messages import check_choice
from ..pickling import picklable
from ..statistics.inputs import Floats
from ..statistics.options import Options
from .combination import COMBINED_FIELDS, INTERVAL_FIELDS, LATER_FIELDS, has_data, with_later_fields
from .crossings.contours import Mesh
from .crossings.exclusion import excluded_ranges
from .flags import Flag
from .json_values import to_json
from .limit_table import LimitTable
from .parameter import Parts, sheet_of_parts
from .printouts.report import Report
from .printouts.scan import contour_sheets, report_parts, report_scan
from .quantity import BANDS, STRENGTH, PhysicalQuantity, physical_quantity
from .settings import Settings
from .sheets.rounding import CROSS_SECTIONS, Quantity
from .sheets.sheet import Column, Histogram, Latex, Sheet

if TYPE_CHECKING:
    import awkward as ak
    import boost_histogram
    from matplotlib.axes import Axes

# With nominal cross sections, each of these is also given as cross_section_<field>.
SCALED_FIELDS = ("lower", "upper", *BANDS)
THEORY_BAND = ("cross_section_minus1", "cross_section_plus1")
_QUANTILES = np.array([0.025, 0.16, 0.5, 0.84, 0.975, -1], dtype=np.float32)  # as Combine has them
_MOST_CELLS = 1_000_000  # of a histogram over pairs, which need not lie on a grid
_OPEN = 1e6  # stands for an infinite strength, so that a contour passes close to its neighbour


def scan_fields_among(names: Container[str]) -> tuple[str, ...]:
    scaled = ("cross_section", *(f"cross_section_{field}" for field in SCALED_FIELDS))
    fields = tuple(f for f in COMBINED_FIELDS if f in names or f not in LATER_FIELDS)
    band = tuple(field for field in THEORY_BAND if field in names)
    fields += tuple(field for field in INTERVAL_FIELDS if field in names)
    return fields + (scaled + band if "cross_section" in names else ())


@picklable
@dataclasses.dataclass(eq=False, repr=False)
class Scan(LimitTable):
    """What `scan` returns. ``scan[point]`` is a dict of the fields at one point.

    Attributes
    ----------
    points
        In their order. Each is a name, a number or a pair of numbers.
    columns
        Each field of `Combination` over the points. With nominal cross sections there are also
        `cross_section`, `cross_section_upper`, `cross_section_expected` and so on. If those have
        errors, `cross_section_minus1` and `cross_section_plus1` are their band.
    failures
        Why, for each point that has failed. Its fields are NaN, and its flag is `Flag.FAILED`.
    global_p_value, global_p_value_error, global_significance
        Those of the greatest excess, with `look_elsewhere`. Otherwise NaN.
    parts
        For a parameter that is no strength: the `intervals` and `expected_intervals` at each point.
        ``scan[point]`` has them too.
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
    quantity: PhysicalQuantity = STRENGTH
    global_p_value: float = math.nan
    global_p_value_error: float = math.nan
    parts: Mapping[Point, Parts] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self.columns = with_later_fields(self.columns)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"parts": {}} | state)
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __getitem__(self, point: Any) -> dict[str, Any]:
        names = list(map(point_name, self.points))
        check_choice("point", name := point_name(as_point(point)), names)
        row = names.index(name)
        fields = {field: column[row].item() for field, column in self.columns.items()}
        parts = self.parts.get(self.points[row])
        return fields | ({} if parts is None else parts._asdict())

    def __eq__(self, other: object) -> bool:
        def words(scan: Scan) -> list[Any]:
            texts = [*scan.assumptions, *scan.titles, scan.unit, *scan.quantity, *scan.columns]
            return [scan.points, scan.options, scan.settings, scan.failures, scan.parts, texts]

        return (
            isinstance(other, Scan)
            and words(self) == words(other)
            and np.array_equal(self.global_p_value, other.global_p_value, True)
            and all(np.array_equal(c, other.columns[f], True) for f, c in self.columns.items())
        )

    @property
    def title(self) -> str:
        how = f"{self.options.describe()}, {self.settings.describe()}"
        return f"Limits on {self.quantity.phrase}{self.quantity.in_unit} ({how})"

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

    def row_names(self) -> Iterator[tuple[str, ...]]:
        return ((point_name(point),) for point in self.points)

    def report(self, narrow: bool) -> Report:
        return report_parts(self) if self.parts else report_scan(self, narrow)

    def in_terms_of(
        self, name: str, unit: str = "", factor: float = 1.0, power: float = 1.0
    ) -> Scan:
        """Return the same scan for the quantity ``factor * strength**power``.

        With a negative power, `lower` and `upper` change places, and the expected limits are lower
        limits. The cross sections stay as they are, and so does what is `excluded`.
        """
        quantity = self.quantity.replaced_by(physical_quantity(name, unit, factor, power))
        columns = quantity.from_strengths(self.strengths)
        return dataclasses.replace(self, columns=columns, quantity=quantity)

    @property
    def global_significance(self) -> float:
        """One-sided. It is 0 where the global p-value is a half or more."""
        from scipy.special import ndtri

        return float(np.maximum(-ndtri(self.global_p_value), 0.0))

    @property
    def has_theory_band(self) -> bool:
        return THEORY_BAND[0] in self.columns

    def over_theory(self, field: str, theory: int = 0) -> Floats:
        """Return a limit on the strength, with the cross sections moved by `theory` errors."""
        check_choice("field", field, ("upper", *BANDS))
        if self.quantity.is_parameter:
            raise ValueError(
                f"a point is excluded by its strength, and this scan is of {self.quantity.name!r}; "
                "see parts"
            )
        if theory not in ((-1, 0, 1) if self.has_theory_band else (0,)):
            raise ValueError(
                f"theory is {theory!r}; it is 0, or -1 or 1 if the cross sections have errors"
            )
        if not theory:
            return self.strengths[field]
        moved = self.columns[THEORY_BAND[theory > 0]]
        return np.asarray(self.columns[f"cross_section_{field}"] / moved)

    def excluded(self, field: str = "upper", *, theory: int = 0) -> list[tuple[float, float]]:
        """The ranges in which the strength of `field`, such as ``"expected"``, is below 1.

        Its logarithm is interpolated between neighbouring points. No range reaches beyond the
        scan, or across a point without a limit. `theory` is -1 or 1 for cross sections that are
        one error lower or higher.
        """
        strengths = self.over_theory(field, theory)
        if len(self.coordinates) != 1:
            raise ValueError(
                f"ranges need points that are numbers; compare columns[{field!r}] with 1 instead"
            )
        return excluded_ranges(self.coordinates[0], strengths.tolist())

    def contours(self, field: str = "upper", *, theory: int = 0) -> list[Floats]:
        """For pairs: the lines on which that strength is 1, each as an array of rows of x and y."""
        if len(self.coordinates) != 2:
            raise ValueError("contours need points that are pairs; see excluded")
        return self.mesh().contours(self.log_strengths(field, theory), 0.0)

    def log_strengths(self, field: str, theory: int = 0) -> Floats:
        return np.asarray(np.log(self.over_theory(field, theory).clip(1.0 / _OPEN, _OPEN)))

    def mesh(self) -> Mesh:
        return Mesh(*self.coordinates, may_be_logarithmic=False)

    def key_columns(self) -> list[Column]:
        """A number needs no guard against being taken for a formula."""
        return [
            key._replace(words=str if self.coordinates else None) for key in super().key_columns()
        ]

    def keys_for_paper(self) -> list[Column]:
        heading = [part for title in self.titles for part in (", ", title)][1:]
        return [key._replace(title="Point", heading=heading) for key in self.key_columns()]

    def keys_for_hepdata(self) -> list[Column]:
        columns = self.coordinates or [self.key_columns()[0].values]
        return list(map(Column, self.axis_titles, self.axis_titles, columns))

    def quantities(self) -> list[Quantity]:
        return [*super().quantities(), *(q._replace(units=self.unit) for q in CROSS_SECTIONS)]

    def unit_of(self, field: str) -> str:
        return self.unit if field.startswith("cross_section") else super().unit_of(field)

    def notes_for_paper(self) -> list[Sequence[str]]:
        has_unit = "cross_section" in self.columns and bool(self.unit)
        return [[Latex(r"$\sigma$: cross sections in "), self.unit, "."]] if has_unit else []

    def sheets(self) -> list[Sheet]:
        if self.parts:
            rows = [
                (point_name(p), *row) for p, parts in self.parts.items() for row in parts.rows()
            ]
            return [
                *super().sheets(),
                sheet_of_parts(self.quantity.name, ["point", "interval"], rows),
            ]
        return super().sheets() + (contour_sheets(self) if len(self.coordinates) == 2 else [])

    def sheets_for_root(self) -> list[Sheet]:
        return [*self.sheets_for_csv(), self._as_in_combine()]

    def _as_in_combine(self) -> Sheet:
        """An entry for each band and one for the observed limit. Failed points have none."""
        columns = self.strengths
        limits = np.stack([columns[field] for field in (*BANDS, "upper")], axis=1)
        errors, kept = np.zeros_like(limits), np.ones(limits.shape, dtype=bool)
        errors[:, -1], kept[:, -1] = columns["upper_error"], has_data(columns)
        kept[columns["flags"] == Flag.FAILED] = False
        masses = np.array(self.coordinates or [list(range(len(self)))], np.float64)[..., None]
        branches = dict(zip(("mh", "mh2"), masses, strict=False))
        branches |= {"limit": limits, "limitErr": errors, "quantileExpected": _QUANTILES}
        values = [Column(f, f, np.broadcast_to(c, kept.shape)[kept]) for f, c in branches.items()]
        return Sheet("limit", "", [], values)

    def contents(self) -> dict[str, Any]:
        return {
            "points": self.points,
            "parts": [[point, parts.contents()] for point, parts in self.parts.items()],
            "titles": self.titles,
            "unit": self.unit,
            "failures": list(self.failures.items()),
            "assumptions": self.assumptions,
            "global_p_value": to_json([self.global_p_value, self.global_p_value_error]),
        }

    def _histogram(self, field: str) -> Histogram:
        values = self.columns[field].astype(np.float64)
        if not self.coordinates:
            return Histogram(
                [Axis.numbered(len(self), tuple(map(point_name, self.points)))], values
            )
        centres, places = zip(
            *(np.unique(x, return_inverse=True) for x in self.coordinates), strict=True
        )
        if (cells := math.prod(map(len, centres))) > _MOST_CELLS:
            raise ValueError(f"the points lie on no grid: a histogram would have {cells:,} bins")
        contents = np.full(list(map(len, centres)), np.nan)
        contents[places] = values
        return Histogram(list(map(Axis.around, centres, self.axis_titles)), contents)

    def histogram_fields(self) -> Sequence[str]:
        return list(self.columns)

    def histograms(
        self, fields: Sequence[str] | None = None
    ) -> Mapping[str, Mapping[str, Histogram]]:
        if fields is None and math.prod(len(set(x)) for x in self.coordinates) > _MOST_CELLS:
            return {}
        return {"": {field: self._histogram(field) for field in fields or self.columns}}

    def to_hist(self, field: str = "upper") -> boost_histogram.Histogram[Any]:
        """One field against the points, each of which has its own bin. Its variances are 0.

        The edges lie half way between the points. With pairs, a bin without a point holds NaN.
        """
        check_choice("field", field, self.columns)
        return cast("boost_histogram.Histogram[Any]", self._histogram(field).to_boost())

    def to_awkward(self) -> ak.Array:
        """One record per point: `point`, and the fields."""
        import awkward as ak

        fields = {field: column.copy() for field, column in self.columns.items()}
        return ak.zip({"point": ak.Array(self.points), **fields}, depth_limit=1)

    def plot(
        self, ax: Axes | None = None, *, strength: bool = False, caption: bool | str = True
    ) -> Axes:
        """Draw the observed limit over the expected bands, or for pairs a map with contours.

        The limits are on the quantity of `in_terms_of`, or else on the cross section where that is
        known, unless `strength` is set.
        """
        from ..plots.parameter import plot_parts
        from ..plots.scan import plot_scan

        return (
            plot_parts(self, ax, caption) if self.parts else plot_scan(self, ax, strength, caption)
        )

    def plot_significance(self, ax: Axes | None = None, *, caption: bool | str = True) -> Axes:
        """Draw the local p-value of each point, with lines at each sigma and the global one."""
        from ..plots.significance import plot_significance

        return plot_significance(self, ax, caption)
