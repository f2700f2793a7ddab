"""A sideband is a gamma with one event more, wherever it is given."""

import awkward as ak
import numpy as np
import pytest
from making import histogram, write_events
from numpy.testing import assert_allclose, assert_array_equal

import hepbelt
from hepbelt import Channel, Flag, Sample, Sideband
from hepbelt.cli.main import main

GAMMA = {"background_shape": "gamma"}
WANTED = hepbelt.interval(5, 2.0, 1.0, **GAMMA)  # 3 events with a factor of 0.5


@pytest.mark.parametrize(
    ("observed", "count", "tau", "z"),
    [(4, 5, 5, 1.66), (50, 55, 2, 2.93), (200, 10, 0.1, 2.20), (523, 2327, 5.99, 5.93)],
)
def test_the_significance_is_z_bi(observed, count, tau, z):
    """From Cousins, Linnemann and Tucker, physics/0702156."""
    assert hepbelt.significance(observed, Sideband(count, 1 / tau)).z == pytest.approx(z, abs=5e-3)


def test_numbers_models_and_belts():
    sideband = Sideband(3, 0.5)
    assert hepbelt.interval(5, sideband) == hepbelt.Belt(sideband).interval(5) == WANTED
    assert hepbelt.Model(sideband) == hepbelt.Model(2, 1, **GAMMA)
    assert hepbelt.interval(5, sideband, 0.75) == hepbelt.interval(5, 2, 1.25, **GAMMA)
    jagged = hepbelt.interval(5, Sideband(ak.Array([[3, 0], []]), 0.5)).upper.to_list()
    assert jagged == [[WANTED.upper, hepbelt.interval(5, 0.5, 0.5, **GAMMA).upper], []]


@pytest.mark.parametrize(
    ("count", "factor", "message"),
    [(2.5, 1, "whole number"), (-1, 1, "negative"), (3, 0, "transfer_factor is 0")],
)
def test_what_is_no_sideband(count, factor, message):
    with pytest.raises(ValueError, match=message):
        Sideband(count, factor)


def test_other_channels_keep_their_shape_and_files_record_it(tmp_path):
    result = hepbelt.limits([Channel("a", 5, Sideband(3, 0.5)), Channel("b", 5, 2, 1)])
    assert_array_equal(result.columns["upper"], [WANTED.upper, hepbelt.interval(5, 2, 1).upper])
    assert_array_equal(result.columns["sideband"], [3, np.nan])
    for suffix in ("root", "json", "csv", "tex", "yaml"):
        result.write(tmp_path / f"r.{suffix}")
    assert hepbelt.read_limits(tmp_path / "r.root") == result
    assert hepbelt.read_limits(tmp_path / "r.json") == result
    again = hepbelt.limits(hepbelt.read_table(tmp_path / "r.csv"))
    assert_array_equal(again.columns["upper"], result.columns["upper"])


def test_every_reader_gives_the_same_gamma(here, capsys):
    (here / "t.csv").write_text("channel,observed,sideband,transfer_factor\nSR,5,3,0.5")
    write_events("data.root", {"x": [1.0] * 5 + [-1.0, -2.0, -2.0]})
    (here / "s.toml").write_text(
        """channels = ["SR"]
        observed = { files = "data.root", cut = "x > 0" }
        background.fakes = [
            { files = "data.root", cut = "x == -1", scale = 0.5, sideband = true },
            { files = "data.root", cut = "x == -2", scale = 0.5, sideband = true },
        ]"""
    )
    merged = Channel.from_histograms(
        "SR", histogram([4, 1]), Sideband(histogram([3, 0]), 0.5), rebin="sum"
    )
    for channels in (hepbelt.read_table("t.csv"), hepbelt.load_search("s.toml").read(), [merged]):
        fields = hepbelt.limits(channels)["SR"]
        assert (fields["upper"], fields["sideband"]) == (WANTED.upper, 3)
    assert main(["interval", "5", "--sideband", "3", "0.5"]) == 0
    assert f"{WANTED.upper:.6f}" in capsys.readouterr().out


def test_further_processes_add_to_mean_and_variance(here):
    (here / "t.csv").write_text(
        "channel,background,error,sideband,transfer_factor\nSR,1.5,0.75,3,0.5\nSR,2,1,,\nSR,,,0,2"
    )
    (channel,) = hepbelt.read_table("t.csv")
    assert_allclose([channel.background, channel.background_error], [[3.5, 2, 2], [1.25, 1, 2]])
    file = write_events("e.root", {"x": [1.0] * 9})
    samples = {"mc": Sample(file, scale=0.25), "fakes": Sample(file, cut="x>1", sideband=True)}
    (channel,) = hepbelt.read_ntuples(None, samples, ["SR"])
    assert (channel.background, channel.background_error, channel.sideband) == (3.25, 1.25, 0)


def test_a_gamma_of_few_events_is_flagged():
    channels = [
        Channel("plain", 5, [1.5, 50], [0.5 * 3**0.5, 5]),
        Channel("b", 5, Sideband(3, 0.5)),
    ]
    flags = hepbelt.limits(channels, **GAMMA).columns["flags"]
    assert_array_equal(flags & Flag.FEW_EVENTS > 0, [True, False, False])
