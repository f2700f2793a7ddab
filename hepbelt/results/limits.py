"""The limits of a search."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ..channels.channel import Channel
from ..histograms.axes import Axis, bin_names
from ..messages import check_choice, inform
from ..pickling import picklable
from ..statistics.options import Options
from .json_values import axis_to_json
from .limit_table import LimitTable, json_fields
from .printouts.limits import report_limits
from .printouts.report import Report
from .quantity import BANDS
from .settings import blinded_condition
from .sheets import bins
from .sheets.rounding import BY_BIN, Quantity
from .sheets.sheet import Column, Histogram, Name, OnDemand, Sheet, directory_names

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


_MANY_HISTOGRAMS = 5000  # take a while to write
_IN_EVENTS = ("observed", "background", "signal", "lower", "upper", "expected")


def fields_among(names: Container[str]) -> tuple[str, ...]:
    return FIELDS + tuple(f for f in (*SIDEBAND_FIELDS, "unconstrained_upper") if f in names)


@picklable
class Best(NamedTuple):
    """`bin` counts from 0, and is a tuple in a channel of several axes."""

    channel: str
    bin: int | tuple[int, ...]


@picklable
class Limits(LimitTable):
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

    def keys_for_paper(self) -> list[Column]:
        channel, names = self.key_columns()
        keys = [channel._replace(title="Channel")]
        if any(name != "0" for name in names.values):
            keys.append(names._replace(title=bins.shared_bin_title(self.axes) or "Bin"))
        return keys

    def keys_for_hepdata(self) -> list[Column]:
        channel, names = self.key_columns()
        return [channel, bins.as_ranges(self.axes) or names]

    def quantities(self) -> list[Quantity]:
        return BY_BIN

    def unit_of(self, field: str) -> str:
        return "events" if field.startswith(_IN_EVENTS) else ""

    def notes_for_paper(self) -> list[Sequence[str]]:
        titles = {} if bins.shared_bin_title(self.axes) else bins.bin_titles(self.axes)
        return [[Name(name), ": bins of ", title, "."] for name, title in titles.items()]

    def constant_columns(self) -> dict[str, str]:
        """A blinded bin shows itself by its empty count."""
        return {}

    def sheets_for_root(self) -> list[Sheet]:
        channels = np.repeat(np.array(self.channels, dtype=object), self.sizes)
        numbers = np.arange(len(channels)) - np.repeat(list(self._starts.values()), self.sizes)
        keys = [Column("channel", "", channels), Column("bin", "", numbers)]
        values = [Column(field, field, column) for field, column in self.columns.items()]
        return [Sheet("limits", self.options.describe(), keys, values)]

    def sheets_for_hepdata(self) -> Iterator[Sheet]:
        sizes = dict(zip(self.axes, self.sizes, strict=True))
        for names in bins.alike(self.axes):
            rows = np.concatenate([self._starts[name] + np.arange(sizes[name]) for name in names])
            about = f" in {names[0]}" if len(names) == 1 else ""
            yield self._for_hepdata(bins.by_axis(self.axes, names), rows, about)

    def histogram_fields(self) -> Sequence[str]:
        return list(self.columns)

    def histograms(
        self, fields: Sequence[str] | None = None
    ) -> Mapping[str, Mapping[str, Histogram]]:
        if fields is None and (count := len(self.columns) * len(self.axes)) > _MANY_HISTOGRAMS:
            inform(
                f"writing {count:,} histograms takes a while; histograms=['upper'] "
                "(--histograms upper) writes fewer, and an empty list none"
            )

        def of_channel(name: str) -> dict[str, Histogram]:
            axes, entry = self.axes[name], self[name]
            return {f: Histogram(axes, entry[f], title=f"{name}: {f}") for f in fields or entry}

        return OnDemand(self.axes, of_channel)

    def all_options(self) -> dict[str, Any]:
        return dataclasses.asdict(self.options) | {"efficiency_error": self.efficiency_error}

    def _described(self, further: Callable[[str], Mapping[str, Any]]) -> dict[str, Any]:
        """The channels come one at a time, since there may be very many."""
        channels = (
            {"name": name, "axes": list(map(axis_to_json, axes)), **further(name)}
            for name, axes in self.axes.items()
        )
        return {"channels": channels}

    def contents(self) -> dict[str, Any]:
        directories = directory_names(self.axes, ("limits", "hepbelt"))
        return self._described(lambda name: {"directory": directories[name]})

    def contents_for_json(self) -> dict[str, Any]:
        return self._described(lambda name: json_fields(self[name]))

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
        check_choice("field", field, self.columns)
        histogram = Histogram(self.axes[self._name(channel)], self[channel][field]).to_boost()
        return cast("boost_histogram.Histogram[Any]", histogram)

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
