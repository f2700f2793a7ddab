"""The colour and the label of each process, which are the same in every plot of a model."""

from __future__ import annotations

import collections
from collections.abc import Mapping
from typing import NamedTuple

from ..channels.names import Chosen, choose, unused_name
from ..results.diagnosis import Diagnosis

# Petroff's colours (arXiv:2107.02270), which stay apart for colour-blind readers. His red is the
# signal's.
COLOURS = "#3f90da #ffa90e #94a4a2 #832db6 #a96b59 #e76300 #b9ac70 #717581 #92dadd".split()
SIGNAL_COLOUR = "#bd1f01"


class Layer(NamedTuple):
    """One or more processes in a stack."""

    processes: list[str]
    label: str
    colour: str


def layers_of(
    check: Diagnosis,
    colors: Mapping[str, str],
    labels: Mapping[str, str],
    merge: Mapping[str, Chosen],
) -> list[Layer]:
    """Return the backgrounds from the largest in all channels to the smallest.

    Those for which there is no colour left are merged.
    """
    sizes: dict[str, float] = collections.defaultdict(float)
    for yields in check.yields.values():
        for name in yields.before.keys() - set(yields.signals):
            sizes[name] += float(abs(yields.before[name].sum()))
    members = {name: [name] for name in sorted(sizes)}
    for name, chosen in merge.items():
        merged = choose(chosen, [key for key in members if key in sizes], "background", "merge")
        members = {key: some for key, some in members.items() if key not in merged} | {
            name: merged + members.get(name, []) * (name not in merged)
        }
    signals = [name for yields in check.yields.values() for name in yields.signals]
    for argument, given in (("colors", colors), ("labels", labels)):
        for name in given.keys() - {*members, *signals, "signal"}:
            choose(name, list(members), "process", argument)
    ranked = sorted(members, key=lambda name: -sum(sizes[member] for member in members[name]))
    plain = [name for name in ranked if name not in colors]
    if len(plain) > len(COLOURS):
        others, rest = unused_name("Others", members), plain[len(COLOURS) - 1 :]
        members[others] = [member for name in rest for member in members[name]]
        ranked = [*(name for name in ranked if name not in rest), others]
    defaults = iter(COLOURS)
    return [
        Layer(members[n], labels.get(n, n), colors[n] if n in colors else next(defaults))
        for n in ranked
    ]
