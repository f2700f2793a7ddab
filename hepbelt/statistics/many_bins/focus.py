"""Where to draw outcomes that serve only the strength they are drawn at.

The p-value is then interpolated between strengths, so these must be close around each end. A rough
result says where that is. The focus moves until the ends stay in it, and narrows at a cliff.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ..inputs import Floats
from .plan import Plan

MOST_MOVES = 7
_STEP = 0.2


@dataclasses.dataclass(frozen=True)
class Focus:
    """A zone is four strengths around an end, `step` widths apart.

    The first of the `zones` is for the upper limit. `bands` are the expected limits, and `median`
    is the zone of the middle one, unless an end has it already.
    """

    zones: tuple[Floats, ...] = ()
    bands: tuple[float, ...] = ()
    median: tuple[Floats, ...] = ()
    step: float = _STEP
    moves: int = 0

    def covers(self, mu: float) -> bool:
        """Whether a strength with few outcomes would only add noise to a zone."""
        return _near(mu, self.zones + self.median, 0.7)

    def moved(
        self, plan: Plan, ends: list[float], bands: Floats, curve: Floats, precision: float
    ) -> Focus | None:
        """None if this one serves. `curve` starts with the strengths and the observed p-values."""
        # Without an observed limit the expected one counts, and a tiny lower one needs no accuracy.
        middle = [own for own in bands[2:3].tolist() if own > 0.0]
        ends = [end for end in ends if end > 0.0] or middle
        ends = [end for end in ends if end >= 0.01 * ends[0]]
        step = self.step
        if self.moves and all(_near(end, self.zones, 1 / 3) for end in ends):
            if not any(_on_cliff(end, curve, precision * ends[0]) for end in ends):
                return None
            step /= 2.5
        zones = tuple(_zone(plan, end, step) for end in ends)
        median = tuple(_zone(plan, own, _STEP) for own in middle if not _near(own, zones, 0.7))
        return Focus(zones, tuple(bands[bands > 0.0]), median, step, self.moves + 1)


def _zone(plan: Plan, centre: float, step: float) -> Floats:
    return np.asarray(centre + np.arange(-1.5, 2) * step * min(centre, plan.width(centre)))


def _near(mu: float, zones: tuple[Floats, ...], part: float) -> bool:
    """Whether it is within that part of a zone's length from its centre."""
    return any(abs(mu - zone.mean()) < part * np.ptp(zone) for zone in zones)


def unfocused_error(end: float, curve: Floats) -> float:
    """Where the focus has not settled, an end could be anywhere between two strengths."""
    return float(np.ptp(_bracket(end, curve)[0]) / 12.0**0.5) if end > 0.0 else 0.0


def _bracket(end: float, curve: Floats) -> Floats:
    k = int(np.clip(curve[0].searchsorted(end), 1, curve.shape[1] - 1))
    return curve[:2, k - 1 : k + 1]


def _on_cliff(end: float, curve: Floats, negligible: float) -> bool:
    (low, high), p = _bracket(end, curve)
    return bool(high - low > negligible and p.min() < 0.3 * p.max())
