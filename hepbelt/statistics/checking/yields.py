"""The yields of a channel's processes, for given values of the parameters."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..inputs import Floats
from ..likelihood.evaluation import outputs_at
from ..likelihood.model import Region, new_graph


def process_yields(
    region: Region, values: Mapping[str, float], strength: float
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return those of the backgrounds, and those of the signals at this strength.

    What moves the total but no one process, such as a pooled statistical error, is shared out
    among the backgrounds. So the processes add up to the total.
    """
    graph = new_graph(region.parameters)
    built = region.build(graph)
    slots = [np.broadcast_to(term, region.size) for term in (*built.terms, built.total)]
    point = np.array([strength, *(values[name] for name in graph.names)])
    *of_terms, rest = outputs_at(graph.tape(np.ravel(slots)), point[:, None]).reshape(
        len(slots), -1
    )
    backgrounds, signals = dict[str, Floats](), dict[str, Floats]()
    for term, yields in zip(region.terms, of_terms, strict=True):
        if name := term.name if term.process is None else term.process:
            yields = yields * (strength if term.is_signal else 1.0)
            processes = signals if term.is_signal else backgrounds
            processes[name], rest = processes.get(name, 0.0) + yields, rest - yields
    if not backgrounds and rest.any():
        backgrounds["background"] = np.zeros(region.size)
    sizes = np.abs(list(backgrounds.values())) + np.finfo(float).tiny
    for name, size in zip(backgrounds, sizes, strict=True):
        backgrounds[name] = backgrounds[name] + rest * (size / sizes.sum(axis=0))
    return backgrounds, signals
