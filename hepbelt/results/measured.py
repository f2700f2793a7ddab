"""The parts of a measurement: each parameter's interval and profile, and the correlations."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..channels.names import ByName
from ..formatting import decimals, pdg_decimals
from ..pickling import picklable
from ..statistics.inputs import Floats
from .json_values import from_json, to_json

CONTOUR_LEVELS = (0.6827, 0.9545)
_NEGLIGIBLE = 0.01  # an error below this part of the total, as at a bound, sets no digits


@picklable
class Curve(NamedTuple):
    """The rise of -2 ln L at some `values`: with all errors, and with `statistical` ones only."""

    values: Floats
    rise: Floats
    statistical: Floats


@picklable
class Measured(NamedTuple):
    """A best-fit `value`, and the interval from `lower` to `upper` that holds it.

    `errors` has a pair (down, up) for "total", "statistical", "systematic" and each group.
    `intervals` has all parts, where there are several minima. `is_bound` says for both ends
    whether a bound has cut the interval off.
    """

    value: float
    lower: float
    upper: float
    errors: dict[str, tuple[float, float]]
    intervals: list[tuple[float, float]]
    is_bound: tuple[bool, bool]
    curve: Curve

    @property
    def places(self) -> int:
        """Those after the point, by the Particle Data Group's rule for the total error.

        There is one more if the rule asks for that in the statistical or the systematic part.
        """
        sizes = [size for size in self.errors["total"] if 0.0 < size < math.inf]
        if not sizes:
            return decimals(self.value or 1.0, 3)
        parts = [*self.errors["statistical"], *self.errors["systematic"]]
        of_total, of_parts = (
            max(pdg_decimals(x) for x in some if _NEGLIGIBLE * max(sizes) < x < math.inf)
            for some in (sizes, sizes + parts)
        )
        return min(of_parts, of_total + 1)

    def text(self, number: float) -> str:
        return f"{round(number, self.places) + 0.0:.{max(self.places, 0)}f}"

    def error_text(self, part: str) -> str:
        down, up = map(self.text, self.errors[part])
        return f"+- {up}" if up == down else f"+{up} -{down}"

    def __str__(self) -> str:
        statistical, systematic = map(self.error_text, ("statistical", "systematic"))
        return f"{self.text(self.value)} {statistical} (stat) {systematic} (syst)"

    def contents(self) -> dict[str, Any]:
        return {
            "interval": to_json(self[:3]),
            "errors": {part: to_json(pair) for part, pair in self.errors.items()},
            "intervals": list(map(to_json, self.intervals)),
            "is_bound": list(self.is_bound),
            "curve": [to_json(array.tolist()) for array in self.curve],
        }

    @classmethod
    def from_contents(cls, contents: Mapping[str, Any]) -> Measured:
        def pair(values: Any) -> tuple[float, float]:
            first, second = from_json(values).tolist()
            return first, second

        value, lower, upper = from_json(contents["interval"]).tolist()
        errors = {part: pair(values) for part, values in contents["errors"].items()}
        is_low, is_high = map(bool, contents["is_bound"])
        curve = Curve(*map(from_json, contents["curve"]))
        return cls(
            value,
            lower,
            upper,
            errors,
            list(map(pair, contents["intervals"])),
            (is_low, is_high),
            curve,
        )


@picklable
@dataclasses.dataclass(frozen=True, eq=False)
class Correlations:
    """``correlation["a", "b"]`` is one coefficient. The `matrix` is in the order of the `names`."""

    names: Sequence[str]
    matrix: Floats

    def __getitem__(self, pair: tuple[str, str]) -> float:
        places = ByName({name: place for place, name in enumerate(self.names)})
        first, second = pair
        return float(self.matrix[places[first], places[second]])

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.array(self.matrix, dtype)

    def leading(self, first: int, most: int) -> Correlations:
        """Return those of the `first` parameters, and of the others that matter most to them."""
        order = np.argsort(
            -np.abs(self.matrix[:first, first:]).max(axis=0, initial=0.0), kind="stable"
        )
        kept = np.r_[:first, first + order][: max(most, first)]
        return Correlations([self.names[k] for k in kept], self.matrix[np.ix_(kept, kept)])
