"""A channel: the counts and backgrounds of the bins of one selection."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from ..formatting import number, text_table
from ..histograms.axes import Axis, bin_names, name_bin
from ..messages import listing
from ..pickling import picklable
from ..statistics.inputs import Floats, as_floats, check
from ..statistics.likelihood.model import Region
from ..statistics.one_bin.sideband import Sideband, gamma_of
from .blinding import Blind, blinded_among
from .composition import Composition, Process, Shift
from .from_histograms import assemble_objects

_OWN_ERRORS = {"statistical", "background_error"}


@picklable
class Channel:
    """A name, and arrays with one entry per bin. `limits` takes each bin on its own.

    Parameters
    ----------
    observed
        The counts, or None for a blinded channel, which gets expected limits only.
    background, background_error
        The total background and its absolute error. `limits` raises a negative total to 0. The
        background may be a `Sideband`, and the error is then a further one.
    signal
        The expected signal, which turns limits on events into signal strengths.
    efficiency_error
        The relative error on the signal efficiency. It replaces the one given to `limits`.
    axes, error_sources, files, sidebands, composition
        Set by the readers: the binning, the parts of the error (which add in quadrature), the input
        files, which a result refuses to overwrite, the counts and transfer factors of sidebands
        that the background already holds (NaN in the bins that have none), and the processes and
        signed shifts that `combine` needs.

    Examples
    --------
    >>> Channel("SR", [4, 0], [2.5, 0.8], 0.3).background_error
    array([0.3, 0.3])
    """

    # What pickles of earlier releases lack.
    sideband: Floats | None = None
    transfer_factor: Floats | None = None
    # Where a reader was given several signals: all its channels for each of them, for `scan`.
    points: Mapping[Any, list[Channel]] | None = None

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
        if not isinstance(name, str):
            raise TypeError(f"a channel's name must be text, not {name!r}")
        if not name.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
            raise ValueError(f"a channel's name must be one line of text, not {name!r}")
        self.name = str(name)
        optional = {"observed": observed, "signal": signal, "efficiency_error": efficiency_error}
        counted = isinstance(background, Sideband)
        given = background.arguments if counted else {"background": background}
        given |= {"background_error": background_error}
        given |= {field: value for field, value in optional.items() if value is not None}
        arrays = {f: as_floats(f"{f} of channel {name!r}", value) for f, value in given.items()}
        shape = self._common_shape(arrays, axes)
        self.axes = tuple(axes) if axes else tuple(Axis.numbered(size) for size in shape)
        has_model = composition is not None and composition.model is not None
        for field, array in arrays.items():
            arrays[field] = np.full(shape, array)
            arrays[field].flags.writeable = False
            signed = field in ("background", "signal")
            check(field, arrays[field], self.place, signed=signed, fractional=has_model)
        if counted:
            sidebands = arrays["sideband"], arrays["transfer_factor"]
            further = {"background_error": arrays["background_error"]}
            error_sources = {"sideband": gamma_of(*sidebands)[1], **(error_sources or further)}
            mean, error = gamma_of(*sidebands, arrays["background_error"])
            check("background", mean, self.place)
            arrays |= {"background": mean, "background_error": error}
        if sidebands is not None:
            self.sideband, self.transfer_factor = sidebands
        self.observed = arrays.get("observed")
        self.background = arrays["background"]
        self.background_error = arrays["background_error"]
        self.signal = arrays.get("signal")
        self.efficiency_error = arrays.get("efficiency_error")
        self.error_sources = (
            {"background_error": self.background_error}
            if error_sources is None
            else dict(error_sources)
        )
        self.files = tuple(files)
        self._composition = composition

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
    def composition(self) -> Composition:
        """The processes, and the signed shifts of the background and the signal by source."""
        if "_composition" not in vars(self) and self.error_sources.keys() - _OWN_ERRORS:
            raise ValueError(
                f"channel {self.name!r} was pickled by a hepbelt that kept no signs for its errors "
                f"{listing(self.error_sources)}; read it again, or give combine a correlation"
            )
        if (given := vars(self).get("_composition")) is not None:
            return cast(Composition, given)
        sidebands: tuple[tuple[Floats, Floats], ...] = ()
        if self.sideband is not None and self.transfer_factor is not None:
            sidebands = ((np.nan_to_num(self.sideband), np.nan_to_num(self.transfer_factor)),)
        return Composition({"background": Process(self.background, sidebands=sidebands)})

    @property
    def shifts(self) -> Mapping[str, Shift]:
        return self.composition.shifts if "_composition" in vars(self) else {}

    @property
    def signal_shifts(self) -> Mapping[str, Shift]:
        return self.composition.signal_shifts if "_composition" in vars(self) else {}

    @property
    def model(self) -> Region | None:
        """The likelihood of a datacard or a workspace."""
        return self.composition.model if "_composition" in vars(self) else None

    @property
    def free_parameters(self) -> list[str]:
        """Those of its `model` that nothing constrains, and that therefore have no error."""
        parameters = self.model.parameters if self.model else {}
        return [name for name, parameter in parameters.items() if parameter.constraint == "free"]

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

    def _common_shape(
        self, arrays: Mapping[str, Floats], axes: Sequence[Axis] | None
    ) -> tuple[int, ...]:
        """Single numbers apply to every bin. Arrays must match exactly."""
        shapes = {field: array.shape for field, array in arrays.items() if array.ndim}
        if axes:
            shapes["axes"] = tuple(len(axis) for axis in axes)
        if len(set(shapes.values())) > 1:
            found = ", ".join(f"{field} {shape}" for field, shape in shapes.items())
            raise ValueError(f"the shapes in channel {self.name!r} differ: {found}")
        shape = next(iter(shapes.values()), (1,))
        if 0 in shape:
            raise ValueError(f"channel {self.name!r} has no bins")
        return shape
