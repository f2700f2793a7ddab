"""The observed counts of a datacard or a workspace."""

from __future__ import annotations

import numpy as np

from ..statistics.inputs import Floats

# A count is whole within this: files round, and ATLAS writes no events as 1e-8 or 1e-4.
_ROUNDING = 2e-4
_SINGLE_PRECISION = 3e-7  # A large count is whole within this part of it.
_MOST_ROUNDING = 0.01  # the most that this allows


def observed_counts(values: Floats, origin: str) -> Floats:
    """Return whole numbers if all are whole but for rounding, and else the values as they are."""
    if (is_negative := values < -_ROUNDING).any():
        place = f" in bin {is_negative.argmax()}" if len(values) > 1 else ""
        raise ValueError(
            f"{origin} is {values[is_negative][0]:.9g}{place}, but a count cannot be negative"
        )
    whole = np.rint(values)
    allowed = np.clip(_SINGLE_PRECISION * whole, _ROUNDING, _MOST_ROUNDING)
    return np.asarray(
        np.abs(whole) if np.all(np.abs(values - whole) <= allowed) else values.clip(0)
    )
