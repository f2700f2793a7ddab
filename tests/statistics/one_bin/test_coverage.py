"""Coverage when the measurement of the background is repeated too."""

import numpy as np
import pytest
from scipy import stats

import hepbelt
from hepbelt.cli.main import main

MEANS = np.linspace(0, 15, 301)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measurement", "lowest"),
    [
        ({"background_error": 1}, [0.901, 0.912, 0.909, 0.909]),
        ({"background_error": 3}, [0.857, 0.904, 0.919, 0.908]),
        ({"transfer_factor": 2}, [0.891, 0.900, 0.911, 0.911]),
        ({"transfer_factor": 0.5}, [0.904, 0.907, 0.907, 0.907]),
    ],
)
def test_against_an_independent_construction(measurement, lowest):
    found = hepbelt.coverage(MEANS[:, None], [0.5, 1.5, 3, 10], **measurement).min(axis=0)
    assert found == pytest.approx(lowest, abs=1.5e-3)


@pytest.mark.parametrize("method", ["unified", "alternative", "central", "upper", "cls"])
@pytest.mark.parametrize(("mu", "truth", "error"), [(1.3, 2, 0.8), (9, 90, 4)])
def test_against_a_literal_sum(method, mu, truth, error):
    b = np.maximum(truth + error * stats.norm.ppf((np.arange(700) + 0.5) / 700), 0)
    counts = np.arange(*stats.poisson.ppf([1e-5, 1 - 1e-5], mu + truth))
    lower, upper = hepbelt.interval(counts, b[:, None], error, method=method)
    wanted = ((lower <= mu) & (mu <= upper)).mean(axis=0) @ stats.poisson.pmf(counts, mu + truth)
    assert hepbelt.coverage(mu, truth, error, method=method) == pytest.approx(wanted, abs=1e-3)


def test_a_known_background_and_the_gaussian_limit():
    assert hepbelt.coverage(MEANS, 3) == pytest.approx(hepbelt.Belt(3).coverage(MEANS), abs=1e-12)
    assert hepbelt.coverage(5e3, 1e6, 2e3) == pytest.approx(0.9, abs=1e-3)
    assert hepbelt.coverage(2e3, 1e6, transfer_factor=0.5) == pytest.approx(0.9, abs=1e-3)


def test_what_is_refused():
    with pytest.raises(ValueError, match="not both"):
        hepbelt.coverage(1, 3, 1, transfer_factor=0.5)
    with pytest.raises(ValueError, match="can come out as 0"):
        hepbelt.coverage(1, 3, 1, background_shape="gamma")


@pytest.mark.parametrize("background", ["3 --background-error 0 1", "--sideband 3 0.5"])
def test_the_command_draws_it(here, background):
    assert main(["belt", *background.split(), "--repeat", "--mu-max", "3", "-o", "c.svg"]) == 0
    assert "measured" in (here / "c.svg").read_text()
