"""Ties among profiled toys. The reference values are from sums over all counts."""

import numpy as np
import pytest
from scipy import stats

import hepbelt
from hepbelt import Channel, Flag, HepbeltWarning

NEGLIGIBLE = {"nuisances": "profile", "efficiency_error": 1e-4}


@pytest.mark.parametrize(("n", "b", "split"), [(0, 0.252, 1.68), (2, 3.0, 2.63)])
def test_frequentist_toys_split_ties_and_hybrid_ones_do_not(n, b, split):
    channel = Channel("SR", n, b, signal=1.0)
    with pytest.warns(HepbeltWarning, match="toys='hybrid'"):
        result = hepbelt.combine(channel, **NEGLIGIBLE)
    assert result.flags & Flag.SPLIT_TIES
    assert result.upper == pytest.approx(split, rel=0.04)
    hybrid = hepbelt.combine(channel, toys="hybrid", **NEGLIGIBLE)
    assert not hybrid.flags & Flag.SPLIT_TIES
    assert hybrid.upper == pytest.approx(
        hepbelt.interval(n, b).upper, abs=3 * hybrid.upper_error + 0.01
    )
    assert "hybrid toys" in str(hybrid)


def test_counts_that_tie_with_the_datas_count_too():
    channel = Channel("SR", [1, 0, 0, 1, 0, 0], 0.5, signal=1 / 6)
    with pytest.warns(HepbeltWarning, match="split ties"):
        hepbelt.combine(channel, **NEGLIGIBLE)


def test_many_events_or_no_errors_split_nothing():
    for channel in (Channel("SR", 400, 400.0, 10.0, signal=1.0), Channel("SR", 0, 0.5, signal=1.0)):
        assert not hepbelt.combine(channel, nuisances="profile").flags & Flag.SPLIT_TIES


@pytest.mark.parametrize("error", [10.0, 20.0, 30.0])
def test_a_large_error_on_many_events_is_not_flagged(error):
    result = hepbelt.combine(Channel("SR", 71, 75.0, error, signal=1.0), nuisances="profile")
    assert not result.flags & Flag.SPLIT_TIES


def test_hybrid_toys_draw_the_true_background():
    """In one bin the signed root rises with the count, so the p-value is a sum over counts."""
    upper = hepbelt.combine(
        Channel("SR", 3, 4.0, 1.0, signal=1.0), toys="hybrid", method="upper"
    ).upper
    b = np.linspace(0, 10, 1001)
    p_value = np.average(stats.poisson.cdf(3, b + upper), weights=stats.norm.pdf(b, 4, 1))
    assert p_value == pytest.approx(0.1, abs=0.005)


def test_hybrid_toys_warn_where_there_are_no_toys():
    with pytest.warns(HepbeltWarning, match="no effect"):
        hepbelt.combine(Channel("SR", 3, 4.0, 1.0, signal=1.0), toys="hybrid", asymptotic=True)


def region(here, **options):
    card = "bin a\nobservation 0\nbin a a\nprocess s b\nprocess 0 1\nrate 1 1.2\ne lnN - 1.3\n"
    (here / "card.txt").write_text(card)
    grid = {"mu": np.linspace(0, 8, 33)}
    channels = hepbelt.read_datacard("card.txt")
    return hepbelt.confidence_region(channels, signal=lambda mu: mu, grid=grid, **options)


@pytest.mark.filterwarnings("ignore:the grid")
def test_the_alternative_reference_comes_from_real_likelihoods(here):
    found = region(here, method="alternative")
    assert found.p_value[8] == pytest.approx(0.102, abs=3 * found.p_value_error[8])
    assert found.intervals()[0][1] == pytest.approx(2.0, abs=0.1)


@pytest.mark.filterwarnings("ignore:the grid")
def test_a_hybrid_region_is_the_hybrid_interval(here):
    found = region(here, toys="hybrid").intervals()[0][1]
    wanted = hepbelt.combine(hepbelt.read_datacard("card.txt"), toys="hybrid").upper
    assert found == pytest.approx(wanted, abs=0.25)
