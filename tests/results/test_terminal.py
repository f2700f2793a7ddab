"""Tables fit a terminal, and keep their columns when piped."""

import sys

import pytest
from small_searches import falling

import hepbelt
from hepbelt import Channel
from hepbelt.histograms.axes import Axis


@pytest.fixture(scope="module")
def results():
    channels = [Channel("dilepton", [0, 31], [3, 24.14], [1, 2.566], signal=2)]
    return [
        hepbelt.limits(channels, efficiency_error=0.1),
        hepbelt.combine(channels, asymptotic=True),
        hepbelt.scan(falling([200, 400]), cross_sections={200: 3e-5, 400: 1e-6}),
    ]


@pytest.mark.parametrize("width", [50, 80])
def test_a_table_fits_the_terminal(results, width, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    piped = str(results[0])
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    for result in results:
        assert max(map(len, str(result).splitlines())) <= width
    assert "24.1+-2.6" in str(results[0])
    assert "-1 sigma" in piped
    assert "-1 sigma" not in str(results[0])


def test_a_usual_search_is_one_table_on_80_columns(monkeypatch):
    edges = Axis((200.0, 750.0, 1000.0))
    channel = Channel("dilepton", [36, 0], [14.1, 0.0966], [3.07, 0.1], signal=0.3, axes=[edges])
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    (table,) = str(hepbelt.limits(channel)).split("\n\n")[1:-1]
    heading, _, first, second = table.splitlines()
    assert " ".join(heading.split()) == "channel bin obs. background lower upper expected mu < z"
    assert first.split()[3:5] == ["36", "14.1+-3.1"]
    assert second.split()[-3:] == ["no", "excess", "ab"]
