"""Runs the pseudo-experiments of a study, and sums them up."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..channels.channel import Channel
from ..channels.editing.edits import with_fixed
from ..channels.editing.pseudo_experiments import true_parameters
from ..channels.editing.resizing import without_data
from ..channels.editing.strengths import aliases_of, with_strengths_as_parameters
from ..channels.in_cells import InCells
from ..channels.names import what_there_is
from ..channels.points import refuse_points
from ..channels.spectra.spectrum import Spectrum
from ..kernels.likelihood.objective import TRACE
from ..messages import check_choice, warn
from ..results.study import Study
from ..statistics.cells.resolution import FitPlace
from ..statistics.checking.study import FittedToys, PseudoExperiments
from ..statistics.drawing import Drawing
from ..statistics.inputs import Floats
from ..statistics.models.evaluation import expect_evaluations
from ..statistics.models.likelihood import Likelihood
from ..statistics.models.model import merged_parameters
from .analysis import Analysis, Request, is_negative_signal_negligible

_MEDIAN_ERROR = math.sqrt(math.pi / 2.0)  # of a Gaussian's median, over that of its mean
_EVALUATIONS = 150  # of the likelihood, for each toy


class _Side(NamedTuple):
    """The model or the truth, with its strengths as parameters."""

    analysis: Analysis
    strengths: list[str]

    @classmethod
    def of(cls, given: Sequence[Channel], request: Request) -> _Side:
        refuse_points(given)
        channels, strengths = with_strengths_as_parameters(sorted(given, key=lambda c: c.name))
        if not strengths:
            channels = [
                channel._with_model(channel.model, gains_signal=True) for channel in channels
            ]
        raises_signal = is_negative_signal_negligible(given, request)
        return cls(Analysis(channels, request.for_all_strengths(), raises_signal), strengths)


def _measured_name(model: _Side, given: Sequence[Channel], chosen: str | None) -> str:
    known = merged_parameters(model.analysis.models_as_given)
    free = [name for name, parameter in known.items() if parameter.constraint == "free"]
    candidates = [name for name in model.strengths if name in free] or free
    if chosen is None and len(candidates) != 1:
        raise ValueError(
            "a study is of one parameter; choose it with parameter= "
            f"(--parameter){what_there_is('', free)}"
        )
    name = candidates[0] if chosen is None else aliases_of(given).get(chosen, chosen)
    check_choice("free parameter", name, free)
    return name


def _check_alike(model: Sequence[Channel], truth: Sequence[Channel]) -> None:
    def layout(channel: Channel) -> Any:
        window = channel.window.tolist() if isinstance(channel, Spectrum) else None
        return channel.name, window if channel.binning == "unbinned" else channel.shape

    if (ours := list(map(layout, model))) != (theirs := list(map(layout, truth))):
        raise ValueError(
            f"the truth must have the model's channels and bins: {ours[:8]}, and not {theirs[:8]}"
        )


def _experiments(
    model: _Side, truth: _Side, name: str, value: float, method: str | None
) -> PseudoExperiments:
    """A measurement that only the model has is drawn around its nominal value."""
    ours, theirs = model.analysis, truth.analysis
    known = merged_parameters(theirs.models_as_given)
    held = name if name in known or len(truth.strengths) != 1 else truth.strengths[0]
    if held not in known and value != 0.0:
        raise ValueError(f"the truth has no {name!r}, so it can only stand for a value of 0")
    values = true_parameters(theirs.every.channels, theirs.models_as_given, {held: value})
    true_models = [with_fixed(some, values) for some in theirs.models_as_given]
    has_spectra = any(isinstance(channel, Spectrum) for channel in ours.every.channels)
    rivals = [ours.models_as_given, true_models] if has_spectra or truth is not model else []
    cells = InCells(list(map(without_data, ours.every.channels)), ours.models_as_given, rivals)
    cells.refine_panels([FitPlace(values, 1.0)])
    likelihood = Likelihood(cells.counted()[0], 1.0)
    row = likelihood.row_of(name)
    if not likelihood.low[row] <= value <= likelihood.high[row]:
        raise ValueError(f"strengths has {value:g}, which lies outside the range of {name!r}")
    point = np.array(
        [
            1.0,
            *(
                values.get(n, x)
                for n, x in zip(likelihood.names, likelihood.nominal[1:], strict=True)
            ),
        ]
    )
    point[row] = value
    expected = likelihood.asimov(point[:, None])[:, 0]
    means = Likelihood(cells.counted(true_models)[0], 1.0).means(np.ones((1, 1)))[:, 0]
    if means.min() < -TRACE:
        raise ValueError(f"at {name} = {value:g} the truth expects a negative count")
    expected[: likelihood.bins] = means.clip(0.0)
    starts = np.where(
        likelihood.widths > 0.0, likelihood.start, point.clip(likelihood.low, likelihood.high)
    )
    expect_evaluations(likelihood.tape, _EVALUATIONS, 1000)
    return PseudoExperiments(likelihood.starting_at(starts), row, value, expected, method)


def _summary(toys: FittedToys, truth: float, cl: float) -> dict[str, float]:
    from scipy.special import chdtri

    best, pulls, drops, p_values, _ = (array[toys.converged] for array in toys)
    if (count := len(best)) < 2:
        raise ValueError(
            f"the fits of all pseudo-experiments at {truth:g} failed; give free parameters a range"
        )
    low, median, high = np.quantile(
        best - truth, [NormalDist().cdf(-1.0), 0.5, NormalDist().cdf(1.0)]
    )
    row = {"bias": median, "bias_error": _MEDIAN_ERROR * 0.5 * (high - low) / math.sqrt(count)}
    width = float(pulls.std(ddof=1))
    row |= {
        "pull_mean": pulls.mean(),
        "pull_mean_error": width / math.sqrt(count),
        "pull_width": width,
    }
    row["pull_width_error"] = np.square(pulls - pulls.mean()).std() / (
        2.0 * math.sqrt(count) * (width or 1.0)
    )
    for field, covers in (
        ("coverage", drops <= chdtri(1, 1.0 - cl)),
        ("asymptotic_coverage", p_values > 1.0 - cl),
    ):
        row[field], row[f"{field}_error"] = (
            covers.mean(),
            max(covers.std(), count**-0.5) / math.sqrt(count),
        )
    return row | {"failed": len(toys.best) - count}


def study_of(
    channels: Sequence[Channel],
    other: Sequence[Channel] | None,
    values: Floats,
    toys: int,
    request: Request,
    drawing: Drawing,
) -> Study:
    model = truth = _Side.of(channels, request)
    if other is not None:
        truth = _Side.of(
            other, request._replace(settings=dataclasses.replace(request.settings, fix=()))
        )
        _check_alike(model.analysis.every.channels, truth.analysis.every.channels)
    name, options, rows = (
        _measured_name(model, channels, request.settings.parameter),
        request.options,
        [],
    )
    for number, value in enumerate(values.tolist()):
        make = _experiments(
            model, truth, name, value, options.method if name in model.strengths else None
        )
        blocks = drawing.blocks(
            make, drawing.tasks(toys, make.block_size), toys * (len(values) - number)
        )
        fitted = FittedToys._make(
            np.concatenate(arrays)[:toys] for arrays in zip(*blocks, strict=True)
        )
        rows.append(_summary(fitted, value, options.cl))
    source = "the model itself" if other is None else "another model"
    is_blinded = all(channel.observed is None for channel in truth.analysis.every.channels)
    where = "nominal values" if is_blinded else "values that fit the data"
    notes = [f"The pseudo-experiments come from {source}, with its parameters at their {where}."]
    fields = {field: np.array([row[field] for row in rows]) for field in rows[0]}
    if failed := int(fields["failed"].sum()):
        warn(f"the fits of {failed} pseudo-experiments failed; the results are those of the others")
    for message in model.analysis.warnings:
        warn(message)
    settings = dataclasses.replace(
        model.analysis.settings, parameter=request.settings.parameter, blinded=()
    )
    files = frozenset(model.analysis.every.files | truth.analysis.every.files)
    return Study(name, values, toys, fields, notes, options, settings, files)
