"""What the writers of datacards and of workspaces share: models with their constants folded in."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Container, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..channels.channel import Channel
from ..channels.editing import edits
from ..channels.histfactory import SOURCE
from ..histograms.axes import Axis
from ..statistics.inputs import Floats
from ..statistics.models.formulas import Formula
from ..statistics.models.model import ChannelModel, FitParameter, Term, scaled_term
from ..statistics.models.modifiers import (
    Factor,
    LogNormal,
    Modifier,
    Morph,
    NormSys,
    Scaled,
    UpAndDown,
)
from ..statistics.models.shapes import Shaped

_FAR = 1000.0  # times its start or its width, for a parameter that has no bound
_SYMMETRIC = 1e-3  # an lnN whose factors multiply to 1 within this is all but a normsys


@dataclasses.dataclass
class Draft:
    """The `files` by name, each with what writes it. The main one is the last. `read` returns the
    channels as a reader would find them there.

    One that `may_differ` has forms that are usual in its format, but are not quite the model's.
    """

    files: dict[str, Callable[[Path], Any]]
    read: Callable[[], list[Channel]]
    approximations: list[str]
    notes: list[str]
    may_differ: bool = False


class Plain(NamedTuple):
    """A channel whose bins are in a row, and that has no fixed parameters."""

    name: str
    observed: Floats | None
    model: ChannelModel
    axis: Axis


def finite_range(parameter: FitParameter) -> tuple[float, float]:
    width = parameter.widths[0] if parameter.constraint == "gaussian" else 0.0
    far = _FAR * max(abs(parameter.start), width, 1.0)
    low = -far if parameter.low == -math.inf else parameter.low
    return low, far if parameter.high == math.inf else parameter.high


def is_symmetric(modifier: LogNormal | NormSys) -> bool:
    return abs(modifier.up * modifier.down - 1.0) <= _SYMMETRIC


def floored(term: Term) -> Floats:
    """Return its yields as a card has them, which raises a template's negative bins to 0."""
    keeps_sign = term.morphing == "plain" or term.nominal.sum() < 0
    return term.nominal if keeps_sign else term.nominal.clip(0.0)


def _as_shifts(factor: Formula, term: Term, sources: Container[str]) -> list[Modifier]:
    """Return a covariance's factor as shifts of the template, which both formats have."""
    first, *others = factor.parts("+")
    summands = [summand.coefficient() for summand in others]
    is_covariance = (
        first.is_number and np.all(first.number == 1.0) and term.morphing != "logarithmic"
    )
    if not (
        is_covariance
        and factor.shape
        and all(len(of) == 1 and of[0].name in sources for _, of in summands)
    ):
        return [Factor(factor)]
    shifts = {of[0].name: np.ravel(number) * term.nominal for number, of in summands}
    return [Morph(name, shift, -shift) for name, shift in shifts.items()]


def _folded(term: Term, where: str, sources: Container[str]) -> Term:
    """A product becomes its factors, and the constant ones go into the yields."""
    constant: Any = 1.0
    modifiers: list[Modifier] = []
    for modifier in term.modifiers:
        if isinstance(modifier, Shaped):
            raise ValueError(
                f"{where} cannot hold the shape of {term.name!r}, which is a spectrum's"
            )
        if isinstance(modifier, Scaled):
            constant = constant * modifier.factors
        elif isinstance(modifier, Factor):
            parts = modifier.formula.factors()
            modifiers += [
                new for part in parts if part.names for new in _as_shifts(part, term, sources)
            ]
            numbers = [part.at({}) for part in parts if not part.names]
            constant = constant * np.ravel(math.prod(numbers))
        else:
            modifiers.append(modifier)
    return scaled_term(dataclasses.replace(term, modifiers=tuple(modifiers)), constant)


def simplified(channels: Sequence[Channel], what: str) -> list[Plain]:
    plain = []
    for channel, model in zip(channels, edits.kept_apart([c.model for c in channels]), strict=True):
        fixed = {name: p.start for name, p in model.parameters.items() if p.constraint == "fixed"}
        for modifier in (m for term in model.terms for m in term.modifiers):
            if isinstance(modifier, UpAndDown) and fixed.get(name := modifier.name, 0.0) != 0.0:
                raise ValueError(f"{what} cannot hold {name!r} fixed at {fixed[name]:g}, only at 0")
        model = edits.without(model, fixed)
        sources = {name for name, parameter in model.parameters.items() if parameter == SOURCE}
        model = model.with_terms(_folded(term, what, sources) for term in model.terms)
        axis = channel.axes[0] if len(channel.axes) == 1 else Axis.numbered(model.size)
        observed = None if channel.observed is None else channel.observed.ravel()
        plain.append(Plain(channel.name, observed, model, axis))
    return plain
