"""What the construction of a region needs of a treatment of the errors, and how it ranks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..inputs import Floats, Indices
from ..profiling.sources import Draw

# For its exact rank a toy is fitted at the points whose rough likelihood is within the margin of
# the highest. Where those are more than this, they are close neighbours and the highest will do.
_MOST_CANDIDATES = 6

# Gives the log-likelihoods of some sets of data (columns) under any hypotheses (rows).
Estimate = Callable[[Indices], Floats]


class Hypotheses(Protocol):
    """Signals with their errors. `signals` has a row for each, and they are named by their row.

    `observed` is a column of data. Statistics that differ by less than `tie` are tied.
    """

    signals: Floats
    observed: Floats
    tie: float
    is_rough: bool  # whether `estimate` only approximates

    def typical(self, row: int) -> Floats:
        """Return a column of the data that a hypothesis expects."""

    def draw(self, rng: np.random.Generator, rows: Any) -> Draw:
        """Return a toy for each of the hypotheses."""

    def log_probabilities(self, toys: Draw, rows: Any) -> Floats | None:
        """Return those of the toys (columns), or None if they are the log-likelihoods."""

    def estimate(self, data: Floats, *, finer: bool = False) -> Estimate:
        """Return the log-likelihoods of these sets of data. A `finer` one takes more fits."""

    def exact_log_likelihoods(self, data: Floats, rows: Any) -> Floats:
        """Return one for each set of data, under the hypothesis in its place, or NaN."""

    def at_reference(self, data: Floats, rows: Any, weights: Floats) -> Floats:
        """Return the log-likelihood of each set of data at the weighted mean of the hypotheses."""


class Ranking(NamedTuple):
    """The points in `rows` compete. Most rough statistics are right to within the `margin`."""

    hypotheses: Hypotheses
    method: str
    rows: Indices
    margin: float = 0.0

    def log_likelihoods(self, data: Floats) -> Floats:
        return self.hypotheses.estimate(data)(self.rows)

    def denominators(self, data: Floats, logs: Floats) -> Floats:
        """Return the logarithm of that of each rank. `logs` are the data's log-likelihoods."""
        if self.method == "unified":
            return np.asarray(logs.max(axis=0))
        weights = np.exp(logs - logs.max(axis=0))
        return self.hypotheses.at_reference(data, self.rows, weights / weights.sum(axis=0))

    def statistics(self, data: Floats, logs: Floats) -> Floats:
        """Return the logarithm of the rank of each set of data (columns) at each point."""
        return np.asarray(logs - self.denominators(data, logs))

    def exact_denominators(self, data: Floats, logs: Floats) -> Floats:
        if self.method != "unified":
            return self.denominators(data, self.hypotheses.estimate(data, finer=True)(self.rows))
        most = min(_MOST_CANDIDATES, len(logs))
        least = np.maximum(np.partition(logs, -most, axis=0)[-most], logs.max(axis=0) - self.margin)
        places, toys = np.nonzero(logs >= least)
        # Points with one signal tie, and one of them will do.
        distinct = np.unique(toys + 1j * logs[places, toys], return_index=True)[1]
        places, toys, highest = places[distinct], toys[distinct], np.full(data.shape[1], np.nan)
        exact = self.hypotheses.exact_log_likelihoods(data[:, toys], self.rows[places])
        np.fmax.at(highest, toys, exact)
        return highest

    def exact(self, data: Floats, logs: Floats, places: Indices, toys: Indices) -> Floats:
        """Return the statistics of these pairs of a place among the rows and a column of data."""
        if not len(toys):
            return np.empty(0)
        distinct, back = np.unique(toys, return_inverse=True)
        denominators = self.exact_denominators(data[:, distinct], logs[:, distinct])
        exact = self.hypotheses.exact_log_likelihoods(data[:, toys], self.rows[places])
        return np.asarray(exact - denominators[back])
