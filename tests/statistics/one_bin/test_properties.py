"""What must hold for every method and model."""

import numpy as np
import pytest
from scipy import stats

import hepbelt

METHODS = ["unified", "alternative", "central", "upper", "cls"]
MODELS = [
    (3.0, 0.0, {}),
    (0.0, 0.0, {}),
    (3.0, 1.8, {}),
    (12.0, 15.0, {}),
    (2.0, 1.0, {"background_shape": "gamma"}),
    (1.0, 2.5, {"background_shape": "gamma"}),
    (2.0, 0.7, {"efficiency_error": 0.2}),
    (2.0, 0.7, {"efficiency_error": 0.3, "background_shape": "gamma"}),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("b", "s", "extra"), MODELS)
@pytest.mark.parametrize("cl", [0.6827, 0.95])
def test_intervals_cover_and_never_fall(method, b, s, extra, cl):
    belt = hepbelt.Belt(b, s, cl=cl, method=method, **extra)
    counts = np.arange(180)
    lower, upper = belt.interval(counts)
    for end in (lower, upper):
        assert np.all(np.diff(np.nan_to_num(end, nan=-1)) > -1e-8)

    means = np.r_[0, np.random.default_rng(2).uniform(0, 4, 40) ** 2]
    p = hepbelt.Model(b, s, **extra).probability(counts, means[:, None])
    holds = (lower <= means[:, None]) & (means[:, None] <= upper)
    coverage = belt.coverage(means)
    # Counts past the table are covered by the one-sided methods alone.
    rest = (1 - p.sum(axis=1)) * (method in ("upper", "cls"))
    np.testing.assert_allclose(coverage, (p * holds).sum(axis=1) + rest, atol=1e-9)
    assert coverage.min() >= cl

    least, greatest = belt.acceptance(means)
    accepted = (least[:, None] <= counts) & (counts <= greatest[:, None])
    assert np.all(holds[accepted])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "tiny",
    [
        {"background_error": 1e-5},
        {"background_error": 1e-200},
        {"background_error": 1e-5, "background_shape": "gamma"},
        {"efficiency_error": 1e-6},
    ],
)
def test_a_tiny_error_gives_the_known_background(method, tiny):
    b = np.r_[np.random.default_rng(3).uniform(0.1, 30, 60), 900.3, 5000.7]
    n = np.random.default_rng(4).poisson(b + 2)
    known = hepbelt.interval(n, b, method=method)
    np.testing.assert_allclose(hepbelt.interval(n, b, method=method, **tiny), known, atol=1e-6)


def test_coverage_at_a_fixed_background_is_a_poisson_sum():
    belt = hepbelt.Belt(3, 1.8)
    counts = np.arange(80)
    lower, upper = belt.interval(counts)
    wanted = stats.poisson.pmf(counts, 2.2 + 6.0) @ ((lower <= 2.2) & (upper >= 2.2))
    assert belt.coverage(2.2, true_background=6.0) == pytest.approx(wanted, abs=1e-12)
    assert wanted < 0.9


def test_a_count_can_leave_the_belt_and_come_back():
    belt = hepbelt.Belt(3, 1)
    assert [belt.acceptance(mu)[0] for mu in (0.87, 0.88, 1.17, 1.18)] == [0, 1, 0, 1]


def test_a_monotone_belt_accepts_what_its_intervals_hold():
    assert hepbelt.Belt(3).acceptance(1.0)[0] == 1
    assert hepbelt.Belt(3, monotone=True).acceptance(1.0)[0] == 0


@pytest.mark.parametrize("method", METHODS)
def test_sensitivity_is_the_mean_upper_end(method):
    belt, counts = hepbelt.Belt(4, 1.5, method=method), np.arange(60)
    wanted = hepbelt.Model(4, 1.5).probability(counts, 0) @ np.nan_to_num(
        belt.interval(counts).upper
    )
    assert belt.sensitivity() == pytest.approx(wanted, abs=1e-8)
