"""Feldman and Cousins' lengthening: the largest upper limit over all larger known backgrounds."""

from ..compiling.marks import jit
from .model import log_reference
from .state import State, prepare
from .swaps import ranked_end

_PEAKS = 3
_ABSOLUTE, _RELATIVE = 1e-10, 1e-14  # the accuracy of the background at which a jump lies


@jit
def _upper(model: State, n: int, b: float) -> tuple[float, int]:
    status = model.status
    prepare(model, b, 0.0, 0.0)
    model.status = status
    return ranked_end(model, n, 1, log_reference(model, n))


@jit
def monotone_upper(model: State, n: int) -> float:
    """The upper limit falls with `b`, except that it jumps up whenever one more swap is reached.

    The tops of those jumps get lower, so only the next few are found, each by bisection.
    """
    b = float(model.b)
    best, swaps = _upper(model, n, b)
    for _ in range(_PEAKS):
        beyond = max(b, n) + 1.0
        upper, more = _upper(model, n, beyond)
        while more <= swaps and not model.status:
            beyond += beyond - b
            upper, more = _upper(model, n, beyond)
        while beyond - b > _ABSOLUTE + _RELATIVE * b:
            middle = 0.5 * (b + beyond)
            limit, count = _upper(model, n, middle)
            if count > swaps:
                beyond, upper, more = middle, limit, count
            else:
                b = middle
        best, b, swaps = max(best, upper), beyond, more
    return best
