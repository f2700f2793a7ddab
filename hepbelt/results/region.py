"""The confidence region among signal points, in one or two parameters."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..channels.point_names import Point, as_point, coordinates_of, point_name
from ..histograms.axes import Axis
from ..messages import check_choice
from ..pickling import picklable
from ..statistics.inputs import Floats
from ..statistics.options import Options
from .crossings.contours import Mesh, Scale, Span, spans_below
from .flags import Flag
from .json_values import from_json, texts, to_json
from .printouts.region import report_region, sheets_of, summary_sheet
from .printouts.report import Report
from .result import SheetResult
from .settings import Settings
from .sheets.sheet import Histogram, Sheet

if TYPE_CHECKING:
    import awkward as ak
    from matplotlib.axes import Axes

FIELDS = ("p_value", "p_value_error", "expected_p_value")
_LEAST_P_VALUE = 1e-300
_COARSE = 2.0  # standard deviations between neighbours on either side of the boundary


def in_sigmas(p_values: Floats | float) -> Floats:
    """Return the two-sided Gaussian quantiles, which are what is interpolated between points."""
    from scipy.special import ndtri

    return np.asarray(-ndtri(0.5 * np.maximum(p_values, _LEAST_P_VALUE)))


@picklable
@dataclasses.dataclass(eq=False, repr=False)
class ConfidenceRegion(SheetResult):
    """What `confidence_region` returns. A point is in the region if its p-value is above 1 - cl.

    Attributes
    ----------
    p_value, p_value_error, expected_p_value
        In the shape of the `grid`, or one for each of the `points`. A p-value whose error is as
        large as itself is an upper bound. The observed ones are NaN if blinded.
    best
        The point that fits best, or None if blinded.
    levels, titles
        The confidence levels, and what the coordinates are called.
    """

    kind = "region"

    points: list[Point]
    grid: dict[str, Floats] | None
    titles: Sequence[str]
    levels: Sequence[float]
    p_value: Floats
    p_value_error: Floats
    expected_p_value: Floats
    best: Point | None
    flags: Flag
    assumptions: Sequence[str]
    options: Options
    settings: Settings
    files: frozenset[str] = frozenset()

    @property
    def title(self) -> str:
        return f"Confidence region ({self.options.method}, {self.settings.describe()})"

    @functools.cached_property
    def coordinates(self) -> list[Floats]:
        """Over the points: one array for numbers, two for pairs, and none for names."""
        return [np.array(coordinate) for coordinate in coordinates_of(self.points)]

    @property
    def axis_titles(self) -> list[str]:
        defaults = (
            ["Parameter"] if len(self.coordinates) < 2 else ["First parameter", "Second parameter"]
        )
        return list(self.titles) or defaults

    @functools.cached_property
    def mesh(self) -> Mesh:
        return Mesh(*self.coordinates)

    def _heights(self, cl: float | None, expected: bool) -> tuple[Floats, float]:
        alpha = 1.0 - Options(self.levels[0] if cl is None else cl).cl
        if self.best is None and not expected:
            raise ValueError("the data are blinded, so there is only a region with expected=True")
        p_values = self.expected_p_value if expected else self.p_value
        return in_sigmas(p_values.ravel()), float(in_sigmas(alpha))

    def accepted(self, cl: float | None = None, *, expected: bool = False) -> list[Point]:
        """The points in the region."""
        heights, level = self._heights(cl, expected)
        return [point for point, height in zip(self.points, heights, strict=True) if height < level]

    def intervals(self, cl: float | None = None, *, expected: bool = False) -> list[Span]:
        """The parts of the region in one parameter, each as a pair of `low` and `high`.

        A part that reaches the edge of the grid is open there, and has that edge as its limit.
        """
        if len(self.coordinates) != 1:
            raise ValueError("intervals need points that are numbers; see contours and accepted")
        return spans_below(self.coordinates[0], *self._heights(cl, expected))

    def contours(self, cl: float | None = None, *, expected: bool = False) -> list[Floats]:
        """The boundaries of the region in two parameters, each as an array of rows of x and y."""
        if len(self.coordinates) != 2:
            raise ValueError("contours need points that are pairs; see intervals and accepted")
        return self.mesh.contours(*self._heights(cl, expected))

    def on_coarseness(self) -> list[str]:
        """Return a warning if the neighbours across the boundary differ widely."""
        heights, level = self._heights(None, self.best is None)
        if len(self.coordinates) == 2:
            pairs = heights[self.mesh.crossed_sides(heights, level).reshape(-1, 2)]
        else:
            heights = heights[np.argsort(self.coordinates[0])] if self.coordinates else heights[:0]
            pairs = np.column_stack([heights[:-1], heights[1:]])
            pairs = pairs[(pairs < level).sum(axis=1) == 1]
        if not len(pairs) or (step := np.median(np.ptp(pairs, axis=1))) < _COARSE:
            return []
        return [
            f"neighbouring points at the boundary differ by {step:.1f} sigma or more, so the grid "
            "decides where it lies; add points there"
        ]

    def report(self, narrow: bool) -> Report:
        return report_region(self)

    def to_awkward(self) -> ak.Array:
        """One record per point: `point`, and the fields."""
        import awkward as ak

        fields = {field: getattr(self, field).flatten() for field in FIELDS}
        return ak.zip({"point": ak.Array(self.points), **fields}, depth_limit=1)

    def _histogram(self, field: str) -> Histogram:
        """Each point is within its bin. Cells that have no point are NaN."""
        places: Any = [np.arange(len(self.points))]
        axes = [Axis.numbered(len(self.points), tuple(map(point_name, self.points)))]
        if self.coordinates:
            scales, names = list(map(Scale.of, self.coordinates)), list(self.grid or "xy")
            axes = [
                Axis(_edges(s), None, n, t)
                for s, n, t in zip(scales, names, self.axis_titles, strict=False)
            ]
            places = [
                s.values.searchsorted(c) for s, c in zip(scales, self.coordinates, strict=True)
            ]
        values, errors = np.full((2, *map(len, axes)), np.nan)
        values[*places], errors[*places] = getattr(self, field).ravel(), self.p_value_error.ravel()
        return Histogram(axes, values, errors if field == "p_value" else None)

    def to_hist(self, field: str = "p_value") -> Any:
        """A boost-histogram with a bin around each value of the coordinates, in rising order."""
        check_choice("field", field, FIELDS)
        return self._histogram(field).to_boost()

    def plot(self, ax: Axes | None = None, *, cl: Any = None, caption: bool | str = True) -> Axes:
        """Draw the contours, or for one parameter the p-value. `cl` may be a list of levels."""
        from ..plots.region import plot_region

        levels = self.levels if cl is None else [Options(level).cl for level in np.ravel(cl)]
        return plot_region(self, ax, levels, caption)

    def sheets(self) -> list[Sheet]:
        return sheets_of(self)

    def sheets_for_csv(self) -> list[Sheet]:
        return self.sheets()[:1]

    def sheets_for_paper(self) -> list[Sheet]:
        return [summary_sheet(self)]

    def histograms(self, fields: Sequence[str] | None = None) -> dict[str, dict[str, Histogram]]:
        """Scattered pairs would make a histogram that is nearly empty, and get none."""
        cells = np.prod([len(np.unique(coordinate)) for coordinate in self.coordinates])
        is_dense = cells <= max(4 * len(self.points), 10_000)
        return {"": {field: self._histogram(field) for field in FIELDS}} if is_dense else {}

    def contents(self) -> dict[str, Any]:
        return {
            "points": self.points,
            "grid": self.grid and {name: values.tolist() for name, values in self.grid.items()},
            "titles": list(self.titles),
            "levels": list(self.levels),
            **{field: to_json(getattr(self, field).ravel().tolist()) for field in FIELDS},
            "best": self.best,
            "flags": int(self.flags),
            "assumptions": list(self.assumptions),
        }

    @classmethod
    def from_contents(
        cls, contents: Mapping[str, Any], options: Options, settings: Settings
    ) -> Self:
        grid = contents["grid"] and {key: from_json(axis) for key, axis in contents["grid"].items()}
        points, best = list(map(as_point, contents["points"])), contents["best"]
        shape = list(map(len, grid.values() if grid else [points]))
        fields: dict[str, Any] = {f: from_json(contents[f]).reshape(shape) for f in FIELDS}
        return cls(
            points=points,
            grid=grid,
            titles=texts(contents["titles"]),
            levels=from_json(contents["levels"]).tolist(),
            **fields,
            best=None if best is None else as_point(best),
            flags=Flag(contents["flags"]),
            assumptions=texts(contents["assumptions"]),
            options=options,
            settings=settings,
        )


def _edges(scale: Scale) -> tuple[float, ...]:
    """Return those half way between the values. The outer bins are as wide as their neighbours."""
    values = scale.values
    if len(values) == 1:
        return values[0] - 0.5, values[0] + 0.5
    inner = scale.value(0.5 * (scale.positions[1:] + scale.positions[:-1]))
    first, last = 2.0 * values[0] - inner[0], 2.0 * values[-1] - inner[-1]
    if scale.is_logarithmic:
        first, last = values[0] ** 2 / inner[0], values[-1] ** 2 / inner[-1]
    return tuple(np.r_[first, inner, last].tolist())
