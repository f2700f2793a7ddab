"""The look-elsewhere effect, and the power constraint."""

import numpy as np
import pytest
from scipy import stats

import hepbelt
from hepbelt import Channel, Flag, HepbeltWarning

CENTRES = np.arange(60.0)


def bumps(excess, step=1.0):
    counts = np.round(400 + excess * stats.norm.pdf(CENTRES, 30, 2))
    masses = np.arange(6, 54, step)
    return {
        m: Channel("SR", counts, 400.0, signal=50 * stats.norm.pdf(CENTRES, m, 2)) for m in masses
    }


def test_upcrossings_agree_with_toys_and_with_a_literal_count(here):
    import matplotlib.pyplot as plt

    points = bumps(165)
    formula = hepbelt.scan(points, asymptotic=True, look_elsewhere=True)
    toys = hepbelt.scan(points, precision=0.3, nuisances="profile", look_elsewhere=True)
    signals = np.array([channel.signal for channel in points.values()])
    signals /= np.linalg.norm(signals, axis=1)[:, None]
    greatest = (signals @ np.random.default_rng(0).normal(size=(60, 100_000))).max(axis=0)
    wanted = np.mean(greatest > formula.columns["significance"].max())
    for result in (formula, toys):
        assert result.global_p_value == pytest.approx(wanted, abs=3 * result.global_p_value_error)
    assert "upcrossings" in str(formula)
    assert toys.global_significance == pytest.approx(stats.norm.isf(toys.global_p_value))
    toys.write("scan.root")
    assert hepbelt.read_limits("scan.root") == toys
    assert toys.plot_significance().get_yscale() == "log"
    plt.close("all")


def test_independent_points_multiply_and_are_too_far_apart():
    with pytest.warns(HepbeltWarning, match="too far apart"):
        result = hepbelt.scan(bumps(200, 12), asymptotic=True, look_elsewhere=True)
    assert result.global_p_value == pytest.approx(4 * result.columns["p_value"].min(), rel=0.01)


def test_the_points_must_share_their_data():
    points = {m: Channel("SR", m, 2.0, signal=1.0) for m in (1, 2)}
    with pytest.raises(ValueError, match="must share their bins, data and backgrounds"):
        hepbelt.scan(points, look_elsewhere=True)


@pytest.mark.parametrize(("level", "band"), [(0.16, "expected_minus1"), (0.5, "expected")])
def test_a_power_constraint_raises_the_limit_and_the_bands(level, band):
    channel = Channel("SR", 3, 9.0, signal=1.0)
    plain, raised = hepbelt.combine(channel), hepbelt.combine(channel, power_constraint=level)
    assert raised.upper == raised.expected_minus2 == getattr(plain, band) > plain.upper
    assert raised.unconstrained_upper == plain.upper
    assert raised.flags & Flag.POWER_CONSTRAINED
    by_bin = hepbelt.limits(Channel("SR", [3, 12], 9.0), power_constraint=level)["SR"]
    assert by_bin["upper"][0] == pytest.approx(raised.upper, rel=1e-3)
    assert by_bin["upper"][1] == by_bin["unconstrained_upper"][1]
    assert (by_bin["flags"] & Flag.POWER_CONSTRAINED > 0).tolist() == [True, False]


@pytest.mark.filterwarnings("ignore:the points are too far apart", "ignore:.*fits the data poorly")
def test_with_few_events_the_global_p_value_is_a_poisson_sum():
    counts, signals = 2 * (np.arange(50) == 7), np.eye(50)
    points = {k: Channel("c", counts, 0.002, signal=signals[k]) for k in range(50)}
    result = hepbelt.scan(points, look_elsewhere=True)
    wanted = 1 - stats.poisson.cdf(1, 0.002) ** 50
    assert result.global_p_value == pytest.approx(wanted, abs=3 * result.global_p_value_error)
    assert result.global_p_value_error < 0.1 * wanted


def test_the_global_p_value_is_never_below_the_local_one():
    points = {k: Channel("c", [4, 0], [0.1, 0.1], signal=[1, 0.2 * k]) for k in range(3)}
    result = hepbelt.scan(points, look_elsewhere=True)
    assert result.columns["p_value"].min() <= result.global_p_value < 2e-5


def test_the_points_must_share_their_events():
    shapes = hepbelt.Peak(1, 5, 1), hepbelt.Flat(2)
    points = {k: hepbelt.Spectrum("s", [1.0, 5.0 + k / 100], (0, 10), *shapes) for k in range(2)}
    with pytest.raises(ValueError, match="'s' has other events"):
        hepbelt.scan(points, asymptotic=True, look_elsewhere=True)
