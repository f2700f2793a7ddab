"""A signal that takes events away, as interference or a disappearance does."""

import numpy as np
import pytest
from making import histogram

import hepbelt
from hepbelt import Channel, Flag, HepbeltWarning

COUNTS, BACKGROUND = [158, 80, 22, 9, 4], [160, 75, 25, 7.5, 2.4]
INTERFERING = Channel("c", COUNTS, BACKGROUND, signal=[2, 3, -6, -3, 1.5])


def test_interference_is_measured_where_the_poisson_likelihood_crosses():
    fit = hepbelt.measure(INTERFERING)
    value, lower, upper = fit["strength"][:3]
    assert [value, upper - value, value - lower] == pytest.approx([0.29, 0.4542, 0.4729], abs=2e-4)


def test_it_is_profiled_by_default_and_averaging_warns():
    result = hepbelt.combine(INTERFERING)
    assert result.settings.nuisances == "profile"
    assert not result.flags & Flag.NEGATIVE_SIGNAL
    with pytest.warns(HepbeltWarning, match="negative in 'c'.*nuisances='profile'"):
        assert hepbelt.combine(INTERFERING, nuisances="average").upper > 2 * result.upper


def test_a_disappearance_agrees_with_a_construction_by_hand():
    from scipy.stats import poisson

    counts, strengths = np.arange(200), np.linspace(0, 0.9, 901)
    means = 60 * (1 - strengths)
    likelihoods = poisson.pmf(counts, means[:, None])
    ranks = likelihoods / poisson.pmf(counts, np.minimum(counts, 60))
    p_values = (likelihoods * (ranks <= ranks[:, [55]])).sum(axis=1)
    result = hepbelt.combine(Channel("c", 55, 60.0, signal=-60.0), precision=0.005)
    assert result.upper == pytest.approx(strengths[p_values > 0.1].max(), rel=0.025)
    with pytest.raises(ValueError, match="a negative one needs nuisances='profile'"):
        hepbelt.combine(Channel("c", 55, 60.0, signal=-60.0), nuisances="average")


@pytest.mark.parametrize(
    "signal",
    [
        histogram([2, 3, -3, 3, 1.5], [0.1, 0.1, 1.6, 0.1, 0.1]),
        histogram([2, 3, -0.01, 3, 1.5], 0.001),
    ],
)
@pytest.mark.filterwarnings("ignore:the signal's statistical error")
def test_noise_and_what_hardly_counts_are_raised(signal):
    def result(signal, **options):
        parts = histogram(COUNTS), histogram(BACKGROUND, 0.0)
        return hepbelt.combine(Channel.from_histograms("c", *parts, signal=signal), **options)

    assert result(signal).settings.nuisances == "average"
    raised = result(signal, asymptotic=True)
    assert raised.flags & Flag.NEGATIVE_SIGNAL
    assert raised.upper == pytest.approx(
        result(histogram([2, 3, 0, 3, 1.5]), asymptotic=True).upper
    )


@pytest.mark.parametrize(("count", "background"), [(2, 3.0), (2, 31.0), (7, 9.0)])
def test_a_limit_close_to_where_the_signal_empties_the_bin(count, background):
    from scipy.stats import poisson

    strengths, counts = np.linspace(0, background, 4000)[:-1], np.arange(200)
    chances = poisson.pmf(counts, background - strengths[:, None])
    ranks = chances / poisson.pmf(counts, counts.clip(None, background))
    p_values = (chances * (ranks <= ranks[:, [count]])).sum(axis=1)
    result = hepbelt.combine(Channel("c", count, background, signal=-1.0))
    expected = strengths[p_values > 0.1].max()
    assert result.upper == pytest.approx(expected, abs=3 * result.upper_error + 0.01)


@pytest.mark.parametrize("options", [{}, {"method": "cls"}, {"asymptotic": True}])
def test_a_limit_stops_where_the_signal_empties_the_bin(options):
    model = hepbelt.StatisticalModel(Channel("c", 0, 3.0, signal=-1.5))
    result = hepbelt.combine(model.with_normalization_error("flux", 0.1, "*"), **options)
    assert result.upper == pytest.approx(2, rel=1e-3)
    assert "empties a bin at a strength of 1.999" in str(result)


def test_an_injected_signal_cannot_take_more_events_than_there_are():
    with pytest.raises(ValueError, match=r"inject is 5, but .* strength of 1.999"):
        hepbelt.combine(Channel("c", 2, 3.0, signal=-1.5), inject=5)


@pytest.mark.parametrize("signal", [-1.0, -2.0, [-1.0, -2.0], [-3.0, 2.0]])
def test_a_card_holds_a_negative_signal_without_a_negative_rate(here, signal):
    counts, background = np.full(np.shape(signal), 28), np.full(np.shape(signal), 30.0)
    model = hepbelt.StatisticalModel(Channel("c", counts, background, signal=signal))
    model.write("card.txt")
    (rates,) = (
        row.split() for row in (here / "card.txt").read_text().splitlines() if row[:5] == "rate "
    )
    assert min(map(float, rates[1:])) > 0
    limits = [
        hepbelt.combine(m, asymptotic=True).upper
        for m in (model, hepbelt.read_datacard("card.txt"))
    ]
    assert limits[1] == pytest.approx(limits[0], rel=1e-5)


@pytest.mark.parametrize("others", range(5))
def test_a_background_that_starts_at_its_bound_can_still_refill_the_bin(others):
    """The errors act on another channel, and only change the order of the parameters."""
    further = hepbelt.Parameter("z", 0.0, low=0, high=2) * np.array([1.0, 0.0])
    model = hepbelt.StatisticalModel(
        [
            Channel("a", 10, {"k": 10.0}, signal=0.0),
            Channel("b", [0, 5], {"b": further + np.array([3.0, 5.0])}, signal=[-1.0, 0.0]),
        ]
    )
    for k in range(others):
        model = model.with_normalization_error(f"e{k}", 0.1, "k")
    assert hepbelt.combine(model, asymptotic=True).upper > 5
