"""Chooses the strengths at which the averaged likelihood curves are computed.

See docs/algorithms.md, "Likelihood curves".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..construction.grid import Accuracy, Grid, Samples, refine, side_by_side
from ..construction.plan import Plan
from ..inputs import Floats
from . import bin_curves
from .bins import Bins
from .copula import Copula

_WIDE = 1.5  # a background's error counts as wide from so many times Poisson's
_FAR_APART = 1.5  # Nodes for edges are needed only while they lie closer than so many widths.
MOST_EDGE_NODES = 700  # More would take minutes.
_PROBE_STEP = 1.5  # The nodes are refined on two toys every so many widths,
_DEFICITS = (0.7, 0.3, 0.0)  # and on these parts of the observed counts.
_STRAIGHT = 1e3  # a curve that bends so many times beyond the range is straight within it


class Fineness(NamedTuple):
    """Backgrounds are followed so many `sigmas` down, with nodes so many Poisson errors apart.

    The cubics are right to `tolerance`. Over many edges their misses average out, and `at_edges`
    will do.
    """

    sigmas: float
    spacing: float
    tolerance: float
    at_edges: float

    def times(self, factor: float) -> Fineness:
        return self._replace(tolerance=factor * self.tolerance, at_edges=factor * self.at_edges)


# Listed limits are to be right to 1e-4, and those from toys to a small part of their error.
FOR_LISTING = Fineness(sigmas=4.5, spacing=0.7, tolerance=2e-6, at_edges=1e-4)
FOR_TOYS = Fineness(sigmas=3.0, spacing=1.5, tolerance=5e-3, at_edges=1e-2)
_MANY_EDGES = 50


class TooWide(ValueError):
    """The error of the bin with this `background` cannot be averaged over."""

    def __init__(self, background: float, error: float) -> None:
        super().__init__(background, error)
        self.background, self.error = background, error


class Nodes(NamedTuple):
    """A grid, the `tolerance` that it meets, and those of its nodes that are there for `edges`."""

    grid: Grid
    tolerance: float
    edges: Floats


def choose_nodes(copula: Copula, bins: Bins, plan: Plan, fineness: Fineness) -> Nodes:
    """The copula draws the outcomes, and `bins` gives their curves."""
    edges = _edge_nodes(copula, plan, fineness)
    tolerance = fineness.at_edges if len(edges) > _MANY_EDGES else fineness.tolerance
    probes, models = _probes(copula, plan, has_edges=len(edges) > 0), [bins]
    if plan.for_means and bins.efficiency_error.any():
        models.append(bins.without_efficiency_error())

    def curves(strengths: Floats) -> Samples:
        return side_by_side([bin_curves.of_outcomes(model, probes, strengths) for model in models])

    # The curve of a bin bends where its signal starts to count beside its background.
    b, s = bins.background, bins.error
    bends = np.where(bins.is_gamma, b * b / (b + s * s), b + 0.5 * s) / bins.signal
    first = plan.first_grid(float(min(bends.min(), _STRAIGHT * plan.top)))
    grid = first.with_nodes(np.union1d(first.nodes, edges))
    return Nodes(refine(grid, curves, Accuracy(tolerance, plan.for_means)), tolerance, edges)


def _probes(copula: Copula, plan: Plan, *, has_edges: bool) -> Floats:
    """Return typical outcomes, and the observed one."""
    bins, rng = copula.bins, np.random.default_rng(0)
    probes = [copula.counts(rng, mu, 2) for mu in plan.strengths(_PROBE_STEP)]
    probes.append(np.array([np.ceil(bins.background), np.floor(0.5 * bins.background)]))
    if bins.observed is not None:
        probes.append(bins.observed[None])
        if has_edges:  # in a deficit, the counts below it matter however rare they are
            probes.append(np.floor(np.outer(_DEFICITS, bins.observed)))
    return np.vstack(probes)


def _edge_nodes(copula: Copula, plan: Plan, fineness: Fineness) -> Floats:
    """Return close strengths if a background could be near 0 and is far wider than Poisson.

    The curve of a count then plunges where the signal alone passes that count. This edge is only
    as wide as the root of the count, and each count has its own, so no few probes find them all.
    """
    bins = copula.bins
    wide = np.flatnonzero(bins.error > _WIDE * np.sqrt(bins.background + 1.0))
    least, signal = copula.means_at(0.0, -fineness.sigmas)[wide], bins.signal[wide]
    nodes, mu = list[float](), 0.0
    for span in plan.spans if len(wide) else ():
        mu = max(mu, span.low)
        while mu < span.high:
            steps = np.maximum(fineness.spacing * np.sqrt(mu * signal + 1.0), 0.5 * least) / signal
            if steps.min() > _FAR_APART * plan.width(span.low):
                break
            mu += steps.min()
            nodes.append(mu)
            if len(nodes) > MOST_EDGE_NODES:
                worst = wide[steps.argmin()]
                raise TooWide(float(bins.background[worst]), float(bins.error[worst]))
    return np.array(nodes)
