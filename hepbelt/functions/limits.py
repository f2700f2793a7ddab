"""`limits`: an interval in every bin of every channel."""

from __future__ import annotations

from collections.abc import Iterable

from ..channels.channel import Channel
from ..computing.analysis import Request
from ..computing.limits import limits_by_bin
from ..results.limits import Limits
from ..statistics.options import Options, check_workers


def limits(
    channels: Channel | Iterable[Channel],
    *,
    cl: float = 0.9,
    method: str = "unified",
    monotone: bool = False,
    background_shape: str = "gaussian",
    efficiency_error: float = 0.0,
    shared_efficiency_error: float = 0.0,
    power_constraint: float | None = None,
    parameter: str | None = None,
    workers: int = 1,
) -> Limits:
    """The interval, the expected limits and the significance in every bin of every channel.

    The options are those of `interval`. `efficiency_error` applies to the channels that have none
    of their own, and `shared_efficiency_error` is added to every bin's in quadrature. A bin that
    needs care gets a `Flag`, and does not stop the others. `power_constraint` and `parameter` are
    as in `combine`.

    Returns
    -------
    Limits
        ``result[channel][field]`` is an array over the bins.

    Examples
    --------
    >>> result = limits([Channel("SR", [6, 0], 3.0)])
    >>> result["SR"]["upper"].round(3)
    array([8.469, 0.953])
    """
    request = Request.of(
        efficiency_error=efficiency_error,
        shared_efficiency_error=shared_efficiency_error,
        power_constraint=power_constraint,
        parameter=parameter,
    )
    options = Options(cl, method, monotone, background_shape)
    return limits_by_bin(channels, options, request.settings, check_workers(workers))
