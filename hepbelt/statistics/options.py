"""The choices that define a construction, checked once."""

from __future__ import annotations

import dataclasses
import functools
import numbers
from decimal import Decimal
from statistics import NormalDist
from typing import Any

import numpy as np

from ..kernels.one_bin import codes
from ..messages import check_choice
from ..pickling import picklable

YELLIN = ("maximum_gap", "optimum_interval")  # the methods for an unknown background


@picklable
@dataclasses.dataclass(frozen=True)
class Options:
    """How the intervals are constructed. The fields are those of `hepbelt.interval`."""

    cl: float = 0.9
    method: str = "unified"
    monotone: bool = False
    background_shape: str = "gaussian"

    def __post_init__(self) -> None:
        object.__setattr__(self, "cl", _check_cl(self.cl))
        if isinstance(self.method, str) and self.method.replace("_", "-") == "feldman-cousins":
            object.__setattr__(self, "method", "unified")
        if isinstance(self.method, str) and self.method.replace("-", "_") in YELLIN:
            object.__setattr__(self, "method", self.method.replace("-", "_"))
        check_choice("method", self.method, (*codes.METHODS, *YELLIN))
        check_choice("background_shape", self.background_shape, codes.SHAPES)
        if not isinstance(self.monotone, bool | np.bool_):
            raise TypeError(f"monotone must be True or False, not {self.monotone!r}")
        object.__setattr__(self, "monotone", bool(self.monotone))

    @property
    def ranked(self) -> bool:
        """Whether the method orders the counts by a likelihood ratio."""
        return self.method in codes.METHODS[: codes.ALTERNATIVE + 1]

    @property
    def one_sided(self) -> bool:
        """Whether the lower limit is always 0."""
        return self.method in ("upper", "cls", *YELLIN)

    @property
    def is_yellin(self) -> bool:
        return self.method in YELLIN

    def refuse_yellin(self) -> None:
        if self.is_yellin:
            raise ValueError(
                f"method={self.method!r} is for combine and scan alone, on one Spectrum of events"
            )

    @functools.cached_property
    def for_kernels(self) -> tuple[int, int, float, float]:
        self.refuse_yellin()
        alpha = 1.0 - self.cl
        method, shape = codes.METHODS.index(self.method), codes.SHAPES.index(self.background_shape)
        return method, shape, alpha, -NormalDist().inv_cdf(0.5 * alpha)

    def describe(self) -> str:
        """For titles, such as '90% CL, unified'."""
        words = [f"{100 * self.cl:.10g}% CL", self.method]
        if self.monotone:
            words.append("monotone")
        if self.background_shape != "gaussian":
            words.append(f"{self.background_shape} background")
        return ", ".join(words)

    @property
    def caption(self) -> str:
        """The same as it is printed in a paper."""
        return self.describe().replace("cls", "CLs").replace("_", " ")


def _check_cl(cl: Any) -> float:
    if isinstance(cl, bool) or not isinstance(cl, float | numbers.Real):
        raise TypeError(f"cl must be a number such as 0.9, not {cl!r}")
    level = float(cl)
    if 0.5 < level < 1.0:
        return level
    hint = ""
    if 50.0 < level < 100.0:
        hint = f"; for {level:.10g}% write {level / 100:.12g}"
    elif 0.0 < level < 0.5:
        hint = f"; it is the coverage, so for a tail of {level:g} write {1 - level:.12g}"
    raise ValueError(f"cl must lie between 0.5 and 1, not {level:.10g}{hint}")


def parse_fraction(text: str, name: str) -> float:
    """'0.95' or '95%'. Dividing in decimal makes '68.27%' the same double as 0.6827."""
    try:
        number = Decimal(text.strip().removesuffix("%"))
        return float(number / 100 if text.strip().endswith("%") else number)
    except ArithmeticError:
        raise ValueError(f"{name} must be a number such as 0.9 or 90%, not {text!r}") from None


def check_workers(workers: Any) -> int:
    if isinstance(workers, bool) or not isinstance(workers, int | np.integer):
        raise TypeError(f"workers must be a whole number, not {workers!r}")
    if workers < 1:
        raise ValueError(f"workers must be at least 1, not {workers}")
    return int(workers)
