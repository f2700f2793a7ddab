"""Where the points of a scan come from. Each is compared with reading that one signal alone."""

import contextlib
import json
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import hist
import numpy as np
import pytest
from making import histogram, write_events, write_objects
from small_searches import falling, random_workspace

import hepbelt
from hepbelt import Channel, Sample
from hepbelt.cli.main import main
from hepbelt.readers.histograms import files as histogram_files
from hepbelt.readers.histograms.point_patterns import points_in_names

MASSES = (1000, 200, 62.5)


def assert_same(scan, alone, **options):
    assert list(scan) == sorted(alone)
    for point, channels in alone.items():
        wanted = hepbelt.combine(channels, **options).columns
        np.testing.assert_equal(
            scan[point], {field: result.item() for field, result in wanted.items()}
        )


def run(*words, status=0):
    assert main(["scan", *map(str, words), "-o", "scan.json", "--overwrite"]) == status
    return hepbelt.read_limits("scan.json")


@pytest.mark.parametrize(
    ("given", "points"),
    [
        (["1000", 200, np.int64(30), "1p5"], [1.5, 30, 200, 1000]),
        (["300_100", (300, 50), "(1000, 1)"], [(300, 50), (300, 100), (1000, 1)]),
        (["m1000", "m200", "ggH", "nan"], ["ggH", "m200", "m1000", "nan"]),
        (["SM", 5], [5, "SM"]),
    ],
)
def test_numbers_sort_as_numbers(given, points, tmp_path):
    scan = hepbelt.scan(dict.fromkeys(given, Channel("SR", 1, 1, signal=1)))
    assert scan.points == points == scan.to_awkward().point.to_list()
    for name in ("s.root", "s.json"):
        scan.write(tmp_path / name)
        assert hepbelt.read_limits(tmp_path / name) == scan


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([200, "200.0"], {}, "are the same point"),
        ([(1, 2, 3)], {}, "a name, a number or a pair"),
        ([], {}, "no signal points"),
        ([1], {"metod": "cls"}, "did you mean 'method'"),
        ([1], {"cl": 95}, "^cl must lie"),
        ([1, 2], {"cross_sections": {1: 3.0}}, "no cross section for the points '2'"),
        ([1], {"cross_sections": {1: 0.0}}, "at 1 must be above 0"),
        ([1], {"titles": ["a", "b"]}, "titles needs 1"),
    ],
)
def test_mistakes_are_refused_at_once(points, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hepbelt.scan(dict.fromkeys(points, Channel("SR", 1, 1, signal=1)), **options)


@pytest.fixture
def shapes(here):
    objects = {}
    for name, factor in (("ee", 1), ("mm", 2)):
        objects |= {f"{name}/data": histogram([3, factor]), f"{name}/top": histogram([2, 1], 0.2)}
        objects[f"{name}/top_jesUp"] = histogram([2.2, 1.1])
    signals = {
        mass: {
            f"{name}/signal_{mass}{suffix}": histogram(np.array([factor, 500 / mass]) * shift)
            for name, factor in (("ee", 1), ("mm", 2))
            for suffix, shift in (("", 1), ("_jesUp", 1.1))
        }
        for mass in MASSES
    }
    for mass, result in signals.items():
        write_objects(f"m{mass}.root", result)
        objects |= result
    return write_objects("shapes.root", objects)


@pytest.mark.parametrize(
    "signal", ["{channel}/signal_{point}", "m{point}.root:{channel}/signal_{point}"]
)
def test_histograms_are_matched_and_each_is_read_once(shapes, signal, monkeypatch):
    varied = "{nominal}_{source}{direction}"

    def read(result):
        return hepbelt.read_histograms(
            shapes, "{channel}/data", "{channel}/top", signal=result, variations=varied
        )

    alone = {mass: read(signal.replace("{point}", str(mass))) for mass in MASSES}
    seen, real = [], histogram_files.HistogramFile.read
    monkeypatch.setattr(
        histogram_files.HistogramFile, "read", lambda s, k: seen.append(k) or real(s, k)
    )
    channels = read(signal)
    scan = hepbelt.scan(channels)
    assert len(seen) == len(set(seen)) == 18
    assert_same(scan, alone)
    assert hepbelt.scan(pickle.loads(pickle.dumps(channels))) == scan
    assert hepbelt.scan(read({m: signal.replace("{point}", str(m)) for m in MASSES})) == scan
    flags = "--observed {channel}/data --background {channel}/top --variations".split()
    assert run(shapes, *flags, varied, "--signal", signal) == scan
    for function in (hepbelt.limits, hepbelt.combine):
        with pytest.raises(ValueError, match=r"has the signal points '62\.5', '200', '1000'; scan"):
            function(channels)
    with pytest.raises(ValueError, match="is an input"):
        scan.write("m200.root" if ".root" in signal else shapes, overwrite=True)


def test_backgrounds_and_variations_are_no_points(shapes):
    with pytest.warns(hepbelt.HepbeltWarning, match="look like variations, and are no points"):
        channels = hepbelt.read_histograms(
            shapes, "{channel}/data", "{channel}/top", signal="{channel}/{point}"
        )
    assert list(channels[0].points) == ["signal_62.5", "signal_200", "signal_1000"]
    with pytest.raises(ValueError, match="has no histogram 'ee/sig_"):
        hepbelt.read_histograms(
            shapes, "{channel}/data", "{channel}/top", signal="{channel}/sig_{point}"
        )


def test_a_damaged_signal_file_fails_its_point_alone(shapes, here, capsys):
    (here / "m200.root").write_bytes(b"root")
    flags = "--observed {channel}/data --background {channel}/top --signal".split()
    scan = run(shapes, *flags, "m{point}.root:{channel}/signal_{point}", status=1)
    assert list(scan.failures) == [200]
    assert "m200.root" in scan.failures[200]
    assert np.isfinite(scan.columns["upper"]).tolist() == [True, False, True]
    assert "point 200 failed" in capsys.readouterr().err


def test_from_hist_and_channels_without_points():
    h = hist.Hist.new.StrCat([], name="dataset", growth=True).Reg(2, 0, 2, name="x").Weight()
    for name, weight in (("data", 1), ("top", 0.8), ("a", 0.5), ("b", 2)):
        h.fill(name, [0.5, 0.5, 1.5], weight=weight)
    signals, control = {1: "a", 2: ["a", "b"]}, [Channel("control", 9, 8, signal=0.1)]

    def read(signal):
        return hepbelt.from_hist(h, observed="data", background="top", signal=signal) + control

    assert_same(
        hepbelt.scan(read(signals)), {point: read(result) for point, result in signals.items()}
    )


def test_ntuples_in_python_and_in_a_search_file(here):
    for name, x in (("data", [1, 5, 6]), ("top", [2, 5, 7, 8]), ("s1", [6]), ("s2", [1, 7, 9])):
        write_events(f"{name}.root", {"x": x})
    signals = {(2, 1): Sample("s1.root"), (10, 1): Sample("s2.root", scale=2.0)}

    def read(signal):
        cuts = {"high": "x > 4", "low": "x < 4"}
        return hepbelt.read_ntuples(Sample("data.root"), Sample("top.root"), cuts, signal=signal)

    scan = hepbelt.scan(read(signals))
    assert_same(scan, {point: read(result) for point, result in signals.items()})
    (here / "s.toml").write_text("""
        observed.files = "data.root"
        background.background.files = "top.root"
        channels = { high = "x > 4", low = "x < 4" }
        signal.2_1.files = "s1.root"
        signal.10_1 = { files = "s2.root", scale = 2.0 }""")
    assert run("s.toml") == scan == run("s.toml", "--workers", 2)


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor, ProcessPoolExecutor])
def test_a_signal_whose_ntuple_cannot_be_read_fails_alone(here, pool):
    for name, branches in (("data", {"x": [1, 5]}), ("s1", {"x": [6, 7]}), ("s4", {"y": [6]})):
        write_events(f"{name}.root", branches)
    (here / "s3.root").write_bytes((here / "s1.root").read_bytes()[:300])

    def read(signal, background="data.root", **options):
        data, cuts = Sample("data.root"), {"high": "x > 4"}
        return hepbelt.read_ntuples(data, Sample(background), cuts, signal=signal, **options)

    signals = {k: [Sample("s1.root", scale=0.5), Sample(f"s{k}.root")] for k in range(1, 5)}
    with pool(2) if pool else contextlib.nullcontext() as executor:
        scan = hepbelt.scan(read(signals, executor=executor))
    assert scan[1]["upper"] == hepbelt.combine(read(signals[1])).upper
    causes = {2: "s2.root does not exist", 3: "s3.root is truncated", 4: "has no branch 'x'"}
    assert list(scan.failures) == list(causes)
    assert all(cause in scan.failures[point] for point, cause in causes.items())
    with pytest.raises(OSError, match=r"s3\.root is truncated"):
        read(signals, "s3.root")
    with pytest.raises(ValueError, match="give a signal for each point"):
        read(Sample("s{point}.root"))


@pytest.mark.parametrize(
    ("cells", "points"),
    [
        (["200", "1 800"], [200, 1800]),
        (["1 000", "1 200"], [1000, 1200]),
        (["50 100", "300 100"], [(50, 100), (300, 100)]),
    ],
)
def test_a_space_groups_thousands_only_among_numbers(here, cells, points):
    rows = "".join(f"{cell},SR,2,3,4\n" for cell in cells)
    (here / "t.csv").write_text("point,channel,observed,background,signal\n" + rows)
    assert hepbelt.scan(hepbelt.read_table("t.csv")).points == points


def test_a_table_with_a_point_column(here, capsys):
    (here / "t.csv").write_text(
        "point;channel;observed;background;signal\n"
        "1000;SR;2;1,5;1\n62,5;SR;7;6;4\n;CR;9;8;0,1\n62,5;SR;1;2;3\n"
    )
    control = Channel("CR", 9, 8, signal=0.1)
    alone = {
        1000: [Channel("SR", 2, 1.5, signal=1), control],
        62.5: [Channel("SR", [7, 1], [6, 2], signal=[4, 3]), control],
    }
    assert_same(run("t.csv"), alone)
    assert hepbelt.scan(hepbelt.read_table("t.csv")) == run("t.csv")
    assert hepbelt.limits(hepbelt.read_table("t.csv"))["SR"]["observed"].tolist() == [2, 7, 1]
    assert main(["combine", "t.csv"]) == 2
    assert "scan runs them all" in capsys.readouterr().err


CARD = """imax 1
jmax 1
kmax 1
shapes * * shapes.root ee/$PROCESS
shapes data_obs * shapes.root ee/data
shapes signal * shapes.root ee/signal_$MASS
bin ee
observation -1
bin ee ee
process signal top
process 0 1
rate -1 -1
lumi lnN 1.1 1.1
"""


def test_a_card_with_masses_and_several_cards(shapes, here, capsys):
    for name in ("card.txt", *(f"card_m{mass}.txt" for mass in MASSES)):
        (here / name).write_text(CARD)
    scan = run("card.txt", "--mass", *MASSES, "--asymptotic")
    assert_same(scan, {m: hepbelt.read_datacard("card.txt", m) for m in MASSES}, asymptotic=True)
    for files in (sorted(here.glob("card_*")), ["card_m{point}.txt"]):
        again = run(*files, "--asymptotic")
        assert again.points == scan.points
        assert again.columns["upper"].tolist() == scan.columns["upper"].tolist()
    assert list(run("card.txt", "--mass", 200, 300, "--asymptotic", status=1).failures) == [300]
    assert main(["scan", "card.txt"]) == 2
    assert "give it with mass (--mass)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("files", "points"),
    [
        ("m200.txt m250.txt", "200 250"),
        ("200/card_200.txt 1000/card_1000.txt", "200 1000"),
        ("X300_Y50.txt X400_Y100.txt", "300_50 400_100"),
        ("run2_ggH.txt run2_VBF.txt", "ggH VBF"),
    ],
)
def test_the_points_of_several_files(files, points):
    assert points_in_names(files.split()) == points.split()


def test_a_patchset_and_a_patch_for_each_point(here):
    workspace, patches = random_workspace(1), {}
    for mass in (900, 1000, 80):
        path = "/channels/0/samples/0/modifiers"
        kept = [{"name": "mu", "type": "normfactor", "data": None}]
        patches[mass] = [
            {"op": "replace", "path": "/channels/0/samples/0/data", "value": [900 / mass, 1.0]},
            {"op": "replace", "path": path, "value": kept},
        ]
        (here / f"patch_{mass}.json").write_text(json.dumps(patches[mass]))
    members = [
        {"metadata": {"name": f"s_{m}", "values": [m, m / 2, 60]}, "patch": patch}
        for m, patch in patches.items()
    ]
    metadata = {"labels": ["m1", "m2", "m3"]}
    (here / "set.json").write_text(json.dumps({"metadata": metadata, "patches": members}))
    (here / "w.json").write_text(json.dumps(workspace))
    alone = {m: hepbelt.read_workspace(workspace, patch) for m, patch in patches.items()}
    scan = run("w.json", "--patch", "set.json", "--asymptotic")
    assert_same(scan, {(m, m / 2): result for m, result in alone.items()}, asymptotic=True)
    assert scan.titles == ["m1", "m2"]
    assert_same(
        run("w.json", "--patch", "patch_{point}.json", "--asymptotic"), alone, asymptotic=True
    )


def test_the_sample_patchset(samples, here):
    for name in ("bkgonly", "patchset"):
        shutil.copy(samples / f"workspaces/example_{name}.json", f"{name}.json")
    alone = {0: hepbelt.read_workspace("bkgonly.json", "patchset.json")}
    assert_same(
        run("bkgonly.json", "--patch", "patchset.json", "--asymptotic"), alone, asymptotic=True
    )


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("point,cross_section\n200,1.5\n400,0.25\n800,1\n", ""),
        ("\ufeffmass;xsec [pb];error\r\n400;0,25;0,1\r\n200,0;1,5;0,1\r\n", "pb"),
        ("# from the model\n200 1.5\n400 2.5e-1\n", ""),
        (",m,sigma_fb\n0,200,1.5\n1,400,0.25\n", "fb"),
        ("Cross Section [Fb],Mass\n1.5,200\n0.25,400\n", "fb"),
        ("sep=;\nOur model;;\nmass;;xsec\nGeV;;pb\n200;;1,5\n400;;0,25\n1 800;;1\n", "pb"),
    ],
)
def test_cross_sections_from_a_file(here, text, unit):
    (here / "x.csv").write_bytes(text.encode())
    scan = hepbelt.scan(falling([200, 400]), cross_sections="x.csv")
    assert (scan.columns["cross_section"].tolist(), scan.unit) == ([1.5, 0.25], unit)
    for field in ("upper", "expected", "expected_plus2"):
        assert scan[400][f"cross_section_{field}"] == 0.25 * scan[400][field]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("m,lo,nlo\n200,1,2\n", "one column 'cross_section'"),
        ("m,xsec\n200,1\n200,2\n", "line 3: the point 200 is there twice"),
        ("m,xsec\n200,1,5\n", "line 2 has more cells"),
        ("m,xsec\n200,many\n", "line 2: 'many' is not a number"),
    ],
)
def test_mistakes_in_cross_sections(here, text, message):
    (here / "x.csv").write_text(text)
    with pytest.raises(ValueError, match=f"x.csv.*{message}"):
        hepbelt.scan(falling([200]), cross_sections="x.csv")
