"""`study`: bias, pulls and coverage from pseudo-experiments."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..channels.sharing import AllBins
from ..computing.analysis import Request
from ..computing.study import study_of
from ..executors import AnyExecutor
from ..progress import Forecast, forecasting
from ..results.study import Study
from ..statistics.inputs import as_floats

_LEAST_TOYS = 2
_MOST_TOYS = 10_000_000


def study(
    model: Channel | Iterable[Channel],
    strengths: float | Sequence[float] = (0.0, 1.0),
    truth: Channel | Iterable[Channel] | None = None,
    toys: int = 1000,
    *,
    cl: float = 0.6827,
    seed: int = 0,
    workers: int = 1,
    executor: AnyExecutor = None,
    **options: Any,
) -> Study:
    """Draw pseudo-experiments at some true strengths, and measure each as `measure` does.

    They are drawn with the parameters that fit the data at that strength, or with nominal ones if
    all data are blinded. docs/approval.md has the definitions.

    Parameters
    ----------
    strengths
        The true values of the strength, or of the free parameter that `parameter` names.
    truth
        The model that they are drawn from, with the same channels and bins. It defaults to `model`.
    toys
        How many are drawn for each strength.
    cl
        Of the intervals whose coverage is counted.
    options
        Those of `combine`. `method` is that of the asymptotic interval.

    Returns
    -------
    Study
        `bias`, `pull_mean`, `pull_width`, `coverage`, `asymptotic_coverage` and `failed`, by
        strength.

    Examples
    --------
    >>> result = study(Channel("SR", None, 400.0, 10.0, signal=50.0), strengths=[1])
    >>> round(float(result.pull_width[0]), 1), int(result.failed[0])
    (1.0, 0)
    """
    request = Request.checked("study", options, cl=cl, seed=seed).profiling()
    if request.settings.inject is not None:
        raise ValueError("inject has no meaning for a study; give its strengths")
    values = as_floats("strengths", strengths).ravel()
    if not len(values) or not np.isfinite(values).all():
        raise ValueError(f"strengths must be a list of finite numbers, not {strengths!r}")
    if not isinstance(toys, int | np.integer) or not _LEAST_TOYS <= toys <= _MOST_TOYS:
        raise ValueError(
            f"toys must be a whole number from {_LEAST_TOYS} to {_MOST_TOYS:,}, not {toys!r}"
        )
    other = None if truth is None else AllBins(truth).channels
    with forecasting(Forecast("the study")):
        return study_of(
            AllBins(model).channels,
            other,
            values,
            int(toys),
            request,
            request.drawing(workers, executor),
        )
