"""The interval on any parameter of a model, which may have several parts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..formatting import beside, decimals
from ..pickling import picklable
from ..statistics.inputs import Floats
from .combination import Combination
from .flags import Flag
from .json_values import from_json, texts, to_json
from .printouts.report import Report
from .quantity import ModelParameter
from .sheets.sheet import Column, Sheet

if TYPE_CHECKING:
    import awkward as ak
    from matplotlib.axes import Axes

Intervals = list[tuple[float, float]]
_KINDS = {
    "intervals": "observed",
    "expected_intervals": "expected",
    "asymptotic_intervals": "Wilks",
}


@picklable
class Parts(NamedTuple):
    """A parameter's name, null value and range, and the parts of each kind of interval on it."""

    name: str
    null: float
    range: tuple[float, float]
    intervals: Intervals
    expected_intervals: Intervals
    asymptotic_intervals: Intervals

    def contents(self) -> dict[str, Any]:
        kinds = {kind: list(map(to_json, getattr(self, kind))) for kind in _KINDS}
        return {"name": self.name, "null": self.null, "range": to_json(self.range), **kinds}

    @classmethod
    def from_contents(cls, contents: Mapping[str, Any]) -> Parts:
        def pair(values: Any) -> tuple[float, float]:
            low, high = from_json(values).tolist()
            return low, high

        kinds = {kind: list(map(pair, contents[kind])) for kind in _KINDS}
        return cls(
            texts([contents["name"]])[0], float(contents["null"]), pair(contents["range"]), **kinds
        )

    def rows(self) -> list[tuple[str, float, float]]:
        """Return the kind and the ends of every part."""
        return [(word, a, b) for kind, word in _KINDS.items() for a, b in getattr(self, kind)]

    def in_words(self, kind: str) -> str:
        """An end at the edge of the range is called open."""

        def end(value: float, low: float, high: float) -> str:
            is_open = value in self.range and math.isfinite(value)
            return beside(value, low, high) + " (open)" * is_open

        spans = [
            f"{end(low, low, high)} to {end(high, low, high)}" for low, high in getattr(self, kind)
        ]
        return ", and ".join(spans) or "empty"


def sheet_of_parts(name: str, keys: Sequence[str], rows: Sequence[tuple[Any, ...]]) -> Sheet:
    """Each row has its `keys`, and then the two ends."""
    *names, lows, highs = zip(*rows, strict=True) if rows else [()] * (len(keys) + 2)
    widths = np.nan_to_num(np.subtract(highs, lows), posinf=1.0)
    places = [max(decimals(width, 3), 0) if width > 0 else 2 for width in widths.tolist()]
    values = [
        Column(
            side,
            f"{side.title()} end of {name}",
            np.array(ends, np.float64),
            places=places,
            heading=[side.title()],
        )
        for side, ends in (("lower", lows), ("upper", highs))
    ]
    columns = list(map(Column, keys, map(str.title, keys), names))
    return Sheet("intervals", "The parts of the intervals", columns, values)


@picklable
class ParameterInterval(Combination):
    """What `combine` returns for a parameter that is no strength. docs/parameters.md defines it.

    It has the attributes of a `Combination`, in the parameter's own unit. `lower` and `upper` are
    the outer ends, and `expected` is the greatest value that is expected to be accepted. Only a
    parameter whose value lies at its lower bound has bands.

    Attributes
    ----------
    intervals, expected_intervals, asymptotic_intervals
        Lists of (low, high): the accepted values, those whose median p-value at the null hypothesis
        exceeds 1 - cl, and those that Wilks' theorem accepts.
    parameter, null, range
        Its name, the value that the p-value and the significance are for, and its bounds.
    curve
        Its `strength` is the parameter, and `asymptotic` is the p-value from Wilks' theorem.
    """

    parts: Parts

    @classmethod
    def of(cls, whole: Combination, parts: Parts, asymptotic: Floats) -> ParameterInterval:
        fields = {field: column.item() for field, column in whole.columns.items()}
        if parts.intervals and not whole.flags & Flag.POWER_CONSTRAINED:
            fields |= {"lower": parts.intervals[0][0], "upper": parts.intervals[-1][1]}
        elif parts.intervals:
            parts = parts._replace(
                intervals=[*parts.intervals[:-1], (parts.intervals[-1][0], whole.upper)]
            )
        if parts.expected_intervals:
            fields["expected"] = parts.expected_intervals[-1][1]
        result = cls(
            fields,
            whole.options,
            whole.settings,
            whole.channels,
            whole.assumptions,
            whole.curve | {"asymptotic": asymptotic},
            whole.parameters,
            whole.files,
            whole.notable,
            ModelParameter(parts.name),
        )
        result.parts = parts
        return result

    @property
    def intervals(self) -> Intervals:
        return list(self.parts.intervals)

    @property
    def expected_intervals(self) -> Intervals:
        return list(self.parts.expected_intervals)

    @property
    def asymptotic_intervals(self) -> Intervals:
        return list(self.parts.asymptotic_intervals)

    @property
    def parameter(self) -> str:
        return self.parts.name

    @property
    def null(self) -> float:
        return self.parts.null

    @property
    def range(self) -> tuple[float, float]:
        return self.parts.range

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ParameterInterval)
            and super().__eq__(other)
            and self.parts == other.parts
        )

    @property
    def title(self) -> str:
        return f"Interval on {self.parameter} ({self.options.describe()})"

    def report(self, narrow: bool) -> Report:
        parts, rows = self.parts, []
        if not math.isnan(self.best):
            rows.append(["interval", parts.in_words("intervals")])
            if (error := np.fmax(self.lower_error, self.upper_error)) > 0:
                rows.append(["error of its outer ends", f"{error:.2g} (sampling)"])
            if parts.asymptotic_intervals and not self.settings.asymptotic:
                rows.append(["Wilks' interval", parts.in_words("asymptotic_intervals")])
            rows.append(["best fit", beside(self.best, self.lower, self.upper)])
            rows.append([f"p-value of {parts.name} = {parts.null:g}", self._excess()])
        rows.append(["expected interval", parts.in_words("expected_intervals")])
        low, high = parts.range
        note = f"The range of {parts.name!r} is {low:g} to {high:g}."
        if any("open" in row[1] for row in rows):
            note += " An end that is open lies at its edge."
        return self._report(rows, [note])

    def contents(self) -> dict[str, Any]:
        return super().contents() | {"parts": self.parts.contents()}

    def _sheet(self) -> Sheet:
        return sheet_of_parts(self.parameter, ["interval"], self.parts.rows())

    def sheets(self) -> list[Sheet]:
        return [*super().sheets(), self._sheet()]

    def to_awkward(self) -> ak.Array:
        """An array of one record, with the fields and the parts of the intervals."""
        import awkward as ak

        kinds = {kind: ak.Array([getattr(self.parts, kind)]) for kind in _KINDS}
        return ak.zip(self.columns | kinds, depth_limit=1)

    def plot(self, ax: Axes | None = None, *, caption: bool | str = True) -> Axes:
        """Draw the p-value against the parameter: observed, expected, and from Wilks' theorem."""
        from ..plots.parameter import plot_parameter

        return plot_parameter(self, ax, caption)
