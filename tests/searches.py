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


def random_workspace(seed, channels=2, bins=2, shared=2):
    """With all seven modifiers, settings in its measurement, and simulated counts."""
    rng = np.random.default_rng(seed)

    def modifier(name, kind, data=None):
        return {"name": name, "type": kind, "data": data}

    def varied(nominal):
        found = [modifier("lumi", "lumi")]
        for k in range(shared):
            hi, lo = (nominal * rng.normal(1, 0.1 / shared**0.5, (2, bins))).tolist()
            found.append(modifier(f"s{k}", "histosys", {"hi_data": hi, "lo_data": lo}))
        factors = {"hi": rng.uniform(1.02, 1.3), "lo": rng.uniform(0.7, 1.05)}
        return [*found, modifier(f"s{rng.integers(shared + 1)}", "normsys", factors)]

    def sample(name, nominal, *modifiers):
        return {"name": name, "data": nominal.tolist(), "modifiers": list(modifiers)}

    tables, observations = [], []
    for name in (f"c{k}" for k in range(channels, 0, -1)):
        signal, top, w, fake = rng.uniform(2, 20, (4, bins))
        stat = [modifier(f"stat_{name}", "staterror", (0.1 * b).tolist()) for b in (top, w)]
        samples = [
            sample("signal", signal / 4, modifier("mu", "normfactor"), *varied(signal / 4)),
            sample("top", top, modifier("top", "normfactor"), stat[0], *varied(top)),
            sample("w", w, stat[1], modifier("shape", "shapefactor")),
            sample("fake", fake, modifier(f"fake_{name}", "shapesys", (0.3 * fake).tolist())),
        ]
        tables.append({"name": name, "samples": samples})
        observations.append({"name": name, "data": rng.poisson(top + w + fake).tolist()})
    for name, kind in (("top", "normfactor"), ("shape", "shapefactor")):
        control = sample("only", np.full(bins, 90.0), modifier(name, kind))
        tables.append({"name": f"control_{name}", "samples": [control]})
        observations.insert(0, {"name": f"control_{name}", "data": rng.poisson(90, bins).tolist()})
    settings = [
        {
            "name": "lumi",
            "auxdata": [1.0],
            "sigmas": [0.03],
            "bounds": [[0.8, 1.2]],
            "inits": [1.0],
        },
        {"name": "top", "bounds": [[0.0, 0.95 if seed % 2 else 5.0]], "inits": [0.9]},
        {"name": "s0", "fixed": seed % 3 == 0, "inits": [0.4]},
        {"name": "mu", "bounds": [[0.0, 100.0]]},
    ]
    measurements = [{"name": "m", "config": {"poi": "mu", "parameters": settings}}]
    parts = {"channels": tables, "observations": observations, "measurements": measurements}
    return parts | {"version": "1.0.0"}


def falling(points, **keywords):
    """For a scan: the signal falls by a factor of e with every 200 in the point, or in its sum."""
    return {
        point: [
            Channel("SR", [4, 1], [3, 1.2], [0.5, 0.3], signal=[s, 0.5 * s], **keywords),
        ]
        for point, s in zip(points, (40 * np.exp(-np.sum(p) / 200) for p in points), strict=True)
    }
