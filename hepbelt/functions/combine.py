"""`combine`: one interval from all bins of all channels."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..channels.channel import Channel
from ..computing.analysis import Request
from ..computing.combination import combination_of
from ..executors import AnyExecutor
from ..messages import warn
from ..progress import Forecast, forecasting
from ..results.combination import Combination


def combine(
    channels: Channel | Iterable[Channel],
    *,
    cl: float = 0.9,
    method: str = "unified",
    nuisances: str = "auto",
    asymptotic: bool = False,
    toys: str = "frequentist",
    background_shape: str = "gaussian",
    efficiency_error: float = 0.0,
    shared_efficiency_error: float = 0.0,
    correlation: Any = None,
    covariance: Any = None,
    fix: Sequence[str] | Mapping[str, float | None] = (),
    inject: float | None = None,
    parameter: str | None = None,
    power_constraint: float | None = None,
    precision: float = 0.01,
    seed: int = 0,
    workers: int = 1,
    executor: AnyExecutor = None,
) -> Combination:
    """One interval on the signal strength from all bins of all channels, which share no events.

    Where the errors are independent and the outcomes few, all are listed and the result is exact.
    Otherwise they are sampled. docs/combining.md has the definitions.

    Parameters
    ----------
    cl, method, background_shape
        As in `interval`. One spectrum with an unknown background also takes Yellin's methods,
        ``"maximum_gap"`` and ``"optimum_interval"``.
    nuisances
        ``"average"`` averages over the errors, as `limits` does. ``"profile"`` fits them, as at the
        LHC. ``"auto"`` profiles a datacard, a workspace or an `asymptotic` result.
    asymptotic
        Use the asymptotic formulas for the profile likelihood instead of outcomes.
    toys
        ``"frequentist"`` toys draw the auxiliary measurements, as Combine's and pyhf's do.
        ``"hybrid"`` toys draw the true parameters instead, which covers better with few events.
    efficiency_error
        A relative error on the signal, shared by all channels that have none of their own.
    shared_efficiency_error
        A further one, which all channels share, beside their own. The luminosity's is an example.
    correlation
        That of the background errors: one number for every pair, or a matrix over all bins in
        their order. It replaces the sharing of background errors by name.
    covariance
        A matrix that replaces the background errors themselves.
    fix
        Parameters that leave the fit, by name, shell pattern or a datacard's group. They stay at
        their nominal values, or at those of a dict.
    inject
        The counts expected at this strength stand in for the data.
    parameter
        The strength to set the limit on, if the model has several, or any free parameter. All
        others are profiled. docs/parameters.md has the definitions.
    power_constraint
        The upper limit and the bands are raised to this quantile of the expected limits.
    precision
        The relative standard error that sampling may leave on the upper limit.
    seed, workers, executor
        Toys are drawn in so many threads, or by a `concurrent.futures` executor or a
        `dask.distributed` client. The same seed gives identical results in every case.

    Returns
    -------
    Combination
        The interval, the expected limits and the significance, with their errors from toys. For a
        parameter that is no strength, it is a `ParameterInterval`.

    Examples
    --------
    >>> first = Channel("first", 2, 1.65, 0.23, signal=0.663)
    >>> result = combine([first, Channel("second", 0, 0.29, 0.14, signal=0.6792)], method="cls")
    >>> round(result.upper, 2), result.upper_error
    (2.35, 0.0)
    """
    request = Request.of(
        cl=cl,
        method=method,
        background_shape=background_shape,
        nuisances=nuisances,
        asymptotic=asymptotic,
        toys=toys,
        efficiency_error=efficiency_error,
        shared_efficiency_error=shared_efficiency_error,
        correlation=correlation,
        covariance=covariance,
        fix=fix,
        inject=inject,
        parameter=parameter,
        power_constraint=power_constraint,
        precision=precision,
        seed=seed,
    )
    with forecasting(Forecast("the limit")):
        result, warnings = combination_of(channels, request, request.drawing(workers, executor))
    for message in warnings:
        warn(message)
    return result
