"""A channel: the counts and backgrounds of the bins of one selection."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..formatting import number, text_table
from ..histograms.axes import Axis, bin_names, name_bin
from ..histograms.binned import add_up, inner
from ..histograms.unpacking import unpack
from ..pickling import picklable
from ..statistics.checking.yields import process_yields
from ..statistics.inputs import Floats, as_floats, check
from ..statistics.models.model import ChannelModel
from ..statistics.one_bin.sideband import Sideband, gamma_of
from .blinding import Blind, blinded_among
from .composition import Composition, Process, Shift
from .earlier_releases import migrated
from .editing.edits import with_own_marked
from .formula_yields import check_yields, formulas_among, nominal_of, stand_in_for, with_formulas
from .names import check_name
from .rules.assembly import as_one_sideband
from .rules.from_histograms import assemble_objects, summed
from .sources import FromModel, FromTotals, Source
from .totals import Totals

if TYPE_CHECKING:
    from .points import Points


def _of_totals(field: str) -> Any:
    """Return a property that reads the totals. Assigning to it changes the model as well."""

    def get(channel: Channel) -> Any:
        return getattr(channel.totals, field)

    def assign(channel: Channel, value: Any) -> None:
        if field == "error_sources":  # which only the printouts use
            channel._source = channel._source.with_error_sources(dict(value))
            return
        if not hasattr(channel._source, f"with_{field}"):
            raise AttributeError(f"{field} follows from the processes; make a new Channel instead")
        is_none = value is None and field in ("signal", "efficiency_error")
        array = None if is_none else channel._array(field, value)
        if field != "signal":
            channel._assign_to_points(field, value)
        channel._source = getattr(channel._source, f"with_{field}")(array)

    return property(get, assign)


@picklable
class Channel:
    """A name, and arrays with one entry per bin. `limits` takes each bin on its own.

    Parameters
    ----------
    observed
        The counts, or None for a blinded channel, which gets expected limits only.
    background, background_error
        The total background and its absolute error. `limits` raises a negative total to 0. The
        background may be a `Sideband`, and the error is then a further one. It may also be a dict
        with the yields, or the `Sideband`, of each process. Yields may be a formula of
        parameters, with arrays over the bins.
    signal
        The expected signal, which turns limits on events into signal strengths. It may be a dict
        by process too.
    efficiency_error
        The relative error on the signal efficiency. It replaces the one given to `limits`.
    axes, error_sources, files, sidebands, composition
        Set by the readers: the binning, the parts of the error (which add in quadrature), the input
        files, which a result refuses to overwrite, the counts and transfer factors of sidebands
        that the background already holds (NaN in the bins that have none), and the processes and
        signed shifts that `combine` needs.

    Notes
    -----
    The arguments are attributes too. An assignment, as in ``channel.signal = 2 * channel.signal``,
    counts in every treatment. If it cannot be shared among the processes, it raises an error.

    Examples
    --------
    >>> Channel("SR", [4, 0], [2.5, 0.8], 0.3).background_error
    array([0.3, 0.3])
    """

    # Where a reader was given several signals: all its channels for each of them, for `scan`.
    points: Points | None = None
    # Whether `combine` profiles its errors by default. Its counts then need not be whole.
    is_profiled = False
    has_events = False  # whether its data are a list of events, which its bins only sum up
    remarks: Sequence[str] = ()  # for the printouts of results
    _source: Source
    _observed: Floats | None

    background: Floats = _of_totals("background")
    background_error: Floats = _of_totals("background_error")
    signal: Floats | None = _of_totals("signal")
    efficiency_error: Floats | None = _of_totals("efficiency_error")
    error_sources: Mapping[str, Floats] = _of_totals("error_sources")
    sideband: Floats | None = _of_totals("sideband")
    transfer_factor: Floats | None = _of_totals("transfer_factor")

    def __init__(
        self,
        name: str,
        observed: Any,
        background: Any,
        background_error: Any = 0.0,
        *,
        signal: Any = None,
        efficiency_error: Any = None,
        axes: Sequence[Axis] | None = None,
        error_sources: Mapping[str, Floats] | None = None,
        files: Sequence[str] = (),
        sidebands: tuple[Floats, Floats] | None = None,
        composition: Composition | None = None,
    ) -> None:
        name = check_name(name, "a channel's name")
        backgrounds, signals = by_process(background, "background"), by_process(signal, "signal")
        formulas = formulas_among(backgrounds), formulas_among(signals)
        backgrounds |= {process: nominal_of(formula) for process, formula in formulas[0].items()}
        signals |= {process: stand_in_for(formula) for process, formula in formulas[1].items()}
        given = {("background_error", ""): background_error}
        given |= {("signal", process): yields for process, yields in signals.items()}
        for process, yields in backgrounds.items():
            parts = yields.arguments if isinstance(yields, Sideband) else {"background": yields}
            given |= {(field, process): value for field, value in parts.items()}
        for field, value in (("observed", observed), ("efficiency_error", efficiency_error)):
            given |= {} if value is None else {(field, ""): value}
        arrays = self._checked(name, given, axes)

        processes, counted = {}, []
        for process in backgrounds:
            if (yields := arrays.get(("background", process))) is not None:
                held = () if sidebands is None else (tuple(np.nan_to_num(sidebands)),)
            else:
                counted.append((arrays["sideband", process], arrays["transfer_factor", process]))
                yields, held = gamma_of(*counted[-1])[0], (counted[-1],)
            processes[process] = Process(yields, sidebands=held)
        error = arrays["background_error", ""]
        total = sum((process.yields for process in processes.values()), np.zeros(error.shape))
        sources = {"background_error": error} if error_sources is None else dict(error_sources)
        if counted:
            of_sidebands = np.hypot.reduce([gamma_of(*pair)[1] for pair in counted])
            sources, error = {"sideband": of_sidebands, **sources}, np.hypot(of_sidebands, error)
            sidebands = as_one_sideband(counted)
        of_signal = {process: Process(arrays["signal", process]) for process in signals}
        efficiency = arrays.get(("efficiency_error", ""))
        totals = Totals(
            total,
            error,
            add_up(process.yields for process in of_signal.values()) if signals else None,
            efficiency,
            efficiency,
            efficiency is None,
            sources,
            composition or Composition(processes, signals=of_signal or None),
            *sidebands or (),
        )
        self._source, self._observed = FromTotals(name, totals), arrays.get(("observed", ""))
        self.files = tuple(files)
        check("background", total, self.place, signed=True)
        if any(formulas):
            check_yields(model := with_formulas(self.model, *formulas), self.place)
            self._source = FromModel(name, model, self.shape, self.has_signal)

    def _checked(
        self, name: str, given: Mapping[tuple[str, str], Any], axes: Sequence[Axis] | None
    ) -> dict[tuple[str, str], Floats]:
        """Set the axes, and return the arrays in their shape. The keys are a field and a process.

        Single numbers apply to every bin. Arrays must match exactly.
        """
        titles = {
            (f, p): f if p in ("", "background", "signal") else f"{f} {p!r}" for f, p in given
        }
        arrays = {k: as_floats(f"{titles[k]} of channel {name!r}", v) for k, v in given.items()}
        shapes = {titles[key]: array.shape for key, array in arrays.items() if array.ndim}
        if axes:
            shapes["axes"] = tuple(len(axis) for axis in axes)
        if len(set(shapes.values())) > 1:
            found = ", ".join(f"{field} {shape}" for field, shape in shapes.items())
            raise ValueError(f"the shapes in channel {name!r} differ: {found}")
        if 0 in (shape := next(iter(shapes.values()), (1,))):
            raise ValueError(f"channel {name!r} has no bins")
        self.axes = tuple(axes) if axes else tuple(Axis.numbered(size) for size in shape)

        def place(index: int) -> str:
            return f" in {name_bin(self.axes, index)} of channel {name!r}"

        for key, array in arrays.items():
            arrays[key] = np.full(shape, array)
            arrays[key].flags.writeable = False
            check(
                key[0],
                arrays[key],
                place,
                signed=key[0] in ("background", "signal"),
                fractional=self.is_profiled,
            )
        return arrays

    def _array(self, field: str, value: Any) -> Floats:
        return self._checked(self.name, {(field, ""): value}, self.axes)[field, ""]

    @classmethod
    def _of_model(
        cls,
        name: str,
        observed: Floats | None,
        model: ChannelModel,
        files: Sequence[str],
        *,
        has_signal: bool,
        axis: Axis | None = None,
    ) -> Self:
        """Return the channel of a datacard or a workspace. If it `has_signal`, that may be 0."""
        channel = cls.__new__(cls)
        channel.is_profiled, channel.files = True, tuple(files)
        channel.axes = (axis or Axis.numbered(model.size),)
        name = check_name(name, "a channel's name")
        channel._source = FromModel(name, with_own_marked(model), (model.size,), has_signal)
        channel.observed = observed
        for field in ("background", "background_error", *["signal"] * has_signal):
            check(field, getattr(channel, field), channel.place, signed=True)
        return channel

    @classmethod
    def from_histograms(
        cls,
        name: str,
        observed: Any = None,
        background: Any = None,
        *,
        signal: Any = None,
        variations: Mapping[str, Any] | None = None,
        efficiency_error: Any = None,
        blind: Blind = False,
        **rules: Any,
    ) -> Channel:
        """A channel from UHI histograms: hist, boost-histogram, uproot or PyROOT.

        Parameters
        ----------
        observed, signal
            A histogram, or a list of them to be summed.
        background
            A histogram, a list, or a dict by process name. Those in a list are known by their own
            names if they have any, and otherwise as ``"0"``, ``"1"`` and so on. Any may be a
            `Sideband` whose count is a histogram.
        variations
            ``{process: {"jesUp": histogram, "jesDown": histogram}}``. Those of the signal go under
            ``"signal"``.
        blind
            Do not look at `observed`.
        rules
            `normalization_errors`, `background_error`, `relative_error`, `stat_error`, `rebin` and
            `flow`, as in `read_histograms`, with a histogram in place of a histogram's name.
        """
        observed = None if blinded_among(blind, [name]) else observed
        arguments = assemble_objects(name, observed, background, signal, variations or {}, rules)
        return cls(**arguments, efficiency_error=efficiency_error)

    @property
    def name(self) -> str:
        return self._source.name

    @name.setter
    def name(self, name: str) -> None:
        name = check_name(name, "a channel's name")
        self._assign_to_points("name", name)
        self._source = self._source.renamed(name)

    @property
    def observed(self) -> Floats | None:
        return self._observed

    @observed.setter
    def observed(self, counts: Any) -> None:
        self._observed = None if counts is None else self._array("observed", counts)
        self._assign_to_points("observed", counts)

    def _assign_to_points(self, field: str, value: Any) -> None:
        def changed(channel: Channel) -> Channel:
            setattr(channel := copy.copy(channel), field, value)
            return channel

        if self.points is not None:
            self.points = self.points.of_one(
                self.name, value if field == "name" else self.name, changed
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return self._source.shape

    @property
    def totals(self) -> Totals:
        return self._source.totals

    @property
    def model(self) -> ChannelModel:
        """Its processes, their modifiers, and the parameters of those."""
        return self._source.model

    @property
    def has_signal(self) -> bool:
        return self._source.has_signal

    @property
    def composition(self) -> Composition:
        """The processes, and the signed shifts of the background and the signal by source."""
        return self._source.composition

    @property
    def shifts(self) -> Mapping[str, Shift]:
        return self.totals.composition.shifts if self.totals.composition else {}

    @property
    def signal_shifts(self) -> Mapping[str, Shift]:
        return self.totals.composition.signal_shifts if self.totals.composition else {}

    @property
    def free_parameters(self) -> list[str]:
        """Those of its `model` that nothing constrains, and that therefore have no error."""
        return self._source.free_parameters

    @property
    def needs_fits(self) -> bool:
        """Whether `combine` profiles its errors unless it is told otherwise."""
        return self.is_profiled or self._source.needs_fits

    @property
    def binning(self) -> str:
        """For the printout of a model."""
        return str(math.prod(self.shape))

    def require_bins(self, purpose: str) -> None:
        """Refuse data that are no counts in bins."""

    def with_data(self, data: Any) -> Self:
        """Return a copy with these counts, which may be a histogram, or with None to blind it."""
        if hasattr(data, "ClassName") or (hasattr(data, "axes") and not hasattr(data, "iloc")):
            data = inner(summed(unpack(data, f"the data of {self.name!r}")).values)
        changed = copy.copy(self)
        changed.observed = data
        return changed

    def drawn(self, values: Mapping[str, float], rng: np.random.Generator) -> Self:
        """Return a copy with data that are drawn at these values of its parameters."""
        means = sum(y for some in process_yields(self.model, values, 1.0) for y in some.values())
        return self.with_data(rng.poisson(np.clip(means, 0.0, None)).reshape(self.shape))

    def _with_model(self, model: ChannelModel, *, gains_signal: bool = False) -> Self:
        """Return a copy that has this model."""
        changed = copy.copy(self)
        if model is not self.model or gains_signal > self.has_signal:
            changed._source = FromModel(
                self.name, model, self.shape, self.has_signal or gains_signal
            )
        return changed

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "_source" in state else migrated(state))

    def place(self, index: int) -> str:
        """Where a bin is, for messages."""
        return f" in {name_bin(self.axes, index)} of channel {self.name!r}"

    def error_table(self) -> str:
        """The background's error in each bin, source by source."""
        sources = {**self.error_sources, "total error": self.background_error}
        rows = [
            [source, *map(number, values.flat)]
            for source, values in {"background": self.background, **sources}.items()
        ]
        return text_table([self.name, *bin_names(self.axes)], rows, text_columns={0})

    def __repr__(self) -> str:
        observed = "blinded" if self.observed is None else f"observed {self.observed.sum():.10g}"
        bins = "x".join(map(str, self.background.shape))
        total = self.background.sum()
        return f"<Channel {self.name!r}: {bins} bins, {observed}, background {total:g}>"


def by_process(given: Any, kind: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return {} if given is None and kind == "signal" else {kind: given}
    if not given:
        raise ValueError(f"{kind} is an empty dict; give the yields of at least one process")
    return {check_name(name, "a process's name"): yields for name, yields in given.items()}
