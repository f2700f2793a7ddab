"""Best fits with their intervals, the parts of their errors, and their correlations."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..channels.names import ByName
from ..histograms.axes import Axis
from ..messages import listing
from ..pickling import picklable
from ..statistics.inputs import Floats
from ..statistics.options import Options
from .flags import Flag
from .json_values import from_json, texts, to_json
from .measured import CONTOUR_LEVELS, Correlations, Measured
from .printouts.report import Report, Table, as_sentences, with_errors
from .result import SheetResult
from .settings import Settings
from .sheets.sheet import Column, Histogram, Sheet, contour_sheet

if TYPE_CHECKING:
    import awkward as ak
    from matplotlib.axes import Axes

MOST_SHOWN = 20  # parameters in a table or a picture of correlations


@picklable
@dataclasses.dataclass(eq=False, repr=False)
class Measurement(SheetResult):
    """What `measure` returns. ``fit[name]`` is the `Measured` of a parameter.

    That has `value`, `lower` and `upper`, and `errors` with a pair (down, up) for ``"total"``,
    ``"statistical"``, ``"systematic"`` and each group.

    Attributes
    ----------
    parameters
        Each `Measured`, by name.
    correlation
        ``fit.correlation["strength", "jes"]``, from the curvature at the best fit.
    compatibility, common
        With several strengths: the p-value of one common strength, from the likelihood ratio, and
        that strength's best fit with the ends of its interval. Otherwise NaN.
    flags, assumptions, options, settings
        As in `Combination`.
    """

    kind = "measurement"

    parameters: ByName[Measured]
    correlation: Correlations
    lines: dict[tuple[str, str], list[list[Floats]]]  # for each of the `CONTOUR_LEVELS`
    flags: Flag
    assumptions: Sequence[str]
    options: Options
    settings: Settings
    files: frozenset[str] = frozenset()
    compatibility: float = math.nan
    common: Sequence[float] = (math.nan,) * 3
    strengths_compared: Sequence[str] = ()
    sigmas: Sequence[float] = ()  # of the measured parameters, from the curvature

    def __getitem__(self, name: str) -> Measured:
        return self.parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def __contains__(self, name: object) -> bool:
        return name in self.parameters

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def method(self) -> str:
        return "profile likelihood"

    @property
    def title(self) -> str:
        is_expected = self.settings.blinded or self.settings.inject is not None
        what = "Expected measurement" if is_expected else "Measurement"
        return f"{what} ({100 * self.options.cl:.10g}% CL, {self.method})"

    def profile(self, name: str) -> tuple[Floats, Floats]:
        """Return values of a measured parameter out to three sigma, and -2 ln(L / L_best) there."""
        return self[name].curve[:2]

    def contours(self, first: str, second: str, cl: float = CONTOUR_LEVELS[0]) -> list[Floats]:
        """Return closed lines, each as rows of x and y, at a `cl` of 0.6827 or 0.9545."""
        levels = [k for k, level in enumerate(CONTOUR_LEVELS) if abs(level - cl) < 0.005]
        if not levels:
            raise ValueError(f"there are contours at a cl of {listing(CONTOUR_LEVELS)}, not {cl}")
        first, second = (self.parameters.aliases.get(name, name) for name in (first, second))
        for pair, step in (((first, second), 1), ((second, first), -1)):
            if pair in self.lines:
                return [line[:, ::step] for line in self.lines[pair][levels[0]]]
        raise ValueError(
            f"there is no contour of {first!r} and {second!r}; measure those two, as in "
            f"measure(model, [{first!r}, {second!r}])"
        )

    def plot(
        self,
        what: str | tuple[str, str] | None = None,
        ax: Axes | None = None,
        *,
        caption: bool | str = True,
    ) -> Axes:
        """Draw a parameter's profile, a pair's contours, "correlation" or "compatibility"."""
        from ..plots.measurement import plot_measurement

        return plot_measurement(self, next(iter(self)) if what is None else what, ax, caption)

    @property
    def parts(self) -> list[str]:
        """The parts of the error, with the total first."""
        return list(next(iter(self.parameters.values())).errors)

    def report(self, narrow: bool) -> Report:
        rows = [
            [
                name,
                fit.text(fit.value),
                *map(fit.error_text, self.parts[:3]),
                ", and ".join(" to ".join(map(fit.text, part)) for part in fit.intervals),
            ]
            for name, fit in self.parameters.items()
        ]
        tables = [Table(["parameter", "best fit", *self.parts[:3], "interval"], rows, {0})]
        if groups := self.parts[3:]:
            rows = [[g, *(fit.error_text(g) for fit in self.parameters.values())] for g in groups]
            tables.append(Table(["error from the group", *self.parameters], rows, {0}))
        if 1 < len(self) <= MOST_SHOWN:
            rows = [[a, *(f"{self.correlation[a, b]:.2f}" for b in self)] for a in self]
            tables.append(Table(["correlation", *self.parameters], rows, {0}))
        notes = [*as_sentences(self.conditions), *self.assumptions, *self.flags.explanations()]
        if not math.isnan(self.compatibility):
            value, lower, upper = self.common
            common = with_errors(value, upper - value, value - lower)
            notes.insert(
                0, f"One common strength, of {common}, has a p-value of {self.compatibility:.2g}."
            )
        return Report(self.title, tables, notes)

    def to_awkward(self) -> ak.Array:
        """One record per parameter: its name, `value`, `lower`, `upper` and the errors' sides."""
        import awkward as ak

        return ak.zip(
            {f: ak.Array(c) for f, c in self._main().plain_columns().items()}, depth_limit=1
        )

    def _column(self, field: str, title: str, values: Sequence[float]) -> Column:
        return Column(
            field, title, np.array(values), places=[f.places for f in self.parameters.values()]
        )

    def _main(self) -> Sheet:
        fits = list(self.parameters.values())
        sides = {part: np.array([fit.errors[part] for fit in fits]) for part in self.parts}
        best = self._column("value", "Best fit", [fit.value for fit in fits])._replace(sides=sides)
        ends = [
            self._column(f, f.title(), [getattr(fit, f) for fit in fits])
            for f in ("lower", "upper")
        ]
        return Sheet(
            "parameters", "Best fits", [Column("parameter", "Parameter", list(self))], [best, *ends]
        )

    def _of_correlations(self) -> Sheet:
        names, matrix = dataclasses.astuple(self.correlation.leading(len(self), MOST_SHOWN))
        keys = [
            Column("first", "First", np.repeat(names, len(names)).tolist()),
            Column("second", "Second", list(names) * len(names)),
        ]
        return Sheet(
            "correlations",
            "Correlations",
            keys,
            [Column("correlation", "Correlation", matrix.ravel(), places=3)],
            (),
        )

    def sheets(self) -> list[Sheet]:
        sheets = [self._main(), self._of_correlations()]
        if not math.isnan(self.compatibility):
            fields = {
                "p_value": self.compatibility,
                **dict(zip(("value", "lower", "upper"), self.common, strict=True)),
            }
            values = [Column(field, field, np.array([x])) for field, x in fields.items()]
            sheets.append(Sheet("compatibility", "One common strength", [], values))
        for number, (name, fit) in enumerate(self.parameters.items(), 1):
            rises = zip(
                ("rise", "statistical"),
                ("-2 ln L", "-2 ln L, statistical"),
                fit.curve[1:],
                strict=True,
            )
            values = [Column(*column, places=3) for column in rises]
            keys = [Column("value", name, fit.curve.values)]
            sheets.append(Sheet(f"profile_{number}", f"Profile of {name}", keys, values, ()))
        for number, (pair, by_level) in enumerate(self.lines.items(), 1):
            for cl, lines in zip(CONTOUR_LEVELS, by_level, strict=True):
                finite = [line[np.isfinite(line).all(axis=1)] for line in lines]
                sheet = contour_sheet(
                    f"contour_{number}_{100 * cl:.0f}", f"Contour at {cl:.2%} CL", pair, finite
                )
                sheets.append(sheet._replace(levels=[cl]))
        return [sheet for sheet in sheets if sheet.size]

    def sheets_for_csv(self) -> list[Sheet]:
        return [self._main()]

    def sheets_for_paper(self) -> list[Sheet]:
        main = self._main()
        best, nothing = main.values[0], np.full(len(self), np.nan)
        parts = [
            best._replace(
                title=part.capitalize() if k < 3 else part,
                values=nothing,
                sides={part: best.sides[part]},
            )
            for k, part in enumerate(self.parts)
        ]
        return [
            main._replace(values=[best._replace(sides={"total": best.sides["total"]}), *parts[1:]])
        ]

    def histograms(self, fields: Sequence[str] | None = None) -> dict[str, dict[str, Histogram]]:
        axis = Axis.numbered(len(self.correlation.names), tuple(self.correlation.names))
        correlation = Histogram([axis, axis], self.correlation.matrix)
        return {"": {"correlation": correlation, **self._values_and_covariance()}}

    def _values_and_covariance(self) -> dict[str, Histogram]:
        """A result of an earlier release has only the mean of its errors' sides."""
        axis, fits = Axis.numbered(len(self), tuple(self)), self.parameters.values()
        sigmas = np.array(self.sigmas or [0.5 * sum(fit.errors["total"]) for fit in fits])
        covariance = self.correlation.matrix[: len(self), : len(self)] * np.outer(sigmas, sigmas)
        return {
            "values": Histogram([axis], np.array([fit.value for fit in fits]), sigmas),
            "covariance": Histogram([axis, dataclasses.replace(axis, name="other")], covariance),
        }

    def to_hist(self) -> tuple[Any, Any]:
        """Return two boost-histograms, with a bin for each measured parameter.

        The first has the best fits with their variances, and the second their covariance. Both come
        from the curvature at the best fit.
        """
        values, covariance = self._values_and_covariance().values()
        return values.to_boost(), covariance.to_boost()

    def contents(self) -> dict[str, Any]:
        return {
            "parameters": {name: fit.contents() for name, fit in self.parameters.items()},
            "aliases": dict(self.parameters.aliases),
            "correlated": list(self.correlation.names),
            "correlation": to_json(self.correlation.matrix.ravel().tolist()),
            "contours": [
                [*pair, [[to_json(line.ravel().tolist()) for line in lines] for lines in by_level]]
                for pair, by_level in self.lines.items()
            ],
            "compatibility": to_json([self.compatibility, *self.common]),
            "strengths_compared": list(self.strengths_compared),
            "sigmas": to_json(self.sigmas),
            "flags": int(self.flags),
            "assumptions": list(self.assumptions),
        }

    @classmethod
    def from_contents(
        cls, contents: Mapping[str, Any], options: Options, settings: Settings
    ) -> Self:
        parameters = ByName(
            {n: Measured.from_contents(c) for n, c in contents["parameters"].items()}
        )
        parameters.aliases, names = dict(contents["aliases"]), texts(contents["correlated"])
        lines = {
            (first, second): [
                [from_json(line).reshape(-1, 2) for line in some] for some in by_level
            ]
            for first, second, by_level in contents["contours"]
        }
        compatibility, *common = from_json(contents.get("compatibility", [None] * 4)).tolist()
        correlation = Correlations(
            names, from_json(contents["correlation"]).reshape(len(names), -1)
        )
        return cls(
            parameters,
            correlation,
            lines,
            Flag(contents["flags"]),
            texts(contents["assumptions"]),
            options,
            settings,
            frozenset(),
            compatibility,
            common,
            texts(contents.get("strengths_compared", [])),
            from_json(contents.get("sigmas", [])).tolist(),
        )
