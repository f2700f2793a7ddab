"""Every combination checks its own fit."""

import numpy as np
import pytest
from processes import python
from small_searches import good_experiment

import hepbelt
from hepbelt import Channel, Flag, HepbeltWarning

TREATMENTS = [{"nuisances": "average"}, {"asymptotic": True}]
SIGNAL_REGION = Channel("SR", 8, 8, 0.4, signal=10)


@pytest.mark.parametrize("options", TREATMENTS)
def test_a_control_region_that_is_far_off_is_named(options):
    channels = [SIGNAL_REGION, Channel("CR", [300, 48], [100, 50], [5, 2], signal=0)]
    with pytest.warns(HepbeltWarning, match="300 events are seen in bin 0 of channel 'CR'"):
        result = hepbelt.combine(channels, **options)
    assert result.flags == Flag.POOR_FIT
    assert "fits the data poorly" in str(result)
    with pytest.warns(
        HepbeltWarning, match="at point 1, the model fits .* Likewise at '2'"
    ) as given:
        scan = hepbelt.scan({1: channels, 2: channels, 3: SIGNAL_REGION}, **options)
    assert len(given) == 1
    assert scan.columns["flags"].tolist() == [Flag.POOR_FIT, Flag.POOR_FIT, 0]
    with pytest.warns(HepbeltWarning, match="channel 'CR'"):
        hepbelt.combine([Channel("SR", None, 8, signal=10), channels[1]], **options)


@pytest.mark.parametrize("options", TREATMENTS)
def test_a_pull_of_7(samples, options):
    with pytest.warns(HepbeltWarning, match="'norm' sits at its bound of 7"):
        result = hepbelt.combine(
            hepbelt.read_datacard(samples / "made/traps/poor_fit.txt"), **options
        )
    assert result.flags & Flag.POOR_FIT


@pytest.mark.parametrize("options", TREATMENTS)
def test_a_parameter_at_a_near_bound(here, options):
    (here / "card.txt").write_text(
        "bin SR CR\nobservation 5 112\nbin SR SR CR\nprocess s b b\nprocess 0 1 1\nrate 3 5 100\n"
        "k rateParam CR b 1\nk param 1 0.1 [0.5,1.02]\n"
    )
    with pytest.warns(HepbeltWarning, match="'k' sits at its bound of 1.02"):
        hepbelt.combine(hepbelt.read_datacard("card.txt"), **options)


@pytest.mark.parametrize("options", TREATMENTS)
def test_a_real_signal_is_no_poor_fit(options):
    channel = Channel("SR", [105, 410, 31], [5, 10, 1], [1, 2, 0.3], signal=[10, 40, 3])
    assert not hepbelt.combine(channel, precision=0.1, **options).flags


@pytest.mark.parametrize("options", TREATMENTS)
@pytest.mark.parametrize(("events", "is_poor"), [(1, False), (2, True)])
def test_with_few_events_toys_decide(options, events, is_poor):
    """On 0.002 expected events, one has a probability of 0.002, and two of 2e-6."""
    channels = [SIGNAL_REGION, Channel("CR", [events, *[0] * 19], [0.002, *[1e-6] * 19], signal=0)]
    if is_poor:
        with pytest.warns(HepbeltWarning, match="2 events are seen"):
            hepbelt.combine(channels, **options)
    else:
        assert not hepbelt.combine(channels, **options).flags


def test_it_compiles_nothing(here):
    code = """import sys, hepbelt
channel = hepbelt.Channel("SR", [1, 7], [1, 0.6], 0.1, signal=[1, 0])
print(hepbelt.combine(channel).flags.words, "numba" in sys.modules)"""
    assert python("-c", code, NUMBA_CACHE_DIR=here)[0] == "poor fit False\n"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hepbelt.HepbeltWarning")
def test_good_experiments_are_seldom_flagged():
    results = (hepbelt.combine(good_experiment(seed), asymptotic=True) for seed in range(1500))
    assert np.mean([bool(result.flags & Flag.POOR_FIT) for result in results]) <= 1 / 300


def test_averaging_warns_where_profiling_is_far_stronger():
    channels = [
        Channel("SR", 100, 100, 20, signal=10),
        Channel("CR", 10_000, 10_000, 2000, signal=0),
    ]
    with pytest.warns(HepbeltWarning, match="nuisances='profile' .* about 2.[12] times as strong"):
        averaged = hepbelt.combine(channels, correlation=1, precision=0.05)
    profiled = hepbelt.combine(channels, correlation=1, asymptotic=True)
    assert averaged.expected / profiled.expected == pytest.approx(2.2, rel=0.1)


def test_a_limit_far_below_the_expected_one_says_so():
    assert "under half of the expected" in str(hepbelt.combine(Channel("SR", 2, 7, signal=1)))
    assert "under half" not in str(hepbelt.combine(Channel("SR", 2, 7, signal=1), method="cls"))
