"""The expected counts of a binned model as a list of operations, with their derivatives.

The first slots hold the parameters, and each operation fills one more. Going forwards leaves on
every edge the derivative of an operation by that argument, so one loop backwards serves them all.
"""

from typing import Any, NamedTuple

from .arithmetic import exp, log, sqrt
from .marks import jit

LINEAR, PRODUCT, EXP, LOG, RECIPROCAL, SQRT, FLOOR, SMOOTH, NORMSYS = range(9)


class Tape(NamedTuple):
    """Operation i fills slot `parameters + i`, from the slots `arguments[edges[i]:edges[i + 1]]`.

    Its own numbers start at `constants[offsets[i]]`. `weights` has those of a LINEAR's edges. Bin b
    is in slot `outputs[b]`, and depends on no operation before `firsts[b]`.
    """

    operations: Any
    edges: Any
    arguments: Any
    weights: Any
    offsets: Any
    constants: Any
    outputs: Any
    firsts: Any


@jit
def unary(operation: int, x: float, constants: Any, at: int) -> tuple[float, float]:
    """The value and the derivative."""
    c = constants[at]
    if operation == SMOOTH:  # x times a step that goes from -1 at -c to 1 at c
        if abs(x) >= c:
            return abs(x), 1.0 if x > 0.0 else -1.0
        u = x / c
        v = u * u
        return x * u * (15.0 + v * (3.0 * v - 10.0)) / 8.0, u * (30.0 + v * (18.0 * v - 40.0)) / 8.0
    if operation == NORMSYS:  # the logarithms of the two factors, and a polynomial in between
        if abs(x) >= 1.0:
            rate = c if x > 0.0 else -constants[at + 1]
            value = exp(rate * x)
            return value, rate * value
        value = slope = 0.0
        for power in range(6, 0, -1):
            value = (value + constants[at + 1 + power]) * x
            slope = slope * x + power * constants[at + 1 + power]
        return 1.0 + value, slope
    if operation == EXP:
        value = exp(x)
        return value, value
    if operation == FLOOR:
        return (x, 1.0) if x > c else (c, 0.0)
    if operation == LOG:
        return log(x), 1.0 / x
    if operation == SQRT:
        value = sqrt(x)
        return value, 0.5 / value
    return 1.0 / x, -1.0 / (x * x)


@jit
def forwards(tape: Tape, values: Any, partials: Any) -> None:
    """`partials` starts as a copy of the weights."""
    first, edges, arguments = len(values) - len(tape.operations), tape.edges, tape.arguments
    for i in range(len(tape.operations)):
        operation, start, stop = tape.operations[i], edges[i], edges[i + 1]
        value = tape.constants[tape.offsets[i]]
        if operation == LINEAR:
            for edge in range(start, stop):
                value += partials[edge] * values[arguments[edge]]
        elif operation == PRODUCT:
            for edge in range(start, stop):
                partials[edge] = value
                value *= values[arguments[edge]]
            behind = 1.0
            for back in range(stop - start):
                edge = stop - 1 - back
                partials[edge] *= behind
                behind *= values[arguments[edge]]
        else:
            x = values[arguments[start]]
            value, partials[start] = unary(operation, x, tape.constants, tape.offsets[i])
        values[first + i] = value


@jit
def backwards(tape: Tape, adjoints: Any, partials: Any, start: int, stop: int) -> None:
    """Passes the derivatives by the slots of these operations on to the parameters."""
    first, edges, arguments = len(adjoints) - len(tape.operations), tape.edges, tape.arguments
    for i in range(stop - 1, start - 1, -1):
        adjoint = adjoints[first + i]
        if adjoint != 0.0:
            adjoints[first + i] = 0.0
            for edge in range(edges[i], edges[i + 1]):
                adjoints[arguments[edge]] += adjoint * partials[edge]
