"""Toys in turns with another release: python tests/benchmarks/beside_release.py ITS_FOLDER

It needs HEPBELT_SAMPLES. Each case runs in a process of its own, and counts its evaluations.
"""

import os
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[1]))
from gerda import gerda
from small_searches import random_workspace

SAMPLES = Path(os.environ["HEPBELT_SAMPLES"])
CASES = ["sbottom_A", "1Lbb", "stau", "gerda", "search20", "1000_bins"]


def model_of(name):
    if name == "gerda":
        return gerda(SAMPLES)
    if name == "1000_bins":
        return hepbelt.read_workspace(random_workspace(2, 100, 10, 10))
    if name.startswith("search"):
        return hepbelt.read_datacard(SAMPLES / f"slow/{name}.txt")
    files = (next(SAMPLES.glob(f"workspaces/{name}_{k}*")) for k in ("background", "patch"))
    return hepbelt.read_workspace(*files)


def run(name):
    model, counts = model_of(name), []
    hepbelt.combine(model, asymptotic=True)
    (module,) = (
        m
        for key, m in sys.modules.items()
        if re.fullmatch(r"hepbelt\.stat.*\.likelihood", key) and hasattr(m, "Likelihood")
    )
    evaluate = module.Likelihood.evaluate

    def counted(self, points, data, **options):
        counts.append(points.shape[1])
        return evaluate(self, points, data, **options)

    module.Likelihood.evaluate, begun = counted, time.process_time()
    precision = 0.02 if name == "1000_bins" else 0.01
    result = hepbelt.combine(model, method="cls", cl=0.95, precision=precision)
    toys = int(re.search(r"([\d,]+) toys", result.assumptions[0])[1].replace(",", ""))
    print(
        f"{time.process_time() - begun:.1f} s, {result.upper:.4f} +- {result.upper_error:.4f}, "
        f"{toys} toys of {np.sum(counts) / toys:.0f} evaluations"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] in CASES:
        run(sys.argv[1])
    for case in () if sys.argv[1] in CASES else sys.argv[2:] or CASES:
        for folder in (Path(sys.argv[1]), Path(__file__).parents[2]):
            print(case, folder.name, end=": ", flush=True)
            settings = {"PYTHONPATH": str(folder), "HEPBELT_COMPILE": "1"}
            subprocess.run([sys.executable, __file__, case], env=os.environ | settings, check=True)
