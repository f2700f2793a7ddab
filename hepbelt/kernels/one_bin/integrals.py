"""Probabilities of any count, averaged over the background by quadrature.

The background is `x = centre * exp(width * sinh(t))`, and the rule is the trapezoid in `t`, halved
until it settles. That converges exponentially, even with the cut at 0 or a gamma's pole, and
costs the same at any count. Everything is a logarithm, so nothing underflows.
"""

import math
from collections.abc import Callable

import numpy as np

from ..compiling.arithmetic import cosh, exp, expm1, log, log1p, sinh, sqrt
from ..compiling.marks import by_field, jit
from . import shapes
from .codes import MOST_ITERATIONS, NO_SIGNAL, NOT_CONVERGED
from .efficiency import Jet, log_kept, over_efficiency
from .poisson import ABOVE, POINT, poisson
from .state import State

# `(model, m, x, mu, what)` at the known background x.
Level = Callable[[State, int, float, float, int], Jet]
# A logarithm, and for `POINT` its derivative by mu.
Result = tuple[float, float]

_LEVELS = 12
_TABULATED = 7  # levels
_TABULATED_T = 16
_LARGEST_T = 120  # This reaches past the range of a double.
_NEAR_PEAK = 0.2  # Newton's search for the peak stops within this part of its width.
_MOST_GROWTH = 15.0  # the greatest factor by which a step grows x
_SHRINK = 0.125  # the factor by which a step shrinks x, if there is no lower bracket
_SHARP_EDGE = 0.25  # An edge gets the nodes if it is narrower than this part of the errors,
_EDGE_DEPTH = 28.0  # and lies within so much of the peak in the logarithm.
_NEGLIGIBLE_DEPTH = 60.0  # So far below its peak in the logarithm, an integrand is nothing.
_LAST_DIGIT = 1e-15
_ROUNDING = 2e-15
_LARGEST_SLOPE = 1e150
_ACCURACY = 1e-10  # the relative accuracy that is aimed at
_CONVERGING = 1e-6  # Below this, the error is taken to fall as its own square.
_SAFETY = 10.0  # a factor on that estimate
_NEARLY_ALL = 0.99  # a complement this large leaves its tail too few digits
_WORK_PER_NODE = 40
_SINH, _COSH = (
    np.array([function(k / 2**_TABULATED) for k in range(_TABULATED_T << _TABULATED)])
    for function in (math.sinh, math.cosh)
)


@jit
def _hyperbolic(node: int) -> tuple[float, float]:
    """sinh and cosh of `t`, which is `node` steps of the finest level."""
    index, rest = divmod(node, 1 << (_LEVELS - _TABULATED))
    if rest == 0 and index < len(_SINH):
        return _SINH[index], _COSH[index]
    t = node / (1 << _LEVELS)
    return sinh(t), cosh(t)


def _averager(inner: Level, *, has_edge: bool) -> Callable[[State, int, float, int], Result]:
    """A kernel that averages `inner` over the background. With an edge, it may drop at x = m."""

    @jit
    def locate(model: State, m: int, mu: float) -> tuple[float, float, float]:
        """The place and relative width of the integrand's sharpest feature, and its mode."""
        shape, b, s = model.shape, model.b, model.s
        x, low, high = b + s, 0.0, math.inf
        width = height = 0.0
        for _iteration in range(MOST_ITERATIONS):
            density, density_slope, density_bend = shapes.density(shape, (b, s, x, log(x), x - b))
            value, slope, bend, _ = inner(model, m, x, mu, POINT)
            height = density + value
            slope += density_slope
            width = 1.0 / sqrt(-density_bend - min(bend, 0.0))
            step = slope * width * width
            if abs(step) < _NEAR_PEAK * min(width, x):
                break
            low, high = (x, high) if slope > 0.0 else (low, x)
            x += min(step, _MOST_GROWTH * x)
            if not low < x < high:
                x = sqrt(low * high) if low > 0.0 else _SHRINK * high
        mode = x
        if has_edge:
            # The efficiency is cut at 0, which shows where the background alone gives the count.
            edge, narrow = m + 1.0, sqrt(m + 1.0)
            if narrow < _SHARP_EDGE * min(mu * model.e, s):
                density = shapes.density(shape, (b, s, edge, log(edge), edge - b))[0]
                if density + inner(model, m, edge, mu, POINT)[0] > height - _EDGE_DEPTH:
                    x, width = edge, narrow
        return x, min(3.0 * width / x, 1.0), mode

    @jit
    def integrate(model: State, m: int, mu: float, what: int) -> Result:
        shape, b, s = model.shape, model.b, model.s
        centre, width, mode = locate(model, m, mu)
        mode = log(mode / centre)
        log_centre = log(centre)
        peak = total = first = previous = change = 0.0
        step = 0.5
        for level in range(_LEVELS):
            stride = 1 << (_LEVELS - 1 - level)
            for direction in (1.0, -1.0):
                node = 0 if level == 0 and direction > 0.0 else stride
                last = math.inf
                while node < _LARGEST_T << (_LEVELS - 1):
                    sinh_t, cosh_t = _hyperbolic(node)
                    u = direction * width * sinh_t
                    grown = centre * expm1(u)
                    x = centre + grown if u > -0.5 else centre * exp(u)
                    density = shapes.density(shape, (b, s, x, log_centre + u, centre - b + grown))[
                        0
                    ]
                    past_mode = direction * (u - mode) > 0.0 and node != 0
                    if past_mode and what == POINT and not density > peak - _NEGLIGIBLE_DEPTH:
                        break  # the inner probability is at most 1
                    value, _, _, slope = inner(model, m, x, mu, what)
                    model.work += _WORK_PER_NODE
                    if node == 0:
                        peak = density + value
                    weight = exp(density + value - peak) * cosh_t
                    if weight > 0.0:
                        total += weight
                        if abs(slope) < _LARGEST_SLOPE:
                            first += weight * slope
                    if past_mode and not (weight > _LAST_DIGIT * total or weight > last):
                        break
                    last = weight
                    node += stride if level == 0 else 2 * stride
            # The change is the error of the level before. Once the error is seen to fall as its
            # own square, that of this level is at most the change times the last fall.
            change, before = abs(1.0 - 2.0 * previous / total), change
            error = change
            if level > 1 and change < _CONVERGING and change < before * sqrt(before):
                error *= _SAFETY * change / before
            noise = _ROUNDING * (abs(peak) + sqrt(m * (1.0 + abs(peak))))
            if level > 1 and error < _ACCURACY + noise:
                return peak + model.log_norm + log(total * step * width), first / total
            previous, step = total, 0.5 * step
        model.status |= NOT_CONVERGED
        return math.nan, math.nan

    @jit
    def average(model: State, m: int, mu: float, what: int) -> Result:
        """Gets a large tail from its complement, whose mass lies where `locate` looks."""
        if model.s == 0.0:
            value, _, _, slope = inner(model, m, model.b, mu, what)
            return value, slope
        if what == ABOVE and m <= 0:
            return 0.0, 0.0
        if abs(what) == 1 and (m - 0.5 * what < mu + model.mean) == (what == ABOVE):
            other = exp(integrate(model, m - what, mu, -what)[0])
            if not other > _NEARLY_ALL:
                return log1p(-other), 0.0
        return integrate(model, m, mu, what)

    return average


@jit
def _fixed(model: State, m: int, x: float, mu: float, what: int) -> Jet:
    mean = x + mu
    value, slope = poisson(m, mean, what)
    return value, slope, -m / (mean * mean) if m > 0 else 0.0, slope


over_background = _averager(_fixed, has_edge=False)
_over_both = _averager(over_efficiency, has_edge=True)


def _with_efficiency(model: State, m: int, mu: float, what: int) -> Result:
    if mu * model.e < NO_SIGNAL:
        return over_background(model, m, mu, what)
    model.e_log_norm = log_kept(model.e)
    return _over_both(model, m, mu, what)


integral = by_field("e_log_norm", _with_efficiency, over_background)
