"""Channels as the likelihood takes them: with the options that add errors, and in their cells."""

from __future__ import annotations

import collections
import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ..messages import listing
from ..statistics.cells.cells import with_idle_peaks_at_rest
from ..statistics.cells.merging import Counted, merged_cells
from ..statistics.cells.panels import has_formula, with_fine_panels
from ..statistics.cells.resolution import FitPlace, Resolution, nominal_values
from ..statistics.fitting.profile import FitFailed
from ..statistics.inputs import Floats
from ..statistics.models.likelihood import Likelihood
from ..statistics.models.model import ChannelModel
from ..statistics.profiling.stand_ins import seen_only
from .channel import Channel
from .composition import Composition, Process
from .editing import edits
from .histfactory import model_of, with_gamma_errors
from .sharing import AllBins, Matrix, SignalErrors
from .spectra.spectrum import Spectrum

Fits = TypeVar("Fits")
# In all spectra together, pools of events may miss the exact ln L by this much. The difference of
# two values of -2 ln L is then right to 0.01.
_POOLING_ERROR = 0.0025
_MOST_REFINEMENTS = 12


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
                "shapes, so correlation, covariance and background_shape apply with "
                "nuisances='average' only"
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


def refuse_impossible_events(channels: Sequence[Channel]) -> None:
    """A spectrum with a background has been checked when it was made."""
    for channel in channels:
        if isinstance(channel, Spectrum) and not channel.background.any():
            channel.check_events()


class InCells:
    """Channels with their `models`, in which each list of events has its cells.

    `rivals` has the models at every signal point, where all points must get the same cells.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        models: Sequence[ChannelModel],
        rivals: Sequence[Sequence[ChannelModel]] = (),
    ) -> None:
        self._channels, self._models, self._rivals = channels, models, rivals
        refuse_impossible_events(channels)
        # Models whose formulas have got finer panels, by the identity of those that were given.
        self._finer: dict[int, ChannelModel] = {}
        self._windows = {
            k: channel.window
            for k, channel in enumerate(channels)
            if isinstance(channel, Spectrum) and any(map(has_formula, self._at_all_points(k)))
        }
        self._resolutions = {
            k: Resolution(c.name, c.window, c.events, self._at_all_points(k))
            for k, c in enumerate(channels)
            if isinstance(c, Spectrum) and c.has_events
        }

    def _at_all_points(self, k: int) -> list[ChannelModel]:
        return [of_point[k] for of_point in self._rivals or [self._models]]

    def counted(self, models: Sequence[ChannelModel] = ()) -> tuple[list[ChannelModel], Floats]:
        """Return the models and the counts of the likelihood, with NaN for those that are blinded.

        The `models` may be those of one of the rivals.
        """
        plain: list[Counted] = []
        to_merge: list[Counted] = []
        for k, (channel, model) in enumerate(
            zip(self._channels, models or self._models, strict=True)
        ):
            model = self._finer.get(id(model), model)
            if k in self._resolutions:
                (plain if self._rivals else to_merge).append(self._resolutions[k].counted(model))
            elif channel.observed is None:
                plain.append(Counted(model, np.full(model.size, np.nan)))
            else:
                plain.append(Counted(model, channel.observed.ravel()))
        every = plain + merged_cells(to_merge)
        return [model for model, _ in every], np.concatenate([counts for _, counts in every])

    @property
    def depends_on_fits(self) -> bool:
        """Whether the cells have to be checked where fits end."""
        resolutions = self._resolutions.values()
        return bool(self._windows) or any(r.is_pooled or r.has_fitted_shapes for r in resolutions)

    def refine(self, places: Sequence[FitPlace]) -> bool:
        """Divide the cells that are too coarse at these places, and return whether any were."""
        pooled = sum(resolution.is_pooled for resolution in self._resolutions.values())
        has_negative = any(value < 0.0 for p in places for value in p.values.values())
        changes = [self.refine_panels(places)]
        changes += [
            resolution.refine(
                self._finer.get(id(model), model), places, _POOLING_ERROR / max(pooled, 1)
            )
            for k, resolution in self._resolutions.items()
            if resolution.is_pooled or resolution.has_fitted_shapes or has_negative
            for model in self._at_all_points(k)
        ]
        return any(changes)

    def refine_panels(self, places: Sequence[FitPlace]) -> bool:
        """The same for the panels alone, in which formulas are integrated."""
        has_changed = False
        for (k, window), place in itertools.product(self._windows.items(), places):
            for given in self._at_all_points(k):
                old = self._finer.get(id(given), given)
                values = {**nominal_values(old), **place.values}
                self._finer[id(given)] = with_fine_panels(
                    old, window, values, self._channels[k].name
                )
                has_changed |= self._finer[id(given)] is not old
        return has_changed

    def fitted(
        self, fit: Callable[[list[ChannelModel], Floats], tuple[Fits, list[FitPlace]]]
    ) -> Fits:
        """Return the first result of `fit` whose cells are fine enough at the places it names."""
        for _ in range(_MOST_REFINEMENTS):
            try:
                fits, places = fit(*self.counted())
            except FitFailed as failure:  # it may have run into a flaw of the cells
                if not self.refine(places_at(failure.model, failure.point[:, None])):
                    raise
            else:
                if not self.refine(places):
                    return fits
        names = listing(self._channels[k].name for k in self._resolutions | self._windows)
        raise ValueError(
            f"the shapes of {names} cannot be resolved: finer cells keep moving the fit. Give "
            "their parameters ranges"
        )


def places_at(model: Likelihood, points: Floats) -> list[FitPlace]:
    """Return a place for each column."""
    return [FitPlace(model.values_at(point), point[0] / model.unit) for point in points.T.tolist()]


def for_the_data(channels: Sequence[Channel], models: Sequence[ChannelModel]) -> list[ChannelModel]:
    """Return the models without those effects of parameters that these data cannot feel.

    A model that has none is returned as it is.
    """
    uses = collections.Counter(name for model in models for name in model.parameters)
    own = {name for name, count in uses.items() if count == 1}
    return [
        with_idle_peaks_at_rest(model, channel.window, channel.events, own)
        if isinstance(channel, Spectrum) and channel.events is not None
        else model
        for channel, model in zip(channels, models, strict=True)
    ]


def rough_fits(models: list[ChannelModel], counts: Floats) -> tuple[None, list[FitPlace]]:
    """Return the places of the fits without a signal and with the nominal one."""
    profile = seen_only(Likelihood(models, 1.0), counts)
    return None, places_at(profile.model, profile.points([0.0, profile.model.usual_strength]))
