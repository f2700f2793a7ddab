"""The branches of one TTree or RNTuple: the names that they go by, and their true values."""

from __future__ import annotations

import collections
import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .leaves import holds_arrays, read_leaves

if TYPE_CHECKING:
    import awkward as ak

_TOO_MANY_BITS = 15  # Without a range, ROOT cuts the mantissa to fewer bits than this.
# Asked for more, it keeps a whole float for a Double32_t, and so many bits for a Float16_t.
_USUAL_BITS = 12
_RANGE = re.compile(r"\[([^\[\],]*),([^\[\],]*)(?:,([^\[\],]*))?\]")
_MULTIPLES_OF_PI = {"2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25, "pi": 1.0}


class Place(NamedTuple):
    """A branch, and the field within it for a list of leaves. `path` is for messages."""

    path: str
    branch: Any
    fields: tuple[str, ...] = ()


def index_names(tree: Any, is_ttree: bool) -> dict[str, list[Place]]:
    """What each name fits. A branch's full name outranks the short names of others.

    But a member of a split class can itself be called as a top branch is, and ROOT then takes
    whichever comes first. That name fits both, and the top one is left with "/name".
    """
    full: dict[str, list[Place]] = collections.defaultdict(list)
    short: dict[str, list[Place]] = collections.defaultdict(list)
    for parts, place in _walk(tree, (), is_ttree):
        # ROOT repeats a parent's name in those of its members, in some cases.
        whole = parts[0]
        for part in parts[1:]:
            whole = part if part.startswith(f"{whole}.") else f"{whole}.{part}"
        full[whole].append(place)
        others = {parts[-1], f"{parts[0]}.{parts[-1]}", ".".join(parts), place.path}
        if is_ttree and len(leaves := place.branch.member("fLeaves")) == 1 and not place.fields:
            leaf = str(leaves[0].member("fName"))
            others |= {leaf, f"{whole}.{leaf}"} if place.branch.classname == "TBranch" else set()
        for name in others if len(parts) > 1 else others - {f"{whole}.{whole}"}:
            short[name].append(place)
    for name, places in list(full.items()) if is_ttree else ():
        twins = [p for p in short.get(name, ()) if p.path.partition("[")[0].endswith(f"/{name}")]
        if twins := [twin for twin in twins if all(twin is not other for other in places)]:
            full[f"/{name}"], full[name] = places, places + twins
    return {**short, **full}


def _walk(
    parent: Any, above: tuple[str, ...], is_ttree: bool
) -> Iterator[tuple[tuple[str, ...], Place]]:
    """Every branch and listed leaf, with the names that lead to it, less their dimensions."""
    if not is_ttree:
        for key in parent.keys(recursive=True):
            yield tuple(key.split(".")), Place(key, parent)
        return
    for branch in parent.branches:
        parts = (*above, re.sub(r"\[.*", "", branch.name).rstrip("."))
        path = "/".join([*above, branch.name])
        yield parts, Place(path, branch)
        yield from _walk(branch, parts, is_ttree)
        if branch.classname == "TBranch" and len(leaves := branch.member("fLeaves")) > 1:
            for name in (str(leaf.member("fName")) for leaf in leaves):
                yield (*parts, name), Place(f"{path}.{name}", branch, (name,))


def read_field(field: Any, start: int, stop: int) -> ak.Array:
    """From an RNTuple."""
    return _signed(field.array(entry_start=start, entry_stop=stop), field)


def _signed(array: ak.Array, field: Any) -> ak.Array:
    """uproot takes a `char` for unsigned."""
    import awkward as ak

    for name in set(array.fields) & set(field.keys() if array.fields else ()):
        member = array[name]
        if (mended := _signed(member, field[name])) is not member:
            array = ak.with_field(array, mended, name)
    if not array.fields and re.search(r"(?<!unsigned )\bchar\b", field.typename):
        return ak.values_astype(array, np.int8)
    return array


def read_branch(branch: Any, start: int, stop: int) -> ak.Array:
    """From a TTree. uproot finds the range of packed floats only where they are no array."""
    import awkward as ak
    import uproot

    entries = {"entry_start": start, "entry_stop": stop}
    packing = _packing(branch)
    if packing is None and holds_arrays(branch):
        return read_leaves(branch, start, stop)
    if packing is None:
        return branch.array(**entries)
    single, low, high, bits = packing
    outer = branch.interpretation
    if "BasicPointer" in type(branch.streamer).__name__ and not branch.count_branch.member("fType"):
        outer = uproot.AsJagged(uproot.AsDtype(">u4"), header_bytes=1)  # a member `x; //[n]`
    inner = outer.content if isinstance(outer, uproot.AsJagged) else outer
    if not isinstance(inner, uproot.interpretation.numerical.Numerical):
        raise NotImplementedError("packed floats inside a container or an object")
    shape = inner.to_dtype.shape
    if low < high:
        stored = uproot.AsDtype(np.dtype((">u4", shape)), np.dtype(("f8", shape)))
    elif single or bits < _TOO_MANY_BITS:
        stored = uproot.AsFloat16(0.0, 0.0, bits if bits < _TOO_MANY_BITS else _USUAL_BITS, shape)
    else:
        stored = uproot.AsDtype(np.dtype((">f4", shape)))
    if inner is not outer:
        stored = uproot.AsJagged(stored, outer.header_bytes)
    array = branch.array(stored, **entries)
    if low < high:
        array = array / (min(2**bits, 2**32 - 1) / (high - low)) + low
    return ak.values_astype(array, np.float32 if single else np.float64)


def _packing(branch: Any) -> tuple[bool, float, float, int] | None:
    """Whether it is a Float16_t, and the range and bits, for a packed float that states them."""
    leaves = branch.member("fLeaves")
    if branch.branches or not leaves:
        return None
    if any(leaf.classname in ("TLeafF16", "TLeafD32") for leaf in leaves):
        if len(leaves) > 1:
            raise NotImplementedError("packed floats in a list of leaves")
        single, title = leaves[0].classname == "TLeafF16", str(leaves[0].member("fTitle"))
    else:
        streamer = branch.streamer if branch.classname == "TBranchElement" else None
        kind = re.search("Float16_t|Double32_t", str(getattr(streamer, "typename", "")))
        if streamer is None or kind is None:
            return None
        single, title = kind[0] == "Float16_t", str(streamer.title)
    if (match := _RANGE.search(title)) is None:
        return None
    bits = int(match[3] or 32)
    return single, _bound(match[1]), _bound(match[2]), bits if 2 <= bits <= 32 else 32


def _bound(text: str) -> float:
    text = text.lower().replace(" ", "")
    for word, factor in _MULTIPLES_OF_PI.items():
        if word in text:
            return factor * math.pi * (-1 if "-" in text else 1)
    return float(text)
