"""Yellin's limits: their speed beside GERDA's limit, and their pulls against plain toys.

HEPBELT_SAMPLES=... python tests/benchmarks/unknown_background.py [CASES]
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.special import ndtri

import hepbelt
from hepbelt import Density, Exponential, Flat, Spectrum
from hepbelt.statistics.other_data import yellin

sys.path.insert(0, str(Path(__file__).parents[1]))
from gerda import gerda
from plain_yellin import confidence, fresh_shares


def seconds(function):
    yellin._critical_sizes.cache_clear()
    begun = time.perf_counter()
    function()
    return time.perf_counter() - begun


def scan(method, background):
    """The signal of one of the masses looks just like the background, which is the slowest case."""
    rng = np.random.default_rng(0)
    events = 0.1 + np.r_[rng.exponential(0.1, 900), rng.uniform(0, 15, 100)]
    true, points = np.linspace(0, 30, 1000), {}
    for mass in np.geomspace(0.02, 5, 100):
        signal = Density(100, (true, np.exp(-true / mass))).detected(
            0.7, lambda e: 0.05 * np.sqrt(e)
        )
        points[mass] = Spectrum("s", events, (0.1, 16), signal, background)
    return hepbelt.scan(points, method=method)


def speed():
    spectra = gerda(Path(os.environ["HEPBELT_SAMPLES"]))
    unit = min(seconds(lambda: hepbelt.combine(spectra)) for _ in range(2))
    print(f"GERDA's limit: {unit:.1f} s")
    for background in (None, {"steep": Exponential(900, 10), "flat": Flat(100)}):
        for method in ("maximum_gap", "optimum_interval"):
            taken = seconds(lambda m=method, b=background: scan(m, b))
            expected = ", with expected limits" if background else ""
            print(
                f"100 masses, {method}{expected}: {taken:.1f} s, {taken / unit:.1f} of those",
                flush=True,
            )


def pulls(cases, toys=20_000):
    """Plain toys at each limit, and 3 % to either side, give the limit that they would have set."""
    differences = []
    for seed in range(100, 100 + cases):
        shares, cl = fresh_shares(seed, 200), [0.9, 0.68, 0.95][seed % 3]
        spectrum = Spectrum("s", shares, (0, 1), Flat(1))
        result = hepbelt.combine(spectrum, method="optimum_interval", cl=cl, seed=seed)
        means = result.upper * np.array([0.97, 1, 1.03])
        levels = [confidence(shares, mean, "optimum_interval", toys, seed) for mean in means]
        differences.append(1 - np.interp(ndtri(cl), ndtri(levels), means) / result.upper)
        print(
            f"{seed}: {len(shares)} events, {result.upper:.2f} +- {result.upper_error:.2f}, "
            f"{differences[-1]:+.2%}",
            flush=True,
        )
    print(f"mean {np.mean(differences):+.2%}, rms {np.std(differences):.2%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    pulls(int(sys.argv[1])) if sys.argv[1:] else speed()
