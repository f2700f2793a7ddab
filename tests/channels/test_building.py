"""Models that are built by edits, against the datacards that say the same."""

import logging

import numpy as np
import pytest
from making import histogram

import hepbelt
from hepbelt import Channel, HepbeltWarning, Sideband, StatisticalModel


def upper(channels, **options):
    return hepbelt.combine(channels, asymptotic=True, method="cls", **options).upper


def card(here, text):
    (here / "card.txt").write_text(text)
    return hepbelt.read_datacard("card.txt")


@pytest.fixture
def model():
    signal_region = Channel("SR", [12, 5], {"top": [8, 3], "rare": [1.5, 0.5]}, signal=[2, 4])
    return StatisticalModel(
        [signal_region, Channel("CR", [230, 70], {"top": [200, 80], "rare": [10, 4]})]
    )


HEAD = """bin a b c d
observation 12 5 230 70
bin a a a b b b c c d d
process s top rare s top rare top rare top rare
process 0 1 2 0 1 2 1 2 1 2
rate 2 8 1.5 4 3 0.5 200 10 80 4
"""


def test_free_factors_and_normalization_errors(here, model):
    built = model.with_free_factor("k", "top").with_normalization_error(
        "lumi", "10%", ["signal", "r*"]
    )
    built = built.with_normalization_error("scale", (-0.08, 0.12), "top", "SR")
    lines = "k rateParam * top 1\nlumi lnN 1.1 - 1.1 1.1 - 1.1 - 1.1 - 1.1\n"
    lines += "scale lnN - 0.92/1.12 - - 0.92/1.12 - - - - -"
    assert upper(built) == pytest.approx(upper(card(here, HEAD + lines)), rel=1e-6)
    assert hepbelt.combine(built, precision=0.1).settings.nuisances == "profile"
    with pytest.raises(ValueError, match="no error to average over"):
        hepbelt.combine(built, nuisances="average")


def test_a_factor_for_each_bin(here, model):
    lines = "k rateParam [ac]* top 1\nl rateParam [bd]* top 1"
    built = model.with_free_factor("k", "top", per_bin=True)
    assert upper(built) == pytest.approx(upper(card(here, HEAD + lines)), rel=1e-6)


def test_abcd(here):
    counts = {"A": 25, "B": 60, "C": 40, "D": 120}
    channels = [
        Channel(n, count, {"top": 2.0}, signal=6.0 if n == "A" else 0.5)
        for n, count in counts.items()
    ]
    text = "bin A B C D\nobservation 25 60 40 120\nbin A A A B B B C C C D D D\n"
    text += f"process {'s top q ' * 4}\nprocess {'0 1 2 ' * 4}\nrate 6 2 1 {'0.5 2 1 ' * 3}\n"
    text += "a rateParam A q (@0*@1/@2) b,c,d\n"
    text += "b rateParam B q 58\nc rateParam C q 38\nd rateParam D q 118"
    built = StatisticalModel(channels).with_abcd("q", "A", "B", "C", "D")
    assert upper(built) == pytest.approx(upper(card(here, text)), rel=1e-6)
    assert built["A"].background == pytest.approx(2 + 58 * 38 / 118)


def test_the_signals_statistical_error():
    data, top = histogram([3], [3**0.5]), histogram([3])
    channel = Channel.from_histograms("SR", data, top, signal=histogram([4], [0.8]))
    with pytest.warns(HepbeltWarning, match="with_signal_statistics"):
        without = upper(channel)
    model = StatisticalModel(channel).with_signal_statistics()
    assert model.parameters["stat_signal_SR_bin0"].error == pytest.approx(0.2)
    assert upper(model) > 1.01 * without


def test_joining_renaming_and_dropping(model, caplog):
    year = model.with_free_factor("k", "top", per_bin=True).with_normalization_error("jes", 0.1)
    year = year.with_normalization_error("lumi", 0.02)
    with caplog.at_level(logging.INFO, "hepbelt"):
        both = StatisticalModel.join({"y17": year.renamed({"jes": "jes_2017"}), "y18": year})
    assert "share 'lumi'" in caplog.text
    assert [channel.name for channel in both] == ["y17_SR", "y17_CR", "y18_SR", "y18_CR"]
    assert {"jes", "jes_2017", "y17_k_bin0", "y18_k_bin1"} <= set(both.parameters)
    assert upper(both.without("jes*")) == pytest.approx(upper(both, fix="jes*"), rel=1e-6)
    assert "jes" in both.renamed({"jes": "x"}, channels="y18_SR").parameters
    with pytest.raises(ValueError, match="'lumi' differs"):
        StatisticalModel.join({"a": year, "b": model.with_free_factor("lumi", "top")})


def test_an_edit_applies_to_every_point():
    import hist

    h = (
        hist.Hist.new.StrCat(["data", "b", "s1", "s2"], name="dataset")
        .StrCat(["CR", "SR"], name="region")
        .Weight()
    )
    h.view().value = [[50, 6], [40, 4], [0, 3], [0, 6]]
    h.view().variance[0] = [50, 6]
    channels = hepbelt.from_hist(
        h, observed="data", background="b", signal={1: "s1", 2: "s2"}, channel_axis="region"
    )
    model = (
        StatisticalModel(channels)
        .with_free_factor("k", "b")
        .with_normalization_error("e", 0.2, "signal")
    )
    one = [Channel("CR", 50, {"b": 40}, signal=0), Channel("SR", 6, {"b": 4}, signal=6)]
    one = (
        StatisticalModel(one)
        .with_free_factor("k", "b")
        .with_normalization_error("e", 0.2, "signal")
    )
    assert hepbelt.scan(model, asymptotic=True, method="cls")[2]["upper"] == pytest.approx(
        upper(one)
    )


def test_one_sideband_for_several_bins():
    with pytest.warns(HepbeltWarning, match="same sideband"):
        repeated = hepbelt.combine(
            Channel("SR", [6, 6, 6], Sideband(4, 0.5), signal=1.0), asymptotic=True
        )
    channels = [Channel("SR", [6, 6, 6], 0.5, signal=1.0), Channel("sideband", 4, 1.0)]
    shared = StatisticalModel(channels).with_free_factor("rate", "background")
    n, m, t = 18, 4, 1.5  # Li and Ma's significance
    wanted = np.sqrt(
        2 * (n * np.log((1 + t) / t * n / (n + m)) + m * np.log((1 + t) * m / (n + m)))
    )
    assert hepbelt.combine(shared, asymptotic=True).significance == pytest.approx(wanted, rel=1e-5)
    assert repeated.significance > 1.3 * wanted


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.with_free_factor("k", "ttbar"), "'ttbar'.*there are 'signal', 'top', 'rare'"),
        (lambda m: m.with_free_factor("k", "top", "VR*"), "there are 'SR', 'CR'"),
        (lambda m: m.with_free_factor("k", "top", "SR", per_bin=True), "no data can fix"),
        (lambda m: m.with_free_factor("k", "top").with_free_factor("k", "top"), "'k' is taken"),
        (lambda m: m.with_free_factor("k", "top").with_normalization_error("k", 0.1), "is taken"),
        (lambda m: m.with_free_factor("strength", "top"), "taken by a strength"),
        (lambda m: m.without("pdf*"), "matches no parameter"),
        (lambda m: m.with_abcd("q", "SR", "CR", "CR", "X"), "d is 'X'"),
        (lambda m: m.with_normalization_error("e", -1.2), "above -1"),
        (lambda m: m.with_signal_statistics(), "no sums of squared weights"),
        (
            lambda m: StatisticalModel([*m, Channel("VR", 1, {"top": 1})]).with_free_factor(
                "k", "top", per_bin=True
            ),
            "binnings differ",
        ),
    ],
)
def test_mistakes_are_named(model, edit, message):
    with pytest.raises(ValueError, match=message):
        edit(model)


def test_a_cards_factor_is_questioned(model):
    with pytest.warns(HepbeltWarning, match="write 0.05"):
        model.with_normalization_error("lumi", 1.05)
    model.with_normalization_error("lumi", "105%")
