"""Save what a coffea processor would return for a SIMULATED search with a noisy variation.

The data hold no signal. docs/tutorial.md goes on from here.

    python examples/noisy_histograms.py output.coffea
"""

import argparse
from pathlib import Path

import coffea.util
import hist
import numpy as np

LOWEST_MASS = 200.0
# By region and dataset: the expected events, and the slope of their masses in GeV.
BACKGROUNDS = {
    "SR_2017": {"ttbar": (900, 130.0), "wjets": (300, 190.0)},
    "SR_2018": {"ttbar": (1300, 130.0), "wjets": (430, 190.0)},
    "CR": {"ttbar": (6000, 125.0), "wjets": (200, 190.0)},
    "VR": {"ttbar": (700, 130.0), "wjets": (100, 190.0)},
}
SIGNAL_EVENTS = {"SR_2017": 25, "SR_2018": 36, "CR": 0, "VR": 0}
SIMULATED = 6000  # events of each dataset in each region
TRUE_TTBAR = 1.1  # the data have so much more ttbar than the simulation


def histogram() -> hist.Hist:
    h = (
        hist.Hist.new.StrCat([], name="dataset", growth=True)
        .StrCat([], name="region", growth=True)
        .StrCat([], name="systematic", growth=True)
        .Reg(16, LOWEST_MASS, 1000, name="mass", label="Mass [GeV] (simulated)")
        .Weight()
    )
    rng = np.random.default_rng(7)
    for region, datasets in BACKGROUNDS.items():
        for dataset, (events, slope) in datasets.items():
            mass, weight = LOWEST_MASS + rng.exponential(slope, SIMULATED), events / SIMULATED
            h.fill(dataset, region, "nominal", mass, weight=weight)
            for direction, sign in (("Up", 1), ("Down", -1)):
                # Each variation of the shower is a sample of its own, and so it is noisy.
                other = LOWEST_MASS + rng.exponential(slope * (1 + 0.03 * sign), SIMULATED)
                h.fill(dataset, region, f"shower{direction}", other, weight=weight)
                h.fill(dataset, region, f"pileup{direction}", mass, weight=weight * 1.002**sign)
            seen = rng.poisson(events * (TRUE_TTBAR if dataset == "ttbar" else 1.0))
            h.fill("data", region, "nominal", LOWEST_MASS + rng.exponential(slope, seen))
        weight = SIGNAL_EVENTS[region] / SIMULATED
        h.fill("signal", region, "nominal", rng.normal(750, 60, SIMULATED), weight=weight)
    return h


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path)
    path = parser.parse_args().output
    if path.exists():
        parser.error(f"{path} exists")
    coffea.util.save({"mass": histogram()}, path)
