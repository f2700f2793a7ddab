"""Five ordinary jobs, from a coffea processor on SIMULATED files to a datacard.

python examples/building_a_model.py [FOLDER] [--overwrite]

The folder gets the histograms of three years, a search file for each job, and the datacard.
"""

import argparse
import tempfile
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema

import hepbelt

YEARS = {"y16": 0.6, "y17": 0.7, "y18": 1.0}  # their share of the luminosity of the last
# Expected events in the last year, their mean transverse mass in GeV, and the shares that have
# high missing momentum, an isolated lepton and a b jet. Multijet events occur in the data alone.
PROCESSES = {
    "top": (900.0, 70.0, 0.7, 0.95, 0.75),
    "rare": (60.0, 90.0, 0.7, 0.95, 0.05),
    "multijet": (3000.0, 45.0, 0.15, 0.2, 0.0),
    "signal": (25.0, 250.0, 0.95, 0.98, 0.02),
}
SIMULATED, EVENTS_PER_SAMPLE = ("top", "rare", "signal"), 20_000
TRUE_TOP_FACTOR = 1.15  # the simulation has too few top quarks, which the control region shows


class TransverseMass(processor.ProcessorABC):
    def process(self, events):
        dataset = events.metadata["process"]
        h = (
            hist.Hist.new.StrCat([], name="dataset", growth=True)
            .StrCat([], name="region", growth=True)
            .StrCat([], name="systematic", growth=True)
            .Var([0, 50, 100, 200, 400], name="mt", label="Transverse mass [GeV]")
            .Weight()
        )
        high, isolated, no_b = events.met > 60, events.isolation < 0.15, events.b_jets == 0
        regions = {
            "SR": high & isolated & no_b,
            "top_CR": high & isolated & ~no_b,
            "low_met": ~high & isolated & no_b,
            "anti_iso": high & ~isolated & no_b,
            "both": ~high & ~isolated & no_b,
        }
        shifts = {"nominal": 1.0} | ({} if dataset == "data" else {"jesUp": 1.03, "jesDown": 0.97})
        for region, passed in regions.items():
            for systematic, shift in shifts.items():
                mt = ak.to_numpy(shift * events.mt[passed]).clip(0, 399)
                h.fill(dataset, region, systematic, mt, weight=events.weight[passed])
        return {events.metadata["year"]: h}

    def postprocess(self, accumulator):
        return accumulator


def simulate(rng, process, size, weight=1.0):
    _, mean_mt, high_met, isolated, with_b = PROCESSES[process]
    return {
        "mt": rng.gamma(2.0, mean_mt / 2.0, size),
        "met": rng.exponential(-60 / np.log(high_met), size),
        "isolation": rng.exponential(-0.15 / np.log1p(-isolated), size),
        "b_jets": rng.binomial(1, with_b, size),
        "weight": np.full(size, weight),
    }


def write_events(folder):
    """Return coffea's fileset. The data have no signal."""
    rng, fileset = np.random.default_rng(29), {}
    for year, luminosity in YEARS.items():
        expected = {name: luminosity * numbers[0] for name, numbers in PROCESSES.items()}
        samples = {
            name: [simulate(rng, name, EVENTS_PER_SAMPLE, expected[name] / EVENTS_PER_SAMPLE)]
            for name in SIMULATED
        }
        truth = {"top": TRUE_TOP_FACTOR, "rare": 1.0, "multijet": 1.0}
        samples["data"] = [simulate(rng, n, rng.poisson(k * expected[n])) for n, k in truth.items()]
        for process, parts in samples.items():
            path = folder / f"{process}_{year}.root"
            with uproot.create(path) as file:
                tree = file.mktree("Events", {key: x.dtype for key, x in parts[0].items()})
                for part in parts:
                    tree.extend(part)
            metadata = {"process": process, "year": year}
            fileset[path.stem] = {"files": {str(path): "Events"}, "metadata": metadata}
    return fileset


def histograms():
    """Return the processor's output: one histogram for each year."""
    runner = processor.Runner(processor.IterativeExecutor(status=False), schema=BaseSchema)
    with tempfile.TemporaryDirectory() as folder:
        return runner(write_events(Path(folder)), processor_instance=TransverseMass())


def one_year(h):
    """Jobs 1 and 2: top quarks are normalised in a control region, and multijets come from ABCD."""
    channels = hepbelt.from_hist(
        h,
        observed="data",
        background=["top", "rare"],
        signal="signal",
        channel_axis="region",
        variation_axis="systematic",
    )
    model = hepbelt.StatisticalModel(channels).with_free_factor("top_norm", processes="top")
    return model.with_abcd("multijet", a="SR", b="low_met", c="anti_iso", d="both")


def all_years(by_year):
    """Jobs 3 and 4: the years share the top factor, but only in part the other errors."""
    years = {year: one_year(h) for year, h in by_year.items()}
    model = hepbelt.StatisticalModel.join(years)
    model = model.with_normalization_error("lumi", 0.01, ["signal", "rare"])
    model = model.with_normalization_error("lumi_1718", 0.02, ["signal", "rare"], "y1[78]_*")
    return model.renamed({"jes": "jes_2016"}, channels="y16_*")


ONE_YEAR = """file = "YEAR.root"
observed = "{channel}/data"
background = ["{channel}/top", "{channel}/rare"]
signal = "{channel}/signal"
variations = "{nominal}_{source}{direction}"

[with_free_factor.top_norm]
processes = "top"

[with_abcd.multijet]
a = "SR"
b = "low_met"
c = "anti_iso"
d = "both"
"""
ALL_YEARS = """join = { y16 = "y16.toml", y17 = "y17.toml", y18 = "y18.toml" }

[with_normalization_error]
lumi = { error = 0.01, processes = ["signal", "rare"] }
lumi_1718 = { error = 0.02, processes = ["signal", "rare"], channels = "y1[78]_*" }

[renamed]
names = { jes = "jes_2016" }
channels = "y16_*"
"""


def write_searches(folder, by_year):
    """The same as search files, with the histograms in ROOT files."""
    for year, h in by_year.items():
        with uproot.recreate(folder / f"{year}.root") as file:
            for dataset in h.axes["dataset"]:
                for region in h.axes["region"]:
                    for systematic in ["nominal"] if dataset == "data" else h.axes["systematic"]:
                        name = f"{region}/{dataset}_{systematic}".removesuffix("_nominal")
                        file[name] = h[dataset, region, systematic, :]
        (folder / f"{year}.toml").write_text(ONE_YEAR.replace("YEAR", year))
    (folder / "all_years.toml").write_text(ALL_YEARS)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("three_years"))
    parser.add_argument("--overwrite", action="store_true", help="reuse a folder that exists")
    arguments = parser.parse_args()
    if arguments.folder.exists() and not arguments.overwrite:
        parser.error(f"{arguments.folder} exists; add --overwrite to replace what is in it")
    arguments.folder.mkdir(parents=True, exist_ok=True)

    by_year = histograms()
    write_searches(arguments.folder, by_year)
    model = all_years(by_year)
    model.write(arguments.folder / "card.txt", overwrite=True)  # job 5
    print(hepbelt.combine(model, method="cls", cl=0.95, asymptotic=True))


if __name__ == "__main__":
    main()
