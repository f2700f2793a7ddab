"""The confidence belt of one counting experiment."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...pickling import picklable
from ..inputs import Floats, Place, elementwise
from ..options import Options
from . import batch
from .background_only import sensitivity
from .coverage import Thresholds, covered
from .intervals import Interval, interval
from .model import settle_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@picklable
@dataclasses.dataclass(frozen=True)
class Belt:
    """Neyman's belt for one background. The arguments are those of `interval`, as single numbers.

    Examples
    --------
    >>> belt = Belt(3.0)
    >>> belt.acceptance(0.5)
    (0, 6)
    >>> round(belt.coverage(0.5), 4), round(belt.sensitivity(), 2)
    (0.9347, 4.41)
    """

    background: Any
    background_error: float = 0.0
    _: dataclasses.KW_ONLY
    cl: float = 0.9
    method: str = "unified"
    monotone: bool = False
    background_shape: str = "gaussian"
    efficiency_error: float = 0.0

    def __post_init__(self) -> None:
        settle_numbers(self, self.options)

    @property
    def options(self) -> Options:
        return Options(self.cl, self.method, self.monotone, self.background_shape)

    def acceptance(self, mu: Any) -> tuple[Any, Any]:
        """The least and the greatest count that are accepted at the mean signal `mu`.

        Both are integers, except that ``"upper"`` and ``"cls"`` have no greatest count: it is inf.
        """

        def solve(arrays: Sequence[Floats], place: Place) -> list[Any]:
            (means,) = arrays
            rows = batch.make_rows(*self._numbers(), 0.0, means)
            least, greatest, _ = batch.run("acceptance", rows, 2, self.options, place).T
            if self.monotone:
                least = Thresholds(*self._numbers(), self.options).first_count(1, means)[0]
            one_sided = self.options.one_sided
            return [least.astype(np.int64), greatest if one_sided else greatest.astype(np.int64)]

        least, greatest = elementwise(solve, {"mu": mu})
        return least, greatest

    def interval(self, observed: Any) -> Interval:
        """The confidence interval for a count: the belt, read the other way."""
        return interval(
            observed,
            self.background,
            self.background_error,
            efficiency_error=self.efficiency_error,
            **dataclasses.asdict(self.options),
        )

    def coverage(self, mu: Any, true_background: Any = None) -> Any:
        """The probability that the interval holds the true mean `mu`, by summation.

        By default it is averaged over the background's error, and is then at least `cl`. At a
        fixed `true_background` it can be less. It is always averaged over the efficiency.
        `hepbelt.coverage` repeats the measurement of the background too.
        """

        def solve(arrays: Sequence[Floats], place: Place) -> list[Floats]:
            means, result = arrays[0], np.empty(len(arrays[0]))
            for truth in np.unique(arrays[1]) if len(arrays) > 1 else [None]:
                rows = slice(None) if truth is None else arrays[1] == truth
                if len(means):
                    result[rows] = covered(*self._numbers(), self.options, means[rows], truth)[0]
            return [result]

        fixed = {} if true_background is None else {"true_background": true_background}
        return elementwise(solve, {"mu": mu, **fixed})[0]

    def sensitivity(self) -> float:
        """The mean upper limit when there is no signal. An empty interval counts as 0.

        It is a sum over every count, or within 0.1% where more than 4,000 counts are possible.
        """
        numbers = self.background, self.background_error, self.efficiency_error
        return sensitivity(*numbers, self.options)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        mu_max: float | None = None,
        caption: bool | str = True,
        **style: Any,
    ) -> Axes:
        """Draw the belt as a staircase, up to the mean `mu_max`. Reuse `ax` to overlay belts.

        The legend is its `caption`: False leaves the belt out of it, and a text replaces its entry.
        """
        from ...plots.belts import plot_belt

        return plot_belt(self, ax, mu_max, _captioned(style, caption))

    def plot_coverage(
        self,
        ax: Axes | None = None,
        *,
        mu_max: float | None = None,
        true_background: float | None = None,
        caption: bool | str = True,
        **style: Any,
    ) -> Axes:
        """Draw `coverage` against the mean signal."""
        from ...plots.belts import plot_coverage

        return plot_coverage(self, ax, mu_max, true_background, _captioned(style, caption))

    def _numbers(self) -> tuple[Floats, Floats, float]:
        return np.array([self.background]), np.array([self.background_error]), self.efficiency_error


def _captioned(style: dict[str, Any], caption: bool | str) -> dict[str, Any]:
    return style if caption is True else {"label": caption or "_nolegend_", **style}
