"""The limits of a search."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Container, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..channels.channel import Channel
from ..histograms.axes import Axis
from ..messages import check_choice
from ..statistics.options import Options
from .report import as_html, as_text

if TYPE_CHECKING:
    import boost_histogram
    from matplotlib.axes import Axes

BANDS = ("expected_minus2", "expected_minus1", "expected", "expected_plus1", "expected_plus2")
FIELDS = (
    *("observed", "background", "background_error", "signal", "efficiency_error"),
    *("lower", "upper", *BANDS),
    *("strength_lower", "strength_upper", "strength_expected"),
    *("p_value", "significance", "flags"),
)
# A result has these too if any of its bins has a sideband.
SIDEBAND_FIELDS = ("sideband", "transfer_factor")


def fields_among(names: Container[str]) -> tuple[str, ...]:
    return FIELDS + (SIDEBAND_FIELDS if SIDEBAND_FIELDS[0] in names else ())


class Limits:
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
        self.sizes = [math.prod(map(len, own)) for own in self.axes.values()]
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

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    def to_awkward(self) -> Any:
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

    def plot(self, channel: str | Channel | None = None, ax: Axes | None = None) -> Axes:
        """Draw a channel's observed limit over its expected bands.

        Without a channel, all single-bin channels are drawn side by side.
        """
        from ..plots.limits import plot_limits

        return plot_limits(self, None if channel is None else self._name(channel), ax)

    def write(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a .root, .json, .csv, .tex or .yaml (HEPData) file, by its suffix.

        The file appears whole or not at all. An input of these limits is never replaced.
        """
        from ..writers.formats import write

        write(self, path, overwrite)

    def _name(self, channel: str | Channel) -> str:
        name = channel.name if isinstance(channel, Channel) else channel
        check_choice("channel", name, self.axes)
        return name
