"""The natural unit of each parameter, and the places in its range where fits are started.

See docs/algorithms.md, "The global minimum".
"""

from __future__ import annotations

import collections
from collections.abc import Sequence, Set
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from ..inputs import Floats
from .evaluation import outputs_when_moved
from .formulas import Formula
from .model import ChannelModel, FitParameter, Term
from .modifiers import Factor, UpAndDown
from .shapes import Shaped

if TYPE_CHECKING:
    from .likelihood import Likelihood

_UNIT_SLACK = 3.0  # a unit has to be right within this factor only
_UNIT_ROUNDS = 16  # with the next number, these reach units from 1e-40 to 1e40
_UNIT_JUMP = 1e3  # the most by which one round changes a unit
_MOST_PEAK_PLACES = 500  # at which a peak is tried
_EVEN_PLACES = 33  # across a range that has two ends
MOST_PLACES = 1000  # along a parameter that is profiled, since every fit scans them
# Places are added where the counts between two of them leave the straight line by more than this
# part of their distance, as they do in an oscillation,
_BENT = 0.2
_UNSEEN = 0.1  # and by more than so many standard deviations
_OFF_MIDDLE = 0.4472  # no period fits evenly into this part of an interval
_MOST_DIVISIONS = 12  # of an interval; what is still bent then is a kink or a pole
_DOUBLINGS = 20  # further places lie 1, 2, 4, ... units from the start, up to a million
_PROBES = 4  # pairs of random points, at which a bound on the strength must be the same
_SAME_BOUND = 1e-6  # to this part
_LEAST_LOSS = 1e-12  # part of a bin that one signal event takes away; less is rounding
_LEFT_OVER = 1e-3  # events, or that part of fewer, stay in the bin; a mean of 0 has no logarithm
_SWITCHED_ON = 3.0  # units; a parameter there has an effect that the data could show
_INSIDE = 0.01  # units from a bound; near enough for a formula that is smooth there


def natural_units(model: Likelihood) -> Floats:
    """Return about how far each parameter must move to change the model by a standard deviation.

    That is the width of a measured one. For one that never gets there, it is the size of its range
    or of its start.
    """
    point, sizes = np.r_[model.usual_strength, model.start[1:]], model.high - model.low
    first = np.where(np.isfinite(sizes) & (sizes > 0.0), sizes, np.abs(point) + (point == 0.0))
    units = np.where(model.widths > 0.0, model.widths, first)
    is_open = (model.widths == 0.0) & ~model.is_given
    is_open[0], units[0] = False, 1.0
    too_small, too_large = np.zeros(len(units)), np.full(len(units), np.inf)
    for _ in range(_UNIT_ROUNDS):
        if not is_open.any():
            break
        changes = _changes(model, point, units * is_open)
        too_small = np.where(changes < 1.0 / _UNIT_SLACK, units, too_small)
        too_large = np.where(changes > _UNIT_SLACK, units, too_large)
        is_open &= ((too_small == units) | (too_large == units)) & (too_small < sizes)
        is_open &= too_large > _UNIT_SLACK * too_small
        guesses = units / changes.clip(1.0 / _UNIT_JUMP, _UNIT_JUMP)
        is_enclosed = (too_small > 0.0) & (too_large < np.inf)
        guesses[is_enclosed] = np.sqrt(too_small[is_enclosed] * too_large[is_enclosed])
        units = np.where(is_open, np.minimum(guesses, sizes), units)
    return np.asarray(np.where(is_open & (too_large == np.inf), first, units))


@np.errstate(all="ignore")
def highest_strength(model: Likelihood) -> float:
    """Return where a negative signal empties a bin whatever the other parameters are, or inf."""
    moves = np.random.default_rng(0).standard_normal((len(model.start), _PROBES))
    moves = np.hstack([moves, -moves])  # a parameter at a bound can move one way only
    points = model.start[:, None] + moves * (model.units * ~model.is_given)[:, None]
    points = points.clip(model.low[:, None], model.high[:, None])
    points[0] = 0.0
    without = model.means(points)
    points[0] = 1.0
    losses = without - model.means(points)
    bounds = np.where((without > 0.0) & (losses > _LEAST_LOSS * without), without / losses, np.nan)
    is_fixed = np.ptp(bounds, axis=1) < _SAME_BOUND * bounds[:, 0]
    left = _LEFT_OVER / np.maximum(without[:, 0], 1.0)
    return float((bounds[:, 0] * (1.0 - left))[is_fixed].min(initial=np.inf))


def off_the_bounds(model: Likelihood, points: Floats) -> Floats:
    """Return the points (columns) with the parameters of formulas a little inside their bounds.

    A root has an infinite slope at 0, which neither guides other fits nor lets a fit leave.
    """
    rows = [*model.searched, *([0] if model.tested else [])]
    margins, inside = _INSIDE * model.units, points.copy()
    low, high = (model.low + margins)[rows, None], (model.high - margins)[rows, None]
    inside[rows] = points[rows].clip(low, high)
    return inside


def on_root_scale(means: Floats) -> Floats:
    """A count's error is 1 on this scale. Half an event keeps an empty bin from counting."""
    return np.asarray(2.0 * np.sign(means) * (np.sqrt(np.abs(means) + 0.5) - np.sqrt(0.5)))


@np.errstate(all="ignore")
def _changes(model: Likelihood, point: Floats, moves: Floats) -> Floats:
    """Return by how many standard deviations each move changes the counts, on its stronger side."""

    before, changes = on_root_scale(model.means(point[:, None])), np.zeros(len(point))
    for moved in (np.minimum(point + moves, model.high), np.maximum(point - moves, model.low)):
        after = on_root_scale(outputs_when_moved(model.tape, point, moved, model.turns))
        squares = np.nan_to_num(np.square(after - before), nan=np.inf)
        of_bin, of_all = squares[model.bin_of.clip(0), model.turns], squares.sum(axis=0)
        changes = np.maximum(changes, np.where(model.bin_of < 0, of_all[model.turns], of_bin))
    return np.asarray(np.sqrt(changes))


def _is_plain(factor: Formula, free: Set[str]) -> bool:
    """Such a factor takes each value once."""
    return (factor.operands[0] if factor.operation == "inverse" else factor).is_straight(free)


def _bent_in(term: Term, free: Set[str]) -> set[str]:
    formulas = [m.formula for m in term.modifiers if isinstance(m, Factor)]
    factors = [factor for formula in formulas for factor in formula.factors()]
    uses = collections.Counter(name for factor in factors for name in factor.names)
    bent = {name for f in factors if not _is_plain(f, free) for name in f.names}
    return bent | {name for name, count in uses.items() if count > 1}


def in_bent_formulas(channels: Sequence[ChannelModel], free: Set[str]) -> set[str]:
    """Return those of the `free` parameters that enter a factor other than linearly."""
    terms = (term for channel in channels for term in channel.terms) if free else ()
    return {name for term in terms for name in _bent_in(term, free) if name in free}


def in_shapes(channels: Sequence[ChannelModel], free: Set[str]) -> set[str]:
    """Return those of the `free` parameters that change a shape or a template."""
    found: set[str] = set()
    for term in (term for channel in channels for term in channel.terms) if free else ():
        shapes = (m for m in term.modifiers if isinstance(m, Shaped | UpAndDown))
        found.update(name for shape in shapes for name in shape.parameters if name in free)
    return found


def places_of_peak(parameter: FitParameter) -> Floats:
    if parameter.spacing == np.inf:
        return np.array([parameter.start])
    steps = min((parameter.high - parameter.low) / parameter.spacing, _MOST_PEAK_PLACES)
    return np.linspace(parameter.low, parameter.high, 2 + int(steps))


def _places_in_range(parameter: FitParameter, unit: float) -> Floats:
    """Return values all over its range, in order. They lie closest around its start and 0."""
    low, high = parameter.low, parameter.high
    distances, even = unit * 2.0 ** np.arange(_DOUBLINGS + 1), np.empty(0)
    if np.isfinite(high - low):
        even = np.linspace(low, high, _EVEN_PLACES)
        distances = distances[distances < 0.5 * (even[1] - even[0])]
        if 0.0 < low < even[1] - even[0]:  # it spans decades, as a lifetime does
            even = np.r_[even, np.geomspace(low, high, _EVEN_PLACES)[1:-1]]
    around = np.add.outer([0.0, parameter.start], np.r_[-distances, distances]).ravel()
    return np.unique(np.r_[even, around].clip(low, high))


def means_along(model: Likelihood, row: int, values: Floats, point: Floats) -> Floats:
    """Return the expected counts (rows) as one parameter of a point runs through these values."""
    return model.means(np.where(np.arange(len(point))[:, None] == row, values, point[:, None]))


def refuse_oscillation(name: str) -> NoReturn:
    raise ValueError(f"the yields oscillate too often along {name!r}; give it a narrower range")


def _switched_on(model: Likelihood) -> Floats:
    """Return the start with no free parameter at 0, where an amplitude would hide a frequency."""
    point = np.r_[model.usual_strength, model.start[1:]]
    is_off = (point == 0.0) & (model.widths == 0.0) & ~model.is_given
    moves = _SWITCHED_ON * model.units * np.where(model.high > 0.0, 1.0, -1.0)
    return np.asarray(np.where(is_off, moves.clip(model.low, model.high), point))


@np.errstate(all="ignore")
def places_along(model: Likelihood, row: int, most: int) -> tuple[Floats, bool]:
    """Return values all over a parameter's range, between which the counts run all but straight.

    The second result says whether `most` values are enough for that.
    """
    places, point = _places_in_range(model.parameters[row], model.units[row]), _switched_on(model)
    for _ in range(_MOST_DIVISIONS):
        between = places[:-1] + _OFF_MIDDLE * np.diff(places)
        ends, inner = (on_root_scale(means_along(model, row, x, point)) for x in (places, between))
        chords = np.diff(ends)
        misses = np.linalg.norm(inner - ends[:, :-1] - _OFF_MIDDLE * chords, axis=0)
        is_bent = misses > np.maximum(_BENT * np.linalg.norm(chords, axis=0), _UNSEEN)
        if not is_bent.any() or len(places) + is_bent.sum() > most:
            return places, not is_bent.any()
        places = np.union1d(places, between[is_bent])
    return places, True
