"""Pseudo-experiments beside a limit from toys: python tests/benchmarks/studies.py"""

import os
import time
import warnings
from pathlib import Path

import hepbelt


def seconds(function, *arguments, **options):
    times = []
    for _ in range(2):
        begun = time.perf_counter()
        result = function(*arguments, **options)
        times.append(time.perf_counter() - begun)
    return min(times), result


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    folder = Path(os.environ["HEPBELT_SAMPLES"], "workspaces")
    files = (next(folder.glob(f"sbottom_A_{kind}*")) for kind in ("background", "patch"))
    sbottom = hepbelt.read_workspace(*files)
    limit, _ = seconds(hepbelt.combine, sbottom)
    study, result = seconds(hepbelt.study, sbottom, [1], toys=1000)
    print(result)
    print(f"1,000 on sbottom A: {study:.1f} s, {study / limit:.2f} times its limit from toys")
