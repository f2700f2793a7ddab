"""How a result of many bins was asked for."""

from __future__ import annotations

import dataclasses

from ..messages import listing
from ..pickling import picklable

_MOST_NAMED = 12


@picklable
@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `combine` beyond its `Options`, and the channels that were `blinded`.

    `fix` has each name or pattern with its value, or with None for the nominal one. `nuisances`
    stays "auto" only in a scan whose points differ in it.
    """

    nuisances: str
    asymptotic: bool
    efficiency_error: float
    precision: float
    seed: int
    fix: tuple[tuple[str, float | None], ...] = ()
    inject: float | None = None
    blinded: tuple[str, ...] = ()
    shared_efficiency_error: float = 0.0
    toys: str = "frequentist"

    def __post_init__(self) -> None:
        object.__setattr__(self, "fix", tuple((name, value) for name, value in self.fix))
        object.__setattr__(self, "blinded", tuple(self.blinded))

    def describe(self) -> str:
        words = {"average": "averaged", "profile": "profiled", "auto": "averaged or profiled"}
        how = ", asymptotic" * self.asymptotic + ", hybrid toys" * (self.toys == "hybrid")
        return f"errors {words[self.nuisances]}{how}"

    @property
    def kind_of_toys(self) -> str:
        return "hybrid toys" if self.toys == "hybrid" else "toys"

    def conditions(self) -> list[str]:
        """Return a short phrase each for what was fixed, injected and blinded."""
        fixed = [name if value is None else f"{name} = {value:g}" for name, value in self.fix]
        phrases = [f"fixed: {', '.join(fixed)}"] if fixed else []
        if self.inject is not None:
            phrases.append(f"injected in place of the data: a signal strength of {self.inject:g}")
        return phrases + blinded_condition(self.blinded)


def blinded_condition(channels: tuple[str, ...]) -> list[str]:
    return [f"blinded: {listing(channels, _MOST_NAMED)}"] if channels else []
