"""Where to draw outcomes that serve only the strength they are drawn at.

The p-value is then interpolated between strengths, so these must be close around each end. A rough
result says where that is. The focus moves until the ends stay in it, and narrows at a bend.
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
        self, plan: Plan, errors: dict[float, float], bands: Floats, curve: Floats, precision: float
    ) -> Focus | None:
        """None if this one serves. `errors` has the ends, the upper one first, with theirs.

        `curve` starts with the strengths and the observed p-values.
        """
        # Without an observed limit the expected one counts, and a tiny lower one needs no accuracy.
        middle = [own for own in bands[2:3].tolist() if own > 0.0]
        ends = [end for end in errors if end > 0.0] or middle
        ends = [end for end in ends if end >= 0.01 * ends[0]]
        step = self.step
        if self.moves and all(_near(end, self.zones, 1 / 3) for end in ends):
            least = precision * ends[0] if ends else 0.0
            if not any(
                _on_cliff(end, curve, least) or bend(end, curve) > max(0.7 * error, 0.1 * least)
                for end, error in errors.items()
                if end in ends
            ):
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


def bend(end: float, curve: Floats) -> float:
    """How far off a straight line between two strengths may be, from the two beyond them."""
    from scipy.special import ndtri

    k = int(curve[0].searchsorted(end))
    if not 2 <= k <= curve.shape[1] - 2:
        return 0.0
    strengths, p = curve[:2, k - 2 : k + 2]
    slopes = np.diff(ndtri(0.5 * p.clip(1e-6, 1.0))) / np.diff(strengths)
    turn = np.abs(np.diff(slopes)).mean() / max(np.abs(slopes).max(), 1e-300)
    return float(0.125 * turn * (strengths[2] - strengths[1]))
