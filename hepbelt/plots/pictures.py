"""The pictures that a result has, and the names of their files."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from ..channels.channel import Channel
from ..channels.names import unused_name
from ..channels.spectra.spectrum import Spectrum
from ..formatting import distinct_names
from ..results.diagnosis import Diagnosis
from ..results.limits import Limits
from ..results.measurement import Measurement
from . import diagnosis, yields
from .limits import single_bin_channels

_MOST_PAGES = 10  # of pulls; later ones have nothing notable
_MOST_SPECTRA = 20
_SIDE_BY_SIDE = "single_bin_channels"


def _clean(name: str) -> str:
    return re.sub(r"[^\w.+=-]|^[.-]", "_", name).encode()[:120].decode(errors="ignore")


def _stems(channels: Iterable[str], single: Collection[str], *reserved: str) -> dict[Any, str]:
    """Each channel with several bins gets a picture, and None stands for all the others."""
    several = [name for name in channels if name not in single]
    stems: dict[Any, str] = distinct_names(several, _clean, True, [_SIDE_BY_SIDE, *reserved])
    return stems | ({None: _SIDE_BY_SIDE} if single else {})


def stems_of(kind: str, channels: Sequence[Channel]) -> list[str]:
    """Return the names of the pictures that a kind of result is sure to have."""
    own = {"limits": [], "diagnosis": ["impacts", "pulls"], "measurement": ["correlation"]}.get(
        kind, [kind]
    )
    if kind not in ("limits", "diagnosis"):
        return own
    single = {channel.name for channel in channels if channel.background.size == 1}
    return [*own, *_stems((channel.name for channel in channels), single, *own).values()]


def _of_diagnosis(check: Diagnosis, look: Mapping[str, Any]) -> dict[str, Callable[..., Any]]:
    """Of the impacts only the leading page is drawn."""
    pictures: dict[str, Callable[..., Any]] = {"impacts": functools.partial(check.plot, "impacts")}
    for page in range(min(diagnosis.pages_of(check, "pulls"), _MOST_PAGES)):
        stem = f"pulls_{page + 1}" if page else "pulls"
        pictures[stem] = functools.partial(check.plot, "pulls", page=page)
    if check.validation:
        pictures["validation"] = functools.partial(check.plot, "validation")
    suspects = [name for name in check.suspects if name not in check.yields][:_MOST_PAGES]
    for name, stem in distinct_names(suspects, _clean, True).items():
        pictures[f"templates_{stem}"] = functools.partial(check.plot, name)
    single = len(yields.single_bin_channels(check))
    for page in (
        range(math.ceil(single / diagnosis.CHANNELS_PER_PAGE))
        if single > diagnosis.CHANNELS_PER_PAGE
        else ()
    ):
        pictures[f"{_SIDE_BY_SIDE}_{page + 1}"] = functools.partial(
            check.plot, "yields/", page=page + 1, **look
        )
    stems = _stems(check.yields, yields.single_bin_channels(check), *pictures)
    for channel, stem in stems.items():
        pictures[stem] = functools.partial(check.plot, f"yields/{channel or ''}", **look)
    for stem in stems.values():
        pictures[unused_name(f"{stem}_before_fit", pictures)] = functools.partial(
            pictures[stem], fit="before"
        )
    return pictures


def _of_measurement(fit: Measurement) -> dict[str, Callable[..., Any]]:
    shown: dict[str, Any] = {"correlation": "correlation"} | {
        f"profile_{name}": name for name in fit
    }
    shown |= {} if math.isnan(fit.compatibility) else {"compatibility": "compatibility"}
    shown |= {f"contour_{first}_{second}": (first, second) for first, second in fit.lines}
    return {
        stem: functools.partial(fit.plot, shown[n])
        for n, stem in distinct_names(shown, _clean, True).items()
    }


def pictures_of(
    result: Any, strength: bool, look: Mapping[str, Any], channels: Sequence[Channel] = ()
) -> dict[str, Callable[..., Any]]:
    """`look` has the keywords for yields. A combination draws the `channels`' spectra."""
    if isinstance(result, Diagnosis):
        return _of_diagnosis(result, look)
    if isinstance(result, Measurement):
        return _of_measurement(result)
    if isinstance(result, Limits):
        stems = _stems(result.axes, set(single_bin_channels(result)))
        return {
            stem: functools.partial(result.plot, c, strength=strength) for c, stem in stems.items()
        }
    chosen = {"strength": strength} if result.kind == "scan" else {}
    pictures: dict[str, Callable[..., Any]] = {
        result.kind: functools.partial(result.plot, **chosen)
    }
    if result.kind == "scan" and not math.isnan(result.global_p_value):
        pictures["significance"] = result.plot_significance
    spectra = {c.name: c for c in channels if isinstance(c, Spectrum)}
    for name, stem in _stems(list(spectra)[:_MOST_SPECTRA], (), *pictures).items():
        pictures[stem] = functools.partial(spectra[name].plot, result)
    return pictures
