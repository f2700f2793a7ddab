"""The channels of a search, checked, and as each treatment of the errors sees them."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..channels.channel import Channel
from ..channels.divisors import WIDEN, empty_divisors
from ..channels.editing.building import parameter_names
from ..channels.editing.edits import (
    nominal_signal,
    parameters_of_single_bins,
    with_fixed,
    with_parameter,
    with_signal_raised,
)
from ..channels.editing.families import of_families
from ..channels.editing.fixing import fixed_values
from ..channels.editing.strengths import (
    at_nominal_yields,
    focused,
    is_tested_as_it_is,
    without_strengths,
)
from ..channels.in_cells import (
    InCells,
    for_the_data,
    places_at,
    refuse_impossible_events,
    rough_fits,
    with_options,
)
from ..channels.matrices import matrix_of
from ..channels.names import short_name
from ..channels.points import refuse_points
from ..channels.sharing import AllBins, Sharing, SignalErrors, share
from ..channels.spectra.spectrum import Spectrum
from ..executors import AnyExecutor
from ..messages import listing, suggest
from ..progress import quiet
from ..results.settings import MATRICES, OPTIONS, Settings
from ..statistics.cells.resolution import FitPlace
from ..statistics.drawing import Drawing
from ..statistics.fitting.profile import FitFailed
from ..statistics.inputs import LARGEST, Floats, Marks, no_gamma, refuse
from ..statistics.models.likelihood import Likelihood
from ..statistics.models.model import ChannelModel, Tested, merged_parameters
from ..statistics.options import Options, check_workers
from ..statistics.profiling.asymptotic import Asymptotic
from ..statistics.profiling.parameter import AnyParameter
from ..statistics.profiling.treatment import Profiled
from .limits import effective_efficiency_error, signal_errors

MOST_BINS = 20_000
_NEGLIGIBLE = 0.01  # a negative signal that moves the limits by less than this part is raised to 0
_LEAST_SIGNAL = 1e-100  # the square of a strength must not overflow


class Request(NamedTuple):
    """The options that `combine` and its kin share, checked."""

    options: Options
    settings: Settings
    correlation: Any = None
    covariance: Any = None

    @classmethod
    def of(cls, **given: Any) -> Request:
        """Any keyword of `combine` that is absent has its default."""
        options = Options(
            **{k: given[k] for k in ("cl", "method", "background_shape") if k in given}
        )
        return cls(options, Settings.of(given), given.get("correlation"), given.get("covariance"))

    @classmethod
    def checked(
        cls, function: str, options: Mapping[str, Any], *further: str, **changes: Any
    ) -> Request:
        """Return it for the further keywords that a public function was given."""
        known = [*OPTIONS, "cl", "method", "background_shape", *further]
        for key in options.keys() - known:
            raise TypeError(f"{function} has no option {key!r}{suggest(key, known)}")
        matrices = {k: np.asarray(v) for k, v in options.items() if k in MATRICES and np.ndim(v)}
        return cls.of(**{**options, **matrices, **changes})

    def for_all_strengths(self) -> Request:
        """Return it without the options that only limits have."""
        settings = dataclasses.replace(
            self.settings, parameter=None, power_constraint=None, toys="frequentist"
        )
        return self._replace(settings=settings)

    def profiling(self) -> Request:
        return self._replace(settings=dataclasses.replace(self.settings, nuisances="profile"))

    def drawing(self, workers: int, executor: AnyExecutor = None) -> Drawing:
        return Drawing(self.settings.seed, check_workers(workers), executor)


class AveragedView(NamedTuple):
    """The channels with the errors that are left after fixing, and how those are shared."""

    every: AllBins
    sharing: Sharing


class Analysis:
    """`settings` has the treatment that "auto" stands for, and the channels that are blinded.

    The likelihood has the channels in the order of their names, so that the order in which they
    were given changes nothing. `order` has the bins' places in `every`. The `warnings` are about
    options that have no effect. `raises_signal` says whether a negative signal is taken for 0,
    except in a card or a workspace. By default it is, if that hardly moves the limit.
    """

    def __init__(self, channels: Any, request: Request, raises_signal: bool | None = None) -> None:
        options, settings, correlation, covariance = request
        options.refuse_yellin()
        given = AllBins(channels)
        refuse_points(given.channels)
        self.is_tested = is_tested_as_it_is(given.channels, settings.parameter, not options.ranked)
        self.other_strengths: list[str] = []  # that are free beside a tested parameter
        if self.is_tested:
            before = parameter_names(given.channels)
            given = AllBins(without_strengths(given.channels))
            self.other_strengths = [n for n in parameter_names(given.channels) if n not in before]
        elif (settings.inject or 0.0) < 0.0:
            raise ValueError(f"inject must be finite and at least 0, not {settings.inject}")
        _check_channels(given, needs_signal=settings.parameter is None)
        self.unscaled = at_nominal_yields(
            [c for c in given.channels if c._source.has_named_strengths]
        )
        self.every = every = (
            given if self.is_tested else AllBins(focused(given.channels, settings.parameter))
        )
        self.options, shape = options, options.background_shape
        self.has_events = any(channel.has_events for channel in every.channels)
        if raises_signal is None:
            raises_signal = is_negative_signal_negligible(given.channels, request)
        self._raises_signal = raises_signal
        negative = [] if raises_signal else _with_negative_signal(every.channels)
        if settings.nuisances == "auto":
            needs_fits = any(c.needs_fits for c in every.channels)
            needs_fits |= settings.asymptotic or settings.toys == "hybrid" or bool(negative)
            settings = dataclasses.replace(
                settings, nuisances="profile" if needs_fits else "average"
            )
        blinded = tuple(channel.name for channel in every.channels if channel.observed is None)
        with_signal = [c for c in every.channels if c.signal is not None and c.signal.any()]
        error, self.warnings = effective_efficiency_error(settings.efficiency_error, with_signal)
        self.settings = dataclasses.replace(settings, efficiency_error=error, blinded=blinded)
        self._shape = shape
        self.is_averaged = settings.nuisances == "average"
        if settings.toys == "hybrid" and (self.is_averaged or settings.asymptotic):
            self.warnings.append("toys='hybrid' (--toys) has no effect without profiled toys")
            self.settings = dataclasses.replace(self.settings, toys="frequentist")
        if negative and self.is_averaged:
            self.warnings.append(
                f"the signal is negative in {listing(negative)}. Averaging takes that for 0, which "
                "changes the limit; use nuisances='profile' (--nuisances profile)"
            )
        self.warnings += of_families(every.channels)
        self.matrix = matrix_of(every, correlation, covariance)
        if np.any(correlation) and np.count_nonzero(every.column("background_error")) < 2:
            self.warnings.append(
                "correlation (--correlation) has no effect, since no two bins have an error on "
                "their background"
            )
            self.matrix = None
        self._numbers = sorted(range(len(every.channels)), key=lambda k: every.channels[k].name)
        self.order = np.concatenate([np.arange(len(every))[every.rows(k)] for k in self._numbers])
        self.fixed = fixed_values(self._free_models, dict(settings.fix)) if settings.fix else {}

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
    def _free_models(self) -> list[ChannelModel]:
        error = self._signal_errors
        models = with_options(
            self.every, self._shape, error, self.matrix, averaged=self.is_averaged
        )
        if not self._raises_signal:
            return models
        negative = _with_negative_signal(self.every.channels)
        pairs = zip(self.every.channels, models, strict=True)
        return [with_signal_raised(model) if c.name in negative else model for c, model in pairs]

    @functools.cached_property
    def models_as_given(self) -> list[ChannelModel]:
        models = [with_fixed(model, self.fixed) for model in self._free_models]
        if not self.is_tested:
            return models
        name = str(self.settings.parameter)
        if name in self.fixed:
            raise ValueError(f"fix holds {name!r}, so there is no interval on it")
        likelihood = Likelihood(models, 1.0)
        row = likelihood.row_of(name)
        widths = (float(likelihood.units[row]),) * 2
        tested = likelihood.parameters[row]._replace(constraint="tested", widths=widths)
        return [with_parameter(model, name, tested) for model in models]

    @functools.cached_property
    def tested(self) -> Tested | None:
        """The parameter that stands in the place of the strength, if one does."""
        return Tested.among(merged_parameters(self.models_as_given)) if self.is_tested else None

    def value_of(self, strength: Any) -> Any:
        """Return a strength, as the statistics counts it, in the terms of the result."""
        return self.tested.value(strength) if self.tested else strength / self.events

    def size_of(self, error: Any) -> Any:
        """The same for a difference of strengths."""
        return error * self.tested.unit if self.tested else error / self.events

    @functools.cached_property
    def models(self) -> list[ChannelModel]:
        models = self.models_as_given
        if self.has_events and self.has_data:
            models = for_the_data(self.every.channels, models)
        return [models[k] for k in self._numbers]

    @property
    def counts(self) -> Floats:
        """Those of the likelihood, with NaN where they are blinded."""
        return np.asarray(self.every.column("observed")[self.order])

    @functools.cached_property
    def view(self) -> AveragedView:
        every, error, matrix = self.every, self._signal_errors, self.matrix
        if self.fixed and self.is_averaged:  # their models hold those errors now
            pairs = zip(every.channels, self.models_as_given, strict=True)
            every = AllBins([channel._with_model(model) for channel, model in pairs])
            error, matrix = SignalErrors(), None
        sharing = share(every, self._shape, error, matrix)
        if not self.has_data:
            sharing = sharing._replace(bins=dataclasses.replace(sharing.bins, observed=None))
        return AveragedView(every, sharing)

    @functools.cached_property
    def signal(self) -> Floats:
        """The nominal one in each bin, as the treatment has it."""
        if self.is_averaged:
            return self.view.sharing.bins.signal
        return np.concatenate(list(map(nominal_signal, self.models_as_given)))

    @functools.cached_property
    def events(self) -> float:
        """The size of the whole signal. The statistics counts the strength in events."""
        return 1.0 if self.is_tested else math.fsum(np.abs(self.signal))

    @functools.cached_property
    def background_errors(self) -> Floats:
        if self.is_averaged:
            return self.view.sharing.bins.error
        return self.every.column("background_error") if self.matrix is None else self.matrix.errors

    @property
    def part(self) -> str:
        """What its data are divided into."""
        return "channel" if self.has_events else "bin"

    def shared_parameters(self) -> set[str]:
        """Return those that act on more than one part of the data."""
        if self.is_averaged:
            return set(map(short_name, self.view.sharing.sources))
        parts = collections.Counter[str]()
        for channel, model in zip(self.every.channels, self._free_models, strict=True):
            of_all_bins = model.parameters.keys() - parameters_of_single_bins(model)
            parts.update(
                [
                    *model.parameters,
                    *(of_all_bins if model.size > 1 and not channel.has_events else ()),
                ]
            )
        return {
            name
            for name, count in parts.items()
            if count > 1 and not name.startswith("correlated_error")
        }

    @property
    def has_no_background(self) -> Marks:
        """Where it is 0, with no error."""
        return np.asarray((self.every.column("background") <= 0) & (self.background_errors == 0))

    @property
    def injected_events(self) -> float | None:
        if (value := self.settings.inject) is None or self.tested is None:
            return None if value is None else value * self.events
        parameter = merged_parameters(self.models_as_given)[self.tested.name]
        if not parameter.low <= value <= parameter.high:
            raise ValueError(
                f"inject is {value:g}, which lies outside the range of {self.tested.name!r}"
            )
        return float(self.tested.strength(value))

    @property
    def with_peaks_at_rest(self) -> list[str]:
        """The spectra in which a peak has lost the errors on its position and width."""
        pairs = zip(self._numbers, self.models, strict=True)
        return [self.every.channels[k].name for k, m in pairs if m is not self.models_as_given[k]]

    def _in_cells(self, rivals: Sequence[Analysis] = ()) -> InCells:
        channels = [self.every.channels[k] for k in self._numbers]
        return InCells(channels, self.models, [rival.models for rival in rivals])

    @functools.cached_property
    def in_cells(self) -> InCells:
        """The `models` and the `counts`, with fine cells in place of a spectrum's bins."""
        return self._in_cells()

    def shared_cells(self, rivals: Sequence[Analysis] = ()) -> InCells:
        """Return cells that also serve the `rivals`: this search at other signal points."""
        has_spectra = any(isinstance(channel, Spectrum) for channel in self.every.channels)
        cells = self._in_cells(rivals) if rivals and has_spectra else self.in_cells
        if cells.depends_on_fits:
            cells.fitted(rough_fits)
        return cells

    def profiled(self) -> Profiled:
        is_hybrid = self.settings.toys == "hybrid"

        def fit(models: list[ChannelModel], counts: Floats) -> tuple[Profiled, list[FitPlace]]:
            kind = AnyParameter if self.is_tested else Profiled
            fits = kind(models, counts, self.events, self.injected_events, is_hybrid=is_hybrid)
            return fits, self._places(fits) if self.in_cells.depends_on_fits else []

        try:
            return self.in_cells.fitted(fit)
        except FitFailed:
            if not (found := empty_divisors(self.every.channels)):
                raise
            raise ValueError(f"the fit failed: {found[0].in_words}. {WIDEN}") from None

    def _places(self, fits: Profiled) -> list[FitPlace]:
        return places_at(fits.model, fits.observed.points(fits.landmarks))

    def quick_limits(self) -> list[float]:
        """Return the asymptotic CLs limits, expected and observed, for comparing two models."""
        formulas = Asymptotic(self.profiled(), Options(0.95, "cls"))
        limits = [*formulas.bands((0.0,)), *([formulas.upper] if self.has_data else [])]
        return [float(limit / self.events) for limit in limits]

    def check_for_limits(self) -> None:
        every = self.every
        if self.is_tested:
            self._check_for_parameter()
            return
        if (largest := np.abs(self.signal).max()) < _LEAST_SIGNAL:
            names = listing(channel.name for channel in every.channels)
            floor = f"{_LEAST_SIGNAL:g}" if largest > 0 else "0"
            is_lost = self.is_averaged and (every.column("signal") < 0).any()
            raise ValueError(
                f"there is no signal above {floor} in any bin of {names}, so there is no limit"
                + "; a negative one needs nuisances='profile' (--nuisances profile)" * int(is_lost)
            )
        if (self.injected_events or 0.0) > LARGEST:
            raise ValueError(
                f"inject gives {self.injected_events:.3g} events, and the limit is {LARGEST:g}"
            )
        if self.settings.inject is None:
            self.refuse_impossible_counts()
        if self.is_averaged:
            self.check_for_averaging()

    def _check_for_parameter(self) -> None:
        name, options = self.settings.parameter, self.options
        if self.is_averaged:
            raise ValueError(
                f"an interval on {name!r} needs nuisances='profile' (--nuisances profile)"
            )
        parameter = merged_parameters(self.models_as_given)[str(name)]
        if parameter.start != parameter.low and not (
            options.ranked and self.settings.power_constraint is None
        ):
            what = "power_constraint" if options.ranked else f"method={options.method!r}"
            raise ValueError(
                f"{what} needs a parameter whose value lies at its lower bound, but {name!r} has "
                f"the value {parameter.start:g} and the lower bound {parameter.low:g}; use "
                "'unified' or 'alternative'"
            )
        if self.settings.asymptotic and options.method == "alternative":
            raise ValueError("asymptotic=True is Wilks' theorem, which has no Alternative form")

    def refuse_impossible_counts(self) -> None:
        refuse_impossible_events(self.every.channels)
        observed, nothing = (
            self.every.column("observed"),
            self.has_no_background & (self.signal == 0),
        )
        # A free factor may start at 0, and still give events.
        nothing &= ~self.every.by_bin(_has_factor_at_zero(c) for c in self.every.channels)
        rule = "neither signal nor background is expected there; merge bins, or add a background"
        refuse(nothing & (observed > 0), observed, self.every.place, "observed", rule)

    def check_for_averaging(self) -> None:
        every, bins = self.view.every, self.view.sharing.bins
        for channel in every.channels:
            if channel.has_events:
                raise ValueError(
                    f"the spectrum {channel.name!r} has no bins whose errors could be averaged "
                    "over; use nuisances='profile' (--nuisances profile)"
                )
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


def relative_change(new: Sequence[float], old: Sequence[float]) -> float:
    """Return the greatest among some limits. One that opens or closes has changed by 1."""
    pairs = zip(new, old, strict=True)
    return max(0.0 if a == b else abs(a / b - 1.0) if a + b < math.inf else 1.0 for a, b in pairs)


def _with_negative_signal(channels: Sequence[Channel]) -> list[str]:
    """Return the channels that keep one, apart from those of cards and workspaces."""
    some = [
        c for c in channels if not c.is_profiled and c.signal is not None and c.signal.min() < 0
    ]
    return [channel.name for channel in some if nominal_signal(channel.model).min() < 0]


def is_negative_signal_negligible(channels: Sequence[Channel], request: Request) -> bool:
    """Return whether there is one, and the limits are all but the same without it."""
    if not _with_negative_signal(channels):
        return False
    try:
        kept, raised = (Analysis(channels, request.profiling(), x) for x in (False, True))
        raised.check_for_limits()
        with quiet():
            return relative_change(raised.quick_limits(), kept.quick_limits()) < _NEGLIGIBLE
    except ValueError:  # there is no limit to compare
        return False


def _has_factor_at_zero(channel: Channel) -> bool:
    return any(channel.model.parameters[name].start == 0.0 for name in channel.free_parameters)


def _check_channels(every: AllBins, *, needs_signal: bool) -> None:
    if len(every) > MOST_BINS:
        raise ValueError(f"the channels have {len(every)} bins, and the limit is {MOST_BINS}")
    without = [channel.name for channel in every.channels if not channel.has_signal]
    if not needs_signal and len(without) == len(every.channels):
        return
    if without:
        free = dict.fromkeys(name for c in every.channels for name in c.free_parameters)
        advice = f". For an interval on {listing(free, 3)}, name it as parameter= (--parameter)"
        raise ValueError(
            f"there is no signal in channel {listing(without)}. A combination needs the expected "
            "signal in every channel: give it, as 0 for a control region, or leave the "
            "channel out. A background-only workspace needs a patch" + advice * bool(free)
        )


def with_options_built_in(channels: Any, request: Request) -> list[Channel]:
    """Return channels whose models hold the errors, the shape and the fixing asked for."""
    every, settings = AllBins(channels), request.settings
    errors = signal_errors(settings, every.channels)
    matrix = matrix_of(every, request.correlation, request.covariance)
    models = with_options(every, request.options.background_shape, errors, matrix)
    fixed = fixed_values(models, dict(settings.fix)) if settings.fix else {}
    return [
        c._with_model(with_fixed(m, fixed)) for c, m in zip(every.channels, models, strict=True)
    ]
