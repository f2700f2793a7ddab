"""The engine against a literal construction, on seeded random inputs."""

import numpy as np
import pytest
from brute_force import BruteForce

import hepbelt

METHODS = ["unified", "alternative"]


def draw(family, rng):
    """The background, its error, its shape and the efficiency error."""
    b = 10 ** rng.uniform(-1.5, 1.3)
    return {
        "known": (b, 0.0, "gaussian", 0.0),
        "gaussian": (b, b * rng.uniform(0.02, 1), "gaussian", 0.0),
        "wide gaussian": (b, rng.uniform(3, 20), "gaussian", 0.0),
        "gamma": (b, b * rng.uniform(0.05, 0.9), "gamma", 0.0),
        "gamma wider than its mean": (b / 4, b / 4 * rng.uniform(1.1, 2.5), "gamma", 0.0),
        "efficiency": (b / 4, b / 8, rng.choice(["gaussian", "gamma"]), rng.uniform(0.05, 0.4)),
    }[family]


def both(b, s, shape, e, cl, method):
    size = int(2.5 * b + 9 * s + 90 + (6 * s * s / b if shape == "gamma" else 0))
    belt = hepbelt.Belt(b, s, cl=cl, method=method, background_shape=shape, efficiency_error=e)
    return belt, BruteForce(b, s, size=size, cl=cl, method=method, shape=shape, efficiency=e)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "family",
    ["known", "gaussian", "wide gaussian", "gamma", "gamma wider than its mean", "efficiency"],
)
def test_ends_and_acceptance(family, method):
    rng = np.random.default_rng([len(family), len(method)])
    for cl in (0.6827, 0.9) if family == "efficiency" else (0.55, 0.6827, 0.9, 0.99):
        b, s, shape, e = draw(family, rng)
        belt, brute = both(b, s, shape, e, cl, method)
        for n in {0, *rng.integers(0, b + 2 * s + 7, 3).tolist()}:
            assert not brute.faults(n, *belt.interval(n), points=30 if e else 200), (belt, n)
        means = rng.uniform(0, 3, 30) ** 2
        np.testing.assert_array_equal(belt.acceptance(means), brute.acceptance(means))


@pytest.mark.parametrize(("b", "s", "cl"), [(60, 20, 0.6827), (45, 40, 0.6), (20, 25, 0.55)])
def test_alternative_ranks_with_two_peaks(b, s, cl):
    belt, brute = both(b, s, "gaussian", 0.0, cl, "alternative")
    threshold = int(brute.acceptance(0.0)[1][0])
    for n in (0, 1, 2, 4, 9, threshold, threshold + 1, threshold + 2):
        assert not brute.faults(n, *belt.interval(n)), n


@pytest.mark.slow
def test_ranks_dip_only_where_the_engine_checks_for_it():
    """The survey behind `_may_have_two_peaks`."""
    rng = np.random.default_rng(5)
    means = np.linspace(0, 14, 120) ** 2
    dips = 0
    for _ in range(40):
        b, s = 10 ** rng.uniform(-1, 2.3), 10 ** rng.uniform(-0.5, 3)
        for method in METHODS:
            brute = BruteForce(b, s, size=200, method=method)
            ranks = brute.probabilities(means) / brute.denominators
            peaks = (
                np.maximum.accumulate(ranks, 1),
                np.maximum.accumulate(ranks[:, ::-1], 1)[:, ::-1],
            )
            dip = np.minimum(*peaks) > ranks * (1 + 1e-7) + 1e-100
            if dip.any():
                dips += 1
                assert method == "alternative"
                assert s > 2.5
                assert s * s > 0.5 * b
                assert ranks[dip].min() > 0.999
                assert means[dip.any(axis=1)].max() < 60
    assert dips > 5
