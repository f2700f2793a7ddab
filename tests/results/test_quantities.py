"""Limits on other quantities, the theory's band, and the errors that all channels share."""

import itertools
import json
import math
import pickle
import subprocess
import zipfile

import numpy as np
import pytest
import uproot
import yaml
from making import hepdata_complaints
from numpy.testing import assert_allclose

import hepbelt
from hepbelt import Channel, HepbeltWarning
from hepbelt.cli.main import main
from hepbelt.plots.figures import offscreen_axes
from hepbelt.results.quantity import BANDS

RUNS = [Channel("first", 1, 1.2, 0.3, signal=3e26), Channel("second", 0, 0.4, 0.1, signal=2e26)]
PLAIN = {"asymptotic": True, "method": "cls"}


def tables_in(path):
    with zipfile.ZipFile(path) as archive:
        index = list(yaml.safe_load_all(archive.read("submission.yaml")))[1:]
        return {t["description"]: yaml.safe_load(archive.read(t["data_file"])) for t in index}


def test_a_half_life_is_limited_from_below(here):
    strength = hepbelt.combine(RUNS, correlation=0.5)
    result = strength.in_terms_of("half-life", unit="yr", factor=2.0, power=-1)
    assert (result.lower, result.upper) == (pytest.approx(2 / strength.upper), math.inf)
    assert result.lower_error / result.lower == pytest.approx(strength.upper_error / strength.upper)
    bands = [getattr(result, band) for band in BANDS]
    assert_allclose(bands, [2 / getattr(strength, band) for band in BANDS[::-1]])
    assert result.in_terms_of("rate").upper == pytest.approx(strength.upper)
    assert "limit on the half-life [yr]" in str(result)
    assert f"lower limit           {result.lower:.4g}" in str(result)
    assert "inf" not in str(result)
    assert result.plot(offscreen_axes()).get_xlabel() == "Half-life [yr]"
    for suffix in ("root", "json", "csv", "tex", "yaml", "zip"):
        result.write(f"r.{suffix}")
    assert hepbelt.read_limits("r.root") == hepbelt.read_limits("r.json") == result != strength
    assert pickle.loads(pickle.dumps(result)) == result
    assert hepdata_complaints("r.zip") + hepdata_complaints(table="r.yaml") == []
    (table,) = tables_in("r.zip").values()
    found = {v["header"]["name"]: v for v in table["dependent_variables"]}
    limit = found["Observed lower limit on the half-life"]
    assert limit["header"]["units"] == "yr"
    assert limit["values"][0]["value"] == pytest.approx(result.lower, rel=0.005)
    assert not any("upper" in name for name in found)
    assert all("half-life" in (here / f"r.{s}").read_text() for s in ("csv", "tex", "yaml"))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"factor": 0}, "factor must"), ({"power": 0}, "power must"), ({"unit": "a\nb"}, "one line")],
)
def test_a_quantity_is_checked(options, message):
    with pytest.raises(ValueError, match=message):
        hepbelt.combine(RUNS).in_terms_of("x", **options)


def test_flags_and_keys_give_the_same(here):
    (here / "t.csv").write_text("point,channel,observed,background,signal\n1,A,9,2,4\n2,A,9,2,16")
    (here / "s.toml").write_text('file = "t.csv"\nin_terms_of = "g"\nunit = "1/GeV"\npower = 0.5')
    (here / "u.toml").write_text('file = "t.csv"\nin_terms_of = {name = "g [1/GeV]", power = 0.5}')
    assert main("scan t.csv --in-terms-of g --unit 1/GeV --power 0.5 -o s.root".split()) == 0
    strengths = hepbelt.scan(hepbelt.read_table("t.csv"))
    wanted = strengths.in_terms_of("g", "1/GeV", power=0.5)
    assert hepbelt.read_limits("s.root") == hepbelt.load_search("s.toml").scan() == wanted
    assert hepbelt.load_search("u.toml").scan() == wanted
    assert_allclose(wanted.columns["lower"], np.sqrt(strengths.columns["lower"]))
    assert_allclose(wanted.excluded(), strengths.excluded())
    assert wanted.plot(offscreen_axes()).get_ylabel() == "Upper limit on g [1/GeV]"
    with uproot.open("s.root") as file:
        assert file["limit/limit"].array()[-1] == pytest.approx(strengths[2]["upper"])
    assert main("scan t.csv --power 2".split()) == 2


def test_latex_of_other_quantities_compiles(here, pdflatex):
    scan = hepbelt.scan({1: RUNS, 2: RUNS[:1]}, cross_sections={1: (2, 0.5), 2: (1, 0.2, 0.1)})
    scan.in_terms_of(r"$T_{1/2}^{0\nu}$", "yr", power=-1).write("a.tex")
    hepbelt.combine(RUNS).in_terms_of("50% & more", "#1").write("b.tex")
    body = r"\documentclass{article}\begin{document}\input{a}\par\input{b}\end{document}"
    (here / "all.tex").write_text(body)
    done = subprocess.run([pdflatex, "-halt-on-error", "all.tex"], check=True, capture_output=True)
    assert b"Overfull" not in done.stdout


def test_equal_limits_get_equal_digits(here):
    result = hepbelt.limits(Channel("SR", 12, 12.2, 1.0, signal=30))
    assert result["SR"]["upper"] == result["SR"]["expected"]
    result.write("r.tex")
    for limit in (f"{result['SR']['upper'][0]:.2f}", f"{result['SR']['strength_upper'][0]:.3f}"):
        assert f"${limit}$ & ${limit}^" in (here / "r.tex").read_text()


@pytest.mark.parametrize(
    ("heading", "cells", "band"),
    [
        ("xsec [pb],uncertainty", "120,10", (110, 130)),
        ("xsec,uncertainty\nGeV,pb,(-)", "120,10", (110, 130)),
        ("xsec", "120 +10 -20", (100, 130)),
        ("xsec,unc [%]", "120,10", (108, 132)),
        ("xsec,scale,PDF", "120,3%,4%", (114, 126)),
        ("xsec,stat,syst,total unc.", "120,3,4,5", (115, 125)),
        ("xsec,err+,err-", "120,+10,-20", (100, 130)),
        ("xsec,xsec_up,xsec_down", "120,130,100", (100, 130)),
    ],
)
def test_the_error_of_a_cross_section(here, heading, cells, band):
    (here / "x.csv").write_text(f"mass,{heading}\n200,{cells}")
    row = hepbelt.scan({200: RUNS}, cross_sections="x.csv")[200]
    assert (row["cross_section_minus1"], row["cross_section_plus1"]) == pytest.approx(band)


def test_other_columns_of_cross_sections_get_a_warning(here):
    (here / "x.csv").write_text("mass,xsec,k factor\n200,120,1.3")
    with pytest.warns(HepbeltWarning, match="ignoring the columns 'k factor'"):
        hepbelt.scan({200: RUNS}, cross_sections="x.csv")
    with pytest.raises(ValueError, match="its error of 10 is no smaller"):
        hepbelt.scan({200: RUNS}, cross_sections={200: (0.1, 10)})


def test_contours_with_the_theory_moved(here):
    """The signal falls as exp(-x - y), so each contour is a straight line."""
    grid = list(itertools.product(np.arange(5.0), repeat=2))
    points = {(x, y): Channel("SR", 5, 4, signal=200 * math.exp(-x - y)) for x, y in grid}
    scan = hepbelt.scan(points, cross_sections=dict.fromkeys(grid, (10, 2, 3)), method="cls")
    limit = hepbelt.interval(5, 4, method="cls").upper
    for theory, factor in ((0, 1), (1, 1.2), (-1, 0.7)):
        (line,) = scan.contours(theory=theory)
        assert_allclose(line.sum(axis=1), math.log(200 * factor / limit), rtol=1e-3)
    labels = scan.plot(offscreen_axes()).get_legend_handles_labels()[1]
    assert {"Excluded", "Observed", "Observed ±1σ theory", "Expected ±1σ"} <= set(labels)
    for suffix in ("zip", "root"):
        scan.write(f"s.{suffix}")
    assert hepbelt.read_limits("s.root") == scan
    assert hepdata_complaints("s.zip") == []
    assert sum("contour" in description for description in tables_in("s.zip")) == 6


def test_a_curve_with_the_theorys_band():
    points = {m: Channel("SR", 5, 4, signal=200 * math.exp(-m)) for m in range(6)}
    scan = hepbelt.scan(points, cross_sections=dict.fromkeys(points, (10, 2)))
    low, nominal, high = (scan.excluded(theory=side)[0][1] for side in (-1, 0, 1))
    assert (low - nominal, high - nominal) == pytest.approx(np.log([0.8, 1.2]), rel=1e-3)
    assert "Theory ±1σ" in scan.plot(offscreen_axes()).get_legend_handles_labels()[1]


OWN = [
    Channel(n, k, b, 0.5, signal=5, efficiency_error=0.02)
    for n, k, b in (("A", 12, 10), ("B", 4, 3))
]


def test_an_option_without_effect_warns_and_is_not_recorded():
    for compute in (hepbelt.limits, hepbelt.combine, lambda c, **o: hepbelt.scan({1: c}, **o)):
        with pytest.warns(HepbeltWarning, match="has no effect.*--shared-efficiency-error"):
            assert compute(OWN, efficiency_error=0.3) == compute(OWN)
    with pytest.warns(HepbeltWarning, match="correlation .* has no effect"):
        assert hepbelt.combine(OWN[0], correlation=0.5) == hepbelt.combine(OWN[0])


def test_idle_flags_warn(here, capsys):
    (here / "t.csv").write_text("channel,observed,background\nA,9,2")
    assert main("limits t.csv --caption x --labels A=B -o r.csv".split()) == 0
    assert capsys.readouterr().err.count("has no effect") == 2


@pytest.mark.parametrize("options", [{}, PLAIN, {"fix": "own*"}])
def test_a_shared_error_beside_each_channels_own(options):
    """Errors of 2 % hardly count beside one of 30 %."""
    bare = [Channel(c.name, c.observed, c.background, 0.5, signal=5) for c in OWN]
    wanted = hepbelt.combine(bare, efficiency_error=0.3, **options)
    result = hepbelt.combine(OWN, shared_efficiency_error=0.3, **options)
    assert result.upper == pytest.approx(wanted.upper, rel=0.03)
    assert result.upper > 1.08 * hepbelt.combine(OWN, **options).upper
    errors = hepbelt.limits(OWN, shared_efficiency_error=0.3).columns["efficiency_error"]
    assert_allclose(errors, math.hypot(0.3, 0.02))


def test_pyhf_loads_names_with_slashes(here, pyhf):
    channels = [Channel(n, 3, 2.5, 0.5, signal=2, efficiency_error=0.1) for n in ("e/mu", "e_mu")]
    hepbelt.write_workspace(channels, "w.json", shared_efficiency_error=0.2)
    assert (
        len(pyhf.Workspace(json.loads((here / "w.json").read_text())).model().config.channels) == 2
    )
    wanted = hepbelt.combine(channels, shared_efficiency_error=0.2, **PLAIN).upper
    assert hepbelt.combine(hepbelt.read_workspace("w.json"), **PLAIN).upper == pytest.approx(
        wanted, rel=1e-4
    )
