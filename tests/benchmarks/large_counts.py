"""The slowest of many large inputs: python tests/benchmarks/large_counts.py"""

import functools
import itertools
import math
import os

import numpy as np
from measuring import feldman_cousins_seconds, load_root, peak_megabytes, report, seconds

import hepbelt


def cases():
    for b, error in itertools.product([1e2, 1e3, 1e4, 1e6, 1e8, 1e9], [0, 1e-3, 0.03, 0.3, 1]):
        width = math.sqrt(b + (error * b) ** 2)
        counts = np.clip([0, 1e4, b - 2 * width, b, b + 2 * width, b + 10 * width, 1e9], 0, 1e9)
        yield from ((n, b, error * b) for n in np.unique(counts.round()).tolist())


def acceptance(n, b, s, **options):
    return hepbelt.Belt(b, s, **options).acceptance(abs(n - b))


def wide_gammas():
    for b, ratio, excess in itertools.product([10, 3e3, 1e8], [3, 9], [0, 2, 30]):
        yield min(excess * b, 1e9), b, ratio * b


def slowest(baseline, work, function=hepbelt.interval, cases=cases, **options):
    times = {
        case: seconds(functools.partial(function, *case, **options), repeats=2)[0]
        for case in cases()
    }
    worst = max(times, key=times.get)
    median = 1e3 * np.median(list(times.values()))
    detail = "{:g} on {:g} ± {:g}; median {:.2f} ms".format(*worst, median)
    report(f"time, slowest, {work}", times[worst] / baseline, detail=detail)


if __name__ == "__main__":
    os.environ["HEPBELT_COMPILE"] = "1"
    baseline = feldman_cousins_seconds(load_root())
    for method, cl in itertools.product(("unified", "alternative"), (0.6827, 0.9, 0.99)):
        slowest(baseline, f"{method}, cl {cl}", method=method, cl=cl)
    slowest(baseline, "cls", method="cls")
    for method in ("unified", "alternative"):
        slowest(baseline, f"{method}, gamma", method=method, background_shape="gamma")
        slowest(baseline, f"{method}, 10 % efficiency error", method=method, efficiency_error=0.1)
    low = {"method": "alternative", "cl": 0.6827}
    slowest(baseline, "alternative, cl 0.6827, efficiency error", **low, efficiency_error=0.1)
    slowest(baseline, "acceptance, efficiency error", acceptance, efficiency_error=0.1)
    for method, e in itertools.product(("unified", "alternative"), (0, 0.1)):
        options = {"method": method, "background_shape": "gamma", "efficiency_error": e}
        slowest(baseline, f"{method}, wide gamma, efficiency {e}", cases=wide_gammas, **options)
    code = "import hepbelt; hepbelt.interval(1e9, 1e9, 1e9, method='alternative')"
    report("megabytes, whole process at 1e9", peak_megabytes(code))
    (time,) = seconds(hepbelt.Belt(1e9, 1e8).sensitivity, repeats=2)
    report("time, sensitivity at 1e9", time / baseline, detail=f"{time:.2f} s")
