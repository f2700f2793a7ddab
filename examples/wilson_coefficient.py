"""From histograms at three values of a Wilson coefficient to its interval. All is SIMULATED.

python examples/wilson_coefficient.py interval.png
"""

import argparse
from pathlib import Path

import hist
import numpy as np

import hepbelt

SAMPLES = {"ttZ_minus2": -2.0, "ttZ_sm": 0.0, "ttZ_plus2": 2.0}  # the coefficient of each dataset
SIMULATED = 200_000  # events of each dataset
SLOPE = 90.0  # GeV, of the Z boson's momentum in the Standard Model


def weights(momentum: np.ndarray, c: float) -> np.ndarray:
    """The new amplitude grows with the momentum, and interferes with the known one."""
    new = momentum / 500
    return 1 - 1.1 * c * new + (c * new) ** 2


def histogram() -> hist.Hist:
    """Return what a coffea processor would."""
    h = (
        hist.Hist.new.StrCat([], name="dataset", growth=True)
        .Var([0, 100, 200, 300, 500], name="pt", label="Momentum of the Z [GeV]")
        .Weight()
    )
    rng = np.random.default_rng(12)
    for dataset, c in SAMPLES.items():
        momentum = rng.exponential(SLOPE, SIMULATED)
        h.fill(dataset, momentum, weight=200 / SIMULATED * weights(momentum, c))
    h.fill("WZ", rng.exponential(70, SIMULATED), weight=60 / SIMULATED)
    h.fill("data", rng.exponential(SLOPE, rng.poisson(200)))
    h.fill("data", rng.exponential(70, rng.poisson(60)))
    return h


def model() -> hepbelt.StatisticalModel:
    channels = hepbelt.from_hist(
        histogram(), observed="data", background=[*SAMPLES, "WZ"], flow=True
    )
    c = hepbelt.Parameter("c", 0.0, low=-4, high=4)
    return (
        hepbelt.StatisticalModel(channels)
        .with_morphing("ttZ", {name: {"c": value} for name, value in SAMPLES.items()}, [c])
        .with_normalization_error("ttZ_cross_section", 0.1, processes="ttZ")
        .with_normalization_error("WZ_cross_section", 0.15, processes="WZ")
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", type=Path)
    path = parser.parse_args().picture
    if path.exists():
        parser.error(f"{path} exists")
    result = hepbelt.combine(model(), parameter="c", cl=0.95)
    print(result)
    result.plot().figure.savefig(path)
