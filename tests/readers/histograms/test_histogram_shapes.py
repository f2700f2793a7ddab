"""Histograms as people name and lay them out."""

import hist
import numpy as np
import pytest
import uproot
from making import histogram, write_objects
from numpy.testing import assert_allclose, assert_array_equal

import hepbelt
from hepbelt import Channel, HepbeltWarning

PAIRS = [
    ("jesUp", "jesDn"),
    ("jes_UP", "jes_DN"),
    ("JESUP", "JESDOWN"),
    ("btag_up_2018", "btag_down_2018"),
    ("btagUp2018", "btagDown2018"),
    ("jesHigh", "jesLow"),
    ("jes_hi", "jes_lo"),
    ("jes_plus", "jes_minus"),
    ("JET_JER__1up", "JET_JER__1down"),
    ("up_lf", "down_lf"),
    ("pileupUp", "pileupDown"),
    ("pile_up_high", "pile_up_low"),
    ("fake_low_up", "fake_low_dn"),
]
PATTERN = "{nominal}_{source}{direction}"


@pytest.mark.parametrize(("up", "down"), PAIRS)
def test_two_directions_are_one_source(tmp_path, up, down):
    varied = {up: histogram([11]), down: histogram([7])}
    objects = {"tt": histogram([10])} | {f"tt_{name}": h for name, h in varied.items()}
    file = write_objects(tmp_path / "h.root", objects)
    (read,) = hepbelt.read_histograms(file, None, "tt", variations=PATTERN)
    made = Channel.from_histograms("SR", None, {"tt": objects["tt"]}, variations={"tt": varied})
    assert read.background_error == made.background_error == 3


def test_a_name_that_looks_like_a_variation_gets_a_warning(tmp_path):
    names = ["tt", "tt_jesUp", "tt_jesD", "tt_pdf_sigma1", "tt_semi", "tt_semi_jesUp", "tt_cutflow"]
    file = write_objects(tmp_path / "h.root", {name: histogram([1]) for name in names})
    with pytest.warns(HepbeltWarning, match="not used: 'tt_jesD', 'tt_pdf_sigma1'$"):
        hepbelt.read_histograms(file, None, "tt", variations=PATTERN)


def test_a_cycle_keeps_its_variations(tmp_path):
    with uproot.recreate(tmp_path / "h.root") as file:
        for key, value in [("tt", 10), ("tt_aUp", 13), ("tt_bUp", 14), ("tt", 20), ("tt_aUp", 21)]:
            file[f"SR/{key}"] = histogram([value])
    (channel,) = hepbelt.read_histograms(
        tmp_path / "h.root",
        background="{channel}/tt;1",
        variations=PATTERN,
        normalization_errors={"tt": 0},
    )
    assert (channel.background, channel.background_error) == (10, 5)


def test_keys_with_braces_and_colons(tmp_path, ROOT):
    with ROOT.TFile(str(tmp_path / "h.root"), "RECREATE") as file:
        file.mkdir("a:b").cd()
        for name, value in (("m_{ll}", 3), ("y:x", 4), ("y:x_jesUp", 6)):
            h = ROOT.TH1D(name, "", 1, 0, 1)
            for _ in range(value):
                h.Fill(0.5)
            h.Write()
    (channel,) = hepbelt.read_histograms(
        tmp_path / "h.root", "{channel}/m_{ll}", "{channel}/y:x", variations=PATTERN
    )
    assert (channel.name, channel.observed, channel.error_sources["jes"]) == ("a:b", 3, 2)


def on(*axes, values):
    h = hist.Hist(*axes, storage=hist.storage.Weight())
    h.view().value = values
    return h


@pytest.mark.parametrize(
    "axis", [hist.axis.Variable([1, 2, 3, 4, np.inf]), hist.axis.IntCategory([1, 2, 3, 4])]
)
def test_rebin_takes_edges_and_not_bin_numbers(axis):
    h = on(axis, values=[1, 10, 100, 1000])
    assert Channel.from_histograms("SR", h, h, rebin=[1, 3]).background == 11


def test_open_ends_and_gaps_in_rebin(tmp_path):
    h = on(hist.axis.Variable([1, 2, 3, 4, np.inf]), values=[1, 10, 100, 1000])
    channel = Channel.from_histograms("SR", h, h, rebin=[1, 3, np.inf])
    assert_array_equal(channel.background, [11, 1100])
    assert channel.axes[0].labels == ("[1, 3)", "[3, inf)")
    h = on(hist.axis.IntCategory([1, 2, 5]), values=[1, 10, 100])
    with pytest.raises(ValueError, match="not consecutive integers"):
        Channel.from_histograms("SR", h, h, rebin=[1, 2])


def test_axes_are_matched_by_name():
    x, y = (hist.axis.Regular(2, 0, 2, name=name) for name in "xy")
    values = np.array([[1, 2], [3, 4]])
    channel = Channel.from_histograms("SR", on(x, y, values=values), on(y, x, values=values.T))
    assert_array_equal(channel.background, channel.observed)


def test_other_categories_are_not_folded_into_the_last():
    h = hist.Hist.new.StrCat(["ee", "mm"]).Reg(1, 0, 1).Weight()
    h.fill(["ee", "mm", "mm", "tt"], [0.5, 0.5, 7, 0.5])
    with pytest.warns(HepbeltWarning, match=r"none of an axis's categories.*1 observed"):
        assert_array_equal(Channel.from_histograms("SR", h, h, flow=True).observed, [[1], [2]])


@pytest.mark.parametrize("labels", [["nominal", "jes"], ["central", "jesUp"], ["a", "bUp", "bDn"]])
def test_variations_are_never_summed(labels):
    h = on(hist.axis.StrCategory(labels, name="syst"), values=1)
    with pytest.raises(ValueError, match="name the axis 'syst' as variation_axis"):
        Channel.from_histograms("SR", None, h, rebin="sum")


def test_weighted_integer_storage_has_no_known_error():
    h = hist.Hist.new.Reg(1, 0, 1).Int64()
    assert Channel.from_histograms("SR", None, h.fill([0.5] * 4)).background_error == 2
    with pytest.warns(HepbeltWarning, match="stat_error"):
        assert Channel.from_histograms("SR", None, h.fill([0.5], weight=5)).background_error == 0


def pocket(regions, **variations):
    axes = [hist.axis.StrCategory(regions, name="cat"), hist.axis.Regular(1, 0, 1, name="met")]
    if variations:
        axes.insert(0, hist.axis.StrCategory(list(variations), name="variation"))
    return on(*axes, values=np.reshape(list(variations.values()), (-1, 1, 1)) if variations else 7)


def test_nested_dicts_of_datasets():
    output = {
        "data": {"2018": pocket(["SR", "CR"])},
        "ttbar": {
            "tt_2l": pocket(["CR", "SR"], nominal=2, jesUp=3),
            "2018": pocket(["SR"], jesUp=14, nominal=10),
        },
        "sumw": 3.0,
    }
    axes = {"channel_axis": "cat", "variation_axis": "variation"}
    control, signal = hepbelt.from_hist(
        output, observed="data", background="ttbar", scale={"ttbar/2018": 0.5}, **axes
    )
    found = [[c.observed, c.background, c.background_error] for c in (control, signal)]
    assert_allclose(np.squeeze(found), [[7, 2, 1], [7, 7, 3]])
    assert hepbelt.from_hist(output, background="tt_2l", **axes)[1].background == 2
    with pytest.raises(ValueError, match="fits the datasets 'data/2018', 'ttbar/2018'"):
        hepbelt.from_hist(output, background="2018", **axes)
    with pytest.raises(ValueError, match="'ttbar/tt_2l' is named twice"):
        hepbelt.from_hist(output, background=["ttbar", "tt_2l"], **axes)


def test_a_stack_and_integer_categories():
    axes = hist.axis.IntCategory([0, 410, 364], name="dataset"), hist.axis.Regular(1, 0, 1)
    h = on(*axes, values=[[5], [2], [4]])
    (channel,) = hepbelt.from_hist(
        h, observed=0, background=[410, 364], scale={410: 0.5}, normalization_errors={364: 0.5}
    )
    assert (channel.observed, channel.background, channel.background_error) == (5, 5, 2)
    stack = hist.Stack.from_dict({"tt": histogram([2]), "w": histogram([4])})
    assert hepbelt.from_hist(stack, observed="w", background="tt")[0].observed == 4
    channel = Channel.from_histograms("SR", None, stack, normalization_errors={"w": 0.5})
    assert (channel.background, channel.background_error) == (6, 2)
