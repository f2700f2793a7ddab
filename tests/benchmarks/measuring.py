"""What the benchmarks share. Every figure is a ratio of two things measured in the same run."""

import math
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np


def seconds(*functions, repeats=5):
    """The best time of each. They take turns, so that a busy spell hits them all."""
    best = [math.inf] * len(functions)
    for _ in range(repeats):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def report(work, value, *, detail=""):
    """One row of a Markdown table."""
    figure = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"| {work} | {figure} | {detail} |", flush=True)


def bins(size=100_000):
    rng = np.random.default_rng(0)
    b = rng.uniform(0.1, 15, size)
    return rng.poisson(b + 1).astype(float), b


def peak_megabytes(code):
    """The peak resident memory of a new process that runs `code`, on Linux."""
    code += "\nprint([line for line in open('/proc/self/status') if 'VmHWM' in line][0].split()[1])"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent)
    return int(output.split()[-1]) / 1024


def load_root():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import ROOT
    ROOT.gInterpreter.Declare("""
        #include <TFeldmanCousins.h>
        #include <TRolke.h>
        double feldman_cousins(const double *n, const double *b, int size) {
            TFeldmanCousins calculator(0.9);
            double sum = 0;
            for (int i = 0; i < size; i++) sum += calculator.CalculateUpperLimit(n[i], b[i]);
            return sum;
        }
        double rolke(const double *n, const double *b, int size) {
            TRolke calculator(0.9);
            double sum = 0;
            for (int i = 0; i < size; i++) {
                calculator.SetGaussBkgKnownEff(n[i], b[i], 0.2 * b[i], 1.0);
                sum += calculator.GetUpperLimit();
            }
            return sum;
        }""")
    return ROOT


def feldman_cousins_seconds(ROOT, size=300):
    """The baseline: one interval, both ends, of TFeldmanCousins in a C++ loop."""
    n, b = bins()
    (total,) = seconds(lambda: ROOT.feldman_cousins(n, b, size), repeats=3)
    print(f"TFeldmanCousins: {1e3 * total / size:.2f} ms an interval\n", flush=True)
    return total / size
