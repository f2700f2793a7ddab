"""The parameters at which a model's pseudo-experiments are drawn, and models with their data."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...messages import listing, warn
from ...statistics.cells.resolution import FitPlace
from ...statistics.inputs import Floats
from ...statistics.models.likelihood import Likelihood
from ...statistics.models.model import ChannelModel, merged_parameters
from ...statistics.profiling.stand_ins import seen_only
from ..channel import Channel
from ..in_cells import InCells, places_at
from ..rules.assembly import check_number
from .edits import kept_apart, with_fixed
from .strengths import with_strengths_as_parameters


def true_parameters(
    channels: Sequence[Channel], models: Sequence[ChannelModel], held: Mapping[str, float]
) -> dict[str, float]:
    """Return the values that fit the data, with some `held`. Without data they are nominal.

    The strengths must be parameters of the models.
    """
    models = [with_fixed(model, held) for model in models]
    values = {name: parameter.nominal for name, parameter in merged_parameters(models).items()}
    if all(channel.observed is None for channel in channels):
        return values

    def fit(in_cells: list[ChannelModel], counts: Floats) -> tuple[FitPlace, list[FitPlace]]:
        profile = seen_only(Likelihood(in_cells, 1.0), counts)
        places = places_at(profile.model, profile.points([1.0]))
        return places[0], places

    return values | dict(InCells(channels, models).fitted(fit).values)


def toys(
    channels: Sequence[Channel], count: int, strength: float, seed: int
) -> Iterator[list[Channel]]:
    """The fit is made at once, and each toy only when it is asked for."""
    check_number("strength", strength, signed=True)
    for name, number in (("count", count), ("seed", seed)):
        if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < 0:
            raise ValueError(f"{name} must be a whole number from 0, not {number!r}")
    models = kept_apart([channel.model for channel in channels])
    channels = [channel._with_model(model) for channel, model in zip(channels, models, strict=True)]
    scaled, strengths = with_strengths_as_parameters(channels)
    free = [name for channel in channels for name in channel.free_parameters]
    if free and not strengths and strength != 1.0:
        warn(
            f"the model has no signal, so strength={strength} changes nothing: it does not set "
            f"{listing(dict.fromkeys(free))}. For toys at other values of those, use study"
        )
    values = true_parameters(scaled, [c.model for c in scaled], dict.fromkeys(strengths, strength))
    likelihood = Likelihood(models, 1.0)
    expected = likelihood.asimov(
        np.array([0.0, *map(values.__getitem__, likelihood.names)])[:, None]
    )

    def toy(number: int) -> list[Channel]:
        rng = np.random.default_rng([seed, number])
        drawn = likelihood.draw(rng, expected)[likelihood.bins + 1 :, 0].tolist()
        measured = dict(zip(likelihood.names, drawn, strict=True))
        return [
            _measured_as(channel.drawn(values, rng), original, measured)
            for channel, original in zip(scaled, channels, strict=True)
        ]

    return map(toy, range(count))


def _measured_as(drawn: Channel, original: Channel, measured: Mapping[str, float]) -> Channel:
    """Return the drawn data with the original model, in which the measurements are these."""
    model = original.model
    new = {
        name: p._replace(datum=measured[name])
        for name, p in model.parameters.items()
        if p.is_measured
    }
    return drawn._with_model(dataclasses.replace(model, parameters={**model.parameters, **new}))
