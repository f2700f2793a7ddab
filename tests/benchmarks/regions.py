"""Regions, and intervals on efficiencies: python tests/benchmarks/regions.py"""

import functools
import os
import sys
from pathlib import Path

import numpy as np
from measuring import feldman_cousins_seconds, load_root, peak_megabytes, report, seconds

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[2] / "examples"))
from neutrino_oscillation import BACKGROUND, GRID, OBSERVED, signal

KNOWN = hepbelt.Channel("detector", OBSERVED, BACKGROUND)
UNCERTAIN = hepbelt.Channel("detector", OBSERVED, BACKGROUND, 125**0.5)
WIDE = {"sin2": np.r_[0, np.geomspace(1e-4, 1, 140)], "dm2": np.geomspace(1, 1000, 142)}
FINE = {"sin2": np.r_[0, np.geomspace(1e-4, 1, 99)], "dm2": np.geomspace(1, 1000, 100)}


def region(channel=KNOWN, grid=GRID, **options):
    return hepbelt.confidence_region(channel, signal=signal, grid=grid, **options)


def plain_point(means, k, toys=10_000):
    """The loop that users write: fresh toys at a point, each compared with every point."""
    counts = np.vstack([OBSERVED, np.random.default_rng(k).poisson(means[k], (toys, 5))])
    logs = counts @ np.log(means).T - means.sum(axis=1)
    ranks = logs[:, k] - logs.max(axis=1)
    return np.mean(ranks[1:] <= ranks[0])


def neutrinos(baseline):
    means = BACKGROUND + np.array([signal(a, b) for a in GRID["sin2"] for b in GRID["dm2"]])
    ours, point, fine = seconds(
        region, lambda: plain_point(means, 1200), functools.partial(region, grid=FINE), repeats=3
    )
    detail = f"{ours:.2f} s, and {point * len(means):.0f} s"
    report("rate, 50 by 50, over a plain loop", point * len(means) / ours, detail=detail)
    report("time, 100 by 100 over 50 by 50", fine / ours)
    report("megabytes, 20,000 points", peak_megabytes("from regions import *; region(grid=WIDE)"))
    for nuisances in ("profile", "average"):
        run = functools.partial(region, UNCERTAIN, correlation=0.8, nuisances=nuisances)
        (time,) = seconds(run, repeats=1)
        report(f"time, with errors, {nuisances}", time / baseline, detail=f"{time:.1f} s")
        code = f"region(UNCERTAIN, WIDE, correlation=0.8, nuisances={nuisances!r})"
        report("megabytes, 20,000 points", peak_megabytes(f"from regions import *; {code}"))


def efficiencies(ROOT):
    ROOT.gInterpreter.Declare("""
        double efficiencies(const double *k, const double *n, int size) {
            double sum = 0, low, high;
            for (int i = 0; i < size; i++) {
                TEfficiency::FeldmanCousinsInterval(n[i], k[i], 0.9, low, high);
                sum += low + high;
            }
            return sum;
        }""")
    for most in (100, 1000):
        rng = np.random.default_rng(0)
        total = rng.integers(1, most, 20_000).astype(float)
        passed = rng.binomial(total.astype(int), rng.random(len(total))).astype(float)
        ours, theirs = seconds(
            functools.partial(hepbelt.binomial_interval, passed, total),
            functools.partial(ROOT.efficiencies, passed, total, 200),
            repeats=3,
        )
        report(f"rate, up to {most} trials, over TEfficiency", theirs / 200 / (ours / len(total)))


if __name__ == "__main__":
    os.environ["HEPBELT_COMPILE"] = "1"
    root = load_root()
    neutrinos(feldman_cousins_seconds(root))
    efficiencies(root)
