"""Limits on a quantity that follows from the signal strength, such as a half-life."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..pickling import picklable
from ..statistics.inputs import Floats

BANDS = ("expected_minus2", "expected_minus1", "expected", "expected_plus1", "expected_plus2")
BAND_LEVELS = {band: NormalDist().cdf(sigmas) for sigmas, band in enumerate(BANDS, -2)}
_VALUES = ("lower", "upper", "best", *BANDS, "asymptotic_upper", "unconstrained_upper")
_OPPOSITES = {"lower": "upper", "upper": "lower", **dict(zip(BANDS, BANDS[::-1], strict=True))}
_OPPOSITES |= {"lower_error": "upper_error", "upper_error": "lower_error"}


@picklable
class PhysicalQuantity(NamedTuple):
    """It is ``factor * strength**power``."""

    name: str
    unit: str = ""
    factor: float = 1.0
    power: float = 1.0

    @property
    def is_parameter(self) -> bool:
        return isinstance(self, ModelParameter)

    def replaced_by(self, other: PhysicalQuantity) -> PhysicalQuantity:
        if self.is_parameter:
            raise ValueError(
                f"in_terms_of converts a signal strength, and this interval is on {self.name!r}; "
                f"make {other.name!r} the parameter of the model instead"
            )
        return other

    @property
    def is_strength(self) -> bool:
        return self == STRENGTH and not self.is_parameter

    @property
    def limit(self) -> str:
        """The side, "upper" or "lower", on which the quantity is limited if there is no signal."""
        return self.field("upper")

    @property
    def phrase(self) -> str:
        """Its name as it stands in a sentence: "the half-life", but "T_1/2"."""
        is_word = re.match(r"(?!the )[a-z]{3}|[A-Z][a-z]{3,} [a-z]", self.name)
        return f"the {self.name}" if is_word and not self.is_parameter else self.name

    @property
    def in_unit(self) -> str:
        return f" [{self.unit}]" if self.unit else ""

    @property
    def definition(self) -> str:
        factor = "" if self.factor == 1.0 and not self.unit else f"{self.factor:g} {self.unit} x "
        power = "" if self.power == 1.0 else f"^({self.power:g})"
        return " ".join(f"{self.name} = {factor}(signal strength){power}".split())

    def field(self, field: str) -> str:
        """Return the field that holds what this one holds for the strength."""
        return _OPPOSITES.get(field, field) if self.power < 0 else field

    def of(self, strength: Any) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self.factor * np.power(strength, self.power, dtype=np.float64))

    def from_strengths(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        return self._converted(columns, self.of, self.power)

    def to_strengths(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        def strength(values: Floats) -> Floats:
            return STRENGTH._replace(power=1.0 / self.power).of(values / self.factor)

        return self._converted(columns, strength, 1.0 / self.power)

    def _converted(self, columns: Mapping[str, Any], convert: Any, power: float) -> dict[str, Any]:
        """The bands stay in rising order, and the errors from toys are propagated."""
        new = dict(columns)
        if self.is_strength or self.is_parameter:
            return new
        new |= {self.field(field): convert(columns[field]) for field in _VALUES}
        for side in ("lower", "upper"):
            errors, values = columns[f"{side}_error"], new[self.field(side)]
            with np.errstate(divide="ignore", invalid="ignore"):
                moved = abs(power) * values * (errors / columns[side])
            is_moved = (errors > 0) & np.isfinite(moved)
            new[self.field(f"{side}_error")] = np.where(is_moved, moved, 0.0 * errors)
        return new


@picklable
class ModelParameter(PhysicalQuantity):
    """A parameter of the model itself, in the place of the strength."""


STRENGTH = PhysicalQuantity("signal strength")


def physical_quantity(
    name: Any, unit: Any = "", factor: Any = 1.0, power: Any = 1.0
) -> PhysicalQuantity:
    """Return it, checked. A name such as 'half-life [yr]' brings its unit."""
    if not (isinstance(name, str) and isinstance(unit, str)):
        raise TypeError(f"in_terms_of needs a name and a unit as text, not {name!r} and {unit!r}")
    if not name.strip() or not (name + unit).isprintable():
        raise ValueError(f"in_terms_of needs a name and a unit of one line, not {name + unit!r}")
    if match := re.fullmatch(r"(.*\S) \[([^][]*)\]", name):
        name, unit = match[1], unit or match[2]
    for argument, value in (("factor", factor), ("power", power)):
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{argument} must be a number, not {value!r}")
    if not 0 < factor < math.inf:
        raise ValueError(f"factor must be a finite number above 0, not {factor!r}")
    if power == 0 or not math.isfinite(power):
        raise ValueError(f"power must be a finite number other than 0, not {power!r}")
    return PhysicalQuantity(name.strip(), unit.strip(), float(factor), float(power))
