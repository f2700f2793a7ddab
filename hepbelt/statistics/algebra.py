"""Products and inverses of matrices, by BLAS and LAPACK on one thread.

Their rounding depends on the number of their threads, and a seed must give one result everywhere.
"""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator

import numpy as np
from threadpoolctl import ThreadpoolController

from .inputs import Floats


class _OneThread:
    """The limit holds for the whole process, so the last of our threads to finish lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limits = contextlib.ExitStack()

    @functools.cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._limits.enter_context(self._libraries.limit(limits=1))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limits.close()


one_thread = _OneThread()


def product(first: Floats, second: Floats) -> Floats:
    with one_thread():
        return first @ second


def inverted(matrix: Floats) -> Floats:
    """Return the inverse of a symmetric matrix, or NaN if it has none.

    The matrix is first scaled to a unit diagonal, since parameters can differ vastly in size.
    """
    roots = np.sqrt(np.abs(matrix.diagonal()))
    scales = np.outer(roots, roots)
    try:
        with one_thread():
            inverse = np.linalg.inv(matrix / scales)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)
    return np.asarray(0.5 * (inverse + inverse.T) / scales)
