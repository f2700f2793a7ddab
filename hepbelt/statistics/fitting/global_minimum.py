"""Finds the deepest minimum, where a likelihood has several.

A systematic that moves a bin the same way up and down has a minimum on each side of 0. `deepest`
finds the right side for any data, toys included. `explore` searches more widely, for the observed
and the Asimov data. See docs/algorithms.md, "The global minimum".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..inputs import Floats, Indices, Marks
from ..models.evaluation import outputs_at, outputs_when_moved
from ..models.likelihood import Likelihood
from ..models.ranges import off_the_bounds, refuse_oscillation
from .minimiser import Minima, Problem, minimise

# The tolerance on the negative log-likelihood where it only has to tell minima apart. Two fits
# that end at a kink, where no gradient vanishes, are trusted if they agree to this.
LOOSE = 1e-3
# A parameter is mirrored if that could gain more than this. A smaller gain moves no limit.
_LEAST_GAIN = 0.005
_LEAST_TOLERANCES = 5.0  # It must also gain more than so many tolerances.
_MOST_MIRRORED = 4  # of a fit's parameters, in one round
_MOST_ROUNDS = 20  # A further round follows only on a deeper minimum.
_PULLS = (-2.5, -1.0, 1.0, 2.5)  # at which `explore` probes each parameter
# It restarts a fit where the counts take away more than this part of the constraint's rise.
_SUSPECT = 0.5
_MOST_RESTARTS = 12  # from such places
# From so many curved parameters on they can also have a minimum together, which no single move
# finds.
_MANY_CURVED = 4
_RANDOM_RESTARTS = 16  # at each strength, which then scatter all parameters by their widths
_MINOR = 1.0  # the logarithm of how many times a process must grow, to count as a minor one
# They can also blow up a yield that has turned negative, until it cancels the signal: on ATLAS's
# stau search, a background of 0.04 events becomes -11. A restart is not followed there if a
# process ends below 0 by over this part of its bin's Poisson error.
_UNPHYSICAL = 0.5
# A restart gets so many steps to show that it leads deeper. Most need five, and the few that crawl
# along a narrow valley would hold up all the others.
_TRIAL_STEPS = 10
_MOST_VALLEYS = 8  # of an oscillation; their depths are rough, and other parameters can follow
_PROMISING = 1.0  # another place for a peak is fitted if -ln L there is higher by less than this
_STRAYED = 2.0  # a peak is tried anew if its width has changed by more than this factor
_SCANNED_AT_ONCE = 1024  # places times fits; one call for several places spares Python's overhead
# The data are fitted from each valley along a free parameter, and from so many of its other places.
_SPREAD_STARTS = 8
_HOPELESS = 1e4  # a start whose -ln L is higher by this, and which is no valley, is passed over
# Two minima are different if a parameter differs by so many of its widths.
_APART = 0.25


class Fits(NamedTuple):
    minima: Minima
    retried: Marks


def nearest(problem: Problem, starts: Floats, data: Floats) -> Fits:
    """Return the minimum that each column of `starts` leads to."""
    minima = minimise(problem, starts, data)
    retried = ~minima.converged
    _retry(problem, minima, data)
    return Fits(minima, retried)


def deepest(problem: Problem, starts: Floats, data: Floats) -> Fits:
    """Return the minimum for each column, with every curved parameter on its better side of 0."""
    fits = nearest(problem, starts, data)
    mirror(problem, fits.minima, data)
    return fits


def _retry(problem: Problem, minima: Minima, data: Floats) -> None:
    """Restart the fits that did not converge: in place, half way to the usual start, and there."""
    for part in () if problem.is_rough else (0.0, 0.5, 1.0):
        if not len(fits := np.flatnonzero(~minima.converged)):
            return
        before, repeated = minima.take(fits), problem.part(fits)
        starts = before.point + part * (problem.model.start[:, None] - before.point)
        starts = off_the_bounds(problem.model, starts)
        starts = np.where(repeated.held_in(starts), before.point, starts)
        again = minimise(repeated, starts, data[:, fits])
        is_deeper = again.value < before.value
        with np.errstate(invalid="ignore"):
            agree = np.abs(again.value - before.value) < max(LOOSE, 4.0 * problem.tolerance)
        # Two fits that stay at one place show nothing.
        agree &= again.is_sound & before.is_sound & (starts != before.point).any(axis=0)
        minima.put(fits[is_deeper], again.take(is_deeper))
        minima.converged[fits] = agree | (is_deeper & again.converged)


def _mirror_gains(model: Likelihood, points: Floats, data: Floats) -> Floats:
    """Return the most that the negative log-likelihood can fall if one parameter changes its sign.

    Mirroring leaves alone what is even in the parameter. What is odd changes by twice the parameter
    times its slope, to first order. The Poisson terms are convex, so the true gain is no larger.
    """
    evaluation = model.evaluate(points, data)
    of_constraint = points * (model.is_gaussian / np.square(model.constraints.below))[:, None]
    with np.errstate(invalid="ignore"):
        odd_slopes = evaluation.gradient - evaluation.even_slopes - of_constraint
        return np.asarray(2.0 * points * odd_slopes * model.is_curved[:, None])


class _Scan(NamedTuple):
    """-ln L and its slope for each fit (columns), with one parameter at some places (rows)."""

    heights: Floats
    slopes: Floats


def _scan(model: Likelihood, points: Floats, data: Floats, row: int, places: Floats) -> _Scan:
    parts, fits = [], points.shape[1]
    for some in np.array_split(places, min(1 + places.size // _SCANNED_AT_ONCE, len(places))):
        moved = np.tile(points, len(some))
        moved[row] = np.broadcast_to(some, (len(some), fits)).ravel()
        found = model.evaluate(moved, np.tile(data, len(some)))
        parts.append(np.reshape([found.value, found.gradient[row]], (2, -1, fits)))
    heights, slopes = np.concatenate(parts, axis=1)
    return _Scan(np.nan_to_num(heights, nan=np.inf, posinf=np.inf), slopes)


@np.errstate(all="ignore")
def _bottoms(scan: _Scan, places: Floats) -> tuple[Floats, Floats]:
    """Return where a parabola leads down from each place, and its height there.

    With many events a valley is far narrower than the places lie apart.
    """
    heights, slopes = scan
    downhill = np.arange(len(places))[:, None] + np.where(slopes < 0.0, 1, -1)
    downhill = downhill.clip(0, len(places) - 1)
    parts = slopes / (slopes - np.take_along_axis(slopes, downhill, axis=0))
    moves = (places[downhill] - places[:, None]) * parts
    is_enclosed = (parts > 0.0) & (parts < 1.0)
    return (
        places[:, None] + np.where(is_enclosed, moves, 0.0),
        heights + np.where(is_enclosed, 0.5 * slopes * moves, 0.0),
    )


def _scan_formulas(problem: Problem, minima: Minima, data: Floats) -> None:
    """Try the deepest other valleys along each free parameter that bends a formula."""
    is_held = problem.held_in(minima.point)
    for row, places in problem.model.bent.items():
        if not len(fits := np.flatnonzero(~is_held[row])):
            continue
        if row in problem.model.unresolved:
            refuse_oscillation(problem.model.names[row - 1])
        starts = minima.point[:, fits]
        scan = _scan(problem.model, starts, data[:, fits], row, places[:, None])
        padded = np.pad(scan.heights, ((1, 1), (0, 0)), constant_values=np.inf)
        is_valley = (scan.heights <= padded[:-2]) & (scan.heights <= padded[2:])
        ends = np.r_[-np.inf, places, np.inf][:, None]
        is_own = (ends[:-2] <= starts[row]) & (starts[row] <= ends[2:])
        bottoms, heights = _bottoms(scan, places)
        heights[~is_valley | (is_own & (scan.heights >= minima.value[fits]))] = np.inf
        valleys = heights.argsort(axis=0, kind="stable")[: 1 if problem.is_rough else _MOST_VALLEYS]
        ranks, columns = np.nonzero(np.take_along_axis(heights, valleys, axis=0) < np.inf)
        starts = starts[:, columns]
        starts[row] = bottoms[valleys[ranks, columns], columns]
        try_starts(problem, minima, data, fits[columns], starts)


def _scan_peaks(problem: Problem, minima: Minima, data: Floats) -> None:
    """Try the best other place for each peak whose position is free.

    A peak in a wrong place grows wide to hide, or narrow to catch a few events. So it is tried at
    its first width, and then in any case.
    """
    model, is_held = problem.model, problem.held_in(minima.point)
    for row, values in model.peaks.items():
        starts = np.where(model.is_width[:, None] & ~is_held, model.start[:, None], minima.point)
        ratios = starts[model.is_width] / minima.point[model.is_width]
        has_strayed = (np.maximum(ratios, 1.0 / ratios) > _STRAYED).any(axis=0)
        places = np.where(is_held[row], minima.point[row], values[:, None])
        heights = _scan(model, starts, data, row, places).heights
        is_near = np.abs(places - minima.point[row]) < model.parameters[row].spacing
        heights[is_near & ~has_strayed] = np.inf
        starts[row] = places[heights.argmin(axis=0), np.arange(places.shape[1])]
        fits = np.flatnonzero(has_strayed | (heights.min(axis=0) < minima.value + _PROMISING))
        try_starts(problem, minima, data, fits, starts[:, fits])


def mirror(problem: Problem, minima: Minima, data: Floats) -> None:
    """Replace each of the `minima` by a deeper one, as long as mirroring a parameter finds one."""
    fits = np.arange(len(minima.value))
    _scan_peaks(problem, minima, data)
    _scan_formulas(problem, minima, data)
    least_gain = max(_LEAST_GAIN, _LEAST_TOLERANCES * problem.tolerance)
    for _ in range(_MOST_ROUNDS if problem.model.is_curved.any() else 0):
        gains = _mirror_gains(problem.model, minima.point[:, fits], data[:, fits])
        gains[problem.part(fits).held_in(gains)] = 0.0
        least = np.sort(gains, axis=0)[-_MOST_MIRRORED:][0].clip(least_gain)
        parameters, columns = np.nonzero(gains >= least)
        starts = minima.point[:, fits[columns]]
        starts[parameters, np.arange(len(columns))] *= -1.0
        if not len(fits := try_starts(problem, minima, data, fits[columns], starts)):
            return


def try_starts(
    problem: Problem, minima: Minima, data: Floats, fits: Indices, starts: Floats
) -> Indices:
    """Replace those of the `minima` for which a start leads deeper, and return which they are.

    `fits` says to which of the minima each of the `starts` belongs.
    """
    if not len(fits):
        return fits
    trial = problem.part(fits)._replace(most_steps=_TRIAL_STEPS)
    improved = _keep_deeper(problem, minima, fits, minimise(trial, starts, data[:, fits]))
    finish(problem, minima, data, improved)
    return improved


def finish(problem: Problem, minima: Minima, data: Floats, fits: Indices) -> Indices:
    """Go on with those of the `fits` that were cut short. Return which had to be tried again."""
    if len(fits := fits[~minima.converged[fits]]):
        finished, retried = nearest(problem.part(fits), minima.point[:, fits], data[:, fits])
        minima.put(fits, finished)
        return fits[retried]
    return fits


def _keep_deeper(problem: Problem, minima: Minima, fits: Indices, candidates: Minima) -> Indices:
    """Replace each of the `minima` by its deepest candidate, if that is deeper. Return which."""
    order = candidates.value.argsort(kind="stable")
    fits, firsts = np.unique(fits[order], return_index=True)
    best = candidates.take(order[firsts])
    is_deeper = best.value < minima.value[fits] - 2.0 * max(problem.tolerance, LOOSE * LOOSE)
    minima.put(fits[is_deeper], best.take(is_deeper))
    return fits[is_deeper]


class _Probes(NamedTuple):
    """Values of some `parameters` (columns), one for each of the `_PULLS`.

    `rises` says how much the negative log-likelihood rises from the fit to each, at least, over
    how much it would if the yields followed the parameter linearly.
    """

    parameters: Indices
    values: Floats
    rises: Floats


def _probe(model: Likelihood, point: Floats, data: Floats) -> _Probes:
    """The Poisson terms are convex, so holding their slopes fixed gives a lower bound."""
    means = model.means(point[:, None])[:, 0]
    slopes = np.divide(means - data[: model.bins], means, out=0.0 * means, where=means > 0.0)
    probed = np.flatnonzero((model.bin_of < 0) & (model.widths > 0.0) & ~model.is_counted)
    widths, measured = model.widths[probed], data[model.bins + probed]
    values, rises = np.empty((2, len(_PULLS), len(probed)))
    for k, pull in enumerate(_PULLS):
        moved = np.clip(model.nominal + pull * model.widths, model.low, model.high)
        changes = outputs_when_moved(model.tape, point, moved, model.turns) - means[:, None]
        values[k] = moved[probed]
        constraint = np.square(values[k] - measured) - np.square(point[probed] - measured)
        rise = np.einsum("b,bk", slopes, changes[:, model.turns[probed]])
        rise += 0.5 * model.is_gaussian[probed] * constraint / np.square(widths)
        distances = np.abs(values[k] - point[probed]) / widths
        rises[k] = np.where(distances > _APART, rise / (0.5 * distances**2), np.inf)
    return _Probes(probed, values, rises)


def _single_restarts(point: Floats, probes: _Probes) -> Floats:
    """Return the point with one suspect parameter moved, as columns."""
    worst = probes.rises.argsort(axis=None, kind="stable")[:_MOST_RESTARTS]
    worst = worst[probes.rises.flat[worst] < 1.0 - _SUSPECT]
    pulls, columns = np.divmod(worst, len(probes.parameters))
    starts = np.repeat(point[:, None], len(worst), axis=1)
    starts[probes.parameters[columns], np.arange(len(worst))] = probes.values[pulls, columns]
    return starts


def valleys_of(heights: Floats) -> Indices:
    """Return where a curve is lower than on both sides. A level stretch counts once."""
    padded = np.r_[np.inf, heights, np.inf]
    return np.flatnonzero((heights < padded[:-2]) & (heights <= padded[2:]))


def range_restarts(problem: Problem, point: Floats, data: Floats) -> Floats:
    """Return the point with one free parameter moved across its range, as columns."""
    model, starts = problem.model, [point[:, None][:, :0]]
    # A process that has fallen to 0 would hide what its shape can do.
    is_off = (point == model.low) & ~problem.held_in(point[:, None])[:, 0]
    point = np.minimum(point + _APART * model.units * is_off, model.high)
    for row, places in model.searched.items():
        if problem.held_in(point[:, None])[row, 0]:
            continue
        heights = _scan(model, point[:, None], data[:, None], row, places[:, None]).heights[:, 0]
        near = np.flatnonzero(heights < heights.min() + _HOPELESS)
        chosen = np.union1d(valleys_of(heights), near[:: 1 + len(near) // _SPREAD_STARTS])
        starts.append(
            np.where(np.arange(len(point))[:, None] == row, places[chosen], point[:, None])
        )
    return np.hstack(starts)


def _takeovers(model: Likelihood) -> Floats:
    """Return the moves (columns) that let a minor process grow to the size of its whole bin.

    Many large errors multiply. On ATLAS's stau search, 2 sigma turn 0.25 events into 51.
    """
    shared = np.flatnonzero((model.bin_of < 0) & model.is_gaussian)
    yields = outputs_at(model.processes, model.nominal[:, None])
    logs = []  # of the factor on each process, if each parameter is one width down or up
    for pull in (-1.0, 1.0):
        moved = np.clip(model.nominal + pull * model.widths, model.low, model.high)
        outputs = outputs_when_moved(model.processes, model.nominal, moved, model.turns)
        logs.append(np.log(np.fmax(outputs[:, model.turns[shared]] / yields, 1.0)))
    slopes = np.where(logs[1] >= logs[0], logs[1], -logs[0])
    growth = np.log(model.means(model.nominal[:, None])[model.bin_of_process] / yields)[:, 0]
    steepest = np.linalg.norm(slopes, axis=1)
    distances = np.where((yields[:, 0] > 0.0) & (growth > _MINOR), growth / steepest, np.inf)
    nearest = distances.argsort(kind="stable")[:_MOST_RESTARTS]
    nearest = nearest[distances[nearest] < _PULLS[-1]]
    moves = np.zeros((len(model.nominal), len(nearest)))
    moves[shared] = slopes[nearest].T * (distances / steepest)[nearest]
    return np.asarray(moves * model.widths[:, None])


def _joint_restarts(problem: Problem, points: Floats, data: Floats) -> Floats:
    """Return starts at the strengths of the `points`, in which many parameters have moved."""
    model = problem.model
    if model.is_curved.sum() < _MANY_CURVED:
        return points[:, :0]
    scattered = points.repeat(_RANDOM_RESTARTS, axis=1)
    # The random numbers are always the same, so that asymptotic results need no seed.
    scattered += model.widths[:, None] * np.random.default_rng(0).standard_normal(scattered.shape)
    if not (moves := _takeovers(model)).size:
        return scattered
    # The other processes make room first, or the fit would at once shrink the grown one again.
    # What is found at the last strength is then followed to the others.
    is_usually_held = problem.held_in(moves)
    starts = np.where(is_usually_held, points[:, -1:], model.nominal[:, None] + moves)
    holding = problem._replace(held=is_usually_held | (moves != 0.0))
    settled = minimise(holding, starts, np.repeat(data[:, None], starts.shape[1], axis=1))
    return np.hstack([scattered, settled.point])


def is_unphysical(model: Likelihood, points: Floats) -> Marks:
    """Return at which points a process that is nominally positive has a sizeable negative yield."""
    nominal, *others = outputs_at(model.processes, np.column_stack([model.nominal, points])).T
    poisson_errors = np.sqrt(np.abs(model.means(points)) + 1.0)[model.bin_of_process]
    is_negative = np.transpose(others) < -_UNPHYSICAL * poisson_errors
    return np.asarray(is_negative[nominal >= 0.0].any(axis=0))


def explore(problem: Problem, points: Floats, data: Floats) -> Minima | None:
    """Return roughly where fits end that restart near each of the `points`, for one set of data.

    None means that no other minimum is to be feared.
    """
    problem = problem._replace(tolerance=LOOSE, most_steps=_TRIAL_STEPS)
    with np.errstate(all="ignore"):
        restarts = [_joint_restarts(problem, points, data)]
        restarts += [_single_restarts(p, _probe(problem.model, p, data)) for p in points.T]
        restarts += [range_restarts(problem, point, data) for point in points.T]
    if (starts := np.hstack(restarts)).size == 0:
        return None
    copies = np.repeat(data[:, None], starts.shape[1], axis=1)
    minima = minimise(problem, starts, copies)
    if scattered := restarts[0].shape[1]:
        minima.value[:scattered][is_unphysical(problem.model, minima.point[:, :scattered])] = np.inf
    return minima


def differing(model: Likelihood, points: Floats, reference: Floats) -> Marks:
    """Return which parameters (rows) of `points` lie apart from one `reference`.

    The free ones that enter linearly only follow the others, and do not count.
    """
    counts = model.widths > 0.0
    counts[list(model.searched)] = True
    distances = np.abs(points - reference[:, None])
    return np.asarray((distances > _APART * model.units[:, None]) & counts[:, None])
