"""Large seeded searches, and the pull of a limit against plain toys that are each fitted exactly.

The toys are drawn at the limit itself. They have no weights and no curves, and share only the
likelihood and the fitter with `combine`.
"""

import numpy as np

import hepbelt
from hepbelt.computing.analysis import Analysis, Request
from hepbelt.statistics.fitting.global_minimum import deepest
from hepbelt.statistics.fitting.information import Information
from hepbelt.statistics.fitting.minimiser import Problem

LEVELS = [0.68, 0.9, 0.95, 0.99]
METHODS = ["unified", "cls", "upper"]
BLOCK = 1000


def large_search(seed, most=200):
    """It has from 20 to about so many parameters, of which some act on the signal."""
    rng = np.random.default_rng([seed, 36])
    parameters = int(20 * (most / 20) ** rng.random())
    bins = int(rng.integers(2, min(parameters // 3, 20)))
    size = 10 ** rng.uniform(0.7, 2.3) * np.exp(-2 * rng.random(bins))

    def sample(name, yields, sources, error):
        modifiers = [{"name": "mu", "type": "normfactor", "data": None}] * (name == "signal")
        for k in sources:
            shift = error / len(sources) ** 0.5 * rng.normal(0.5, 1, bins).clip(-2, 2)
            factors = 1 + shift, 1 - rng.uniform(0.5, 1.2) * shift
            up, down = ((yields * factor).tolist() for factor in factors)
            shape = {"type": "histosys", "data": {"hi_data": up, "lo_data": down}}
            scale = {"type": "normsys", "data": {"hi": factors[0][0], "lo": factors[1][0]}}
            modifiers.append({"name": f"s{k}", **(shape if k % 2 else scale)})
        return {"name": name, "data": yields.tolist(), "modifiers": modifiers}

    shared, signal = np.arange(parameters - bins), rng.uniform(0.2, 2, bins)
    samples = [
        sample("signal", signal, shared[:4], rng.uniform(0.05, 0.25)),
        sample("top", 0.6 * size, shared[::3], rng.uniform(0.05, 0.3)),
        sample("other", 0.4 * size, shared[shared % 3 > 0], rng.uniform(0.05, 0.4)),
    ]
    samples[1]["modifiers"].append(
        {"name": "mc", "type": "staterror", "data": (0.05 * size).tolist()}
    )
    counts = rng.poisson(size + rng.choice([0, 0, 1]) * signal * size.mean() ** 0.5 / 2)
    return hepbelt.read_workspace(
        {
            "channels": [{"name": "SR", "samples": samples}],
            "observations": [{"name": "SR", "data": counts.tolist()}],
            "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
            "version": "1.0.0",
        }
    )


def statistics(profile, method, mu, data, start):
    model, point = profile.model, profile.at(mu).point
    starts = np.repeat(point[:, None], data.shape[1], axis=1)
    held = deepest(Problem(model, Information(model, point), 1e-4), starts, data).minima
    information = Information(model, point, fit_strength=True)
    problem = Problem(model, information, 1e-4, model.is_given[:, None])
    free = deepest(problem, held.point if start is None else 0 * starts + start, data).minima
    rise = (held.value - free.value).clip(0)
    return -rise if method == "unified" else np.copysign(rise, free.point[0] - mu)


def p_value(treatment, method, mu, toys, rng):
    """The p-value or CLs, and its relative error."""
    profile, model, shares = treatment.observed, treatment.model, []
    best = profile.at(treatment.best)
    rise = best.value - profile.at(mu).value
    observed = -rise if method == "unified" else np.copysign(rise, treatment.best - mu)
    for truth in [mu, 0.0] if method == "cls" else [mu]:
        point = profile.points([truth])
        expected, start = model.asimov(point).repeat(BLOCK, axis=1), None if truth else point
        count = toys // BLOCK if truth else max(toys // BLOCK // 4, 1)
        blocks = [model.draw(rng, expected) for _ in range(count)]
        found = np.concatenate([statistics(profile, method, mu, data, start) for data in blocks])
        shares.append((np.mean(found <= observed), len(found)))
    p = shares[0][0] / (shares[1][0] if method == "cls" else 1)
    return p, np.sqrt(sum((1 - share) / (share * size) for share, size in shares))


def deviation(channels, method, cl, seed, toys):
    """The quoted limit over the true one, less 1, and the error of that from both samples.

    It is NaN if the limit is so near 0 that the p-value's slope there is not known.
    """
    result, alpha = hepbelt.combine(channels, method=method, cl=cl, seed=seed), 1 - cl
    if not result.upper > 0.15 * result.expected:
        return np.nan, np.nan
    strengths, curve = result.curve["strength"], result.curve["observed"]
    around = result.upper * np.array([0.9, 1.1])
    slope = np.diff(np.interp(around, strengths, np.log(curve + 1e-99)))[0] / 0.2
    treatment = Analysis(channels, Request.of().profiling()).profiled()
    rng = np.random.default_rng([seed, 1])
    p, error = p_value(treatment, method, result.upper * treatment.model.unit, toys, rng)
    return np.log(p / alpha) / slope, np.hypot(error / slope, result.upper_error / result.upper)
