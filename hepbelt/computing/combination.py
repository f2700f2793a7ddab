"""`combine`: checks the channels, hands them to a treatment, and says what was assumed."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..channels.channel import Channel
from ..channels.histfactory import regions_of
from ..channels.matrices import matrix_of
from ..channels.points import refuse_points
from ..channels.sharing import AllBins, Sharing, share
from ..executors import as_executor
from ..messages import check_choice, listing
from ..progress import Forecast, forecasting
from ..results.combination import CURVE_FIELDS, Combination, Fitted, Settings
from ..results.flags import Flag
from ..results.result import BANDS
from ..statistics.averaging.nodes import TooWide
from ..statistics.averaging.treatment import Averaged
from ..statistics.construction.solution import MEDIAN, Solution, within_reach
from ..statistics.drawing import Drawing
from ..statistics.inputs import no_gamma, refuse
from ..statistics.likelihood.model import Region
from ..statistics.options import Options, check_workers
from ..statistics.profiling.asymptotic import Asymptotic
from ..statistics.profiling.toys import sampled_solution
from ..statistics.profiling.treatment import Profiled
from . import assumptions
from .limits import check_efficiency_error, rests_on_few_events

NUISANCES = ("auto", "average", "profile")
MOST_BINS = 20_000
_FINEST = 1e-4
_LEAST_SIGNAL = 1e-100  # the square of a strength must not overflow


def combine(
    channels: Channel | Iterable[Channel],
    *,
    cl: float = 0.9,
    method: str = "unified",
    nuisances: str = "auto",
    asymptotic: bool = False,
    background_shape: str = "gaussian",
    efficiency_error: float = 0.0,
    correlation: Any = None,
    covariance: Any = None,
    precision: float = 0.01,
    seed: int = 0,
    workers: int = 1,
    executor: Any = None,
) -> Combination:
    """One interval on the signal strength from all bins of all channels, which share no events.

    Where the errors are independent and the outcomes few, all are listed and the result is exact.
    Otherwise they are sampled. docs/combining.md has the definitions.

    Parameters
    ----------
    cl, method, background_shape
        As in `interval`.
    nuisances
        ``"average"`` averages over the errors, as `limits` does. ``"profile"`` fits them, as at the
        LHC. ``"auto"`` profiles a datacard, a workspace or an `asymptotic` result.
    asymptotic
        Use the asymptotic formulas for the profile likelihood instead of outcomes.
    efficiency_error
        A relative error on the signal, shared by all channels that have none of their own.
    correlation
        That of the background errors: one number for every pair, or a matrix over all bins in
        their order. It replaces the sharing of background errors by name.
    covariance
        A matrix that replaces the background errors themselves.
    precision
        The relative standard error that sampling may leave on the upper limit.
    seed, workers, executor
        Toys are drawn in so many threads, or by a `concurrent.futures` executor or a
        `dask.distributed` client. The same seed gives identical results in every case.

    Examples
    --------
    >>> first = Channel("first", 2, 1.65, 0.23, signal=0.663)
    >>> result = combine([first, Channel("second", 0, 0.29, 0.14, signal=0.6792)], method="cls")
    >>> round(result.upper, 2), result.upper_error
    (2.35, 0.0)
    """
    options = Options(cl, method, False, background_shape)
    workers, every = check_workers(workers), AllBins(channels)
    settings = check_settings(nuisances, asymptotic, efficiency_error, precision, seed)
    if settings.nuisances == "auto":
        profile = asymptotic or any(channel.model is not None for channel in every.channels)
        settings = dataclasses.replace(settings, nuisances="profile" if profile else "average")
    _check_channels(every)
    matrix = matrix_of(every, correlation, covariance)
    sharing = share(every, background_shape, settings.efficiency_error, matrix)
    _check_bins(every, sharing)
    events = math.fsum(sharing.bins.signal)
    drawing = Drawing(seed, workers, None if executor is None else as_executor(executor))
    with forecasting(Forecast("the limit")):
        if settings.nuisances == "average":
            _check_for_averaging(every, sharing)
            with _naming_the_bin(every, sharing):
                averaged = Averaged(sharing.bins)
                solution = within_reach(
                    lambda plan: averaged.solve(plan, settings.precision, drawing),
                    averaged,
                    options,
                )
            solved = _Solved(
                solution, assumptions.of_averaged(every, sharing, matrix, solution), {}
            )
        else:
            regions = regions_of(every, background_shape, settings.efficiency_error, matrix)
            solved = _solve_profiled(_profiled(every, regions, events), options, settings, drawing)
            opening = assumptions.of_profiled(
                every, sharing, matrix, solved.solution, len(solved.fitted)
            )
            solved = solved._replace(notes=opening + solved.notes)
    solution = solved.solution
    lines = solved.notes + assumptions.of_gaps(solution, 1.0 - options.cl, events)
    fields = _fields(sharing, solution, events)
    fields |= {"asymptotic_upper": solved.asymptotic_upper / events}
    fields |= {"flags": _flags(every, sharing, solution, settings)}
    curve = dict(zip(CURVE_FIELDS, [solution.curve[0] / events, *solution.curve[1:]], strict=True))
    names = [channel.name for channel in every.channels]
    return Combination(fields, options, settings, names, lines, curve, solved.fitted, every.files)


class _Solved(NamedTuple):
    solution: Solution
    notes: list[str]
    fitted: dict[str, Fitted]
    asymptotic_upper: float = math.nan


def _solve_profiled(
    treatment: Profiled, options: Options, settings: Settings, drawing: Drawing
) -> _Solved:
    rivals, asymptotic_upper = [], math.nan
    if settings.asymptotic:
        formulas = Asymptotic(treatment, options)
        solution = formulas.solve()
        asymptotic_upper = solution.upper
        rivals = formulas.asimov.close_rivals([solution.bands[MEDIAN]])
    else:
        solution = within_reach(
            lambda plan: sampled_solution(treatment, plan, settings.precision, drawing),
            treatment,
            options,
        )
        if not treatment.blinded:
            with contextlib.suppress(ValueError):  # it is only for comparison
                asymptotic_upper = Asymptotic(treatment, options).upper
    rivals += treatment.observed.close_rivals([0.0, treatment.best, solution.upper])
    retried = solution.retried_fits + treatment.observed.retried
    fitted = {name: Fitted(*fit) for name, fit in treatment.fitted_parameters().items()}
    solution = dataclasses.replace(solution, retried_fits=retried)
    return _Solved(solution, assumptions.of_other_minima(rivals), fitted, asymptotic_upper)


@contextlib.contextmanager
def _naming_the_bin(every: AllBins, sharing: Sharing) -> Iterator[None]:
    try:
        yield
    except TooWide as wide:
        same = (sharing.bins.background == wide.background) & (sharing.bins.error == wide.error)
        raise ValueError(
            f"the background{every.place(int(same.argmax()))} is {wide.background:g} +- "
            f"{wide.error:g}, which is too wide an error to average over at so many events; use "
            "nuisances='profile' (--nuisances profile), or limits for this bin alone"
        ) from None


def _profiled(every: AllBins, regions: list[Region], events: float) -> Profiled:
    """With the channels in an order of their own, so that theirs changes nothing."""
    order = sorted(range(len(regions)), key=lambda number: every.channels[number].name)
    counts = np.concatenate([every.column("observed")[every.rows(number)] for number in order])
    return Profiled([regions[k] for k in order], None if np.isnan(counts).any() else counts, events)


def check_settings(
    nuisances: str, asymptotic: Any, efficiency_error: Any, precision: Any, seed: Any
) -> Settings:
    check_choice("nuisances", nuisances, NUISANCES)
    if not isinstance(asymptotic, bool | np.bool_):
        raise TypeError(f"asymptotic must be True or False, not {asymptotic!r}")
    if isinstance(precision, bool) or not isinstance(precision, numbers.Real):
        raise TypeError(f"precision must be a number such as 0.01, not {precision!r}")
    if not _FINEST <= float(precision) <= 0.5:
        raise ValueError(
            f"precision is relative and must lie between {_FINEST:g} and 0.5, not {precision}"
        )
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number from 0, not {seed!r}")
    if asymptotic and nuisances == "average":
        raise ValueError("asymptotic=True needs the profile likelihood; leave nuisances at 'auto'")
    error = check_efficiency_error(efficiency_error)
    return Settings(nuisances, bool(asymptotic), error, float(precision), int(seed))


def _check_channels(every: AllBins) -> None:
    channels = every.channels
    refuse_points(channels)
    if len(every) > MOST_BINS:
        raise ValueError(f"the channels have {len(every)} bins, and the limit is {MOST_BINS}")
    if without := [channel.name for channel in channels if channel.signal is None]:
        raise ValueError(
            f"there is no signal in channel {listing(without)}. A combination needs the expected "
            "signal in every channel: give it, as 0 for a control region, or leave the "
            "channel out. A background-only workspace needs a patch"
        )
    if (largest := every.column("signal").max()) < _LEAST_SIGNAL:
        names = listing(channel.name for channel in channels)
        floor = f"{_LEAST_SIGNAL:g}" if largest > 0 else "0"
        raise ValueError(
            f"there is no signal above {floor} in any bin of {names}, so there is no limit"
        )
    blinded = [channel.name for channel in channels if channel.observed is None]
    if 0 < len(blinded) < len(channels):
        seen = listing(channel.name for channel in channels if channel.observed is not None)
        raise ValueError(
            f"channel {listing(blinded)} is blinded, but {seen} is not; blind all of them or none"
        )


def _check_bins(every: AllBins, sharing: Sharing) -> None:
    bins = sharing.bins
    if bins.observed is not None:
        nothing = (bins.background == 0) & (bins.error == 0) & (bins.signal == 0)
        rule = "neither signal nor background is expected there; merge bins, or add a background"
        refuse(nothing & (bins.observed > 0), bins.observed, every.place, "observed", rule)


def _check_for_averaging(every: AllBins, sharing: Sharing) -> None:
    for channel in every.channels:
        if free := channel.free_parameters:
            raise ValueError(
                f"channel {channel.name!r} has the free parameters {listing(free)}, which have no "
                "error to average over; use nuisances='profile' (--nuisances profile)"
            )
    every.require_whole_counts()
    bins = sharing.bins
    rule = "a gamma needs at least 0.001 of its error; merge bins, or use the gaussian shape"
    undefined = bins.is_gamma & no_gamma(bins.background, bins.error) & (bins.signal > 0)
    refuse(undefined, bins.background, every.place, "background", rule)


def _flags(every: AllBins, sharing: Sharing, solution: Solution, settings: Settings) -> Flag:
    """Those of bins count where the bin has a signal."""
    bins = sharing.bins
    b, s, used = bins.background, bins.error, bins.signal > 0
    plain_gamma = bins.is_gamma & np.isnan(every.column("sideband"))
    averaged = settings.nuisances == "average"
    # A profiled model of a datacard or a workspace is taken as it is.
    raised = np.repeat(
        [averaged or c.model is None for c in every.channels], np.diff(every.offsets)
    )
    marks = {
        Flag.DEFICIT: solution.is_deficit,
        Flag.LARGE_ERROR: averaged & used & (s > b),
        Flag.NEGATIVE_BACKGROUND: raised & (every.column("background") < 0),
        Flag.ZERO_BACKGROUND: used & (b == 0) & (s == 0),
        Flag.EMPTY_INTERVAL: bins.observed is not None and math.isnan(solution.upper),
        Flag.FEW_EVENTS: averaged & used & plain_gamma & rests_on_few_events(b, s),
        Flag.NEGATIVE_SIGNAL: raised & (every.column("signal") < 0),
        Flag.LARGE_SIGNAL_ERROR: averaged & sharing.clipped,
        Flag.IMPRECISE: solution.imprecise,
        Flag.FRACTIONAL_DATA: every.is_fractional,
    }
    return Flag(sum(flag for flag, mask in marks.items() if np.any(mask)))


def _fields(sharing: Sharing, solution: Solution, events: float) -> dict[str, Any]:
    """The treatments count in signal events, and the result in multiples of the nominal signal."""
    limits, bins = ("lower", "upper", "best", "lower_error", "upper_error"), sharing.bins
    fields = {field: getattr(solution, field) / events for field in limits}
    fields |= dict(zip(BANDS, solution.bands / events, strict=True))
    fields |= {f: getattr(solution, f) for f in ("p_value", "significance", "significance_error")}
    if (
        bins.observed is not None
        and bins.observed[(bins.background == 0) & (bins.error == 0)].any()
    ):
        fields |= {"p_value": 0.0, "significance": math.inf, "significance_error": 0.0}
    return fields
