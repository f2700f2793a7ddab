"""Checks of a model: HEPBELT_SAMPLES=... python tests/benchmarks/checking.py"""

import os
import sys
import time
import warnings
from pathlib import Path

from measuring import feldman_cousins_seconds, load_root, report, seconds

import hepbelt
from hepbelt.computing import combination

sys.path.insert(0, str(Path(__file__).parents[1]))
from small_searches import good_experiment


def diagnosis(baseline):
    folder = Path(os.environ["HEPBELT_SAMPLES"], "workspaces")
    channels = hepbelt.read_workspace(folder / "1Lbb_background.json", *folder.glob("1Lbb_patch*"))
    (took,) = seconds(lambda: hepbelt.diagnose(channels, asymptotic=True), repeats=2)
    report("time, 1Lbb, all but the toys", took / baseline, detail=f"{took:.1f} s")


def self_check(name, experiments, **options):
    check, spent = getattr(combination, name), []

    def timed(*arguments):
        begun = time.perf_counter()
        warnings = check(*arguments)
        spent.append(time.perf_counter() - begun)
        return warnings

    setattr(combination, name, timed)
    begun = time.perf_counter()
    results = [hepbelt.combine(good_experiment(seed), **options) for seed in range(experiments)]
    whole = time.perf_counter() - begun
    flagged = sum(bool(result.flags & hepbelt.Flag.POOR_FIT) for result in results)
    detail = f"{flagged} of {experiments} flagged"
    report(f"{name}, over the rest", sum(spent) / (whole - sum(spent)), detail=detail)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    diagnosis(feldman_cousins_seconds(load_root()))
    self_check("check_profiled", 3000, asymptotic=True)
    self_check("check_averaged", 1000, precision=0.05)
