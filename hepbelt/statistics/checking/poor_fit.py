"""Decides whether a fit is poor, with as little work as the case allows.

See docs/algorithms.md, "Checking a model".
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ..averaging.bins import BACKGROUND, Bins
from ..drawing import Drawing
from ..fitting.global_minimum import LOOSE, deepest
from ..inputs import Floats, Marks
from ..models.likelihood import Likelihood
from ..models.model import LEAST_FACTOR
from .goodness import BestFit, SaturatedToys, chi_square_tail

POOR_P_VALUE = 0.001
LARGE_PULL = 4.0
_CLEARLY_FINE = 0.01  # A rough p-value above this needs no closer look,
_SMALL_PULL = 2.8  # if the rough pulls are below this.
_MANY_EVENTS = 20.0  # The chi-square distribution holds from so many events in every bin.
_INFLATION = 1.2  # With fewer, the statistic is at most so many times as large.
_CLEARLY_POOR = 1e-5  # A p-value under this needs no toys.
_CLEARED = 0.007  # The first toys clear a fit if their p-value is above this.
_FIRST_TOYS = 512
_ALL_TOYS = 4096  # enough to show that a p-value is under `POOR_P_VALUE`
# Toys times the model's cost; more would take over some seconds, and are not drawn.
_MOST_WORK = 1.5e8
_AT_BOUND = 1e-3  # widths
_WORTH_NAMING = 2.5  # standard deviations, of a bin or a parameter in a poor fit


class Misfit(NamedTuple):
    """A bin or a parameter that is off by so many `sigmas`. `value` is its mean or its value."""

    place: int
    sigmas: float
    value: float
    is_at_bound: bool = False


class PoorFit(NamedTuple):
    """Bins and parameters come worst first. `p_value` is NaN if it is not the reason."""

    p_value: float
    bins: list[Misfit]
    parameters: list[Misfit]


def sigmas_of(counts: Floats, means: Floats) -> Floats:
    """Return the signed root of each count's deviance, which is about a standard normal."""
    means = np.maximum(means, TRACE)
    deviances = 2.0 * (means - counts + counts * np.log(np.maximum(counts, TRACE) / means))
    return np.asarray(np.copysign(np.sqrt(np.abs(deviances)), counts - means))


def _telling_bins(means: Floats) -> float:
    """A bin that expects far less than one event adds little to the statistic."""
    return float(np.minimum(3.0 * means.clip(0.0), 1.0).sum())


def is_clearly_fine(bins: Bins, counts: Floats, *, fits_strength: bool) -> bool:
    """Return whether a Gaussian estimate leaves no doubt. It needs no model and no fit."""
    mu = 0.0
    for _ in range(2 if fits_strength else 0):  # the variances depend on the strength
        if bins.signal.any():
            weights = bins.weighted(mu, bins.signal)
            mu = max(
                (weights * (counts - bins.background)).sum() / (weights * bins.signal).sum(), 0.0
            )
    nominal = bins.background + mu * bins.signal
    by_pull = bins.errors(mu) * bins.weighted(mu, counts - nominal)
    normals = bins.gradient(by_pull)
    shifts = bins.errors(mu) * bins.pulls(normals)
    means = np.maximum(nominal + shifts.sum(axis=0), 0.0)
    statistic = np.square(sigmas_of(counts, means)).sum() + normals.dot(normals)
    # A log-normal error has to be pulled further than a Gaussian one to remove most of a yield.
    b, lowered = bins.background + 1.0, np.maximum(bins.background + shifts[BACKGROUND], 0.0) + 1.0
    log_pulls = np.log(b / lowered) / np.log1p((bins.error + TRACE) / b)
    pulls = np.r_[np.abs(normals.shared), np.abs(normals.independent).ravel(), log_pulls]
    degrees = max(_telling_bins(nominal) - (mu > 0.0), 0.5)
    return bool(pulls.max() < _SMALL_PULL and chi_square_tail(statistic, degrees) > _CLEARLY_FINE)


def quick_fit(
    model: Likelihood, data: Floats, near: Floats | float, *, fits_strength: bool
) -> BestFit:
    """It starts `near` a point, or a strength."""
    point = near if isinstance(near, np.ndarray) else np.r_[near, model.start[1:]]
    start = BestFit(model, data, point, np.inf, fits_strength)
    minima = deepest(start.problem(LOOSE), start.point[:, None], data[:, None]).minima
    return start._replace(point=minima.point[:, 0], statistic=2.0 * float(minima.value[0]))


def _p_value(fit: BestFit, means: Floats) -> float:
    """Return it roughly, but on the right side of `POOR_P_VALUE`."""
    degrees = _telling_bins(means) - fit.free_parameters
    rough = chi_square_tail(fit.statistic, max(degrees, 0.5))
    filled = means[means > TRACE]
    if rough > _CLEARLY_FINE or filled.min(initial=np.inf) > _MANY_EVENTS:
        return rough
    cautious = chi_square_tail(fit.statistic / _INFLATION, len(filled) - fit.free_parameters)
    if cautious < _CLEARLY_POOR or _ALL_TOYS * fit.model.cost > _MOST_WORK:
        return cautious
    toys = SaturatedToys(fit, Drawing(seed=0, workers=1))
    first = float(toys.draw(_FIRST_TOYS).value)
    return first if first > _CLEARED else float(toys.draw(_ALL_TOYS).value) + 1.0 / _ALL_TOYS


def _sigmas_of_parameters(fit: BestFit) -> tuple[Floats, Any]:
    """Return the pulls, and which parameters sit at a bound that is not simply a factor of 0."""
    model, point, measured = fit.model, fit.point, fit.data[fit.model.bins :]
    below, above = model.constraints.below, model.constraints.above
    sigmas = (point - measured) / np.where(point < measured, below, above) * model.is_gaussian
    counted = model.is_counted
    sigmas[counted] = -sigmas_of(measured[counted], (below * point)[counted])
    near = _AT_BOUND * model.widths
    is_low = (point < model.low + near) & ~((model.low >= 0.0) & (model.low <= LEAST_FACTOR))
    is_pushed = (is_low | (point > model.high - near)) & (np.abs(sigmas) > _AT_BOUND)
    return sigmas, is_pushed & (model.is_gaussian | counted)


def _worst(sigmas: Floats, values: Floats, is_at_bound: Marks | bool) -> list[Misfit]:
    order = np.argsort(-np.abs(sigmas), kind="stable")
    is_at_bound = np.broadcast_to(is_at_bound, sigmas.shape)
    named = order[(np.abs(sigmas[order]) > _WORTH_NAMING) | is_at_bound[order]]
    return [Misfit(int(k), sigmas[k], values[k], bool(is_at_bound[k])) for k in named]


def poor_fit(fit: BestFit) -> PoorFit | None:
    """Return what is wrong, or None if the fit is fine."""
    means = fit.model.means(fit.point[:, None])[:, 0]
    sigmas, is_at_bound = _sigmas_of_parameters(fit)
    is_unlikely = (p := _p_value(fit, means)) < POOR_P_VALUE
    if not (is_unlikely or is_at_bound.any() or np.abs(sigmas).max() > LARGE_PULL):
        return None
    of_bins = sigmas_of(fit.data[: fit.model.bins], means)
    bins, parameters = _worst(of_bins, means, False), _worst(sigmas, fit.point, is_at_bound)
    if not bins and not parameters:  # many are off by a little
        worst = int(np.abs(of_bins).argmax())
        bins = [Misfit(worst, of_bins[worst], means[worst])]
    return PoorFit(p if is_unlikely else np.nan, bins, parameters)
