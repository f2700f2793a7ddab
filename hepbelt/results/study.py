"""Bias, pulls and coverage from pseudo-experiments."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..pickling import picklable
from ..statistics.inputs import Floats
from ..statistics.options import Options
from .json_values import from_json, texts, to_json
from .printouts.report import Report, Table, as_sentences, with_errors
from .result import SheetResult
from .settings import Settings
from .sheets.sheet import Column, Sheet

if TYPE_CHECKING:
    import awkward as ak
    from matplotlib.axes import Axes

_TITLES = {
    "bias": "Bias",
    "pull_mean": "Mean pull",
    "pull_width": "Width of the pulls",
    "coverage": "Coverage",
    "asymptotic_coverage": "Asymptotic coverage",
}


def _field(name: str) -> Any:
    return property(lambda study: study.fields[name])


@picklable
@dataclasses.dataclass(eq=False, repr=False)
class Study(SheetResult):
    """What `study` returns. Its arrays have an entry for each true value.

    Attributes
    ----------
    parameter, true_values, toys
        What was measured, its true values, and the pseudo-experiments for each.
    bias
        The median of the fitted value less the true one.
    pull_mean, pull_width
        Of that difference over the error on the side of the truth.
    coverage, asymptotic_coverage
        How often the truth lies in the interval of `measure`, and in that of
        ``combine(asymptotic=True)``.
    bias_error, pull_mean_error, pull_width_error, coverage_error, asymptotic_coverage_error
        Their standard errors from the pseudo-experiments.
    failed
        How many could not be fitted. The other fields leave those out.
    """

    kind = "study"

    parameter: str
    true_values: Floats
    toys: int
    fields: dict[str, Any]
    assumptions: Sequence[str]
    options: Options
    settings: Settings
    files: frozenset[str] = frozenset()

    bias, bias_error = _field("bias"), _field("bias_error")
    pull_mean, pull_mean_error = _field("pull_mean"), _field("pull_mean_error")
    pull_width, pull_width_error = _field("pull_width"), _field("pull_width_error")
    coverage, coverage_error = _field("coverage"), _field("coverage_error")
    asymptotic_coverage = _field("asymptotic_coverage")
    asymptotic_coverage_error = _field("asymptotic_coverage_error")
    failed = _field("failed")

    @property
    def strengths(self) -> Any:
        """The same as `true_values`."""
        return self.true_values

    @property
    def title(self) -> str:
        return (
            f"Study with {self.toys:,} pseudo-experiments for each value "
            f"({self.options.describe()})"
        )

    def report(self, narrow: bool) -> Report:
        rows = [
            [
                f"{value:g}",
                *(with_errors(self.fields[f][k], self.fields[f"{f}_error"][k]) for f in _TITLES),
                str(self.failed[k]),
            ]
            for k, value in enumerate(self.true_values)
        ]
        header = [
            f"true {self.parameter}",
            *(field.replace("_", " ") for field in _TITLES),
            "failed",
        ]
        note = (
            "An unbiased fit has pulls of mean 0 and width 1. If the asymptotic coverage falls "
            "short of the confidence level, combine needs toys."
        )
        return Report(
            self.title,
            [Table(header, rows, ())],
            [*as_sentences(self.conditions), *self.assumptions, note],
        )

    def sheets(self) -> list[Sheet]:
        values = [
            Column(f, title, self.fields[f], self.fields[f"{f}_error"])
            for f, title in _TITLES.items()
        ]
        keys = [Column("strength", f"True {self.parameter}", self.true_values)]
        return [
            Sheet(
                "study",
                "Bias, pulls and coverage",
                keys,
                [*values, Column("failed", "Failed fits", self.failed)],
            )
        ]

    def sheets_for_paper(self) -> list[Sheet]:
        return self.sheets()

    def to_awkward(self) -> ak.Array:
        """One record for each true `strength`, with the fields."""
        import awkward as ak

        return ak.zip(self.sheets()[0].plain_columns())

    def plot(self, ax: Axes | None = None, *, caption: bool | str = True) -> Axes:
        """Draw the pulls against the true value, over a panel with the coverage."""
        from ..plots.study import plot_study

        return plot_study(self, ax, caption)

    def contents(self) -> dict[str, Any]:
        return {
            "parameter": self.parameter,
            "strengths": self.true_values.tolist(),
            "toys": self.toys,
            "fields": {field: to_json(values.tolist()) for field, values in self.fields.items()},
            "assumptions": list(self.assumptions),
        }

    @classmethod
    def from_contents(
        cls, contents: Mapping[str, Any], options: Options, settings: Settings
    ) -> Self:
        fields: dict[str, Any] = {
            field: from_json(values) for field, values in contents["fields"].items()
        }
        fields["failed"] = fields["failed"].astype(np.int64)
        described = texts(contents["assumptions"]), options, settings
        return cls(
            texts([contents["parameter"]])[0],
            from_json(contents["strengths"]),
            int(contents["toys"]),
            fields,
            *described,
        )
