"""Selections mean what they mean in ROOT."""

import csv

import awkward as ak
import numpy as np
import pytest
from making import write_events

import hepbelt
from hepbelt import Sample


def counts(file, cuts, **sample):
    channels = hepbelt.read_ntuples(
        None, {"mc": Sample(file, **sample)}, {str(i): cut for i, cut in enumerate(cuts)}
    )
    return [channel.background.item() for channel in channels]


def test_roots_answers_on_the_hzz_sample(samples):
    with (samples / "made/hzz_cuts.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    file = samples / "public/td_uproot-HZZ.root"
    channels = hepbelt.read_ntuples(
        Sample(file, "events"),
        {"mc": Sample(file, "events", weight="EventWeight")},
        {row["cut"]: row["cut"] for row in rows},
    )
    found = [
        (c.observed.item(), c.background.item(), c.background_error.item() ** 2) for c in channels
    ]
    wanted = [[float(row[key]) for key in ("events", "sum_w", "sum_w2")] for row in rows]
    np.testing.assert_allclose(found, wanted, rtol=1e-10)


def test_nanoaod_as_ttree_and_rntuple(samples):
    files = [samples / f"public/coffea_nano_dy{suffix}.root" for suffix in ("", "_rntuple")]
    cuts = ["nMuon>=2", "genWeight<0", "Sum$(Muon_pt>20 && abs(Muon_eta)<2.1)>0", "Jet_pt[1]>30"]
    plain, weighted = (
        [counts(f, cuts, tree="Events", weight=w) for f in files] for w in (None, "genWeight")
    )
    assert plain[0][:2] == [6, 9]
    assert plain[0] == plain[1]
    assert weighted[0] == weighted[1]
    assert weighted[0][1] < 0


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    rng, size = np.random.default_rng(7), 300
    jets, muons = rng.integers(0, 5, size), rng.integers(0, 3, size)
    branches = {
        "x": rng.normal(0, 2, size).astype("f4"),
        "y": rng.normal(1, 3, size),
        "i": rng.integers(-4, 9, size).astype("i4"),
        "u": rng.integers(0, 9, size).astype("u4"),
        "n": jets.astype("i4"),
        "ok": rng.random(size) < 0.5,
        "pt": ak.unflatten(rng.exponential(3, jets.sum()).astype("f4"), jets),
        "eta": ak.unflatten(rng.normal(0, 2, jets.sum()), jets),
        "q": ak.unflatten(rng.integers(-2, 3, muons.sum()).astype("i4"), muons),
        "tag": 1.0 + rng.permutation(size) ** 2.0,  # its sum tells sets of events apart
    }
    folder = tmp_path_factory.mktemp("events")
    return [
        write_events(folder / f"{k}.root", branches, kind=k, block=128)
        for k in ("TTree", "RNTuple")
    ]


UNARY = "abs sqrt log log10 exp sin cos atan asin acos tanh floor int sq TMath::Sqrt TMath::Erf"
BINARY = "min max atan2 TMath::Max TMath::Min TMath::Hypot"


# Whole lists of one kind go together. Those of two kinds, or with Alt$, are refused.
OPERANDS = ["pt eta pt*eta", "q q", "Alt$(pt[2],-1) Alt$(q[0],x)"]


def number(rng, depth, operands):
    """A random expression, with few parentheses so that precedence matters."""

    def pick(words):
        return rng.choice(words.split())

    if depth == 0:
        return pick(f"x y i u ok x y 2 0.7 3.1 pt[0] eta[1] q[0] Length$(q) {operands}")
    a, b = number(rng, depth - 1, operands), number(rng, rng.integers(depth), operands)
    forms = [
        *[f"{a}{pick('+ - * /')}{b}"] * 4,
        f"({a})",
        f"(-{a})",
        f"({a})^2",
        f"{pick(UNARY)}({a})",
        f"{pick(BINARY)}({a},{b})",
        f"{pick('Sum$ Max$ Min$ Length$')}({pick('pt eta q pt*eta pt+q[0] eta*x pt>2&&eta<1')})",
        f"({pick('i u i+u')}{pick('% & |')}{pick('2 3 5')})",
        f"(u{pick('<< >>')}1)",
        pick("(n>0?pt[n-1]:2) (n==0||eta[n-1]>0) (i>=0&&i<n&&eta[i]>0)"),
    ]
    return forms[rng.integers(len(forms))]


def condition(rng, depth, operands=None):
    operands = operands or rng.choice(OPERANDS)
    if depth == 0:
        comparison = rng.choice(["<", ">", "<=", ">="])
        plain = rng.choice(["ok", "!ok", "i==2", "u!=3", "u&2", "!i", "x>0.1"])
        left, right = number(rng, rng.integers(4), operands), number(rng, 1, operands)
        compared = f"{left}{comparison}{right}+0.0137"
        return plain if rng.random() < 0.25 else compared
    a, b = condition(rng, depth - 1, operands), condition(rng, rng.integers(depth), operands)
    forms = [
        f"{a} && {b}",
        f"{a} || {b}",
        f"({a}) & ({b})",
        f"({a}) | ({b})",
        f"!({a})",
        f"{a} & {b}",
    ]
    return forms[rng.integers(len(forms))]


def test_random_expressions_against_root(files, ROOT, sum_of_tags):
    rng = np.random.default_rng(8)
    cuts = [condition(rng, rng.integers(3)) for _ in range(600)]
    with ROOT.TFile(str(files[0])) as file:
        wanted = [sum_of_tags(file["Events"], cut) for cut in cuts]
    found = counts(files[0], cuts, weight="tag")
    assert [(c, f, w) for c, f, w in zip(cuts, found, wanted, strict=True) if f != w] == []
    assert len(set(wanted)) > 300


def test_ttree_and_rntuple_agree(files):
    rng = np.random.default_rng(9)
    cuts = [condition(rng, 2) for _ in range(200)]
    assert counts(files[0], cuts, weight="tag") == counts(files[1], cuts, weight="tag")


@pytest.mark.parametrize(
    ("cut", "same"),
    [
        ("x > 0 and not y > 1 or ok", "(x > 0 && !(y > 1)) || ok"),
        ("-x**2 < -1", "x*x > 1"),
        ("(ok ? x : y) > 1", "(ok && x > 1) || (!ok && y > 1)"),
        ("pt[npt-1] > 2", lambda e: ak.any(e.pt[:, -1:] > 2, axis=1)),
        ("MaxIf$(pt, eta > 0) > 3", lambda e: e["pt"][e.eta > 0] > 3),
        ("pt[0] > 3", lambda e: ak.firsts(e.pt) > 3),
        ("u - 9 < 0 && true", ""),
        ("atan2(0, -u) > 1", "u > 0"),
        (" && ".join(["x > 0"] * 1000), "x > 0"),
    ],
    ids=range(9),
)
def test_other_spellings(files, cut, same):
    first, second = counts(files[0], [cut, same], weight="tag")
    assert first == second > 0


@pytest.mark.parametrize(
    ("cut", "column", "message"),
    [
        ("1 < x < 3", 7, "chain of comparisons"),
        ("x = 3", 3, "write =="),
        ("x^2^3", 4, "chain of powers"),
        ("i % 2 * 3", 7, "add parentheses"),
        ("u << 1 + 1", 3, "add parentheses"),
        ("x > 0 && etaa > 1", 10, "no branch 'etaa'; did you mean 'eta'"),
        ("TMath::Sqr(x)", 1, "did you mean 'TMath::Sq"),
        ("max(x)", 1, "takes 2"),
        ("(x > 0", 7, "expected '\\)'"),
        ("x[0] > 1", 2, "needs a list"),
        ("pt > 2 && q > 0", 8, "lists that differ in length"),
        ("Alt$(q[0], 0) > 0 && pt > 2", 19, "Alt\\$ is combined with a whole list"),
        ("pt[-1] > 1", 4, "negative"),
        ("Iteration$ < 5", 1, "not supported"),
        ("__import__('os')", 1, "not supported"),
        ("(" * 60 + "x" + ")" * 60, 52, "nested more than 50"),
    ],
)
def test_errors_point_at_the_place(files, cut, column, message):
    with pytest.raises(ValueError, match=f"channel '0', at character {column}: .*{message}"):
        counts(files[0], [cut])


def test_limits_and_ambiguous_uses(files):
    with pytest.raises(ValueError, match="the limit is 10000"):
        counts(files[0], ["x+" * 6000 + "1"])
    with pytest.raises(
        ValueError, match=r"weight of background 'mc', at character 3.*several values"
    ):
        counts(files[0], [""], weight="x*pt")
    with pytest.warns(hepbelt.HepbeltWarning, match="A cut only selects"):
        counts(files[0], ["tag*(x>0)"])


def test_dotted_names(tmp_path, ROOT):
    ROOT.gInterpreter.Declare("""
        struct Leaves { float a; int b; };
        void write_dotted(const char *name) {
            TFile file(name, "RECREATE");
            TTree tree("Events", "");
            Leaves leaves; double plain; TVector3 split; float fixed[2];
            tree.Branch("list", &leaves, "a/F:b/I");
            tree.Branch("mu.pt", &plain);
            tree.Branch("v.", &split);
            tree.Branch("fixed", fixed, "fixed[2]/F");
            for (int i = 0; i < 10; i++) {
                leaves = {0.f, i}; plain = i; split.SetX(i); fixed[0] = 0; fixed[1] = i;
                tree.Fill();
            }
            tree.Write();
        }""")
    ROOT.write_dotted(str(tmp_path / "t.root"))
    cuts = ["list.b > 6", "mu.pt > 6", "v.fX > 6", "fixed[1] > 6", "fixed > 6"]
    assert counts(tmp_path / "t.root", cuts) == [3] * 5


def test_records_in_an_rntuple(tmp_path):
    branches = {"met": [{"pt": 1.0}, {"pt": 9.0}], "mu": [[{"pt": 7.0}, {"pt": 8.0}], []]}
    file = write_events(tmp_path / "r.root", branches, kind="RNTuple")
    cuts = ["met.pt > 5", "Sum$(mu.pt) == 15", lambda events: events.met.pt > 5]
    assert counts(file, cuts) == [1, 1, 1]
