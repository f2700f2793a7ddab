"""Data as graphs, histograms in canvases and lists, and rare trees, all written by ROOT."""

import pytest
from making import histogram, write_objects
from processes import python

import hepbelt
from hepbelt import HepbeltWarning, Sample


def counts(file, tree, cuts):
    channels = hepbelt.read_ntuples(
        None, Sample(file, tree), dict(zip("abcdefgh", cuts, strict=False))
    )
    return [channel.background.item() for channel in channels]


def test_the_sample_traps(samples):
    traps = samples / "made/traps"
    for data in ("data_graph", "plot/data"):
        (channel,) = hepbelt.read_histograms(traps / "objects.root", data, "bkg")
        assert channel.observed.tolist() == [7, 2]
    with pytest.warns(HepbeltWarning, match="on_minus_off are not their contents"):
        hepbelt.read_histograms(traps / "objects.root", "on_minus_off", "bkg")
    for tree, cut in (("grid", "p.x>1.5"), ("lists", "run>1"), ("vec", "Entry$%2==0")):
        assert counts(traps / "leaves.root", tree, [cut]) == [2]
    cuts = ["JetsAuxDyn:pt>1.5", "1 ? (JetsAuxDyn:pt>1.5):0", "`JetsAuxDyn:pt`>1.5"]
    assert counts(traps / "colon.root", "ev", cuts) == [2, 2, 2]


def test_a_difference_is_no_count(here):
    write_objects("h.root", {"n": histogram([7, 2], [19**0.5, 8**0.5]), "b": histogram([5, 1])})
    with pytest.warns(HepbeltWarning, match="weighted events or a difference"):
        hepbelt.read_histograms("h.root", "n", "b")


DRAW = """
import sys, numpy as np, ROOT, hepbelt
ROOT.gROOT.SetBatch(True)
ROOT.TH1.AddDirectory(False)

def filled(name, values):
    h = ROOT.TH1D(name, "", 2, np.array([0.0, 10.0, 50.0]))
    for place, value in enumerate(values, 1):
        h.SetBinContent(place, value)
        h.SetBinError(place, value**0.5)
    return h

top, fakes, data = filled("top", [4, 1]), filled("fakes", [1, 0.25]), filled("data", [7, 2])
stack, legend, graph = ROOT.THStack("all", ""), ROOT.TLegend(), ROOT.TGraphAsymmErrors(data)
stack.Add(top)
stack.Add(fakes)
legend.AddEntry(fakes, "fakes")
graph.SetName("points")
twins = [filled("ratio", [k, k]) for k in (1, 2)]
with ROOT.TFile(sys.argv[1], "recreate"):
    for channel in ("A", "B"):
        canvas = ROOT.TCanvas(channel)
        canvas.Divide(1, 2)
        canvas.cd(1)
        for thing, how in ((stack, ""), (legend, ""), (data, "same"), (graph, "P")):
            thing.Draw(how)
        canvas.cd(2)
        for twin in twins:
            twin.Draw("same")
        canvas.Update()
        canvas.Write()
        canvas.Close()
    outer, inner = ROOT.TList(), ROOT.TList()
    inner.SetName("mc")
    inner.Add(stack)
    outer.Add(inner)
    outer.Add(graph)
    outer.Write("output", ROOT.TObject.kSingleKey)
    ROOT.TGraph(1, np.array([5.0]), np.array([7.0])).Write("short")
channel = hepbelt.Channel.from_histograms("SR", graph, [top, fakes])
assert channel.observed.tolist() == [7, 2]
"""


@pytest.fixture(scope="module")
def drawn(ROOT, tmp_path_factory):
    """Canvases outlive their objects in PyROOT, so they get a process of their own."""
    folder = tmp_path_factory.mktemp("drawn")
    (folder / "draw.py").write_text(DRAW)
    python(folder / "draw.py", folder / "c.root")
    return folder / "c.root"


@pytest.mark.parametrize(
    ("observed", "background", "channels"),
    [
        ("{channel}/data", "{channel}/all", ["A", "B"]),
        ("A/points", ["A/top", "A/fakes"], ["A"]),
        ("output/points", "output/mc/all", ["output"]),
    ],
)
def test_canvases_and_lists_count_as_folders(drawn, observed, background, channels):
    found = hepbelt.read_histograms(drawn, observed, background)
    assert [channel.name for channel in found] == channels
    for channel in found:
        assert (channel.observed.tolist(), channel.background.tolist()) == ([7, 2], [5, 1.25])
        assert channel.axes[0].edges == (0, 10, 50)


@pytest.mark.parametrize(
    ("observed", "background", "message"),
    [
        ("A", "A/top", "is a TCanvas, not a histogram; name what is in it: .*'A/data'"),
        ("A/ratio", "A/top", r"did you mean 'A/ratio\[.\]'"),
        ("short", "A/top", "needs one point in each bin"),
        ("A/data", "A/points", "is a graph, which can only be the data"),
    ],
)
def test_mistakes(drawn, observed, background, message):
    with pytest.raises(ValueError, match=message):
        hepbelt.read_histograms(drawn, observed, background)


def test_lists_of_leaves_with_arrays(ROOT, here):
    ROOT.gInterpreter.Declare("""
        void write_leaves() {
            TFile file("t.root", "recreate");
            TTree tree("t", "");
            struct { int n, run; float hit[3]; } ev;
            struct { double x[2][2], y[3]; unsigned short u; } p;
            int m;
            float q[3];
            tree.Branch("ev", &ev, "n/I:run/I:hit[n]/F");
            tree.Branch("p", &p, "x[2][2]/D:y[3]/D:u/s");
            tree.Branch("m", &m, "m/I");
            tree.Branch("q", q, "q[m]/F");
            TRandom3 random(1);
            for (int entry = 0; entry < 3000; entry++) {
                ev.n = m = random.Integer(4), ev.run = entry, p.u = 20 * entry;
                for (int i = 0; i < 3; i++) ev.hit[i] = random.Rndm();
                for (int i = 0; i < 3; i++) p.y[i] = q[i] = random.Rndm();
                for (int i = 0; i < 4; i++) p.x[i / 2][i % 2] = random.Rndm();
                tree.Fill();
            }
            tree.Write();
        }""")
    ROOT.write_leaves()
    cuts = ["run>1700", "hit>0.8", "hit[1]<0.3", "p.x>0.9", "Sum$(p.x)>2", "p.y[2]>0.7", "u>40000"]
    cuts.append("Entry$%3==0 && Sum$(q)>0.5")
    with ROOT.TFile("t.root") as file:
        wanted = [file["t"].GetEntries(cut) for cut in cuts]
    assert counts("t.root", "t", cuts) == wanted
    for cut, message in (("p.x[1]>0", "several dimensions"), ("p.x>p.y", "differ in length")):
        with pytest.raises(ValueError, match=message):
            counts("t.root", "t", [cut])
    (here / "u.root").write_bytes((here / "t.root").read_bytes())
    assert counts("?.root", "t", ["LocalEntry$<10"]) == [20]
    with pytest.raises(ValueError, match="would depend on the order of this sample's files"):
        counts("?.root", "t", ["Entry$<10"])
