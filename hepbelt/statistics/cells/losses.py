"""What is lost for toys, and for expected limits, when fine cells are joined into coarser ones.

See docs/algorithms.md, "Spectra".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..algebra import one_thread
from ..inputs import Floats, Indices

# Joining may lose this part of the information on the strength, which moves a limit by half of it.
_LOST_INFORMATION = 0.003
# With few events an outcome is ranked by the logarithms of its events' densities. Within the cells
# of a signal those may have this variance.
_LOG_VARIANCE = 0.01
_LEAST_LEFT = 1e-6  # of the information; a signal that keeps less is lost among the backgrounds
_DEPTH = 1e-12  # a background below this part of the signal is as good as none
# Beside a signal that the data can just see, one is judged that is so many times as large.
_WELL_SEEN = 4.0
_SIZE_ROUNDS = 4  # of an iteration for the former; each at least halves the error of its logarithm


class Score(NamedTuple):
    """A number for each fine cell, with weights such that all `losses` may add up to 1."""

    values: Floats
    weights: Floats

    def losses(self, groups: Indices) -> Floats:
        """Return the weighted sum of squares within each group of fine cells."""
        totals = np.bincount(groups, self.weights)
        means = np.bincount(groups, self.weights * self.values) / np.where(totals > 0, totals, 1.0)
        squares = self.weights * np.square(self.values - means[groups])
        return np.bincount(groups, squares).astype(np.float64)


def _just_visible(signal: Floats, background: Floats) -> float:
    """Return the strength that lies about one standard deviation, and one event, above none."""
    strength = 1.0 / float(signal.sum())
    for _ in range(_SIZE_ROUNDS):
        strength = float((np.square(signal) / (background + strength * signal)).sum()) ** -0.5
    return strength


def scores_for(signal: Floats, background: Floats, others: Floats) -> list[Score]:
    """Return those that cells must resolve. `others` are the ways (rows) in which a fit can move.

    The first two give the information on the strength: as it is, and less all that the others can
    imitate.
    """
    if not (size := np.abs(signal).sum()) > 0.0:
        return []
    signal = signal / size
    background = np.maximum(background, _DEPTH * np.abs(signal)) + np.finfo(float).tiny
    strength = _just_visible(np.abs(signal), background)
    means = background + strength * np.abs(signal)
    roots = np.sqrt(means)
    lengths = np.linalg.norm(others / roots, axis=1)
    ways = (others / roots)[lengths > 0.0] / lengths[lengths > 0.0, None]
    with one_thread():
        imitated = np.linalg.lstsq(ways.T, signal / roots, rcond=None)[0] @ ways
    whole, scores = float((np.square(signal) / means).sum()), []
    for values in (signal / means, signal / means - imitated / roots):
        information = max(float((means * np.square(values)).sum()), _LEAST_LEFT * whole)
        scores.append(Score(values, means / (_LOST_INFORMATION * information)))
    logs = np.log1p(_WELL_SEEN * strength * np.abs(signal) / background)
    return [*scores, Score(logs, np.abs(signal) / _LOG_VARIANCE)]
