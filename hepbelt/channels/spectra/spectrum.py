"""A channel whose data are a list of events, or a histogram, and whose processes are shapes."""

from __future__ import annotations

import copy
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...histograms.axes import Axis
from ...pickling import picklable
from ...statistics.cells.cells import densities_at, ranges_between, yields_in
from ...statistics.cells.panels import with_fine_panels
from ...statistics.cells.resolution import fine_edges, nominal_values
from ...statistics.inputs import Floats, as_floats, check
from ...statistics.models.model import ChannelModel, merged_parameters
from ..channel import Channel, by_process
from ..names import check_name
from ..sources import FromModel
from .binning import bins_within, edges_for, given_edges
from .curves import binned, is_histogram
from .processes import Setting, pieces, process_of
from .shapes import Shape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_EVENTS = 50_000_000
_MOST_CHECKED = 1_000_000  # events, at which the densities are checked; more are thinned evenly


@picklable
class Spectrum(Channel):
    """A channel with an unbinned likelihood. It goes wherever a channel does.

    Its `observed` and `background` are in coarse bins, which serve for tables and for the goodness
    of fit only.

    Parameters
    ----------
    events
        The value of each event, as an array or an awkward array. Or a histogram, whose bins then
        expect the integrals of the shapes. None blinds it.
    window
        The pair of its ends, or a list of pairs if it has gaps. Events outside are left out. For a
        histogram it defaults to the whole axis.
    signal, background
        A `Peak`, `CrystalBall`, `Flat`, `Exponential`, `Polynomial` or `Density`, or a dict of them
        by process. Yellin's methods need no background.
    bins
        The edges of those coarse bins, or their number.
    title
        What the observable is called, such as ``"Energy [keV]"``.

    Examples
    --------
    >>> from hepbelt import Flat, Parameter, Peak, combine
    >>> continuum = Flat(events=Parameter("continuum", 4.0, low=0))
    >>> spectrum = Spectrum("Ge", [2.0, 31.5, 77.0], (0, 100), Peak(1.0, 50.0, 1.0), continuum)
    >>> round(combine(spectrum, method="cls", asymptotic=True).best, 2)
    0.0
    """

    is_profiled = True
    has_given_bins = False

    def __init__(
        self,
        name: str,
        events: Any,
        window: Any = None,
        signal: Shape | Mapping[str, Shape] | None = None,
        background: Shape | Mapping[str, Shape] | None = None,
        *,
        bins: Any = None,
        title: str = "",
        files: Sequence[str] = (),
    ) -> None:
        name = check_name(name, "a spectrum's name")
        where, self.files, self.events = f"spectrum {name!r}", tuple(files), None
        if is_binned := is_histogram(events):
            if bins is not None:
                raise ValueError(f"{where} is a histogram, whose own bins are used; leave out bins")
            edges, counts = binned(events, f"the data of {where}", is_data=True)
            self.window = _window(edges[[0, -1]] if window is None else window, where)
            edges, counts, outside = bins_within(edges, counts, self.window, where)
        else:
            self.window, self.has_events = _window(window, where), True
            values = np.empty(0) if events is None else _values(events, where)
            values, outside = _inside(values, self.window)
            self.events, self.has_given_bins = None if events is None else values, bins is not None
            edges = edges_for(self.events, self.window)
            edges = edges if bins is None else given_edges(bins, self.window, where)
            counts = np.histogram(values, edges)[0].astype(np.float64)
        self.axes = (Axis(tuple(edges.tolist()), title=title),)
        if outside:
            self.remarks = (f"{outside:,.0f} of the events of {name!r} lie outside its window.",)
        setting = Setting(self.window, pieces(edges, self.window), self.events)
        model = _model(setting, signal, background, where)
        model = with_fine_panels(model, self.window, nominal_values(model), name)
        self._source = FromModel(name, model, (model.size,), signal is not None)
        self._observed = None if events is None else self._array("observed", counts)
        if is_binned and events is not None:
            check("observed", counts, self.place)
        self._check_densities(where)
        if background is not None:  # Yellin's methods need none, wherever the events lie
            self.check_events()

    @Channel.observed.setter  # type: ignore[attr-defined,untyped-decorator]
    def observed(self, counts: Any) -> None:
        if self.has_events and counts is not None:
            raise ValueError(f"the data of {self.name!r} are a list of events; make a new Spectrum")
        Channel.observed.fset(self, counts)  # type: ignore[attr-defined]
        self.events = None

    @property
    def binning(self) -> str:
        return "unbinned" if self.has_events else super().binning

    def require_bins(self, purpose: str) -> None:
        if self.has_events:
            raise ValueError(f"{purpose} needs bins, and {self.name!r} is a list of events")

    def with_data(self, data: Any) -> Self:
        """A spectrum of events takes a list of events."""
        if not self.has_events or data is None:
            return super().with_data(data)
        changed = copy.copy(self)
        changed.events, _ = _inside(_values(data, f"spectrum {self.name!r}"), self.window)
        counts = np.histogram(changed.events, self.axes[0].edges)[0]
        changed._observed, changed.remarks = self._array("observed", counts), ()
        return changed

    def drawn(self, values: Mapping[str, float], rng: np.random.Generator) -> Self:
        if not self.has_events:
            return super().drawn(values, rng)
        cells = ranges_between(fine_edges(self.model, self.window, values), self.window)
        counts = rng.poisson(yields_in(self.model, cells, values).sum(axis=0).clip(0.0))
        return self.with_data(
            rng.uniform(cells.lows[0].repeat(counts), cells.highs[0].repeat(counts))
        )

    def has_the_data_of(self, other: Channel) -> bool:
        """Return whether the other is a spectrum with this window and this list of events."""
        if not isinstance(other, Spectrum) or not np.array_equal(self.window, other.window):
            return False
        if self.events is None or other.events is None:
            return self.events is other.events
        return np.array_equal(self.events, other.events)

    def densities(
        self, x: Floats, values: Mapping[str, float] | None = None, strength: float = 1.0
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Return the events per unit at `x`: of each background, and of each signal.

        Parameters have their nominal values unless `values` has them.
        """
        values = nominal_values(self.model) | dict(values or {})
        backgrounds, signals = dict[str, Floats](), dict[str, Floats]()
        of_terms = densities_at(self.model, self.window, np.asarray(x, np.float64), values)
        for term, density in zip(self.model.terms, of_terms, strict=True):
            processes, factor = (signals, strength) if term.is_signal else (backgrounds, 1.0)
            processes[term.of_process] = processes.get(term.of_process, 0.0) + factor * density
        return backgrounds, signals

    def _check_densities(self, where: str) -> None:
        edges = fine_edges(self.model, self.window, nominal_values(self.model))
        probes = edges[((self.window[:, :1] <= edges) & (edges <= self.window[:, 1:])).any(axis=0)]
        backgrounds, signals = self.densities(x := np.r_[probes, self._some_events])
        for name, density in (backgrounds | signals).items():
            if not np.isfinite(density).all():
                raise ValueError(
                    f"the density of {name!r} in {where} integrates to 0 over the window, or "
                    "overflows"
                )
            if density.min() < 0.0:
                raise ValueError(
                    f"the density of {name!r} in {where} is negative at {x[density.argmin()]:g}"
                )

    @property
    def _some_events(self) -> Floats:
        events = np.empty(0) if self.events is None else self.events
        return np.hstack([events[:: 1 + len(events) // _MOST_CHECKED], events[-1:]])

    def check_events(self) -> None:
        """Refuse an event that no process can give, since its likelihood is 0."""
        events = self._some_events
        total = densities_at(self.model, self.window, events, nominal_values(self.model)).sum(
            axis=0
        )
        if not (total > 0.0).all():
            raise ValueError(
                f"every density of spectrum {self.name!r} is 0 at the event at "
                f"{events[total.argmin()]:g}; add a background there, start its events above 0, or "
                "leave the event out of the window"
            )

    def plot(
        self, result: Any = None, ax: Axes | None = None, *, caption: bool | str = True
    ) -> Axes:
        """Draw the events over the shapes, with the gaps of the window.

        With the `result` of `combine`, the shapes are the fitted ones, and the signal is at its
        upper limit.
        """
        from ...plots.spectrum import plot_spectrum

        return plot_spectrum(self, result, ax, caption)

    def __repr__(self) -> str:
        seen = "blinded" if self.observed is None else f"{self.observed.sum():.10g} events"
        window = ", ".join(f"{low:g} to {high:g}" for low, high in self.window)
        return " ".join([f"<Spectrum {self.name!r}: {seen} in {window}>", *self.remarks])


def _window(given: Any, where: str) -> Floats:
    if given is None:
        raise TypeError(f"{where} needs a window, such as (1930, 2190)")
    ends = as_floats(f"the window of {where}", given)
    are_pairs = ends.ndim in (1, 2) and ends.shape[-1] == 2 and ends.size > 0
    if not (are_pairs and np.isfinite(ends).all()):
        raise ValueError(
            f"the window of {where} must be a pair of finite numbers, or a list of pairs, not "
            f"{given!r}"
        )
    ends = ends.reshape(-1, 2)
    ends = ends[ends[:, 0].argsort()]
    if (ends[:, 1] <= ends[:, 0]).any():
        raise ValueError(f"the window of {where} is empty, or has an empty part: {ends.tolist()}")
    if (ends[1:, 0] < ends[:-1, 1]).any():
        raise ValueError(f"the window of {where} overlaps itself: {ends.tolist()}")
    return ends


def _values(events: Any, where: str) -> Floats:
    what = f"the events of {where}"
    awkward = sys.modules.get("awkward")
    if awkward is not None and isinstance(events, awkward.Array):
        if events.fields:
            raise TypeError(
                f"{what} have the fields {events.fields}; give the observable alone, without "
                "weights"
            )
        events = awkward.to_numpy(awkward.fill_none(awkward.ravel(events), np.nan))
    if hasattr(events, "__len__") and len(events) > MOST_EVENTS:
        raise ValueError(
            f"{where} has {len(events):,} events, and the limit is {MOST_EVENTS:,}; give a "
            "histogram"
        )
    values = as_floats(what, events)
    if values.ndim != 1:
        raise ValueError(
            f"{what} have the shape {values.shape}, but must be one number each: data are counted, "
            "and cannot be weighted"
        )
    if np.isnan(values).any():
        raise ValueError(
            f"event {np.isnan(values).argmax()} of {where} is NaN; leave it out with a cut"
        )
    return values


def _inside(values: Floats, window: Floats) -> tuple[Floats, float]:
    """Return the events in the window, in order, and how many are left out."""
    is_inside = (window.ravel().searchsorted(values, side="right") % 2 == 1) | (
        values == window.max()
    )
    kept = np.sort(values[is_inside])
    kept.flags.writeable = False
    return kept, int((~is_inside).sum())


def _model(setting: Setting, signal: Any, background: Any, where: str) -> ChannelModel:
    signals = by_process(signal, "signal")
    backgrounds = {} if background is None else by_process(background, "background")
    if both := signals.keys() & backgrounds.keys():
        raise ValueError(f"{min(both)!r} is both a signal and a background of {where}")
    if not (signals or backgrounds):
        raise ValueError(f"{where} needs a signal or a background")
    parts = [
        process_of(name, shape, setting, f"{name!r} in {where}", is_signal=name in signals)
        for name, shape in (signals | backgrounds).items()
    ]
    return ChannelModel(
        setting.cells.size,
        tuple(part.terms[0] for part in parts),
        merged_parameters(parts),
        has_efficiency_error=False,
    )
