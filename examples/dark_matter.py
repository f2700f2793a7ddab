"""From a list of nuclear recoils to limits on the cross section of dark matter. All is SIMULATED.

The rates are those of a toy model, and the events hold no signal.

    python examples/dark_matter.py dark_matter.png
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import hepbelt
from hepbelt import Density, Flat, Parameter, Spectrum

WINDOW = (0.1, 16.0)  # keV; it begins at the threshold
EFFICIENCY = ([0.1, 0.2, 0.5, 2.0, 16.0], [0.2, 0.45, 0.6, 0.7, 0.7])
MASSES = np.geomspace(1, 20, 12).round(2)  # GeV
CROSS_SECTION = 1e-4  # pb, for which the rates are given
NUCLEUS = 15.0  # GeV, the mass of oxygen


def resolution(energy: np.ndarray) -> np.ndarray:
    return np.sqrt(0.02**2 + 0.05**2 * energy)


def recoils() -> np.ndarray:
    """A flat background, and an excess near the threshold."""
    rng = np.random.default_rng(1)
    energies = np.r_[rng.exponential(0.08, 3000), rng.uniform(0, 16, 60)]
    return energies[rng.random(len(energies)) < np.interp(energies, *EFFICIENCY)]


def signal(mass: float):
    """The true recoils, as a table such as a rate calculator gives, behind the detector."""
    reduced = mass * NUCLEUS / (mass + NUCLEUS)
    mean_energy = 1.4 * reduced**2 / NUCLEUS
    energies = np.linspace(0, 20 * mean_energy, 400)
    events = 60 * reduced**2 / mass
    return Density(events, (energies, np.exp(-energies / mean_energy))).detected(
        EFFICIENCY, resolution
    )


def background() -> dict:
    """The model of one who claims to understand the excess. Its efficiency is that of the data."""
    slope = Parameter("slope", 10.0, low=1, high=50)
    excess = Density(
        Parameter("excess", 300, low=0), lambda x: np.interp(x, *EFFICIENCY) * np.exp(-slope * x)
    )
    return {"excess": excess, "flat": Flat(Parameter("flat", 60, low=0)).detected(EFFICIENCY)}


def spectra(known_background: dict | None) -> dict[float, Spectrum]:
    events, title = recoils(), "Recoil energy [keV]"
    return {
        m: Spectrum("detector", events, WINDOW, signal(m), known_background, title=title)
        for m in MASSES
    }


def main(picture: Path) -> None:
    about = {
        "cross_sections": dict.fromkeys(MASSES, CROSS_SECTION),
        "unit": "pb",
        "titles": "Mass [GeV]",
    }
    without_model = hepbelt.scan(spectra(None), method="optimum_interval", **about)
    with_model = hepbelt.scan(points := spectra(background()), asymptotic=True, **about)
    print(without_model, with_model, sep="\n\n")

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
    spectrum = points[MASSES[4]]
    spectrum.plot(hepbelt.combine(spectrum, asymptotic=True), left)
    with_model.plot(right)
    right.plot(MASSES, without_model.columns["cross_section_upper"], "C0", label="Optimum interval")
    right.legend(frameon=False)
    figure.savefig(picture)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", type=Path)
    path = parser.parse_args().picture
    if path.exists():
        parser.error(f"{path} exists")
    main(path)
