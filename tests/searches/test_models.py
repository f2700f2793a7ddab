"""Search files that edit and join models, and the commands that take several inputs."""

import pytest

import hepbelt
from hepbelt import HepbeltWarning, StatisticalModel
from hepbelt.cli.main import main

CARD = """bin SR CR
observation 12 230
bin SR SR CR
process s top top
process 0 1 1
rate 5 8 200
jes lnN 1.1 1.2 1.05
pdf1 lnN 1.3 - -
"""
EDITS = """file = "a.txt"
efficiency_error = 0
without = "pdf*"
renamed = {jes = "jes_2018"}
[[with_free_factor]]
name = "top_norm"
processes = "top"
[normalization_error.lumi]
error = "2.5%"
processes = ["signal"]
"""


@pytest.fixture
def joined(here):
    (here / "a.txt").write_text(CARD)
    (here / "b.toml").write_text(EDITS)
    first = StatisticalModel(hepbelt.read_datacard("a.txt"))
    second = first.without("pdf*").renamed({"jes": "jes_2018"}).with_free_factor("top_norm", "top")
    return StatisticalModel.join(
        {"y17": first, "y18": second.with_normalization_error("lumi", 0.025, "signal")}
    )


def upper(channels):
    return pytest.approx(hepbelt.combine(channels, asymptotic=True).upper, rel=1e-5)


def test_named_inputs_and_a_file_that_joins_them(here, joined, capsys):
    (here / "c.toml").write_text('join = {y17 = "a.txt", y18 = "b.toml"}\nasymptotic = true')
    assert main("combine y17=a.txt y18=b.toml --asymptotic -o r.json".split()) == 0
    assert (
        hepbelt.read_limits("r.json").upper
        == hepbelt.load_search("c.toml").combine().upper
        == upper(joined)
    )
    assert main("model c.toml -o all.txt".split()) == 0
    assert "top_norm" in capsys.readouterr().out
    assert hepbelt.combine(hepbelt.read_datacard("all.txt"), asymptotic=True).upper == upper(joined)


def test_a_join_keeps_each_parts_blinding_and_errors(here, joined):
    (here / "t.csv").write_text("channel,observed,background,signal\nA,3,2,1\nB,secret,2,1")
    (here / "t.toml").write_text('file = "t.csv"\nblind = ["B"]\nefficiency_error = 0.2')
    (here / "c.toml").write_text('join = {x = "a.txt", y = "t.toml"}\nblind = ["x_SR", "y_A"]')
    model = hepbelt.load_search("c.toml").model()
    assert [c.name for c in model if c.observed is not None] == ["x_CR"]
    assert "efficiency_error" in model.parameters


def test_mistakes_name_the_file_and_the_table(here, joined):
    (here / "c.toml").write_text(EDITS.replace('processes = "top"', 'process = "top"'))
    with pytest.raises(ValueError, match=r"c\.toml: with_free_factor: unknown key 'process'"):
        hepbelt.load_search("c.toml").read()
    (here / "d.toml").write_text('join = ["d.toml"]')
    with pytest.raises(ValueError, match="joins itself"):
        hepbelt.load_search("d.toml").read()


def test_a_flag_that_unblinds_a_channel_says_so(here, joined):
    (here / "c.toml").write_text('file = "a.txt"\nblind = ["SR"]')
    with pytest.warns(HepbeltWarning, match="the file blinds 'SR'"):
        hepbelt.load_search("c.toml", blind=["CR"]).read()


def test_another_quantity_does_not_inherit_the_files_power(here, joined):
    (here / "c.toml").write_text(
        'file = "a.txt"\nasymptotic = true\nin_terms_of = "T"\npower = -1\nunit = "yr"'
    )
    assert hepbelt.load_search("c.toml", in_terms_of="rate", unit="Hz").combine().quantity == (
        "rate",
        "Hz",
        1,
        1,
    )
