"""The limits of a search."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Container, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..channels.channel import Channel
from ..histograms.axes import Axis, bin_names
from ..messages import check_choice
from ..pickling import picklable
from ..statistics.options import Options
from .limits_report import report_limits
from .quantity import BANDS
from .report import Report
from .result import Result
from .settings import blinded_condition

if TYPE_CHECKING:
    import awkward as ak
    import boost_histogram
    from matplotlib.axes import Axes

FIELDS = (
    *("observed", "background", "background_error", "signal", "efficiency_error"),
    *("lower", "upper", *BANDS),
    *("strength_lower", "strength_upper", "strength_expected"),
    *("p_value", "significance", "flags"),
)
# A result has these too if any of its bins has a sideband.
SIDEBAND_FIELDS = ("sideband", "transfer_factor")


def fields_among(names: Container[str]) -> tuple[str, ...]:
    return FIELDS + tuple(f for f in (*SIDEBAND_FIELDS, "unconstrained_upper") if f in names)


@picklable
class Best(NamedTuple):
    """`bin` counts from 0, and is a tuple in a channel of several axes."""

    channel: str
    bin: int | tuple[int, ...]


@picklable
class Limits(Result):
    """What `limits` and `read_limits` return. ``result[channel][field]`` is an array over bins.

    Attributes
    ----------
    axes
        The axes of each channel, by name.
    columns
        Each field over all bins of all channels, with the last axis running fastest.
    options, efficiency_error
        What was asked for: ``options.cl``, ``.method``, ``.monotone`` and ``.background_shape``.
    """

    kind, name_fields = "limits", ("channel", "bin")

    def __init__(
        self,
        axes: Mapping[str, tuple[Axis, ...]],
        columns: Mapping[str, NDArray[Any]],
        options: Options,
        efficiency_error: float = 0.0,
        files: Collection[str] = (),
    ) -> None:
        self.axes = dict(axes)
        self.columns = {f: columns[f] for f in fields_among(columns)}
        self.options = options
        self.efficiency_error = efficiency_error
        self.files = frozenset(files)
        self.sizes = [math.prod(map(len, of_channel)) for of_channel in self.axes.values()]
        self._starts = dict(zip(self.axes, np.cumsum([0, *self.sizes]).tolist(), strict=False))
        for column in self.columns.values():
            column.flags.writeable = False

    @property
    def channels(self) -> list[str]:
        """The names of the channels."""
        return list(self.axes)

    def __getitem__(self, channel: str | Channel) -> dict[str, NDArray[Any]]:
        name = self._name(channel)
        shape = tuple(map(len, self.axes[name]))
        rows = slice(self._starts[name], self._starts[name] + math.prod(shape))
        return {field: column[rows].reshape(shape) for field, column in self.columns.items()}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Limits)
            and list(self.axes.items()) == list(other.axes.items())
            and (self.options, self.efficiency_error) == (other.options, other.efficiency_error)
            and list(self.columns) == list(other.columns)
            and all(np.array_equal(c, other.columns[f], True) for f, c in self.columns.items())
        )

    @property
    def title(self) -> str:
        return f"Limits on the signal in events ({self.options.describe()})"

    @property
    def conditions(self) -> list[str]:
        is_blinded = np.isnan(self.columns["observed"][list(self._starts.values())])
        return blinded_condition(tuple(itertools.compress(self.axes, is_blinded)))

    def row_names(self) -> Iterator[tuple[str, ...]]:
        """The channel and the bin of every row."""
        return ((channel, name) for channel, axes in self.axes.items() for name in bin_names(axes))

    def report(self, narrow: bool) -> Report:
        return report_limits(self, narrow)

    def best(self) -> Best:
        """The channel and the bin with the lowest expected limit on the signal strength.

        It is the one to quote where regions overlap, and so cannot be combined. The choice does not
        look at the data, so it keeps the coverage. ``result[channel][field][bin]`` has its numbers.
        """
        strengths = self.columns["strength_expected"]
        if np.isnan(strengths).all():
            raise ValueError("best() compares expected signal strengths, but no bin has a signal")
        row = int(np.nanargmin(strengths))
        channel = next(name for name, start in reversed(self._starts.items()) if start <= row)
        index = np.unravel_index(row - self._starts[channel], self[channel]["upper"].shape)
        return Best(channel, int(index[0]) if len(index) == 1 else tuple(map(int, index)))

    def to_awkward(self) -> ak.Array:
        """One record per channel: `channel`, and each field as a list over its bins."""
        import awkward as ak

        lists = {field: ak.unflatten(c.copy(), self.sizes) for field, c in self.columns.items()}
        return ak.zip({"channel": ak.Array(self.channels), **lists}, depth_limit=1)

    def to_hist(
        self, channel: str | Channel, field: str = "upper"
    ) -> boost_histogram.Histogram[Any]:
        """One field on the channel's own axes. Its variances are 0: a limit has no error bar."""
        import boost_histogram as bh

        check_choice("field", field, self.columns)
        axes = [axis.to_boost() for axis in self.axes[self._name(channel)]]
        histogram = bh.Histogram(*axes, storage=bh.storage.Weight())
        histogram.view()["value"] = self[channel][field]
        return histogram

    def plot(
        self,
        channel: str | Channel | None = None,
        ax: Axes | None = None,
        *,
        strength: bool = False,
        caption: bool | str = True,
    ) -> Axes:
        """Draw a channel's observed limit over its expected bands.

        Without a channel, all single-bin channels are drawn side by side. A channel of two axes is
        a colour map. With `strength`, the limits are divided by the signal.
        """
        from ..plots.limits import plot_limits

        name = None if channel is None else self._name(channel)
        return plot_limits(self, name, ax, strength, caption)

    def _name(self, channel: str | Channel) -> str:
        name = channel.name if isinstance(channel, Channel) else channel
        check_choice("channel", name, self.axes)
        return name
