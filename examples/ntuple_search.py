"""From SIMULATED event files to limits. The files go into a new folder, with a search file.

python examples/ntuple_search.py events
hepbelt limits events/search.toml --workers 2
"""

import argparse
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

import hepbelt

SEARCH = """\
# A simulated search.
flow = true
normalization_errors = { ttbar = 0.06 }

[observed]
files = "data_*.root"
cut = "isolated"

[background.ttbar]
files = "ttbar.root"
cut = "isolated"
weight = "genWeight"
scale = 0.05
variations.pileup = ["genWeight * (1 + 0.01*nJet)", "genWeight * (1 - 0.01*nJet)"]

[background.fakes]  # a sideband of the data; the scale is its transfer factor
files = "data_*.root"
cut = "!isolated"
scale = 0.1
sideband = true

[channels]
many_jets = "Sum$(Jet_pt > 60) >= 3"
met = { cut = "nJet > 0 && Jet_pt[0] > 100", variable = "MET_pt", edges = [0, 50, 100, 200] }
"""


def write_events(path: Path, size: int, isolated: float, rng: np.random.Generator) -> None:
    counts = rng.poisson(2.5, size)
    pt = ak.sort(ak.unflatten(20 + rng.exponential(40, counts.sum()), counts), ascending=False)
    branches = {
        "Jet": ak.zip({"pt": pt}),
        "MET_pt": rng.exponential(50, size),
        "isolated": rng.random(size) < isolated,
        "genWeight": rng.choice([1.0, -1.0], size, p=[0.95, 0.05]),
    }
    with uproot.create(path) as file:
        types = {name: ak.type(values).content for name, values in branches.items()}
        file.mktree("Events", types).extend(branches)


def write_files(folder: Path) -> None:
    rng = np.random.default_rng(113009)
    write_events(folder / "data_A.root", 100, 0.5, rng)
    write_events(folder / "data_B.root", 100, 0.5, rng)
    write_events(folder / "ttbar.root", 2000, 1.0, rng)
    (folder / "search.toml").write_text(SEARCH)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("events"))
    folder = parser.parse_args().folder
    if folder.exists():
        parser.error(f"{folder} exists; choose another name")
    folder.mkdir(parents=True)
    write_files(folder)
    print(hepbelt.load_search(folder / "search.toml").limits())
