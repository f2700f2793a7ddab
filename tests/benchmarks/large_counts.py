"""The slowest of many large inputs: python tests/benchmarks/large_counts.py"""

import functools
import itertools
import math

import numpy as np
from measuring import feldman_cousins_seconds, load_root, peak_megabytes, report, seconds

import hepbelt


def cases():
    for b, error in itertools.product([1e2, 1e3, 1e4, 1e6, 1e8, 1e9], [0, 1e-3, 0.03, 0.3, 1]):
        width = math.sqrt(b + (error * b) ** 2)
        counts = np.clip([0, 1e4, b - 2 * width, b, b + 2 * width, b + 10 * width, 1e9], 0, 1e9)
        yield from ((n, b, error * b) for n in np.unique(counts.round()).tolist())


def slowest(baseline, work, **options):
    times = {
        case: seconds(functools.partial(hepbelt.interval, *case, **options), repeats=2)[0]
        for case in cases()
    }
    worst = max(times, key=times.get)
    median = 1e3 * np.median(list(times.values()))
    detail = "{:g} on {:g} ± {:g}; median {:.2f} ms".format(*worst, median)
    report(f"time, slowest interval, {work}", times[worst] / baseline, most=20, detail=detail)


if __name__ == "__main__":
    baseline = feldman_cousins_seconds(load_root())
    for method, cl in itertools.product(("unified", "alternative"), (0.6827, 0.9, 0.99)):
        slowest(baseline, f"{method}, cl {cl}", method=method, cl=cl)
    slowest(baseline, "cls", method="cls")
    for method in ("unified", "alternative"):
        slowest(baseline, f"{method}, gamma", method=method, background_shape="gamma")
        slowest(baseline, f"{method}, 10 % efficiency error", method=method, efficiency_error=0.1)
    code = "import hepbelt; hepbelt.interval(1e9, 1e9, 1e9, method='alternative')"
    report("megabytes, whole process at 1e9", peak_megabytes(code), most=200)
    (time,) = seconds(hepbelt.Belt(1e9, 1e8).sensitivity, repeats=2)
    report("time, sensitivity at 1e9", time / baseline, detail=f"{time:.2f} s")
