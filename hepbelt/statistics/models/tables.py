"""A fixed density as a table, and the table that follows a function to a part in a million.

See docs/algorithms.md, "Spectra".
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...pickling import picklable
from ..inputs import Floats, Indices

# A table may miss its function by this part. It is normalised by its own exact integral, so among
# a million events that moves a fit by a thousandth of its error.
TOLERANCE = 1e-6
# Where a density is below this part of its mean, and no event lies, only that size is resolved.
_NEGLIGIBLE = 1e-12
_FIRST_NODES = 257
# The function is also tried at so many places. A line between them is found only by its events.
_PROBES = 65_537
_MOST_NODES = 2_000_000
_STEP_DIGITS = 4  # units in the last place; a jump between nodes as close as this is a step


@picklable
class Table(NamedTuple):
    """A density that is straight between its `nodes`. A node that stands twice makes a step."""

    nodes: Floats
    values: Floats

    @property
    def steps(self) -> Floats:
        return np.asarray(self.nodes[1:][(np.diff(self.nodes) == 0) & (np.diff(self.values) != 0)])

    @property
    def distinct_nodes(self) -> Floats:
        """Those of a step lie just before it and on it, so that a function shows both its sides."""
        return np.union1d(self.nodes, np.nextafter(self.steps, -np.inf))

    def at(self, x: Floats) -> Floats:
        return np.interp(x, self.nodes, self.values, 0.0, 0.0)

    def integrals(self, lows: Floats, highs: Floats) -> Floats:
        """Each is summed from its own pieces, so that it keeps its digits in a far tail."""
        lows, highs = (x.clip(self.nodes[0], self.nodes[-1]) for x in (lows, highs))
        edges = np.unique(np.r_[self.nodes, lows.ravel(), highs.ravel()])
        middles = np.minimum(0.5 * (edges[1:] + edges[:-1]), np.nextafter(edges[1:], -np.inf))
        pieces = np.r_[self.at(middles) * np.diff(edges), 0.0]
        ends = edges.searchsorted(np.stack([lows, highs], axis=-1)).ravel()
        sums = np.add.reduceat(pieces, ends)[::2].reshape(lows.shape)
        return np.where(highs > lows, sums, 0.0)


def tabulated(
    function: Callable[[Floats], Floats],
    ends: Floats,
    events: Floats,
    hints: Floats,
    what: str,
    tolerance: float = TOLERANCE,
) -> Table:
    """Return the table between two `ends`. It is checked at the `events` and the `hints` too."""
    probes = np.r_[np.linspace(ends[0], ends[1], _PROBES), within(hints, ends)]
    of_probes, of_events = function(probes), function(events) if len(events) else events
    table = Table(nodes := np.linspace(ends[0], ends[1], _FIRST_NODES), function(nodes))
    unchecked = np.arange(len(nodes) - 1)
    while len(unchecked):
        table, floor = _halved(function, table, unchecked, what, tolerance)
        allowed = 2.0 * tolerance * (np.abs(of_probes) + floor)
        is_missed = np.abs(table.at(probes) - of_probes) > allowed
        misses_event = np.abs(table.at(events) - of_events) > 2.0 * tolerance * np.abs(of_events)
        new = np.setdiff1d(np.r_[probes[is_missed], events[misses_event]], table.nodes)
        table, unchecked = _with_nodes(table, new, function(new) if len(new) else new)
    return _with_steps(table)


def tabulated_from(function: Callable[[Floats], Floats], nodes: Floats, what: str) -> Table:
    """Return the table of a function that has no feature which these sorted nodes would miss."""
    first = Table(nodes, function(nodes))
    return _with_steps(_halved(function, first, np.arange(len(nodes) - 1), what, TOLERANCE)[0])


def within(x: Floats, ends: Floats) -> Floats:
    return np.asarray(x[(ends[0] <= x) & (x <= ends[1])])


def joined(tables: Iterable[Table]) -> Table:
    """Return one for all parts of a window."""
    return Table(*map(np.concatenate, zip(*tables, strict=True)))


def _with_nodes(table: Table, nodes: Floats, values: Floats) -> tuple[Table, Indices]:
    """Return the table with further nodes, and the intervals next to those."""
    places = table.nodes.searchsorted(nodes)
    inserted = places + np.arange(len(places))
    larger = Table(np.insert(table.nodes, places, nodes), np.insert(table.values, places, values))
    return larger, np.union1d(inserted - 1, inserted)


def _halved(
    function: Callable[[Floats], Floats],
    table: Table,
    unchecked: Indices,
    what: str,
    tolerance: float,
) -> tuple[Table, float]:
    """Halve intervals until their middles are right. Return the negligible density too."""
    span = np.ptp(table.nodes)
    while True:
        (nodes, values), k = table, unchecked
        floor = _NEGLIGIBLE * float(
            (np.abs(values[1:] + values[:-1]) * np.diff(nodes)).sum() / (2 * span)
        )
        k = k[nodes[k + 1] - nodes[k] > _shortest(nodes[k], span)]
        if not len(k):
            return table, floor
        if len(nodes) > _MOST_NODES:
            raise ValueError(
                f"{what} cannot be resolved near {nodes[k[len(k) // 2]]:g}: it is "
                "noisy, or changes too quickly. Give a smoother function, or a histogram"
            )
        middles = 0.5 * (nodes[k] + nodes[k + 1])
        exact = function(middles)
        is_off = np.abs(np.interp(middles, nodes, values) - exact) > tolerance * (
            np.abs(exact) + floor
        )
        table, unchecked = _with_nodes(table, middles[is_off], exact[is_off])


def _shortest(x: Floats, span: float) -> Floats:
    """Return the length below which an interval at x is not halved."""
    return np.asarray(_STEP_DIGITS * np.spacing(np.maximum(np.abs(x), _NEGLIGIBLE * span)))


def _with_steps(table: Table) -> Table:
    """Make a true step of each jump that halving has closed in on."""
    nodes, values = table.nodes.copy(), table.values
    is_short = np.diff(nodes) <= _shortest(nodes[:-1], np.ptp(nodes))
    sizes, changes = np.abs(values), np.abs(np.diff(values))
    mean = ((sizes[1:] + sizes[:-1]) * np.diff(nodes)).sum() / (2.0 * np.ptp(nodes))
    # A root rises in many tiny jumps from its 0, and those are no steps.
    least = np.minimum(TOLERANCE * (sizes[1:] + mean), 0.5 * sizes[1:])
    jumps = np.flatnonzero(is_short & (changes > least))
    jumps = jumps[~np.isin(jumps - 1, jumps)]
    jumps = jumps[jumps > 0]  # the table must still begin where it did
    nodes[jumps] = nodes[jumps + 1]
    return Table(nodes, values)
