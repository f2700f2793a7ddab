"""Trees as ROOT writes them: packed floats, classes, aliases, friends. ROOT is the judge."""

import csv
import warnings
import zipfile

import numpy as np
import pytest
from making import write_events

import hepbelt
from hepbelt import HepbeltWarning, Sample


def counts(file, cuts, tree="events", **sample):
    regions = {str(i): cut for i, cut in enumerate(cuts)}
    channels = hepbelt.read_ntuples(None, Sample(file, tree, **sample), regions)
    return [channel.background.item() for channel in channels]


def test_roots_answers_on_the_sample_trees(samples):
    with (samples / "made/trees_cuts.csv").open() as stream:
        wanted = {row["cut"]: int(row["events"]) for row in csv.DictReader(stream)}
    assert counts(samples / "made/trees.root", wanted) == list(wanted.values())
    assert counts(samples / "made/rntuple.root", ["charge<0"]) == [170]
    assert counts(samples / "public/td_uproot-issue-250.root", ["Eabs>40"], "B4") == [922]
    split = samples / "public/td_uproot-small-evnt-tree-fullsplit.root"
    assert counts(split, ["evt.ArrayF32[3]>50", "ArrayF32[3]>50"], "tree") == [49, 49]
    with pytest.raises(ValueError, match="lists that differ in length"):
        counts(samples / "public/coffea_nano_dy.root", ["Electron_pt>20||FatJet_pt>20"], "Events")


def test_data_is_counted_whatever_its_tree_weighs(samples):
    file = samples / "made/trees.root"
    varied = Sample(file, "events", scale=2, variations={"jesUp": Sample(file, "events_jesUp")})
    with pytest.warns(HepbeltWarning, match=r"without the weight.*weight_zero \(0\)"):
        (channel,) = hepbelt.read_ntuples(Sample(file, "weight_zero"), varied, {"SR": "met>80"})
    assert (channel.observed, channel.error_sources["jes"]) == (81, 2 * (89 - 81))


CLASSES = """
#include <ROOT/RNTupleModel.hxx>
#include <ROOT/RNTupleWriter.hxx>
#include <Math/Vector3D.h>
struct Corner { float x; float at[3]; };
struct Record {
    Corner corner; int size; float x; float fixed[4];
    Double32_t angle; //[-pi,pi,12]
    Double32_t angles[2]; //[0,twopi,9]
    Float16_t rough; //[0,0,6]
    Double32_t *some = new Double32_t[8]; //[size][0,100,10]
};
struct Charged { char q; };
void write_shapes(const char *name, const char *other) {
    TRandom3 random(3);
    int n, m, index[8]; float pt[8], x, score; double tag;
    Double32_t packed[8], pair[2], wide[8], single, cut[8]; Float16_t half[8], ranged[8];
    struct { float mass; int k; float two[2]; } list;
    std::vector<float> v; std::vector<ROOT::Math::XYZVector> Jet;
    std::vector<std::string> nested;
    Record a, b; TClonesArray clones("TVector3");
    TFile second(other, "RECREATE"); TTree far("far", ""); far.Branch("distant", &score);
    TFile file(name, "RECREATE"); TTree tree("events", ""), near("near", "");
    near.Branch("score", &score); near.Branch("tag", &score);
    tree.Branch("tag", &tag); tree.Branch("n", &n); tree.Branch("m", &m);
    tree.Branch("pt", pt, "pt[n]/F"); tree.Branch("index", index, "index[m]/I");
    tree.Branch("packed", packed, "packed[n]/d[0,200,14]");
    tree.Branch("pair", pair, "pair[2]/d[-5,100,8]"); tree.Branch("wide", wide, "wide[n]/d[0,128]");
    tree.Branch("single", &single, "single/d[0,100,6]");
    tree.Branch("cut", cut, "cut[n]/d[0,0,7]");
    tree.Branch("half", half, "half[n]/f[0,0,5]");
    tree.Branch("ranged", ranged, "ranged[n]/f[0,100,7]");
    tree.Branch("list", &list, "mass/F:k/I:two[2]/F"); tree.Branch("named", &x, "leaf/F");
    tree.Branch("v", &v); tree.Branch("Jet", &Jet); tree.Branch("nested", &nested);
    tree.Branch("a", &a); tree.Branch("b.", &b); tree.Branch("clones", &clones);
    tree.Branch("c", &b); tree.Branch("x", &x);
    tree.Branch("twice", &n); tree.Branch("twice", &m);
    tree.SetAlias("lead", "pt[0]"); tree.SetAlias("last", "pt[n-1]");
    tree.SetAlias("hard", "pt>50"); tree.SetAlias("sum", "n+Sum$(hard)");
    tree.SetAlias("j", "clones"); tree.SetAlias("loop", "1+loop");
    auto u = [&] { return random.Uniform(0, 100); };
    for (int event = 0; event < 300; event++) {
        tag = 1 + event * event; n = random.Integer(4); m = random.Integer(3);
        x = u(); score = u(); single = u(); list = {float(u()), n + m, {float(u()), float(u())}};
        v.clear(); Jet.clear(); clones.Clear(); nested.assign(m, "a");
        for (int i = 0; i < 8; i++) {
            pt[i] = u(); packed[i] = u(); wide[i] = u(); cut[i] = u() - 20; pair[i % 2] = u();
            half[i] = u() - 20; ranged[i] = u(); index[i] = int(random.Integer(n + 1)) - 1;
            if (i < m) { v.push_back(u()); new (clones[i]) TVector3(u(), 0, 0); }
            if (i < n) Jet.emplace_back(u(), 0, 0);
            for (Record *r : {&a, &b}) {
                r->size = m; r->x = u(); r->fixed[i % 4] = u(); r->some[i] = u(); r->rough = u();
                r->corner.x = u(); r->corner.at[i % 3] = u();
                r->angle = u() / 20 - 2.5; r->angles[i % 2] = u() / 20;
            }
        }
        tree.Fill(); near.Fill(); far.Fill();
    }
    second.Write(); near.Write(); tree.AddFriend("near"); tree.AddFriend("renamed=far", other);
    file.cd(); tree.Write();
}
void write_chars(const char *name) {
    auto model = ROOT::RNTupleModel::Create();
    *model->MakeField<std::vector<char>>("list") = {-1, 2};
    model->MakeField<Charged>("record")->q = -5;
    *model->MakeField<unsigned char>("byte") = 200;
    ROOT::RNTupleWriter::Recreate(std::move(model), "events", name)->Fill();
}"""


@pytest.fixture(scope="module")
def shapes(ROOT, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shapes")
    ROOT.gInterpreter.Declare(CLASSES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the classes have no compiled dictionary
        ROOT.write_shapes(str(folder / "t.root"), str(folder / "far.root"))
    return folder / "t.root"


VALUES = """pt[0] packed packed[1] pair[1] pair wide[0] single cut half half[0] ranged Sum$(packed)
mass list.mass list.two[1] leaf named v[1] a.fixed[2] b.fixed[2] a.corner.at[1] b.corner.x a.x b.x
20*a.angle 20*b.angles[1] a.rough b.some b.some[0] clones.fX clones[1].fX lead 20*sum score
near.score distant renamed.distant 20*@v.size() 20*v@.size() 20*@nested.size() 20*@clones.size()
events.single Jet.fCoordinates.fX Jet[1].fCoordinates.fX j.fX[0] 20*@Jet.size()""".split()
GUARDED = [
    "n==0 || pt[n-1]>{}",
    "n==0 || last>{}",
    "n==0 || lead>{}",
    "!(n>0 && packed[n-1]>{})",
    "(n>0 ? pt[n-1] : m>0 ? v[m-1] : 0)<{}",
    "(n==0 ? 99 : pt[n-1])>{} && leaf>20",
    "index[0]<0 || pt[index[0]]>{}",
    "m==0 || index[m-1]<0 || pt[index[m-1]]>{}",
    "Sum$(index>=0 && pt[index]>{})==0",
    "n<2 || pt[(1)]>{}",
    "@v.size()==0 || v[@v.size()-1]>{}",
    "n>2 || a.corner.at[n]>{}",
    "n==0 || Sum$(pt[n-1])>{}",
]


def test_every_shape_against_root(shapes, ROOT, sum_of_tags):
    forms = [f"{value}>{{}}" for value in VALUES] + GUARDED
    cuts = [form.format(level) for form in forms for level in (12.5, 37.3, 50)]
    with ROOT.TFile(str(shapes)) as file:
        wanted = [sum_of_tags(file["events"], cut) for cut in cuts]
    found = counts(shapes, cuts, weight="tag")
    assert [(c, f, w) for c, f, w in zip(cuts, found, wanted, strict=True) if f != w] == []
    assert min(wanted) >= 0
    assert len(set(wanted)) > 80


def test_an_unguarded_index_fails_its_event(shapes):
    cuts = ["pt[n-1]>-1", "pt[n-1]>-1 || n==0", "!(pt[n-1]<0)", "Sum$(pt[n-1]<0)==0", "n>0"]
    assert len(set(counts(shapes, cuts))) == 1


def test_a_top_branch_that_a_member_is_named_after(shapes):
    assert counts(shapes, ["events.x > 30"]) == counts(shapes, ["named > 30"])


def test_a_function_sees_aliases_and_friends(shapes):
    cuts = [lambda e: e.lead > 30, lambda e: e.hard, lambda e: e.score > 30]
    assert counts(shapes, cuts) == counts(shapes, ["pt[0]>30", "pt>50", "near.score>30"])


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ("pair[2]>0", "index 2 is outside this array"),
        ("Alt$(a.fixed[2+2],0)>0", "index 4 is outside this array"),
        ("x>0", "fits 3 branches.*'events.x', 'events.a.x'"),
        ("twice>0", "fits 2 branches"),
        ("fixed[0]>0", "fits 2 branches.*write the one that you mean"),
        ("pt>20 || v>20", "lists that differ in length"),
        ("loop>0", "defined by itself"),
        ("v.size()>0", r"write @v\.size\(\)"),
        ("@n.size()>0", "not a collection"),
        ("clones[0].Mag()>0", "methods of objects"),
    ],
)
def test_what_is_refused(shapes, cut, message):
    with pytest.raises(ValueError, match=message) as caught:
        counts(shapes, [cut])
    assert "damaged" not in str(caught.value)


def test_chars_in_an_rntuple_are_signed(shapes, ROOT, tmp_path):
    ROOT.write_chars(str(tmp_path / "r.root"))
    cuts = ["list[0]==-1", "record.q==-5", lambda e: e.record.q == -5, "byte==200"]
    assert counts(tmp_path / "r.root", cuts) == [1, 1, 1, 1]


def test_friends_and_varied_files_in_a_search_file(tmp_path):
    for part, x in enumerate(([1.0, 2.0], [3.0, 4.0, 5.0])):
        write_events(tmp_path / f"mc{part}.root", {"x": x})
        write_events(tmp_path / f"bdt{part}.root", {"bdt": np.array(x) % 2, "x": x}, name="scores")
    write_events(tmp_path / "up.root", {"x": [3.0] * 7, "bdt": [1.0] * 7})
    (tmp_path / "s.toml").write_text(
        """
        channels.SR = "bdt > 0.5 && Events.x > 2"
        [background.mc]
        files = "mc*.root"
        scale = 0.5
        friends = ["bdt*.root:scores"]
        variations.jesUp = { files = "up.root" }
        """
    )
    (channel,) = hepbelt.load_search(tmp_path / "s.toml").read()
    assert (channel.background, channel.error_sources["jes"]) == (1, 2.5)
    for friend, cut, message in [
        ("bdt1.root", "bdt > 0", "has 3 entries, but .* has 2"),
        ("bdt*.root", "bdt > 0", "each file needs one of its own"),
        ("bdt0.root", "x > 0", "'Events.x', 'scores.x'"),
    ]:
        with pytest.raises(ValueError, match=message):
            counts(tmp_path / "mc0.root", [cut], None, friends=[tmp_path / friend])


def test_globs_in_chained_urls(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name in ("a.root", "b.root"):
            archive.write(write_events(tmp_path / name, {"x": [1.0, 2.0]}), name)
    for url in (
        f"zip://*.root::{tmp_path.as_uri()}/all.zip",
        f"zip://*.root::{tmp_path.as_uri()}/*.zip",
        f"simplecache::{tmp_path.as_uri()}/*.root",
    ):
        assert counts(url, ["x > 0"], None) == [4]
