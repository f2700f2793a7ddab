"""How a result of many bins was asked for. Each option is declared here, and only here.

Its check, its flag and its key in a search file all come from that declaration.
"""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..channels.rules.assembly import check_number
from ..messages import check_choice, listing
from ..pickling import picklable
from ..statistics.inputs import as_floats, check
from .quantity import BAND_LEVELS

_MOST_NAMED = 12
_FINEST = 1e-4  # precision
_COARSEST = 0.5  # precision
_ROUNDED_LEVEL = 0.003  # 0.16 stands for the quantile at one sigma, and 0.025 for that at two


class Option(NamedTuple):
    """`check` takes the name and a value, and returns the value as it is kept.

    `kind` says how it is typed: as a "word", "name", "switch", "fraction", "number", "integer",
    "matrix" or "values". An option that is `for_bins` applies to limits by bin too.
    """

    kind: str
    check: Callable[[str, Any], Any]
    help: str
    metavar: str | None = None
    for_bins: bool = False


def _declared(default: Any, *option: Any, for_bins: bool = False) -> Any:
    return dataclasses.field(
        default=default, metadata={"option": Option(*option)._replace(for_bins=for_bins)}
    )


def _one_of(*choices: str) -> Callable[[str, Any], str]:
    def checked(name: str, value: Any) -> str:
        check_choice(name, value, choices)
        return str(value)

    return checked


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _relative_error(name: str, value: Any) -> float:
    if (error := as_floats(name, value)).ndim:
        raise TypeError(f"{name} must be one number; a Channel takes one for each bin")
    try:
        check("efficiency_error", error, lambda _: "")
    except ValueError as problem:
        raise ValueError(str(problem).replace("efficiency_error", name, 1)) from None
    return float(error)


def _precision(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number such as 0.01, not {value!r}")
    if not _FINEST <= float(value) <= _COARSEST:
        raise ValueError(
            f"{name} is relative and must lie between {_FINEST:g} and {_COARSEST:g}, not {value}"
        )
    return float(value)


def _seed(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0:
        raise ValueError(f"{name} must be a whole number from 0, not {value!r}")
    return int(value)


def _values(argument: str, given: Any) -> tuple[tuple[str, float | None], ...]:
    """Return each name, pattern or group with its value. None stands for the nominal one."""
    given = [given] if isinstance(given, str) else () if given is None else given
    if not isinstance(given, Collection) or not all(isinstance(name, str) for name in given):
        raise TypeError(
            f"{argument} must be a list of names, or a dict of values by name, not {given!r}"
        )
    values = dict(given) if isinstance(given, Mapping) else dict.fromkeys(given)
    for name, value in values.items():
        if value is not None:
            check_number(f"the value at which {name!r} is fixed", value, signed=True)
    return tuple((name, None if value is None else float(value)) for name, value in values.items())


def _number_or_none(name: str, value: Any) -> float | None:
    if value is not None:
        check_number(name, value, signed=True)
    return None if value is None else float(value)


def _name_or_none(name: str, value: Any) -> str | None:
    if not isinstance(value, str | None):
        raise TypeError(f"{name} must be the name of a strength or a parameter, not {value!r}")
    return value


def band_at(level: float) -> str | None:
    """Return the field of the expected limit at this quantile, if there is one."""
    return next((f for f, q in BAND_LEVELS.items() if abs(q - level) < _ROUNDED_LEVEL), None)


def _band_level(name: str, value: Any) -> float | None:
    if (level := _number_or_none(name, value)) is not None and band_at(level) is None:
        raise ValueError(
            f"{name} must be the quantile of an expected band (0.023, 0.16, 0.5, 0.84 or 0.977), "
            f"not {level:g}"
        )
    return level


@picklable
@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `combine` beyond its `Options`, and the channels that were `blinded`.

    `fix` has each name or pattern with its value, or with None for the nominal one. `nuisances`
    stays "auto" only in a scan whose points differ in it, and is "none" for Yellin's methods.
    """

    nuisances: str = _declared(
        "auto",
        "word",
        _one_of("auto", "average", "profile"),
        "average or profile (default: by the kind of input)",
        "HOW",
    )
    asymptotic: bool = _declared(False, "switch", _switch, "formulas instead of sampling")
    efficiency_error: float = _declared(
        0.0,
        "fraction",
        _relative_error,
        "relative error on the signal efficiency, up to 0.5 or 50%",
        "ERROR",
        for_bins=True,
    )
    precision: float = _declared(
        0.01,
        "fraction",
        _precision,
        "the error that toys may leave (default 1%, or 3% for a region)",
    )
    seed: int = _declared(0, "integer", _seed, "of the sampling (default 0)")
    fix: tuple[tuple[str, float | None], ...] = _declared(
        (),
        "values",
        _values,
        "take parameters out of the fit, by name, pattern or group. allConstrainedNuisances leaves "
        "statistical errors only; '*' fixes the free factors too",
        "NAME[=VALUE]",
    )
    inject: float | None = _declared(
        None, "number", _number_or_none, "in place of the data, expect this strength or value", "MU"
    )
    blinded: tuple[str, ...] = ()
    shared_efficiency_error: float = _declared(
        0.0,
        "fraction",
        _relative_error,
        "relative error on the signal that all channels share, beside their own",
        "ERROR",
        for_bins=True,
    )
    toys: str = _declared(
        "frequentist",
        "word",
        _one_of("frequentist", "hybrid"),
        "frequentist (the default), or hybrid for few events",
        "KIND",
    )
    parameter: str | None = _declared(
        None,
        "name",
        _name_or_none,
        "the strength or the free parameter to set the interval on",
        "NAME",
        for_bins=True,
    )
    power_constraint: float | None = _declared(
        None,
        "fraction",
        _band_level,
        "raise the upper limit to this quantile of the expected ones, such as 0.16",
        "Q",
        for_bins=True,
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "fix", tuple((name, value) for name, value in self.fix))
        object.__setattr__(self, "blinded", tuple(self.blinded))

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Settings:
        """Return the settings among a function's arguments, checked."""
        names = [field.name for field in dataclasses.fields(cls) if field.metadata]
        settings = cls(**{n: OPTIONS[n].check(n, arguments[n]) for n in names if n in arguments})
        if settings.asymptotic and settings.nuisances == "average":
            raise ValueError(
                "asymptotic=True needs the profile likelihood; leave nuisances at 'auto'"
            )
        return settings

    def describe(self) -> str:
        if self.nuisances == "none":
            return "no background subtracted"
        words = {"average": "averaged", "profile": "profiled", "auto": "averaged or profiled"}
        how = ", asymptotic" * self.asymptotic + ", hybrid toys" * (self.toys == "hybrid")
        return f"errors {words[self.nuisances]}{how}"

    @property
    def kind_of_toys(self) -> str:
        return "hybrid toys" if self.toys == "hybrid" else "toys"

    def conditions(self) -> list[str]:
        """Return a short phrase each for what was chosen, fixed, injected and blinded."""
        fixed = [name if value is None else f"{name} = {value:g}" for name, value in self.fix]
        phrases = [f"the parameter of interest is {self.parameter!r}"] if self.parameter else []
        phrases += [f"fixed: {', '.join(fixed)}"] if fixed else []
        if self.inject is not None:
            what = f"{self.parameter} =" if self.parameter else "a signal strength of"
            phrases.append(f"injected in place of the data: {what} {self.inject:g}")
        if self.power_constraint is not None:
            phrases.append(f"power constraint: {self.power_constraint:g}")
        return phrases + blinded_condition(self.blinded)


OPTIONS: dict[str, Option] = {
    field.name: field.metadata["option"] for field in dataclasses.fields(Settings) if field.metadata
}
# A result does not keep these, and they are checked against the channels.
MATRICES = {
    "correlation": "of the background errors: one number, a table (HEPData's too) or FILE.root:TH2",
    "covariance": "replaces the background errors; read likewise",
}
OPTIONS |= {
    name: Option("matrix", lambda _, x: x, text, "MATRIX") for name, text in MATRICES.items()
}


def blinded_condition(channels: tuple[str, ...]) -> list[str]:
    return [f"blinded: {listing(channels, _MOST_NAMED)}"] if channels else []
