"""`diagnose`: what shows whether to believe a model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..channels.channel import Channel
from ..channels.names import Chosen
from ..computing.analysis import Request
from ..computing.diagnosis import diagnosis_of
from ..executors import AnyExecutor
from ..results.diagnosis import Diagnosis


def diagnose(
    channels: Channel | Iterable[Channel],
    *,
    strength: float | None = 0.0,
    validation: Chosen = None,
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
    precision: float = 0.01,
    seed: int = 0,
    workers: int = 1,
    executor: AnyExecutor = None,
) -> Diagnosis:
    """Return the goodness of fit, the pulls, the impacts and the fitted yields of a model.

    It always uses the profile likelihood. The keywords that are not listed are those of `combine`.

    Parameters
    ----------
    strength
        The signal strength in the fit, or None to fit it too.
    validation
        Names or patterns of channels that stay out of the fit. Their data are compared with its
        prediction.
    cl, method
        Of the expected limit, on which the impacts are given.
    asymptotic
        Take the p-value from the chi-square distribution, which is wrong with few events.
    precision
        The greatest standard error that toys may leave on the p-value.

    Returns
    -------
    Diagnosis
        The `p_value`, and the `parameters`, `impacts` and `yields` by name.

    Examples
    --------
    >>> check = diagnose(Channel("SR", [9, 4], [6.0, 5.0], 1.0, signal=[3.0, 1.0]), asymptotic=True)
    >>> round(check.p_value, 2), round(check.parameters["stat_SR_bin0"].pull, 2)
    (0.53, 0.41)
    """
    request = Request.of(
        nuisances="profile" if nuisances == "average" else nuisances,
        cl=cl,
        method=method,
        background_shape=background_shape,
        asymptotic=asymptotic,
        toys=toys,
        efficiency_error=efficiency_error,
        shared_efficiency_error=shared_efficiency_error,
        correlation=correlation,
        covariance=covariance,
        fix=fix,
        inject=inject,
        parameter=parameter,
        precision=precision,
        seed=seed,
    )
    return diagnosis_of(channels, strength, validation, request, request.drawing(workers, executor))
