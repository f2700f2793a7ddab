"""An interval on a parameter beside a limit on a strength: python tests/benchmarks/parameters.py"""

import os
import sys
import time
import warnings
from pathlib import Path

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[1]))
from couplings import many_coefficients


def timed(model, **options):
    begun = time.perf_counter()
    result = hepbelt.combine(model, **options)
    return time.perf_counter() - begun, result


def compare(name, strength, model, **options):
    (first, limit), (second, interval) = timed(strength), timed(model, **options)
    print(f"{name}: {second:.1f} s, {second / first:.1f} times a strength's", flush=True)
    print(f"  {interval.intervals}; {limit.upper:.4g} for the strength", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    folder = Path(os.environ["HEPBELT_SAMPLES"], "workspaces")
    files = (next(folder.glob(f"sbottom_A_{kind}*")) for kind in ("background", "patch"))
    sbottom = hepbelt.StatisticalModel(hepbelt.read_workspace(*files))
    timed(sbottom, asymptotic=True)
    for low in (0, -4):
        squared = sbottom.with_factor(hepbelt.Parameter("g", 0.0, low=low, high=4) ** 2, "signal")
        compare(f"sbottom A, g from {low}", sbottom, squared, parameter="g", fix={"strength": 1})
    eft = many_coefficients(0, errors=50, signal=True)
    compare("one of 16 coefficients", eft, eft, parameter="c0", fix={"strength": 0})
