"""Channels as the likelihood takes them: with the options that add errors, and in their cells."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np

from ..messages import listing
from ..statistics.inputs import Floats
from ..statistics.likelihood.cells import with_idle_peaks_at_rest
from ..statistics.likelihood.merging import Counted, merged_cells
from ..statistics.likelihood.model import ChannelModel
from . import edits
from .channel import Channel
from .composition import Composition, Process
from .histfactory import model_of, with_gamma_errors
from .sharing import AllBins, Matrix, SignalErrors
from .spectrum import Spectrum


def with_options(
    every: AllBins,
    shape: str,
    given: SignalErrors,
    matrix: Matrix | None,
    *,
    averaged: bool = False,
) -> list[ChannelModel]:
    """Return the models, with the background's `shape`, and with these further errors."""
    models = []
    for number, channel in enumerate(every.channels):
        is_replaced = matrix is not None or (channel.is_profiled and shape != "gaussian")
        if is_replaced and (channel.has_events or (channel.is_profiled and not averaged)):
            raise ValueError(
                f"channel {channel.name!r} has the constraints of its datacard, workspace or "
                "shapes, "
                "so correlation, covariance and background_shape apply with nuisances='average' "
                "only"
            )
        model = _of_totals(channel, matrix, every.rows(number)) if is_replaced else channel.model
        model = with_gamma_errors(channel.name, model) if shape == "gamma" else model
        if given.default and channel.totals.takes_default_error:
            model = edits.with_signal_error(model, "efficiency_error", given.default)
            model = dataclasses.replace(model, has_efficiency_error=True)
        models.append(edits.with_signal_error(model, "shared_efficiency_error", given.shared))
    return edits.kept_apart(models)


def _of_totals(channel: Channel, matrix: Matrix | None, rows: slice) -> ChannelModel:
    if free := channel.free_parameters:
        raise ValueError(
            f"channel {channel.name!r} has the free parameters {listing(free)}, which have no "
            "error that a matrix or a background_shape could replace"
        )
    totals = channel.totals
    if matrix is None:
        return model_of(channel.name, totals, channel.composition)
    parts = totals.composition or Composition({})
    parts = Composition(
        {"background": Process(totals.background)}, {}, parts.signal_shifts, {}, parts.signals
    )
    errors = matrix.errors[rows]
    totals = dataclasses.replace(totals, background_error=errors.reshape(channel.shape))
    return model_of(channel.name, totals, parts, errors[:, None] * matrix.factor[rows])


def for_fits(
    channels: Sequence[Channel],
    models: Sequence[ChannelModel],
    rivals: Sequence[Sequence[ChannelModel]] = (),
) -> tuple[list[ChannelModel], Floats]:
    """Return the models and the counts of the likelihood, with NaN for those that are blinded.

    `rivals` has the models at every signal point, where all points must get the same bins.
    """
    plain: list[Counted] = []
    to_merge: list[Counted] = []
    for k, (channel, model) in enumerate(zip(channels, models, strict=True)):
        form = channel._for_fits(model, [of_point[k] for of_point in rivals])
        (to_merge if channel.has_events and not rivals else plain).append(form)
    every = plain + merged_cells(to_merge)
    return [model for model, _ in every], np.concatenate([counts for _, counts in every])


def for_the_data(channels: Sequence[Channel], models: Sequence[ChannelModel]) -> list[ChannelModel]:
    """Return the models without those effects of parameters that these data cannot feel."""
    uses = collections.Counter(name for model in models for name in model.parameters)
    own = {name for name, count in uses.items() if count == 1}
    return [
        with_idle_peaks_at_rest(model, channel.window, channel.events, own)
        if isinstance(channel, Spectrum) and channel.events is not None
        else model
        for channel, model in zip(channels, models, strict=True)
    ]
