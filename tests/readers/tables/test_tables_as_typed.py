"""Tables with other headings, layouts and ways to write an error. All mean the same two rows."""

import openpyxl
import pytest
from numpy.testing import assert_allclose
from processes import python

import hepbelt


def check(path, **options):
    channels = hepbelt.read_table(path, **options)
    assert [channel.name for channel in channels] == ["SR1", "SR2"]
    found = [[c.observed, c.background, c.background_error] for c in channels]
    assert_allclose(found, [[[5], [3.3], [2.0]], [[12], [8.0], [1.0]]], rtol=1e-12)


def saved(folder, text, name="t.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def test_the_sample_tables(samples):
    files = sorted((samples / "made/tables").iterdir())
    assert len(files) >= 10
    for file in files:
        check(file)


@pytest.mark.parametrize(
    "name",
    [
        "sys",
        "σ",
        "±",
        "+-",
        "+/-",
        "err",
        "unc.",
        "Uncertainty",
        "sigma_b",
        "δb",
        "Δb",
        "dB",
        "bkgErr",
        "bkgerr",
        "std",
        "syst1",
        "jes_error",
        "$\\sigma_b$",
        "σ(b)",
        "error(total)",
        "sys+",
        "stat⊕syst",
        "backgrund_error",
    ],
)
def test_names_of_an_error(tmp_path, name):
    check(saved(tmp_path, f"channel,observed,background,{name}\nSR1,5,3.3,2\nSR2,12,8,1\n"))


@pytest.mark.parametrize(
    "text",
    [
        "Region,Data,Total background\nSR1,5,3.3 ± 1.2 (stat) ± 1.6 (syst)\nSR2,12,8+/-1",
        "SR,N_obs,N_exp\nSR1,5,$3.3^{+2.0}_{-1.4}$\nSR2,12,$8.0 \\pm 0.6 \\pm 0.8$",
        "name;n;b\nSR1;5;3,3 +1,2/\u22120,3 (stat.) ± 1,6 (syst.)\nSR2;12;8,0 ± 12,5 %",
        "channel,obs,bkg,stat,syst,total error\nSR1,5,3.3,1.2,1.6,2\nSR2,12,8,.6,.8,1",
        "channel,obs,bkg,error,stat,syst\nSR1,5,3.3,2,1.2,1.6\nSR2,12,8,1,.6,.8",
        "channel,obs,bkg,stat,syst up,syst down\nSR1,5,3.3,1.2,+1.6,-1\nSR2,12,8,.6,.1,.8",
        "channel,obs,bkg,syst (%)\nSR1,5,3.3±2(stat),0\nSR2,12,8±0.6(stat),10",
        "channel,obs,bkg,rel. error\nSR1,5,3.3±2,0\nSR2,12,8,0.125",
        "channel,obs,bkg,+,-\nSR1,5,3.3,2,1\nSR2,12,8,0.5,1",
        "channel,obs,bkg,err\nSR1,5,3.3,±2\nSR2,12,8,+1 -0.5",
        "# channel obs bkg err\nSR1 5 3.3 2\n# SR9 4 1 1\nSR2\t12 8 1",
        "Signal region   Observed   Expected\n---\nSR1   5   3.3 ± 2.0\nSR2   12   8.0  +-  1.0",
        "| channel | obs | bkg |\n|---|--:|--:|\n| SR1 | 5 | 3.3 ± 2 |\n| SR2 | 12 | 8 ± 1 |",
        "Yields\nRegion,SR1,SR2\nData,5,12\nTotal SM,3.3,8\nstat,1.2,0.6\nsyst,1.6,0.8",
        "        SR1   SR2\nObserved   5   12\nBackground   3.3 ± 2   8 ± 1",
        ",channel,obs,bkg,err,# jes\n0,SR1,5,3.3,2,7\n1,SR2,12,8,1,7",
        ",obs,bkg,err\nSR1,5,3.3,2\nSR2,12,8,1",
        '# "x\nchannel,obs,bkg,err,# a\nSR1,5,3.3,2,"two\nlines"\n"# SR9",4,1,1,\nSR2,12,8,1,',
    ],
)
def test_forms(tmp_path, text):
    check(saved(tmp_path, text, "t.dat"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("channel,obs,bkg,xyz\nSR,5,3,2", "'xyz' holds numbers"),
        ("channel,obs,bkg,err,lumi\nSR,5,3,2,1", "'lumi' holds numbers"),
        ("channel,obs,bkg,bkg_up,bkg_down\nSR,5,3,4,2", "'bkg_up' holds numbers"),
        ("channel,obs,bkg,,signal\nSR,5,3,2,1", "column 4, which has no heading"),
        ("channel,obs,bkg,stat,syst,total unc\nSR,5,3,1,1,2", "keep either the total or its parts"),
        ("channel,obs,data,bkg\nSR,5,5,3", "two columns 'observed'"),
        ("channel,obs,bkg\n#SR9,5,3", "line 2: '#SR9' could be a name or a row that is commented"),
        ('channel,obs,bkg,note\nA,5,3,"x\nB,5,3,y\nC,5,3,z"', "line 2: a quotation mark"),
        ("channel,obs,bkg\nSR,5,3.3 (20)", "is not a number"),
        ("channel,obs,bkg\nSR,5,3.3 - 2", "is not a number"),
        ("channel,obs,bkg,err\nSR,5,3.3,-2", "cannot be negative"),
    ],
)
def test_doubts_are_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        hepbelt.read_table(saved(tmp_path, text))


def test_roots_mathematics_is_a_name(tmp_path):
    text = "channel,background\n#mu#mu,1\n#tau_{h},1\n#bar{t}t,1\n'#1,1\n## no,1"
    names = [channel.name for channel in hepbelt.read_table(saved(tmp_path, text))]
    assert names == ["#mu#mu", "#tau_{h}", "#bar{t}t", "#1"]


def test_an_error_on_the_signal_is_one_on_the_efficiency(tmp_path):
    for text in ("channel,b,signal\nSR,1,4 ± 1", "channel,b,s,sig_err\nSR,1,4,1"):
        (channel,) = hepbelt.read_table(saved(tmp_path, text))
        assert (channel.efficiency_error, channel.background_error) == (0.25, 0)


def test_the_command_says_what_it_understood(tmp_path):
    file = saved(tmp_path, "channel,observed,background,sys\nSR,12,3.2,2.5")
    out, err = python("-m", "hepbelt", "limits", file)
    assert "2.21" in out
    assert "reading 'sys' as an error on the background (in events)" in err


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("yields")
    for row in ([], [None, "channel", "obs", "bkg", "err"], [None, "SR1", 5, 3.3, 2]):
        sheet.append(row)
    sheet.append([None, "SR2", 12, 8, 0.125])
    sheet["E4"].number_format = "0.0%"
    book.save(tmp_path / "t.xlsx")
    check(tmp_path / "t.xlsx")
    book.copy_worksheet(sheet)["D3"] = "=1+2"
    book.save(tmp_path / "t.xlsx")
    check(tmp_path / "t.xlsx", sheet="yields")
    with pytest.raises(ValueError, match="choose one with sheet"):
        hepbelt.read_table(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match=r"row 3, column 'bkg': '=1\+2' is not a number"):
        hepbelt.read_table(tmp_path / "t.xlsx", sheet="yields Copy")
