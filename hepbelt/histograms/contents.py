"""Brings the histograms of one channel onto its bins, and checks what they hold."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ..statistics.inputs import Floats, Marks
from .axes import name_bin
from .binned import Binned, Merger, align, inner


@dataclasses.dataclass(frozen=True)
class Bins:
    reference: Binned
    merge: Merger

    def contents(self, histogram: Binned) -> Floats:
        histogram = align(histogram, self.reference)
        return self.checked(histogram, histogram.values, "content", signed=True) * histogram.scale

    def counts(self, histogram: Binned) -> Floats:
        values = self.contents(histogram)
        whole = np.rint(values)
        self._refuse(histogram, values, values < 0, "observed count", "it cannot be negative")
        rule = (
            "it must be a whole number. For Asimov or weighted data, "
            "leave out observed to get the expected limits"
        )
        rounding = np.clip(3e-7 * whole, 1e-9, 0.01)  # a rescaled TH1F is off in its last digits
        self._refuse(histogram, values, np.abs(values - whole) > rounding, "observed count", rule)
        return whole

    def checked(self, histogram: Binned, values: Floats, what: str, *, signed: bool) -> Floats:
        """`values`, with 0 for bad entries that no bin uses."""
        if math.isfinite(values.sum()) and (signed or values.min() >= 0):
            return values
        bad = ~np.isfinite(values) | (not signed) & (values < 0)
        rule = "it must be finite" if signed else "it must be finite and not negative"
        self._refuse(histogram, values, bad, what, rule)
        return np.where(bad, 0.0, values)

    def _refuse(self, histogram: Binned, values: Floats, bad: Marks, what: str, rule: str) -> None:
        if not (bad.any() and (bad := bad & self.merge.used(bad.shape)).any()):
            return
        where, value = "the underflow or overflow", values[bad][0]
        if inner(bad).any():
            index = int(inner(bad).argmax())
            where, value = name_bin(self.reference.axes, index), inner(values).flat[index]
        raise ValueError(f"{histogram.origin}: the {what} in {where} is {value:.9g}, but {rule}")
