"""The expected counts of a binned model as a list of operations, and their derivatives.

`values` has a row, or slot, for each parameter and then one for each operation. `forwards` fills
the slots. `backwards` applies the chain rule: the adjoint of a slot is the derivative of the
negative log-likelihood by it. See docs/algorithms.md, "The likelihood".
"""

from typing import Any, NamedTuple

from ..compiling.marks import inlined, jit
from .lanes import cos, exp, lanes, log, normal_cdf, sin, sqrt, where

LINEAR, PRODUCT, EXP, LOG, RECIPROCAL, SQRT, FLOOR, SMOOTH, NORMSYS, NORMAL_CDF = range(10)
LOG_MEAN_EXP = 10  # ln((exp(x) - 1) / x): the logarithm of the mean of exp between 0 and x
SIN = 11
COS = 12
ROOT_OF_TAU = 2.5066282746310002
_SERIES_REACH = 0.05  # below this, a short series for LOG_MEAN_EXP is more exact than its formula
_LEAST_ROOT = 1e-20  # gives a square root a finite slope at 0
# For each of its arguments NORMSYS has ln(up), ln(down), and the coefficients of x to x^6.
NORMSYS_CONSTANTS = 8


class Tape(NamedTuple):
    """Operation i takes the slots `arguments[edges[i]:edges[i + 1]]`.

    Its constants start at `constants[offsets[i]]`. LINEAR is a constant plus the arguments times
    their `weights`, PRODUCT a constant times two arguments, and NORMSYS the product of all normsys
    factors of a process. The others have one argument. Bin b ends up in the slot `outputs[b]`,
    and depends on no operation before `firsts[b]`.
    """

    operations: Any
    edges: Any
    arguments: Any
    weights: Any
    offsets: Any
    constants: Any
    outputs: Any
    firsts: Any
    parameters: int


class Slots(NamedTuple):
    """The scratch space.

    `even_slopes` has, for each parameter, the part of its adjoint that comes from moving a yield
    the same way up and down. One more row takes that of all fixed parameters. `is_reached`
    marks the slots whose adjoints have yet to be passed on.
    """

    values: Any
    adjoints: Any
    even_slopes: Any
    is_reached: Any


@inlined
def _clipped(x: Any) -> Any:
    return where(x > 1.0, 1.0, where(x < -1.0, -1.0, x))


@inlined
def _smooth_abs(x: Any, reach: float) -> Any:
    """|x|, rounded off within `reach` as in pyhf's code4p and Combine's shapes."""
    u = _clipped(x / reach)
    return x * u * (15.0 + u * u * (3.0 * u * u - 10.0)) * 0.125


@inlined
def _smooth_abs_slope(x: Any, reach: float) -> Any:
    u = _clipped(x / reach)
    return u * (30.0 + u * u * (18.0 * u * u - 40.0)) * 0.125


@inlined
def _log_mean_exp(x: Any) -> Any:
    size = abs(x)
    series = 0.5 * x + x * x * (1.0 / 24.0 - x * x * (1.0 / 2880.0 - x * x / 181440.0))
    away = where(size < _SERIES_REACH, 1.0, size)
    formula = where(x > 0.0, x, 0.0) + log((1.0 - exp(-away)) / away)
    return where(size < _SERIES_REACH, series, formula)


@inlined
def _log_mean_exp_slope(x: Any) -> Any:
    size = abs(x)
    series = 0.5 + x * (1.0 / 12.0 - x * x * (1.0 / 720.0 - x * x / 30240.0))
    away = where(size < _SERIES_REACH, 1.0, size)
    above_zero = 1.0 / (1.0 - exp(-away)) - 1.0 / away
    return where(size < _SERIES_REACH, series, where(x > 0.0, above_zero, 1.0 - above_zero))


@inlined
def _coefficients(constants: Any) -> Any:
    return constants[2], constants[3], constants[4], constants[5], constants[6], constants[7]


@inlined
def _polynomial(u: Any, c: Any) -> Any:
    return 1.0 + u * (c[0] + u * (c[1] + u * (c[2] + u * (c[3] + u * (c[4] + u * c[5])))))


@inlined
def _polynomial_slope(u: Any, c: Any) -> Any:
    highest = 4.0 * c[3] + u * (5.0 * c[4] + u * (6.0 * c[5]))
    return c[0] + u * (2.0 * c[1] + u * (3.0 * c[2] + u * highest))


@inlined
def _normsys(tape: Tape, slots: Slots, i: int, out: Any, exponent: Any, count: int) -> None:
    """Each factor is a polynomial within +-1, times an exponential of what lies beyond.

    The exponents are summed, so that a process needs one exponential only.
    """
    for fit in lanes(count):
        out[fit] = 1.0
    for k in range(tape.edges[i + 1] - tape.edges[i]):
        x = slots.values[tape.arguments[tape.edges[i] + k]]
        constants = tape.constants[tape.offsets[i] + k * NORMSYS_CONSTANTS :]
        log_up, log_down, coefficients = constants[0], constants[1], _coefficients(constants)
        for fit in lanes(count):
            u = _clipped(x[fit])
            beyond = x[fit] - u
            out[fit] *= _polynomial(u, coefficients)
            exponent[fit] += beyond * where(beyond > 0.0, log_up, -log_down)
    for fit in lanes(count):
        out[fit] *= exp(exponent[fit])
        exponent[fit] = 0.0


@inlined
def _normsys_backwards(tape: Tape, slots: Slots, i: int, out: Any, by_log: Any, count: int) -> None:
    """`by_log` comes as the adjoint, and becomes the derivative by the product's logarithm."""
    for fit in lanes(count):
        by_log[fit] *= out[fit]
    for k in range(tape.edges[i + 1] - tape.edges[i]):
        slot = tape.arguments[tape.edges[i] + k]
        x, adjoint = slots.values[slot], slots.adjoints[slot]
        even = slots.even_slopes[min(slot, len(slots.even_slopes) - 1)]
        constants = tape.constants[tape.offsets[i] + k * NORMSYS_CONSTANTS :]
        odd_slope, coefficients = 0.5 * (constants[0] - constants[1]), _coefficients(constants)
        for fit in lanes(count):
            # Beyond +-1 the slope of the logarithm stays what it is at +-1.
            u, weight = _clipped(x[fit]), by_log[fit]
            log_slope = _polynomial_slope(u, coefficients) / _polynomial(u, coefficients)
            adjoint[fit] += weight * log_slope
            even[fit] += weight * (log_slope - odd_slope)


@inlined
def apply_function(operation: int, constant: float, x: Any, out: Any, count: int) -> None:
    if operation == SMOOTH:
        for fit in lanes(count):
            out[fit] = _smooth_abs(x[fit], constant)
    elif operation == FLOOR:
        for fit in lanes(count):
            out[fit] = where(x[fit] > constant, x[fit], constant)
    elif operation == EXP:
        for fit in lanes(count):
            out[fit] = exp(x[fit])
    elif operation == LOG:
        for fit in lanes(count):
            out[fit] = log(x[fit])
    elif operation == SQRT:
        for fit in lanes(count):
            out[fit] = sqrt(x[fit])
    elif operation == NORMAL_CDF:
        for fit in lanes(count):
            out[fit] = normal_cdf(x[fit])
    elif operation == SIN:
        for fit in lanes(count):
            out[fit] = sin(x[fit])
    elif operation == COS:
        for fit in lanes(count):
            out[fit] = cos(x[fit])
    elif operation == LOG_MEAN_EXP:
        for fit in lanes(count):
            out[fit] = _log_mean_exp(x[fit])
    else:
        for fit in lanes(count):
            out[fit] = 1.0 / x[fit]


@inlined
def _times_derivative(
    operation: int, constant: float, x: Any, out: Any, adjoint: Any, count: int
) -> None:
    """Multiplies `adjoint` by the derivative of the function that took `x` to `out`."""
    if operation == SMOOTH:
        for fit in lanes(count):
            adjoint[fit] *= _smooth_abs_slope(x[fit], constant)
    elif operation == FLOOR:
        for fit in lanes(count):
            adjoint[fit] *= where(x[fit] > constant, 1.0, 0.0)
    elif operation == EXP:
        for fit in lanes(count):
            adjoint[fit] *= out[fit]
    elif operation == LOG:
        for fit in lanes(count):
            adjoint[fit] /= x[fit]
    elif operation == SQRT:
        for fit in lanes(count):
            adjoint[fit] *= 0.5 / (out[fit] + _LEAST_ROOT)
    elif operation == NORMAL_CDF:
        for fit in lanes(count):
            adjoint[fit] *= exp(-0.5 * x[fit] * x[fit]) / ROOT_OF_TAU
    elif operation == SIN:
        for fit in lanes(count):
            adjoint[fit] *= cos(x[fit])
    elif operation == COS:
        for fit in lanes(count):
            adjoint[fit] *= -sin(x[fit])
    elif operation == LOG_MEAN_EXP:
        for fit in lanes(count):
            adjoint[fit] *= _log_mean_exp_slope(x[fit])
    else:
        for fit in lanes(count):
            adjoint[fit] *= -out[fit] * out[fit]


@inlined
def _add_terms(tape: Tape, values: Any, start: int, stop: int, out: Any, count: int) -> None:
    """Takes four terms at a time, since loading and storing `out` costs more than adding."""
    weights, arguments = tape.weights, tape.arguments
    rest = stop - (stop - start) % 4
    for k in range(start, rest, 4):
        a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        w, x = values[arguments[k]], values[arguments[k + 1]]
        y, z = values[arguments[k + 2]], values[arguments[k + 3]]
        for fit in lanes(count):
            out[fit] += (a * w[fit] + b * x[fit]) + (c * y[fit] + d * z[fit])
    for k in range(rest, stop):
        weight, x = weights[k], values[arguments[k]]
        for fit in lanes(count):
            out[fit] += weight * x[fit]


@jit
def forwards(tape: Tape, slots: Slots, count: int) -> None:
    """Fills the operations' slots from those of the parameters, and sets their adjoints to 0."""
    values, arguments = slots.values, tape.arguments
    first = tape.parameters
    for i in range(len(tape.operations)):
        operation, start = tape.operations[i], tape.edges[i]
        constant = tape.constants[tape.offsets[i]]
        out, adjoint = values[first + i], slots.adjoints[first + i]
        for fit in lanes(count):
            out[fit] = constant
            adjoint[fit] = 0.0
        if operation == LINEAR and count == 1:  # the compiler then leaves out the loops over fits
            _add_terms(tape, values, start, tape.edges[i + 1], out, 1)
        elif operation == LINEAR:
            _add_terms(tape, values, start, tape.edges[i + 1], out, count)
        elif operation == PRODUCT:
            x, y = values[arguments[start]], values[arguments[start + 1]]
            for fit in lanes(count):
                out[fit] *= x[fit] * y[fit]
        elif operation == NORMSYS:
            _normsys(tape, slots, i, out, adjoint, count)
        else:
            apply_function(operation, constant, values[arguments[start]], out, count)


@inlined
def _pass_to_terms(tape: Tape, adjoints: Any, start: int, stop: int, own: Any, count: int) -> None:
    for edge in range(start, stop):
        weight, target = tape.weights[edge], adjoints[tape.arguments[edge]]
        for fit in lanes(count):
            target[fit] += weight * own[fit]


@inlined
def _pass_on(tape: Tape, slots: Slots, i: int, count: int) -> None:
    """Adds the adjoint of operation i, times its derivatives, to the adjoints of its arguments."""
    values, adjoints, arguments = slots.values, slots.adjoints, tape.arguments
    operation, start, constant = tape.operations[i], tape.edges[i], tape.constants[tape.offsets[i]]
    out, adjoint = values[tape.parameters + i], adjoints[tape.parameters + i]
    if operation == LINEAR and count == 1:  # as in `forwards`
        _pass_to_terms(tape, adjoints, start, tape.edges[i + 1], adjoint, 1)
    elif operation == LINEAR:
        _pass_to_terms(tape, adjoints, start, tape.edges[i + 1], adjoint, count)
    elif operation == PRODUCT:
        for side in range(2):
            target, other = adjoints[arguments[start + side]], values[arguments[start + 1 - side]]
            for fit in lanes(count):
                target[fit] += constant * other[fit] * adjoint[fit]
    elif operation == NORMSYS:
        _normsys_backwards(tape, slots, i, out, adjoint, count)
    else:
        slot = arguments[start]
        _times_derivative(operation, constant, values[slot], out, adjoint, count)
        target, even = adjoints[slot], slots.even_slopes[min(slot, tape.parameters)]
        for fit in lanes(count):
            target[fit] += adjoint[fit]
        if operation == SMOOTH:
            for fit in lanes(count):
                even[fit] += adjoint[fit]


@jit
def backwards(tape: Tape, slots: Slots, start: int, stop: int, count: int) -> None:
    """Passes the adjoints of these operations on to the parameters, and sets them to 0 again.

    It takes those that are marked as reached, and all that they depend on.
    """
    for i in range(stop - 1, start - 1, -1):
        if not slots.is_reached[tape.parameters + i]:
            continue
        slots.is_reached[tape.parameters + i] = False
        for edge in range(tape.edges[i], tape.edges[i + 1]):
            slots.is_reached[tape.arguments[edge]] = True
        _pass_on(tape, slots, i, count)
        adjoint = slots.adjoints[tape.parameters + i]
        for fit in lanes(count):
            adjoint[fit] = 0.0


@inlined
def _normsys_tangent(tape: Tape, slots: Slots, i: int, out: Any, tangent: Any, count: int) -> None:
    for k in range(tape.edges[i + 1] - tape.edges[i]):
        slot = tape.arguments[tape.edges[i] + k]
        x, change = slots.values[slot], slots.adjoints[slot]
        coefficients = _coefficients(tape.constants[tape.offsets[i] + k * NORMSYS_CONSTANTS :])
        for fit in lanes(count):
            u = _clipped(x[fit])
            log_slope = _polynomial_slope(u, coefficients) / _polynomial(u, coefficients)
            tangent[fit] += out[fit] * log_slope * change[fit]


@jit
def tangents(tape: Tape, slots: Slots, count: int) -> None:
    """After `forwards`, fills the adjoints with the derivatives of all slots along one direction.

    The adjoints of the parameters must hold that direction.
    """
    values, changes, arguments = slots.values, slots.adjoints, tape.arguments
    for i in range(len(tape.operations)):
        operation, start = tape.operations[i], tape.edges[i]
        constant = tape.constants[tape.offsets[i]]
        out, tangent = values[tape.parameters + i], changes[tape.parameters + i]
        if operation == LINEAR:
            _add_terms(tape, changes, start, tape.edges[i + 1], tangent, count)
        elif operation == PRODUCT:
            for side in range(2):
                change = changes[arguments[start + side]]
                other = values[arguments[start + 1 - side]]
                for fit in lanes(count):
                    tangent[fit] += constant * other[fit] * change[fit]
        elif operation == NORMSYS:
            _normsys_tangent(tape, slots, i, out, tangent, count)
        else:
            change = changes[arguments[start]]
            for fit in lanes(count):
                tangent[fit] = change[fit]
            _times_derivative(operation, constant, values[arguments[start]], out, tangent, count)
