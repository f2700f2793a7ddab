"""The time of combinations, with their bands: python tests/benchmarks/combining.py"""

import functools
import os
import sys
from pathlib import Path

from measuring import feldman_cousins_seconds, load_root, peak_megabytes, report, seconds

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[1]))
from small_searches import shared_sources

FEW = hepbelt.Channel("SR", [2, 0, 4], [1.5, 0.8, 3.1], [0.3, 0.2, 0.6], signal=[1.0, 0.7, 1.2])
MORE = hepbelt.Channel("SR", [3, 5, 2], [2.5, 4.0, 1.2], [0.5, 0.8, 0.3], signal=[1.0, 1.5, 2.0])
FOUR = hepbelt.Channel("SR", [3, 5, 2, 4], [2.5, 4.0, 1.2, 3.0], 0.3, signal=[1.0, 1.5, 2.0, 1.0])
CONTROL = hepbelt.Channel("CR", 5_001_000, 5e6, 2e5, signal=0.5)


def timed(baseline, work, channels, repeats=7, **options):
    (time,) = seconds(functools.partial(hepbelt.combine, channels, **options), repeats=repeats)
    report(f"time, {work}", time / baseline, detail=f"{time:.3f} s")
    return time


def averaged(baseline):
    for method in ("unified", "alternative", "cls"):
        timed(baseline, f"3 bins, exact, {method}", FEW, method=method)
        timed(baseline, f"3 bins of more events, exact, {method}", MORE, method=method)
        timed(baseline, f"10 bins, 5 shared sources, {method}", shared_sources(), method=method)
    timed(baseline, "4 bins, exact", FOUR, repeats=2)
    timed(baseline, "the 10 bins with a control bin", [*shared_sources(), CONTROL])
    for bins in (100, 1000):
        timed(baseline, f"{bins} bins, 5 shared sources", shared_sources(bins), repeats=1)
    code = "from combining import *; hepbelt.combine(shared_sources(1000))"
    report("megabytes, whole process at 1,000 bins", peak_megabytes(code))


if __name__ == "__main__":
    os.environ["HEPBELT_COMPILE"] = "1"
    averaged(feldman_cousins_seconds(load_root()))
