"""From SIMULATED ntuples to an exclusion plot. All files go into a new folder.

python examples/mass_scan.py resonance
"""

import argparse
from pathlib import Path

import numpy as np
import uproot

import hepbelt

MASSES = range(400, 1700, 100)  # GeV
EDGES = [300, 380, 470, 570, 680, 800, 930, 1070, 1220, 1380, 1550, 2000]
LUMINOSITY = 100  # per fb
GENERATED = 2000


def cross_section(mass: float) -> float:
    """In fb, of a made-up model."""
    return 8.0 * (mass / 400) ** -4.2


def write_events(path: Path, masses: np.ndarray, passing: float, rng: np.random.Generator) -> None:
    with uproot.create(path) as file:
        file.mktree("Events", {"mass": masses, "tight": rng.random(len(masses)) < passing})


def write_files(folder: Path) -> None:
    rng = np.random.default_rng(57)
    write_events(folder / "data.root", 300 + rng.exponential(220, rng.poisson(200)), 0.6, rng)
    write_events(folder / "drell_yan.root", 300 + rng.exponential(220, 40_000), 0.6, rng)
    for mass in MASSES:
        write_events(
            folder / f"signal_{mass}.root", rng.normal(mass, 0.06 * mass, GENERATED), 0.5, rng
        )


def scan(folder: Path) -> hepbelt.Scan:
    signals = {
        mass: hepbelt.Sample(
            folder / f"signal_{mass}.root", scale=LUMINOSITY * cross_section(mass) / GENERATED
        )
        for mass in MASSES
    }
    channels = hepbelt.read_ntuples(
        hepbelt.Sample(folder / "data.root"),
        {"drell_yan": hepbelt.Sample(folder / "drell_yan.root", scale=200 / 40_000)},
        {"dimuon": hepbelt.Region("tight", "mass", EDGES)},
        signal=signals,
        normalization_errors={"drell_yan": 0.1},
        flow=True,
    )
    return hepbelt.scan(
        channels,
        method="cls",
        cl=0.95,
        cross_sections={mass: cross_section(mass) for mass in MASSES},
        unit="fb",
        titles="Mass [GeV] (simulated search)",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("resonance"))
    folder = parser.parse_args().folder
    if folder.exists():
        parser.error(f"{folder} exists; choose another name")
    folder.mkdir(parents=True)
    write_files(folder)
    result = scan(folder)
    print(result)
    result.write(folder / "scan.root")
    result.plot().figure.savefig(folder / "exclusion.png")
