"""Edits that make yields depend on parameters: formulas, morphing, and a covariance."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from ...messages import check_choice, listing
from ...statistics.inputs import Floats, as_floats
from ...statistics.models.formulas import Formula
from ...statistics.models.model import FitParameter, Term
from ...statistics.models.modifiers import BinFactors, ByBin, Factor, OwnErrors
from ..channel import Channel
from ..formula_yields import check_yields
from ..histfactory import SOURCE, Naming, gaussian_factor
from ..names import Chosen, check_name
from ..parameters import Expression, Parameter, as_fit_parameter, for_users
from ..rules.assembly import check_number
from .building import check_unused, chosen_channels, chosen_terms, parameter_names, replaced

_ASYMMETRY = 1e-6  # of a covariance, relative to its errors, that rounding may leave
_INDEFINITE = 1e-3  # the same for a negative eigenvalue of the correlations
_NO_VARIANCE = 1e-10  # an eigenvalue of the correlations below this is 0
_SINGULAR = 1e-9  # samples fix no polynomial if a singular value is below this part of the largest
_ROUNDING = 1e-9  # relative, of what is left when parts are taken off their sum


def _parameters_of(channels: Sequence[Channel], expression: Expression) -> dict[str, FitParameter]:
    """One that the model has already must be stated as it is there."""
    known, new = parameter_names(channels), dict[str, FitParameter]()
    for name, parameter in expression.parameters.items():
        if name in known and for_users(name, known[name]) != parameter:
            raise ValueError(
                f"there are two parameters {name!r}: {for_users(name, known[name])} in the model, "
                f"and {parameter}"
            )
        new[name] = known.get(name, as_fit_parameter(parameter))._replace(is_in_formula=True)
    check_unused(channels, new)
    return new


def _with_terms(
    channel: Channel, terms: Iterable[Term], new: Mapping[str, FitParameter]
) -> Channel:
    parameters = {**channel.model.parameters, **new}
    model = dataclasses.replace(channel.model, terms=tuple(terms), parameters=parameters)
    check_yields(model, channel.place)
    return channel._with_model(model)


def with_factor(
    channels: Sequence[Channel], factor: Any, processes: Chosen, among: Chosen
) -> list[Channel]:
    some, expression = chosen_channels(channels, among), Expression.of(factor, "the factor")
    is_chosen, new = (
        chosen_terms(some, processes, "processes"),
        _parameters_of(channels, expression),
    )
    modifier, changed = Factor(expression.formula), []
    for channel in (c for c in some if any(map(is_chosen, c.model.terms))):
        if shape := expression.formula.shape:
            channel.require_bins("a factor with an array")
            if shape not in (channel.shape, (channel.model.size,)):
                raise ValueError(
                    f"the factor has arrays of the shape {shape}, but channel {channel.name!r} has "
                    f"{channel.shape}; choose the channels that it is for"
                )
        channel = with_own_statistics(channel, is_chosen)
        terms = (t.with_modifiers(modifier) if is_chosen(t) else t for t in channel.model.terms)
        changed.append(_with_terms(channel, terms, new))
    return replaced(channels, changed)


def with_own_statistics(channel: Channel, is_chosen: Callable[[Term], bool]) -> Channel:
    """Take the statistical errors of some processes out of those that a bin's processes share.

    They then scale with those processes, however small or negative a formula makes them.
    """
    model = channel.model
    sharing = {
        k: m for k, t in enumerate(model.terms) for m in t.modifiers if isinstance(m, OwnErrors)
    }
    leaving = {
        k: errors
        for k in sharing
        if is_chosen(model.terms[k]) and (errors := model.terms[k].shared_errors) is not None
    }
    if not leaving:
        return channel
    names = next(iter(sharing.values())).names
    widths = np.array([model.parameters[name].widths[0] if name else 0.0 for name in names])
    before = np.square(widths * sum(model.terms[k].nominal for k in sharing))
    variances = before - sum(map(np.square, leaving.values()))
    rest = sum((model.terms[k].nominal for k in sharing.keys() - leaving), np.zeros(model.size))
    naming = Naming(channel.name, {n: p for n, p in model.parameters.items() if n not in {*names}})

    def factors(words: str, errors: Floats, yields: Floats) -> tuple[str | None, ...]:
        bins = np.flatnonzero((errors > 0) & (yields != 0) & (widths > 0)).tolist()
        parameters = {i: gaussian_factor(1.0, errors[i] / abs(yields[i])) for i in bins}
        return naming.by_bin(words, parameters, model.size)

    left = np.sqrt(np.where(variances > _ROUNDING * before, variances, 0.0))
    shared, terms = OwnErrors(factors("own error", left, rest)), list(model.terms)
    for k, old in sharing.items():
        term, new = terms[k], cast(ByBin, shared)
        if k in leaving:
            new = BinFactors(factors(f"own error of {term.name}", leaving[k], term.nominal))
        modifiers = (*(m for m in term.modifiers if m is not old), *[new] * bool(new.parameters))
        terms[k] = dataclasses.replace(term, modifiers=modifiers)
    return channel._with_model(
        dataclasses.replace(model, terms=tuple(terms), parameters=naming.parameters)
    )


def _weights(
    name: str, samples: Mapping[str, Any], parameters: Sequence[Parameter], degree: int
) -> dict[str, Expression]:
    """Return the polynomial by which each sample is multiplied."""
    names, rows = [parameter.name for parameter in parameters], []
    for sample, values in samples.items():
        if not isinstance(values, Mapping) or values.keys() != set(names):
            raise ValueError(
                f"the sample {sample!r} needs a value for each of {listing(names)}, not {values!r}"
            )
        for key in names:
            check_number(f"{key!r} of the sample {sample!r}", values[key], signed=True)
        rows.append([values[key] for key in names])
    what = f"{name!r} is a polynomial of degree {degree} in {listing(names)}"
    if len(rows) < (needed := math.comb(len(names) + degree, degree)):
        raise ValueError(f"{what}, which needs {needed} samples, and there are {len(rows)}")
    # Values from -1 to 1 keep the powers alike in size.
    centres, spreads = np.mean(rows, axis=0), np.ptp(rows, axis=0) / 2.0
    spreads[spreads == 0.0] = 1.0
    powers = [
        c
        for k in range(degree + 1)
        for c in itertools.combinations_with_replacement(range(len(names)), k)
    ]
    matrix = np.array(
        [[row[list(power)].prod() for power in powers] for row in (rows - centres) / spreads]
    )
    if np.linalg.cond(matrix) > 1.0 / _SINGULAR:
        raise ValueError(f"{what}, which its samples do not fix; simulate some at other values")
    scaled = [
        (p - centre) / spread
        for p, centre, spread in zip(parameters, centres, spreads, strict=True)
    ]
    monomials = [[scaled[k] for k in power] for power in powers]
    return {
        sample: Expression.applied(
            "+", *(Expression.applied("*", x, *m) for x, m in zip(column, monomials, strict=True))
        )
        for sample, column in zip(samples, np.linalg.pinv(matrix).T, strict=True)
    }


def with_morphing(
    channels: Sequence[Channel], name: str, samples: Mapping[str, Any], parameters: Any, degree: int
) -> list[Channel]:
    parameters = [parameters] if isinstance(parameters, Parameter) else parameters
    if not (
        isinstance(parameters, Sequence)
        and parameters
        and all(isinstance(p, Parameter) for p in parameters)
    ):
        raise TypeError(f"parameters must be a list of hepbelt.Parameter, not {parameters!r}")
    if not isinstance(samples, Mapping):
        raise TypeError(f"samples must be a dict such as {{'hh_1': {{'kl': 1}}}}, not {samples!r}")
    if isinstance(degree, bool) or not isinstance(degree, int) or degree < 1:
        raise ValueError(f"degree must be a whole number from 1, not {degree!r}")
    kinds = {t.of_process: t.is_signal for channel in channels for t in channel.model.terms}
    for sample in samples:
        check_choice("process among the samples", sample, kinds)
    if check_name(name, "name") in kinds.keys() - samples.keys():
        raise ValueError(f"the name {name!r} is taken by a process")
    if len({kinds[sample] for sample in samples}) > 1:
        raise ValueError(f"the samples of {name!r} must be all signals, or all backgrounds")
    weights = _weights(name, samples, parameters, degree)
    new = _parameters_of(channels, next(iter(weights.values())))

    def weighted(term: Term) -> Term:
        if term.of_process not in weights:
            return term
        factor = Factor(weights[term.of_process].formula)
        return dataclasses.replace(term.with_modifiers(factor), process=name)

    some = [c for c in channels if any(term.of_process in weights for term in c.model.terms)]
    some = [
        with_own_statistics(channel, lambda term: term.of_process in weights) for channel in some
    ]
    return replaced(channels, [_with_terms(c, map(weighted, c.model.terms), new) for c in some])


def _root(name: str, given: Any, size: int) -> Floats:
    """Return columns whose products add up to the matrix, with the largest first."""
    matrix, what = as_floats(f"the matrix of {name!r}", given), f"the matrix of {name!r}"
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise ValueError(
            f"{what} has the shape {matrix.shape}, but needs {size} by {size} finite numbers, for "
            "the bins of the chosen channels"
        )
    errors = np.sqrt(np.abs(matrix.diagonal()))
    correlations = matrix / np.outer(*[np.where(errors > 0.0, errors, 1.0)] * 2)
    if np.abs(correlations - correlations.T).max() > _ASYMMETRY:
        raise ValueError(f"{what} is not symmetric")
    variances, vectors = np.linalg.eigh(correlations)
    if variances[0] < -_INDEFINITE * max(variances[-1], 1.0):
        raise ValueError(f"{what} is no covariance: it has a negative eigenvalue")
    vectors = vectors * np.copysign(1.0, vectors.sum(axis=0)) * np.sqrt(variances.clip(0.0))
    return np.asarray((errors[:, None] * vectors)[:, variances > _NO_VARIANCE][:, ::-1])


def with_covariance(
    channels: Sequence[Channel], name: str, matrix: Any, processes: Chosen, among: Chosen
) -> list[Channel]:
    chosen = chosen_channels(channels, among)
    for channel in chosen:
        channel.require_bins(f"the covariance {check_name(name, 'name')!r}")
    is_chosen, sizes = chosen_terms(chosen, processes, "processes"), [c.model.size for c in chosen]
    root = _root(name, matrix, sum(sizes))
    names = [f"{name}_{k}" for k in range(1, root.shape[1] + 1)]
    if taken := parameter_names(channels).keys() & {name, *names}:
        raise ValueError(f"the name {min(taken)!r}, which the covariance {name!r} needs, is taken")
    changed = []
    for channel, rows in zip(chosen, np.split(root, np.cumsum(sizes)[:-1]), strict=True):
        moves = {key: column for key, column in zip(names, rows.T, strict=True) if column.any()}
        summands = (Formula.applied("*", column, key) for key, column in moves.items())
        factor, model = Factor(Formula.applied("+", 1.0, *summands)), channel.model
        if any(map(is_chosen, model.terms)):
            terms = (
                term.with_modifiers(factor) if is_chosen(term) else term for term in model.terms
            )
            model = model.with_terms(terms, dict.fromkeys(moves, SOURCE))
            groups = (*model.groups, (name, tuple(names)))
            changed.append(channel._with_model(dataclasses.replace(model, groups=groups)))
    return replaced(channels, changed)
