"""The ranks of all counts at one mean, whatever their shape.

This gives acceptance intervals, and it checks the limits that `swaps.py` marks. The ranks are
sampled at every small count and in geometric steps beyond, and each turning point is moved to
its exact count. Between two nodes the rank is then monotonic, so a bracketed search finds where
it crosses any level.
"""

import math

from ..compiling.arithmetic import log, sqrt
from ..compiling.marks import jit
from .codes import NOT_CONVERGED, OUT_OF_REACH, REACH
from .model import evaluate, log_reference, tail
from .poisson import POINT
from .roots import next_count, shrink
from .state import MEMO_SIZE, NODES, State

_NEGLIGIBLE_DEPTH = 30.0  # counts this far below alpha in log-probability need no rank
_EVERY_COUNT = 32  # Every count is sampled up to this one.
_FINE_PARTS = 10  # Beyond that, a step is one part in so many of the count.
_LARGE_COUNT = 1000  # From this count on, a step is one part in three.
_RANK_ROUNDING = 1e-12
_GOLDEN_SECTION = 0.382
_LEAST_STEP = 1e-3  # of the wider side, in refining a turning point
_ABSOLUTE = 1e-9  # the resolution to which a limit is pinned down
_RELATIVE = 1e-12  # the same as a part of the limit
# That part grows by this times the mean, since p-values at large counts have no more digits.
_GROWING = 1e-15
_COARSEST = 1e-8  # the most that it grows to
_FIRST_STEP = 0.25  # events, in the sweep's first step
_FIRST_NUDGES = 10.0  # resolutions, in that step if those are more
_WIDTH_PART = 0.1  # the part of the count's width that is added to it
_GIVE_UP_LEVEL = 0.25  # of alpha; no island has been seen to rise from below this
# So many events beyond the last accepted mean, at a large count, the p-value is smooth.
_SMOOTH_BEYOND = 8.0
_STEP_PART = 0.2  # the part of the mean that a step may then be
_FLAT_STEP_PART = 0.7  # the same where the p-value is flat and low
_FLAT = 0.02  # the change of a p-value that counts as flat
_LOW_LEVEL = 0.6  # the part of alpha that counts as low


@jit
def forget_references(model: State) -> None:
    for slot in range(MEMO_SIZE):
        model.memo_counts[slot] = -1


@jit
def _rank(model: State, m: int, mu: float) -> tuple[float, float]:
    """The logarithms of the rank and of the probability of `m`."""
    slot = m % MEMO_SIZE
    if model.memo_counts[slot] != m:
        model.memo_counts[slot], model.memo_values[slot] = m, log_reference(model, m)
    log_point = evaluate(model, m, mu, POINT)[0]
    return log_point - model.memo_values[slot], log_point


@jit
def survey(model: State, mu: float, at_least: int) -> None:
    """Sample the ranks at `mu`, past the count `at_least` and all that carry probability."""
    nodes, ranks = model.nodes, model.ranks
    negligible = log(model.alpha) - _NEGLIGIBLE_DEPTH
    m = size = 0
    while size < NODES:
        nodes[size] = m
        ranks[size], log_point = _rank(model, m, mu)
        size += 1
        far = m > max(at_least, mu + model.mean) and not log_point + log(m) > negligible
        if far and not ranks[size - 1] > ranks[size - 2]:
            break
        m += 1 if m < _EVERY_COUNT else m // _FINE_PARTS if m < _LARGE_COUNT else m // 3
    model.node_count, model.turns = size, 0
    for i in range(1, size - 1):
        sign = 1.0 if ranks[i] > ranks[i - 1] else -1.0
        if sign * (ranks[i] - ranks[i + 1]) < 0.0 or ranks[i] == ranks[i - 1]:
            continue
        model.turns += 1 if sign > 0.0 else 2  # a dip has a peak on either side
        _refine_turn(model, i, sign, mu)


@jit
def _refine_turn(model: State, i: int, sign: float, mu: float) -> None:
    """Move a node to the top of its peak or dip, by parabolas and golden sections in turn."""
    nodes, ranks = model.nodes, model.ranks
    left, right = nodes[i - 1], nodes[i + 1]
    at_left, at_right = ranks[i - 1], ranks[i + 1]
    iteration = 0
    while right - left > 2:
        best, iteration = nodes[i], iteration + 1
        a, b = float(best - left), float(right - best)
        rise, fall = sign * (ranks[i] - at_left), sign * (ranks[i] - at_right)
        if max(rise * b / a, fall * a / b) < _RANK_ROUNDING:
            break  # no count in between can be better by more than rounding
        wider = b if b > a else -a
        step = 0.5 * (b * b * rise - a * a * fall) / (b * rise + a * fall)
        if iteration % 4 == 0 or not -a < step < b:
            step = _GOLDEN_SECTION * wider
        elif abs(step) < _LEAST_STEP * abs(wider):  # the top is close: pull in the far side
            step = _LEAST_STEP * wider
        probe = best + int(step)
        if not left < probe < right or probe == best:
            probe = best + (1 if wider > 0.0 else -1)
        rank = _rank(model, probe, mu)[0]
        if sign * (rank - ranks[i]) > 0.0:
            nodes[i], probe = probe, best
            ranks[i], rank = rank, ranks[i]
        if probe < nodes[i]:
            left, at_left = probe, rank
        else:
            right, at_right = probe, rank


@jit
def _edge(
    model: State, behind: int, ahead: int, gaps: tuple[float, float], level: float, mu: float
) -> int:
    """The first count from `behind` to `ahead` on the other side of `level`.

    `gaps` are their ranks less the level.
    """
    first, second = gaps
    outranks, kept, iteration = second > 0.0, 0, 0
    while abs(ahead - behind) > 1:
        iteration += 1
        middle = next_count(behind, ahead, first, second, iteration)
        gap = _rank(model, middle, mu)[0] - level
        if (gap > 0.0) == outranks:
            first *= shrink(gap, second) if kept < 0 else 1.0
            ahead, second, kept = middle, gap, -1
        else:
            second *= shrink(gap, first) if kept > 0 else 1.0
            behind, first, kept = middle, gap, 1
    return ahead


@jit
def _find_edges(model: State, n: int, side: int, mu: float) -> None:
    """List where, going from `n` to `side`, counts start and stop outranking all the others.

    The others are `n` and everything behind it: `n` lies inside the acceptance interval, as far as
    this side goes, when the best of them is accepted.
    """
    nodes, ranks, size = model.nodes, model.ranks, model.node_count
    level = last = _rank(model, n, mu)[0]
    for i in range(size):
        if side * (nodes[i] - n) < 0:
            level = max(level, ranks[i])
    model.edge_count = 0
    behind, outranks = n, False
    for j in range(size):
        i = j if side > 0 else size - 1 - j
        if side * (nodes[i] - n) <= 0:
            continue
        if (ranks[i] > level) != outranks:
            gaps = last - level, ranks[i] - level
            model.edges[model.edge_count] = _edge(model, behind, nodes[i], gaps, level, mu)
            model.edge_count += 1
            outranks = not outranks
        behind, last = nodes[i], ranks[i]


@jit
def _outside_edges(model: State, side: int, mu: float) -> float:
    """The probability at `mu` of the counts that the listed edges leave out."""
    if model.edge_count == 0:
        return 1.0
    p = tail(model, model.edges[0] - side, mu, -side)
    for i in range(1, model.edge_count):
        p += (1.0 if i % 2 else -1.0) * tail(model, model.edges[i], mu, side)
    return p


@jit
def surveyed_p_value(model: State, n: int, side: int, mu: float) -> float:
    """Above alpha unless the acceptance interval at the surveyed `mu` lies to `side` of `n`."""
    _find_edges(model, n, side, mu)
    return _outside_edges(model, side, mu)


@jit
def _p_value(model: State, n: int, side: int, mu: float) -> float:
    survey(model, mu, n)
    return surveyed_p_value(model, n, side, mu)


@jit
def _resolution(mu: float) -> float:
    return _ABSOLUTE + mu * min(_RELATIVE + _GROWING * mu, _COARSEST)


@jit
def _boundary(model: State, n: int, side: int, inside: float, outside: float) -> float:
    """Close in on a boundary between an accepted and a rejected mean, and return its rejected side.

    At large counts the p-value is nearly smooth, so this is false position (the Illinois kind).
    Every fourth step is a bisection, which bounds the work at a jump.
    """
    above = below = math.nan
    last_side, iteration = 0, 0
    small = 2.0 * _resolution(max(inside, outside))
    while abs(outside - inside) > small:
        width, iteration = abs(outside - inside), iteration + 1
        part = above / (above - below)
        if iteration % 4 == 0 or not 0.0 <= part <= 1.0:
            part = 0.5
        middle = inside + side * min(max(part * width, 0.5 * small), width - 0.5 * small)
        margin = _p_value(model, n, side, middle) - model.alpha
        if margin > 0.0:
            inside, above, below = middle, margin, below * (0.5 if last_side > 0 else 1.0)
        else:
            outside, below, above = middle, margin, above * (0.5 if last_side < 0 else 1.0)
        last_side = 1 if margin > 0.0 else -1
    return outside


@jit
def _next_island(model: State, n: int, side: int, limit: float, mu: float) -> float:
    """The next accepted mean outwards from the rejected `mu`, or NaN if there is none.

    Going outwards, the counts that outrank `n` only get more. So a step skips no island if those
    that outrank `n` now still hold `cl` after it. At large means the p-value is smooth beyond a few
    swaps from the `limit`, and growing steps will do.
    """
    alpha, before = model.alpha, math.inf
    p, step = _p_value(model, n, side, mu), _FIRST_STEP + _WIDTH_PART * (sqrt(mu) + model.e * mu)
    while not p > alpha:
        if mu == 0.0 or not p > _GIVE_UP_LEVEL * alpha:
            return math.nan
        ahead, far, least = max(mu + side * step, 0.0), abs(mu - limit), _resolution(mu)
        if mu > _LARGE_COUNT and far > _SMOOTH_BEYOND:
            is_flat = abs(p - before) < _FLAT * p and p < _LOW_LEVEL * alpha
            least = min(0.5 * far, (_FLAT_STEP_PART if is_flat else _STEP_PART) * mu)
        if step > least and _outside_edges(model, side, ahead) > alpha:
            step *= 0.5
        else:
            mu, step, before = ahead, 4.0 * step, p
            p = _p_value(model, n, side, mu)
    return mu


@jit
def swept_end(model: State, n: int, side: int, guess: float) -> float:
    """The outermost accepted mean, starting from a `guess` that is kept if it proves right."""
    alpha, nudge = model.alpha, _resolution(guess)
    inside, step = max(guess - side * nudge, 0.0), max(_FIRST_STEP, _FIRST_NUDGES * nudge)
    limit = guess
    while not _p_value(model, n, side, inside) > alpha:
        if inside > REACH or (side > 0 and inside == 0.0):
            model.status |= OUT_OF_REACH if inside > REACH else NOT_CONVERGED
            return math.nan
        inside, step, limit = max(inside - side * step, 0.0), 2.0 * step, math.nan
    step = 2.0 * nudge if limit == guess else step
    while not model.status & NOT_CONVERGED:
        # From an accepted mean, find a rejected one and the boundary between them.
        mu = max(inside + side * step, 0.0)
        if _p_value(model, n, side, mu) > alpha:
            if mu == 0.0:
                return 0.0
            inside, step, limit = mu, max(2.0 * step, _FIRST_STEP), math.nan
            continue
        if limit == guess and model.log_concave and model.turns <= 1:
            return guess
        if math.isnan(limit):
            limit = mu = _boundary(model, n, side, inside, mu)
        inside, step = _next_island(model, n, side, limit, mu), _FIRST_STEP
        if math.isnan(inside):
            return limit
        limit = math.nan
    return math.nan
