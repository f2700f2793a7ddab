"""The probability model of one counting experiment."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...pickling import picklable
from ..inputs import Floats, Place, as_floats, check, check_model, elementwise, index_place
from ..options import Options
from . import batch
from .background_only import tails
from .sideband import Sideband, gamma_of, shape_for


def settle_numbers(owner: Any, options: Options) -> None:
    """Check the background and the errors of a frozen `Model` or `Belt`, and make them floats.

    A sideband becomes its gamma.
    """
    options = shape_for(owner.background, options)
    given = {"background_error": owner.background_error, "efficiency_error": owner.efficiency_error}
    is_sideband = isinstance(owner.background, Sideband)
    given = (
        owner.background.arguments if is_sideband else {"background": owner.background}
    ) | given
    place, values = index_place(()), []
    for name, number in given.items():
        values.append(as_floats(name, number))
        if values[-1].ndim:
            raise TypeError(f"{name} must be one number; hepbelt.interval takes arrays")
        check(name, values[-1], place)
    b, s = gamma_of(*values[:3]) if is_sideband else values[:2]
    check("background", b, place)
    check_model(options, b, s, values[-1], place)
    for name, value in (
        ("background", b),
        ("background_error", s),
        ("efficiency_error", values[-1]),
    ):
        object.__setattr__(owner, name, float(value))
    object.__setattr__(owner, "background_shape", options.background_shape)


@picklable
@dataclasses.dataclass(frozen=True)
class Model:
    """A Poisson count of a signal and a background, averaged over their errors.

    The arguments are those of `interval`, as single numbers. Those of the methods broadcast.

    Examples
    --------
    >>> model = Model(3.0, 1.0)
    >>> round(model.probability(4, 1.5), 5), round(model.mu_best(6), 4)
    (0.1731, 3.1421)
    """

    background: Any
    background_error: float = 0.0
    _: dataclasses.KW_ONLY
    background_shape: str = "gaussian"
    efficiency_error: float = 0.0

    def __post_init__(self) -> None:
        settle_numbers(self, self._options)

    def probability(self, n: Any, mu: Any) -> Any:
        """``P(n | mu)``: the probability of `n` events when the mean signal is `mu`."""

        def solve(arrays: Sequence[Floats], place: Place) -> list[Floats]:
            return [np.exp(self._run("probability", 2, place, *arrays)[:, 0])]

        return elementwise(solve, {"n": n, "mu": mu})[0]

    def mu_best(self, n: Any) -> Any:
        """The mean signal, at least 0, that makes `n` most probable: the Unified reference."""
        return self._references(n)[0]

    def mu_ref(self, n: Any) -> Any:
        """The Alternative reference: the posterior mean for a flat prior and a known efficiency."""
        return self._references(n)[1]

    def posterior(self, mu: Any, n: Any) -> Any:
        """The density of the mean signal after `n` events, for a flat prior on ``mu >= 0``."""
        if self.efficiency_error > 0:
            raise ValueError(
                "there is no posterior with an efficiency_error: the efficiency can be close to "
                "0, so under a flat prior the likelihood's integral over mu diverges"
            )

        def solve(arrays: Sequence[Floats], place: Place) -> list[Floats]:
            log_point = self._run("probability", 2, place, *arrays)[:, 0]
            log_norm = tails(self._rows(arrays[0]), self._options, place).below
            return [np.exp(log_point - log_norm)]

        return elementwise(solve, {"n": n, "mu": mu})[0]

    @property
    def _options(self) -> Options:
        return Options(background_shape=self.background_shape)

    def _rows(self, *question: Floats) -> Floats:
        numbers = self.background, self.background_error, self.efficiency_error
        return batch.make_rows(*numbers, *question)

    def _run(self, task: str, outputs: int, place: Place, *question: Floats) -> Floats:
        return batch.run(task, self._rows(*question), outputs, self._options, place)

    def _references(self, n: Any) -> tuple[Any, ...]:
        def solve(arrays: Sequence[Floats], place: Place) -> list[Floats]:
            return list(self._run("references", 2, place, *arrays).T[:2])

        return elementwise(solve, {"n": n})
