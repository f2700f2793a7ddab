"""The slowest searches: HEPBELT_SAMPLES=... python tests/benchmarks/searches.py [SEEDS]"""

import functools
import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from measuring import feldman_cousins_seconds, load_root, report, seconds

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[1]))
from plain_toys import realistic_search

METHODS = ["cls", "unified", "alternative", "upper", "central"]
CLS = {"method": "cls", "cl": 0.95}
CARDS = {
    "search27": {"nuisances": "average"},
    "search26": {"nuisances": "average", **CLS},
    "search88": {"nuisances": "average", "method": "alternative"},
    "search20": CLS,
    "search4": {"nuisances": "average", "method": "alternative"},
}


def timed(channels, repeats=1, **options):
    """The time, and whether the result is flagged as imprecise."""
    results = []
    run = functools.partial(hepbelt.combine, channels, **options)
    (time,) = seconds(lambda: results.append(run()), repeats=repeats)
    return time, bool(results[0].flags & hepbelt.Flag.IMPRECISE)


def hard_cards(baseline):
    for name, options in CARDS.items():
        channels = hepbelt.read_datacard(Path(os.environ["HEPBELT_SAMPLES"], f"slow/{name}.txt"))
        time, is_flagged = timed(channels, repeats=2, **options)
        report(f"time, {name}", time / baseline, detail=f"{time:.2f} s" + ", flagged" * is_flagged)


def seeded(baseline, seeds):
    with tempfile.TemporaryDirectory() as folder:
        card = Path(folder, "card.txt")
        for nuisances in ("average", "profile"):
            runs = []
            for seed in seeds:
                card.write_text(realistic_search(seed).card())
                method = METHODS[seed % len(METHODS)]
                channels = hepbelt.read_datacard(card)
                runs.append((*timed(channels, nuisances=nuisances, method=method), seed, method))
            times = [run[0] / baseline for run in runs]
            slowest = "; ".join(f"{m} {k}: {t:.1f} s" for t, _, k, m in sorted(runs)[:-7:-1])
            flagged = [seed for _, is_flagged, seed, _ in runs if is_flagged]
            report(f"time, {nuisances}, median", np.median(times), detail=f"flagged: {flagged}")
            report(f"time, {nuisances}, slowest", max(times), detail=slowest)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    unit = feldman_cousins_seconds(load_root())
    hard_cards(unit)
    seeded(unit, range(*map(int, sys.argv[1:] or [100])))
