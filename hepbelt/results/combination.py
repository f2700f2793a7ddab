"""The one interval on the signal strength that all channels give together."""

from __future__ import annotations

import math
import types
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..channels.names import ByName
from ..formatting import beside, number
from ..pickling import picklable
from ..statistics.inputs import Floats, Marks
from ..statistics.options import Options
from .flags import Flag
from .json_values import to_json
from .limit_table import LimitTable
from .printouts.report import Report, Table, as_sentences, cell, on_open_limits, on_quantity
from .quantity import BANDS, STRENGTH, PhysicalQuantity, physical_quantity
from .settings import Settings as Settings

if TYPE_CHECKING:
    import awkward as ak
    from matplotlib.axes import Axes

COMBINED_FIELDS = (
    *("lower", "upper", "best", "lower_error", "upper_error", *BANDS),
    *("p_value", "significance", "significance_error", "asymptotic_upper"),
    *("unconstrained_upper", "flags"),
)
# Only Yellin's methods have these: the interval that has set the limit, and the events in it.
INTERVAL_FIELDS = ("interval_low", "interval_high", "interval_events")
CURVE_FIELDS = ("strength", "observed", *BANDS)
# Results of earlier format versions lack these fields, and get NaN for them.
LATER_FIELDS = ("significance_error", "unconstrained_upper")
_MOST_PARAMETERS = 8  # that are printed
_NOTABLE_PULL = 1.0  # A parameter is notable if it is pulled by so many widths,
_NOTABLE_NARROWING = 0.25  # or if its error is narrower by this part.
_SLIGHTLY = 1e-9  # by which a free parameter is notable


def with_later_fields(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Return the columns of a combination or a scan in order, with NaN for those missing."""
    missing = {field: np.full(len(columns["flags"]), np.nan) for field in LATER_FIELDS}
    return dict.fromkeys(COMBINED_FIELDS) | missing | dict(columns)


def has_data(columns: Mapping[str, Any]) -> Marks:
    """Return which rows were not blinded. An interval can be empty, and Yellin's have no fit."""
    return np.asarray(~(np.isnan(columns["best"]) & np.isnan(columns["upper"])))


@picklable
class Fitted(NamedTuple):
    """A nuisance parameter at the best fit."""

    value: float
    error: float


@picklable
class FittedParameter(NamedTuple):
    """`pull` is the distance from its measurement, and `constraint` its error, both in widths.

    They are NaN for a parameter without a measurement.
    """

    value: float
    error: float
    pull: float
    constraint: float

    @property
    def notability(self) -> float:
        """Above 1 if it is pulled or constrained strongly, or is free."""
        if math.isnan(self.pull):
            return 1.0 + _SLIGHTLY
        return max(abs(self.pull) / _NOTABLE_PULL, (1.0 - self.constraint) / _NOTABLE_NARROWING)


def notable_among(parameters: Mapping[str, FittedParameter]) -> dict[str, FittedParameter]:
    ranked = sorted(parameters.items(), key=lambda item: -item[1].notability)
    return {name: parameter for name, parameter in ranked if parameter.notability > 1.0}


def table_of_parameters(parameters: Mapping[str, FittedParameter], most: int) -> Table:
    def two_places(value: float) -> str:
        return "-" if math.isnan(value) else f"{value:.2f}"

    rows = [
        [name, *(number(round(x, 9), 3) for x in fitted[:2]), *map(two_places, fitted[2:])]
        for name, fitted in list(parameters.items())[:most]
    ]
    return Table(["notable parameter", "fitted", "error", "pull", "constraint"], rows, {0})


@picklable
class Combination(LimitTable):
    """What `combine` returns. Its limits are signal strengths: multiples of the nominal signal.

    `in_terms_of` turns them into limits on another `quantity`.

    Attributes
    ----------
    lower, upper, best
        The interval and the best fit. They are NaN if blinded, and the limits also if it is empty.
    lower_error, upper_error, significance_error
        The standard errors that come from toys, or 0 where there are none.
    expected, expected_minus2, expected_minus1, expected_plus1, expected_plus2
        The quantiles of the upper limit when there is no signal.
    p_value, significance, flags
        Against no signal, and the bits of `Flag`.
    asymptotic_upper, parameters
        Where errors are profiled: the asymptotic limit, and each parameter's `value` and `error`.
    unconstrained_upper
        With a `power_constraint`, the upper limit before it. Otherwise NaN.
    interval_low, interval_high, interval_events
        For Yellin's methods: the interval that has set the limit, and the events within it. They
        have no best fit and no p-value.
    notable
        Those parameters that are free, or are strongly pulled or constrained.
    curve
        The p-value, or CLs, against the `strength`: `observed`, and each expected band.
    channels, options, settings, assumptions
        What was combined, and how.
    """

    kind = "combination"

    lower: float
    upper: float
    best: float
    lower_error: float
    upper_error: float
    expected_minus2: float
    expected_minus1: float
    expected: float
    expected_plus1: float
    expected_plus2: float
    p_value: float
    significance: float
    significance_error: float = math.nan
    asymptotic_upper: float
    unconstrained_upper: float = math.nan
    interval_low = interval_high = interval_events = math.nan
    notable: Mapping[str, FittedParameter] = types.MappingProxyType({})

    def __init__(
        self,
        fields: Mapping[str, float],
        options: Options,
        settings: Settings,
        channels: Sequence[str],
        assumptions: Sequence[str],
        curve: Mapping[str, Floats],
        parameters: Mapping[str, Fitted],
        files: Collection[str] = (),
        notable: Mapping[str, FittedParameter] | None = None,
        quantity: PhysicalQuantity = STRENGTH,
    ) -> None:
        self.quantity = quantity
        self.flags = Flag(int(fields["flags"]))
        self.columns, fields = {}, dict.fromkeys(LATER_FIELDS, math.nan) | dict(fields)
        for field in COMBINED_FIELDS[:-1]:
            setattr(self, field, float(fields[field]))
            self.columns[field] = np.array([getattr(self, field)])
        self.columns["flags"] = np.array([int(self.flags)])
        for field in filter(fields.__contains__, INTERVAL_FIELDS):
            setattr(self, field, float(fields[field]))
            self.columns[field] = np.array([getattr(self, field)])
        self.options, self.settings, self.files = options, settings, frozenset(files)
        self.channels, self.assumptions = list(channels), list(assumptions)
        self.curve, self.parameters = dict(curve), ByName(parameters)
        self.notable = ByName(notable or {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, columns=with_later_fields(state["columns"]))

    def __eq__(self, other: object) -> bool:
        def words(result: Combination) -> list[Any]:
            return [
                result.quantity,
                result.options,
                result.settings,
                result.channels,
                result.assumptions,
                list(result.parameters),
                list(result.notable),
            ]

        def numbers(result: Combination) -> Floats:
            arrays: list[Any] = [
                *result.columns.values(),
                *result.curve.values(),
                *result.parameters.values(),
            ]
            return np.concatenate(arrays)

        return (
            isinstance(other, Combination)
            and words(self) == words(other)
            and np.array_equal(numbers(self), numbers(other), equal_nan=True)
        )

    @property
    def title(self) -> str:
        quantity = self.quantity.phrase + self.quantity.in_unit
        return f"Combined limit on {quantity} ({self.options.describe()})"

    @property
    def intervals(self) -> list[tuple[float, float]]:
        """The interval as a list of its parts, as for any parameter. It is empty if blinded."""
        return [] if math.isnan(self.upper) else [(self.lower, self.upper)]

    @property
    def expected_intervals(self) -> list[tuple[float, float]]:
        low, high = sorted([float(self.quantity.of(0.0)), self.expected])
        return [] if math.isnan(self.expected) else [(low, high)]

    def row_names(self) -> Iterator[tuple[str, ...]]:
        yield ()

    def contents(self) -> dict[str, Any]:
        return {
            "channels": self.channels,
            "assumptions": self.assumptions,
            "curve": {field: to_json(values.tolist()) for field, values in self.curve.items()},
            "parameters": {name: to_json(estimate) for name, estimate in self.parameters.items()},
            "notable": {name: to_json(fitted) for name, fitted in self.notable.items()},
        }

    def in_terms_of(
        self, name: str, unit: str = "", factor: float = 1.0, power: float = 1.0
    ) -> Combination:
        """Return the same result for the quantity ``factor * strength**power``.

        With a negative power, `lower` and `upper` change places, and the expected limits are lower
        limits. The `curve` stays in strengths.

        Examples
        --------
        >>> from hepbelt import Channel, combine
        >>> result = combine(Channel("ROI", 0, 0.0, signal=4e26))  # events at a half-life of 1 yr
        >>> print(f"{result.in_terms_of('half-life', unit='yr', power=-1).lower:.3g}")
        1.64e+26
        """
        quantity = self.quantity.replaced_by(physical_quantity(name, unit, factor, power))
        fields = {f: column.item() for f, column in quantity.from_strengths(self.strengths).items()}
        described = self.options, self.settings, self.channels, self.assumptions
        return Combination(
            fields, *described, self.curve, self.parameters, self.files, self.notable, quantity
        )

    def report(self, narrow: bool) -> Report:
        quantity, strengths = self.quantity, self.strengths
        unit = f" {quantity.unit}" if quantity.unit else ""

        def limit(side: str) -> list[str]:
            value, error = getattr(self, side), getattr(self, f"{side}_error")
            if math.isnan(value) or (value == math.inf and side != quantity.limit):
                return [f"{side} limit", "none"]
            sampling = f" +- {error:.2g}{unit} (sampling)" if error > 0 else unit
            return [f"{side} limit", beside(value, self.lower, self.upper) + sampling]

        def band(sigmas: int) -> str:
            limits = (getattr(self, f"expected_{side}{sigmas}") for side in ("minus", "plus"))
            return " to ".join("empty" if math.isnan(x) else number(x) for x in limits) + unit

        rows = []
        if has_data(self.columns).all():
            rows.append(limit(quantity.limit))
            if not self.options.one_sided and not np.isnan(strengths["lower"]):
                rows.append(limit(quantity.field("lower")))
            if self.flags & Flag.POWER_CONSTRAINED:
                rows.append(
                    ["without the power constraint", number(self.unconstrained_upper) + unit]
                )
            if not (math.isnan(self.asymptotic_upper) or self.settings.asymptotic):
                rows.append(
                    [f"asymptotic {quantity.limit} limit", number(self.asymptotic_upper) + unit]
                )
        if not math.isnan(self.interval_low):
            ends = (
                beside(x, self.interval_low, self.interval_high)
                for x in (self.interval_low, self.interval_high)
            )
            rows.append(["set by the interval", " to ".join(ends)])
            rows.append(["events within it", f"{self.interval_events:.0f}"])
        if not math.isnan(self.best):
            best = (
                "no signal"
                if self.best == math.inf
                else beside(self.best, self.lower, self.upper) + unit
            )
            rows += [["best fit", best], ["p-value", self._excess()]]
        if not (self.options.is_yellin and math.isnan(self.expected)):
            rows.append([f"expected {quantity.limit} limit", number(self.expected) + unit])
            rows += [[f"its {sigmas} sigma band", band(sigmas)] for sigmas in (1, 2)]
        return self._report(rows, on_quantity(quantity) + on_open_limits(strengths))

    def _report(self, rows: list[list[str]], remarks: Sequence[str]) -> Report:
        tables = [Table(["quantity", "value"], rows, {0, 1})]
        notes = [*as_sentences(self.conditions), *remarks, *self.assumptions]
        if self.notable:
            tables.append(table_of_parameters(self.notable, _MOST_PARAMETERS))
        if len(self.parameters) > min(len(self.notable), _MOST_PARAMETERS):
            notes.append("All parameters are in `parameters`, and `hepbelt diagnose` ranks them.")
        return Report(self.title, tables, notes + self.flags.explanations())

    def _excess(self) -> str:
        z = cell("significance", self.significance)
        z += f" +- {self.significance_error:.1g}" if self.significance_error > 0 else ""
        return f"{self.p_value:.2g} ({z if self.significance == -math.inf else f'z = {z}'})"

    def to_awkward(self) -> ak.Array:
        """An array of one record, with the fields."""
        import awkward as ak

        return ak.zip({field: column.copy() for field, column in self.columns.items()})

    def plot(self, ax: Axes | None = None, *, caption: bool | str = True) -> Axes:
        """Draw the p-value, or CLs, against the strength: observed, over the expected bands."""
        from ..plots.combination import plot_combination

        return plot_combination(self, ax, caption)
