"""`read_datacard`: channels from a counting or TH1 datacard."""

from __future__ import annotations

import dataclasses
import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...channels.blinding import Blind, blinded_among
from ...channels.channel import Channel
from ...channels.rules.assembly import select_channels
from ...messages import listing, warn
from ...statistics.inputs import Floats
from ..counts import observed_counts
from ..files.root import location_of
from ..files.text import read_text
from .header import Header, read_header, split_lines
from .nuisances import Nuisances
from .regions import RegionBuilder, card_parameters
from .shapes import ONLY_TH1, ShapeFiles, Shapes


def read_datacard(
    file: str | os.PathLike[str],
    mass: float | str | None = None,
    blind: Blind = False,
    *,
    channels: str | Sequence[str] | None = None,
) -> list[Channel]:
    """The bins of a Combine datacard as channels, with its likelihood for `combine`.

    docs/datacards.md lists what is supported. Anything else is refused by its line.

    Parameters
    ----------
    mass
        What ``$MASS`` stands for.
    blind
        Do not read the data: of any channel if True, or of those with these names or patterns.
        A card without an observation or histograms of data is blinded too.
    channels
        The bins to keep, in this order.

    Returns
    -------
    list of Channel
        One for each of the card's bins. `StatisticalModel` shows and edits them.
    """
    with ShapeFiles() as opened:
        return Datacard(file).read(mass, blind, channels, opened)


class Datacard:
    """The text of a card, which is parsed once for any number of masses."""

    def __init__(self, file: str | os.PathLike[str], text: str | None = None) -> None:
        self.path = Path(location_of(file, "file"))
        # Free text in an old code page does no harm, so any byte will do there.
        lines = split_lines(self.path, text or read_text(self.path, lenient=True))
        self._header, rest = read_header(self.path, lines)
        try:
            self._nuisances = Nuisances(self._header, rest)
        except ValueError:
            _refuse_workspaces(self._header)  # which are the likelier cause
            raise
        self._parameters = card_parameters(self._nuisances)

    @property
    def uses_mass(self) -> bool:
        return any("$MASS" in word for line in self._header.shapes.values() for word in line.words)

    def read(self, mass: Any, blind: Blind, wanted: Any, opened: ShapeFiles) -> list[Channel]:
        header, found, used = self._header, [], set[str]()
        shapes = Shapes(header, _mass_text(mass), opened)
        blinded = blinded_among(blind, header.channels)
        groups = tuple((name, tuple(group)) for name, group in self._nuisances.groups.items())
        for name in select_channels(wanted, header.channels, str(self.path)):
            builder = RegionBuilder(name, header, self._nuisances, shapes)
            model = dataclasses.replace(builder.region(self._parameters), groups=groups)
            observed = None if name in blinded else _observed(name, header, builder, shapes)
            used |= model.parameters.keys()
            found.append((name, observed, model, builder.first and builder.first.axis))
        idle = self._nuisances.parameters.keys() - used - self._nuisances.unplaced
        if wanted is None and idle:
            warn(f"{self.path}: the parameters {listing(sorted(idle))} act on no process")
        if len({entry[1] is None for entry in found if entry[0] not in blinded}) > 1:
            raise ValueError(f"{self.path} has data for some bins only; add an observation line")
        files = [str(self.path.absolute()), *sorted(shapes.files)]
        has_signal = any(column.is_signal for column in header.columns)
        return [
            Channel._of_model(name, observed, model, files, has_signal=has_signal, axis=axis)
            for name, observed, model, axis in found
        ]


def _refuse_workspaces(header: Header) -> None:
    for line in header.shapes.values():
        if ":" in "".join(line.words[4:5]):
            raise line.error(f"{line.words[4]!r} lies in a RooWorkspace; {ONLY_TH1}") from None


def _mass_text(mass: Any) -> str | None:
    if mass is None or isinstance(mass, str):
        return mass
    if isinstance(mass, bool) or not isinstance(mass, numbers.Real):
        raise TypeError(f"mass must be one number, not {mass!r}; scan takes several")
    return f"{float(mass):.12g}"


def _observed(name: str, header: Header, builder: RegionBuilder, shapes: Shapes) -> Floats | None:
    line, stated = header.observation, None
    if line is not None:
        if len(line.words) != len(header.channels) + 1:
            raise line.error(
                f"this has {len(line.words) - 1} entries, but there are {len(header.channels)} bins"
            )
        stated = line.number_in(line.words[1 + header.channels.index(name)])
    if builder.is_counting or shapes.line(name, "data_obs") is None:
        if line is None or stated is None:
            return None
        if stated == -1 or not builder.is_counting:
            raise line.error(f"no shapes line gives the histogram data_obs of {name!r}")
        return observed_counts(np.array([stated]), f"{line.place}: the observation of {name!r}")
    if line is None and not shapes.has(name, "data_obs"):
        return None
    data = builder.checked(shapes.read(name, "data_obs"))
    total = data.values.sum()
    if (
        line is not None
        and stated is not None
        and stated != -1
        and abs(stated - total) > 0.005 * total
    ):
        raise line.error(
            f"the observation of {name!r} is {stated:g}, but {data.origin} holds {total:g}"
        )
    return observed_counts(data.values, data.origin)
