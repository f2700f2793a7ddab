"""The columns of a published table, rounded by the Particle Data Group's rule."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...formatting import decimals, pdg_decimals, places_between
from ..quantity import PhysicalQuantity
from .sheet import Error, Figure


class Quantity(NamedTuple):
    """A field with its `name` in words and a short `heading` in LaTeX. "" leaves it out there."""

    field: str
    name: str
    heading: str
    units: str = ""

    @property
    def is_limit(self) -> bool:
        return self.field.endswith(("lower", "upper", "expected"))

    def of(self, row: Mapping[str, float]) -> Figure | None:
        """Return None where there is no value. A limit without an end is infinite."""
        field, value = self.field, row[self.field]
        if not math.isfinite(value):
            return Figure(value, 0) if value == math.inf and field != "significance" else None
        errors = _errors(field, row)
        if field in ("observed", "sideband") or (value == 0 and not errors):
            places = 0
        elif self.is_limit or (field == "best" and _is_narrow(row) and value > 0):
            places = _places_of_limits(field, row)
            places = places if round(value, places) or not value else decimals(value, 2)
        else:
            places = (
                2 if field == "significance" else decimals(value, 2 if field == "p_value" else 3)
            )
            places = max(_places_of_errors(value, errors), default=places)
        if field == "background":
            named = [Error(*(errors or [(0.0, 0.0)])[0], "total")]
        elif field == "cross_section":
            named = [Error(*pair, "theory", "sides") for pair in errors]
        else:
            named = [Error(*pair, f"{k} sigma", "band") for k, pair in enumerate(errors, 1)]
        return Figure(value, places, named).rounded()


def _errors(field: str, row: Mapping[str, float]) -> list[tuple[float, float]]:
    """Return pairs of plus and minus. An expected limit has its two bands."""
    value = row[field]
    if field == "background" and row["background_error"] > 0:
        return [(row["background_error"],) * 2]
    if field == "cross_section" and "cross_section_minus1" in row:
        errors = row["cross_section_plus1"] - value, value - row["cross_section_minus1"]
        return [errors] if any(errors) else []
    if not field.endswith("expected"):
        return []
    # A strength in one bin is the same limit in another unit.
    prefix = "" if field == "strength_expected" else field.removesuffix("expected")
    unit = value / row[f"{prefix}expected"] if row[f"{prefix}expected"] else 0.0
    bands = []
    for sigmas in (1, 2):
        high, low = (row[f"{prefix}expected_{side}{sigmas}"] * unit for side in ("plus", "minus"))
        # Where the intervals are empty, the band has no bound on that side.
        plus = math.inf if math.isnan(high) else high - value
        bands.append((max(plus, 0.0), value if math.isnan(low) else max(value - low, 0.0)))
    return bands


def _places_of_errors(value: float, errors: Sequence[tuple[float, float]]) -> list[int]:
    sizes = errors[0] if errors else ()
    return [pdg_decimals(size) for size in sizes if 1e-9 * abs(value) < size < math.inf]


def _places_of_limits(field: str, row: Mapping[str, float]) -> int:
    """Return the places that all limits of a row in the same unit get.

    They leave three digits of the smaller of the observed and the expected limit.
    """
    prefix = field.rpartition("_")[0] + "_" * ("_" in field)
    limits = [row.get(f"{prefix}upper", math.nan), row[f"{prefix}expected"]]
    if limits[0] == math.inf:  # the limits are lower ones
        limits[0] = row.get(f"{prefix}lower", math.nan)
    places = max((decimals(limit, 3) for limit in limits if 0 < limit < math.inf), default=2)
    low, high = (row.get(f"{prefix}{side}", math.nan) for side in ("lower", "upper"))
    return max(places, places_between(low, high, digits=1)) if _is_narrow(row) else places


def _is_narrow(row: Mapping[str, float]) -> bool:
    """Return whether the interval is narrower than its distance from 0."""
    return row["upper"] < 2.0 * row["lower"]


BY_BIN = [
    Quantity("observed", "Observed events", "Obs."),
    Quantity("background", "Expected background", "Background", "events"),
    Quantity("sideband", "Sideband events", ""),
    Quantity("transfer_factor", "Transfer factor", ""),
    Quantity("signal", "Expected signal", "", "events"),
    Quantity("efficiency_error", "Relative error on the signal efficiency", r"$\sigma_\epsilon$"),
    Quantity("lower", "Lower limit on the signal", "Lower", "events"),
    Quantity("upper", "Observed upper limit on the signal", "Upper", "events"),
    Quantity("expected", "Expected upper limit on the signal", "Exp.", "events"),
    Quantity("strength_upper", "Observed upper limit on the signal strength", r"$\mu_\mathrm{up}$"),
    Quantity(
        "strength_expected", "Expected upper limit on the signal strength", r"$\mu_\mathrm{exp}$"
    ),
]
CROSS_SECTIONS = [
    Quantity("cross_section", "Nominal cross section", r"$\sigma_\mathrm{theory}$"),
    Quantity(
        "cross_section_upper", "Observed upper limit on the cross section", r"$\sigma_\mathrm{up}$"
    ),
    Quantity(
        "cross_section_expected",
        "Expected upper limit on the cross section",
        r"$\sigma_\mathrm{exp}$",
    ),
]
EXCESS_COLUMNS = [
    Quantity("p_value", "p-value", ""),
    Quantity("significance", "Significance", "$Z$"),
]


def combined_quantities(on: PhysicalQuantity) -> list[Quantity]:
    sides = [
        Quantity(
            side,
            f"{'Observed ' + side if side == on.limit else side.title()} limit on {on.phrase}",
            side.title(),
            on.unit,
        )
        for side in ("lower", "upper")
    ]
    return [
        Quantity("best", f"Best-fit {on.name}", "Best fit", on.unit),
        *sides,
        Quantity("expected", f"Expected {on.limit} limit on {on.phrase}", "Exp.", on.unit),
    ]
