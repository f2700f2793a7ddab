"""A background that was measured by counting events in a sideband."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...pickling import picklable
from ..inputs import Floats, Place, check, elementwise
from ..options import Options


@picklable
@dataclasses.dataclass(frozen=True)
class Sideband:
    """`count` events in a sideband, each of which stands for `transfer_factor` background events.

    It is accepted wherever a background is. With N for the count and t for the factor, the true
    background is a gamma of mean ``t (N + 1)`` and width ``t sqrt(N + 1)``, whatever
    `background_shape` says: its posterior under a flat prior. That serves N = 0 too. A further
    `background_error` adds to the gamma's variance. Both arguments broadcast.

    Examples
    --------
    >>> from hepbelt import interval
    >>> round(interval(5, Sideband(3, 0.5)).upper, 2)
    8.46
    """

    count: Any
    transfer_factor: Any

    def __post_init__(self) -> None:
        if not hasattr(self.count, "axes") and not hasattr(self.count, "ClassName"):  # a histogram
            elementwise(lambda arrays, _: arrays, self.arguments)

    @property
    def arguments(self) -> dict[str, Any]:
        return {"sideband": self.count, "transfer_factor": self.transfer_factor}


def gamma_of(count: Floats, factor: Floats, error: Any = 0.0) -> tuple[Floats, Floats]:
    """The mean and the width of a sideband's gamma, with a further error."""
    return factor * (count + 1.0), np.hypot(factor * np.sqrt(count + 1.0), error)


def shape_for(background: Any, options: Options) -> Options:
    if isinstance(background, Sideband):
        return dataclasses.replace(options, background_shape="gamma")
    return options


def over_bins(
    solve: Callable[[Sequence[Floats], Place], Sequence[Any]], arguments: Mapping[str, Any]
) -> tuple[Any, ...]:
    """`elementwise` for observed, background, its error and more, where a sideband may be given."""
    named = dict(arguments)
    if not isinstance(named["background"], Sideband):
        return elementwise(solve, named)

    def converted(arrays: Sequence[Floats], place: Place) -> Sequence[Any]:
        count, factor, observed, error, *others = arrays
        b, s = gamma_of(count, factor, error)
        check("background", b, place)
        return solve([observed, b, s, *others], place)

    return elementwise(converted, named.pop("background").arguments | named)
