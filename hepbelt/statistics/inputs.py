"""Checks on numbers, and broadcasting of scalars, NumPy arrays and awkward arrays."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .options import Options

Floats = NDArray[np.float64]
Marks = NDArray[np.bool_]
Scalar = TypeVar("Scalar", bound=np.generic)
Numbers = TypeVar("Numbers", float, Floats)
Indices = NDArray[np.intp]
# Says where the entry with a given flat index is, such as " in bin 3".
Place = Callable[[int], str]

LARGEST = 1e9
WIDEST_GAMMA = 1e3  # error over background
LARGEST_EFFICIENCY_ERROR = 0.5
# A signal is only the unit of the strength, and no count of that size is ever computed.
_LIMITS = {"efficiency_error": LARGEST_EFFICIENCY_ERROR, "mu": 1e12, "signal": 1e30}
_COUNTS = ("observed", "n", "sideband", "passed", "total")


def as_floats(name: str, value: Any) -> Floats:
    """`value` as an array of doubles. Text, complex numbers and masked entries are refused."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them, or pass an awkward array")
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged; pass it as an awkward array") from None
    if array.dtype.kind == "O" and all(isinstance(x, int | float) for x in array.flat):
        array = array.astype(np.float64)
    if array.dtype.kind not in "iuf":
        found = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise TypeError(f"{name} must be a number or an array of numbers, not {found}")
    return array.astype(np.float64, copy=False)


def refuse(bad: NDArray[np.bool_], values: Floats, place: Place, name: str, rule: str) -> None:
    """Raise for the first bad entry, if there is one."""
    if bad.any():
        index = int(np.argmax(bad))
        value = f"{values.flat[index]:.15g}"
        raise ValueError(f"{name} is {value}{place(index)}, but {rule}")


def check(
    name: str, values: Floats, place: Place, *, signed: bool = False, fractional: bool = False
) -> None:
    """Refuse what the quantity `name` cannot be. Only a `fractional` count need not be whole."""
    limit = _LIMITS.get(name, LARGEST)
    if not (values.size == 0 or (values.min() >= 0.0 and values.max() <= limit)):
        refuse(~np.isfinite(values), values, place, name, "it must be a finite number")
        if not signed:
            refuse(values < 0, values, place, name, "it cannot be negative")
        rule = f"hepbelt handles at most {limit:g}"
        if name == "efficiency_error":
            rule = "it is relative and must lie between 0 and 0.5 (for 10% write 0.1)"
        refuse(np.abs(values) > limit, values, place, name, rule)
    if name == "transfer_factor":
        refuse(values < 1e-30, values, place, name, "it must be above 0")
    if name in _COUNTS and not fractional:
        refuse(values != np.rint(values), values, place, name, "a count must be a whole number")


def no_gamma(background: Floats, error: Floats) -> NDArray[np.bool_]:
    """Where no gamma density, or none that can be computed, has this mean and width."""
    return error > WIDEST_GAMMA * background


def check_model(options: Options, b: Floats, s: Floats, e: Floats, place: Place) -> None:
    """Refuse errors that do not go with the options."""
    if options.monotone:
        rule = (
            "monotone=True is defined for a known background and efficiency only: it takes the "
            "largest upper limit over all larger backgrounds, whose errors are not known"
        )
        refuse(s > 0, s, place, "background_error", rule)
        refuse(e > 0, e, place, "efficiency_error", rule)
    if options.background_shape == "gamma":
        rule = (
            f"a gamma needs a positive background, at least {1 / WIDEST_GAMMA:g} of its error; "
            "use background_shape='gaussian', without a Sideband"
        )
        refuse(no_gamma(b, s), b, place, "background", rule)


def index_place(shape: tuple[int, ...]) -> Place:
    def place(index: int) -> str:
        if not shape:
            return ""
        where = tuple(int(i) for i in np.unravel_index(index, shape))
        return f" at index {where[0] if len(where) == 1 else where}"

    return place


def elementwise(
    function: Callable[[Sequence[Floats], Place], Sequence[NDArray[Any]]],
    arguments: Mapping[str, Any],
    check: Callable[[str, Floats, Place], None] = check,
) -> tuple[Any, ...]:
    """Check and broadcast the arguments, and call `function` on flat arrays of equal length.

    The results take the form of the arguments: Python numbers, NumPy arrays or awkward arrays.
    """
    awkward = sys.modules.get("awkward")
    if awkward is not None and any(isinstance(x, awkward.Array) for x in arguments.values()):
        return _elementwise_awkward(function, arguments, check)
    arrays = [as_floats(name, value) for name, value in arguments.items()]
    for name, array in zip(arguments, arrays, strict=True):
        check(name, array, index_place(array.shape))
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(arguments, arrays, strict=True))
        raise ValueError(f"these shapes do not broadcast: {shapes}") from None
    flat = [np.broadcast_to(array, shape).reshape(-1) for array in arrays]
    results = function(flat, index_place(shape))
    if not shape:
        return tuple(result.item() for result in results)
    return tuple(np.ascontiguousarray(result).reshape(shape) for result in results)


def _elementwise_awkward(
    function: Callable[[Sequence[Floats], Place], Sequence[NDArray[Any]]],
    arguments: Mapping[str, Any],
    check: Callable[[str, Floats, Place], None],
) -> tuple[Any, ...]:
    import awkward as ak

    inputs = []
    for name, value in arguments.items():
        if isinstance(value, ak.Array):
            if value.fields or "string" in str(value.type):
                raise TypeError(f"{name} must hold numbers, not {value.type}")
            inputs.append(value)
        else:
            inputs.append(value if isinstance(value, list) else as_floats(name, value)[()])
    try:
        arrays = [ak.to_packed(array) for array in ak.broadcast_arrays(*inputs)]
    except ValueError:
        raise ValueError(f"the lists in {', '.join(arguments)} differ in length") from None

    def place(index: int) -> str:
        return f" at entry {index} of the flattened array"

    def at_leaves(layouts: Sequence[Any], **_: Any) -> Any:
        if not all(layout.is_numpy or layout.is_unknown for layout in layouts):
            return None
        flat = []
        for name, layout in zip(arguments, layouts, strict=True):
            flat.append(as_floats(name, ak.to_numpy(layout)).reshape(-1))
            check(name, flat[-1], place)
        shape = ak.to_numpy(layouts[0]).shape
        results = function(flat, place)
        return tuple(ak.contents.NumpyArray(np.array(r).reshape(shape)) for r in results)

    results = ak.transform(at_leaves, *arrays)
    return results if isinstance(results, tuple) else (results,)
