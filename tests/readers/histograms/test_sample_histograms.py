"""Files that other people wrote, and files that ROOT wrote with a trap in them."""

import numpy as np
import pytest
import uproot
from numpy.testing import assert_allclose

import hepbelt
from hepbelt import Flag, HepbeltWarning

BACKGROUNDS = [f"{{channel}}/{name}" for name in ("ttbar", "diboson", "Ztautau", "jetFakes")]


@pytest.fixture
def combine(samples):
    file = samples / "public/combine_datacard_part2.shapes.root"
    return lambda **options: hepbelt.read_histograms(
        file, "{channel}/data_obs", BACKGROUNDS, **options
    )


@pytest.fixture
def made(samples):
    file = samples / "made/histograms.root"
    return lambda d, **options: hepbelt.read_histograms(file, f"{d}/data", f"{d}/bkg", **options)[0]


def test_the_main_job(combine):
    bins = [13, 15, 17]
    for method, upper in (
        ("unified", [9.86106, 2.53865, 1.70262]),
        ("alternative", [10.18068, 2.99215, 2.19483]),
    ):
        result = hepbelt.limits(combine(), method=method)["signal_region"]
        assert_allclose(result["upper"][bins], upper, atol=1e-5)
    assert result["observed"][bins].tolist() == [14, 1, 0]
    assert_allclose(result["background"][bins], [12.66528, 1.99809, 1.08501], atol=1e-5)
    assert_allclose(result["background_error"][bins], [2.32578, 0.74125, 0.89363], atol=1e-5)


def test_variations_stay_correlated_when_bins_are_merged(combine):
    options = {"variations": "{nominal}_{source}{direction}", "signal": "{channel}/bbHtautau800"}
    (channel,) = combine(**options)
    assert len(channel.error_sources) == 1 + 5
    assert_allclose(channel.background_error[[13, 15, 17]], [3.57487, 1.04411, 0.93954], atol=1e-5)
    (merged,) = combine(rebin=[500, 3900], **options)
    found = merged.observed, merged.background, merged.background_error
    assert_allclose(np.ravel(found), [1, 4.03288, 1.54978], atol=1e-5)


def test_channels_with_different_binnings_and_a_missing_background(samples):
    names = [f"{{channel}}/{name}" for name in ("ZTT", "W", "QCD", "ZL", "ZJ", "TT", "VV")]
    arguments = samples / "public/combine_htt_tt.input.root", "{channel}/data_obs", names
    with pytest.warns(HepbeltWarning) as caught:
        channels = hepbelt.read_histograms(*arguments)
    assert len(caught) == 2
    assert [channel.observed.sum() for channel in channels] == [1120, 366, 34]
    table = hepbelt.limits(channels)[channels[2]]
    assert table["observed"][0] == table["background"][0] == 0
    assert table["flags"][0] == Flag.NO_EVENTS | Flag.LARGE_ERROR
    assert np.isfinite(table["upper"]).all()
    with pytest.warns(HepbeltWarning, match="ZL' is absent from 'htt_tt_2_8TeV'"):
        channels = hepbelt.read_histograms(*arguments, flow=True)
    assert [channel.observed.sum() for channel in channels] == [1179, 376, 38]


def test_a_nan_among_the_datas_errors_does_not_matter(samples):
    file = samples / "public/combine_simple-shapes-TH1_input.root"
    with pytest.warns(HepbeltWarning, match="stat_error"):
        (channel,) = hepbelt.read_histograms(file, "data_obs", "background")
    assert (channel.observed.sum(), channel.background_error.max()) == (85, 0)


def test_the_newest_cycle_is_read(samples):
    file = samples / "public/combine_all_histograms_fps4_bin4j1b.root"
    with pytest.raises(ValueError, match="leave out observed"):
        hepbelt.read_histograms(file, "data_obs", "ttbar")
    (channel,) = hepbelt.read_histograms(
        file, None, "ttbar", variations="{nominal}_{source}{direction}", flow=True
    )
    with uproot.open(file) as raw:
        old, new = (raw[f"ttbar_pt_scaleUp;{c}"].values() - raw["ttbar"].values() for c in (1, 2))
        down = raw["ttbar_pt_scaleDown"].values() - raw["ttbar"].values()
    assert not np.allclose(old, new)
    assert_allclose(channel.error_sources["pt_scale"][1:-1], np.maximum(abs(new), abs(down))[1:-1])
    assert np.all(hepbelt.limits([channel]).columns["expected"] > 0)


def test_backgrounds_set_by_hand_with_a_histogram_of_relative_errors(samples):
    arguments = samples / "public/pyhf_example.root", "data", ["background1", "background2"]
    with pytest.warns(HepbeltWarning, match="stat_error"):
        (channel,) = hepbelt.read_histograms(*arguments, relative_error="background1_statUncert")
    assert_allclose(channel.background_error, [5, 5], rtol=1e-6)


def test_two_dimensions_keep_their_orientation(samples):
    file = samples / "public/pyhf_ShapeSys2D.root"
    (channel,) = hepbelt.read_histograms(file, "data", "background1", stat_error="none")
    assert channel.background.tolist() == [[100, 10], [100, 10]]


def test_a_labelled_axis(samples):
    channels = hepbelt.read_histograms(samples / "public/td_uproot-issue33.root", None, "cutflow")
    assert list(hepbelt.limits(channels).to_hist(channels[0], "expected").axes[0])[:2] == [
        "Dijet",
        "MET",
    ]


@pytest.mark.parametrize("directory", ["plain", "stack", "cycles", "labels", "some_labels"])
def test_traps_that_must_not_matter(made, directory):
    channel = made(directory)
    found = channel.observed, channel.background, channel.background_error
    assert_allclose(found, [[4, 0, 7], [2.5, 0.8, 3.1], [0.5, 0.3, 1.0]])
    labels = {"labels": ("SRA", "SRB", "SRC"), "some_labels": ("SRA", "", "SRC")}
    assert channel.axes[0].labels == labels.get(directory)
    assert hepbelt.limits([channel]).to_hist(directory, "observed").values().tolist() == [4, 0, 7]


def test_overflow(made):
    with pytest.warns(HepbeltWarning, match="overflow"):
        assert made("overflow").observed.tolist() == [4, 0, 7]
    assert made("overflow", flow=True).observed.tolist() == [4, 0, 12]


def test_errors_that_are_not_stored(made):
    assert made("unweighted").background_error.tolist() == [2, 1, 3]
    with pytest.warns(HepbeltWarning, match="stat_error"):
        assert not made("set_by_hand").background_error.any()


def test_a_negative_background(made):
    result = hepbelt.limits([made("negative")])["negative"]
    assert result["upper"][1] == pytest.approx(hepbelt.interval(0, 0, 0.3).upper)
    assert result["flags"][1] & Flag.NEGATIVE_BACKGROUND


@pytest.mark.parametrize(
    ("directory", "message"),
    [
        ("nan_error", "nan_error/bkg: the squared error in bin 1"),
        ("buffered", "fBuffer"),
        ("profile", "means are not counts"),
        ("other_binning", "other_binning/bkg.*other_binning/data"),
        ("asimov", "bin 0.*leave out observed to get the expected limits"),
    ],
)
def test_traps_that_are_errors(made, directory, message):
    with pytest.raises(ValueError, match=message):
        made(directory)
