"""autoMCStats: the parameters for the statistical errors of the simulation in one channel."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from ...channels.names import unused_name
from ...statistics.inputs import Floats
from ...statistics.models.model import ChannelModel, FitParameter, Term
from ...statistics.models.modifiers import BinErrors, BinFactors, Factor, Modifier
from .nuisances import Statistical

_RANGE = 7.0  # of the Gaussian parameters, in widths
_ONE_EVENT = 0.999  # Combine's least yield over error for a Poisson parameter


def _starting_scale(term: Term, parameters: Mapping[str, FitParameter]) -> float:
    """Return the product of the process's rateParams and gmN at their starting values."""
    starts = {name: parameter.start for name, parameter in parameters.items()}
    return math.prod(m.formula.at(starts) for m in term.modifiers if isinstance(m, Factor))


def _effective_events(value: float, error: float) -> int:
    return math.floor((value / error) ** 2 + 0.5)


def with_mc_statistics(
    region: ChannelModel, channel: str, settings: Statistical, taken: set[str]
) -> ChannelModel:
    """Add one parameter for a bin of many simulated events, and otherwise one for each process.

    A negative bin counts as empty, and keeps its error. `taken` are the card's own names.
    """
    terms, parameters = region.terms, dict(region.parameters)
    values: Floats = np.array([term.nominal for term in terms]).clip(0.0)
    errors: Floats = np.array([term.errors for term in terms])
    counts = [settings.with_signal or not term.is_signal for term in terms]
    scales = np.array([_starting_scale(term, parameters) for term in terms]) * counts
    totals = np.einsum("t,tb", scales, values)
    total_errors = np.sqrt(np.einsum("t,tb", np.square(scales), np.square(errors)))
    pooled: list[str | None] = [None] * region.size
    factors, additions = (np.full(values.shape, None, dtype=object) for _ in range(2))
    for i in np.flatnonzero(total_errors > 0).tolist():
        stem = f"prop_bin{channel}_bin{i}"
        if _effective_events(totals[i], total_errors[i]) > settings.threshold:
            pooled[i] = name = unused_name(stem, taken)
            parameters[name] = FitParameter.unit(_RANGE)
            continue
        for k in np.flatnonzero(errors[:, i] > 0).tolist():
            name = unused_name(f"{stem}_{terms[k].name}", taken)
            events = _effective_events(values[k, i], errors[k, i])
            if events <= settings.threshold and values[k, i] >= _ONE_EVENT * errors[k, i]:
                factors[k, i], parameters[name] = name, FitParameter.counted(events)
            else:
                additions[k, i], parameters[name] = name, FitParameter.unit(_RANGE)
    completed = []
    for term, scaled, added, term_errors in zip(terms, factors, additions, errors, strict=True):
        more: list[Modifier] = [BinFactors(scaled.tolist())] if any(scaled) else []
        more += [BinErrors(added.tolist(), term_errors)] if any(added) else []
        completed.append(dataclasses.replace(term, modifiers=[*term.modifiers, *more]))
    return dataclasses.replace(region, terms=completed, parameters=parameters, pooled=pooled)
