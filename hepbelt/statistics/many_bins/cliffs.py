"""Nodes for the bins whose background could be next to nothing, and is far wider than Poisson.

The curve of a count falls off a cliff where the signal alone passes it. The cliff is only as wide
as the root of the count, and each count has its own, so no few typical outcomes can find them all.
"""

from __future__ import annotations

import numpy as np

from ..inputs import Floats
from .copula import Copula
from .plan import Plan

MOST_NODES = 700


class TooWide(ValueError):
    """The error of the bin with this `background` cannot be averaged over."""

    def __init__(self, background: float, error: float) -> None:
        super().__init__(background, error)
        self.background, self.error = background, error


def cliff_nodes(copula: Copula, plan: Plan, exact: bool) -> Floats:
    """Strengths so close that the cliffs of all likely outcomes show. Mostly there are none."""
    bins = copula.bins
    wide = np.flatnonzero(bins.is_wide)
    if len(wide) == 0:
        return np.empty(0)
    sigmas, fineness = (4.5, 0.7) if exact else (3.5, 1.5)
    least = copula.means(0.0, np.full((2, len(bins)), -sigmas))[wide]
    signal, nodes, mu = bins.signal[wide], list[float](), 0.0
    for low, high in plan.spans:
        mu, width = max(mu, low), plan.width(low)
        while mu < high:
            steps = np.maximum(fineness * np.sqrt(mu * signal + 1.0), 0.5 * least) / signal
            if steps.min() > 1.5 * width:
                break
            mu += steps.min()
            nodes.append(mu)
            if len(nodes) > MOST_NODES:
                worst = wide[steps.argmin()]
                raise TooWide(float(bins.background[worst]), float(bins.error[worst]))
    return np.array(nodes)
