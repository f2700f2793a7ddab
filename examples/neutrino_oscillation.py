"""Feldman and Cousins' toy neutrino experiment (Phys. Rev. D 57, 3873, Section V).

python examples/neutrino_oscillation.py region.png

The counts are simulated, for a mixing of 0.006 and a mass splitting of 40 eV^2.
"""

import argparse
import functools
from pathlib import Path

import numpy as np

import hepbelt

ENERGY_EDGES = np.linspace(10, 60, 6)  # GeV
OBSERVED, BACKGROUND = [124, 155, 149, 137, 127], 100.0
FULL_CONVERSION = 10_000  # the events in a bin if every neutrino changed its flavour
GRID = {"sin2": np.r_[0, np.geomspace(1e-4, 1, 49)], "dm2": np.geomspace(1, 1000, 50)}


@functools.cache
def mean_oscillation(dm2):
    """The mean of sin^2(1.27 dm2 L / E) in each bin, for neutrinos that fly 0.6 to 1 km."""
    midpoints = (np.arange(200) + 0.5) / 200
    distances = 0.6 + 0.4 * midpoints
    energies = ENERGY_EDGES[:-1, None] + np.diff(ENERGY_EDGES)[:, None] * midpoints
    return np.square(np.sin(1.27 * dm2 * distances / energies[..., None])).mean(axis=(1, 2))


def signal(sin2, dm2):
    return FULL_CONVERSION * sin2 * mean_oscillation(dm2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--overwrite", action="store_true")
    arguments = parser.parse_args()
    if arguments.picture.exists() and not arguments.overwrite:
        parser.error(f"{arguments.picture} exists; pass --overwrite to replace it")

    region = hepbelt.confidence_region(
        hepbelt.Channel("detector", OBSERVED, BACKGROUND),
        signal=signal,
        grid=GRID,
        cl=[0.9, 0.68, 0.99],
        titles=[r"$\sin^2 2\theta$", r"$\Delta m^2$ [eV$^2$]"],
    )
    print(region)
    region.plot().figure.savefig(arguments.picture, dpi=120)


if __name__ == "__main__":
    main()
