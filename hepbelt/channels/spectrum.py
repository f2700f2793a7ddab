"""A channel whose data are a list of events, or a histogram, and whose processes are shapes."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..histograms.axes import Axis
from ..pickling import picklable
from ..statistics.checking.yields import process_yields
from ..statistics.inputs import Floats, as_floats, check
from ..statistics.likelihood.cells import MOST_CELLS, fine_ranges, in_cells, with_events
from ..statistics.likelihood.evaluation import value_of
from ..statistics.likelihood.merging import Counted
from ..statistics.likelihood.model import ChannelModel, FitParameter, Term, merged_parameters
from ..statistics.likelihood.modifiers import Factor, names_in
from ..statistics.likelihood.shapes import Cells, Shaped
from .channel import Channel, by_process
from .names import check_name
from .parameters import Expression, for_fits
from .shapes import Shape, binned
from .sources import FromModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_EVENTS = 50_000_000
_NARROWEST = 0.05  # a fit keeps a peak's width above this part of its starting value
_MOST_BINS = 60  # in which the events are shown, and the goodness of fit is judged
_CHECKED_PER_RANGE = 100  # with more events, the densities are checked at their cells instead
_ALIGNED = 1e-6  # of a bin's width; an edge of the window may miss that of a bin by so much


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
        A `Peak`, `Flat`, `Exponential`, `Polynomial` or `Density`, or a dict of them by process.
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

    def __init__(
        self,
        name: str,
        events: Any,
        window: Any = None,
        signal: Shape | Mapping[str, Shape] | None = None,
        background: Shape | Mapping[str, Shape] | None = None,
        *,
        title: str = "",
        files: Sequence[str] = (),
    ) -> None:
        name = check_name(name, "a spectrum's name")
        where, self.files, self.events = f"spectrum {name!r}", tuple(files), None
        if is_binned := _is_histogram(events):
            edges, counts = binned(events, f"the data of {where}")
            self.window = _window(edges[[0, -1]] if window is None else window, where)
            edges, counts, outside = _within(edges, counts, self.window, where)
        else:
            self.window, self.has_events = _window(window, where), True
            values = np.empty(0) if events is None else _values(events, where)
            is_inside = self.window.ravel().searchsorted(values, side="right") % 2 == 1
            is_inside |= values == self.window.max()
            values, outside = np.sort(values[is_inside]), int((~is_inside).sum())
            bins = _MOST_BINS if events is None else _bins_for(len(values))
            edges = np.linspace(self.window.min(), self.window.max(), bins + 1)
            counts = np.histogram(values, edges)[0].astype(np.float64)
            values.flags.writeable, self.events = False, None if events is None else values
        self.axes = (Axis(tuple(edges.tolist()), title=title),)
        if outside:
            self.remarks = (f"{outside:,.0f} of the events of {name!r} lie outside its window.",)
        model = _model(where, self.window, _pieces(edges, self.window), signal, background)
        self._source = FromModel(name, model, (model.size,), signal is not None)
        self._observed = None if events is None else self._array("observed", counts)
        if is_binned and events is not None:
            check("observed", counts, self.place)
        self._check_densities(where)

    @Channel.observed.setter  # type: ignore[attr-defined,untyped-decorator]
    def observed(self, counts: Any) -> None:
        if self.has_events and counts is not None:
            raise ValueError(f"the data of {self.name!r} are a list of events; make a new Spectrum")
        Channel.observed.fset(self, counts)  # type: ignore[attr-defined]
        self.events = None

    def _for_fits(self, model: ChannelModel, others: Sequence[ChannelModel] = ()) -> Counted:
        if not self.has_events:
            return super()._for_fits(model)
        cells = fine_ranges(self.window, others or [model])
        if cells.size > MOST_CELLS:
            raise ValueError(
                f"spectrum {self.name!r} needs over {MOST_CELLS} cells to resolve its peaks; give "
                "their means and widths narrower ranges, or make the window narrower"
            )
        counts = np.full(cells.size, np.nan)
        if self.events is not None:
            cells, counts = with_events(cells, self.events)
        return Counted(in_cells(model, cells), counts)

    def densities(
        self, x: Floats, values: Mapping[str, float] | None = None, strength: float = 1.0
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Return the events per unit at `x`: of each background, and of each signal.

        Parameters have their nominal values unless `values` has them.
        """
        cells = fine_ranges(self.window, [self.model])._replace(points=x, widths=np.ones(len(x)))
        nominal = {name: parameter.nominal for name, parameter in self.model.parameters.items()}
        nominal |= values or {}
        backgrounds, signals = process_yields(in_cells(self.model, cells), nominal, strength)
        for yields in (backgrounds, signals):
            yields.update({name: y[cells.size - len(x) :] for name, y in yields.items()})
        return backgrounds, signals

    def _check_densities(self, where: str) -> None:
        ranges = fine_ranges(self.window, [self.model])
        probes = np.r_[ranges.lows[0], ranges.highs[0]]
        events = np.empty(0) if self.events is None else with_events(ranges, self.events)[0].points
        if self.events is not None and len(self.events) < len(probes) * _CHECKED_PER_RANGE:
            events = self.events
        backgrounds, signals = self.densities(x := np.r_[probes, events])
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
        total = sum((backgrounds | signals).values())[len(probes) :]  # type: ignore[index]
        if not (total > 0.0).all():
            raise ValueError(
                f"every density of {where} is 0 at the event at {events[total.argmin()]:g}; add a "
                "background there, start its events above 0, or leave the event out of the window"
            )

    def plot(
        self, result: Any = None, ax: Axes | None = None, *, caption: bool | str = True
    ) -> Axes:
        """Draw the events over the shapes, with the gaps of the window.

        With the `result` of `combine`, the shapes are the fitted ones, and the signal is at its
        upper limit.
        """
        from ..plots.spectrum import plot_spectrum

        return plot_spectrum(self, result, ax, caption)

    def __repr__(self) -> str:
        seen = "blinded" if self.observed is None else f"{self.observed.sum():.10g} events"
        window = ", ".join(f"{low:g} to {high:g}" for low, high in self.window)
        return " ".join([f"<Spectrum {self.name!r}: {seen} in {window}>", *self.remarks])


def _bins_for(events: int) -> int:
    """Return the usual number for a chi-square test, 2 n^(2/5)."""
    return min(max(round(2.0 * math.pow(events, 2 / 5)), 1), _MOST_BINS)


def _is_histogram(data: Any) -> bool:
    """It may also be what numpy.histogram returns."""
    if isinstance(data, tuple) and len(data) == 2 and all(np.ndim(part) == 1 for part in data):
        return len(data[1]) == len(data[0]) + 1
    return hasattr(data, "ClassName") or (hasattr(data, "axes") and not hasattr(data, "iloc"))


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


def _within(
    edges: Floats, counts: Floats, window: Floats, where: str
) -> tuple[Floats, Floats, float]:
    """Return the bins that the window spans, emptied in its gaps, and what is left out."""
    nearest = np.abs(edges - window.reshape(-1, 1)).argmin(axis=1)
    if (is_off := np.abs(edges[nearest] - window.ravel()) > _ALIGNED * np.diff(edges).min()).any():
        raise ValueError(
            f"the window of {where} ends at {window.flat[is_off.argmax()]:g}, which is no edge of "
            "its histogram"
        )
    is_inside = nearest.searchsorted(np.arange(len(counts)), side="right") % 2 == 1
    first, last = nearest[[0, -1]]
    outside = float(counts[~is_inside].sum())
    return edges[first : last + 1], (counts * is_inside)[first:last], outside


def _pieces(edges: Floats, window: Floats) -> Cells:
    """Return the bins, each with its piece in every part of the window."""
    return Cells(*(ends.clip(window[:, :1], window[:, 1:]) for ends in (edges[:-1], edges[1:])))


def _model(where: str, window: Floats, cells: Cells, signal: Any, background: Any) -> ChannelModel:
    signals = by_process(signal, "signal")
    backgrounds = {} if background is None else by_process(background, "background")
    if both := signals.keys() & backgrounds.keys():
        raise ValueError(f"{min(both)!r} is both a signal and a background of {where}")
    if not (signals or backgrounds):
        raise ValueError(f"{where} needs a signal or a background")
    parts = [
        _process(name, shape, where, window, cells, name in signals)
        for name, shape in (signals | backgrounds).items()
    ]
    return ChannelModel(
        cells.size,
        tuple(part.terms[0] for part in parts),
        merged_parameters(parts),
        has_efficiency_error=False,
    )


def _process(
    name: str, shape: Any, where: str, window: Floats, cells: Cells, is_signal: bool
) -> ChannelModel:
    what = f"{name!r} in {where}"
    if not isinstance(shape, Shape):
        raise TypeError(
            f"{what} must be a Peak, Flat, Exponential, Polynomial or Density, not {shape!r}"
        )
    kind, arguments = shape.form()
    given = {"events": shape.events, **arguments}
    whole = Expression.applied(
        "", *(Expression.of(x, f"the {key} of {what}") for key, x in given.items())
    )
    parameters = {key: for_fits(parameter) for key, parameter in whole.parameters.items()}
    assert isinstance(whole.formula, tuple)
    events, *formulas = whole.formula[1:]
    nominal = {key: parameter.nominal for key, parameter in parameters.items()}
    if not 0.0 <= (value := value_of(events, nominal)) < math.inf:
        raise ValueError(f"the events of {what} are {value:g}, but must be finite and not negative")
    if kind == "peak":
        mean, width = formulas
        if not 0.0 < (value := value_of(width, nominal)) < math.inf:
            raise ValueError(f"the width of {what} is {value:g}, but it must be positive")
        parameters |= _for_a_peak(parameters, mean, width, value, window)
        formulas = [mean, ("max", width, 0.5 * _NARROWEST * value) if names_in(width) else width]
    shaped = Shaped((kind, *formulas), cells, shape.table(window, what))
    term = Term(name, np.ones(cells.size), (Factor(events), shaped), is_signal)
    return ChannelModel(cells.size, (term,), parameters)


def _for_a_peak(
    parameters: Mapping[str, FitParameter],
    mean: Any,
    width: Any,
    nominal_width: float,
    window: Floats,
) -> dict[str, FitParameter]:
    """A width is kept positive. A free peak stays in the window, and is looked for all over it."""
    changed = {}
    if isinstance(width, str):
        old = parameters[width]
        changed[width] = old._replace(
            low=max(old.low, _NARROWEST * nominal_width),
            high=min(old.high, float(np.ptp(window)) + nominal_width),
            spacing=math.inf,
        )
    if isinstance(mean, str) and (old := parameters[mean]).constraint == "free":
        low = max(old.low, min(window.min(), old.start))
        high = min(old.high, max(window.max(), old.start))
        changed[mean] = old._replace(low=low, high=high, spacing=nominal_width)
    return changed
