"""Fits the nuisance parameters within their bounds, with parameter 0, the strength, fixed.

The method is L-BFGS with projected steps. It starts from the inverse of the Fisher information,
which many fits share, so that a few steps do. Parameters of one bin are eliminated from that
inverse.
"""

import math
from typing import Any, NamedTuple

from .likelihood import Constraints, Scratch, jacobian, objective
from .marks import jit
from .tape import Tape

EVALUATE, JACOBIAN, FIT = range(3)
MEMORY = 12
# The rows of the work space, which are followed by those of the steps and of the gradients'
# changes.
POINT, _GRADIENT, _TRIAL, _TRIED, _DIRECTION, _FREE, _KEPT, _SCALARS, _SHARED, _SOLVED, _STEPS = (
    range(11)
)
WORK_ROWS = _STEPS + 2 * MEMORY
_CONVERGED, _STALLED, _FAILED = range(3)


class Inverses(NamedTuple):
    """Several inverses of the information; all but `places` have one row for each.

    `places[k]` is the column of parameter k in `shared`, or `-1 - b` if it belongs to the bin b.
    `shared` and `own` are the Jacobian. `variances` has one over the curvature of an own
    parameter's constraint, and `weights` one over each bin's variance with its own parameters.
    `schur` is the inverse for the shared parameters, and `diagonal` is one over the information's
    diagonal.
    """

    places: Any
    shared: Any
    own: Any
    variances: Any
    weights: Any
    schur: Any
    diagonal: Any


class Job(NamedTuple):
    """Every row of `data` is fitted at each of the `strengths`, starting from the fit before.

    `path` has a like fit at each strength, and `which` its inverse. `safe` is a start of last
    resort. A curve that has fallen by `depths[k]` before the strength k goes on from there in a
    straight line. `results[row, strength]` takes the log-likelihood, its slope, the retries, and
    whether it failed.
    """

    data: Any
    strengths: Any
    path: Any
    which: Any
    depths: Any
    safe: Any
    results: Any
    work: Any
    by_bin: Any


@jit
def _precondition(inverses: Inverses, n: int, job: Job, vector: Any) -> None:
    """Multiplies by the inverse n."""
    places, shared, schur = inverses.places, inverses.shared[n], inverses.schur[n]
    own, variances, weights = inverses.own[n], inverses.variances[n], inverses.weights[n]
    by_bin, right, solved, columns = job.by_bin, job.work[_SHARED], job.work[_SOLVED], len(schur)
    local = columns < len(places)
    for b in range(len(by_bin) if local else 0):
        by_bin[b] = 0.0
    for k in range(len(places)):
        if places[k] >= 0:
            right[places[k]], solved[places[k]] = vector[k], 0.0
        else:
            by_bin[-1 - places[k]] += own[k] * variances[k] * vector[k]
    for b in range(len(by_bin) if local else 0):
        pushed = weights[b] * by_bin[b]
        for j in range(columns):
            right[j] -= shared[b, j] * pushed
    for i in range(columns):
        part = right[i]
        for j in range(columns):
            solved[j] += schur[i, j] * part
    for b in range(len(by_bin) if local else 0):
        by_bin[b] = weights[b] * (by_bin[b] + _dot(shared[b], solved, columns))
    for k in range(len(places)):
        if places[k] >= 0:
            vector[k] = solved[places[k]]
        else:
            vector[k] = variances[k] * (vector[k] - own[k] * by_bin[-1 - places[k]])


@jit
def _dot(a: Any, b: Any, size: int) -> float:
    total = 0.0
    for k in range(size):
        total += a[k] * b[k]
    return total


@jit
def _direction(
    constraints: Constraints, inverses: Inverses, n: int, job: Job, pairs: int
) -> tuple[float, int]:
    """Sets the direction. Gives the slope along it, and how many pairs of steps still hold."""
    work, size = job.work, len(job.safe)
    point, gradient, direction, free = work[POINT], work[_GRADIENT], work[_DIRECTION], work[_FREE]
    free[0] = direction[0] = 0.0
    for k in range(1, size):
        # A parameter that would cross its bound on its own goes to that bound.
        aim = point[k] - gradient[k] * inverses.diagonal[n, k]
        now = 1.0 if constraints.low[k] <= aim <= constraints.high[k] else 0.0
        if now != free[k]:
            free[k], pairs = now, 0
        direction[k] = -gradient[k] * now
    used, scalars = min(pairs, MEMORY), work[_SCALARS]
    for back in range(used):
        slot = (pairs - 1 - back) % MEMORY
        scalars[slot] = part = scalars[MEMORY + slot] * _dot(work[_STEPS + slot], direction, size)
        for k in range(size):
            direction[k] -= part * work[_STEPS + MEMORY + slot, k]
    _precondition(inverses, n, job, direction)
    for k in range(size):
        direction[k] *= free[k]
    for ahead in range(used):
        slot = (pairs - used + ahead) % MEMORY
        change = work[_STEPS + MEMORY + slot]
        part = scalars[slot] - scalars[MEMORY + slot] * _dot(change, direction, size)
        for k in range(size):
            direction[k] += part * work[_STEPS + slot, k]
    for k in range(1, size):
        if free[k] == 0.0:
            direction[k] = (
                constraints.low[k] if gradient[k] > 0.0 else constraints.high[k]
            ) - point[k]
    return _dot(gradient, direction, size), pairs


@jit
def _minimise(
    model: tuple[Tape, Constraints, Scratch, Inverses], n: int, job: Job, row: int, tolerance: float
) -> tuple[float, int]:
    """From the point in the work space, which it moves. The minimum, and how the search ended."""
    tape, constraints, scratch, inverses = model
    work, data, size = job.work, job.data[row], len(job.safe)
    point, gradient, trial, tried = work[POINT], work[_GRADIENT], work[_TRIAL], work[_TRIED]
    direction, free = work[_DIRECTION], work[_FREE]
    value = objective(tape, constraints, scratch, data, point[:size], gradient)
    pairs = idle = 0
    for _iteration in range(400):
        if value == math.inf:
            break
        slope, pairs = _direction(constraints, inverses, n, job, pairs)
        if abs(slope) < 2.0 * tolerance:
            return value, _CONVERGED
        step, lower, found, grow = 1.0, math.inf, False, True
        for _trial in range(40 if slope < 0.0 else 0):
            promised = 0.0
            for k in range(size):
                moved = point[k] + step * direction[k]
                trial[k] = min(max(moved, constraints.low[k]), constraints.high[k])
                promised += gradient[k] * (trial[k] - point[k])
            lower = objective(tape, constraints, scratch, data, trial[:size], tried)
            found = promised < 0.0 and lower <= value + 1e-4 * promised + 1e-14 * abs(value)
            if found and not (grow and step < 1e4 and lower < value + 0.95 * step * slope):
                break
            if found:  # it is still as steep as it was
                step *= 4.0
                continue
            bend = lower - value - step * slope
            step *= min(max(-0.5 * step * slope / bend, 0.1), 0.5) if 0.0 < bend < math.inf else 0.3
            grow = False
            if -step * slope < tolerance:
                break
        # At a kink, steps fall short of their promise and gain next to nothing.
        idle = (
            0 if found and value - lower > (300.0 if step < 0.5 else 0.01) * tolerance else idle + 1
        )
        if idle > 3 or (not found and pairs == 0):
            return value, _CONVERGED if abs(slope) < 1e5 * tolerance else _STALLED
        if not found:
            pairs = 0
            continue
        slot = pairs % MEMORY
        steps, changes = work[_STEPS + slot], work[_STEPS + MEMORY + slot]
        for k in range(size):
            steps[k], changes[k] = (
                (trial[k] - point[k]) * free[k],
                (tried[k] - gradient[k]) * free[k],
            )
            point[k], gradient[k] = trial[k], tried[k]
        value, curvature = lower, _dot(steps, changes, size)
        work[_SCALARS, MEMORY + slot] = 1.0 / curvature
        pairs = pairs + 1 if curvature > -1e-8 * step * slope else 0
    return value, _FAILED


@jit
def _fit(
    model: tuple[Tape, Constraints, Scratch, Inverses],
    job: Job,
    row: int,
    node: int,
    tolerance: float,
) -> None:
    """A fit that does not converge starts anew elsewhere. At a kink, two that agree will do."""
    constraints, point, kept, size = model[1], job.work[POINT], job.work[_KEPT], len(job.safe)
    for k in range(size):
        moved = job.path[node, k] + (point[k] - job.path[node - 1, k] if node > 0 else 0.0)
        point[k] = (
            moved if node == 0 or constraints.low[k] < moved < constraints.high[k] else point[k]
        )
    least, slope, failed, attempt = math.inf, 0.0, True, 0
    while failed and attempt < 4:
        for k in range(size if attempt else 0):
            halfway = 0.5 * (job.safe[k] + job.path[node, k])
            point[k] = job.safe[k] if attempt == 2 else halfway if attempt == 1 else kept[k]
        point[0] = job.strengths[node]
        value, ending = _minimise(model, job.which[node], job, row, tolerance)
        failed = (
            not (ending == _CONVERGED and value < least + 1e-3) and not abs(value - least) < 1e-3
        )
        if value < least or attempt == 0:
            least, slope = value, job.work[_GRADIENT, 0]
            for k in range(size):
                kept[k] = point[k]
        attempt += 1
    for k in range(size):
        point[k] = kept[k]
    result = job.results[row, node]
    result[0], result[1], result[2], result[3] = -least, -slope, attempt > 1, failed


def entry_point(
    task: int,
    tape: Tape,
    constraints: Constraints,
    scratch: Scratch,
    inverses: Inverses,
    job: Job,
    tolerance: float,
) -> float:
    """FIT does the job, and leaves the last fit in the work space.

    The others take the point `path[0]` and the data `data[0]`. They give the objective, with its
    gradient in the work space's first row, and JACOBIAN also fills that of the first inverse.
    """
    if task == FIT:
        for row in range(len(job.data)):
            results, peak = job.results[row], -math.inf
            for node in range(len(job.strengths)):
                value, slope = results[node - 1, 0], results[node - 1, 1]
                if node > 0 and slope < 0.0 and peak - value >= job.depths[node]:
                    step = job.strengths[node] - job.strengths[node - 1]
                    results[node, 0], results[node, 1] = value + slope * step, slope
                else:
                    _fit((tape, constraints, scratch, inverses), job, row, node, tolerance)
                    peak = max(peak, results[node, 0])
        return 0.0
    value = objective(tape, constraints, scratch, job.data[0], job.path[0], job.work[POINT])
    if task == JACOBIAN:
        jacobian(tape, scratch, inverses.places, inverses.shared[0], inverses.own[0])
    return value
