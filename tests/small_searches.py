"""Small searches for the tests and benchmarks of combinations."""

import numpy as np
from making import histogram

from hepbelt import Channel, Sideband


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


def modifier(name, kind, data=None):
    return {"name": name, "type": kind, "data": data}


def normsys(name, up, down):
    return modifier(name, "normsys", {"hi": up, "lo": down})


def histosys(name, up, down):
    up, down = (np.array(yields, float).tolist() for yields in (up, down))
    return modifier(name, "histosys", {"hi_data": up, "lo_data": down})


def workspace(signal, background, observed, on_background=(), on_signal=()):
    """One channel, with these modifiers on its background and its signal."""
    signal, background, observed = (
        np.array(yields, float).tolist() for yields in (signal, background, observed)
    )
    samples = [
        {"name": "signal", "data": signal, "modifiers": [modifier("mu", "normfactor"), *on_signal]},
        {"name": "background", "data": background, "modifiers": list(on_background)},
    ]
    return {
        "channels": [{"name": "SR", "samples": samples}],
        "observations": [{"name": "SR", "data": observed}],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
        "version": "1.0.0",
    }


def rough_workspace(seed):
    """With one-sided systematics, a large signal error, an empty bin and a negative one."""
    rng = np.random.default_rng([seed, 1])
    background, signal = rng.uniform(4, 30, 4), rng.uniform(0.2, 3, 4)
    on_background = [
        histosys(
            f"side{k}", *(background * (1 + rng.uniform(0, 0.25, (2, 4)) * rng.choice([-1, 1])))
        )
        for k in range(rng.integers(1, 4))
    ]
    error = rng.uniform(0.1, 0.4)
    on_signal = [histosys("theory", signal * (1 + error), signal * (1 - error))]
    observed = rng.poisson(background * rng.uniform(0.8, 1.3))
    document = workspace(signal, background, observed, on_background, on_signal)
    nlo = {"name": "nlo", "data": [2.0, -1.0, 0.0, 1.5], "modifiers": [normsys("nlo", 1.5, 1.2)]}
    document["channels"][0]["samples"].append(nlo)
    sparse = workspace([0.3, 0.0], [0.4, 0.01], [0, 0], [normsys("nlo", 2.0, 0.3)])
    for part in ("channels", "observations"):
        document[part].append(sparse[part][0] | {"name": "sparse"})
    return document


def random_workspace(seed, channels=2, bins=2, shared=2):
    """With all seven modifiers, settings in its measurement, and simulated counts."""
    rng = np.random.default_rng(seed)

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


def as_channels(search):
    """A search of `plain_toys`, for averaging."""
    channels = []
    for i, background in enumerate(search.background):
        shifts = enumerate(background * (1 + search.on_background[:-1, i]))
        processes = {"mc": histogram([background])}
        if search.factor[i] > 0:
            processes["side"] = Sideband(histogram([search.sideband[i]]), search.factor[i])
        channel = Channel.from_histograms(
            f"b{i}",
            histogram([search.observed[i]]),
            processes,
            signal=histogram([search.signal[i]]),
            variations={"mc": {f"e{k}Up": histogram([varied]) for k, varied in shifts}},
        )
        channels.append(channel)
    return channels


def good_experiment(seed):
    """Few events in 1 to 15 bins, where each background's estimate scatters by its quoted error."""
    rng = np.random.default_rng([seed, 22])
    bins = int(rng.choice([1, 2, 3, 5, 8, 15]))
    truth, signal = 10 ** rng.uniform(-1.5, 0.8, bins), rng.uniform(0, 1, bins)
    counts = rng.poisson(truth + rng.choice([0, 0, 5]) * signal)
    if seed % 3 == 0:
        factor = rng.choice([0.1, 0.5])
        return Channel("SR", counts, Sideband(rng.poisson(truth / factor), factor), signal=signal)
    errors = truth * rng.uniform(0, 0.4, bins)
    return Channel("SR", counts, rng.normal(truth, errors).clip(0), errors, signal=signal)
