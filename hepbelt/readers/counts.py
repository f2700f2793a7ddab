"""The observed counts of a datacard or a workspace."""

from __future__ import annotations

import numpy as np

from ..statistics.inputs import Floats


def whole_counts(values: Floats, origin: str) -> Floats:
    """Files hold whole numbers with rounding: ATLAS writes no events as 1e-8."""
    whole = np.rint(values)
    for bad, rule in (
        (whole < 0, "a count cannot be negative"),
        (
            ~(np.abs(values - whole) <= np.clip(3e-7 * whole, 1e-6, 0.01)),
            "a count must be a whole number. For Asimov or weighted data, get the expected limits "
            "with blind=True (--blind)",
        ),
    ):
        if bad.any():
            place = f" in bin {bad.argmax()}" if len(values) > 1 else ""
            raise ValueError(f"{origin} is {values[bad][0]:.9g}{place}, but {rule}")
    return np.asarray(np.abs(whole))
