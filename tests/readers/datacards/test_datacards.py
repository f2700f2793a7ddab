"""Datacards, against the answers of the real Combine."""

import contextlib
import csv
import math

import numpy as np
import pytest
from making import histogram, write_objects
from scipy import optimize

import hepbelt
from hepbelt import HepbeltWarning
from hepbelt.results.quantity import BANDS

ASYMPTOTIC = {"method": "cls", "cl": 0.95, "asymptotic": True}
CARD = """A made-up card
imax 2  number of bins
jmax 2
kmax *
---
bin          1   two
observation  3   6
bin      1    1    1     two  two
process  sig  top  fake  sig  top
process  0    1    2     0    1
rate     1.5  2.0  0.8   1.0  5.0  # events
---
lumi  lnN    1.1  1.1  -    1.1  1.1
xs    lnN    -    1.3  -    -    0.8/1.2  a remark
side  gmN 4  -    -    0.2  -    -
"""


def rows(samples, name):
    with (samples / "datacards" / name).open() as stream:
        return list(csv.DictReader(stream))


def read(folder, text=CARD, **options):
    (folder / "card.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    return hepbelt.read_datacard(folder / "card.txt", **options)


def limit(folder, text):
    return hepbelt.combine(read(folder, text), **ASYMPTOTIC).upper


def test_combines_asymptotic_limits(samples):
    for row in rows(samples, "asymptotic.csv"):
        mass = float(row["mass"]) if row["mass"] else None
        channels = hepbelt.read_datacard(samples / "datacards" / row["card"], mass)
        result = hepbelt.combine(channels, **ASYMPTOTIC)
        for field in ("upper", *BANDS):
            tolerance = 0.03 if field.endswith("2") else 0.01
            assert getattr(result, field) == pytest.approx(float(row[field]), rel=tolerance), row
        if not row["card"].startswith("hww4ch"):  # see the next test
            assert result.significance == pytest.approx(float(row["significance"]), abs=0.02), row


def test_the_small_excess_that_combine_gave_as_0(samples):
    """This card has only symmetric lnN, so its likelihood is written out and fitted here."""
    file = samples / "datacards/hww4ch-1fb-B-mH160.txt"
    lines = [line.split() for line in file.read_text().splitlines() if line.split()]
    seen, rates = (
        np.array(next(w[1:] for w in lines if w[0] == k), float) for k in ("Observation", "rate")
    )
    logs = np.log(np.array([words[2:22] for words in lines if words[1:2] == ["lnN"]], float))

    def cost(x, mu):
        means = (rates * np.exp(x @ logs)).reshape(4, 5) @ [mu, 1, 1, 1, 1]
        return (means - seen * np.log(means)).sum() + x @ x / 2

    null = optimize.minimize(cost, np.zeros(len(logs)), args=(0,)).fun
    best = optimize.minimize(lambda x: cost(x[1:], x[0]), np.zeros(len(logs) + 1)).fun
    result = hepbelt.combine(hepbelt.read_datacard(file), **ASYMPTOTIC)
    assert result.significance == pytest.approx(math.sqrt(2 * (null - best)), abs=1e-4)
    assert result.significance > 0.1


def test_a_template_analysis_against_combines_toys(samples):
    channels = hepbelt.read_datacard(samples / "datacards/datacard-2-template-analysis.txt")
    assert hepbelt.combine(channels, method="cls", cl=0.95).upper == pytest.approx(0.332, abs=0.028)


def test_limits_from_toys(samples):
    """The table has 1.8725 +- 0.0063 for its first card. A million toys with no events, each fitted
    exactly in NumPy alone, give the value below."""
    first, *others = rows(samples, "toys.csv")
    for row in [first | {"upper": 1.892, "error": 0.003}, *others]:
        channels = hepbelt.read_datacard(samples / "datacards" / row["card"])
        result = hepbelt.combine(channels, method=row["method"], cl=float(row["cl"]))
        error = math.hypot(result.upper_error, float(row["error"]))
        assert result.upper == pytest.approx(float(row["upper"]), abs=3 * error), row
        assert f"{result.asymptotic_upper:#.4g}" in str(result)


@pytest.mark.parametrize(
    "text",
    [
        CARD.replace("\n", "\r\n").replace("  ", "\t").encode("utf-8-sig"),
        CARD.encode("utf-16"),
        CARD.replace("made-up", "café").encode("cp1252"),
        CARD.replace("process  sig  top  fake  sig  top\n", "").replace(
            "rate ", "process sig top fake sig top\nrate "
        ),
        CARD.replace("bin          1   two\nobservation  3   6", "bin two 1\nobservation 6 3"),
        CARD.replace("kmax *", "kmax 3").replace("xs ", "xs[nofloat] ") + "g group = lumi xs",
        CARD.replace("xs    lnN", "xs    shape?"),
        CARD.replace("1.1  1.1  -", "1.1  -  -") + "nuisance edit add top 1 lumi lnN 1.1",
        CARD + "x lnN 2 2 2 2 2\nnuisance edit drop * * x\nnuisance edit drop a b c ifexists",
        CARD
        + "x lnN 2 2 2 2 2\nk rateParam * top 1\nnuisance edit freeze x\nnuisance edit freeze k",
        CARD + "k rateParam two fake 1 [0,5]\nk flatParam",
        CARD.replace("a remark", "").replace("0.8/1.2 ", "0.8/1.2#glued"),
        CARD + "nuisance edit rename xs other\nnuisance edit rename s.* * lumi lumi",
        CARD.replace("5.0", "2.5")
        + "a extArg 8 [const]\nf rateParam two top max(sqrt(@0/2),-1)^1 a",
    ],
)
def test_cards_that_mean_the_same(tmp_path, text):
    assert limit(tmp_path, text) == pytest.approx(limit(tmp_path, CARD), rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("imax 2", "imax 3", "line 2: imax is 3"),
        ("kmax *", "kmax 2", "line 4: kmax is 2"),
        ("3   6", "3   -6", "line 7.*cannot be negative"),
        ("1.0  5.0", "1.0  -5.0", "line 11.*negative, and leaves -5 events"),
        ("0.8   1.0", "0.8", "line 11: this has 4 entries"),
        ("1.3  -    -  ", "1.3 - ", "line 14"),
        ("gmN 4", "gmN 40", "line 15: 40 times 0.2 is not the rate"),
        ("gmN 4", "gmM", "line 15: the type 'gmM' is not supported"),
        ("lumi  lnN", "lumi shape", "line 13.*no histograms"),
        ("1.3", "-1.3", "line 14.*negative"),
        ("---\nlumi", "k flatParam\nlumi", "line 12"),
        ("---\nlumi", "some free text\nlumi", "line 12"),
        ("---\nbin", "x lnN 2 2 2 2 2\nbin", "line 5.*must follow the rate line"),
        ("---\nlumi", "nuisance edit merge * * a b\nlumi", "line 12: this edit is not supported"),
        ("---\nlumi", "k rateParam one top 1\nlumi", "line 12: no process 'top' is in a bin 'one'"),
        ("---\nlumi", "k rateParam * top w.root:w\nlumi", "line 12.*RooWorkspace"),
        ("---\nlumi", "k rateParam * top __import__(@0) xs\nlumi", "line 12.*not supported"),
        ("---\nlumi", "k rateParam * top @0 k\nlumi", "line 12.*defined by itself"),
        ("---\nlumi", "g group = nobody\nlumi", "line 12.*unknown members"),
        ("---\nbin", "shapes * * s.root h$MASS\nbin", r"line 5.*--mass"),
    ],
)
def test_what_is_refused_is_refused_by_its_line(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(tmp_path, CARD.replace(old, new, 1))
    assert "card.txt" in str(caught.value)


def test_what_combine_ignores_gets_a_warning(tmp_path):
    with pytest.warns(HepbeltWarning, match="line 14: ignoring the surplus '1.5'"):
        read(tmp_path, CARD.replace("a remark", "1.5"))


def test_a_card_gives_channels(tmp_path):
    first, second = read(tmp_path)
    assert (second.name, second.observed, second.background, second.signal) == ("two", 6, 5, 1)
    assert second.background_error == pytest.approx(5 * math.hypot(0.1, 0.2))
    assert second.efficiency_error == pytest.approx(0.1)
    assert (first.sideband, first.background) == (4, pytest.approx(3.0))
    averaged = hepbelt.combine([first, second], nuisances="average", method="cls")
    assert averaged.upper == pytest.approx(
        hepbelt.combine([first, second], method="cls").upper, rel=0.1
    )
    assert read(tmp_path, CARD.replace("3   6", "secret 6.5"), blind=True)[0].observed is None


def test_a_free_parameter_has_no_error_to_average_over(tmp_path):
    channels = read(tmp_path, CARD + "k rateParam * top 1")
    with pytest.warns(HepbeltWarning, match="free parameters 'k'"):
        hepbelt.limits(channels)
    with pytest.raises(ValueError, match="nuisances='profile'"):
        hepbelt.combine(channels, nuisances="average")
    with pytest.raises(ValueError, match="cannot tell the signal from the free parameters 'k'"):
        hepbelt.combine(channels[1:])


def test_a_roofit_workspace_is_refused(tmp_path, ROOT):
    ROOT.RooWorkspace("w").writeToFile(str(tmp_path / "w.root"))
    with pytest.raises(ValueError, match="line 5: 'w' is a RooWorkspace"):
        read(tmp_path, CARD.replace("---", "shapes * * w.root w:$PROCESS", 1))


def test_shapes_with_a_mass(tmp_path):
    shapes = {
        "data_obs": [3, 1],
        "b": [2, 2],
        "s125": [1, 0],
        "b_jesUp": [3, 2],
        "b_jesDown": [1, 2],
    }
    write_objects(tmp_path / "s.root", {name: histogram(v) for name, v in shapes.items()})
    text = "shapes * * s.root $PROCESS $PROCESS_$SYSTEMATIC\nshapes s * s.root s$MASS\n"
    text += "bin a\nobservation 4\nbin a a\nprocess s b\nprocess 0 1\nrate -1 4\njes shape - 1\n"
    (channel,) = read(tmp_path, text, mass=125.0)
    assert np.ravel(channel.composition.shifts["jes"]) == pytest.approx([1, 0, -1, 0], abs=1e-8)
    with pytest.raises(ValueError, match=r"line 8: the rate of 'b' in 'a' is 5"):
        read(tmp_path, text.replace("-1 4", "-1 5"), mass=125)


def test_combines_limits_in_the_corners(samples):
    with (samples / "card_corners/answers.csv").open() as stream:
        answers = list(csv.DictReader(stream))
    for row in answers:
        doubtful = pytest.warns(HepbeltWarning, match=r"line \d+: .*, as in Combine")
        with doubtful if row["kind"] == "doubtful" else contextlib.nullcontext():
            channels = hepbelt.read_datacard(samples / "card_corners" / row["card"])
        result = hepbelt.combine(channels, **ASYMPTOTIC)
        wanted = [float(row[field]) for field in ("upper", "expected")]
        assert [result.upper, result.expected] == pytest.approx(wanted, rel=1e-3), row


def test_a_negative_rate_is_taken_off_the_others(tmp_path):
    card = (
        "bin A\nobservation 9\nbin A A A\nprocess s a b\nprocess 0 1 2\nrate 2 {}\nx lnN - 1.2 1.2"
    )
    assert limit(tmp_path, card.format("12 -2.5")) == pytest.approx(
        limit(tmp_path, card.format("4.5 5")), rel=1e-6
    )


def test_a_nuisance_may_have_the_name_of_a_statistical_parameter(tmp_path):
    shapes = {"data_obs": histogram([30]), "b": histogram([30], 3), "s": histogram([4], 0.1)}
    write_objects(tmp_path / "s.root", shapes)
    card = "shapes * * s.root $PROCESS\nbin a\nobservation -1\nbin a a\nprocess s b\nprocess 0 1\n"
    card += "rate -1 -1\n* autoMCStats 0\n{} lnN - 1.2"
    assert limit(tmp_path, card.format("prop_bina_bin0")) == pytest.approx(
        limit(tmp_path, card.format("x")), rel=1e-6
    )
