"""Small searches for the tests and benchmarks of combinations."""

import numpy as np
from making import histogram

from hepbelt import Channel


def shared_sources(bins=10, sources=5, *, events=4.0, size=0.08, seed=0, per_channel=5):
    """Channels whose backgrounds all move with the same named sources, with simulated counts."""
    rng, channels = np.random.default_rng(seed), []
    for number in range(bins // per_channel):
        b = events * rng.uniform(0.3, 1.7, per_channel)
        varied = {
            f"source{k}Up": histogram(b * (1 + size * rng.normal(0.5, 1, per_channel).clip(-2, 2)))
            for k in range(sources)
        }
        channels.append(
            Channel.from_histograms(
                f"c{number}",
                histogram(rng.poisson(b)),
                {"mc": histogram(b, size * b)},
                signal=histogram(rng.uniform(0.1, 1, per_channel)),
                variations={"mc": varied},
            )
        )
    return channels
