"""The marks on a limit that needs care."""

from __future__ import annotations

import enum

from ..pickling import picklable


@picklable
class Flag(enum.IntFlag):
    """The bits of a result's `flags`. Their values are part of the file format."""

    DEFICIT = 1
    NO_EVENTS = 2
    LARGE_ERROR = 4
    NEGATIVE_BACKGROUND = 8
    ZERO_BACKGROUND = 16
    EMPTY_INTERVAL = 32
    NO_GAMMA = 64
    FEW_EVENTS = 128
    NEGATIVE_SIGNAL = 256
    LARGE_SIGNAL_ERROR = 512
    IMPRECISE = 1024
    FAILED = 2048
    FRACTIONAL_DATA = 4096
    POOR_FIT = 8192
    SPLIT_TIES = 16384
    POWER_CONSTRAINED = 32768

    @property
    def words(self) -> str:
        """Such as 'deficit, no events'."""
        return ", ".join(str(flag.name).lower().replace("_", " ") for flag in self)

    @property
    def fact(self) -> str:
        """What one flag states, in words that can stand in a paper."""
        return f"{self.words}: {_MEANINGS[self][0]}"

    def explanations(self) -> list[str]:
        """A line for each bit that is set, with any advice."""
        return ["; ".join([flag.fact, *_MEANINGS[flag][1:]]) for flag in self]


# What each flag states, and then any advice.
_MEANINGS = {
    Flag.DEFICIT: (
        "the background alone gives so few events in under 1% of experiments",
        "quote the expected limit too",
    ),
    Flag.NO_EVENTS: (
        "nothing was seen, and the background has a sizeable error",
        "a larger error can then give a stronger limit, so interpret it with caution",
    ),
    Flag.LARGE_ERROR: (
        "the error exceeds the background, so the limit depends on its shape",
        "cutting a Gaussian at 0 raises its mean, which can make the limit stronger",
    ),
    Flag.NEGATIVE_BACKGROUND: ("the total background was raised to 0, and its error kept",),
    Flag.ZERO_BACKGROUND: (
        "the background is 0 with no error, so any event counts as signal",
        "check that the simulation is not just empty here",
    ),
    Flag.EMPTY_INTERVAL: (
        "every signal, even 0, is excluded by so few events",
        "the unified, alternative and cls methods always give an interval",
    ),
    Flag.NO_GAMMA: (
        "a gamma needs a background of at least 0.001 of its error, so there is no limit",
        "merge bins, or use the gaussian shape",
    ),
    Flag.FEW_EVENTS: (
        "the background rests on so few events that the interval may not cover",
        "if they were counted in a sideband, give it as a Sideband",
    ),
    Flag.NEGATIVE_SIGNAL: ("a negative signal was raised to 0",),
    Flag.LARGE_SIGNAL_ERROR: (
        "an error on the signal of more than 50% was lowered to 50%",
        "nuisances='profile' uses its full size",
    ),
    Flag.IMPRECISE: (
        "reaching the precision would have taken too many toys",
        "the quoted errors are still valid",
    ),
    Flag.FAILED: ("this point has no limit, and no excluded range reaches across it",),
    Flag.FRACTIONAL_DATA: (
        "the data are not whole numbers, so they are simulated or weighted",
        "the Poisson terms take them as they are, and toys have whole counts",
    ),
    Flag.SPLIT_TIES: (
        "toys with the data's counts rank on both sides of it, so the interval covers too little",
        "toys='hybrid' keeps them tied",
    ),
    Flag.POWER_CONSTRAINED: (
        "the upper limit was raised to a quantile of the expected limits",
        "unconstrained_upper has it as it was",
    ),
    Flag.POOR_FIT: (
        "the model does not describe the data",
        "do not trust the result until `hepbelt diagnose` has shown you why",
    ),
}
