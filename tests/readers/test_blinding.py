"""Blinded, the data is not read: nothing in it can show, and nothing in it can go wrong."""

from functools import partial
from pathlib import Path

import hist
import pytest
from making import histogram, write_events, write_objects

import hepbelt
from hepbelt import Sample
from hepbelt.cli.main import main

HISTOGRAMS = "h.root --observed {channel}/data --background {channel}/mc"


@pytest.mark.parametrize("arguments", [HISTOGRAMS, "t.csv", "s.toml"])
def test_nothing_of_the_data_shows(here, capsys, arguments):
    data = histogram([7777.5], flow=(0, 7777))
    write_objects("h.root", {"SR/data": data, "SR/mc": histogram([2], flow=(0, 1))})
    Path("t.csv").write_text("channel,observed,background\nSR,7777.5 (hidden),2")
    write_events("mc.root", {"x": [1.0, 2.0]})
    Path("data.root").write_text("not to be opened")
    Path("s.toml").write_text(
        "observed.files = 'data.root'\nbackground.mc.files = 'mc.root'\nchannels = ['SR']"
    )
    assert main(["limits", *arguments.split()]) == 2
    capsys.readouterr()
    assert main(["limits", *arguments.split(), "--blind"]) == 0
    out, err = capsys.readouterr()
    assert "expected" in out
    assert "7777" not in out + err
    assert "observed" not in out + err


def test_blinded_data_is_still_never_overwritten(here):
    write_objects("data.root", {"h": histogram([1])})
    write_objects("mc.root", {"h": histogram([1])})
    names = "--observed data.root:h --background mc.root:h --blind"
    assert main(["limits", *names.split(), "-o", "data.root", "--overwrite"]) == 2


def test_every_reader_blinds_single_channels(here):
    """The blinded data are such that reading them would be an error."""
    objects = {"SR1/data": histogram([-7.5]), "CR/data": histogram([3])}
    write_objects("h.root", objects | {f"{c}/mc": histogram([2]) for c in ("SR1", "CR")})
    Path("t.csv").write_text("channel,observed,background\nSR1,hidden,2\nCR,3,2")
    Path("card.txt").write_text(
        "bin SR1 CR\nobservation hidden 3\nbin SR1 SR1 CR\nprocess s b b\nprocess 0 1 1\nrate 1 2 2"
    )
    samples = [{"name": "b", "data": [2], "modifiers": []}]
    document = {
        "channels": [{"name": name, "samples": samples} for name in ("SR1", "CR")],
        "observations": [{"name": "CR", "data": [3]}],
        "measurements": [{"name": "m", "config": {"poi": "mu"}}],
    }
    write_events("CR.root", {"x": [1.0, 2.0, 3.0]})
    write_events("mc.root", {"x": [1.0, 2.0]})
    output = (
        hist.Hist.new.StrCat(["data", "mc"], name="dataset")
        .StrCat(["SR1", "CR"], name="c")
        .Weight()
    )
    output.view().value = [[-7.5, 3], [2, 2]]
    readers = [
        partial(hepbelt.read_histograms, "h.root", "{channel}/data", "{channel}/mc"),
        partial(hepbelt.read_table, "t.csv"),
        partial(hepbelt.read_datacard, "card.txt"),
        partial(hepbelt.read_workspace, document),
        partial(hepbelt.read_ntuples, Sample("{channel}.root"), Sample("mc.root"), ["SR1", "CR"]),
        partial(hepbelt.from_hist, output, observed="data", background="mc", channel_axis="c"),
    ]
    for read in readers:
        observed = {channel.name: channel.observed for channel in read(blind=["SR*"])}
        assert observed == {"SR1": None, "CR": [3]}
        assert [channel.observed for channel in read(blind=True)] == [None, None]
        with pytest.raises(ValueError, match=r"blind names 'sr1', .* did you mean 'SR1'"):
            read(blind="sr1")


def test_one_number_scales_all_the_simulation():
    output = hist.Hist.new.StrCat(["data", "mc", "sig"], name="dataset").Reg(1, 0, 1).Weight()
    output.fill(["data", "mc", "mc", "sig"], [0.5] * 4)
    (channel,) = hepbelt.from_hist(output, observed="data", background="mc", signal="sig", scale=2)
    assert [channel.observed, channel.background, channel.signal] == [1, 4, 2]
    with pytest.raises(TypeError, match="from_hist has no option 'rebinn'; did you mean 'rebin'"):
        hepbelt.from_hist(output, background="mc", rebinn="sum")
