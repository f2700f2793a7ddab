"""Checks a correlation or covariance matrix of the background errors, and factorises it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..statistics.inputs import Floats, as_floats, check
from .sharing import AllBins, Matrix

# Published matrices have few digits. A coefficient may be off by this, for symmetry and range.
_ROUNDING = 0.002


def matrix_of(every: AllBins, correlation: Any, covariance: Any) -> Matrix | None:
    if correlation is not None and covariance is not None:
        raise ValueError("give correlation or covariance, not both")
    if correlation is None and covariance is None:
        return None
    name = "correlation" if covariance is None else "covariance"
    given = as_floats(name, correlation if covariance is None else covariance)
    size, errors = len(every), every.column("background_error")
    if not np.isfinite(given).all():
        raise ValueError(f"{name} has entries that are not finite")
    if name == "correlation" and given.ndim == 0:
        if not -1.0 / max(size - 1, 1) <= given <= 1.0:
            raise ValueError(
                f"a correlation of {given:g} between every pair of {size} bins is impossible; it "
                f"must lie between {-1.0 / max(size - 1, 1):.3g} and 1"
            )
        description = f"a correlation of {given:g} between all background errors"
        if given >= 0.0:
            return Matrix(errors, np.full((size, int(given > 0)), np.sqrt(given)), description)
        return Matrix(errors, _factor(given + (1.0 - given) * np.eye(size)), description)
    if given.shape != (size, size):
        raise ValueError(
            f"{name} has the shape {given.shape}, but the channels have {size} bins in all, "
            f"so it must be {size} by {size}, in their order"
        )
    diagonal = given.diagonal()
    if name == "covariance":
        check(
            "the diagonal of covariance", np.sign(diagonal) * np.abs(diagonal) ** 0.5, every.place
        )
        errors = np.sqrt(diagonal)
        scale = np.where(errors > 0, errors, 1e-6 * errors.max() + 1e-100)
        given = given / np.outer(scale, scale)
        np.fill_diagonal(given, 1.0)
    elif (off := np.abs(diagonal - 1.0) > _ROUNDING).any():
        index = int(off.argmax())
        raise ValueError(
            f"correlation has {diagonal[index]:g} on its diagonal{every.place(index)}, where it "
            "must have 1; divide percentages by 100, and give a covariance matrix as covariance"
        )
    return Matrix(errors, _factor(_checked(name, given)), f"the given {name} matrix")


def _checked(name: str, correlation: Floats) -> Floats:
    """The nearest proper matrix, if only rounding keeps it from being one."""
    skew = np.abs(correlation - correlation.T)
    if skew.max() > _ROUNDING:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(f"{name} is not symmetric: its entries [{i}, {j}] and [{j}, {i}] differ")
    correlation = 0.5 * (correlation + correlation.T)
    values, vectors = np.linalg.eigh(correlation)
    allowed = min(0.005 * np.sqrt(len(values)), 0.05)
    if values[0] < -allowed or np.abs(correlation).max() > 1.0 + _ROUNDING:
        raise ValueError(
            f"{name} is not positive semi-definite: as a correlation matrix it has the eigenvalue "
            f"{values[0]:.3g}, which is more than rounding explains"
        )
    if values[0] < -1e-10:
        correlation = np.einsum("ik,k,jk", vectors, values.clip(0.0), vectors)
    scale = np.sqrt(correlation.diagonal())
    return np.asarray(correlation / np.outer(scale, scale))


def _factor(correlation: Floats) -> Floats:
    """Cholesky's, with pivots, which also serves a singular matrix. Lone bins get no column."""
    rest, columns = correlation.copy(), []
    lone = np.count_nonzero(rest, axis=1) == 1
    rest[lone, lone] = 0.0
    while (pivot := rest[(k := rest.diagonal().argmax()), k]) > 1e-9:
        columns.append(rest[k] / np.sqrt(pivot))
        rest -= np.outer(columns[-1], columns[-1])
    return np.array(columns).reshape(-1, len(rest)).T
