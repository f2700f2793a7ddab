"""Blinded, the data is not read: nothing in it can show, and nothing in it can go wrong."""

from pathlib import Path

import pytest
from making import histogram, write_events, write_objects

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
