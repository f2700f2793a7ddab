"""Compares fresh spectra with an exact unbinned fit: python fresh_spectra.py FIRST_SEED COUNT

With --further after those, they have tables, tails, formulas and detectors.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[1]))
from exact_spectra import Case, further_kinds

warnings.simplefilter("ignore")
first, count = map(int, sys.argv[1:3])
misses = []
for seed in range(first, first + count):
    case, begun = (
        Case(seed, kinds=further_kinds(seed) if "--further" in sys.argv else None),
        time.perf_counter(),
    )
    about = f"{seed} {' on '.join(case.kinds)}, {len(case.events)} events"
    try:
        ours = hepbelt.combine(case.spectrum(), method="cls", asymptotic=True)
        seconds = time.perf_counter() - begun
        z, limit = case.exact(ours.upper)
    except ValueError as error:
        print(f"{about}: FAILED: {error}", flush=True)
        continue
    misses.append([ours.significance - z, ours.upper / limit - 1])
    mark = " OFF" * bool((np.abs(misses[-1]) > [0.02, 0.005]).any())
    print(
        f"{about}, {seconds:.1f} s: z {misses[-1][0]:+.4f}, limit {misses[-1][1]:+.2%}{mark}",
        flush=True,
    )
worst = np.abs(misses).max(axis=0)
print(
    f"{len(misses)} of {count} compared. The worst: z by {worst[0]:.4f}, a limit by {worst[1]:.2%}"
)
