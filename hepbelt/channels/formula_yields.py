"""Processes whose yields are formulas of parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..statistics.inputs import Floats
from ..statistics.models.direct import Direct
from ..statistics.models.formulas import Formula
from ..statistics.models.model import STRENGTH, ChannelModel, Term
from ..statistics.models.modifiers import Factor
from .parameters import Arithmetic, Expression, as_fit_parameter

_ROUNDING = 1e-12  # of the sum of the sizes; a total so little below 0 is 0


def formulas_among(processes: Mapping[str, Any]) -> dict[str, Expression]:
    return {name: Expression.of(x) for name, x in processes.items() if isinstance(x, Arithmetic)}


def stand_in_for(expression: Expression) -> Floats:
    """Return positive yields to build a channel from: the nominal ones, where those are."""
    values = expression.formula.at({name: p.value for name, p in expression.parameters.items()})
    return np.where(np.isfinite(values) & (values != 0.0), np.abs(values), 1.0)


def nominal_of(expression: Expression) -> Floats:
    """What is no number is refused later, once its bin has a name."""
    values = expression.formula.at({name: p.value for name, p in expression.parameters.items()})
    return np.asarray(np.nan_to_num(values, posinf=0.0, neginf=0.0))


def with_formulas(
    model: ChannelModel, backgrounds: Mapping[str, Expression], signals: Mapping[str, Expression]
) -> ChannelModel:
    """Return the model with these formulas in place of the yields of some processes."""

    def changed(term: Term) -> Term:
        if (expression := (signals if term.is_signal else backgrounds).get(term.name)) is None:
            return term
        yields = stand_in_for(expression)
        factor = Factor(Formula.applied("*", 1.0 / yields, expression.formula))
        return dataclasses.replace(
            term.with_modifiers(factor), nominal=np.resize(yields, model.size)
        )

    stated = Expression.applied("", *backgrounds.values(), *signals.values()).parameters
    if taken := stated.keys() & {STRENGTH, *model.parameters}:
        raise ValueError(f"the name {min(taken)!r} is taken; give the parameter another")
    parameters = {
        name: as_fit_parameter(p)._replace(is_in_formula=True) for name, p in stated.items()
    }
    return model.with_terms(map(changed, model.terms), parameters)


@np.errstate(all="ignore")
def check_yields(model: ChannelModel, place: Callable[[int], str]) -> None:
    """Refuse a process that is no number, or a negative total, at the parameters' values."""
    values = Direct({name: parameter.nominal for name, parameter in model.parameters.items()})
    yields = np.array([term.build(values)[0] + np.zeros(model.size) for term in model.terms])
    for k, i in np.argwhere(~np.isfinite(yields))[:1].tolist():
        raise ValueError(
            f"the formula of {model.terms[k].of_process!r} gives {yields[k, i]}{place(i)}, at the "
            "values of its parameters"
        )
    is_background = np.array([[not term.is_signal] for term in model.terms])
    totals = np.minimum(yields.sum(axis=0), (yields * is_background).sum(axis=0))
    for i in np.flatnonzero(totals < -_ROUNDING * np.abs(yields).sum(axis=0))[:1].tolist():
        raise ValueError(
            f"{model.terms[int(yields[:, i].argmin())].of_process!r} leaves a total of "
            f"{totals[i]:.4g} events{place(i)}, at the values of its parameters; a total cannot be "
            "negative"
        )
