"""Counts past the tables, up to the limit of 1e9."""

import numpy as np
import pytest
from brute_force import BruteForce, smeared_poisson
from scipy import optimize, special, stats

import hepbelt


def test_control_regions():
    assert hepbelt.interval(40_000, 40_000, 1000, cl=0.95).upper == pytest.approx(2000, abs=2)
    assert hepbelt.interval(1e8, 1e8).upper == pytest.approx(16_450, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["unified", "alternative"])
@pytest.mark.parametrize(("b", "s", "shape"), [(800, 12, "gaussian"), (900, 40, "gamma")])
def test_exact_where_only_integrals_reach(method, b, s, shape):
    with np.errstate(all="ignore"):
        brute = BruteForce(b, s, size=1400, method=method, shape=shape)
    brute.denominators[~(brute.denominators > 1e-250)] = np.inf  # underflow, far below the belt
    for n in (b - 50, b + 110):
        found = hepbelt.interval(n, b, s, method=method, background_shape=shape)
        assert not brute.faults(n, *found, points=40)


@pytest.mark.parametrize("b", [1e4, 1e6, 9e8])
def test_known_backgrounds_against_the_incomplete_gamma(b):
    n = round(b + 3 * b**0.5)
    wanted = special.gammaincinv(n, 0.05) - b, special.gammainccinv(n + 1, 0.05) - b
    assert hepbelt.interval(n, b, method="central") == pytest.approx(wanted, rel=1e-9)


def gaussian_interval(x):
    """The Unified 90 % interval for a Gaussian of unit width whose mean cannot be negative."""

    def accepted(mu):
        def least(t):  # the value that ranks as mu + t does
            return mu - t if t <= mu else (mu * mu - t * t) / (2 * mu)

        t = optimize.brentq(lambda t: stats.norm.cdf(t) - stats.norm.cdf(least(t) - mu) - 0.9, 0, 9)
        return least(t), mu + t

    upper = optimize.brentq(lambda mu: accepted(mu)[0] - x, 1e-6, 9)
    if x < accepted(1e-6)[1]:
        return 0, upper
    return optimize.brentq(lambda mu: accepted(mu)[1] - x, 1e-6, 9), upper


@pytest.mark.parametrize("x", [-2, 0, 2])
@pytest.mark.parametrize(("b", "s"), [(1e8, 0), (1e8, 1e4), (5e8, 3e7)])
def test_the_gaussian_limit(x, b, s):
    width = (b + s * s) ** 0.5
    found = hepbelt.interval(round(b + x * width), b, s)
    assert np.divide(found, width) == pytest.approx(gaussian_interval(x), abs=5e-4)


@pytest.mark.parametrize("method", ["unified", "alternative", "central", "cls"])
@pytest.mark.parametrize(("b", "s"), [(1e4, 1e4), (1e8, 0), (1e6, 1e3), (4e8, 2e8)])
def test_the_belt_and_the_interval_agree(method, b, s):
    belt = hepbelt.Belt(b, s, method=method)
    n = round(b + 2.5 * (b + s * s) ** 0.5)
    lower, upper = belt.interval(n)
    assert abs(belt.acceptance(upper)[0] - n) <= 2
    assert method == "cls" or abs(belt.acceptance(lower)[1] - n) <= 2


def test_a_large_count_can_lie_in_the_dip_of_the_alternative_ranks():
    """The value is from ranking all 461,000 counts, with probabilities by Gauss-Legendre."""
    upper = hepbelt.interval(310, 3e5, 2.3e4, cl=0.55, method="alternative").upper
    assert upper == pytest.approx(1.244, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("cl", [0.55, 0.6827, 0.9])
def test_deep_deficits_end_where_the_belt_leaves_them(cl):
    rng = np.random.default_rng(8)
    for b in 10 ** rng.uniform(3, 9, 6):
        s = b * 10 ** rng.uniform(-2, -0.5)
        belt = hepbelt.Belt(b, s, cl=cl, method="alternative")
        n = round(s * s / b * 10 ** rng.uniform(-2, 0))
        upper = belt.interval(n).upper
        least = belt.acceptance(upper * np.array([1 - 1e-7, 1.001, 1.1, 2]) + [0, 0, 0, 2])[0]
        assert least[0] <= n < least[1:].min(), (belt, n)


@pytest.mark.parametrize("shape", ["gaussian", "gamma"])
@pytest.mark.parametrize(("b", "s", "e"), [(900, 40, 0.1), (300, 900, 0.5), (2000, 0, 0.3)])
def test_both_errors_against_a_convolution(shape, b, s, e):
    counts = np.arange(2601)
    q = smeared_poisson(b, s, len(counts))
    if shape == "gamma" and s > 0:
        q = stats.nbinom.pmf(counts, (b / s) ** 2, b / (b + s * s))
    model = hepbelt.Model(b, s, background_shape=shape, efficiency_error=e)
    for mu in (300, 1700):
        wanted = np.convolve(smeared_poisson(mu, e * mu, len(counts)), q)[: len(counts)]
        assert model.probability([2100, 2600], mu) == pytest.approx(wanted[[2100, 2600]], rel=1e-9)
    belt = hepbelt.Belt(b, s, background_shape=shape, efficiency_error=e, method="upper")
    signal = smeared_poisson(upper := belt.interval(2600).upper, e * upper, len(counts))
    assert np.convolve(signal, q)[: len(counts)].sum() == pytest.approx(0.1, rel=1e-8)


def test_a_deep_deficit_settles():
    z = stats.norm.ppf(0.9)
    assert hepbelt.interval(0, 1e9).upper == pytest.approx(z * z / 2, abs=2e-4)
    assert hepbelt.interval(0, 1e9, 1e5, method="cls").upper == pytest.approx(np.log(10), abs=1e-5)


def test_random_inputs_of_any_size_have_an_interval():
    rng = np.random.default_rng(6)
    b = 10 ** rng.uniform(-3, 9, 120)
    s = b * 10 ** rng.uniform(-8, 0, 120)
    near = np.clip(b + 2 * np.sqrt(b + s * s) * rng.normal(size=120), 0, 1e9)
    n = np.where(rng.random(120) < 0.5, near, 10 ** rng.uniform(-1, 9, 120)).round()
    for shape in ("gaussian", "gamma"):
        for method in ("unified", "alternative", "cls"):
            lower, upper = hepbelt.interval(n, b, s, method=method, background_shape=shape)
            assert np.all((lower >= 0) & (lower < upper) & (upper < 2e9))


def test_sensitivity_over_blocks_is_the_full_sum():
    counts = np.arange(994_000, 1_006_000)
    wanted = stats.poisson.pmf(counts, 1e6) @ hepbelt.interval(counts, 1e6).upper
    assert hepbelt.Belt(1e6).sensitivity() == pytest.approx(wanted, rel=1e-4)


def test_expected_bands_at_large_counts():
    result = hepbelt.limits([hepbelt.Channel("CR", 10**8, 1e8, 1e6)])["CR"]
    assert result["expected"] == pytest.approx(1.645e6, rel=1e-3)
    assert result["expected_plus2"] == pytest.approx(3.645e6, rel=1e-3)


def test_an_end_beyond_reach_is_an_error():
    with pytest.raises(ValueError, match=r"lies beyond 1e\+12"):
        hepbelt.interval(10**6, 1, cl=1 - 1e-12, efficiency_error=0.5)


def test_a_far_end_is_not_clipped():
    """With a wide efficiency P(0 | mu) falls only as f(0) / mu."""
    at_zero = stats.norm.pdf(0, 1, 0.5) / stats.norm.cdf(2)
    upper = hepbelt.interval(0, 0, cl=1 - 1e-7, method="upper", efficiency_error=0.5).upper
    assert upper == pytest.approx(at_zero / 1e-7, rel=1e-4)
