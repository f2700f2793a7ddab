"""The rate of intervals and limits. Run it on an idle machine: python tests/benchmarks/engine.py"""

import functools
import os
import signal
import subprocess
import sys
import tempfile
import threading
import tracemalloc
from pathlib import Path
from time import perf_counter

from measuring import bins, feldman_cousins_seconds, load_root, report, seconds

import hepbelt

METHODS = ("unified", "alternative")
N, B = bins()
ONE_BIN_CARD = """\
bin a
observation 3
bin a a
process signal background
process 0 1
rate 2.5 2.8
lumi lnN 1.05 1.05
norm lnN - 1.3
"""


def intervals(error, method="unified", n=N, b=B, **options):
    return functools.partial(hepbelt.interval, n, b, error * b, method=method, **options)


def rates(baseline):
    for method in METHODS:
        times = seconds(
            intervals(0, method),
            intervals(0.2, method),
            intervals(0.2, method, background_shape="gamma"),
            intervals(0, method, efficiency_error=0.1),
            intervals(0.2, method, efficiency_error=0.1),
        )
        known, gaussian, gamma, efficiency, both = (time / len(N) for time in times)
        for work, time in (
            ("known background", known),
            ("20 % background error", gaussian),
            ("10 % efficiency error", efficiency),
            ("both errors", both),
        ):
            report(f"rate, {work}, {method}", baseline / time, detail=micro(time))
        report(f"time, gamma over Gaussian, {method}", gamma / gaussian)


def scalar_calls(baseline):
    pairs = list(zip(N[:5000].tolist(), B[:5000].tolist(), strict=True))
    time = seconds(lambda: [hepbelt.interval(n, b, 0.2 * b) for n, b in pairs])[0] / len(pairs)
    report("rate, scalar calls with an error", baseline / time, detail=micro(time))


def micro(time):
    return f"{1e6 * time:.1f} µs"


def scaling():
    one, two = seconds(intervals(0.2), intervals(0.2, workers=2), repeats=9)
    report("rate, two workers over one", one / two)
    small, large = intervals(0.2), intervals(0.2, "unified", *bins(10 * len(N)))
    ten_small, one_large = seconds(lambda: [small() for _ in range(10)], large, repeats=3)
    report("time, ten times the bins", 10 * one_large / ten_small)
    report("memory, ten times the bins", allocated(large) / allocated(small))


def allocated(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def all_fields():
    rows = list(enumerate(zip(N.reshape(-1, 10), B.reshape(-1, 10), strict=True)))
    for error in (0, 0.2):
        channels = [hepbelt.Channel(f"c{i}", n, b, error * b, signal=b) for i, (n, b) in rows]
        for method in METHODS:
            limits = functools.partial(hepbelt.limits, channels, method=method)
            whole, bare = seconds(limits, intervals(error, method))
            report(f"time, limits over intervals, error {error:.0%}, {method}", whole / bare)


def processes():
    def run(*arguments, **variables):
        command, environment = [sys.executable, *arguments], os.environ | variables
        return lambda: subprocess.run(command, env=environment, check=True, capture_output=True)

    def cold(*arguments):
        def once():
            with tempfile.TemporaryDirectory() as cache:
                run(*arguments, NUMBA_CACHE_DIR=cache)()

        return once

    command = "-m", "hepbelt", "interval", "6", "3", "--background-error", "1"
    ours, imports = seconds(cold(*command), run("-c", "import numpy"), repeats=9)
    report("time, first interval over import numpy", ours / imports, detail=f"{ours:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        run(Path(__file__).parents[2] / "examples/simulated_search.py", folder, "--overwrite")()
        limits = "-m", "hepbelt", "limits", f"{folder}/search.toml", "-o", f"{folder}/out.root"
        ours, imports = seconds(cold(*limits, "--overwrite"), run("-c", "import uproot"))
    report("time, first limits over import uproot", ours / imports, detail=f"{ours:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "card.txt").write_text(ONE_BIN_CARD)
        combine = "-m", "hepbelt", "combine", f"{folder}/card.txt", "--method", "cls"
        (ours,) = seconds(cold(*combine), repeats=3)
        report("time, first toys over import uproot", ours / imports, detail=f"{ours:.2f} s")
        (time,) = seconds(run(*combine, NUMBA_CACHE_DIR=folder, HEPBELT_COMPILE="1"), repeats=1)
    report("seconds, compiling for profiled toys", time)
    with tempfile.TemporaryDirectory() as cache:
        (time,) = seconds(run(*command, NUMBA_CACHE_DIR=cache, HEPBELT_COMPILE="1"), repeats=1)
    report("seconds, compiling for a background error", time)


def interruption():
    for workers in (1, 2):
        work = intervals(0.2, "unified", *bins(20 * len(N)), efficiency_error=0.1, workers=workers)
        threading.Timer(1.0, signal.raise_signal, [signal.SIGINT]).start()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        start = perf_counter()
        try:
            work()
        except KeyboardInterrupt:
            report(f"seconds, Ctrl-C, {workers} workers", perf_counter() - start - 1)


def other_tools(ROOT, baseline):
    import pyhf

    def pyhf_limits():
        for n, b in zip(N[:10], B[:10], strict=True):
            model = pyhf.simplemodels.uncorrelated_background([1.0], [b], [0.2 * b])
            data, bounds = [n, *model.config.auxdata], [(0, 100), (1e-10, 10)]
            limit = pyhf.infer.intervals.upper_limits.toms748_scan
            limit(data, model, 0.5, 40, level=0.1, par_bounds=bounds)

    rolke, asymptotic = seconds(lambda: ROOT.rolke(N, B, len(N)), pyhf_limits, repeats=2)
    report("rate, TRolke", baseline * len(N) / rolke, detail=micro(rolke / len(N)))
    report("rate, pyhf", baseline * 10 / asymptotic, detail=f"{asymptotic / 10:.2f} s")


if __name__ == "__main__":
    ROOT = load_root()
    baseline = feldman_cousins_seconds(ROOT)
    rates(baseline)
    scalar_calls(baseline)
    scaling()
    all_fields()
    processes()
    interruption()
    other_tools(ROOT, baseline)
