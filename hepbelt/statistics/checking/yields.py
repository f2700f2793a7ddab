"""The yields of a channel's processes, for given values of the parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..algebra import product
from ..inputs import Floats
from ..models.evaluation import outputs_at
from ..models.model import ChannelModel, new_graph

ByProcess = dict[str, Floats]
_STEP = 1e-4  # of a parameter's error, for the slopes of the yields
_ROUNDING = 1e-14  # a yield that changes by less than this part of the largest has not moved
MOST_SLOPES = 30_000_000  # bins times processes times parameters; beyond that there are no errors


def process_yields(
    model: ChannelModel, values: Mapping[str, Any], strength: Floats | float
) -> tuple[ByProcess, ByProcess]:
    """Return those of the backgrounds, and those of the signals at this strength.

    What moves the total but no one process, such as a pooled statistical error, is shared out
    among the backgrounds. So the processes add up to the total. If the values are arrays, the
    yields have a column for each entry.
    """
    graph = new_graph(model.parameters)
    built = model.build(graph)
    slots = [np.broadcast_to(term, model.size) for term in (*built.terms, built.total)]
    points = np.array([strength, *(values[name] for name in graph.names)])
    outputs = outputs_at(graph.tape(np.ravel(slots)), points.reshape(len(points), -1))
    *of_terms, rest = outputs.reshape(len(slots), model.size, *points.shape[1:])
    backgrounds, signals = ByProcess(), ByProcess()
    for term, yields in zip(model.terms, of_terms, strict=True):
        if name := term.of_process:
            yields = yields * (strength if term.is_signal else 1.0)
            processes = signals if term.is_signal else backgrounds
            processes[name], rest = processes.get(name, 0.0) + yields, rest - yields
    if not model.pooled and all(term.of_process for term in model.terms):
        return backgrounds, signals  # the rest is only rounding
    if not backgrounds:
        backgrounds["background"] = np.zeros(rest.shape)
    sizes = np.abs(list(backgrounds.values())) + np.finfo(float).tiny
    for name, size in zip(backgrounds, sizes, strict=True):
        backgrounds[name] = backgrounds[name] + rest * (size / sizes.sum(axis=0))
    return backgrounds, signals


def errors_of_yields(
    model: ChannelModel, names: Sequence[str], point: Floats, covariance: Floats
) -> list[Floats]:
    """Return the errors of each background, each signal, all backgrounds and the total, by linear
    propagation.

    Each array has those of the bins, and then that of their sum. The `point` has the strength, and
    then the parameters `names`.
    """
    steps = _STEP * np.sqrt(np.abs(covariance.diagonal()))
    points = point[:, None] + np.hstack([np.diag(steps), -np.diag(steps)])
    both = process_yields(model, dict(zip(names, points[1:], strict=True)), points[0])
    processes = [yields for some in both for yields in some.values()]
    total, errors = sum(processes, np.zeros((model.size, 2 * len(point)))), []
    for yields in (*processes, sum(both[0].values(), 0.0 * total), total):
        up, down = np.hsplit(np.vstack([yields, yields.sum(axis=0)]), 2)
        changes = np.where(np.abs(up - down) > _ROUNDING * np.abs(total).max(), up - down, 0.0)
        slopes = np.divide(changes, 2.0 * steps, out=0.0 * up, where=steps > 0.0)
        errors.append(np.sqrt(np.abs((product(slopes, covariance) * slopes).sum(axis=1))))
    return errors
