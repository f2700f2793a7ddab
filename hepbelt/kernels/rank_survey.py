"""The ranks of all counts at one mean, whatever their shape.

This gives acceptance intervals, and it checks the ends that `swaps.py` marks. The ranks are
sampled at every small count and in geometric steps beyond, and each turning point is moved to
its exact count. Between two nodes the rank is then monotonic, so bisection finds where it crosses
any level.
"""

import math

from .codes import NOT_CONVERGED, OUT_OF_REACH, REACH
from .compiler import jit
from .model import evaluate, log_reference, tail
from .poisson import POINT
from .state import MEMO_SIZE, NODES, State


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
    negligible = math.log(model.alpha) - 30.0
    m = size = 0
    while size < NODES:
        nodes[size] = m
        ranks[size], log_point = _rank(model, m, mu)
        size += 1
        far = m > max(at_least, mu + model.mean) and not log_point + math.log(m) > negligible
        if far and not ranks[size - 1] > ranks[size - 2]:
            break
        m += 1 if m < 32 else m // 10 if m < 1000 else m // 3
    model.node_count, model.turns = size, 0
    for i in range(1, size - 1):
        sign = 1.0 if ranks[i] > ranks[i - 1] else -1.0
        if sign * (ranks[i] - ranks[i + 1]) < 0.0 or ranks[i] == ranks[i - 1]:
            continue
        model.turns += 1 if sign > 0.0 else 2  # a dip has a peak on either side
        left, right = nodes[i - 1], nodes[i + 1]
        while right - left > 2:
            best = nodes[i]
            wider = right - best if right - best > best - left else left - best
            probe = best + (max(int(0.382 * abs(wider)), 1) * (1 if wider > 0 else -1))
            rank = _rank(model, probe, mu)[0]
            if sign * (rank - ranks[i]) > 0.0:
                nodes[i], ranks[i] = probe, rank
                probe = best
            left, right = (probe, right) if probe < nodes[i] else (left, probe)


@jit
def _find_edges(model: State, n: int, side: int, mu: float) -> None:
    """List where, going from `n` to `side`, counts start and stop outranking all the others.

    The others are `n` and everything behind it: `n` lies inside the acceptance interval, as far as
    this side goes, when the best of them is accepted.
    """
    nodes, ranks, size = model.nodes, model.ranks, model.node_count
    level = _rank(model, n, mu)[0]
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
            ahead = nodes[i]
            while abs(ahead - behind) > 1:
                middle = (ahead + behind) // 2
                if (_rank(model, middle, mu)[0] > level) == outranks:
                    behind = middle
                else:
                    ahead = middle
            model.edges[model.edge_count] = ahead
            model.edge_count += 1
            outranks = not outranks
        behind = nodes[i]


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
def _boundary(model: State, n: int, side: int, inside: float, outside: float) -> float:
    """Close in on a boundary between an accepted and a rejected mean, and return its rejected side.

    At large counts the p-value is nearly smooth, so this is false position (the Illinois kind).
    Every fourth step is a bisection, which bounds the work at a jump.
    """
    above = below = math.nan
    last_side, iteration = 0, 0
    small = 2e-9 + 1e-14 * max(inside, outside)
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
def swept_end(model: State, n: int, side: int, guess: float) -> float:
    """The outermost accepted mean, starting from a `guess` that is kept if it proves right.

    The sweep goes outwards, where the counts that outrank `n` only get more. So a step from a
    rejected mean skips no island if those that outrank `n` now still hold `cl` after it. It stops
    where the p-value is far below alpha.
    """
    alpha, nudge = model.alpha, 1e-9 + 1e-14 * guess
    inside, step = max(guess - side * nudge, 0.0), 0.25
    end = guess
    while not _p_value(model, n, side, inside) > alpha:
        if inside > REACH or (side > 0 and inside == 0.0):
            model.status |= OUT_OF_REACH if inside > REACH else NOT_CONVERGED
            return math.nan
        inside, step, end = max(inside - side * step, 0.0), 2.0 * step, math.nan
    step = 2.0 * nudge if end == guess else 0.25
    while not model.status & NOT_CONVERGED:
        # From an accepted mean, find a rejected one and the boundary between them.
        mu = max(inside + side * step, 0.0)
        if _p_value(model, n, side, mu) > alpha:
            if mu == 0.0:
                return 0.0
            inside, step, end = mu, max(2.0 * step, 0.25), math.nan
            continue
        if end == guess and model.log_concave and model.turns <= 1:
            return guess
        if math.isnan(end):
            end = mu = _boundary(model, n, side, inside, mu)
        p, step = _p_value(model, n, side, mu), 0.25
        while not p > alpha:
            if mu == 0.0 or not p > 0.25 * alpha:
                return end
            ahead = max(mu + side * step, 0.0)
            if _outside_edges(model, side, ahead) > alpha and step > nudge + 1e-14 * mu:
                step *= 0.5
            else:
                mu, step = ahead, 4.0 * step
                p = _p_value(model, n, side, mu)
        inside, step, end = mu, 0.25, math.nan
    return math.nan
