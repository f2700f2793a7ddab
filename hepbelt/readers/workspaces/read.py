"""`read_workspace`: channels from a pyhf workspace."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

from ...channels.blinding import Blind, blinded_among
from ...channels.channel import Channel
from ...channels.points import Points
from ...channels.rules.assembly import select_channels
from ...messages import suggest
from ..counts import observed_counts
from .documents import (
    Document,
    is_patchset,
    listed_patches,
    load,
    load_workspace,
    members,
    patched,
    points_of_patchset,
    split_patch,
)
from .regions import Regions, by_name, entry, numbers


def read_workspace(
    file: str | os.PathLike[str] | Mapping[str, Any],
    patch: Any = None,
    measurement: str | int | None = None,
    blind: Blind = False,
    *,
    channels: str | Sequence[str] | None = None,
) -> list[Channel]:
    """The channels of a pyhf workspace, with its likelihood for `combine`.

    The signal is what the parameter of interest multiplies. That parameter's own bounds are
    ignored.

    Parameters
    ----------
    file
        A JSON file, or the workspace itself.
    patch
        A JSON patch or its file, or a list of such files. A member of a patchset is
        ``"patchset.json:NAME"``, or ``("patchset.json", name_or_values)``. A whole patchset gives
        the points for `scan`.
    measurement
        Its name or number. The default is the first.
    blind
        Do not read the data: of any channel if True, or of those with these names or patterns.
    channels
        The channels to keep, in this order.

    Returns
    -------
    list of Channel
        One for each of the workspace's. `StatisticalModel` shows and edits them.
    """
    workspace = load_workspace(file)

    def read(*patches: Any) -> list[Channel]:
        return _channels(patched(workspace, list(patches)), measurement, blind, channels)

    patches = listed_patches(patch)
    if patches and split_patch(patches[0])[1] is None:
        first = patches[0] = load(patches[0], "patch")
        if is_patchset(first) and (found := members(first, workspace)):
            makers = [functools.partial(read, member, *patches[1:]) for _, member in found.values()]
            names, titles = points_of_patchset(first, found)
            points = Points(zip(names, makers, strict=True), titles)
            return points.attached_to(read() if len(found) > 1 else makers[0]())
    return read(*patches)


def _channels(document: Document, measurement: Any, blind: Blind, channels: Any) -> list[Channel]:
    try:
        tables = by_name(entry(document.content, "channels", "it", list), "channels")
        config = _config(document.content, measurement)
        settings = by_name(config.get("parameters", []), "measurement's parameters")
        model = Regions(tables, entry(config, "poi", "the measurement", str), settings)
        found, blinded = [], blinded_among(blind, tables)
        for name in select_channels(channels, list(tables), "it"):
            region, observed = model.regions[name], None
            if name not in blinded:
                seen = by_name(entry(document.content, "observations", "it", list), "observations")
                where = f"the observation of channel {name!r}"
                counts = numbers(
                    entry(seen, name, "the list of observations"), "data", where, region.size
                )
                observed = observed_counts(counts, where)
            files = document.files
            found.append(
                Channel._of_model(name, observed, region, files, has_signal=model.has_signal)
            )
    except ValueError as error:
        raise ValueError(f"{document.origin}: {error}") from None
    return found


def _config(workspace: Any, measurement: str | int | None) -> Any:
    measurements = by_name(entry(workspace, "measurements", "it", list), "measurements")
    name = str(0 if measurement is None else measurement)
    if name not in measurements and name.isdecimal() and int(name) < len(measurements):
        name = list(measurements)[int(name)]
    if name not in measurements:
        raise ValueError(f"it has no measurement {name!r}{suggest(name, measurements)}")
    return entry(measurements[name], "config", f"the measurement {name!r}", Mapping)
