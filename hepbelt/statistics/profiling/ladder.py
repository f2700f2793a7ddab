"""Finds strengths of interest on profile likelihoods with few rounds of fits.

A ladder of strengths brackets them. They are then solved for on the cubics between the fits, and
fitted at, until they stay where they are. See docs/algorithms.md, "Asymptotic limits".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ..likelihood.profile import Profile

# This part of the scale stands for a strength just above 0.
JUST_ABOVE_ZERO = 1e-3
# The first rungs, in units of the scale, reach past the usual limits. Each further one is so many
# times the last.
_FIRST_RUNGS, _RATIO = (0.0, JUST_ABOVE_ZERO, 0.5, 1.0, 2.0, 3.0, 4.5), 2.0
# Beyond so many times the scale, a log-likelihood has levelled off if it changes by less than this
# when the strength grows by a factor of e, and by less than before. That is also all that it has
# left to fall.
_FAR, _LEVEL, _NOISE = 30.0, 0.01, 1e-8
_HIGHEST = 1e12  # signal events
# A solution this close to a fit, relative to its size, is right to about the square of that.
_CLOSE = 3e-4
_MOST_ROUNDS = 60  # each at least halves a bracket, even at a kink


class Ladder:
    def __init__(self, profile: Profile, scale: float) -> None:
        self._profile, self._scale = profile, scale
        profile.fit(scale * rung for rung in _FIRST_RUNGS)
        self.top = scale * _FIRST_RUNGS[-1]

    def climb(self, is_too_low: Callable[[float], bool]) -> None:
        """Add rungs until the top is high enough, or the likelihood levels off."""
        change = math.inf
        while is_too_low(self.top) and self.top < _HIGHEST:
            before, change = change, abs(self._profile.at(self.top).slope) * self.top
            if self.top > _FAR * self._scale and change < min(_LEVEL, before + _NOISE):
                return
            self.top *= _RATIO
            self._profile.fit([self.top])


def settle(
    solve: Callable[[], list[float]], profiles: Sequence[Profile], scale: float
) -> list[float]:
    """Return what `solve` gives on the interpolated profiles, once they are fitted close to it."""
    for _ in range(_MOST_ROUNDS):
        strengths, is_settled = solve(), True
        for profile in profiles:
            if far := [mu for mu in strengths if _is_far_from_fits(profile, mu, scale)]:
                profile.fit(far)
                is_settled = False
        if is_settled:
            break
    return strengths


def _is_far_from_fits(profile: Profile, mu: float, scale: float) -> bool:
    return math.isfinite(mu) and abs(profile.nearest(mu).point[0] - mu) > _CLOSE * min(mu, scale)
