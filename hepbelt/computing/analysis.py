"""The channels of a search, checked, and as each treatment of the errors sees them."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from ..channels.assembly import check_number
from ..channels.fixing import as_requests, fixed_values, for_averaging, with_fixed
from ..channels.histfactory import regions_of
from ..channels.matrices import matrix_of
from ..channels.points import refuse_points
from ..channels.sharing import AllBins, Sharing, SignalErrors, share
from ..messages import check_choice, listing
from ..results.settings import Settings
from ..statistics.inputs import LARGEST, Floats, no_gamma, refuse
from ..statistics.likelihood.model import Region
from ..statistics.profiling.treatment import Profiled, seen_only
from .limits import check_efficiency_error, effective_efficiency_error

NUISANCES = ("auto", "average", "profile")
MOST_BINS = 20_000
_FINEST, _COARSEST = 1e-4, 0.5  # precision
_LEAST_SIGNAL = 1e-100  # the square of a strength must not overflow


def check_settings(
    nuisances: str,
    asymptotic: Any,
    efficiency_error: Any,
    precision: Any,
    seed: Any,
    fix: Any,
    inject: Any,
    shared_efficiency_error: Any,
    toys: str,
) -> Settings:
    check_choice("toys", toys, ["frequentist", "hybrid"])
    check_choice("nuisances", nuisances, NUISANCES)
    if not isinstance(asymptotic, bool | np.bool_):
        raise TypeError(f"asymptotic must be True or False, not {asymptotic!r}")
    if isinstance(precision, bool) or not isinstance(precision, numbers.Real):
        raise TypeError(f"precision must be a number such as 0.01, not {precision!r}")
    if not _FINEST <= float(precision) <= _COARSEST:
        raise ValueError(
            f"precision is relative and must lie between {_FINEST:g} and {_COARSEST:g}, "
            f"not {precision}"
        )
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number from 0, not {seed!r}")
    if asymptotic and nuisances == "average":
        raise ValueError("asymptotic=True needs the profile likelihood; leave nuisances at 'auto'")
    if inject is not None:
        check_number("inject", inject)
    return Settings(
        nuisances,
        bool(asymptotic),
        check_efficiency_error(efficiency_error),
        float(precision),
        int(seed),
        tuple(as_requests(fix).items()),
        None if inject is None else float(inject),
        shared_efficiency_error=check_efficiency_error(shared_efficiency_error, "shared_"),
        toys=toys,
    )


class AveragedView(NamedTuple):
    """The channels with the errors that are left after fixing, and how those are shared."""

    every: AllBins
    sharing: Sharing


class Analysis:
    """`settings` has the treatment that "auto" stands for, and the channels that are blinded.

    The likelihood has the channels in the order of their names, so that the order in which they
    were given changes nothing. `order` has the bins' places in `every`. The `warnings` are about
    options that have no effect.
    """

    def __init__(
        self, channels: Any, shape: str, settings: Settings, correlation: Any, covariance: Any
    ) -> None:
        self.every = every = AllBins(channels)
        _check_channels(every)
        if settings.nuisances == "auto":
            has_model = any(channel.model is not None for channel in every.channels)
            nuisances = (
                "profile"
                if settings.asymptotic or has_model or settings.toys == "hybrid"
                else "average"
            )
            settings = dataclasses.replace(settings, nuisances=nuisances)
        blinded = tuple(channel.name for channel in every.channels if channel.observed is None)
        with_signal = [c for c in every.channels if c.signal is not None and c.signal.any()]
        error, self.warnings = effective_efficiency_error(settings.efficiency_error, with_signal)
        self.settings = dataclasses.replace(settings, efficiency_error=error, blinded=blinded)
        self._shape = shape
        self.is_averaged = settings.nuisances == "average"
        if settings.toys == "hybrid" and (self.is_averaged or settings.asymptotic):
            self.warnings.append("toys='hybrid' (--toys) has no effect without profiled toys")
            self.settings = dataclasses.replace(self.settings, toys="frequentist")
        self.matrix = matrix_of(every, correlation, covariance)
        if np.any(correlation) and np.count_nonzero(every.column("background_error")) < 2:
            self.warnings.append(
                "correlation (--correlation) has no effect, since no two bins have an error on "
                "their background"
            )
            self.matrix = None
        self._numbers = sorted(range(len(every.channels)), key=lambda k: every.channels[k].name)
        self.order = np.concatenate([np.arange(len(every))[every.rows(k)] for k in self._numbers])
        self.fixed = fixed_values(self._free_regions, dict(settings.fix)) if settings.fix else {}

    @property
    def frozen_free_parameters(self) -> list[str]:
        """The free ones that only the pattern '*' has fixed."""
        if "*" not in dict(self.settings.fix):
            return []
        return sorted({name for c in self.every.channels for name in c.free_parameters})

    @property
    def has_data(self) -> bool:
        """Whether the result rests on observed counts."""
        return self.settings.inject is None and not self.settings.blinded

    @property
    def _signal_errors(self) -> SignalErrors:
        return SignalErrors(self.settings.efficiency_error, self.settings.shared_efficiency_error)

    @functools.cached_property
    def _free_regions(self) -> list[Region]:
        error = self._signal_errors
        return regions_of(self.every, self._shape, error, self.matrix, averaged=self.is_averaged)

    @functools.cached_property
    def regions_as_given(self) -> list[Region]:
        return [with_fixed(region, self.fixed) for region in self._free_regions]

    @property
    def regions(self) -> list[Region]:
        return [self.regions_as_given[k] for k in self._numbers]

    @property
    def counts(self) -> Floats:
        """Those of the likelihood, with NaN where they are blinded."""
        return np.asarray(self.every.column("observed")[self.order])

    @functools.cached_property
    def view(self) -> AveragedView:
        every, error, matrix = self.every, self._signal_errors, self.matrix
        if self.fixed and self.is_averaged:  # their models hold those errors now
            every = AllBins(list(map(for_averaging, every.channels, self.regions_as_given)))
            error, matrix = SignalErrors(), None
        sharing = share(every, self._shape, error, matrix)
        if not self.has_data:
            sharing = sharing._replace(bins=dataclasses.replace(sharing.bins, observed=None))
        return AveragedView(every, sharing)

    @functools.cached_property
    def events(self) -> float:
        """The whole nominal signal. The statistics counts the strength in events."""
        return math.fsum(self.view.sharing.bins.signal)

    @property
    def injected_events(self) -> float | None:
        return None if self.settings.inject is None else self.settings.inject * self.events

    def profiled(self) -> Profiled:
        is_hybrid = self.settings.toys == "hybrid"
        return Profiled(
            self.regions, self.counts, self.events, self.injected_events, is_hybrid=is_hybrid
        )

    def fit_of_seen_channels(self) -> dict[str, float]:
        """Return the parameters that fit the channels that are not blinded, without a signal."""
        if np.isnan(self.counts).all():
            return {}
        seen = seen_only(self.regions, self.counts, 1.0)
        return dict(zip(seen.model.names, seen.at(0.0).point[1:].tolist(), strict=True))

    def check_for_limits(self) -> None:
        every, bins = self.every, self.view.sharing.bins
        if (largest := bins.signal.max()) < _LEAST_SIGNAL:
            names = listing(channel.name for channel in every.channels)
            floor = f"{_LEAST_SIGNAL:g}" if largest > 0 else "0"
            raise ValueError(
                f"there is no signal above {floor} in any bin of {names}, so there is no limit"
            )
        if (self.injected_events or 0.0) > LARGEST:
            raise ValueError(
                f"inject gives {self.injected_events:.3g} events, and the limit is {LARGEST:g}"
            )
        if self.settings.inject is None:
            observed = every.column("observed")
            nothing = (bins.background == 0) & (bins.error == 0) & (bins.signal == 0)
            rule = (
                "neither signal nor background is expected there; merge bins, or add a background"
            )
            refuse(nothing & (observed > 0), observed, every.place, "observed", rule)
        if self.is_averaged:
            self.check_for_averaging()

    def check_for_averaging(self) -> None:
        every, bins = self.view.every, self.view.sharing.bins
        for channel in every.channels:
            if free := channel.free_parameters:
                raise ValueError(
                    f"channel {channel.name!r} has the free parameters {listing(free)}, which have "
                    "no error to average over; use nuisances='profile' (--nuisances profile)"
                )
        if self.has_data:
            self.every.require_whole_counts()
        rule = "a gamma needs at least 0.001 of its error; merge bins, or use the gaussian shape"
        undefined = bins.is_gamma & no_gamma(bins.background, bins.error) & (bins.signal > 0)
        refuse(undefined, bins.background, self.every.place, "background", rule)


def _check_channels(every: AllBins) -> None:
    refuse_points(every.channels)
    if len(every) > MOST_BINS:
        raise ValueError(f"the channels have {len(every)} bins, and the limit is {MOST_BINS}")
    if without := [channel.name for channel in every.channels if channel.signal is None]:
        raise ValueError(
            f"there is no signal in channel {listing(without)}. A combination needs the expected "
            "signal in every channel: give it, as 0 for a control region, or leave the "
            "channel out. A background-only workspace needs a patch"
        )


def analysis_of(channels: Any, asymptotic: bool) -> Analysis:
    return Analysis(channels, "gaussian", Settings("auto", asymptotic, 0.0, 0.01, 0), None, None)
