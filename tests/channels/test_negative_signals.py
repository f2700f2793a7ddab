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
