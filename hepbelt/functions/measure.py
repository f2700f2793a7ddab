"""`measure`: best fits, their intervals, and what their errors are made of."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..channels.channel import Channel
from ..channels.names import Chosen
from ..channels.sharing import AllBins
from ..computing.analysis import Request
from ..computing.measurement import measurement_of
from ..results.measurement import Measurement


def measure(
    model: Channel | Iterable[Channel],
    parameters: Chosen = None,
    *,
    cl: float = 0.6827,
    **options: Any,
) -> Measurement:
    """Return best fits with their profile-likelihood intervals, as MINOS gives them.

    A strength may be negative here. A blinded model gives the errors that are expected at a
    strength of 1. docs/measuring.md has the definitions.

    Parameters
    ----------
    model
        A `StatisticalModel`, or channels.
    parameters
        Names or patterns. The default is the strengths, and the free factors that act on more than
        single bins.
    options
        Those of `combine`. The ones that shape the model or its data count, such as `fix` and
        `inject`. No toys are drawn.

    Returns
    -------
    Measurement
        ``fit[name]`` has the `value`, `lower`, `upper` and `errors` of a parameter.

    Examples
    --------
    >>> fit = measure(Channel("SR", 130, 100.0, 5.0, signal=25.0))
    >>> round(fit["strength"].value, 2), round(fit["strength"].errors["statistical"][1], 2)
    (1.2, 0.47)
    """
    request = Request.checked("measure", options, "workers", "executor", cl=cl).profiling()
    return measurement_of(AllBins(model).channels, parameters, request)
