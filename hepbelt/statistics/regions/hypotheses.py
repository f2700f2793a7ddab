"""What the construction of a region needs of a treatment of the errors, and how it ranks."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..algebra import product
from ..inputs import Floats, Indices

# A toy is fitted at the points whose rough likelihood is within the margin of the highest: at so
# many for each unit of the margin, and at least the second number.
_CANDIDATES_PER_MARGIN, _LEAST_CANDIDATES = 20, 3


class Draw(NamedTuple):
    """Sets of data as columns, and whatever else was drawn with them."""

    data: Floats
    hidden: Any = None


class Hypotheses(Protocol):
    """Signals with their errors. `signals` has a row for each, and they are named by their row.

    `observed` is a column of data. Statistics that differ by less than `tie` are tied.
    """

    signals: Floats
    observed: Floats
    tie: float
    is_rough: bool  # whether `log_likelihoods` only approximates

    def typical(self, row: int) -> Floats:
        """Return a column of the data that a hypothesis expects."""

    def draw(self, rng: np.random.Generator, rows: Any) -> Draw:
        """Return a toy for each of the hypotheses."""

    def log_probabilities(self, toys: Draw, rows: Any) -> Floats | None:
        """Return those of the toys (columns), or None if they are the log-likelihoods."""

    def log_likelihoods(self, data: Floats, rows: Any) -> Floats:
        """Return one for each hypothesis (rows) and set of data (columns)."""

    def exact_log_likelihoods(self, data: Floats, rows: Any) -> Floats:
        """Return one for each set of data, under the hypothesis in its place."""

    def refined(self, data: Floats, rows: Any, rough: Floats) -> Floats:
        """Return `rough` log-likelihoods made good enough to weight the Alternative reference."""

    def at_reference(self, data: Floats, signals: Floats) -> Floats:
        """Return the log-likelihood of each set of data with its own signal, which has no error."""


class Ranks(NamedTuple):
    """The log of the rank of each set of data (columns) at each point, and of its denominator."""

    statistics: Floats
    denominators: Floats


class Ranking(NamedTuple):
    """The points in `rows` compete. Rough statistics are right to within the `margin`."""

    hypotheses: Hypotheses
    method: str
    rows: Indices
    margin: float = 0.0

    def ranks(
        self, data: Floats, logs: Floats | None = None, places: Indices | slice = slice(None)
    ) -> Ranks:
        """Return them at these `places` among the rows. `logs` are the data's log-likelihoods."""
        hypotheses = self.hypotheses
        logs = hypotheses.log_likelihoods(data, self.rows) if logs is None else logs
        highest = rough = logs.max(axis=0)
        if hypotheses.is_rough:
            highest = self._exact_highest(data, logs - rough)
        if self.method == "unified":
            return Ranks(logs[places] - rough, highest)
        weights = hypotheses.refined(data, self.rows, logs)
        weights = np.exp(weights - weights.max(axis=0))
        signals = product(hypotheses.signals[self.rows].T, weights)
        reference = hypotheses.at_reference(data, signals / weights.sum(axis=0))
        return Ranks(logs[places] + (highest - rough - reference), reference)

    def _exact_highest(self, data: Floats, rough: Floats) -> Floats:
        most = max(int(_CANDIDATES_PER_MARGIN * self.margin), _LEAST_CANDIDATES)
        most = min(most, len(rough)) if self.method == "unified" else 1
        least = np.partition(rough, -most, axis=0)[-most].clip(-self.margin)
        places, toys = np.nonzero(rough >= least)
        # Points with one signal tie, and one of them will do.
        distinct = np.unique(toys + 1j * rough[places, toys], return_index=True)[1]
        places, toys, highest = places[distinct], toys[distinct], np.full(data.shape[1], -np.inf)
        exact = self.hypotheses.exact_log_likelihoods(data[:, toys], self.rows[places])
        np.maximum.at(highest, toys, exact)
        return highest

    def exact(self, data: Floats, ranks: Ranks, places: Indices, toys: Indices) -> Floats:
        """Return the statistics of these pairs of a place among the rows and a column of data."""
        exact = self.hypotheses.exact_log_likelihoods(data[:, toys], self.rows[places])
        return np.asarray(exact - ranks.denominators[toys])
