"""A coffea processor and Runner, with limits after the run, on SIMULATED NanoAOD-like files.

python examples/coffea_search.py
"""

import tempfile
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import uproot
from coffea import processor
from coffea.nanoevents import NanoAODSchema

import hepbelt

# Events to make, their mean missing momentum in GeV, and luminosity times cross section.
DATASETS = {
    "data_A": (130, 32.0, None),
    "data_B": (170, 32.0, None),
    "DY": (4000, 25.0, 250.0),
    "ttbar": (2000, 65.0, 50.0),
}


class Schema(NanoAODSchema):
    warn_missing_crossrefs = False  # these files hold only a few collections


class MissingMomentum(processor.ProcessorABC):
    """Missing transverse momentum in events with one muon, and with two or more."""

    def process(self, events):
        dataset, simulated = events.metadata["dataset"], events.metadata["simulated"]
        h = (
            hist.Hist.new.StrCat([], name="dataset", growth=True)
            .StrCat([], name="region", growth=True)
            .StrCat([], name="systematic", growth=True)
            .Var([0, 50, 100, 150, 300], name="met", label="Missing momentum [GeV]")
            .Weight()
        )
        weight = events.genWeight if simulated else ak.ones_like(events.MET.pt)
        shifts = {"nominal": 1.0} | ({"metUp": 1.05, "metDown": 0.95} if simulated else {})
        muons = ak.sum(events.Muon.pt > 20, axis=1)
        for region, passed in (("one_muon", muons == 1), ("two_muons", muons >= 2)):
            for systematic, shift in shifts.items():
                met = shift * events.MET.pt[passed]
                h.fill(dataset, region, systematic, met, weight=weight[passed])
        return {"met": h, "sum_of_weights": {dataset: float(ak.sum(weight))}}

    def postprocess(self, accumulator):
        return accumulator


def write_files(folder: Path) -> dict:
    """Returns coffea's fileset."""
    rng, fileset = np.random.default_rng(59), {}
    for dataset, (size, met, expected) in DATASETS.items():
        counts = rng.integers(0, 4, size)
        muons = {
            "pt": 10 + rng.exponential(30, counts.sum()),
            "eta": rng.uniform(-2.4, 2.4, counts.sum()),
            "phi": rng.uniform(-np.pi, np.pi, counts.sum()),
            "mass": np.full(counts.sum(), 0.106),
            "charge": rng.choice([-1, 1], counts.sum()),
        }
        branches = {
            "run": np.ones(size, "u4"),
            "luminosityBlock": np.ones(size, "u4"),
            "event": np.arange(size, dtype="u8"),
            "Muon": ak.unflatten(ak.zip(muons), counts),
            "MET_pt": rng.exponential(met, size),
            "MET_phi": rng.uniform(-np.pi, np.pi, size),
        }
        if expected is not None:
            branches["genWeight"] = rng.choice([1.0, -1.0], size, p=[0.9, 0.1])
        path = folder / f"{dataset}.root"
        with uproot.create(path) as file:
            types = {name: ak.type(values).content for name, values in branches.items()}
            file.mktree("Events", types).extend(branches)
        metadata = {"simulated": expected is not None, "expected": expected}
        fileset[dataset] = {"files": {str(path): "Events"}, "metadata": metadata}
    return fileset


def search(fileset: dict, executor) -> hepbelt.Limits:
    runner = processor.Runner(executor, schema=Schema, chunksize=1500)
    output = runner(fileset, processor_instance=MissingMomentum())

    # Limits are not additive, so they come after all chunks are merged.
    scale = {
        dataset: entry["metadata"]["expected"] / output["sum_of_weights"][dataset]
        for dataset, entry in fileset.items()
        if entry["metadata"]["simulated"]
    }
    channels = hepbelt.from_hist(
        output["met"],
        observed=[dataset for dataset in fileset if dataset not in scale],
        background=list(scale),
        scale=scale,
        channel_axis="region",
        variation_axis="systematic",
        normalization_errors={"DY": 0.05},
        flow=True,
    )
    return hepbelt.limits(channels, method="alternative")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(search(write_files(Path(folder)), processor.IterativeExecutor(status=False)))
