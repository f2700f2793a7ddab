"""The columns of a published table, rounded by the Particle Data Group's rule."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..formatting import decimals, pdg_decimals
from ..results.limits import Limits
from ..results.result import Result
from ..results.scan import Scan

_LARGE_COUNT = 1e10  # a whole number beyond this is no count, and is rounded


class Rounded(NamedTuple):
    """A value, and its errors as pairs of plus and minus, all to so many `places`."""

    value: float
    places: int
    errors: tuple[tuple[float, float], ...] = ()


class Quantity(NamedTuple):
    """A field with its `name` in words and a short `heading` in LaTeX. "" leaves it out there."""

    field: str
    name: str
    heading: str
    units: str = ""

    @property
    def is_limit(self) -> bool:
        return "limit" in self.name

    def of(self, row: Mapping[str, float]) -> Rounded | None:
        """None where there is no finite value."""
        field, value = self.field, row[self.field]
        if not math.isfinite(value):
            return None
        errors: list[tuple[float, float]] = []
        if field == "background" and row["background_error"] > 0:
            errors = [(row["background_error"],) * 2]
        if field.endswith("expected"):
            # A strength or a cross section is the same limit in another unit.
            unit = value / row["expected"] if row["expected"] else 0.0
            for sigmas in (1, 2):
                high, low = (row[f"expected_{side}{sigmas}"] for side in ("plus", "minus"))
                errors.append(
                    (high * unit - value, value - (0.0 if math.isnan(low) else low * unit))
                )
        if sizes := [
            size for size in (errors[0] if errors else ()) if 1e-9 * abs(value) < size < math.inf
        ]:
            places = pdg_decimals(min(sizes))
        elif field in ("observed", "sideband") or value == 0:
            places = 0
        else:
            places = (
                2 if field == "significance" else decimals(value, 2 if field == "p_value" else 3)
            )
        pairs = tuple((round(plus, places), round(minus, places)) for plus, minus in errors)
        return Rounded(round(value, places) + 0.0, places, pairs)


_BY_BIN = [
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
_COMBINED = [
    Quantity("best", "Best-fit signal strength", "Best fit"),
    Quantity("lower", "Lower limit on the signal strength", "Lower"),
    Quantity("upper", "Observed upper limit on the signal strength", "Upper"),
    Quantity("expected", "Expected upper limit on the signal strength", "Exp."),
]
_CROSS_SECTIONS = [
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
_EXCESS = [Quantity("p_value", "p-value", ""), Quantity("significance", "Significance", "$Z$")]


def quantities(result: Result) -> list[Quantity]:
    """Those that say something."""
    unit = result.unit if isinstance(result, Scan) else ""
    scaled = [quantity._replace(units=unit) for quantity in _CROSS_SECTIONS]
    listed = [*(_BY_BIN if isinstance(result, Limits) else _COMBINED), *scaled, *_EXCESS]
    kept = []
    for quantity in listed:
        column = result.columns.get(quantity.field, np.array([np.nan]))
        idle = quantity.field in ("lower", "efficiency_error") and not (column > 0).any()
        is_open = quantity.is_limit and np.isinf(column).any()
        if (np.isfinite(column).any() or is_open) and not idle:
            kept.append(quantity)
    return kept


def places_for(value: float, error: float) -> int:
    """Return the places after the point: by the error if there is one, or else three digits."""
    if 0.0 < error < math.inf:
        return pdg_decimals(error)
    return 0 if value == round(value) and abs(value) < _LARGE_COUNT else decimals(value, 3)
