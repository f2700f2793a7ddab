"""Poisson probabilities at a known background `x`, averaged over the efficiency.

The signal `y` is Gaussian, of centre `mu` and width `w = e mu`, and cut at 0. Every integrand is
log-concave and has no singularity, so a Gaussian rule with fixed nodes is exact to about 1e-12. A
tail is integrated by parts where the Poisson is the narrower of the two: the sharper factor is then
always the bump, and the smoother one the step.
"""

import math

import numpy as np

from ..compiling.arithmetic import erfc, exp, expm1, log, log1p, sqrt, square
from ..compiling.marks import jit
from .poisson import ABOVE, BELOW, HALF_LOG_2PI, POINT, erfcx, poisson
from .state import State

# The logarithm of a quantity, and for `POINT` its first two derivatives by x and its first by mu.
Jet = tuple[float, float, float, float]
# The count, what is asked, whether by parts, x, mu and w.
Integrand = tuple[int, int, bool, float, float, float]

_ROOT2 = math.sqrt(2.0)
_HERMITE = 10
_LEGENDRE = 28
_FAR_BELOW = -7.0  # Below this z, erfc underflows too early.
_FAR_ABOVE = 9.0  # Above this z, the Gaussian's tail is nothing.
# Below this, the Gaussian's mass next to the cut comes from a series, since a difference would
# cancel.
_SERIES_BELOW = 1e-3
# That mass is the whole tail's if the part below the cut is smaller by a factor of exp(this / 2).
_CUT_MATTERS_BELOW = 80.0
_MIDPOINT_TERM = 1.0 / 24.0  # the leading error of the midpoint rule
_LEAST_DROP = 33.0  # the least that an integrand's logarithm must have fallen where it is given up
_DROP = 40.0  # the fall that is aimed at
_MOST_DROP = 50.0  # the greatest fall that is accepted
_DROP_WIDTHS = 8.9  # widths, at which a Gaussian has fallen by `_DROP`
_MOST_STEPS = 60  # of the search for that place
_SHORTEST_STEP = 0.1  # the least factor of one step
_LONGEST_STEP = 3.0  # the greatest factor of one step
_CERTAIN = 9.5  # standard deviations, beyond which a tail's complement is 1 in double precision
_ABOVE_CUT = 8.3  # Hermite's rule will do for a peak that is so many widths above the cut,
_NARROW = 0.03  # this narrow beside its place,
_SKEW = 0.022  # and this little skewed.
_SHARPER = 10.0  # For a tail, one of the two factors must be so many times sharper.
_SLOPE_WEIGHT = 0.25  # for a peak at the cut: its slope there counts so much towards its sharpness
_TINY = 1e-300  # keeps a divisor above 0


def _rules() -> tuple[np.ndarray, np.ndarray]:
    """Hermite's nodes, for a plain integral, and then Legendre's on [0, 1]."""
    z, weights = np.polynomial.hermite_e.hermegauss(_HERMITE)
    t, others = np.polynomial.legendre.leggauss(_LEGENDRE)
    plain = [weight * math.exp(0.5 * node * node) for node, weight in zip(z, weights, strict=True)]
    return np.r_[z, 0.5 + 0.5 * t], np.r_[plain, 0.5 * others]


_NODES, _WEIGHTS = _rules()


@jit
def _log_phi(z: float) -> float:
    """Of the Gaussian's distribution function."""
    if z > _FAR_BELOW:
        return log(0.5 * erfc(-z / _ROOT2)) if z < _FAR_ABOVE else 0.0
    return log(0.5 * erfcx(-z / _ROOT2)) - 0.5 * z * z


@jit
def _term(integrand: Integrand, centre: float, offset: float) -> float:
    """Its logarithm at `y = centre + offset`, without the normalisation of the cut."""
    m, what, by_parts, x, mu, w = integrand
    y, z = centre + offset, (centre - mu + offset) / w
    if not by_parts:
        return poisson(m, x + y, what)[0] - 0.5 * z * z - HALF_LOG_2PI
    if what == ABOVE:
        return poisson(m - 1, x + y, POINT)[0] + _log_phi(-z)
    delta, cut = y / w, -mu / w
    if delta * -cut < _SERIES_BELOW:
        middle = square(cut + 0.5 * delta)
        step = log(delta * (1.0 + square(delta) * (middle - 1.0) * _MIDPOINT_TERM)) - 0.5 * middle
        step -= HALF_LOG_2PI
    else:
        step = _log_phi(z)
        if cut * cut - square(min(z, 0.0)) < _CUT_MATTERS_BELOW:
            step += log(-expm1(_log_phi(cut) - step))
    return poisson(m, x + y, POINT)[0] + step


@jit
def _extent(integrand: Integrand, centre: float, top: float, guess: float) -> float:
    """The offset at which the integrand has fallen by about `_DROP`, or reached the cut."""
    offset = guess
    for _ in range(_MOST_STEPS):
        if offset <= -centre:
            return -centre
        drop = top - _term(integrand, centre, offset)
        if _LEAST_DROP < drop < _MOST_DROP:
            break
        factor = sqrt(_DROP / drop) if drop > 0.0 else _LONGEST_STEP
        offset *= min(max(factor, _SHORTEST_STEP), _LONGEST_STEP)
    return offset


@jit
def over_efficiency(model: State, m: int, x: float, mu: float, what: int) -> Jet:
    """For `what` = POINT, BELOW or ABOVE."""
    larger = what != POINT and (m - 0.5 * what < x + mu) == (what == ABOVE)
    if larger:  # from its complement, whose integrand peaks where that of the point does
        m, what = m - what, -what
        if m < 0 or abs(x + mu - m) > _CERTAIN * (sqrt(max(x + mu, m + 1.0)) + mu * model.e):
            return 0.0, 0.0, 0.0, 0.0
    value, slope, bend, by_mu = _integrate(model, m, x, mu, what)
    return log1p(-exp(value)) if larger else value, slope, bend, by_mu


@jit
def _integrate(model: State, m: int, x: float, mu: float, what: int) -> Jet:
    w = mu * model.e
    half = 0.5 * (x + mu - w * w)
    root = sqrt(half * half + m * w * w)
    mean = half + root if half > 0.0 else m * w * w / (root - half + _TINY)
    centre = max(mu + w * w * (m / mean - 1.0) if w * w < mean else mean - x, 0.0)
    mean = x + centre
    sharpness = sqrt(m + 1.0) / (mean + 1.0)  # one over the Poisson's width
    integrand = m, what, what != POINT and w * sharpness > 1.0, x, mu, w
    width = 1.0 / sqrt(1.0 / (w * w) + sharpness * sharpness)
    if centre == 0.0:
        width = 1.0 / (1.0 / width + _SLOPE_WEIGHT * abs(mu / (w * w) + m / (mean + _TINY) - 1.0))
        centre = width if what == BELOW else 0.0
    top = _term(integrand, centre, 0.0)
    near = width / (x + centre)
    gaussian = centre > _ABOVE_CUT * width and near < _NARROW and m * near * near * near < _SKEW
    first, last, scales = 0, _HERMITE, (width, 0.0)
    if not gaussian or (what != POINT and 1.0 / _SHARPER < w * sharpness < _SHARPER):
        first, last = _HERMITE, _HERMITE + _LEGENDRE
        reach = _DROP_WIDTHS * width
        scales = _extent(integrand, centre, top, reach), _extent(integrand, centre, top, -reach)
    total = slope = bend = by_mu = 0.0
    for scale in scales:
        for i in range(first, last if scale != 0.0 else first):
            offset = scale * _NODES[i]
            weight = abs(scale) * _WEIGHTS[i] * exp(_term(integrand, centre, offset) - top)
            total += weight
            if what == POINT and weight > 0.0:
                y = centre + offset
                score = (m - x - y) / (x + y)
                slope += weight * score
                bend += weight * (score * score - m / square(x + y))
                broad = w * sharpness > 1.0
                by_mu += weight * (
                    y * (centre - mu + offset) / (w * w) - 1.0 if broad else y * score
                )
    model.work += 4 * (last - first)
    value = top + log(total if integrand[2] else total / w) - model.e_log_norm
    if what == ABOVE and integrand[2] and x > 0.0:
        already = poisson(m, x, ABOVE)[0]
        value = max(value, already) + log(1.0 + exp(-abs(value - already)))
    slope /= total
    return value, slope, bend / total - slope * slope, by_mu / (total * mu)


@jit
def log_kept(e: float) -> float:
    """Of the part of the efficiency's Gaussian that lies above 0."""
    return _log_phi(1.0 / e)
