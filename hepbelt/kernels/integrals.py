"""Probabilities of any count, averaged over the background and the efficiency by quadrature.

The variable is `x = centre * exp(width * sinh(t))`, and the rule is the trapezoid in `t`, halved
until it settles. That converges exponentially, even with the cut at 0 or a gamma's pole, and
costs the same at any count. Everything is a logarithm, so nothing underflows.
"""

import math
from collections.abc import Callable

from . import shapes
from .codes import GAUSSIAN, NOT_CONVERGED
from .compiler import by_field, jit
from .poisson import ABOVE, POINT, poisson
from .state import State

# The logarithm of a quantity, and for `POINT` its first two derivatives by the mean.
Jet = tuple[float, float, float]
Level = Callable[[State, int, float, int], Jet]
# The shape, centre and width of the density of x. The inner level's mean is `shift + scale * x`.
Smearing = tuple[int, float, float, float, float]


def _averager(inner: Level, *, scales: bool) -> Callable[[State, int, int, Smearing, float], Jet]:
    """A kernel that averages `inner` over x. `scales` says whether mu is `scale` or `shift`."""

    @jit
    def locate(model: State, m: int, smearing: Smearing) -> tuple[float, float, float]:
        """The place and relative width of the integrand's sharpest feature, and its mode."""
        shape, b, s, shift, scale = smearing
        x, low, high = b + s, 0.0, math.inf
        width = height = 0.0
        for _ in range(400):
            own, own_slope, own_bend = shapes.density(shape, (b, s, x, math.log(x), x - b))
            value, slope, bend = inner(model, m, shift + scale * x, POINT)
            height = own + value
            slope = own_slope + scale * slope
            width = 1.0 / math.sqrt(-own_bend - scale * scale * min(bend, 0.0))
            step = slope * width * width
            if abs(step) < 0.2 * min(width, x):
                break
            low, high = (x, high) if slope > 0.0 else (low, x)
            x += min(step, 15.0 * x)
            if not low < x < high:
                x = math.sqrt(low * high) if low > 0.0 else 0.125 * high
        mode = x
        if scales:
            # A background that is cut at 0 makes a cliff where the signal alone gives the count.
            cliff, narrow = (m + 1.0) / scale, math.sqrt(m + 1.0) / scale
            if narrow < 0.25 * width:
                own = shapes.density(shape, (b, s, cliff, math.log(cliff), cliff - b))[0]
                if own + inner(model, m, m + 1.0, POINT)[0] > height - 36.0:
                    x, width = cliff, narrow
        return x, min(3.0 * width / x, 1.0), mode

    @jit
    def integrate(model: State, m: int, what: int, smearing: Smearing, log_norm: float) -> Jet:
        shape, b, s, shift, scale = smearing
        centre, width, mode = locate(model, m, smearing)
        mode = math.log(mode / centre)
        log_centre = math.log(centre)
        peak = pivot = total = first = second = previous = 0.0
        step = 0.25
        for level in range(11):
            for direction in (1.0, -1.0):
                t = 0.0 if level == 0 and direction > 0.0 else direction * step
                last = math.inf
                while abs(t) < 60.0:
                    u = width * math.sinh(t)
                    grown = centre * math.expm1(u)
                    x = centre + grown if u > -0.5 else centre * math.exp(u)
                    own = shapes.density(shape, (b, s, x, log_centre + u, centre - b + grown))[0]
                    past_mode = direction * (u - mode) > 0.0 and t != 0.0
                    if past_mode and what == POINT and not own > peak - 60.0:
                        break  # the inner probability is at most 1
                    value, slope, bend = inner(model, m, shift + scale * x, what)
                    model.work += 40
                    if t == 0.0:
                        peak, pivot = own + value, slope
                    weight = math.exp(own + value - peak) * math.cosh(t)
                    if weight > 0.0:
                        total += weight
                        if abs(slope) < 1e150:
                            first += weight * slope * (x if scales else 1.0)
                            second += weight * ((slope - pivot) ** 2 + bend)
                    if past_mode and not (weight > 1e-17 * total or weight > last):
                        break
                    last = weight
                    t += direction * step * (1.0 if level == 0 else 2.0)
            noise = 2e-15 * (abs(peak) + math.sqrt(m * (1.0 + abs(peak))))
            if abs(total - 2.0 * previous) < (1e-10 + noise) * total:
                slope = first / total
                bend = second / total - (slope - pivot) ** 2
                return peak + log_norm + math.log(total * step * width), slope, bend
            previous, step = total, 0.5 * step
        model.status |= NOT_CONVERGED
        return math.nan, math.nan, math.nan

    @jit
    def average(model: State, m: int, what: int, smearing: Smearing, log_norm: float) -> Jet:
        """Gets a large tail from its complement, whose mass lies where `locate` looks."""
        if what == ABOVE and m <= 0:
            return 0.0, 0.0, 0.0
        mu = smearing[4] if scales else smearing[3]
        if abs(what) == 1 and (m - 0.5 * what < mu + model.mean) == (what == ABOVE):
            other = math.exp(integrate(model, m - what, -what, smearing, log_norm)[0])
            if not other > 0.99:
                return math.log1p(-other), 0.0, 0.0
        return integrate(model, m, what, smearing, log_norm)

    return average


@jit
def _fixed(model: State, m: int, mean: float, what: int) -> Jet:
    value, slope = poisson(m, mean, what)
    return value, slope, -m / (mean * mean) if m > 0 else 0.0


_average_background = _averager(_fixed, scales=False)


def _over_background(model: State, m: int, mu: float, what: int) -> Jet:
    if model.s == 0.0:
        return _fixed(model, m, mu + model.b, what)
    smearing = (model.shape, model.b, model.s, mu, 1.0)
    return _average_background(model, m, what, smearing, model.log_norm)


over_background = jit(_over_background)
_average_efficiency = _averager(over_background, scales=True)


def _over_both(model: State, m: int, mu: float, what: int) -> Jet:
    if model.e == 0.0 or mu == 0.0:
        return over_background(model, m, mu, what)
    model.e_log_norm = shapes.gaussian_constants(1.0, model.e)[0]
    smearing = (GAUSSIAN, 1.0, model.e, 0.0, mu)
    return _average_efficiency(model, m, what, smearing, model.e_log_norm)


integral = by_field("e_log_norm", _over_both, _over_background)
