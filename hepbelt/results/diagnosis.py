"""The checks of a model: its goodness of fit, pulls, impacts and fitted yields."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from ..channels.names import ByName, Chosen
from ..histograms.axes import Axis
from ..histograms.binned import add_up
from ..messages import check_choice
from ..pickling import picklable
from ..statistics.inputs import Floats
from ..statistics.options import Options
from .combination import FittedParameter
from .flags import Flag
from .json_values import axis_from_json, axis_to_json, from_json, texts, to_json
from .printouts.diagnosis import report_diagnosis, table_of_yields
from .printouts.report import Report
from .result import SheetResult
from .settings import Settings
from .sheets.diagnosis import (
    of_fit,
    of_leading_parameters,
    of_parameters,
    of_processes,
    of_totals,
    of_validation,
    of_yields,
)
from .sheets.sheet import Histogram, Sheet

if TYPE_CHECKING:
    import awkward as ak
    from matplotlib.axes import Axes

_NUMBERS = (
    "statistic degrees_of_freedom p_value p_value_error strength strength_error expected".split()
)
_TOTALS = ("data", "signal", "total_before", "total_after", "total_error")


@picklable
class Impact(NamedTuple):
    """`expected` is the part by which the expected limit falls if the parameter is fixed.

    `up` and `down` are the moves of the best-fit strength if it is fixed one error above or below
    its fit. They are NaN for a group.
    """

    expected: float
    up: float
    down: float


@picklable
class ByProcess(dict[str, Floats]):
    """A dict by process, in which "signal" also stands for the sum of the `signals`."""

    signals: Sequence[str] = ()

    def __missing__(self, name: str) -> Floats:
        if name != "signal" or not self.signals:
            raise KeyError(name)
        return add_up(self[signal] for signal in self.signals)


def with_signal_sum(yields: Mapping[str, Floats], signals: Sequence[str]) -> ByProcess:
    by_process = ByProcess(yields)
    by_process.signals = signals
    return by_process


@picklable
class Yields(NamedTuple):
    """Those of one channel, in its shape. `before` and `after` the fit have each process by name.

    `data` is NaN if it is blinded. `signal` is the whole nominal signal, and `signals` names its
    processes. `total_error` is the error of `total_after`. `errors` has those of each process, by
    "before" or "after" and then by name, with "" for the total. `sum_errors` has the same for the
    sums over the bins.
    """

    data: Floats
    signal: Floats
    total_before: Floats
    total_after: Floats
    total_error: Floats
    before: dict[str, Floats]
    after: dict[str, Floats]
    signals: list[str]
    axes: tuple[Axis, ...]
    errors: Mapping[str, Mapping[str, Floats]] = {}
    sum_errors: Mapping[str, Mapping[str, float]] = {}

    def error_of(self, process: str, fit: str) -> Floats:
        """Return it for each bin, or NaN where it is not known. "" is the total."""
        if (process, fit) == ("", "after"):
            return self.total_error
        return self.errors.get(fit, {}).get(process, np.full(self.data.shape, np.nan))

    @property
    def total_name(self) -> str:
        """What the total is called, beside processes of any name."""
        return "all processes" if "total" in self.before else "total"

    def contents(self) -> dict[str, Any]:
        def flat(array: Floats) -> Any:
            return to_json(array.ravel().tolist())

        contents = {field: flat(getattr(self, field)) for field in _TOTALS}
        for stage in ("before", "after"):
            contents[stage] = {name: flat(array) for name, array in getattr(self, stage).items()}
        contents["errors"] = {
            s: {n: flat(e) for n, e in of.items()} for s, of in self.errors.items()
        }
        contents["sum_errors"] = {
            s: dict(zip(of, to_json(of.values()), strict=True)) for s, of in self.sum_errors.items()
        }
        return contents | {"signals": self.signals, "axes": list(map(axis_to_json, self.axes))}

    @classmethod
    def from_contents(cls, contents: Mapping[str, Any]) -> Yields:
        axes = tuple(map(axis_from_json, contents["axes"]))

        def shaped(values: Any) -> Floats:
            return from_json(values).reshape([len(axis) for axis in axes])

        return cls(
            **{field: shaped(contents[field]) for field in _TOTALS},
            before={name: shaped(values) for name, values in contents["before"].items()},
            after={name: shaped(values) for name, values in contents["after"].items()},
            signals=texts(contents["signals"]),
            axes=axes,
            errors={
                s: {n: shaped(e) for n, e in of.items()}
                for s, of in contents.get("errors", {}).items()
            },
            sum_errors={
                s: dict(zip(of, from_json(of.values()).tolist(), strict=True))
                for s, of in contents.get("sum_errors", {}).items()
            },
        )


@picklable
class Template(NamedTuple):
    """The `nominal` yields of what a parameter acts on in one channel, and their shifts."""

    channel: str
    is_signal: bool
    nominal: Floats
    up: Floats
    down: Floats


@picklable
@dataclasses.dataclass(eq=False, repr=False)
class Diagnosis(SheetResult):
    """What `diagnose` returns. docs/checking.md has the definitions.

    Attributes
    ----------
    statistic, degrees_of_freedom, p_value, p_value_error
        The saturated goodness of fit. They are NaN if all channels are blinded. Without degrees
        of freedom there is no p-value.
    strength, strength_error
        The signal strength in the fit. Its error is NaN if it was held.
    expected
        The asymptotic expected limit, to which the impacts refer.
    parameters, impacts, yields
        By name. A parameter has its `value`, `error`, `pull` and `constraint`, and an impact has
        `expected`, `up` and `down`. The yields of a channel have `data`, `before` and `after` by
        process, `total_before`, `total_after`, `total_error`, and ``error_of(process, fit)``.
    groups
        The members of each group of parameters. The impacts hold those of the groups too.
    validation
        For each channel that stayed out of the fit, the signed significance of its data in each
        bin.
    suspects
        For each variation that needs a look, what is suspect about it, and where first.
    """

    kind = "diagnosis"

    statistic: float
    degrees_of_freedom: float
    p_value: float
    p_value_error: float
    strength: float
    strength_error: float
    expected: float
    parameters: dict[str, FittedParameter]
    impacts: dict[str, Impact]
    groups: dict[str, list[str]]
    yields: dict[str, Yields]
    flags: Flag
    assumptions: Sequence[str]
    options: Options
    settings: Settings
    files: frozenset[str] = frozenset()
    validation: dict[str, Floats] = dataclasses.field(default_factory=dict)
    suspects: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    templates: dict[str, list[Template]] = dataclasses.field(default_factory=dict)
    of_single_bins: Sequence[str] = ()  # the free factors that are
    # By "before" or "after", and by two channels of one shape: that of their totals in each bin.
    covariances: dict[tuple[str, str, str], Floats] = dataclasses.field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        later = ("validation", "suspects", "templates", "covariances")
        vars(self).update({field: {} for field in later} | state)

    def __post_init__(self) -> None:
        self.parameters, self.impacts = ByName(self.parameters), ByName(self.impacts)
        self.yields = {
            name: y._replace(
                before=with_signal_sum(y.before, y.signals),
                after=with_signal_sum(y.after, y.signals),
            )
            for name, y in self.yields.items()
        }

    def table_of_yields(self) -> str:
        """Return each process's yield in each channel, before and after the fit, with errors."""
        return table_of_yields(self)

    @property
    def title(self) -> str:
        if not math.isnan(self.strength_error):
            return f"Fit with {self.quantity.phrase} free"
        what = f"{self.quantity.name} =" if self.quantity.is_parameter else "a signal strength of"
        return f"Fit at {what} {self.strength:g}"

    def report(self, narrow: bool) -> Report:
        return report_diagnosis(self)

    def to_awkward(self) -> ak.Array:
        """An array of one record: the single numbers, and lists of `parameters` and `yields`.

        The parameters have their impacts, and include the groups. Bins are in a row.
        """
        import awkward as ak

        def of_channel(name: str, yields: Yields) -> dict[str, Any]:
            processes = [
                {"process": key, "before": before.ravel(), "after": yields.after[key].ravel()}
                for key, before in yields.before.items()
            ]
            totals = {field: getattr(yields, field).ravel() for field in _TOTALS}
            return {"channel": name, **totals, "processes": processes}

        columns = of_parameters(self).plain_columns()
        record = {field: getattr(self, field) for field in _NUMBERS} | {
            "parameters": [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ],
            "yields": [of_channel(*item) for item in self.yields.items()],
            "flags": int(self.flags),
        }
        return ak.Array([record])

    def to_hist(self, channel: str, process: str = "total", *, fit: str = "after") -> Any:
        """A boost-histogram on the channel's own axes: of a process, "total" or "data".

        `fit` is "before" or "after". The variances are the squares of the errors.
        """
        check_choice("channel", channel, self.yields)
        check_choice("fit", fit, ["before", "after"])
        histograms = _histograms(self.yields[channel], fit)
        histograms.setdefault(
            "data", Histogram(self.yields[channel].axes, self.yields[channel].data)
        )
        check_choice("process", process, histograms)
        return histograms[process].to_boost()

    def plot(
        self,
        what: str = "pulls",
        ax: Axes | None = None,
        *,
        page: int = 0,
        caption: bool | str = True,
        fit: str = "after",
        log: bool | None = None,
        colors: Mapping[str, str] | None = None,
        labels: Mapping[str, str] | None = None,
        merge: Mapping[str, Chosen] | None = None,
    ) -> Axes:
        """Draw "pulls", "impacts", "validation", a channel, or a parameter's templates.

        A pattern sums the channels that it fits. "yields" has all single-bin channels side by side.

        Parameters
        ----------
        page
            Parameters come in pages, with the leading ones on page 0. Of many single-bin channels,
            page 0 has all, and each further page 50.
        fit, log
            Draw the yields "before" or "after" the fit, and choose a logarithmic axis.
        colors, labels, merge
            By process. ``merge={"rare": ["ttZ", "VV*"]}`` draws several as one.
        """
        from ..plots.diagnosis import plot_diagnosis
        from ..plots.styles import SIGNAL_COLOUR, layers_of
        from ..plots.yields import Look

        check_choice("fit", fit, ["before", "after"])
        colors, labels = colors or {}, labels or {}
        signals = ["signal", *(name for y in self.yields.values() for name in y.signals)]
        colour = next((colors[name] for name in signals if name in colors), SIGNAL_COLOUR)
        look = Look(layers_of(self, colors, labels, merge or {}), labels, colour, fit, log)
        return plot_diagnosis(self, getattr(what, "name", what), ax, page, caption, look)

    def sheets(self) -> list[Sheet]:
        sheets = [
            of_parameters(self),
            of_fit(self),
            of_yields(self),
            of_processes(self),
            of_validation(self),
        ]
        return [sheet for sheet in sheets if sheet.size]

    def sheets_for_paper(self) -> list[Sheet]:
        sheets = [
            of_fit(self),
            of_leading_parameters(self),
            of_totals(self),
            of_processes(self),
            of_validation(self),
        ]
        return [sheet for sheet in sheets if sheet.size]

    def histograms(self, fields: Sequence[str] | None = None) -> dict[str, dict[str, Histogram]]:
        def of_channel(yields: Yields) -> dict[str, Histogram]:
            histograms = {
                f"{name}_{fit}": histogram
                for fit in ("before", "after")
                for name, histogram in _histograms(yields, fit).items()
            }
            histograms["signal"] = Histogram(yields.axes, yields.signal)
            is_blinded = np.isnan(yields.data).all()
            return histograms | (
                {} if is_blinded else {"data": Histogram(yields.axes, yields.data)}
            )

        return {channel: of_channel(yields) for channel, yields in self.yields.items()}

    def contents(self) -> dict[str, Any]:
        return dict(zip(_NUMBERS, to_json(getattr(self, f) for f in _NUMBERS), strict=True)) | {
            "parameters": {name: to_json(fitted) for name, fitted in self.parameters.items()},
            "impacts": {name: to_json(impact) for name, impact in self.impacts.items()},
            "groups": self.groups,
            "yields": {name: yields.contents() for name, yields in self.yields.items()},
            "flags": int(self.flags),
            "assumptions": list(self.assumptions),
            "validation": {
                name: to_json(z.ravel().tolist()) for name, z in self.validation.items()
            },
            "suspects": self.suspects,
            "templates": {
                name: [[*t[:2], *(to_json(array.tolist()) for array in t[2:])] for t in some]
                for name, some in self.templates.items()
            },
            "of_single_bins": list(self.of_single_bins),
            "covariances": [[*key, to_json(c.tolist())] for key, c in self.covariances.items()],
        }

    @classmethod
    def from_contents(
        cls, contents: Mapping[str, Any], options: Options, settings: Settings
    ) -> Self:
        def numbers(field: str) -> list[tuple[str, list[float]]]:
            return [(name, from_json(values).tolist()) for name, values in contents[field].items()]

        yields = {name: Yields.from_contents(part) for name, part in contents["yields"].items()}
        return cls(
            **dict(zip(_NUMBERS, from_json(contents[f] for f in _NUMBERS).tolist(), strict=True)),
            parameters={name: FittedParameter(*values) for name, values in numbers("parameters")},
            impacts={name: Impact(*values) for name, values in numbers("impacts")},
            groups={name: texts(members) for name, members in contents["groups"].items()},
            yields=yields,
            flags=Flag(contents["flags"]),
            assumptions=texts(contents["assumptions"]),
            options=options,
            settings=settings,
            validation={
                name: from_json(z).reshape(yields[name].data.shape)
                for name, z in contents.get("validation", {}).items()
            },
            suspects={name: texts(why) for name, why in contents.get("suspects", {}).items()},
            templates={
                name: [Template(t[0], t[1], *map(from_json, t[2:])) for t in some]
                for name, some in contents.get("templates", {}).items()
            },
            of_single_bins=texts(contents.get("of_single_bins", [])),
            covariances={(a, b, c): from_json(x) for a, b, c, x in contents.get("covariances", ())},
        )


def _histograms(yields: Yields, fit: str) -> dict[str, Histogram]:
    """Return those of the processes, of all signals and of the total."""
    stage = getattr(yields, fit)
    arrays = {"signal": with_signal_sum(stage, yields.signals)["signal"]} if yields.signals else {}
    arrays |= {**stage, "": getattr(yields, f"total_{fit}")}
    return {
        name or yields.total_name: Histogram(
            yields.axes, values, np.nan_to_num(yields.error_of(name, fit))
        )
        for name, values in arrays.items()
    }
