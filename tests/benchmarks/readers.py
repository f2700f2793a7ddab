"""Reading histograms and ntuples, beside uproot alone: python tests/benchmarks/readers.py"""

import tempfile
from pathlib import Path

import numpy as np
import uproot
from measuring import load_root, peak_megabytes, report, seconds

import hepbelt

WRITERS = """
    void write_histograms(const char *name) {
        TFile file(name, "RECREATE");
        TRandom3 random(1);
        for (int channel = 0; channel < 1000; channel++) {
            file.mkdir(Form("c%d", channel))->cd();
            for (int process = -1; process < 10; process++) {
                TH1D h(process < 0 ? "data" : Form("b%d", process), "", 10, 0, 1);
                for (int i = 0; i < 50; i++) h.Fill(random.Rndm(), process < 0 ? 1.0 : 0.1);
                h.Write();
            }
        }
    }
    void write_events(const char *name, long size, long cluster) {
        TFile file(name, "RECREATE");
        TTree tree("Events", "");
        if (cluster) tree.SetAutoFlush(cluster);
        TRandom3 random(2);
        int nJet, nMuon;
        float MET_pt, weight, unused, Jet_pt[50];
        tree.Branch("nJet", &nJet); tree.Branch("nMuon", &nMuon);
        tree.Branch("MET_pt", &MET_pt); tree.Branch("weight", &weight);
        tree.Branch("unused", &unused); tree.Branch("Jet_pt", Jet_pt, "Jet_pt[nJet]/F");
        for (long event = 0; event < size; event++) {
            nJet = random.Poisson(2); nMuon = random.Integer(4);
            MET_pt = random.Exp(60); weight = random.Gaus(1, 0.5); unused = random.Rndm();
            for (int i = 0; i < nJet; i++) Jet_pt[i] = 20 + random.Exp(40);
            tree.Fill();
        }
        tree.Write();
    }"""
BRANCHES = ["nMuon", "MET_pt", "weight", "Jet_pt"]
EDGES = [0.0, 50.0, 100.0, 200.0, 400.0]
CUTS = [
    f"nMuon == {muons} && Sum$(Jet_pt > 40) >= {jets} && MET_pt > {10 * jets + muons}"
    for muons in range(4)
    for jets in range(5)
]


def read_events(file):
    """Twenty channels, half of them binned."""
    channels = {
        f"c{i}": hepbelt.Region(cut, "MET_pt", EDGES) if i % 2 else cut
        for i, cut in enumerate(CUTS)
    }
    return hepbelt.read_ntuples(None, hepbelt.Sample(file, weight="weight"), channels, flow=True)


def histograms(ROOT, folder):
    path = str(folder / "shapes.root")
    ROOT.write_histograms(path)
    backgrounds = [f"{{channel}}/b{i}" for i in range(10)]
    names = ["{channel}/data", *backgrounds]
    keys = [name.format(channel=f"c{i}") for i in range(1000) for name in names]

    def bare():
        with uproot.open(path) as file:
            return [(h.values(), h.variances()) for h in map(file.__getitem__, keys)]

    ours, theirs = seconds(
        lambda: hepbelt.read_histograms(path, names[0], backgrounds), bare, repeats=3
    )
    report("time, 11,000 histograms over uproot", ours / theirs, detail=f"{ours:.1f} s")


def ntuples(ROOT, folder, cluster):
    """`cluster` is the number of events that ROOT packs together. 0 is its default of 30 MB."""
    small, large = str(folder / "small.root"), str(folder / "large.root")
    ROOT.write_events(small, 10**6, cluster)
    ROOT.write_events(large, 10**7, cluster)
    sums = {}

    def ours():
        sums["ours"] = [channel.background.sum() for channel in read_events(large)]

    def bare():
        with uproot.open(large, array_cache=None) as file:
            file["Events"].arrays(BRANCHES)

    def data_frame():
        frame = ROOT.RDataFrame("Events", large).Define("w", "double(weight)")
        passing = [frame.Filter(cut.replace("Sum$", "Sum")) for cut in CUTS]
        model = "", "", len(EDGES) - 1, np.array(EDGES)
        booked = [
            f.Histo1D(model, "MET_pt", "w") if i % 2 else f.Sum("w") for i, f in enumerate(passing)
        ]
        sums["root"] = [h.Integral(0, -1) if i % 2 else h.GetValue() for i, h in enumerate(booked)]

    time, reading, root = seconds(ours, bare, data_frame, repeats=3)
    np.testing.assert_allclose(sums["ours"], sums["root"], rtol=1e-9)
    print(f"\nClusters of {cluster} events" if cluster else "\nROOT's default clusters")
    report("time, 10 million events over uproot", time / reading, detail=f"{time:.1f} s")
    report("time, the same over RDataFrame", time / root)
    before, after = (
        peak_megabytes(f"import readers; readers.read_events({file!r})") for file in (small, large)
    )
    report("memory, 10 million events over 1", after / before, detail=f"{after:.0f} MB")


if __name__ == "__main__":
    ROOT = load_root()
    ROOT.gInterpreter.Declare(WRITERS)
    with tempfile.TemporaryDirectory() as folder:
        histograms(ROOT, Path(folder))
        ntuples(ROOT, Path(folder), 100_000)
        ntuples(ROOT, Path(folder), 0)
