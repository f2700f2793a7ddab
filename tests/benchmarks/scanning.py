"""Scans and writers: python tests/benchmarks/scanning.py [--all]"""

import functools
import logging
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measuring import bins, peak_megabytes, report, seconds

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[1]))
from small_searches import shared_sources


def points(count):
    return {seed: shared_sources(seed=seed % 4) for seed in range(count)}


def scans():
    many, few = points(160), points(16)
    hepbelt.scan(few)
    ways = [(few, {}), (many, {}), (many, {"workers": 2})]

    def in_threads():
        with ThreadPoolExecutor(2) as threads:
            hepbelt.scan(many, threads)

    runs = [functools.partial(hepbelt.scan, given, **keywords) for given, keywords in ways]
    times = seconds(*runs, in_threads, repeats=3)
    report("rate of two workers, over one", times[1] / times[2], detail=f"{times[1]:.1f} s")
    report("rate of two threads, over one", times[1] / times[3])
    report("time for ten times the points", times[1] / times[0])
    sizes = [
        peak_megabytes(f"import scanning as s; s.hepbelt.scan(s.points({n}))") for n in (8, 80)
    ]
    report("memory for ten times the points", sizes[1] / sizes[0], detail=f"{sizes[1]:.0f} MB")


def channels(count, size):
    n, b = (result.reshape(count, size) for result in bins(count * size))
    return [hepbelt.Channel(f"c{k}", n[k], b[k], 0.2 * b[k], signal=1) for k in range(count)]


def writers(folder):
    given = channels(1000, 10)
    result = hepbelt.limits(given)
    choices = {"the tree alone": [], "one histogram each": ["upper"], "all histograms": None}
    write = functools.partial(result.write, folder / "r.root", True)
    computing, *times = seconds(
        lambda: hepbelt.limits(given),
        *(functools.partial(write, histograms=item) for item in choices.values()),
        repeats=2,
    )
    for name, time in zip(choices, times, strict=True):
        report(f"time to write {name}, over computing", time / computing, detail=f"{time:.2f} s")
    code = "import scanning as s; c = s.channels(100_000, 1); r = s.hepbelt.limits(c)"
    bare = min(peak_megabytes(code) for _ in range(2))  # the first may have to compile
    for suffix in ("root", "json", "csv", "tex", "yaml", "zip"):
        size = peak_megabytes(f"{code}; r.write(r'{folder}/many.{suffix}', histograms=[])")
        report(f"memory with .{suffix}, over none", size / bare, detail=f"{size:.0f} MB")
    if "--all" in sys.argv:  # 1.8 million histograms, in ten minutes
        size = peak_megabytes(f"{code}; r.write(r'{folder}/all.root')")
        report("memory with all histograms, over none", size / bare, detail=f"{size:.0f} MB")


if __name__ == "__main__":
    os.environ["HEPBELT_COMPILE"] = "1"
    logging.disable()
    scans()
    with tempfile.TemporaryDirectory() as folder:
        writers(Path(folder))
