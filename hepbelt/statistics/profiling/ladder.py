"""Finds strengths of interest on profile likelihoods with few rounds of fits.

A ladder of strengths brackets them. They are then solved for on the cubics between the fits, and
fitted around, until each lies between two close fits. See docs/algorithms.md, "Asymptotic limits".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ..fitting.profile import Profile

# This part of the scale stands for a strength just above 0.
JUST_ABOVE_ZERO = 1e-3
# In units of the scale. They reach past the usual limits.
_FIRST_RUNGS = (0.0, JUST_ABOVE_ZERO, 0.5, 1.0, 2.0, 3.0, 4.5)
_RATIO = 2.0  # Each further rung is so many times the last.
_FAR = 30.0  # Beyond so many times the scale, a log-likelihood may have levelled off.
# It has if it changes by less than this when the strength grows by a factor of e, and by less than
# before. That is also all that it has left to fall.
_LEVEL = 0.01
_NOISE = 1e-8  # of a log-likelihood
_HIGHEST = 1e12  # signal events
# A solution is fitted around at this part of its size, or of its error if that is less. A cubic
# between two such fits is exact to rounding, and at a kink to a tenth of their distance.
_CLOSE = 2e-3
_MOST_ROUNDS = 100  # each but the first at least halves a bracket, even at a kink


class Ladder:
    def __init__(self, profile: Profile, scale: float) -> None:
        self._profile, self._scale = profile, scale
        self._highest = min(float(profile.model.high[0]), _HIGHEST)
        profile.fit(min(scale * rung, self._highest) for rung in _FIRST_RUNGS)
        self.top = min(scale * _FIRST_RUNGS[-1], self._highest)

    def climb(self, is_too_low: Callable[[float], bool]) -> None:
        """Add rungs until the top is high enough, or the likelihood levels off."""
        change = math.inf
        while is_too_low(self.top) and self.top < self._highest:
            before, change = change, abs(self._profile.at(self.top).slope) * self.top
            if self.top > _FAR * self._scale and change < min(_LEVEL, before + _NOISE):
                return
            self.top = min(_RATIO * self.top, self._highest)
            self._profile.fit([self.top])


def settle(
    solve: Callable[[], list[float]],
    profiles: Sequence[Profile],
    scale: float,
    width: Callable[[float], float] = abs,
) -> list[float]:
    """Return what `solve` gives on the interpolated profiles, once close fits enclose it.

    A cubic that reaches to a far fit can be poor however near the other fit is. Solutions would
    then creep, so from the second round on their brackets are halved too. A `width` says
    over what distance a profile can change near a strength, if that may be far less than usual.
    """
    for rounds in range(_MOST_ROUNDS):
        strengths, is_settled = solve(), True
        for profile in profiles:
            wanted = []
            for mu in filter(math.isfinite, strengths):
                low, high = profile.bracket(mu)
                close = _CLOSE * min(abs(mu), scale + math.sqrt(abs(mu)), width(mu))
                if high - low > 3.0 * close and low < mu < high:
                    wanted += [x for x in (mu - close, mu + close) if low < x < high]
                    wanted += [0.5 * (low + high)] if rounds else []
            profile.fit(wanted)
            is_settled &= not wanted
        if is_settled:
            return strengths
    raise ValueError(
        f"the search for a best fit or a limit did not converge near "
        f"{profiles[0].model.in_words(strengths[0])}. Check for bins whose expected count is 0 or "
        "negative"
    )
