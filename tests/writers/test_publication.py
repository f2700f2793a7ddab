"""What goes into a paper: LaTeX, and HEPData submissions, for every kind of result."""

import pickle
import subprocess
import zipfile

import hist
import pytest
import uproot
import yaml
from making import AWKWARD_NAMES, DATA, hepdata_complaints
from small_searches import falling

import hepbelt
from hepbelt import Channel
from hepbelt.cli.main import main


def plane():
    h = (
        hist.Hist.new.Reg(2, 0, 1, label="m_{#mu#mu} [GeV]")
        .StrCat(["0-1", "b"], label="tag")
        .Weight()
    )
    h.view().value = [[1, 2], [3, 4]]
    return Channel.from_histograms("plane", h, h, signal=h)


@pytest.fixture(scope="module")
def results():
    named = {name: Channel("SR", 0, 3, 1, signal=i) for i, name in enumerate(AWKWARD_NAMES[:-1])}
    return {
        "limits": hepbelt.limits([plane(), *(Channel(n, 0, 24.14, 2.566) for n in AWKWARD_NAMES)]),
        "empty": hepbelt.limits(
            [Channel("a", [0, 1], [9, 1e-7]), Channel("b", None, 2)], method="central"
        ),
        "combination": hepbelt.combine(plane()),
        "masses": hepbelt.scan(
            falling([200, 400]), cross_sections={200: 3e-5, 400: 1e-6}, unit="pb", titles="m [GeV]"
        ),
        "pairs": hepbelt.scan(falling([(200, 1), (400, 1)])),
        "names": hepbelt.scan(named),
    }


@pytest.mark.parametrize(
    ("background", "error", "text"),
    [
        (24.14, 2.566, r"24.1 \pm 2.6"),
        (0.827, 0.119, r"0.83 \pm 0.12"),  # these two are the PDG's own examples
        (0.827, 0.367, r"0.8 \pm 0.4"),
        (5.123, 0.96, r"5.1 \pm 1.0"),
        (12345, 678, r"12300 \pm 700"),
    ],
)
def test_rounding_follows_the_particle_data_group(here, background, error, text):
    hepbelt.limits(Channel("SR", 0, background, error)).write("t.tex")
    table = (here / "t.tex").read_text()
    assert f"${text}$" in table
    assert "infty" not in table


def test_the_expected_limit_has_its_band_and_labels_are_latex(here, capsys):
    (here / "t.csv").write_text(
        "channel,observed,background,background_error\nmu_mu,0,3,1\ne_e,1,1,0"
    )
    assert main(["limits", "t.csv", "-o", "t.tex", "--labels", r"mu_mu=$\mu\mu$"]) == 0
    table = (here / "t.tex").read_text()
    for text in (r"{$\mu\mu$}", r"e\_e", "$1.17$ & $4.51^{+2.95}_{-2.29}$"):
        assert text in table
    assert main(["limits", "t.csv", "-o", "u.tex", "--labels", "mumu=x"]) == 2
    assert "did you mean 'mu_mu'" in capsys.readouterr().err


def test_every_table_compiles(results, here, pdflatex):
    for name, result in results.items():
        result.write(f"{name}.tex")
    body = "\n\n".join(rf"\input{{{name}}}" for name in results)
    (here / "paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    run = subprocess.run([pdflatex, "-halt-on-error", "paper"], capture_output=True, input=b"")
    assert run.returncode == 0, run.stdout.decode(errors="replace")


def test_hepdata_accepts_every_submission_and_table(results, here):
    for name, result in results.items():
        result.write(f"{name}.zip")
        result.write(f"{name}.yaml")
        assert hepdata_complaints(f"{name}.zip") + hepdata_complaints(table=f"{name}.yaml") == []


def test_a_submission_has_a_variable_for_each_axis_and_rounded_values(results, here):
    def tables(name):
        results[name].write(f"{name}.zip")
        with zipfile.ZipFile(f"{name}.zip") as archive:
            return [yaml.safe_load(archive.read(n)) for n in archive.namelist() if "table" in n]

    first, second = tables("limits")
    assert [v["header"] for v in first["independent_variables"]] == [
        {"name": "Channel"},
        {"name": r"$m_{\mu\mu}$", "units": "GeV"},
        {"name": "tag"},
    ]
    values = {v["header"]["name"]: v["values"][0] for v in second["dependent_variables"]}
    assert values["Expected background"] == {
        "value": 24.1,
        "errors": [{"symerror": 2.6, "label": "total"}],
    }
    ((masses,),) = (table["independent_variables"] for table in tables("masses"))
    assert masses == {
        "header": {"name": "m", "units": "GeV"},
        "values": [{"value": 200}, {"value": 400}],
    }


@pytest.mark.parametrize(("fields", "keys"), [([], []), (["upper"], ["a", "a/upper"])])
def test_histograms_can_be_chosen(here, fields, keys):
    (here / "t.csv").write_text("channel,observed,background\na,1,2")
    assert main(["limits", "t.csv", "-o", "t.root", "--histograms", *fields]) == 0
    with uproot.open("t.root") as file:
        assert file.keys(cycle=False) == ["hepbelt", "limits", *keys]
    assert hepbelt.read_limits("t.root") == hepbelt.limits(hepbelt.read_table("t.csv"))


@pytest.mark.parametrize("suffix", ["root", "json"])
def test_format_version_2_opens(suffix):
    limits, combination, scan = (
        hepbelt.read_limits(DATA / f"version2_{kind}.{suffix}")
        for kind in ("limits", "combination", "scan")
    )
    assert limits["SR"]["sideband"].tolist() == [3]
    assert limits["SR"]["upper"] == pytest.approx(
        hepbelt.interval(5, hepbelt.Sideband(3, 0.5)).upper
    )
    assert (combination.settings.nuisances, len(combination.parameters)) == ("profile", 1)
    assert combination.best == pytest.approx(1.5, rel=1e-5)
    assert (scan.points, list(scan.failures), scan.unit) == ([200, 400], [400], "pb")
    assert scan[200]["cross_section_upper"] == pytest.approx(8.4693459 / 2 * 3, rel=1e-5)


@pytest.mark.parametrize("suffix", ["root", "json"])
def test_format_version_3_opens(suffix):
    results = tuple(
        hepbelt.read_limits(DATA / f"version3_{kind}.{suffix}")
        for kind in ("combination", "scan", "diagnosis", "region")
    )
    assert results == pickle.loads((DATA / "version3.pickle").read_bytes())
    combination, scan, diagnosis, region = results
    assert (combination.quantity.unit, combination.lower) == ("yr", pytest.approx(2.998e25, 1e-3))
    assert scan.excluded(theory=-1) == [(200, pytest.approx(269.14, abs=0.01))]
    assert diagnosis.statistic == pytest.approx(2.72515, abs=1e-5)
    assert region.intervals() == [pytest.approx((0.79495, 1.82802), abs=1e-5)]
