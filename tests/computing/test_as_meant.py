"""Inputs that mean one thing to an analyst, and could be taken for another."""

import numpy as np
import pytest
from making import histogram

import hepbelt
from hepbelt import Channel, Flat, HepbeltWarning, Peak, Spectrum, StatisticalModel


def test_limits_by_bin_honour_named_strengths():
    model = StatisticalModel(Channel("a", 20, 10.0, signal={"g": 5.0, "v": 5.0}))
    result = hepbelt.limits(model.with_strengths({"mu": "g"}))
    assert result["a"]["strength_upper"] == pytest.approx([2.705], abs=0.001)
    with pytest.raises(ValueError, match="choose one with parameter="):
        hepbelt.limits(model.with_strengths({"mu": "g", "nu": "v"}))


def test_a_bin_without_background_silences_no_warning_and_is_named():
    channel = Channel("c", [1000, 100, 0], [1000, 100, 0], [300, 30, 0], signal=[0, 10, 0.05])
    with pytest.warns(HepbeltWarning, match="nuisances='profile'.* times as strong"):
        result = hepbelt.combine(channel, correlation=1.0, precision=0.05)
    assert "no background in 1 bin: bin 2 of channel 'c'" in " ".join(str(result).split())


def test_a_list_of_models_shares_no_factor_of_a_single_bin():
    def year(name):
        regions = [
            Channel(f"{r}{name}", [9, 5], [8, 4], signal=2.0 * (r == "SR")) for r in ("SR", "CR")
        ]
        return StatisticalModel(regions).with_free_factor("k", "background", per_bin=True)

    assert len(StatisticalModel.join([year(1), year(2)]).parameters) == 4


def test_weighted_events_are_no_data_for_a_spectrum():
    with pytest.raises(ValueError, match="weighted"):
        Spectrum("s", histogram([4, 8, 6], [4, 5, 5]), None, Peak(1, 1.5, 0.3), Flat(18))


def test_a_joined_abcd_model_can_be_blinded(here):
    (here / "t.csv").write_text(
        "channel,observed,background,signal\nA,9,1,3\nB,30,1,0\nC,20,1,0\nD,80,1,0"
    )
    (here / "y.toml").write_text('file = "t.csv"\n[abcd.qcd]\na = "A"\nb = "B"\nc = "C"\nd = "D"\n')
    (here / "all.toml").write_text('join = { y1 = "y.toml", y2 = "y.toml" }\nblind = ["y1_A"]\n')
    channels = hepbelt.load_search("all.toml").read()
    assert [channel.name for channel in channels if channel.observed is None] == ["y1_A"]


def test_errors_can_be_given_by_channel():
    import hist

    h = (
        hist.Hist.new.StrCat(["b"], name="dataset")
        .StrCat(["SR1", "SR2", "CR", "VR"], name="r")
        .Weight()
    )
    h.view().value = 10.0
    errors = {"relative_error": {"SR*": 0.2, "SR2": "30%"}, "background_error": {"CR": 0.5}}
    channels = hepbelt.from_hist(h, background="b", channel_axis="r", **errors)
    assert np.ravel([c.background_error for c in channels]) == pytest.approx([0.5, 2, 3, 0])
    with pytest.raises(ValueError, match="relative_error names 'SX', which matches no channel"):
        hepbelt.from_hist(h, background="b", channel_axis="r", relative_error={"SX": 0.2})
    with pytest.raises(ValueError, match="'SR1' different errors"):
        hepbelt.from_hist(
            h, background="b", channel_axis="r", relative_error={"S*": 0.2, "*1": 0.1}
        )


def test_a_strut_is_no_part_of_a_name(here):
    rows = r"Region & Observed & Background \\ \hline\Tstrut SR1 & 3 & 2.5 \Bstrut\\"
    (here / "t.tex").write_text(rf"\begin{{tabular}}{{lcc}}{rows}\end{{tabular}}")
    assert hepbelt.read_table("t.tex")[0].name == "SR1"


def test_names_stay_text_in_plots_and_headings(here):
    spectrum = Spectrum("s", [1.0, 2.0], (0, 4), Peak(1, 2, 0.3), {r"$\frac{a$": Flat(2)})
    spectrum.plot().figure.savefig("s.png")
    model = StatisticalModel(Channel("c", 30, 20.0, signal=5.0)).with_normalization_error("x", 0.1)
    hepbelt.measure(model.with_groups({"=1+1": "x"})).write("fit.csv")
    assert "'=1+1" in (here / "fit.csv").read_text()
    assert ",=" not in (here / "fit.csv").read_text()
