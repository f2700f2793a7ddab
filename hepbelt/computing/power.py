"""The power constraint of Cowan, Cranmer, Gross and Vitells (arXiv:1105.3166)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..results.flags import Flag
from ..results.quantity import BANDS
from ..results.settings import band_at
from ..statistics.inputs import Marks


def with_power_constraint(
    fields: Mapping[str, Any], level: float | None, is_seen: Marks | bool
) -> dict[str, Any]:
    """Return the fields with the upper limit and the bands raised to the band at this `level`.

    Where the data have been seen, an empty interval then reaches from 0 to that band.
    """
    if level is None:
        return dict(fields)
    least, upper = fields[str(band_at(level))], fields["upper"]
    is_raised = is_seen & ~(upper >= least) & ~np.isnan(least)
    raised = {band: np.fmax(fields[band], least) for band in BANDS}
    raised["unconstrained_upper"], raised["upper"] = upper, np.where(is_raised, least, upper)
    raised["lower"] = np.where(is_raised, np.nan_to_num(fields["lower"]), fields["lower"])
    flags = np.asarray(fields["flags"])
    raised["flags"] = np.where(
        is_raised, flags & ~int(Flag.EMPTY_INTERVAL) | Flag.POWER_CONSTRAINED, flags
    )
    return dict(fields) | raised
