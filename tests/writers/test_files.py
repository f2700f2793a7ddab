"""Result files, read by the programs that they are meant for."""

import csv
import json
import subprocess
import warnings

import hist
import numpy as np
import pytest
import uproot
import yaml
from making import AWKWARD_NAMES, DATA, histogram, write_objects

import hepbelt
from hepbelt import Channel


@pytest.fixture(scope="module")
def result():
    labelled = hist.Hist.new.StrCat(["ee", "μμ #1"]).Weight()
    labelled.view().value = labelled.view().variance = [2, 1]
    cube = (
        hist.Hist.new.Reg(2, 0, 1, name="x")
        .Var([0, 1, 5, 6], label="m [GeV]")
        .Reg(1, 0, 1)
        .Weight()
    )
    cube.view().value = np.arange(6).reshape(2, 3, 1)
    plane, edges = cube.project(0, 1), [0, 10, 50]
    channels = [
        Channel.from_histograms(
            "edges", histogram([4, 0], 0, edges), histogram([2.5, 3], 0.5, edges)
        ),
        Channel.from_histograms("labels", labelled, labelled, signal=labelled),
        Channel.from_histograms("plane", plane, plane),
        Channel.from_histograms("cube", cube, cube),
        Channel("blind", None, np.ones((1, 2, 1, 2)), 0.5, efficiency_error=0.2),
        Channel("excess", [70, 1], [3, 0]),
        *(Channel(name, 1, 2, 1) for name in [*AWKWARD_NAMES, 'é "~\\|` 信', "a;1", "a:b"]),
    ]
    return hepbelt.limits(channels, cl=0.95, method="central", efficiency_error=0.05)


def written(result, path):
    result.write(path)
    return path


@pytest.mark.parametrize("suffix", [".root", ".json"])
def test_a_result_comes_back_whole(result, tmp_path, suffix):
    again = hepbelt.read_limits(written(result, tmp_path / f"limits{suffix}"))
    assert again == result
    assert str(again) == str(result)
    assert again != hepbelt.limits([Channel("edges", 1, 1)])


@pytest.mark.parametrize("suffix", [".root", ".json"])
def test_format_version_1_opens(suffix):
    result = hepbelt.read_limits(DATA / f"version1{suffix}")
    assert result.channels == ["SR", "blind"]
    assert (result.options.cl, result.options.method) == (0.9, "unified")
    assert result["SR"]["upper"] == pytest.approx([8.4693459, 1.1740391], abs=1e-6)
    assert result["SR"]["flags"].tolist() == [0, hepbelt.Flag.NO_EVENTS]
    assert result.axes["SR"][0].edges == (0, 10, 50)
    assert np.isnan(result["blind"]["upper"]).all()


def test_real_root_reads_the_file(result, tmp_path, ROOT):
    with ROOT.TFile(str(written(result, tmp_path / "limits.root"))) as file:
        h = file.Get("edges/upper")
        assert [h.GetBinLowEdge(i) for i in (1, 2, 3)] == [0, 10, 50]
        assert [h.GetBinContent(i) for i in (1, 2)] == pytest.approx(
            result["edges"]["upper"], nan_ok=True
        )
        assert [h.GetBinError(i) for i in (1, 2)] == [0, 0]
        axis = file.Get("labels/upper").GetXaxis()
        assert [axis.GetBinLabel(i) for i in (1, 2)] == ["ee", "μμ #1"]
        assert file.Get("plane/observed").GetBinContent(2, 1) == 3
        assert file.Get("plane/observed").GetYaxis().GetTitle() == "m [GeV]"
        assert file.Get("cube/observed").GetBinContent(1, 3, 1) == 2
        assert file.Get("SR_1 & 50% <b>/observed").GetBinContent(1) == 1
        tree = file.Get("limits")
        assert (tree.ClassName(), tree.GetEntries()) == ("TTree", sum(result.sizes))
        assert tree.GetEntries('channel == "excess" && observed == 70') == 1
        assert (
            json.loads(str(file.Get("hepbelt").GetString()))["options"]["efficiency_error"] == 0.05
        )


def test_every_channel_has_a_directory_of_its_own(result, tmp_path):
    with uproot.open(written(result, tmp_path / "limits.root")) as file:
        directories = [c["directory"] for c in json.loads(file["hepbelt"])["channels"]]
        assert len(set(directories) - {"limits"}) == len(result.channels)
        assert all(f"{name}/upper" in file for name in directories)


def test_json_is_strict(result, tmp_path):
    text = written(result, tmp_path / "limits.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail)["channels"][4]["upper"] == [None] * 4


def test_csv_has_every_digit_and_no_formulas(result, tmp_path):
    with written(result, tmp_path / "limits.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert float(rows[0]["upper"]) == result["edges"]["upper"][0]
    assert {"'=A1", "SR_1 & 50% <b>"} <= {row["channel"] for row in rows}
    again = hepbelt.limits(hepbelt.read_table(tmp_path / "limits.csv"), cl=0.95, method="central")
    assert again.channels == result.channels
    np.testing.assert_array_equal(again.columns["upper"], result.columns["upper"])


def test_latex_compiles_and_shows_the_names(result, tmp_path, pdflatex):
    table = written(result, tmp_path / "limits.tex").read_text()
    assert r"SR\_1 \& 50\% \textless{}b\textgreater{}" in table
    assert table.count(r" \pm ") == sum(result.sizes)
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{limits}\end{document}"
    )
    run = subprocess.run(
        [pdflatex, "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert run.returncode == 0, run.stdout.decode(errors="replace")


@pytest.mark.parametrize("numeric", [False, True])
def test_hepdata_accepts_the_table(result, tmp_path, numeric):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # its own use of jsonschema
        from hepdata_validator.data_file_validator import DataFileValidator

        if numeric:
            result = hepbelt.limits(
                [Channel.from_histograms("a", histogram([1]), histogram([1e-7]))]
            )
        path = str(written(result, tmp_path / "limits.yaml"))
        validator = DataFileValidator()
        assert validator.validate(file_path=path), [m.message for m in validator.get_messages(path)]
    table = yaml.safe_load((tmp_path / "limits.yaml").read_text())
    (upper,) = (v for v in table["dependent_variables"] if v["header"]["name"] == "upper")
    assert upper["values"][0]["value"] == result.columns["upper"][0]


def test_nothing_is_replaced_unasked(tmp_path):
    source = write_objects(tmp_path / "in.root", dict.fromkeys("db", histogram([1])))
    before = source.read_bytes()
    result = hepbelt.limits(hepbelt.read_histograms(source, "d", "b"))
    (tmp_path / "alias.root").symlink_to(source)
    for path in (source, tmp_path / "alias.root"):
        with pytest.raises(ValueError, match="is an input"):
            result.write(path, overwrite=True)
    (tmp_path / "out.json").write_text("old")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.write(tmp_path / "out.json")
    assert (source.read_bytes(), (tmp_path / "out.json").read_text()) == (before, "old")
    result.write(tmp_path / "out.json", overwrite=True)
    assert hepbelt.read_limits(tmp_path / "out.json") == result
    assert len(list(tmp_path.iterdir())) == 3


def test_other_files_are_not_taken_for_results(result, tmp_path):
    with pytest.raises(ValueError, match="not a hepbelt result"):
        hepbelt.read_limits(write_objects(tmp_path / "in.root", {"b": histogram([1])}))
    (tmp_path / "new.json").write_text('{"format_version": 99}')
    with pytest.raises(ValueError, match="upgrade hepbelt"):
        hepbelt.read_limits(tmp_path / "new.json")
    with pytest.raises(ValueError, match=r"end it in one of \.root"):
        result.write(tmp_path / "limits.xls")
