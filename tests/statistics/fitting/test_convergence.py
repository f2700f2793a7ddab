"""Fits at any scale, with bounds, flat directions and kinks."""

import csv

import numpy as np
import pytest
from plain_fits import random_card

import hepbelt
from hepbelt.computing.analysis import Analysis, Request

pytestmark = pytest.mark.filterwarnings("ignore:the model fits the data poorly")


def read(here, text):
    (here / "card.txt").write_text(text)
    return hepbelt.read_datacard("card.txt")


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 12)) for k in range(200)]
)
def test_scipy_finds_no_deeper_minimum_on_a_random_card(here, seed):
    card = random_card(seed)
    analysis = Analysis(read(here, card.text()), Request.of())
    limit = hepbelt.combine(analysis.every.channels, asymptotic=True, method="cls").upper
    fits, measured = analysis.profiled(), np.zeros(len(card.logs))
    names = [*(f"e{k}" for k in range(len(card.logs))), *(f"k{k}" for k in range(len(card.ranges)))]
    for strength in (0.0, fits.best / analysis.events, limit)[: 2 + bool(np.isfinite(limit))]:
        ours = fits.observed.at(strength * analysis.events)
        values = dict(zip(fits.model.names, ours.point[1:], strict=True))
        point = np.array([strength, *(values.get(name, 0.0) for name in names)])
        theirs, _ = card.fit(card.observed, measured, strength, [point])
        assert -2.0 * ours.value == pytest.approx(theirs, abs=2e-3)
    free, _ = card.fit(card.observed, measured)
    assert -2.0 * fits.observed.at(fits.best).value < free + 2e-3


def test_the_cards_that_once_stalled(samples):
    with (samples / "stalled_fits/answers.csv").open() as stream:
        rows = list(csv.DictReader(line for line in stream if not line.startswith("#")))
    for row in rows:
        name, *_ = row.values()
        channels = hepbelt.read_datacard(samples / "stalled_fits" / name)
        result = hepbelt.combine(channels, asymptotic=True, method="cls", cl=0.95)
        assert result.upper == pytest.approx(float(row["upper"]), rel=3e-3)


def test_the_error_at_a_wall_is_that_of_the_profile(here):
    """No events push the background against 0, where -ln L is 0.5 (x - 0.4)^2 + x."""
    card = "bin a\nobservation 0\nbin a a\nprocess s b\nprocess 0 1\nrate 1 1\n"
    card += "x rateParam a b 0.4\nx param 0.4 1\n"
    fitted = hepbelt.diagnose(read(here, card), asymptotic=True).parameters["x"]
    assert fitted.error == pytest.approx(np.sqrt(0.6**2 + 1) - 0.6, abs=0.01)


def test_a_fit_without_degrees_of_freedom_has_no_p_value_and_names_its_bounds(here):
    card = "bin a\nobservation 9\nbin a a\nprocess s b\nprocess 0 1\nrate 1 4\n"
    check = hepbelt.diagnose(read(here, card + "k rateParam a b 1 [0.5,1.5]\n"))
    assert np.isnan(check.p_value)
    assert "no degrees of freedom" in str(check)
    assert "'k' at 1.5" in str(check)


def test_a_negative_template_is_taken_off_the_others(here):
    from making import histogram, write_objects

    shapes = {"data_obs": [6, 4], "s": [2, 1], "b": [7, 5], "i": [-1, -2], "net": [6, 3]}
    write_objects("h.root", {name: histogram(values) for name, values in shapes.items()})
    head = "shapes * * h.root $PROCESS\nbin a\nobservation -1\n"
    both = read(here, head + "bin a a a\nprocess s b i\nprocess 0 1 2\nrate -1 -1 -1\n")
    net = read(here, head + "bin a a\nprocess s net\nprocess 0 1\nrate -1 -1\n")
    limits = [hepbelt.combine(channels, asymptotic=True).upper for channels in (both, net)]
    assert limits[0] == pytest.approx(limits[1], rel=1e-6)
    with pytest.raises(ValueError, match="the total must stay above 0"):
        read(here, head + "bin a a\nprocess s i\nprocess 0 1\nrate -1 -1\n")
