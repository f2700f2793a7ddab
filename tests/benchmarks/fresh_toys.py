"""The pulls of limits against exact plain toys: python tests/benchmarks/fresh_toys.py FIRST LAST

With HEPBELT_SAMPLES set, every tenth case is a published workspace with other counts.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[1]))
from exact_toys import LEVELS, METHODS, deviation, large_search

PUBLISHED = ["sbottom_A", "sbottom_B", "sbottom_C", "sbottom_A", "stau", "1Lbb"]
IN_THE_TAIL = 400  # plain toys


def with_other_counts(seed):
    name = PUBLISHED[seed // 10 % len(PUBLISHED)]
    folder, rng = Path(os.environ["HEPBELT_SAMPLES"], "workspaces"), np.random.default_rng(seed)
    files = (next(folder.glob(f"{name}_{kind}*")) for kind in ("background", "patch"))
    channels = hepbelt.read_workspace(*files)
    for channel in channels:
        channel.observed = rng.poisson(channel.background.clip(0))
    return channels


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    found = []
    for seed in range(*map(int, sys.argv[1:] or [100, 170])):
        is_published = seed % 10 == 0 and "HEPBELT_SAMPLES" in os.environ
        channels = with_other_counts(seed) if is_published else large_search(seed)
        method, cl = METHODS[seed % 3], LEVELS[seed % 4]
        toys = max(int(IN_THE_TAIL / (1 - cl)) // (2 if cl > 0.95 else 1), 4000)
        found.append(deviation(channels, method, cl, seed, toys))
        print(seed, method, cl, "{:+.3f} +- {:.3f}".format(*found[-1]), flush=True)
    misses, errors = np.array([pair for pair in found if np.isfinite(pair[0])]).T
    pulls, weights = misses / errors, errors**-2
    print(f"{len(pulls)} pulls: mean {pulls.mean():.2f}, rms {np.mean(pulls**2) ** 0.5:.2f}")
    print(f"bias {np.average(misses, weights=weights):.4f} +- {weights.sum() ** -0.5:.4f}")
