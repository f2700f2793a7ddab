"""Write a small SIMULATED search: shapes.root, search.toml and counts.csv.

Every number is drawn at random. No detector took these data, and they hold no signal.

    python examples/simulated_search.py example
    hepbelt limits example/search.toml
"""

import argparse
from pathlib import Path

import boost_histogram as bh
import numpy as np
import uproot

EDGES = [200, 300, 400, 550, 750, 1000]
# Expected events, and the slope of the spectrum in GeV.
BACKGROUNDS = {"ttbar": (40.0, 110.0), "wjets": (15.0, 170.0)}
CHANNELS = {"electron": 0.8, "muon": 1.0, "dilepton": 0.15}

SEARCH = """\
# A simulated search.
file = "shapes.root"
observed = "{channel}/data_obs"
background = ["{channel}/ttbar", "{channel}/wjets"]
signal = "{channel}/signal"
variations = "{nominal}_{source}{direction}"
normalization_errors = { ttbar = 0.06, wjets = 0.3 }
method = "alternative"
cl = 0.9
"""
COUNTS = """\
channel,observed,background,background_error,signal
simulated SR1,6,3.0,1.0,4.5
simulated SR2,0,0.8,0.1,2.1
simulated SR3,21,11.5,2.2,8.0
"""


def histogram(masses: np.ndarray, weight: float) -> bh.Histogram:
    axis = bh.axis.Variable(EDGES)
    axis.label = "Mass [GeV] (simulated)"
    h = bh.Histogram(axis, storage=bh.storage.Weight())
    return h.fill(np.clip(masses, EDGES[0], EDGES[-1] - 1), weight=weight)


def write_shapes(path: Path) -> None:
    rng = np.random.default_rng(1999)
    with uproot.recreate(path) as file:
        for channel, rate in CHANNELS.items():
            data = []
            for process, (events, slope) in BACKGROUNDS.items():
                masses, weight = EDGES[0] + rng.exponential(slope, 800), rate * events / 800
                for suffix, shift in (("", 1.0), ("_scaleUp", 1.02), ("_scaleDown", 0.98)):
                    file[f"{channel}/{process}{suffix}"] = histogram(shift * masses, weight)
                data.append(EDGES[0] + rng.exponential(slope, rng.poisson(rate * events)))
            file[f"{channel}/data_obs"] = histogram(np.concatenate(data), 1.0)
            file[f"{channel}/signal"] = histogram(rng.normal(620, 160, 2000), rate * 12 / 2000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("example"))
    parser.add_argument("--overwrite", action="store_true", help="replace the files if they exist")
    arguments = parser.parse_args()
    shapes, search, counts = paths = [
        arguments.folder / name for name in ("shapes.root", "search.toml", "counts.csv")
    ]
    for path in paths:
        if path.exists() and not arguments.overwrite:
            parser.error(f"{path} exists; add --overwrite to replace it")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    write_shapes(shapes)
    search.write_text(SEARCH)
    counts.write_text(COUNTS)
    print(f"Wrote a simulated search to {arguments.folder}")


if __name__ == "__main__":
    main()
