"""Coverage of both kinds of profiled toys: python tests/benchmarks/coverage_of_toys.py

Each experiment writes its model around what it has measured, as a real one does. The coverage is a
sum over the counts, so its only noise is that of the limits themselves.
"""

import itertools
import os
import warnings

import numpy as np
from measuring import report
from scipy import stats

import hepbelt
from hepbelt import Channel, StatisticalModel

SIGNALS = np.linspace(0, 6, 61)  # the true ones
EFFICIENCY_ERROR, NEGLIGIBLE = 0.01, 1e-3  # counts that are less likely are taken as not covering
QUANTILES = (np.arange(7) + 0.5) / 7  # that stand for a Gaussian measurement


def counts_around(least, greatest):
    ends = stats.poisson.ppf([NEGLIGIBLE, 1 - NEGLIGIBLE], [least, greatest])
    return range(int(ends[0]), int(ends[1]) + 1)


def known(background):
    yield 1.0, lambda n: Channel("SR", n, background, signal=1.0)


def measured(background, error):
    for estimate in stats.norm.ppf(QUANTILES, background, error):
        yield 1 / len(QUANTILES), lambda n, b=estimate: Channel("SR", n, b, error, signal=1.0)


def controlled(background, ratio):
    def model(n, m):
        regions = Channel("SR", n, 1.0, signal=1.0), Channel("CR", m, ratio, signal=0.0)
        return StatisticalModel(regions).with_free_factor("norm", "background")

    for m in counts_around(ratio * background, ratio * background):
        yield stats.poisson.pmf(m, ratio * background), lambda n, m=m: model(n, m)


def least_coverage(background, experiments, toys):
    options = {"nuisances": "profile", "efficiency_error": EFFICIENCY_ERROR, "precision": 0.02}
    counts, coverage = counts_around(background, background + SIGNALS[-1]), 0.0
    for (weight, model), n in itertools.product(experiments, counts):
        result = hepbelt.combine(model(n), toys=toys, **options)
        covers = (result.lower <= SIGNALS) & (result.upper >= SIGNALS)
        coverage += weight * covers * stats.poisson.pmf(n, background + SIGNALS)
    return coverage.min()


CASES = {
    "a known background of 0.25": (0.25, known),
    "a known background of 3": (3.0, known),
    "a background of 3, measured to 1": (3.0, measured, 1.0),
    "a background of 0.5, from a control region 4 times as large": (0.5, controlled, 4.0),
    "a background of 3, from a control region 2 times as large": (3.0, controlled, 2.0),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    for name, (background, kind, *numbers) in CASES.items():
        for toys in ("frequentist", "hybrid"):
            experiments = kind(background, *numbers)
            report(f"least coverage, {name}, {toys}", least_coverage(background, experiments, toys))
