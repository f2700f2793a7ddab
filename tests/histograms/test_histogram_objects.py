"""`Channel.from_histograms` and `from_hist`, and the rules for errors that they share."""

import itertools

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uproot
from making import histogram, write_objects
from numpy.testing import assert_allclose

import hepbelt
from hepbelt import Channel, HepbeltWarning


def test_errors_add_in_quadrature_after_merging():
    channel = Channel.from_histograms(
        "SR",
        histogram([1, 2]),
        {"tt": histogram([10, 20], [3, 4]), "w": histogram([5, 5], [0, 12])},
        variations={
            "tt": {
                "jesUp": histogram([12, 21]),
                "jesDown": histogram([9, 19]),
                "pdf": histogram([13, 17]),
            },
            "w": {"jesUp": histogram([5, 3]), "jesDown": histogram([4, 4])},
        },
        normalization_errors={"tt": 0.1},
        background_error=2,
        relative_error=0.15,
        rebin="sum",
    )
    wanted = {
        "statistical": 13,
        "normalization of tt": 3,
        "background_error": 2,
        "relative_error": 6,
        "jes": 4,  # down: -2 - 2; up: +3 - 2
        "pdf": 0,  # it moves events between the merged bins
    }
    assert {key: value.item() for key, value in channel.error_sources.items()} == pytest.approx(
        wanted
    )
    assert_allclose(channel.background_error, np.linalg.norm(list(wanted.values())))
    assert "normalization of tt" in channel.error_table()


def test_rebinning_and_flow():
    data = histogram([1, 2, 3, 4], flow=(10, 20))
    background = histogram([1, 1, 1, 1], 1, flow=(1, 1))
    folded = Channel.from_histograms("SR", data, background, rebin=[1, 2, 4], flow=True)
    assert folded.observed.tolist() == [13, 27]
    with pytest.warns(HepbeltWarning, match="30 observed and 2 background"):
        cut = Channel.from_histograms("SR", data, background, rebin=[1, 3])
    assert (cut.observed.tolist(), cut.axes[0].edges) == ([5], (1, 3))
    with pytest.raises(ValueError, match=r"2\.2 is not a bin edge.*nearest is 2"):
        Channel.from_histograms("SR", data, background, rebin=[0, 2.2])


def test_every_library_gives_the_same_channel(ROOT, tmp_path):
    x, y, w = [0.5, 1.5, 1.5], [0.5, 2.5, 0.5], [0.5, 2.0, 3.0]
    boost = bh.Histogram(
        bh.axis.Regular(2, 0, 2), bh.axis.Regular(3, 0, 3), storage=bh.storage.Weight()
    )
    boost.fill(x, y, weight=w)
    native = ROOT.TH2D("h", "", 2, 0, 2, 3, 0, 3)
    for point in zip(x, y, w, strict=True):
        native.Fill(*point)
    with uproot.open(write_objects(tmp_path / "h.root", {"h": boost})) as file:
        for h in (boost, hist.Hist(boost), native, file["h"]):
            channel = Channel.from_histograms("SR", None, h)
            assert channel.background.tolist() == [[0.5, 0, 0], [3, 0, 2]]
            assert channel.background_error.tolist() == [[0.5, 0, 0], [3, 0, 2]]


def test_labelled_bins_are_matched_by_label():
    def filled(order):
        return hist.Hist.new.StrCat([], growth=True).Weight().fill(order)

    channel = Channel.from_histograms("SR", filled(["a", "b", "b"]), filled(["b", "a", "a", "a"]))
    assert (channel.observed.tolist(), channel.background.tolist()) == ([1, 2], [3, 1])


def test_histograms_without_stored_errors():
    counted = hist.Hist.new.Reg(1, 0, 1).Double().fill([0.5] * 4)
    assert Channel.from_histograms("SR", None, counted).background_error == 2
    with pytest.warns(HepbeltWarning, match="stat_error"):
        assert Channel.from_histograms("SR", None, counted * 2).background_error == 0
    assert (
        Channel.from_histograms("SR", None, counted * 4, stat_error="poisson").background_error == 4
    )
    assert Channel.from_histograms("SR", None, counted, stat_error="none").background_error == 0


def test_what_is_not_a_histogram_of_counts_is_refused():
    with pytest.raises(ValueError, match="means are not counts"):
        Channel.from_histograms("SR", None, hist.Hist.new.Reg(1, 0, 1).Mean())
    with pytest.raises(TypeError, match="must be a histogram"):
        Channel.from_histograms("SR", None, np.ones(3))
    with pytest.raises(ValueError, match="did you mean 'ttbar'"):
        Channel.from_histograms(
            "SR", None, {"ttbar": histogram([1])}, normalization_errors={"tbar": 1}
        )


AXES = {
    "dataset": hist.axis.StrCategory([], growth=True, name="dataset"),
    "region": hist.axis.StrCategory([], growth=True, name="region"),
    "syst": hist.axis.StrCategory([], growth=True, name="syst"),
    "met": hist.axis.Regular(2, 0, 200, name="met", label="MET [GeV]"),
}
NAMES = {"channel_axis": "region", "variation_axis": "syst", "background": ["tt", "DY"]}


def coffea_output(order=tuple(AXES)):
    h = hist.Hist(*(AXES[name] for name in order), storage=hist.storage.Weight())
    for region in ("SR", "CR"):
        h.fill(dataset="dataA", region=region, syst="nominal", met=[50, 150])
        h.fill(dataset="dataB", region=region, syst="nominal", met=[50])
        h.fill(dataset="DY", region=region, syst="nominal", met=[50] * 4)
        for syst, weight in (("nominal", 2), ("jesUp", 3), ("jesDown", 1.5)):
            h.fill(dataset="tt", region=region, syst=syst, met=[50, 150], weight=weight)
    return h


@pytest.mark.parametrize("order", list(itertools.permutations(AXES))[::5])
def test_coffea_output_in_any_axis_order(order):
    h = coffea_output(order)
    channels = hepbelt.from_hist(h, observed=["dataA", "dataB"], scale={"DY": 0.5}, **NAMES)
    assert [channel.name for channel in channels] == ["CR", "SR"]
    assert (channels[1].observed.tolist(), channels[1].background.tolist()) == ([2, 1], [4, 2])
    assert_allclose(channels[1].background_error ** 2, [4 + 1 + 1, 4 + 1])  # DY is unvaried
    (axis,) = hist.Hist(hepbelt.limits(channels).to_hist("SR", "upper")).axes
    assert (axis, axis.name, axis.label) == (h.axes["met"], "met", "MET [GeV]")


def test_only_category_axes_make_single_bins():
    h = coffea_output()[{"met": sum}]
    (channel,) = hepbelt.from_hist(h, observed="dataA", channels=["SR"], **NAMES)
    assert (channel.observed.tolist(), channel.background.tolist()) == ([2], [8])


def test_a_variation_that_empties_one_channel_is_reported():
    h = coffea_output().fill(dataset="DY", region="CR", syst="jesUp", met=[50])
    with pytest.warns(HepbeltWarning, match="'DY' in 'SR' under 'jesUp'"):
        hepbelt.from_hist(h, **NAMES)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"background": ["ttt"]}, "did you mean 'tt'"),
        ({"background": ["tt", "tt"]}, "twice"),
        ({"channel_axis": "regoin"}, "did you mean 'region'"),
        ({"variation_axis": None}, "name it as variation_axis"),
        ({"nominal": "central"}, "no nominal category"),
        ({"observed": "dataA", "scale": {"dataA": 2}}, "cannot be scaled"),
        ({"scale": {"dy": 2}}, "did you mean 'DY'"),
        ({"channels": ["VR"]}, "never filled"),
    ],
)
def test_mistakes_in_from_hist_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        hepbelt.from_hist(coffea_output(), **NAMES | change)
