"""Does the arithmetic of a model at once in NumPy, where a `Graph` would record it.

That suits one point and very many bins, such as a spectrum's density at each of its events.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...kernels.likelihood import tape
from ..inputs import Floats
from .graph import Graph, Summand


class Direct(Graph):
    """Its parameters have the `values`. In place of slots it returns what they would hold."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._fixed, self.frozen = values, {}

    def by_bin(self, names: Sequence[str | None], default: float) -> Any:
        return np.array([default if name is None else self._fixed[name] for name in names])

    def sum(self, constant: Floats | float, summands: Sequence[Summand]) -> Any:
        total = np.array(constant, dtype=np.float64, ndmin=1)
        for values, coefficient in summands:
            total = total + values * coefficient
        return total

    def total(self, slots: Any) -> Any:
        return slots.sum(keepdims=True)

    def totals(self, slots: Any, weights: Floats, sizes: Any) -> Any:
        return np.bincount(np.arange(len(sizes)).repeat(sizes), slots * weights, len(sizes))

    def product(self, constant: Floats | float, factors: Sequence[Any]) -> Any:
        product = np.array(constant, dtype=np.float64, ndmin=1)
        for factor in factors:
            product = product * factor
        return product

    def apply(self, operation: int, slots: Any, constant: float = 0.0) -> Any:
        results = np.empty(len(slots))
        tape.apply_function(operation, constant, slots, results, len(slots))
        return results

    def normsys(self, factors: Sequence[tuple[Any, Sequence[float]]]) -> Any:
        product = np.ones(1)
        for x, (log_up, log_down, *coefficients) in factors:
            within = np.polynomial.polynomial.polyval(x, [1.0, *coefficients])
            product *= np.select([x > 1.0, x < -1.0], np.exp([x * log_up, -x * log_down]), within)
        return product
