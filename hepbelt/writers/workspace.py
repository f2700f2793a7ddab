"""`write_workspace`: our own channels as a pyhf workspace."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..channels.histfactory import regions_of
from ..channels.matrices import matrix_of
from ..channels.names import unused_name
from ..channels.points import refuse_points
from ..channels.sharing import AllBins
from ..computing.limits import signal_errors
from ..messages import inform, listing
from ..statistics.likelihood.model import LEAST_FACTOR, Parameter, Region, Term, merged_parameters
from ..statistics.likelihood.modifiers import BinFactors, Morph, NormSys
from ..statistics.options import Options
from .safely import distinct_names, naming, staged

_FIXED = Parameter("fixed", 1.0, LEAST_FACTOR, 10.0, 1.0)
_OFF_THE_BOUND = 1e-3  # pyhf's optimiser fails where a parameter starts on its bound


def write_workspace(
    channels: Channel | Iterable[Channel],
    path: str | os.PathLike[str],
    overwrite: bool = False,
    *,
    background_shape: str = "gaussian",
    efficiency_error: float = 0.0,
    shared_efficiency_error: float = 0.0,
    correlation: Any = None,
    covariance: Any = None,
) -> None:
    """Write the likelihood that ``combine(channels, nuisances="profile")`` uses, for pyhf.

    The keywords are those of `combine`. The parameter of interest is called ``mu``. A blinded
    channel has its nominal background as its data.
    """
    every, shape = AllBins(channels), Options(background_shape=background_shape).background_shape
    refuse_points(every.channels)
    for channel in every.channels:
        if channel.model is not None:
            raise ValueError(
                f"channel {channel.name!r} is from a datacard or a workspace; only the channels of "
                "hepbelt's own readers can be written as one"
            )
    matrix = matrix_of(every, correlation, covariance)
    errors = signal_errors(efficiency_error, shared_efficiency_error, every.channels)
    regions = regions_of(every, shape, errors, matrix)
    if not any(term.is_signal for region in regions for term in region.terms):
        raise ValueError("a workspace needs a signal, and no channel has one")
    target = Path(path).expanduser()
    with staged(target, overwrite, every.files) as temporary, naming(target):
        temporary.write_text(
            json.dumps(_document(every, regions), indent=1) + "\n", encoding="utf-8"
        )


def _document(every: AllBins, regions: Sequence[Region]) -> dict[str, Any]:
    sources = merged_parameters(regions)
    poi = unused_name("mu", sources)
    # pyhf needs a range for the strength. This one is far beyond any limit.
    signal, b = np.nan_to_num(every.column("signal")).clip(0), every.column("background").clip(0)
    excess = (np.nan_to_num(every.column("observed")) - b).clip(0)
    events = 10.0 + excess + 4.0 * (np.sqrt(b) + every.column("background_error"))
    reach = 5.0 * float((events[signal > 0] / signal[signal > 0]).min())
    settings = {poi: {"name": poi, "bounds": [[0.0, reach]], "inits": [min(1.0, 0.02 * reach)]}}
    channels, observations = list[Any](), list[Any]()
    for channel, region in zip(every.channels, regions, strict=True):
        labels = [f"{k} {term.name}" for k, term in enumerate(region.terms)]
        names = distinct_names(labels, lambda label: label.partition(" ")[2], False)
        samples = []
        for label, term in zip(labels, region.terms, strict=True):
            modifiers = [_modifier(modifier, term, region, settings) for modifier in term.modifiers]
            modifiers += [{"name": poi, "type": "normfactor", "data": None}] * term.is_signal
            samples.append(
                {"name": names[label], "data": term.nominal.tolist(), "modifiers": modifiers}
            )
        samples = samples or [{"name": "background", "data": [0.0] * region.size, "modifiers": []}]
        channels.append({"name": channel.name, "samples": samples})
        data = channel.background.clip(0) if channel.observed is None else channel.observed
        if channel.observed is None:  # at the sidebands' own counts
            processes = channel.composition.processes.values()
            data = (data - sum(t for process in processes for _, t in process.sidebands)).clip(0)
        observations.append({"name": channel.name, "data": data.ravel().tolist()})
    config = {"poi": poi, "parameters": list(settings.values())}
    modifiers = [m for entry in channels for s in entry["samples"] for m in s["modifiers"]]
    _rename([*channels, *observations])
    _rename([*modifiers, *settings.values()])
    for entry in channels:
        _rename(entry["samples"])
    return {
        "channels": channels,
        "observations": observations,
        "measurements": [{"name": "hepbelt", "config": config}],
        "version": "1.0.0",
    }


def _rename(entries: Sequence[dict[str, Any]]) -> None:
    """pyhf joins names with slashes, and cannot load a name that has one."""
    names = dict.fromkeys(entry["name"] for entry in entries)
    if not (unfit := [name for name in names if "/" in name]):
        return
    renamed = distinct_names(unfit, lambda name: name.replace("/", "_"), False, list(names))
    for entry in entries:
        entry["name"] = renamed.get(entry["name"], entry["name"])
    inform(f"pyhf takes no / in a name, so the workspace has {listing(renamed.values())}")


def _modifier(
    modifier: Any, term: Term, region: Region, settings: dict[str, Any]
) -> dict[str, Any]:
    """Adds to `settings` what differs from pyhf's defaults."""
    if isinstance(modifier, NormSys):
        return {
            "name": modifier.name,
            "type": "normsys",
            "data": {"hi": modifier.up, "lo": modifier.down},
        }
    if isinstance(modifier, Morph):
        data = {
            "hi_data": (term.nominal + modifier.up).tolist(),
            "lo_data": (term.nominal + modifier.down).tolist(),
        }
        return {"name": modifier.name, "type": "histosys", "data": data}
    assert isinstance(modifier, BinFactors)
    name = next(filter(None, modifier.names)).rpartition("[")[0]
    parameters = [region.parameters[key] if key else _FIXED for key in modifier.names]
    widths = np.array(
        [p.widths[0] if key else 0.0 for key, p in zip(modifier.names, parameters, strict=True)]
    )
    is_poisson = any(parameter.constraint in ("poisson", "sideband") for parameter in parameters)
    if is_poisson:
        errors = np.divide(term.nominal, np.sqrt(widths), out=0.0 * widths, where=widths > 0)
    else:  # pyhf sums over the samples that have it, so the first one carries all of it
        sharing = [
            other.nominal for other in region.terms if any(m is modifier for m in other.modifiers)
        ]
        errors = widths * np.sum(sharing, axis=0) * (name not in settings)
    settings[name] = {
        "name": name,
        "auxdata": [float(p.datum) for p in parameters],
        "bounds": [[p.low, float(p.high)] for p in parameters],
        "inits": [max(float(p.nominal), _OFF_THE_BOUND) for p in parameters],
    }
    return {
        "name": name,
        "type": "shapesys" if is_poisson else "staterror",
        "data": errors.tolist(),
    }
