"""Hands one spectrum to Yellin's methods, which need no background."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ..channels.editing.edits import acting_parameters, with_fixed, without_idle
from ..channels.editing.fixing import fixed_values
from ..channels.editing.pseudo_experiments import true_parameters
from ..channels.editing.strengths import focused
from ..channels.points import refuse_points
from ..channels.sharing import AllBins
from ..channels.spectra.spectrum import Spectrum
from ..messages import listing
from ..results.combination import COMBINED_FIELDS, CURVE_FIELDS, INTERVAL_FIELDS, Combination
from ..results.flags import Flag
from ..results.quantity import BANDS
from ..results.settings import MATRICES, Settings
from ..statistics.cells.cells import ranges_between, yields_in
from ..statistics.cells.panels import with_fine_panels
from ..statistics.cells.resolution import fine_edges, nominal_values
from ..statistics.construction.solution import LEVELS
from ..statistics.inputs import Floats
from ..statistics.models.model import ChannelModel
from ..statistics.other_data import yellin
from .analysis import Request
from .power import with_power_constraint

_LEAST_SIGNAL = 1e-100  # events in the window
# The expected limits come from about so many background events in all, but from no fewer and no
# more lists than the other numbers. The limits of long lists scatter less.
_BACKGROUND_EVENTS = 256_000
_FEWEST_LISTS = 256
_MOST_LISTS = 2048
_MOST_BACKGROUND = 100_000  # events in each list
_WITHOUT_MEANING = (
    "asymptotic",
    "toys",
    "inject",
    "efficiency_error",
    "shared_efficiency_error",
)


def yellin_limit(channels: Any, request: Request) -> Combination:
    options, settings = request.options, request.settings
    spectrum, model = _checked(channels, request)
    signal = model.with_terms(term for term in model.terms if term.is_signal)
    edges = fine_edges(signal, spectrum.window, nominal_values(model))
    if (
        events := _below(signal, spectrum.window, edges, nominal_values(model))[-1]
    ) < _LEAST_SIGNAL:
        raise ValueError(f"spectrum {spectrum.name!r} has no signal in its window, so no limit")
    fields: dict[str, Any] = dict.fromkeys((*COMBINED_FIELDS, *INTERVAL_FIELDS), math.nan)
    fields["flags"], curve = Flag(0), np.empty((2, 0))
    notes = ["Any of the events may be signal, and no background is subtracted (Yellin's method)."]
    if spectrum.events is not None:
        limit, interval = _observed(spectrum, signal, request)
        fields |= {"lower": 0.0, "upper": limit.value / events, "lower_error": 0.0}
        fields["upper_error"] = limit.error / events
        fields |= dict(zip(INTERVAL_FIELDS, (*interval, limit.events), strict=True))
        fields["flags"] = Flag.IMPRECISE * (limit.error > settings.precision * limit.value)
        curve = limit.curve[:, limit.curve[0].argsort()]
    if len(signal.terms) < len(model.terms):
        bands, note = _expected(spectrum, model, request)
        fields |= dict(zip(BANDS, bands / events, strict=True))
        notes.append(note)
    elif spectrum.events is None or settings.power_constraint is not None:
        raise ValueError(f"expected limits need a background, and {spectrum.name!r} has none")
    is_seen = spectrum.events is not None
    settings = dataclasses.replace(
        settings, nuisances="none", blinded=() if is_seen else (spectrum.name,)
    )
    curves = dict.fromkeys(CURVE_FIELDS, np.full(curve.shape[1], np.nan))
    return Combination(
        with_power_constraint(fields, settings.power_constraint, is_seen),
        options,
        settings,
        [spectrum.name],
        [*notes, *spectrum.remarks],
        curves | {"strength": curve[0] / events, "observed": curve[1]},
        {},
        spectrum.files,
    )


def _checked(channels: Any, request: Request) -> tuple[Spectrum, ChannelModel]:
    """Return the one spectrum, and its model without the parameters that are fixed."""
    given, settings = AllBins(channels).channels, request.settings
    method = f"method={request.options.method!r}"
    refuse_points(given)
    spectrum, *others = focused(given, settings.parameter)
    if others or not (isinstance(spectrum, Spectrum) and spectrum.has_events):
        names = listing(channel.name for channel in given)
        raise ValueError(f"{method} needs one Spectrum with a list of events, and not {names}")
    unusual = [
        key for key in _WITHOUT_MEANING if getattr(settings, key) != getattr(Settings(), key)
    ]
    unusual += [key for key in MATRICES if getattr(request, key) is not None]
    if unusual := unusual + ["background_shape"] * (request.options.background_shape != "gaussian"):
        raise ValueError(f"{method} fits nothing and knows no errors; leave out {listing(unusual)}")
    model = spectrum.model
    model = with_fixed(model, fixed_values([model], dict(settings.fix)) if settings.fix else {})
    if not (signals := [term for term in model.terms if term.is_signal]):
        raise ValueError(f"there is no signal in spectrum {spectrum.name!r}")
    acting = sorted(acting_parameters(signals))
    if free := [name for name in acting if model.parameters[name].constraint != "fixed"]:
        raise ValueError(
            f"{method} needs a fixed signal, and that of {spectrum.name!r} has the parameters "
            f"{listing(free)}; hold them with fix= (--fix), at the values that give the least "
            "signal"
        )
    return spectrum, with_fine_panels(model, spectrum.window, nominal_values(model), spectrum.name)


def _below(model: ChannelModel, window: Floats, x: Floats, values: dict[str, float]) -> Floats:
    """Return the events that the model expects below each value."""
    cells = ranges_between(np.union1d(x, window), window)
    sums = yields_in(model, cells, values).sum(axis=0).clip(0.0).cumsum()
    return np.asarray(np.r_[0.0, sums][cells.highs[0].searchsorted(x, side="right")])


def _shares(signal: ChannelModel, window: Floats, x: Floats) -> Floats:
    below = _below(signal, window, np.r_[x, window.max()], nominal_values(signal))
    return np.asarray(below[:-1] / below[-1])


def _observed(
    spectrum: Spectrum, signal: ChannelModel, request: Request
) -> tuple[yellin.Limit, Floats]:
    """Return the limit, and the ends of the interval that has set it."""
    assert spectrum.events is not None
    shares, settings = _shares(signal, spectrum.window, spectrum.events), request.settings
    alpha = 1.0 - request.options.cl
    if request.options.method == "maximum_gap":
        limit = yellin.maximum_gap(yellin.widest(shares, 0)[1], alpha)
    else:
        limit = yellin.optimum_interval(shares, alpha, settings.precision, settings.seed)
    first, _ = yellin.widest(shares, limit.events)
    ends = np.r_[spectrum.window.min(), spectrum.events, spectrum.window.max()]
    return limit, ends[[first, first + limit.events + 1]]


def _expected(spectrum: Spectrum, model: ChannelModel, request: Request) -> tuple[Floats, str]:
    """Return the quantiles of the limit among lists of background events, and a note on those."""
    window, alpha, seed = spectrum.window, 1.0 - request.options.cl, request.settings.seed
    signal, background = (
        model.with_terms(term for term in model.terms if term.is_signal == kind)
        for kind in (True, False)
    )
    values, how = nominal_values(model), "as it is stated"
    if spectrum.events is not None and acting_parameters(background.terms):
        background = without_idle(background, model.parameters)
        values |= true_parameters([spectrum], [background], {})
        background, how = (
            with_fine_panels(background, window, values, spectrum.name),
            "fitted to the data",
        )
    edges = fine_edges(model, window, values)
    below, shares = _below(background, window, edges, values), _shares(signal, window, edges)
    if below[-1] > _MOST_BACKGROUND:
        raise ValueError(
            f"the background of {spectrum.name!r} has {below[-1]:,.0f} events, and the limit for "
            f"expected limits by this method is {_MOST_BACKGROUND:,}; leave the background out"
        )
    lists = int(min(max(_BACKGROUND_EVENTS / (1.0 + below[-1]), _FEWEST_LISTS), _MOST_LISTS))
    rng = np.random.default_rng([seed, 1])
    counts = rng.poisson(below[-1], lists)
    places = below[-1] * rng.random((counts.max() + 2, lists))
    places[np.arange(len(places))[:, None] > counts] = np.inf
    places[0] = -np.inf
    ends = np.interp(np.sort(places, axis=0), below, shares, 0.0, 1.0)
    if request.options.method == "maximum_gap":
        gaps = np.quantile(np.diff(ends, axis=0).max(axis=0), 1.0 - LEVELS, method="nearest")
        bands = np.array([yellin.gap_limit(gap, alpha) for gap in gaps])
    else:
        method = yellin.OptimumInterval(alpha, seed)
        spans = yellin.spans_of(ends.astype(np.float32))
        bands = np.quantile(
            [method.solve(of_list)[0] for of_list in spans.T], LEVELS, method="nearest"
        )
    return bands, f"The background, {how}, serves only for the expected limits ({lists:,} toys)."
