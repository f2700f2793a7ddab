"""Writes a model as a datacard or a workspace, and checks that it reads back as it was."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import math
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..channels.points import refuse_points
from ..channels.sharing import AllBins
from ..computing.analysis import Request, with_options_built_in
from ..computing.combination import combine
from ..messages import inform, quietly, warn
from ..progress import quiet
from ..readers.datacards import read_datacard
from ..readers.workspaces import read_workspace
from ..statistics.checking.yields import process_yields
from ..statistics.likelihood.model import merged_parameters
from .datacard import datacard_of
from .plain_terms import Draft, simplified
from .safely import check_target, naming, staged
from .workspace import workspace_of

# A file is a faithful one if its limits are this close to the model's, and is refused from there.
_FAITHFUL, _TOO_FAR = 5e-4, 0.05
_MOST_CHECKED = 600  # parameters; a larger model would take too long to fit twice


def write_model(channels: Iterable[Channel], path: str | os.PathLike[str], overwrite: bool) -> None:
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".txt", ".dat", ".card", ".json"):
        raise ValueError(
            f"cannot tell the format of {target}; end it in .txt for a datacard, or .json for a "
            "workspace"
        )
    _write(AllBins(channels), target, overwrite, is_card=target.suffix.lower() != ".json")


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
    changed = with_options_built_in(channels, Request.of(locals()))
    _write(AllBins(changed), Path(path).expanduser(), overwrite, is_card=False)


def _write(every: AllBins, target: Path, overwrite: bool, *, is_card: bool) -> None:
    refuse_points(every.channels)
    check_target(target, overwrite, every.files)
    what = "a datacard" if is_card else "a workspace"
    if not any(term.is_signal for channel in every.channels for term in channel.model.terms):
        raise ValueError(f"{what} needs a signal, and no channel has one")
    channels = every.channels
    if not (is_card and all(channel.observed is None for channel in channels)):
        channels = list(map(_with_data, channels))
    plain = simplified(channels, what)
    if is_card:
        forms = [functools.partial(datacard_of, plain, target, by_bin=b) for b in (False, True)]
        draft = _closest(forms, channels, read_datacard)
    elif (draft := workspace_of(plain, target)).approximations:
        draft = _closest([lambda: workspace_of(plain, target)], channels, read_workspace)
    with contextlib.ExitStack() as stack:
        for name, write in draft.files.items():
            temporary = stack.enter_context(staged(target.with_name(name), overwrite, every.files))
            with naming(target.with_name(name)):
                write(temporary)
    for note in draft.notes:
        inform(f"{target}: {note}")
    if draft.approximations:
        warn(f"{what} holds only approximately: {'; '.join(draft.approximations)}")


def _with_data(channel: Channel) -> Channel:
    if channel.observed is not None or channel.has_events:
        return channel
    nominal = {name: parameter.nominal for name, parameter in channel.model.parameters.items()}
    backgrounds, _ = process_yields(channel.model, nominal, 0.0)
    filled = copy.copy(channel)
    filled.is_profiled = True
    total = sum(backgrounds.values(), np.zeros(channel.model.size))
    filled.observed = total.clip(0.0).reshape(channel.shape)
    inform(f"{channel.name!r} is blinded, so it is written with its nominal background as its data")
    return filled


def _limits(channels: Sequence[Channel]) -> list[float]:
    with quiet():
        result = quietly(combine, channels, method="cls", cl=0.95, asymptotic=True)
    return [result.expected] + [result.upper] * (not math.isnan(result.upper))


def _closest(
    forms: Sequence[Callable[[], Draft]],
    channels: Sequence[Channel],
    read: Callable[..., list[Channel]],
) -> Draft:
    """Return the first form whose asymptotic limits are those of the model, or else the closest."""
    drafts, wanted = [forms[0]()], None
    if len(merged_parameters(channel.model for channel in channels)) <= _MOST_CHECKED:
        with contextlib.suppress(ValueError):  # not every model has a limit
            wanted = _limits(channels)
    if wanted is None:
        return forms[-1]() if drafts[0].may_differ else drafts[0]
    misses = [_miss(drafts[0], wanted, read)]
    for form in forms[1:] if misses[0] > _FAITHFUL else ():
        with contextlib.suppress(ValueError):
            drafts.append(form())
            misses.append(_miss(drafts[-1], wanted, read))
    miss, draft = min(misses), drafts[int(np.argmin(misses))]
    reasons = draft.approximations or ["the way in which it moves and floors the yields"]
    if miss > _TOO_FAR:
        raise ValueError(
            f"the format cannot hold this model, whose limit it would change by {miss:.0%}: "
            f"{'; '.join(reasons)}"
        )
    if miss > 2.0 * _FAITHFUL:
        reasons = [*reasons, f"that changes the asymptotic limit by {miss:.1%}"]
        return dataclasses.replace(draft, approximations=reasons)
    return draft


def _miss(draft: Draft, wanted: Sequence[float], read: Callable[..., list[Channel]]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        for name, write in draft.files.items():
            write(Path(folder, name))
        found = _limits(quietly(read, Path(folder, list(draft.files)[-1])))
    return max(
        0.0 if a == b else abs(a / b - 1.0) if b < math.inf else 1.0
        for a, b in zip(found, wanted, strict=True)
    )
