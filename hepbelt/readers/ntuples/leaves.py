"""Lists of leaves that hold arrays, such as n/I:run/I:hit[n]/I. uproot reads only some of them."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import awkward as ak

_TYPES = {"O": "?", "B": "i1", "S": "i2", "I": "i4", "L": "i8", "G": "i8", "F": "f4", "D": "f8"}


def holds_arrays(branch: Any) -> bool:
    leaves = branch.member("fLeaves")
    is_list = branch.classname == "TBranch" and len(leaves) > 1
    return is_list and any("[" in str(leaf.member("fTitle")) for leaf in leaves)


def read_leaves(branch: Any, start: int, stop: int) -> ak.Array:
    """Return a record for each entry. ROOT writes the leaves one after the other, each whole."""
    import awkward as ak

    data, places = _bytes(branch, start, stop)
    fields: dict[str, Any] = {}
    for leaf in branch.member("fLeaves"):
        dtype, shape, counter = _type(leaf), _fixed_shape(leaf), leaf.member("fLeafCount")
        counts = np.ones(stop - start, np.int64)
        if counter is not None:
            name = str(counter.member("fName"))
            given = fields[name] if name in fields else _counter(branch, counter, start, stop)
            counts = np.asarray(given, np.int64)
        sizes = counts * math.prod(shape) * dtype.itemsize
        taken = np.repeat(places - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())
        values = data[taken].view(dtype).astype(dtype.newbyteorder("=")).reshape(-1, *shape)
        fields[str(leaf.member("fName"))] = (
            values if counter is None else ak.unflatten(values, counts)
        )
        places = places + sizes
    return ak.zip(fields, depth_limit=1)


def _bytes(branch: Any, start: int, stop: int) -> tuple[Any, Any]:
    """Return those of all the entries in a row, and where each entry starts."""
    import awkward as ak
    import uproot

    leaves, entries = branch.member("fLeaves"), {"entry_start": start, "entry_stop": stop}
    if all(leaf.member("fLeafCount") is None for leaf in leaves):
        size = sum(math.prod(_fixed_shape(leaf)) * _type(leaf).itemsize for leaf in leaves)
        stored = uproot.AsDtype(np.dtype(("u1", (size,))))
        return branch.array(stored, library="np", **entries).ravel(), size * np.arange(stop - start)
    rows = branch.array(uproot.AsJagged(uproot.AsDtype("u1")), **entries)
    sizes = ak.to_numpy(ak.num(rows))
    return ak.to_numpy(ak.flatten(rows)), sizes.cumsum() - sizes


def _type(leaf: Any) -> np.dtype[Any]:
    if (code := _TYPES.get(leaf.classname.removeprefix("TLeaf"))) is None:
        raise NotImplementedError(f"a {leaf.classname} in a list of leaves with arrays")
    return np.dtype(">" + (code.replace("i", "u") if leaf.member("fIsUnsigned") else code))


def _fixed_shape(leaf: Any) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\[\s*(\d+)\s*\]", str(leaf.member("fTitle")))))


def _counter(branch: Any, counter: Any, start: int, stop: int) -> Any:
    """Return the values of a leaf in another branch."""
    for other in branch.tree.itervalues(recursive=True):
        if other is not branch and any(leaf is counter for leaf in other.member("fLeaves")):
            if holds_arrays(other):
                values = read_leaves(other, start, stop)
            else:
                values = other.array(entry_start=start, entry_stop=stop)
            return values[str(counter.member("fName"))] if values.fields else values
    raise NotImplementedError(f"an array whose length {counter.member('fName')} is in no branch")
