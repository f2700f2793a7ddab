"""The confidence belt of one counting experiment."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import batch
from .background_only import first_count, sensitivity, tails
from .inputs import Floats, Place, elementwise
from .intervals import Interval, ends, interval
from .model import settle_numbers
from .options import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    background: float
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
            least, greatest = self._accepted(means, place)
            if self.monotone:
                least = self._first_with_end(1, means, least)
            one_sided = self.method in ("upper", "cls")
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
        """

        def solve(arrays: Sequence[Floats], place: Place) -> list[Floats]:
            means = arrays[0]
            least, greatest = self._accepted(means, place)
            # Intervals span the gaps in the belt, so they can cover for a few counts more.
            least = self._first_with_end(1, means, least)
            b, s = (arrays[1], 0.0) if len(arrays) > 1 else (self.background, self.background_error)

            def tails_at(counts: Floats) -> Any:
                rows = batch.make_rows(b, s, self.efficiency_error, counts, means)
                return tails(rows, self.options, place)

            covered = -np.expm1(tails_at(least).under)
            if self.method not in ("upper", "cls"):
                covered -= np.exp(tails_at(self._first_with_end(0, means, greatest)).above)
            return [np.maximum(covered, 0.0)]

        fixed = {} if true_background is None else {"true_background": true_background}
        return elementwise(solve, {"mu": mu, **fixed})[0]

    def sensitivity(self) -> float:
        """The mean upper limit when there is no signal. An empty interval counts as 0.

        It is a sum over every count, or within 0.1% where more than 4,000 counts are possible.
        """
        numbers = self.background, self.background_error, self.efficiency_error
        return sensitivity(*numbers, self.options)

    def plot(self, ax: Axes | None = None, *, mu_max: float | None = None, **style: Any) -> Axes:
        """Draw the belt as a staircase, up to the mean `mu_max`. Reuse `ax` to overlay belts."""
        from ..plots.belts import plot_belt

        return plot_belt(self, ax, mu_max, style)

    def plot_coverage(
        self,
        ax: Axes | None = None,
        *,
        mu_max: float | None = None,
        true_background: float | None = None,
        **style: Any,
    ) -> Axes:
        """Draw `coverage` against the mean signal."""
        from ..plots.belts import plot_coverage

        return plot_coverage(self, ax, mu_max, true_background, style)

    def _accepted(self, means: Floats, place: Place) -> tuple[Floats, Floats]:
        numbers = self.background, self.background_error, self.efficiency_error
        out = batch.run("acceptance", batch.make_rows(*numbers, 0.0, means), 2, self.options, place)
        return out[:, 0], out[:, 1]

    def _first_with_end(self, end: int, means: Floats, guess: Floats) -> Floats:
        """The least count whose lower end (0) is above each mean, or upper end (1) reaches it."""
        numbers = self.background, self.background_error, self.efficiency_error

        def passes(indices: Any, counts: Floats) -> Any:
            distinct, back = np.unique(counts, return_inverse=True)
            found = ends(distinct, *numbers, self.options, lambda _: "", upper_only=end == 1)
            values = found[end][back]
            return values >= means[indices] if end else values > means[indices]

        return first_count(passes, guess)
