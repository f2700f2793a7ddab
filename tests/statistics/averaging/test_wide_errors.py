"""Backgrounds whose errors are skewed or cut at 0, and far wider than Poisson's."""

import numpy as np
import pytest

import hepbelt
from hepbelt import Channel
from hepbelt.results.quantity import BANDS


@pytest.mark.parametrize(
    ("n", "b", "s", "method", "cl", "shape"),
    [
        (87, 75.7, 60.5, "unified", 0.68, "gamma"),
        (242, 404.2, 323.4, "cls", 0.95, "gamma"),
        pytest.param(1278, 1248.4, 998.7, "unified", 0.68, "gamma", marks=pytest.mark.slow),
        pytest.param(3409, 3409.1, 1704.5, "central", 0.95, "gaussian", marks=pytest.mark.slow),
    ],
)
def test_one_listed_bin_equals_limits(n, b, s, method, cl, shape):
    channel, options = Channel("SR", n, b, s, signal=1), {"method": method, "cl": cl}
    result = hepbelt.combine(channel, background_shape=shape, **options)
    wanted = hepbelt.limits(channel, background_shape=shape, **options)["SR"]
    assert (result.upper, result.upper_error) == (pytest.approx(wanted["upper"][0], rel=1e-4), 0)
    for band in BANDS:
        assert getattr(result, band) == pytest.approx(wanted[band][0], rel=0.01, nan_ok=True)


@pytest.mark.parametrize(
    ("n", "b", "relative", "shape"),
    [
        (23_000, 25_000, 0.2, "gamma"),
        (4400, 10_000, 0.5, "gamma"),
        (1500, 4900, 0.3, "gamma"),
        (1100, 1100, 0.5, "gaussian"),
    ],
)
def test_three_bins_with_one_background_equal_their_sum(n, b, relative, shape):
    options = {"method": "cls", "background_shape": shape}
    channel = Channel("SR", [n] * 3, b, relative * b, signal=1 / 3)
    result = hepbelt.combine(channel, correlation=1, precision=0.02, **options)
    wanted = hepbelt.limits(Channel("SR", 3 * n, 3 * b, 3 * relative * b), **options)["SR"]
    assert result.upper == pytest.approx(wanted["upper"][0], abs=3 * result.upper_error)
    assert result.expected == pytest.approx(wanted["expected"][0], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "s", "options"),
    [(7000, 2000, {"method": "cls", "background_shape": "gamma"}), (7000, 800, {})],
)
def test_the_quoted_error_is_honest_and_the_limit_unbiased(n, s, options):
    channel = Channel("SR", [n] * 2, 8000, s, signal=0.5)
    results = [
        hepbelt.combine(channel, correlation=1, precision=0.02, seed=seed, **options)
        for seed in range(60)
    ]
    uppers, error = (
        [result.upper for result in results],
        np.mean([result.upper_error for result in results]),
    )
    assert 0.6 < np.std(uppers, ddof=1) / error < 1.4
    wanted = hepbelt.interval(2 * n, 16_000, 2 * s, **options).upper
    assert np.mean(uppers) == pytest.approx(wanted, abs=3 * error / np.sqrt(len(uppers)))


def test_a_bin_that_is_too_wide_is_named_and_can_be_profiled():
    channels = [Channel("CR", 5, 4, 1, signal=0), Channel("SR", 90_000, 9e4, 7e4, signal=1)]
    with pytest.raises(
        ValueError, match=r"channel 'SR' is 90000 \+- 70000, .* nuisances='profile'"
    ):
        hepbelt.combine(channels)
    assert 5e4 < hepbelt.combine(channels, asymptotic=True).upper < 1e5
