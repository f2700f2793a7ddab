"""Writes a model as a datacard or a workspace, and checks that it reads back as it was."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..channels.channel import Channel
from ..channels.points import refuse_points
from ..channels.sharing import AllBins
from ..computing.analysis import Analysis, Request, relative_change, with_options_built_in
from ..messages import inform, listing, quietly, warn
from ..progress import quiet
from ..statistics.checking.yields import process_yields
from .datacard import datacard_of
from .plain_terms import Draft, simplified
from .safely import check_target, naming, staged
from .workspace import workspace_of

_FAITHFUL = 5e-4  # a file whose limits are this close to the model's is as good as exact
_WORTH_A_WARNING = 0.01  # from here on; a smaller difference is only mentioned
_TOO_FAR = 0.05  # a file that would change the limits by more is refused
_MOST_CHECKED = 600  # parameters that bins share; a larger model would take too long to fit twice


def write_model(
    channels: Iterable[Channel], path: str | os.PathLike[str], overwrite: bool, exact: bool
) -> None:
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".txt", ".dat", ".card", ".json"):
        raise ValueError(
            f"cannot tell the format of {target}; end it in .txt for a datacard, or .json for a "
            "workspace"
        )
    _write(
        AllBins(channels), target, overwrite, is_card=target.suffix.lower() != ".json", exact=exact
    )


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
    changed = with_options_built_in(
        channels,
        Request.of(
            background_shape=background_shape,
            efficiency_error=efficiency_error,
            shared_efficiency_error=shared_efficiency_error,
            correlation=correlation,
            covariance=covariance,
        ),
    )
    _write(AllBins(changed), Path(path).expanduser(), overwrite, is_card=False)


def _write(
    every: AllBins, target: Path, overwrite: bool, *, is_card: bool, exact: bool = False
) -> None:
    refuse_points(every.channels)
    check_target(target, overwrite, every.files)
    what = "a datacard" if is_card else "a workspace"
    has_signal = any(term.is_signal for channel in every.channels for term in channel.model.terms)
    if not (has_signal or any(channel.free_parameters for channel in every.channels)):
        raise ValueError(f"{what} needs a signal, and no channel has one")
    channels = every.channels
    if not (is_card and all(channel.observed is None for channel in channels)):
        channels = list(map(_with_data, channels))
    plain = simplified(channels, what)
    if is_card:
        forms = [functools.partial(datacard_of, plain, target, by_bin=b) for b in (False, True)]
        draft = _closest(forms, channels, _FAITHFUL if exact else _TOO_FAR)
    elif not has_signal:
        free = dict.fromkeys(name for channel in channels for name in channel.free_parameters)
        raise ValueError(
            f"{what} needs a signal, and this model has only {listing(free)}; write a datacard"
        )
    elif (draft := workspace_of(plain, target)).approximations:
        draft = _closest([lambda: workspace_of(plain, target)], channels, _FAITHFUL)
    with contextlib.ExitStack() as stack:
        for name, write in draft.files.items():
            temporary = stack.enter_context(staged(target.with_name(name), overwrite, every.files))
            with naming(target.with_name(name)):
                write(temporary)
    if is_card and not has_signal:
        draft.notes.append("it has no signal, so text2workspace.py needs --X-allow-no-signal")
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
    analysis = Analysis(channels, Request.of(asymptotic=True), raises_signal=False)
    with quiet():
        return analysis.quick_limits()


def _shared_parameters(channels: Sequence[Channel]) -> int:
    names = {name for c in channels for name, p in c.model.parameters.items() if not p.is_own}
    return len(names)


def _closest(
    forms: Sequence[Callable[[], Draft]], channels: Sequence[Channel], enough: float
) -> Draft:
    """Return the first form whose asymptotic limits are close `enough`, or else the closest."""
    drafts, wanted = [forms[0]()], None
    if _shared_parameters(channels) <= _MOST_CHECKED:
        with contextlib.suppress(ValueError):  # not every model has a limit
            wanted = _limits(channels)
    if wanted is None and drafts[0].may_differ and enough <= _FAITHFUL:
        return forms[-1]()
    if wanted is None:
        drafts[0].notes.append("its limit was not compared with that of the model")
        return drafts[0]

    def miss_of(draft: Draft) -> float:
        return relative_change(_limits(quietly(draft.read)), wanted)

    misses = [miss_of(drafts[0])]
    for form in forms[1:] if misses[0] > enough else ():
        with contextlib.suppress(ValueError):
            drafts.append(form())
            misses.append(miss_of(drafts[-1]))
    miss, draft = min(misses), drafts[int(np.argmin(misses))]
    reasons = draft.approximations or ["the way in which it moves and floors the yields"]
    if miss > _TOO_FAR:
        raise ValueError(
            f"the format cannot hold this model, whose limit it would change by {miss:.0%}: "
            f"{'; '.join(reasons)}"
        )
    if draft is not drafts[0] and enough > _FAITHFUL:
        draft.notes.append(f"whole channels would have changed the limit by {misses[0]:.0%}")
    remedy = "; exact=True (--exact) may come closer" * (
        len(drafts) < len(forms) and miss > _FAITHFUL
    )
    difference = f"changes the asymptotic limit by {100 * miss:.2g}%{remedy}"
    if miss > _WORTH_A_WARNING or (draft.approximations and miss > _FAITHFUL):
        return dataclasses.replace(draft, approximations=[*reasons, f"that {difference}"])
    draft.notes += [f"its form {difference}"] * (miss > _FAITHFUL)
    return draft
